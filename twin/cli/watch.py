"""`twin watch`."""

import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TextIO

from typer import Argument, Option

import twin
from twin.base.durations import briefly
from twin.cli import options
from twin.cli.terminal import print_json, print_table

if TYPE_CHECKING:
    from twin.control.events import Event
    from twin.runs.reader import Run

Address = Annotated[str, Argument(metavar="ADDRESS", help="modbus://HOST:PORT or opc.tcp://HOST:PORT.")]
MapFile = Annotated[Path, Option("--map", metavar="MAP.toml", help="The plant's model, and where its numbers are.")]
Output = Annotated[Path, Option("--out", metavar="RUN.h5", help="The run file, which is written as the watch goes.")]
ShadowAgent = Annotated[
    str | None, Option("--agent", metavar="A", help="A controller that is asked what it would do, and never obeyed.")
]
Duration = Annotated[str | None, Option(metavar="1h", help="On the plant's clock. By default, until Ctrl-C.")]
WebPort = Annotated[
    int | None, Option("--web", metavar="PORT", help="Show a control room on 127.0.0.1; 0 picks a free port.")
]


def watch(
    address: Address,
    map_file: MapFile,
    out: Output,
    estimators: options.EstimatorNames = None,
    agent: ShadowAgent = None,
    duration: Duration = None,
    web: WebPort = None,
    force: options.Force = False,
    json: options.Json = False,
) -> None:
    """Record a running plant and name its suspect sensors. It only reads."""
    length = None if duration is None else options.seconds_of("--duration", duration)
    stream = sys.stderr if json else sys.stdout
    printer = ThreadPoolExecutor(1)  # a terminal that is held up, or has gone, must not stop the recording
    with printer, redirect_stdout(sys.stderr), warnings.catch_warnings():  # a plug-in's prints must not spoil --json
        warnings.showwarning = _print_warning
        run = twin.watch(
            address,
            map_file,
            estimators=estimators or None,
            agent=agent,
            duration=length,
            out=out,
            force=force,
            web=web,
            on_event=lambda event: printer.submit(_print_event, stream, event),
        )
    if json:
        print_json(_summary(run))
    else:
        _print_summary(run, out)


def _print_event(stream: TextIO, event: "Event") -> None:
    line = event.note
    if event.category == "failure":
        line = f"The {event.kind} '{event.target}' failed, and the recording goes on: {line}"
    elif event.kind == "agent":
        line = f"{event.target} says: {line}"
    if event.category == "alarm" and event.kind.startswith("no longer"):
        label = "cleared"
    else:
        label = "note" if event.category == "remark" else "ALARM"
    print(f"{_clock(event.end)}  {label:7}  {line}", file=stream, flush=True)


def _print_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    """At once, since a watch may last for days."""
    print(f"warning: {message}", file=sys.stderr, flush=True)


def _clock(time: float) -> str:
    minutes, seconds = divmod(round(time), 60)
    hours, minutes = divmod(minutes, 60)
    return f"{hours:2}:{minutes:02}:{seconds:02}"


def _summary(run: "Run") -> dict[str, Any]:
    from twin.report.watched import gaps, shadow_differences, suspects

    details = run.header.details["watch"]
    return {
        "address": details["address"],
        "scenario": run.scenario,
        "start": run.header.origin,
        "plant_clock_at_start_s": details["plant_clock_at_start_s"],
        "duration_s": run.duration,
        "tags": _reading_counts(run),
        "gaps": gaps(run),
        "suspects": suspects(run),
        "estimators": run.estimators,
        "agent": details["agent"],
        "shadow": shadow_differences(run),
        "failures": int((run.events["category"] == "failure").sum()),
    }


def _reading_counts(run: "Run") -> dict[str, dict[str, int]]:
    """How many readings of each quality each tag has. The table is never loaded whole."""
    from twin.control.readings import QUALITIES

    counts: dict[str, dict[str, int]] = {tag: dict.fromkeys(QUALITIES, 0) for tag in run.header.tags}
    for chunk in run.chunks("readings"):
        for (tag, quality), count in chunk.groupby(["tag", "quality"], observed=True).size().items():
            counts[tag][quality] += count
    return counts


def _print_summary(run: "Run", out: Path) -> None:
    from twin.report.watched import watch_tables

    counts = _reading_counts(run)
    good = sum(count["good"] for count in counts.values())
    print(f"\nWatched {briefly(run.duration)}: {good:,} good readings of {len(counts)} tags.")
    if unread := [tag for tag, count in counts.items() if not count["good"]]:
        print(f"No good reading came from {', '.join(unread)}.")
    print()
    if run.estimators:
        keys = ["updates", "failures", "ms_per_update"]
        rows = [[name, *(score[key] for key in keys)] for name, score in run.estimators.items()]
        print_table("Estimators", ["name", *keys], rows)
    for table in watch_tables(run):
        print_table(*table)
    print(f"Recorded {out}. For its report: twin report {out}")
