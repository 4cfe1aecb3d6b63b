"""The processes that start and end disturbances and faults, and make scheduled moves."""

import math
from collections import defaultdict
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from twin.base.durations import TICKS_PER_SECOND, ticks
from twin.control.events import Event
from twin.engine.clock import Turn
from twin.engine.cohorts import Cohort
from twin.engine.compiled_scenario import CompiledScenario
from twin.engine.notices import give_notices, real_occurrences
from twin.engine.occurrences import Occurrence, category, is_random
from twin.engine.state import PlantState
from twin.modelling.operations import Process
from twin.scenario.upsets import VALVE_FAULT, Disturbance, Fault

Report = Callable[[range, Event], None]
"""Is told of an event in some replicas."""


class _Target(NamedTuple):
    """What an upset acts on."""

    kind: Literal["signal", "input", "tag", "group"]
    name: str


def start_upsets(plant_state: PlantState, cohort: Cohort, report: Report) -> "TimedUpsets":
    """Start a process for each of a scenario's timed upsets and recorded disturbances, and for its schedule."""
    compiled = plant_state.compiled
    clock = cohort.clock
    timed_upsets = TimedUpsets(plant_state, cohort, report)
    for shape, upset in compiled.disturbances:
        if shape == "recorded":
            clock.process(_follow_record(plant_state, cohort, upset))
        elif upset.notice is not None:
            for replica in cohort.numbers():
                clock.process(give_notices(plant_state, cohort, upset, upset.notice, replica))
    scenario = compiled.scenario
    if any(move.input not in scenario.controls for move in scenario.schedule):
        clock.process(_follow_schedule(plant_state, cohort))
    return timed_upsets


class TimedUpsets:
    """The running processes of a cohort's upsets that start and end. At first, they are the scenario's."""

    def __init__(self, plant_state: PlantState, cohort: Cohort, report: Report) -> None:
        self._plant_state = plant_state
        self._cohort = cohort
        self._report = report
        self._active: dict[tuple[_Target, int | None], list[Occurrence]] = defaultdict(list)
        timed = _timed_upsets(plant_state.compiled)
        self._random_targets = {_target(upset) for _, upset in timed if is_random(upset)}
        for shape, upset in timed:
            self.start(shape, upset)

    def start(self, shape: str, upset: Disturbance | Fault) -> None:
        """One process serves the whole cohort, unless the scenario's upsets of that target depend on the seed."""
        target = _target(upset)
        for replica in self._cohort.numbers() if target in self._random_targets else [None]:
            active = self._active[target, replica]
            process = _run_upset(self._plant_state, self._cohort, self._report, shape, upset, replica, active)
            self._cohort.clock.process(process)


def _timed_upsets(compiled: CompiledScenario) -> list[tuple[str, Disturbance | Fault]]:
    """The upsets that start and end, each after its shape."""
    timed: list[tuple[str, Disturbance | Fault]] = []
    for shape, disturbance in compiled.disturbances:
        if shape in ("step", "ramp"):
            timed.append((shape, disturbance))
    for fault in compiled.scenario.faults:
        if fault.enabled:
            timed.append((fault.kind, fault))
    return timed


def _run_upset(
    plant_state: PlantState,
    cohort: Cohort,
    report: Report,
    shape: str,
    upset: Disturbance | Fault,
    replica: int | None,
    active: list[Occurrence],
) -> Process:
    """Start and end each occurrence of an upset, in one replica or all. The upsets of one target share `active`."""
    clock = cohort.clock
    target = _target(upset)
    moves_plant = target.kind in ("signal", "input")
    is_single_spike = shape == "spike" and upset.duration is None
    seed = plant_state.seeds[replica or 0]
    horizon = ticks(plant_state.compiled.scenario.duration)
    for occurrence in real_occurrences(shape, upset, seed, horizon):
        yield clock.after(occurrence.start - cohort.tick, Turn.PLANT)
        if not is_single_spike:
            active.append(occurrence)
        for replicas in cohort.present(replica):
            report(replicas, _event(upset, occurrence))
            plant_state.settle(replicas, exactly=moves_plant)
            if is_single_spike:
                _spike_once(plant_state, target.name, occurrence.size, replicas)
            else:
                _apply(plant_state, target, active, replicas)
        if is_single_spike:
            continue

        yield clock.after(occurrence.end - cohort.tick, Turn.PLANT)
        if cohort.tick == horizon:
            return
        active.remove(occurrence)
        if shape == "ramp":  # it stays where it got to
            active.append(Occurrence("step", cohort.tick, horizon, occurrence.size))
        for replicas in cohort.present(replica):
            plant_state.settle(replicas, exactly=moves_plant)
            _apply(plant_state, target, active, replicas)


