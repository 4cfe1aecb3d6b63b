"""Copies of a policy that share no memory with it, so that one run cannot pass anything to the next.

`copy.deepcopy` copies an instance, but not what a function keeps in a closure or a global, nor what a class keeps
in its attributes. cloudpickle can write all three down, so a copy is a pickle that is loaded at once.
"""

import copy
import dis
import inspect
import io
import itertools
import os
import pickle
import sys
import threading
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle
import gymnasium

from twin.base.inputs import file_of_module
from twin.base.installed import is_installed
from twin.base.pickling import ValuePickler

_PROTOCOL = 4  # the next lets an array hand over its own memory
_PLAIN = (str, bytes, int, float, bool, type(None), tuple, list, dict, set, frozenset, CodeType)
_LOCKS = (type(threading.Lock()), type(threading.RLock()))
_NO_MEMORY = (io.IOBase, gymnasium.Env, gymnasium.vector.VectorEnv, *_LOCKS)
_STATELESS_LIBRARIES = ("stable_baselines3", "sb3_contrib", "onnxruntime")  # their models are large, and keep nothing
_LOADS = ("LOAD_GLOBAL", "LOAD_DEREF", "LOAD_ATTR", "LOAD_METHOD")
_ADDS = ("append", "extend")


def independent_copy(policy: Any) -> Any:
    """A copy of a function or an object, with its closures, and the globals and classes of the user's code.

    A list to which the code only appends is a log and not a memory, so it is shared, and the user can read it.
    """
    try:
        survey = _Copier(logs=[])
        survey.write(policy)
        return _Copier(_logs(survey)).copy(policy)
    except Exception as error:  # each library refuses in its own way
        _warn_shared(policy, error)
        return policy


class _Copier(ValuePickler):
    def __init__(self, logs: list[Any]) -> None:
        self._file = io.BytesIO()
        super().__init__(self._file, _PROTOCOL)
        self._given: dict[int, Any] = {id(log): log for log in logs}  # by identity, what the copy gets unpickled
        self._modules: dict[int, ModuleType] = {}  # the copy of each of the user's modules, by its globals' identity
        self.mentions: Counter[int] = Counter()  # how often each list was met, by its identity
        self.functions: list[FunctionType] = []
        self.holders: list[Any] = []  # the user's modules, classes and instances

    def copy(self, value: Any) -> Any:
        self.write(value)
        self._file.seek(0)
        return _Restorer(self._file, self._given).load()

    def persistent_id(self, obj: Any) -> int | None:
        if isinstance(obj, list):
            self.mentions[id(obj)] += 1
        if id(obj) not in self._given and type(obj) not in _PLAIN:
            if _keeps_nothing(obj):
                self._given[id(obj)] = obj
            elif _resists_pickling(obj):
                self._given[id(obj)] = _copied_or_shared(obj)
        return id(obj) if id(obj) in self._given else None

    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, ModuleType):
            self.holders.append(obj)
            variables = {name: value for name, value in vars(obj).items() if not name.startswith("__")}
            return _same, (self._copy_of_module(vars(obj)),), variables
        if isinstance(obj, FunctionType) and not is_installed(obj.__code__.co_filename):
            self.functions.append(obj)
            self._copy_of_module(obj.__globals__)
            self.by_value(obj.__module__)
        elif isinstance(obj, type) and _is_users(obj):
            self.holders.append(obj)
            self.by_value(obj.__module__)
        elif _is_users(type(obj)):
            self.holders.append(obj)
        return super().reducer_override(obj)

    def _copy_of_module(self, namespace: dict[str, Any]) -> ModuleType:
        """An empty module, which the copies of a module's functions will have for their globals."""
        if id(namespace) not in self._modules:
            module = ModuleType(namespace.get("__name__", "policy"))
            self._modules[id(namespace)] = module
            self._given[id(module)] = module
            self._given[id(vars(module))] = vars(module)
            self.globals_ref[id(namespace)] = vars(module)
        return self._modules[id(namespace)]


class _Restorer(pickle.Unpickler):
    def __init__(self, file: io.BytesIO, given: dict[int, Any]) -> None:
        super().__init__(file)
        self._given = given

    def persistent_load(self, pid: int) -> Any:
        return self._given[pid]


def _same(value: Any) -> Any:
    return value


def _is_users(kind: type) -> bool:
    if kind.__module__ == "__main__":
        return True
    file = file_of_module(sys.modules.get(kind.__module__))
    return file is not None and not is_installed(file)


def _keeps_nothing(value: Any) -> bool:
    if isinstance(value, ModuleType):
        file = file_of_module(value) or next(iter(getattr(value, "__path__", ())), None)
        return file is None or is_installed(file + os.sep)
    return isinstance(value, _NO_MEMORY) or type(value).__module__.partition(".")[0] in _STATELESS_LIBRARIES


def _resists_pickling(value: Any) -> bool:
    if isinstance(value, type | FunctionType | ModuleType) or type(value) in cloudpickle.Pickler.dispatch_table:
        return False
    if any(kind.__module__.startswith("torch.jit") for kind in type(value).__mro__):  # its parts resist, deep down
        return True
    try:
        value.__reduce_ex__(_PROTOCOL)
    except Exception:
        return True
    return False


def _copied_or_shared(value: Any) -> Any:
    try:
        return copy.deepcopy(value)
    except Exception as error:
        _warn_shared(value, error)
        return value


def _warn_shared(value: Any, error: Exception) -> None:
    warnings.warn(
        f"a policy's {type(value).__name__} cannot be copied ({error}), so whatever it remembers passes from one run "
        "to the next. If it has a memory, make a new one for each run, or use twin.bench with file.py:Name.",
        stacklevel=2,
    )


def _logs(survey: _Copier) -> list[Any]:
    """The lists that the code reaches only under names by which it adds to them."""
    added_to: set[str] = set()
    read: set[str] = set()
    for function in survey.functions:
        for name, is_added_to in _uses(function.__code__):
            (added_to if is_added_to else read).add(name)
    lists = [value for name, value in _variables(survey) if name in added_to - read and isinstance(value, list)]
    named = Counter(map(id, lists))
    return [value for value in lists if named[id(value)] >= survey.mentions[id(value)]]  # or it has an alias


def _uses(code: CodeType) -> Iterator[tuple[str, bool]]:
    """Each name that some code loads, and whether it then calls `append` or `extend` on it."""
    steps = list(dis.get_instructions(code))
    for step, following in itertools.pairwise(steps):
        if step.opname in _LOADS:
            yield step.argval, following.opname in _LOADS and following.argval in _ADDS
    for constant in code.co_consts:
        if inspect.iscode(constant):
            yield from _uses(constant)


def _variables(survey: _Copier) -> Iterator[tuple[str, Any]]:
    """Each name under which the pickle holds a value: globals, variables of closures, and attributes."""
    for function in survey.functions:
        used = {name for name, _ in _uses(function.__code__)}
        yield from ((name, value) for name, value in function.__globals__.items() if name in used)
        for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # it has no value yet
                yield name, cell.cell_contents
    for holder in survey.holders:
        yield from getattr(holder, "__dict__", {}).items()
