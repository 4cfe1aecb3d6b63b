"""What one run had to load, so that the process from which the next is forked can load it once for all."""

import importlib
import pickle
import sys
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

from numba.core.dispatcher import Dispatcher
from numba.core.registry import cpu_target

from twin.base.inputs import file_of_module
from twin.base.installed import BUILT_IN, is_built_in, is_installed
from twin.compiler.native import toolchain
from twin.engine.initial_arrays import common_addresses
from twin.scenario.schema import Scenario

_PACKAGES = ("twin", *BUILT_IN)


class Kernel(NamedTuple):
    """One compiled form of a Numba function of Plant Twin's."""

    module: str
    name: str
    signature: Any


class Loaded(NamedTuple):
    """Some installed modules, in the order of their import, and some kernels."""

    built_in: list[str]
    libraries: list[str]
    kernels: bytes  # pickled apart, since their signatures may need the modules


class LoadedSoFar:
    """What this process has loaded now."""

    def __init__(self) -> None:
        self._modules = set(sys.modules)
        self._kernels = _kernels()
        self._overloads = [dispatcher.overloads for _, _, dispatcher in _dispatchers()]
        self._counts = self._count()

    def loaded_since(self, with_libraries: bool) -> bytes:
        """What has been loaded since, for `preload`. Empty if nothing has."""
        if self._count() == self._counts:  # a fork pays for every object that it touches
            return b""
        files = {name: _file(name) for name in list(sys.modules) if name not in self._modules}
        built_in = [name for name, file in files.items() if is_built_in(file)]
        libraries = [name for name, file in files.items() if with_libraries and is_installed(file)]
        kernels = list(_kernels() - self._kernels)
        if not (built_in or libraries or kernels):
            return b""
        return pickle.dumps(Loaded(built_in, libraries, pickle.dumps(kernels)))

    def _count(self) -> tuple[int, int]:
        return len(sys.modules), sum(map(len, self._overloads))


def preload_engine() -> None:
    """Load what every contender needs before its first run."""
    cpu_target.target_context.refresh()  # most of what Numba's first call costs
    toolchain()
    common_addresses()
    Scenario.model_rebuild()


def preload(pickled: bytes, with_libraries: bool) -> None:
    """Load what a run loaded. It only saves time, so whatever fails is left for the run itself."""
    loaded: Loaded = pickle.loads(pickled)
    for name in [*loaded.libraries, *loaded.built_in] if with_libraries else loaded.built_in:
        with suppress(Exception):
            importlib.import_module(name)
    with suppress(Exception):
        for kernel in pickle.loads(loaded.kernels):
            getattr(sys.modules[kernel.module], kernel.name).compile(kernel.signature)


def _file(module: str) -> str:
    return file_of_module(sys.modules.get(module)) or ""


def _dispatchers() -> Iterator[tuple[str, str, Dispatcher]]:
    """Plant Twin's Numba functions, each with its module and its name."""
    for module in [name for name in sys.modules if name.startswith(_PACKAGES) and is_built_in(_file(name))]:
        for name, value in vars(sys.modules[module]).items():
            if isinstance(value, Dispatcher):
                yield module, name, value


def _kernels() -> set[Kernel]:
    kernels = set()
    for module, name, dispatcher in _dispatchers():
        kernels |= {Kernel(module, name, signature) for signature in dispatcher.signatures}
    return kernels
