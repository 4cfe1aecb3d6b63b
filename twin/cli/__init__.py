"""The `twin` command. A command imports what it needs only when it runs."""

import functools
import io
import os
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import typer

from twin.base import plugins
from twin.base.errors import InputError, SimulationError
from twin.base.exits import exits_as_failures, no_sudden_exit
from twin.base.inputs import collecting_inputs

_TYPER_ENDS_QUIETLY_ON = (typer.Exit, typer.Abort, EOFError, BrokenPipeError)
_LISTS = ("--input", "--nb", "--nk")


def application(wanted: str = "") -> typer.Typer:
    """The `wanted` one of the commands under `twin.commands`, which is quicker to build, or else all of them."""
    app = typer.Typer(
        help="A digital twin of process plants, seen through real instruments.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    points = plugins.registered("command")
    if wanted in points:
        points = {wanted: points[wanted]}
        app.callback()(lambda: None)  # or Typer would take a lone command for the whole program
    for name, point in points.items():
        command = plugins.load(point)
        is_ours = point.dist is not None and point.dist.name == "plant-twin"
        app.command(name)(_guarded(command) if is_ours else command)  # another package's may mean to exit
    return app


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. The result is 0 on success, 2 on bad input and 1 on any other failure."""
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.encoding.lower() != "utf-8":
        sys.stdout.reconfigure(encoding="utf-8")  # a narrower locale could not print every unit and name
    words = _spread(sys.argv[1:] if arguments is None else arguments)
    try:
        application(words[0] if words else "")(words, prog_name="twin")
    except SystemExit as stop:
        cause = getattr(stop.__context__, "__cause__", None)
        if isinstance(cause, KeyboardInterrupt):
            _complain("Interrupted.", cause)
        return int(stop.code or 0)
    except BrokenPipeError:  # the reader has seen enough, as `head` does
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (InputError, SimulationError, OSError) as error:
        _complain(f"error: {error}", error)
        return 2 if isinstance(error, InputError) else 1
    return 0


def _guarded(command: Callable[..., Any]) -> Callable[..., Any]:
    """A command that cannot write over its own inputs, and that no plug-in can end as if all were well."""

    @functools.wraps(command)
    def guarded(**arguments: Any) -> Any:
        with collecting_inputs(), exits_as_failures(*_TYPER_ENDS_QUIETLY_ON), no_sudden_exit():
            return command(**arguments)

    return guarded


def _complain(message: str, error: BaseException) -> None:
    print(message, *getattr(error, "__notes__", ()), file=sys.stderr)


def _spread(arguments: Sequence[str]) -> list[str]:
    """`--input a b` as `--input a --input b`, since Typer has no option with any number of values."""
    words: list[str] = []
    lists: Sequence[str] = (*_LISTS, "--output") if "identify" in arguments[:1] else _LISTS
    if "calibrate" in arguments[:1] and not "".join(arguments[1:2]).startswith("--"):
        lists = ("--validate",)  # once the records to fit are given, all that a pattern expands to is predicted
    option = None  # the one whose values are being listed
    for argument in arguments:
        if argument.startswith("--"):
            option = argument if argument in lists else None
        elif option is not None and words[-1] != option:
            if _is_a_value_of(option, argument):
                words.append(option)
            else:
                option = None
        words.append(argument)
    return words


def _is_a_value_of(option: str, argument: str) -> bool:
    if argument.isdigit() or option == "--validate":
        return True
    return option in ("--input", "--output") and not Path(argument).is_file()
