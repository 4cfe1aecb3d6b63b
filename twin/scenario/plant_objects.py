"""Plants that were handed over as Python objects, as from a notebook, and so have no place to be loaded from.

A scenario names such a plant `object-DIGEST:NAME`. The digest covers all that the plant is made of, so one that is
defined again with any change has another name. NAME is that of its variable.
"""

import hashlib
import io
import pickle
import re
import secrets
import sys
from collections import deque
from dataclasses import dataclass, replace
from types import CodeType
from typing import Any, Self
from weakref import WeakKeyDictionary, WeakValueDictionary

import casadi
from pydantic import BaseModel

from twin.base import plugins
from twin.base.errors import InputError
from twin.base.inputs import file_of_module
from twin.base.pickling import ValuePickler, module_name
from twin.compiler import cache
from twin.modelling.plant import Plant
from twin.modelling.tracing import trace_tally

_NAME = re.compile(r"object-([0-9a-f]{16}):(\w+)")
_DIGEST_LENGTH = 16
_RECENT_PLANTS = 32  # that can be found by name though the user no longer holds them


@dataclass(frozen=True, eq=False)
class _Snapshot:
    """A plant as it was when it was handed over: its pickle, or else itself and the reason that it has none."""

    pickled: bytes = b""
    plant: Plant | None = None
    obstacle: str = ""


_snapshots: WeakValueDictionary[str, _Snapshot] = WeakValueDictionary()  # by digest
_recent: deque[_Snapshot] = deque(maxlen=_RECENT_PLANTS)
_kept_for: WeakKeyDictionary[Any, _Snapshot] = WeakKeyDictionary()  # by a plant or a run that the user holds


class PlantObject(str):
    """The name of such a plant. It carries the plant along, into a copy or another process too."""

    plant: Plant
    snapshot: _Snapshot

    def __new__(cls, name: str, plant: Plant, snapshot: _Snapshot) -> Self:
        self = super().__new__(cls, name)
        self.plant = plant
        self.snapshot = _snapshots.setdefault(_digest_in(name), snapshot)
        if self.snapshot not in _recent:
            _recent.append(self.snapshot)
        return self

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self

    def __copy__(self) -> Self:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        if not self.snapshot.pickled:
            raise InputError(
                f"the plant cannot be sent to another process ({self.snapshot.obstacle}). "
                "Put it in a file, and name it as file.py:NAME."
            )
        return _restored, (str(self), self.snapshot.pickled)


def is_object_name(name: str) -> bool:
    """Whether a plant's name stands for an object, and not for a registered plant or a place in some code."""
    return _NAME.fullmatch(name) is not None


def name_for(plant: Plant) -> str:
    """The name by which a scenario refers to a plant: its registered name if it has one, or else a `PlantObject`."""
    for name, point in plugins.registered("plant").items():
        if getattr(sys.modules.get(point.module), point.attr, None) is plant:
            return name
    traced = replace(plant, model=replace(plant.model))  # anew, since a global in its equations may have changed
    equations = traced.model.function.serialize()
    snapshot, content = _snapshot_of(traced)
    digest = cache.key(equations, _traced_tally(traced), content)[:_DIGEST_LENGTH]
    name = PlantObject(f"object-{digest}:{_variable_of(plant)}", traced, snapshot)
    keep_findable(name, plant)
    return name


def keep_findable(name: str, holder: object) -> None:
    """If a plant is an object, let `found_again` find it for as long as `holder` lives."""
    if isinstance(name, PlantObject) and name.snapshot.pickled:  # the plant itself might keep its holder alive
        _kept_for[holder] = name.snapshot


def found_again(name: str) -> PlantObject:
    """The plant with a name that has been through a file. Only this process is searched, and nothing is imported."""
    if isinstance(name, PlantObject):
        return name
    variable = name.rpartition(":")[2]
    namesake = getattr(sys.modules.get("__main__"), variable, None)
    if _digest_in(name) not in _snapshots and isinstance(namesake, Plant):
        name_for(namesake)  # a notebook's cells may have been run again
    snapshot = _snapshots.get(_digest_in(name))
    if snapshot is None:
        raise InputError(
            f"'{variable}' was a Python object, and this process has no plant that is the same. Define it again "
            f"unchanged, and call twin.load_scenario({variable}) first. Or give a scenario that names it as "
            f"file.py:{variable}."
        )
    return PlantObject(name, snapshot.plant or pickle.loads(snapshot.pickled), snapshot)


def _restored(name: str, pickled: bytes) -> PlantObject:
    return PlantObject(name, pickle.loads(pickled), _Snapshot(pickled))


def _digest_in(name: str) -> str:
    return name.partition(":")[0]


def _variable_of(plant: Plant) -> str:
    """What the user calls a plant, beside its equations or in the main program."""
    namespaces = [getattr(plant.model.dynamics, "__globals__", {}), vars(sys.modules["__main__"])]
    for namespace in namespaces:
        for name, value in list(namespace.items()):
            if value is plant and name.isidentifier() and not name.startswith("_"):
                return name
    return "plant"


def _traced_tally(plant: Plant) -> str:
    values = casadi.SX.sym("values", len(plant.model.index))
    tallies = trace_tally(plant.model, plant.tally, values)
    rates = casadi.vertcat(casadi.SX(0, 1), *tallies.values())
    return casadi.Function("tally", [values], [rates]).serialize()


def _snapshot_of(plant: Plant) -> tuple[_Snapshot, str]:
    """A plant's snapshot, and a digest of its content. If the user's modules resist pickling, they are only named."""
    obstacle = ""
    for with_modules in (True, False):
        try:
            pickled = _pickled(plant, _PlantPickler, with_modules)
            content = _pickled(plant, _ContentPickler, with_modules)
        except Exception as error:  # each library refuses in its own way
            obstacle = str(error)
        else:
            return _Snapshot(pickled), hashlib.sha256(content).hexdigest()
    return _Snapshot(plant=plant, obstacle=obstacle), secrets.token_hex()


class _PlantPickler(ValuePickler):
    with_modules = True

    def reducer_override(self, obj: Any) -> Any:
        name = module_name(obj)
        if self.with_modules and name and file_of_module(sys.modules.get(name)):
            self.by_value(name)
        if isinstance(obj, BaseModel):  # it holds a set, whose order differs from one process to the next
            return _rebuilt, (type(obj), sorted(obj.model_fields_set), dict(obj))
        return super().reducer_override(obj)


class _ContentPickler(_PlantPickler):
    """Leaves out where the code stands, which in a notebook differs each time. What it writes cannot be loaded."""

    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, CodeType):
            variables = (obj.co_names, obj.co_varnames, obj.co_freevars, obj.co_cellvars)
            return tuple, ((obj.co_code, obj.co_consts, obj.co_exceptiontable, variables),)
        return super().reducer_override(obj)


def _pickled(plant: Plant, kind: type[_PlantPickler], with_modules: bool) -> bytes:
    file = io.BytesIO()
    pickler = kind(file)
    pickler.with_modules = with_modules
    pickler.write(plant)
    return file.getvalue()


def _rebuilt(kind: type[BaseModel], keys_set: list[str], values: dict[str, Any]) -> BaseModel:
    return kind.model_construct(set(keys_set), **values)
