"""Where installed code lives, so that it can be told from a user's own."""

import os
import site
import sys
import sysconfig
from contextlib import suppress
from functools import cache, lru_cache
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent.parent
"""The folder that holds `twin` and the built-in packages."""
BUILT_IN = ("agents", "estimators", "plants", "scenarios")


def is_built_in(file: str) -> bool:
    """Whether a file is part of Plant Twin."""
    return file.startswith(_built_in_folders())


def is_standard(file: str) -> bool:
    """Whether a file is part of Python itself."""
    if file.startswith("<frozen "):
        return True
    return file.startswith(_standard_folders()) and not is_third_party(file)


def is_third_party(file: str) -> bool:
    """Whether a file was put in place by a package installer."""
    if file.startswith(_site_folders()) or f"{os.sep}site-packages{os.sep}" in file:
        return True
    return file.startswith(_packages_elsewhere(tuple(sys.path)))


def is_installed(file: str) -> bool:
    """Whether a file is part of Python, of an installed library, or of Plant Twin."""
    return is_built_in(file) or is_third_party(file) or is_standard(file)


def is_system(file: str) -> bool:
    """Whether a path is the operating system's view of the machine, and so no file that anyone edits."""
    return file.startswith(("/dev/", "/proc/", "/sys/")) and not file.startswith("/dev/shm/")


@cache
def _built_in_folders() -> tuple[str, ...]:
    as_imported = Path(__file__).parent.parent.parent
    return _prefixes([root / name for root in (ROOT, as_imported) for name in ("twin", *BUILT_IN)])


@cache
def _standard_folders() -> tuple[str, ...]:
    return _prefixes([Path(sysconfig.get_path("stdlib")), Path(os.__file__).parent])


@cache
def _site_folders() -> tuple[str, ...]:
    folders = [*site.getsitepackages(), site.getusersitepackages()]
    return _prefixes([Path(folder) for folder in folders if folder.endswith("-packages")])


@lru_cache(maxsize=1)
def _packages_elsewhere(search_path: tuple[str, ...]) -> tuple[str, ...]:
    """The packages that `pip install --target` has put in folders on the search path. Their records name them."""
    folders = [Path(entry) for entry in map(str, search_path) if not entry.endswith("-packages")]
    return tuple(prefix for folder in folders for prefix in _recorded_packages(folder.absolute()))


@cache
def _recorded_packages(folder: Path) -> tuple[str, ...]:
    names: set[str] = set()
    with suppress(OSError):
        for record in folder.glob("*.dist-info/RECORD"):
            lines = record.read_text(encoding="utf-8", errors="replace").splitlines()
            names.update(line.partition("/")[0] for line in lines)
    return _prefixes([folder / name for name in names if name.isidentifier()])


def _prefixes(folders: list[Path]) -> tuple[str, ...]:
    return tuple({f"{folder}{os.sep}" for folder in folders})
