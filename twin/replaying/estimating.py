"""Estimators fed with a run's recorded readings, each at the time when it arrived."""

import heapq
import itertools
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from twin.base.choices import Part
from twin.base.durations import TICKS_PER_SECOND, ticks
from twin.base.errors import InputError
from twin.control.estimator_runner import EstimatorRunner
from twin.control.events import ALARM, SUSPECT, Event, cleared
from twin.control.protocols import Failure
from twin.engine.simulation import Twin
from twin.replaying.instruments import recorded_sensors, with_recorded_instruments
from twin.replaying.playback import Progress, is_imported, name_of
from twin.replaying.scoring import EstimateScorer
from twin.replaying.views import RecordedViews
from twin.runfile.schema import NUMBER, RECORDS, TABLES, TEXT, Header, Status
from twin.runs.reader import Run
from twin.runs.rows import WaitingRows
from twin.runs.writer import CodedText, Writer
from twin.scenario.schema import Scenario

_MOST_WAITING_ROWS = 50_000  # of estimates
_REWRITTEN_TABLES = ("estimates", "suspects", "events")

Updates = Iterator[tuple[float, EstimatorRunner]]
"""Each call of an estimator, with its time in seconds."""


def replay_estimators(
    run: Run,
    scenario: Scenario,
    settings: Mapping[str, Any] | None,
    estimators: Sequence[Part],
    out: str | Path | None,
    force: bool,
    trust: bool,
    progress: Progress,
) -> Run:
    """The run with these estimators' results in place of its own."""
    header = Header(**run.header.model_dump(exclude={"id"}))
    held_tags = []
    if is_imported(run):
        sensors = recorded_sensors(run, scenario, settings)
        scenario = with_recorded_instruments(run, scenario, sensors)
        held_tags = [tag for tag, sensor in sensors.items() if sensor.is_held]
        header.details["sensors"] = {tag: sensor.summary() for tag, sensor in sensors.items()}
    twin = Twin(scenario, seed=run.seed or 0, estimators=estimators)  # it briefs the estimators, and never runs
    runners = [replicas[0] for replicas in twin.runners.values()]
    views = RecordedViews(run, twin, runners, held_tags)
    events = [Event(*row) for row in run.events.itertuples(index=False)]
    scorer = EstimateScorer(run, twin, runners, events, trust)
    events = [event for event in events if not _is_of_an_estimator(event)]
    with Writer(out, header, force) as writer:
        _start_tables(run, writer)
        rows = WaitingRows()
        for time, runner in _updates(run, twin, runners):
            result = runner.update(views.advance(time))
            if isinstance(result, Failure):
                events.append(Event(time, time, "failure", "estimator", runner.name, note=result.reason))
            elif result is not None:
                scorer.score(runner, time, result, views.held_values)
                rows.add_estimate(time, runner.name, result)
            if rows.count > _MOST_WAITING_ROWS:
                rows.append_to(writer)
                writer.commit(Status(duration=time, reason="its replay was stopped"))
            progress(time / (run.duration or 1.0))
        scorer.note_faults(run.duration)
        rows.add("events", sorted(events, key=lambda event: event.time))
        rows.append_to(writer)
        writer.commit(_final_status(run, events, runners))
    return writer.result()


def _is_of_an_estimator(event: Event) -> bool:
    """Whether it is an estimator's failure, or a watch's alarm for a suspect."""
    if event.category == ALARM:
        return event.kind in (SUSPECT, cleared(SUSPECT))
    return event.category == "failure" and event.kind == "estimator"


def _updates(run: Run, twin: Twin, runners: list[EstimatorRunner]) -> Updates:
    """When each estimator is called: at its period, or in a batch plant before each decision."""
    if not twin.compiled.plant.batch:
        return _periodic_updates(runners, run.duration)
    if run.actions.empty:
        raise InputError(f"{name_of(run)}: a batch plant's estimators run at each action. Map its inputs too.")
    decision_times = np.unique(run.actions["time"]).tolist()
    return itertools.product(decision_times, runners)


def _periodic_updates(runners: list[EstimatorRunner], duration: float) -> Updates:
    for runner in runners:
        yield 0.0, runner
    slowest_first = sorted(runners, key=lambda runner: -runner.period)  # as the clock breaks a tie
    schedules = []
    for place, runner in enumerate(slowest_first):
        period = max(ticks(runner.period), 1)
        due_ticks = range(period, ticks(duration) + 1, period)
        schedules.append(zip(due_ticks, itertools.repeat(place)))
    for tick, place in heapq.merge(*schedules):
        yield tick / TICKS_PER_SECOND, slowest_first[place]


def _start_tables(run: Run, writer: Writer) -> None:
    """Start every table, and fill those that estimators have no part in."""
    for table in run.tables:
        if table in _REWRITTEN_TABLES:
            writer.add_table(table, TABLES[table])
        else:
            _copy_table(run, table, writer)


def _copy_table(run: Run, table: str, writer: Writer) -> None:
    name_in_file = table if table in TABLES else RECORDS + table
    for number, chunk in enumerate(run.chunks(table)):
        columns = dict(chunk.items())
        kinds = dict.fromkeys(columns, NUMBER)
        for name, texts in chunk.select_dtypes("category").items():
            columns[name] = CodedText(texts.cat.codes, texts.cat.categories)
            kinds[name] = TEXT
        if number == 0:
            writer.add_table(name_in_file, kinds)
        writer.append(name_in_file, columns)


def _final_status(run: Run, events: list[Event], runners: list[EstimatorRunner]) -> Status:
    """The run's own status, with the new estimators' scores and failures."""
    kpis = dict(run.kpis)
    if kpis:
        kpis["failures"] = sum(event.category == "failure" for event in events)
    scores = {runner.name: runner.score.figures() for runner in runners}
    return Status(complete=run.complete, reason=run.reason, duration=run.duration, kpis=kpis, estimators=scores)
