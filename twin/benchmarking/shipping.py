"""Sending a plug-in's files to a cluster's worker, which may not share this disk."""

import ast
import inspect
import os
import pickle
import platform
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from twin.base import plugins
from twin.base.choices import Choice, Part, members, unwrapped, with_members_changed
from twin.base.inputs import collecting_inputs
from twin.base.installed import is_installed, is_system
from twin.benchmarking.cells import Contender, Origin, Parts, named_files, texts
from twin.benchmarking.dependencies import Dependencies
from twin.compiler import cache
from twin.scenario.plant_objects import PlantObject, is_object_name


def with_files(contender: Contender) -> Contender:
    """A contender that carries the files that it names, what they read as they load, and what their code mentions."""
    parts: Parts = pickle.loads(contender.parts)
    found = [path.absolute() for path in named_files(parts)]
    for _, part in parts.members():
        found += _read_by(part)
    plant = parts.scenario["plant"]
    found += _read_by(plant.plant.model.dynamics if isinstance(plant, PlantObject) else plant)
    folders = [Path(folder) for folder in (contender.origin.folder, *contender.origin.search_path)]
    folders += [path.parent for path in found if path.suffix == ".py"]
    for path in found:  # it grows meanwhile
        found += [mentioned for mentioned in _mentioned_in(path, folders) if mentioned not in found]
    return replace(contender, files={str(path): path.read_bytes() for path in found})


class Workplace:
    """Where a worker finds a contender's files: in their own places if it has them there, or else among copies."""

    def __init__(self, contender: Contender, scratch: Path) -> None:
        self._contender = contender
        self._is_far = contender.origin.host != platform.node()
        self._root = None if _are_in_place(contender.files) else scratch / contender.token
        self._originals: dict[str, str] = {}  # the roots of the copies, with the drives that they stand for
        if self._root is not None:
            self._unpack()

    @property
    def origin(self) -> Origin:
        """The working folder and the search path to use here."""
        origin = self._contender.origin
        search_path = tuple(self._place(folder) for folder in origin.search_path)
        return replace(origin, folder=self._place(origin.folder), search_path=search_path)

    def parts(self) -> Parts:
        """The contender's parts, naming the files that are here."""
        parts = pickle.loads(self._contender.parts)
        return parts if self._root is None else Parts(*self._moved(parts))

    def as_seen_from_home(self, dependencies: Dependencies, parts: Parts) -> tuple[Dependencies, str]:
        """The dependencies as the machine that asked can check them, and a doubt if it cannot."""
        seen = {}
        doubt = ""
        for dependency, mark in dependencies.items():
            kind, _, name = dependency.partition(":")
            original = self._original(name)
            if original is not None:
                seen[f"{kind}:{original}"] = mark
            elif not self._is_far or name in self._contender.files or kind == "variable":
                seen[dependency] = mark
            elif kind not in ("library", "existence", "link"):
                doubt = f"it read {name} on another machine"
        if self._is_far and any(map(_names_a_module, texts(parts))):
            doubt = "its module is installed on another machine"
        return seen, doubt

    def _unpack(self) -> None:
        Path(self._place(self._contender.origin.folder)).mkdir(parents=True, exist_ok=True)
        for name, content in self._contender.files.items():
            copy = Path(self._place(name))
            copy.parent.mkdir(parents=True, exist_ok=True)
            copy.write_bytes(content)

    def _place(self, name: str) -> str:
        if self._root is None:
            return name
        path = Path(os.path.normpath(name))
        drive = self._root / cache.key(path.anchor)[:8]
        self._originals[str(drive)] = path.anchor
        return str(drive / path.relative_to(path.anchor))

    def _original(self, name: str) -> str | None:
        for drive, anchor in self._originals.items():
            if Path(name).is_relative_to(drive):
                return str(anchor / Path(name).relative_to(drive))
        return None

    def _moved(self, value: Any) -> Any:
        """A value with each file's absolute name replaced by that of its copy."""
        if isinstance(value, dict):
            return {key: self._moved(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [self._moved(item) for item in value]
        moved = self._moved_file(value)
        if moved is value and isinstance(value, str | Choice):
            return with_members_changed(value, self._moved_file)
        return moved

    def _moved_file(self, value: Any) -> Any:
        if isinstance(value, str | Path):
            file = plugins.file_of(str(value)) or str(value)
            if str(Path(file)) in self._contender.files:
                return self._place(file) + str(value).removeprefix(file)
        return value


def _names_a_module(text: str) -> bool:
    if members(text) != [text] or is_object_name(text):  # `texts` gives the members too
        return False
    return plugins.is_reference(text) and not plugins.file_of(text)


def _are_in_place(files: Mapping[str, bytes]) -> bool:
    try:
        return all(Path(name).read_bytes() == content for name, content in files.items())
    except OSError:
        return False


def _read_by(part: Part) -> list[Path]:
    """The user's files that define a part, and those that were read as it loaded."""
    with collecting_inputs() as files:
        if isinstance(part, str) and plugins.is_reference(part):
            part = plugins.find("plant", part)
    part = unwrapped(part)
    with suppress(TypeError, OSError):
        is_defined = inspect.isroutine(part) or inspect.isclass(part)
        files.add(inspect.getfile(part if is_defined else type(part)))
    own = [Path(file).absolute() for file in sorted(files) if not is_installed(file) and not is_system(file)]
    return [path for path in own if path.is_file() and not path.is_relative_to(cache.folder())]


def _mentioned_in(source: Path, folders: list[Path]) -> Iterator[Path]:
    """The files that a Python file may import or open once it runs."""
    if source.suffix != ".py":
        return
    try:
        nodes = list(ast.walk(ast.parse(source.read_bytes())))
    except (SyntaxError, ValueError):
        return
    for folder in dict.fromkeys([source.parent, *folders]):
        for node in nodes:
            yield from (path for path in _files_named_by(node, folder) if not is_installed(str(path)))


def _files_named_by(node: ast.AST, folder: Path) -> list[Path]:
    if isinstance(node, ast.Import):
        return [path for alias in node.names for path in _module_files(folder, alias.name)]
    if isinstance(node, ast.ImportFrom):
        modules = [node.module] if node.module else [alias.name for alias in node.names]
        return [path for module in modules for path in _module_files(folder, module)]
    if isinstance(node, ast.Constant) and isinstance(node.value, str) and node.value.isprintable():
        with suppress(OSError, ValueError):
            return [path for path in (folder / node.value, folder / f"{node.value}.py") if path.is_file()]
    return []


def _module_files(folder: Path, module: str) -> list[Path]:
    top = module.partition(".")[0]
    if top in sys.stdlib_module_names:
        return []
    candidates = [folder / f"{top}.py", *sorted((folder / top).rglob("*.py"))]
    return [path for path in candidates if path.is_file()]
