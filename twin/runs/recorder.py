"""`Recorder`: streams what a `Twin` does into a run file, whoever drives it."""

import math
import re
import time
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, Self

import numpy as np

from twin.base.durations import TICKS_PER_SECOND, ticks
from twin.base.errors import InputError, SimulationError
from twin.control.events import Event
from twin.control.protocols import Estimate
from twin.control.readings import QUALITIES
from twin.engine.clock import Turn
from twin.engine.simulation import Twin
from twin.modelling.data_range import learnt_from
from twin.modelling.model import Model
from twin.runfile.schema import NUMBER, RECORDS, TABLES, TEXT, Header, SignalSheet, Status, TagSheet
from twin.runs.reader import Run
from twin.runs.rows import WaitingRows
from twin.runs.writer import CodedText, Writer
from twin.scenario.schema import Scenario

# A commit comes after every simulated hour, unless that is very few scans or very many values.
_COMMIT_INTERVAL_S = 3600.0
_FEWEST_SCANS = 100
_MOST_VALUES = 250_000
# It comes sooner if many rows of actions, estimates and events are waiting, or if the run is slow.
_MOST_WAITING_ROWS = 50_000
_LONGEST_WALL_WAIT_S = 2.0

_PLAIN_NAME = re.compile(r"\w[\w -]*")


