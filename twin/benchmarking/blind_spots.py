"""Compiled code can read a file without Python's knowledge. A run that may have done so is never reused."""

import re
import sys
from importlib.machinery import EXTENSION_SUFFIXES

from twin.base.installed import is_standard

# Compiled modules that read files only through Python, or by the calls in `_UNSEEN_CALLS`, or that announce it.
_TRANSPARENT = (
    "PIL",
    "_casadi",
    "_cyutility",
    "_yaml",
    "casadi",
    "charset_normalizer",
    "contourpy",
    "daqp",
    "h5py",
    "kiwisolver",
    "markupsafe",
    "matplotlib",
    "numba",
    "numpy",
    "pandas",
    "psutil",
    "pyarrow._compute",
    "pyarrow.lib",
    "pydantic_core",
    "safetensors",
    "scipy",
    "sklearn",
    "torch",
    "yaml",
)
_UNSEEN_CALLS = re.compile(
    r"\b(from_file|Function\.load|external|Importer|FileDeserializer|PackageImporter|PyTorchFileReader"
    r"|memory_map|input_stream|OSFile|ipc\.open_file|ipc\.open_stream|mmread|h5f\.open)\("
)
_COMPILED = tuple(EXTENSION_SUFFIXES)


def forget_idle_modules() -> None:
    """Take CFFI's backend off the list of loaded modules, so that it is there only if a run uses it.

    Numba loads it wherever it is installed, and reads nothing with it. Any other use of CFFI imports it again.
    """
    sys.modules.pop("_cffi_backend", None)


def module_blind_spot(name: str, file: str) -> str:
    """Why a loaded module may have read files unseen. Empty if it cannot have."""
    if not file.endswith(_COMPILED) or is_standard(file):
        return ""
    if any(name == known or name.startswith(f"{known}.") for known in _TRANSPARENT):
        return ""
    return f"it uses {name.partition('.')[0]}, whose compiled code may read files unseen"


def source_blind_spot(source: str) -> str:
    """Why a user's Python file may have read files unseen. Empty if nothing in it suggests so."""
    call = _UNSEEN_CALLS.search(source)
    return f"it calls {call[1]}, which reads files unseen" if call else ""