def _apply(plant_state: PlantState, target: _Target, active: list[Occurrence], replicas: range) -> None:
    """Write the joint effect of a target's active occurrences into the kernel's arrays."""
    if target.kind == "signal":
        _disturb_signal(plant_state, target.name, active, replicas)
    elif target.kind == "input":
        _fault_actuator(plant_state, target.name, active, replicas)
    elif target.kind == "tag":
        _fault_sensor(plant_state, target.name, active, replicas)
    else:
        group = plant_state.compiled.instruments.group_row(target.name)
        states = plant_state.arrays.group_states[replicas.start : replicas.stop, group]
        states["down"] = bool(active)


def _disturb_signal(plant_state: PlantState, name: str, active: list[Occurrence], replicas: range) -> None:
    target = plant_state.compiled.targets.index(name)
    states = plant_state.arrays.target_states[replicas.start : replicas.stop, target]
    states["offset"] = math.fsum(each.offset for each in active)
    states["slope"] = math.fsum(each.slope for each in active)
    states["factor"] = math.prod(each.factor for each in active)
    plant_state.refresh(replicas)


def _fault_actuator(plant_state: PlantState, name: str, active: list[Occurrence], replicas: range) -> None:
    def sizes(shape: str) -> list[float]:
        return [each.size for each in active if each.shape == shape]

    row = plant_state.compiled.input_row(name)
    states = plant_state.arrays.actuator_states[replicas.start : replicas.stop, row]
    states["faulty"] = bool(active)
    states["stuck"] = bool(sizes("stuck"))
    states["stiction"] = max(sizes("stiction"), default=0.0)
    states["bias"] = math.fsum(sizes("bias"))
    states["gain"] = math.prod(sizes("gain"))
    plant_state.set_actuator(row, states["setting"].copy(), replicas)  # a setting that stiction held back may now act


def _fault_sensor(plant_state: PlantState, tag: str, active: list[Occurrence], replicas: range) -> None:
    latest = {each.shape: each for each in active}
    states = _sensor_states(plant_state, tag, replicas)
    states["faulty"] = True
    states["bias"] = math.fsum(each.offset for each in active)
    states["drift"] = math.fsum(each.slope for each in active)
    states["stuck"] = "stuck" in latest
    states["dropped"] = "dropout" in latest
    if "spike" in latest:
        states["spike"] = latest["spike"].size
        states["spike_probability"] = latest["spike"].probability
    else:
        states["spike_probability"] = 0.0


def _spike_once(plant_state: PlantState, tag: str, size: float, replicas: range) -> None:
    states = _sensor_states(plant_state, tag, replicas)
    states["faulty"] = True
    states["spike_once"] = True
    states["spike"] = size


def _sensor_states(plant_state: PlantState, tag: str, replicas: range) -> np.ndarray:
    row = plant_state.compiled.instruments.rows[tag]
    return plant_state.arrays.sensor_states[replicas.start : replicas.stop, row]


def _follow_record(plant_state: PlantState, cohort: Cohort, record: Disturbance) -> Process:
    """A record replaces its signal's base value, so other disturbances still act on top."""
    clock = cohort.clock
    target = plant_state.compiled.targets.index(str(record.signal))
    for time, value in zip(record.times or (), record.values or (), strict=True):
        yield clock.after(ticks(time) - cohort.tick, Turn.PLANT)
        if cohort.is_over:
            return
        for replicas in cohort.present():
            plant_state.settle(replicas)
            plant_state.arrays.target_states["base"][replicas.start : replicas.stop, target] = value
            plant_state.refresh(replicas)


def _follow_schedule(plant_state: PlantState, cohort: Cohort) -> Process:
    """Make the scheduled moves of the inputs that the agent does not hold."""
    clock = cohort.clock
    compiled = plant_state.compiled
    for move in sorted(compiled.scenario.schedule, key=lambda move: move.start):
        if move.input in compiled.scenario.controls:
            continue
        yield clock.after(ticks(move.start) - cohort.tick, Turn.PLANT)
        inputs = np.array([compiled.input_row(move.input)])
        for replicas in cohort.present():
            commands = np.full((len(replicas), 1), move.value)
            plant_state.command(inputs, commands, replicas.start)


def _target(upset: Disturbance | Fault) -> _Target:
    if isinstance(upset, Disturbance):
        return _Target("signal", str(upset.signal))
    if upset.input is not None:
        return _Target("input", upset.input)
    if upset.tag is not None:
        return _Target("tag", upset.tag)
    return _Target("group", str(upset.group))


def _event(upset: Disturbance | Fault, occurrence: Occurrence) -> Event:
    size = math.nan
    if upset.size is not None:
        size = occurrence.size
    elif getattr(upset, "factor", None) is not None:
        size = occurrence.factor
    target = _target(upset)
    return Event(
        time=occurrence.start / TICKS_PER_SECOND,
        end=occurrence.end / TICKS_PER_SECOND,
        category=category(upset),
        kind=VALVE_FAULT + upset.kind if target.kind == "input" else upset.kind,
        target=target.name,
        size=size,
        note=str(upset.name),
    )
