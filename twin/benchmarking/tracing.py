"""Following what a run reads, inside a worker: files, folders, modules and environment variables.

Most of it comes from Python's audit events (PEP 578). The few functions that raise none are wrapped.
"""

import functools
import os
import sys
import threading
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from enum import Enum, auto
from pathlib import Path
from types import FrameType
from typing import Any

from twin.base.inputs import file_of_module
from twin.base.installed import is_built_in, is_installed, is_standard, is_system, is_third_party
from twin.base.native_reads import announce_native_reads
from twin.benchmarking.blind_spots import forget_idle_modules, module_blind_spot, source_blind_spot
from twin.benchmarking.dependencies import Dependencies, fingerprint
from twin.compiler import cache

_UNTRACEABLE = {
    "subprocess.Popen": "it starts another program",
    "os.system": "it starts another program",
    "os.exec": "it starts another program",
    "os.spawn": "it starts another program",
    "os.posix_spawn": "it starts another program",
    "os.fork": "it starts another process",
    "socket.connect": "it uses the network",
    "socket.bind": "it uses the network",
    "socket.sendto": "it uses the network",
    "sqlite3.connect": "it reads a database",
}
_OTHER_PROCESSES = ("multiprocessing.popen_spawn_posix", "multiprocessing.popen_spawn_win32")  # these raise no event
_IMPORTING = ("_frozen_importlib", "importlib._bootstrap", "importlib.metadata", "twin.base.plugin")


class _Caller(Enum):
    """On whose behalf something is done."""

    USER = auto()
    IMPORTER = auto()  # Python's or our own search for a module that the user's code imports
    LIBRARY_START = auto()  # a library, as it is imported
    TWIN = auto()