class Recorder:
    """Records a twin that you drive yourself, for as long as a `with` block lasts.

    The run is complete if the block ends without an error and the twin is done. Of a twin with several replicas,
    only the first is recorded.

    Args:
        twin: A twin that has not yet advanced.
        out: The run file to write as the twin goes. Without it the record stays in memory.
        force: Whether to replace an existing `out`. The old file stays until the new run is complete.
        header: What the file says about the run. The default describes the twin and its scenario.

    Raises:
        InputError: The twin has already advanced, or `out` cannot be written.

    Example:
        >>> import twin
        >>> plant = twin.Twin("tanks-steps", seed=1)
        >>> with twin.Recorder(plant, "driven.h5") as recorder:
        ...     while plant.next_decision():
        ...         plant.act({"inflow": 60.0})
        >>> run = recorder.result()
        >>> run.complete, float(run.actions["inflow"].max())
        (True, 60.0)
    """

    def __init__(
        self, twin: Twin, out: str | Path | None = None, force: bool = False, header: Header | None = None
    ) -> None:
        scans_done = twin.plant_state.arrays.progress["scan"][0]
        if scans_done:
            raise InputError("this twin has already started. Attach the recorder before it advances.")
        self._twin = twin
        self._out = out
        self._force = force
        self._header = header or header_of(twin)
        self._truth_places = _truth_places(twin)
        self._columns = dict(TABLES)
        self._columns["truth"] = _number_columns(self._truth_places)
        self._columns["actions"] = _number_columns(["time", *twin.compiled.inputs])
        self._scans_per_truth_row = _scans_per_truth_row(twin)
        self._ticks_per_commit = _ticks_per_commit(twin, self._scans_per_truth_row)
        self._recording = False

        # What waits for the next commit
        self._rows = WaitingRows()
        self._is_commit_scheduled = False
        self._readings: list[np.ndarray] = []
        self._reading_errors: list[np.ndarray] = []
        self._deadline = math.inf  # by `time.monotonic`

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            writer = Writer(self._out, self._header, self._force)
            self._writer = stack.enter_context(writer)
            for name, columns in self._columns.items():
                writer.add_table(name, columns)
            writer.commit(Status())
            stack.push(self._finish)
            self._stack = stack.pop_all()
        self._start_watching()
        return self

    def __exit__(self, *exception: Any) -> None:
        self._stack.__exit__(*exception)

    def result(self) -> Run:
        """The recorded run. Call this after the `with` block has ended."""
        return self._writer.result()

    def attach(self, table: str, columns: Mapping[str, np.ndarray | CodedText]) -> None:
        """Store a whole table of the caller's own, which `Run.records` reads."""
        kinds = {}
        for name, column in columns.items():
            kinds[name] = TEXT if isinstance(column, CodedText) else NUMBER
        self._writer.add_table(RECORDS + table, kinds)
        self._writer.append(RECORDS + table, columns)

    def on_action(self, time: float, commands: Mapping[str, float]) -> None:
        row = (time, *commands.values())
        self._add_rows("actions", [row])

    def on_event(self, event: Event) -> None:
        self._add_rows("events", [event])

    def on_estimate(self, time: float, estimator: str, estimate: Estimate) -> None:
        self._rows.add_estimate(time, estimator, estimate)
        self._commit_if_due()

    def on_record(self, table: str, row: Mapping[str, float]) -> None:
        key = RECORDS + table
        if key not in self._columns:
            _check_record_names(table, row)
            self._columns[key] = _number_columns(row)
            self._writer.add_table(key, self._columns[key])
        columns = self._columns[key]
        if row.keys() != columns.keys():
            raise InputError(f"every row of '{table}' must have the keys of its first: {', '.join(columns)}.")
        values = tuple(float(row[name]) for name in columns)
        self._add_rows(key, [values])

    def _on_readings(self, rows: np.ndarray, replicas: np.ndarray, errors: np.ndarray) -> None:
        if not self._recording or not len(rows):
            return
        own = replicas == 0 if len(self._twin.seeds) > 1 else slice(None)
        self._readings.append(rows[own])
        self._reading_errors.append(errors[own].copy())

    def _start_watching(self) -> None:
        self._twin.watchers.append(self)
        self._twin.plant_state.listen(self._on_readings)
        self._twin.plant_state.keep_truth(self._scans_per_truth_row)
        self._schedule(self._ticks_per_commit, self._commit_regularly)
        self._deadline = time.monotonic() + _LONGEST_WALL_WAIT_S
        self._recording = True

    def _stop_watching(self) -> None:
        self._recording = False
        self._twin.plant_state.keep_truth(0)
        if self in self._twin.watchers:
            self._twin.watchers.remove(self)

    def _schedule(self, delay_ticks: int, callback: Callable[[object], None]) -> None:
        """Call back in the recorder's turn, which comes when everything else in that instant is over."""
        timeout = self._twin.clock.after(delay_ticks, Turn.RECORDER)
        timeout.callbacks.append(callback)

    def _add_rows(self, table: str, rows: list[Any]) -> None:
        self._rows.add(table, rows)
        self._commit_if_due()

    def _commit_if_due(self) -> None:
        is_due = self._rows.count > _MOST_WAITING_ROWS or time.monotonic() > self._deadline
        if is_due and not self._is_commit_scheduled:
            self._is_commit_scheduled = True
            self._schedule(0, self._commit)

    def _commit_regularly(self, timeout: object) -> None:
        self._commit(timeout)
        self._twin.plant_state.publish()  # a twin that runs on after the block must not pile up readings
        self._schedule(self._ticks_per_commit, self._commit_regularly)

    def _commit(self, timeout: object) -> None:
        if self._recording:
            self._twin.plant_state.observe()
            self._write(self._status_so_far(self._twin.time))

    def _finish(self, kind: object, error: BaseException | None, traceback: object) -> None:
        try:
            if error is None:
                self._write_end()
            else:
                self._write_early_stop(error)
        finally:
            self._stop_watching()

    def _write_end(self) -> None:
        try:
            self._twin.plant_state.observe()
            self._write(status_of(self._twin))
        except BaseException as error:
            self._write_early_stop(error)
            raise

    def _write_early_stop(self, error: BaseException) -> None:
        if not self._writer.sound:
            return
        ticks_reached = self._twin.plant_state.arrays.progress["time"][0]
        with suppress(OSError):  # the first error is the one to tell of
            status = self._status_so_far(ticks_reached / TICKS_PER_SECOND)
            status.reason = _reason(error)
            self._write(status)

    def _status_so_far(self, duration: float) -> Status:
        kpis = self._writer.status.kpis
        with suppress(ArithmeticError, ValueError):  # a plant's KPIs need not be defined early on
            kpis = self._twin.kpis()
        return Status(duration=duration, kpis=kpis, estimators=self._twin.scores())

    def _write(self, status: Status) -> None:
        self._append_truth()
        self._append_readings()
        self._rows.append_to(self._writer)
        self._writer.commit(status)
        self._deadline = time.monotonic() + _LONGEST_WALL_WAIT_S
        self._is_commit_scheduled = False

    def _append_truth(self) -> None:
        truth = self._twin.plant_state.take_truth()
        columns = {name: truth[:, place] for name, place in self._truth_places.items()}
        self._writer.append("truth", columns)

    def _append_readings(self) -> None:
        self._twin.plant_state.publish()
        if not self._readings:
            return
        rows = np.concatenate(self._readings)
        errors = np.concatenate(self._reading_errors)
        self._readings = []
        self._reading_errors = []
        columns = {
            "time": rows["time"],
            "arrival": rows["arrival"],
            "tag": CodedText(rows["tag"], self._twin.compiled.tags),
            "value": rows["value"],
            "quality": CodedText(rows["quality"], QUALITIES),
            "error": errors,
        }
        self._writer.append("readings", columns)


