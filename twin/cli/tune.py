"""`twin tune`."""

from pathlib import Path
from typing import Annotated

from typer import Option

import twin
from twin.cli import options
from twin.cli.terminal import print_json, print_notes, print_table, printing_warnings, progress

_RANGE_HELP = "An option to search. May be repeated. By default, those that the agent declares."


def tune(
    scenario: options.ScenarioName,
    out: Annotated[Path, Option(metavar="TUNED.toml", help="The scenario to write. A stopped search resumes.")],
    agent: options.AgentName = None,
    ranges: Annotated[list[str] | None, Option("--option", metavar="NAME=LOW:HIGH", help=_RANGE_HELP)] = None,
    trials: Annotated[int, Option(metavar="N", help="How many sets of options to try.")] = 100,
    seeds: Annotated[int, Option(metavar="N", help="How many seeds each trial runs on.")] = 3,
    first_seed: options.FirstSeed = 1000,
    duration: options.Duration = None,
    assignments: options.Assignments = None,
    jobs: options.Jobs = 1,
    scheduler: options.Scheduler = None,
    timeout: options.Timeout = "60s",
    force: options.Force = False,
    json: options.Json = False,
) -> None:
    """Search an agent's options for the least cost, and write the tuned scenario."""
    from twin.benchmarking.tuning.ranges import parse_ranges

    with printing_warnings(), progress("tuning") as update:
        result = twin.tune(
            scenario,
            agent=agent,
            options=parse_ranges(ranges or []),
            trials=trials,
            seeds=seeds,
            first_seed=first_seed,
            settings=options.settings_of(assignments, duration),
            jobs=jobs,
            scheduler=scheduler,
            timeout=timeout,
            out=out,
            force=force,
            progress=update,
        )
    if json:
        print_json(result.summary())
    else:
        _print_tuning(result, out)
    print_notes(result.notes)


def _print_tuning(result: "twin.Tuning", out: Path) -> None:
    from twin.benchmarking.tuning.results import tables

    for title, table in tables(result).items():
        print_table(title, table.header, table.rows)
    kept = "" if result.improved else ", with the starting options, since tuning did not help"
    print(f"Wrote {out}{kept}. To use it: twin run {out}")
