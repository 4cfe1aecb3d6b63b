"""`twin.new`: a folder with a plant, a scenario and a controller to start from."""

import os
import warnings
from importlib.resources import files
from pathlib import Path
from tempfile import TemporaryDirectory

from twin.base.errors import InputError
from twin.base.outputs import check_output, put_in_place

FILES = ("README.md", "plant.py", "scenario.toml", "controller.py")


def new(name: str | Path, force: bool = False) -> Path:
    """Write a folder with a small plant, a scenario and a controller, which run as they are.

    The plant is a steam heater that declares its uncertainties. Edit it into your own. The folder's README gives the
    next five commands.

    Args:
        name: The folder to write. It is made if it is missing, and so are the folders above it.
        force: Whether to write into a folder that is not empty. Its other files are left alone. A file that is
            replaced is kept under a name that ends in `.bak`, and a warning says so.

    Returns:
        The path of the folder.

    Raises:
        InputError: The folder cannot be written, or it is not empty and `force` is not given.

    Example:
        >>> import twin
        >>> folder = twin.new("heater")
        >>> twin.run(folder / "scenario.toml", agent="hold", duration="5min").complete
        True
    """
    folder = _prepared_folder(name, force)
    paths = [check_output(folder / file, force) for file in FILES]
    template = files("twin.starting") / "template"
    with TemporaryDirectory(prefix=".twin-", dir=folder) as staging:  # no file is replaced until all are whole
        for file in FILES:
            Path(staging, file).write_bytes((template / file).read_bytes())
        for path in paths:
            _replace(path, Path(staging, path.name))
    return folder


def _prepared_folder(name: str | Path, force: bool) -> Path:
    """The folder, once it exists and may be written into."""
    text = str(name)
    if not text.strip() or any(letter < " " for letter in text):
        raise InputError(f"{text!r} cannot be the name of a folder. Give one such as 'heater'.")
    folder = Path(name)
    try:
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder}: this is a file, and not a folder. Choose another name.")
        folder.mkdir(parents=True, exist_ok=True)
        is_empty = not any(folder.iterdir())
    except OSError as error:
        raise InputError(f"{folder}: cannot be used as a folder ({error.strerror}). Choose another name.") from None
    if not is_empty and not force:
        raise InputError(
            f"{folder}: this folder is not empty. Choose another name, or write into it with --force, which keeps "
            "a copy of any file that it replaces."
        )
    return folder


def _replace(path: Path, whole: Path) -> None:
    """Put a new file in place. One that is there already, and differs, is kept under another name."""
    if path.exists() and path.read_bytes() == whole.read_bytes():
        return
    if os.path.lexists(path):
        kept = path.rename(_spare_name(path))
        warnings.warn(f"{path} is replaced. Your version is kept as {kept.name}.", stacklevel=3)
    put_in_place(whole, path)


def _spare_name(path: Path) -> Path:
    spare = path.with_name(f"{path.name}.bak")
    number = 1
    while os.path.lexists(spare):
        number += 1
        spare = path.with_name(f"{path.name}.{number}.bak")
    return spare