class Tracer:
    """Collects the dependencies of all that this process does from `start` on. A fork carries it along."""

    def __init__(self, own_variables: Collection[str]) -> None:
        """`own_variables` are set by the benchmark for every worker, so their values elsewhere do not matter."""
        self.plug_in_packages: set[str] = set()  # installed, but holding a user's agent, estimator or plant
        self.sets_variables = False  # whether the user's code does, as it may to configure a library
        self._known: set[str] = set()
        self._found: dict[str, str] = {}  # those that have not been taken yet
        self._written = set(own_variables)  # files and variables whose content this process has set itself
        self._modules: set[str] = set()
        self._untraceable = ""
        self._blind_spot = ""
        self._has_user_code = False
        self._busy = threading.local()
        self._cache = str(cache.folder().absolute())
        self._handlers: dict[str, Callable[..., None]] = {
            "open": self._on_open,
            "os.listdir": self._on_listing,
            "os.scandir": self._on_listing,
            "os.putenv": self._on_setting,
            "ctypes.dlopen": self._on_library,
        }
        for event, reason in _UNTRACEABLE.items():
            self._handlers[event] = functools.partial(self._on_untraceable, reason)

    def start(self) -> None:
        """Begin to follow this process. There is no way back."""
        forget_idle_modules()
        sys.addaudithook(self._on_event)
        sys.meta_path.insert(0, self)
        for name in ("stat", "access"):
            self._wrap(os, name, self._on_status)
        self._wrap(os, "lstat", self._on_link_status)
        self._wrap(os, "readlink", self._on_link)
        self._wrap(type(os.environ), "__getitem__", self._on_variable)
        announce_native_reads()

    def note_user_code(self) -> None:
        """Say that code of the user's runs here, though it may have come from no file."""
        self._has_user_code = True

    def take_dependencies(self) -> Dependencies:
        """What is new since the last call, each with its fingerprint as of its first use."""
        if len(sys.modules) != len(self._modules):
            with self._paused():
                for name in sys.modules.keys() - self._modules:
                    self._note_module(name)
            self._modules = set(sys.modules)
        found = self._found
        self._found = {}
        return found

    def doubt(self) -> str:
        """Why the dependencies that were found may not be all. Empty if they are."""
        return self._untraceable or (self._blind_spot if self._has_user_code else "")

    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> None:
        """Note where the user's import looks, since a module that appears there later would be found."""
        self._handle(self._on_import, name, path)

    def _on_event(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event in self._handlers:
            self._handle(self._handlers[event], *arguments)

    def _wrap(self, owner: Any, name: str, handler: Callable[..., None]) -> None:
        function = getattr(owner, name)

        @functools.wraps(function, updated=())
        def traced(*arguments: Any, **keywords: Any) -> Any:
            self._handle(handler, *arguments, *keywords.values())
            return function(*arguments, **keywords)

        setattr(owner, name, traced)
        for abilities in (os.supports_fd, os.supports_dir_fd, os.supports_follow_symlinks):
            if function in abilities:
                abilities.add(traced)

    def _handle(self, handler: Callable[..., None], *arguments: Any) -> None:
        if not getattr(self._busy, "is_set", False):
            with self._paused():
                handler(*arguments)

    @contextmanager
    def _paused(self) -> Iterator[None]:
        """Taking a fingerprint opens files too."""
        self._busy.is_set = True
        try:
            yield
        finally:
            self._busy.is_set = False

    def _on_open(self, path: Any, _mode: Any, flags: int) -> None:
        file = self._name_of(path)
        if file is None:
            return
        if flags & os.O_EXCL and os.path.lexists(file):  # so this attempt to create it fails
            self._add("existence", file)
            return
        if flags & (os.O_TRUNC | os.O_EXCL):
            self._written.add(file)
        if flags & os.O_WRONLY:
            return
        if is_third_party(file):
            if self._caller() is _Caller.USER:
                self._add("library", file)
        elif self._caller() is not _Caller.LIBRARY_START or file.endswith(".py"):
            self._note_read(file)

    def _on_status(self, path: Any, *_: Any) -> None:
        file = self._name_of(path)
        kind = {_Caller.USER: "status", _Caller.IMPORTER: "existence"}.get(self._caller()) if file else None
        if file and kind:
            self._add(kind, file)

    def _on_link_status(self, path: Any, *_: Any) -> None:
        file = self._name_of(path)
        if file and self._caller() is _Caller.USER:
            self._add("existence", file)

    def _on_link(self, path: Any, *_: Any) -> None:
        if file := self._name_of(path):
            self._add("link", file)

    def _on_listing(self, path: Any) -> None:
        folder = self._name_of("." if path is None else path)
        if folder and self._caller() is _Caller.USER:
            self._add("listing", folder)

    def _on_variable(self, _environment: object, name: Any) -> None:
        if isinstance(name, str) and self._caller() is _Caller.USER:
            self._add("variable", name)

    def _on_setting(self, name: Any, _value: object) -> None:
        self._written.add(os.fsdecode(name))
        self.sets_variables = self.sets_variables or self._caller() is _Caller.USER

    def _on_library(self, path: Any) -> None:
        if path is not None and self._caller() is _Caller.USER:
            self._on_untraceable("it loads compiled code, which may read files unseen")

    def _on_untraceable(self, reason: str, *_: Any) -> None:
        if self._caller() is _Caller.USER:
            self._untraceable = self._untraceable or reason

    def _on_import(self, name: str, path: Sequence[str] | None) -> None:
        if self._caller() not in (_Caller.USER, _Caller.IMPORTER):
            return
        stem = name.rpartition(".")[2]
        for folder in sys.path if path is None else path:
            for place in (f"{stem}.py", stem, f"{stem}/__init__.py"):
                if file := self._name_of(Path(folder, place)):
                    self._add("existence", file)

    def _note_read(self, file: str) -> None:
        path = Path(file)
        if path.exists() and not (path.is_file() or path.is_dir()):
            self._untraceable = f"it reads {file}, which is no ordinary file"
            return
        self._add("content", file)
        if path.suffix == ".py" and path.is_file():
            self._has_user_code = True
            self._blind_spot = self._blind_spot or source_blind_spot(path.read_text("utf-8", errors="replace"))

    def _note_module(self, name: str) -> None:
        file = file_of_module(sys.modules.get(name))
        if name in _OTHER_PROCESSES:
            self._untraceable = self._untraceable or _UNTRACEABLE["os.fork"]
        if file is None or is_standard(file) or is_built_in(file):
            return
        self._add("library" if is_third_party(file) else "content", str(Path(file).absolute()))
        real_name = vars(sys.modules[name]).get("__name__", name)
        if module_blind_spot(name, file):
            self._blind_spot = self._blind_spot or module_blind_spot(real_name, file)

    def _add(self, kind: str, name: str) -> None:
        dependency = f"{kind}:{name}"
        if name not in self._written and dependency not in self._known:
            self._known.add(dependency)
            self._found[dependency] = fingerprint(dependency)

    def _name_of(self, path: Any) -> str | None:
        """The absolute name of a path that is worth following. Python and Plant Twin are in every run's key."""
        if not isinstance(path, str | bytes | os.PathLike):
            return None
        file = str(Path(os.fsdecode(path)).absolute())
        inside = file + os.sep
        if is_standard(inside) or is_built_in(inside) or is_system(inside) or inside.startswith(self._cache + os.sep):
            return None
        return file

    def _caller(self) -> _Caller:
        """Walk out from the present call, to the user's code or to the import of a library."""
        is_importing = False
        frame: FrameType | None = sys._getframe(1)
        while frame is not None:
            file = frame.f_code.co_filename
            module = str(frame.f_globals.get("__name__"))
            if not is_installed(file) or module.partition(".")[0] in self.plug_in_packages:
                return _Caller.IMPORTER if is_importing else _Caller.USER
            if frame.f_code.co_name == "<module>" and module != "__main__":
                return _Caller.LIBRARY_START
            is_importing = is_importing or module.startswith(_IMPORTING)
            frame = frame.f_back
        return _Caller.TWIN
