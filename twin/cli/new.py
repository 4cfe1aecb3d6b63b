"""`twin new`."""

from typing import Annotated

from typer import Argument, Option

import twin
from twin.cli import options
from twin.cli.terminal import print_json, print_written, printing_warnings

_FORCE_HELP = "Write into a folder that is not empty. A file that is replaced is kept as a .bak copy."


def new(
    name: Annotated[str, Argument(metavar="NAME", help="The folder to write.")],
    force: Annotated[bool, Option("--force", help=_FORCE_HELP)] = False,
    json: options.Json = False,
) -> None:
    """Write a folder with a plant, a scenario and a controller to start from."""
    from twin.starting.folders import FILES

    with printing_warnings():
        folder = twin.new(name, force)
    paths = [folder / file for file in FILES]
    if json:
        print_json({"folder": str(folder), "files": [str(path) for path in paths]})
        return
    print_written(*paths)
    print("Go into that folder. Its README.md has the next five commands, and the first is:")
    print("  twin run scenario.toml --agent pid --out run.h5")