def keep_up_to_date(recorder: Recorder) -> None:
    """Commit what has waited too long. A live plant needs this, since it may stand still or add no row for long."""
    is_behind = recorder._rows.count or recorder._twin.time > recorder._writer.status.duration
    if is_behind and time.monotonic() > recorder._deadline:
        recorder._commit(None)


def header_of(twin: Twin, scenario: Scenario | None = None) -> Header:
    """All that a report needs to know of a twin. `scenario` is stored in place of the twin's own."""
    scenario = scenario or twin.scenario
    plant = twin.compiled.plant
    data = learnt_from(plant)
    return Header(
        scenario=scenario.name,
        description=scenario.description,
        scenario_toml=scenario.to_toml(),
        plant=scenario.plant,
        agent=twin.agent_name,
        oracle=twin.oracle,
        seed=twin.seeds[0],
        period=twin.period,
        signals=_signal_sheets(twin.plant_state.true_model(0)),
        tags=_tag_sheets(twin),
        controls=list(scenario.controls),
        setpoints=dict(plant.setpoints),
        limits=dict(plant.limits),
        trends=[(trend.title, list(trend.signals)) for trend in plant.trends],
        flowsheet=plant.flowsheet,
        kpi_units=dict(plant.units),
        drawn=twin.drawn(),
        data_ranges=dict(data.ranges) if data else {},
        plant_warnings=list(data.warnings) if data else [],
    )


def status_of(twin: Twin) -> Status:
    """The results of a twin that its driver has done with."""
    return Status(
        complete=twin.done,
        reason="" if twin.done else "it was stopped early",
        duration=twin.time,
        kpis=twin.kpis(),
        estimators=twin.scores(),
    )


def _signal_sheets(model: Model) -> dict[str, SignalSheet]:
    roles = {
        "state": model.states,
        "input": model.inputs,
        "disturbance": model.disturbances,
        "delayed": model.delayed,
        "parameter": model.constants,
        "output": model.outputs,
    }
    sheets = {}
    for role, signals in roles.items():
        for signal in signals:
            start = model.nominal[model.index[signal.name]]
            sheets[signal.name] = SignalSheet(role=role, unit=signal.unit, about=signal.about, start=start)
    return sheets


def _tag_sheets(twin: Twin) -> dict[str, TagSheet]:
    sheets = {}
    for tag, sensor in twin.compiled.sensors.items():
        signal = str(sensor.signal)
        unit = twin.compiled.model[signal].unit
        sheets[tag] = TagSheet(signal=signal, unit=unit, group=sensor.group)
    return sheets


def _truth_places(twin: Twin) -> dict[str, int]:
    """Where each recorded column is in the engine's rows of truth. Parameters that never move are left out."""
    model = twin.compiled.model
    parameters = {signal.name for signal in model.constants}
    fixed = set() if twin.records_parameters else parameters - set(twin.compiled.targets)
    places = {"time": 0}
    for name, place in model.index.items():
        if name not in fixed:
            places[name] = place + 1
    return places


def _scans_per_truth_row(twin: Twin) -> int:
    interval = twin.scenario.record_every or twin.period / 2
    return max(ticks(interval) // twin.compiled.step, 1)


def _ticks_per_commit(twin: Twin, scans_per_truth_row: int) -> int:
    compiled = twin.compiled
    readings_per_scan = len(compiled.tags) * len(twin.seeds)
    truth_per_scan = len(compiled.model.signals) / scans_per_truth_row
    most_scans = math.ceil(_MOST_VALUES / (readings_per_scan + truth_per_scan))
    scans = max(ticks(_COMMIT_INTERVAL_S) // compiled.step, _FEWEST_SCANS)
    return min(scans, most_scans) * compiled.step


def _check_record_names(table: str, columns: Collection[str]) -> None:
    plain_name = table not in TABLES and _PLAIN_NAME.fullmatch(table)
    named_columns = columns and all(columns)
    if not plain_name or not named_columns:
        raise InputError(f"'{table}' cannot be recorded. Give it a plain name of its own, and named columns.")


def _number_columns(names: Iterable[str]) -> dict[str, str]:
    return dict.fromkeys(names, NUMBER)


def _reason(error: BaseException) -> str:
    """Why a run stopped, as its file tells it."""
    if isinstance(error, KeyboardInterrupt):
        return "it was interrupted"
    if isinstance(error, SimulationError | InputError):
        return str(error)
    return f"{type(error).__name__}: {error}"
