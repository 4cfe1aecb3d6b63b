"""Tables and progress for people, and JSON for scripts."""

import json
import math
import sys
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.progress import Progress
from rich.table import Table
from rich.text import Text

from twin.base.durations import spell
from twin.base.outputs import plain

if TYPE_CHECKING:
    from twin.control.events import Event

_MOST_REMARKS = 40  # different sentences that are printed
_PIPE_WIDTH = 200  # characters; wide, so that a table in a file or a pipe is seldom folded


def print_json(result: Mapping[str, Any]) -> None:
    """Print one strict JSON object. A number that is not finite becomes null."""
    text = json.dumps(plain(result), indent=2, allow_nan=False)
    print(text)


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a table, with numbers to four figures. Text is never read as markup."""
    rows = list(rows)
    table = Table(box=box.SIMPLE_HEAD, show_edge=False)
    for column, name in enumerate(header):
        numeric = any(isinstance(row[column], int | float) for row in rows)
        table.add_column(
            Text(name),
            justify="right" if numeric else "left",
            overflow="fold",
        )
    for row in rows:
        cells = [Text(_format_cell(value)) for value in row]
        table.add_row(*cells)

    width = None if sys.stdout.isatty() else _PIPE_WIDTH
    heading = Text(title, style="bold")
    Console(width=width).print(heading, table, "", sep="\n")


def print_entries(title: str, header: Sequence[str], entries: Mapping[str, Mapping[str, object]]) -> None:
    """Print a table with a row for each entry: its name, and then its values in their order."""
    rows = []
    for name, entry in entries.items():
        rows.append((name, *entry.values()))
    print_table(title, header, rows)


def print_notes(notes: Iterable[str]) -> None:
    """Print remarks on standard error, where they cannot spoil `--json`."""
    for note in notes:
        print(f"note: {note}", file=sys.stderr)


@contextmanager
def printing_remarks() -> Iterator[None]:
    """Print on standard error what agents say meanwhile. A sentence is printed once, and its repeats are counted."""
    from twin.control.remarks import listening

    counts: Counter[str] = Counter()
    unprinted = 0

    def hear(remark: "Event") -> None:
        nonlocal unprinted
        if remark.note in counts:
            counts[remark.note] += 1
        elif len(counts) < _MOST_REMARKS:
            counts[remark.note] = 1
            when = f" at {spell(remark.time)}" if remark.time else ""
            print(f"{remark.target}{when}: {remark.note}", file=sys.stderr)
        else:
            unprinted += 1

    try:
        with listening(hear):
            yield
    finally:
        print_notes(f"said {count} times in all: {sentence}" for sentence, count in counts.items() if count > 1)
        if unprinted:
            print_notes([f"{unprinted} more remarks were not printed. With --out, the run's events hold them all."])


@contextmanager
def printing_warnings() -> Iterator[None]:
    """Print each warning that arises meanwhile as one line on standard error, without the code that it came from."""
    with warnings.catch_warnings(record=True) as caught:
        try:
            yield
        finally:
            for message in dict.fromkeys(str(warning.message) for warning in caught):
                print(f"warning: {message}", file=sys.stderr)


def print_written(*paths: Path | None) -> None:
    """Name each output that was written. None stands for an output that was not asked for."""
    for path in paths:
        if path is not None:
            print(f"Wrote {path}")


@contextmanager
def progress(description: str) -> Iterator[Callable[[float], None]]:
    """Show a progress bar if standard error is a terminal, and yield a function that takes the share done.

    Meanwhile whatever a plug-in prints goes to standard error too, and so cannot spoil `--json`.
    """
    console = Console(stderr=True)
    bar = Progress(console=console, transient=True, disable=not console.is_terminal)
    without_markup = description.replace("[", r"\[")
    shown = bar if console.is_terminal else nullcontext()  # older versions of Rich leave a blank line even so
    with shown, redirect_stdout(sys.stderr):
        task = bar.add_task(without_markup, total=1.0)
        yield lambda share: bar.update(task, completed=share)


def _format_cell(value: object) -> str:
    if value is None:
        return ""
    if not isinstance(value, float):
        return str(value)
    if math.isnan(value):
        return ""
    if 1e4 <= abs(value) < 1e9:  # 12,345 is easier to read than 1.234e+04
        return f"{value:,.0f}"
    return f"{value:.4g}"
