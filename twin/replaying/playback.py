"""A twin that repeats a run's commands, and what an operator did in it."""

import heapq
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from twin.base.durations import ticks
from twin.base.errors import InputError
from twin.control.events import BY_HAND, GIVEN_BACK, OPERATOR, UPSET, Event
from twin.engine.clock import Turn
from twin.engine.interventions import LiveUpset, hold_by_hand, start_upset, upset_in
from twin.engine.simulation import Twin
from twin.modelling.operations import Process
from twin.runs.reader import Run
from twin.scenario.checks import errors_at
from twin.scenario.schema import Scenario

Progress = Callable[[float], None]
"""Is told what share of the work is done, from 0 to 1."""

JUST_BEFORE = 1e-4  # s; less than a tick, so taking it from a time leaves out that instant alone


class _SetpointChange(NamedTuple):
    time: float
    name: str
    value: float


class _Action(NamedTuple):
    time: float
    commands: np.ndarray  # one row, with a column for each control


class _MoveByHand(NamedTuple):
    time: float
    name: str
    value: float | None  # None gives the control back


class _UpsetStart(NamedTuple):
    time: float
    upset: LiveUpset


_Step = _SetpointChange | _Action | _MoveByHand | _UpsetStart


def ignore_progress(share: float) -> None:
    """The `Progress` of a caller who gives none."""


def is_imported(run: Run) -> bool:
    """Whether a run is a plant's record, with no seed and no truth."""
    return run.seed is None


def name_of(run: Run) -> str:
    """What to call a run in a message."""
    return str(run.path or run.scenario)


def playback(run: Run, scenario: Scenario) -> Twin:
    """A twin that will give a run's commands, set-points and operator's upsets at their times, and end as it did."""
    twin = Twin(scenario, seed=run.seed or 0, estimators=())
    twin.period = run.header.period or twin.period
    twin.agent_name = run.agent or "the recorded inputs"
    twin.end = min(twin.end, ticks(run.duration))
    twin.clock.process(_repeat_setpoints_and_actions(twin, run))
    _repeat_upsets(twin, run)
    return twin


def repeat_operator(twin: Twin, run: Run) -> None:
    """Let a twin's agent meet all that came from outside a run's scenario: set-points, upsets and moves by hand."""
    steps: Iterator[_Step] = heapq.merge(_setpoint_changes(run), _moves_by_hand(run), key=lambda step: step.time)
    twin.clock.process(_repeat(twin, run, steps, Turn.ESTIMATORS))
    _repeat_upsets(twin, run)


def _repeat_upsets(twin: Twin, run: Run) -> None:
    """Each was started when all else in its instant was over."""
    steps = []
    for event in _operator_events(run, [UPSET]):
        with errors_at(f"{name_of(run)}: its upset at {event.time:g} s"):
            steps.append(_UpsetStart(event.time, upset_in(event, twin.compiled)))
    if steps:
        twin.clock.process(_repeat(twin, run, iter(steps), Turn.RECORDER))
    twin.records_parameters = _has_every_parameter(run)


def _has_every_parameter(run: Run) -> bool:
    """Whether a run's truth has a column for each parameter, as that of a run with an operator has."""
    parameters = {name for name, sheet in run.header.signals.items() if sheet.role == "parameter"}
    return bool(parameters) and parameters <= set(next(run.chunks("truth")))


def _repeat_setpoints_and_actions(twin: Twin, run: Run) -> Process:
    """At the same time, a set-point comes before the commands."""
    setpoint_changes = _setpoint_changes(run)
    actions = recorded_actions(run, twin.scenario.controls)
    steps: Iterator[_Step] = heapq.merge(setpoint_changes, actions, key=lambda step: step.time)
    yield from _repeat(twin, run, steps, Turn.AGENT)


def _repeat(twin: Twin, run: Run, steps: Iterator[_Step], turn: Turn) -> Process:
    for step in steps:
        due = ticks(step.time) if np.isfinite(step.time) else None
        if due is None or due < twin.clock.tick:
            raise InputError(f"{name_of(run)}: its action at {step.time:g} s is out of order. Mend its time.")
        yield twin.clock.after(due - twin.clock.tick, turn)
        twin.plant_state.observe()
        _take(twin, step)


def _take(twin: Twin, step: _Step) -> None:
    match step:
        case _Action():
            twin.command(step.commands)
        case _SetpointChange():
            twin.set_setpoint(step.name, step.value)
        case _UpsetStart():
            start_upset(twin, step.upset)
        case _MoveByHand():
            hold_by_hand(twin, step.name, step.value)
            if step.value is not None and not twin.compiled.plant.batch:  # which takes commands only when it asks
                twin.act({})


def _operator_events(run: Run, kinds: Sequence[str]) -> Iterator[Event]:
    events = run.events
    chosen = events[(events["category"] == OPERATOR) & events["kind"].isin(kinds)]
    return map(Event._make, chosen.itertuples(index=False))


def _moves_by_hand(run: Run) -> Iterator[_MoveByHand]:
    for event in _operator_events(run, [BY_HAND, GIVEN_BACK]):
        yield _MoveByHand(event.time, event.target, event.size if event.kind == BY_HAND else None)


def _setpoint_changes(run: Run) -> Iterator[_SetpointChange]:
    events = run.events
    is_change = (events["category"] == "operation") & (events["kind"] == "set-point")
    rows = events.loc[is_change, ["time", "target", "size"]]
    return map(_SetpointChange._make, rows.to_numpy().tolist())


def recorded_actions(run: Run, controls: Sequence[str]) -> Iterator[_Action]:
    """The time of each of a run's actions, and its commands to some controls."""
    for chunk in run.chunks("actions"):
        if chunk.empty:
            continue
        for name in controls:
            if name not in chunk:
                raise InputError(f"{name_of(run)}: its actions have no column '{name}'.")
        times = chunk["time"].tolist()
        commands = np.ascontiguousarray(chunk[list(controls)].to_numpy())
        is_valid = np.isfinite(commands).all(axis=1)
        if not is_valid.all():
            time = times[is_valid.argmin()]
            raise InputError(f"{name_of(run)}: its action at {time:g} s is not a number. Mend it.")
        yield from map(_Action, times, commands[:, np.newaxis])
