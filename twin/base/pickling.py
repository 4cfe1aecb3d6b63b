"""Pickles that hold a user's functions and classes themselves, and not only their names."""

import io
import sys
from contextlib import ExitStack
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle

from twin.base.inputs import file_of_module
from twin.base.installed import is_installed


class ValuePickler(cloudpickle.Pickler):
    """Writes a class with no mark of its identity. Equal classes give equal bytes, and each load makes a new one."""

    def __init__(self, file: io.BytesIO, protocol: int | None = None) -> None:
        super().__init__(file, protocol)
        self.modules: set[str] = set()  # the names of those that define what was written
        self._registered = ExitStack()

    def write(self, value: Any) -> None:
        """Pickle a value, and then undo each `by_value`."""
        with self._registered:
            self.dump(value)

    def by_value(self, name: str) -> None:
        """If a module is the user's own, write what it defines as it is in memory, until `write` returns."""
        module = sys.modules.get(name)
        if module is None or is_installed(file_of_module(module) or ""):
            return
        if module.__name__ not in cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(module)
            self._registered.callback(cloudpickle.unregister_pickle_by_value, module)

    def reducer_override(self, obj: Any) -> Any:
        if name := module_name(obj):
            self.modules.add(name)
        reduced = super().reducer_override(obj)
        if isinstance(obj, type) and reduced is not NotImplemented and reduced[0].__name__ == "_make_skeleton_class":
            make, (kind, name, bases, keywords, _mark, extra), *state = reduced
            return make, (kind, name, bases, keywords, None, extra), *state
        return reduced


def module_name(value: Any) -> str | None:
    """The name of a module, or of the one that defines a class or a function. None for anything else."""
    if isinstance(value, type | FunctionType):
        return value.__module__
    if isinstance(value, ModuleType):
        return value.__name__
    return None
