"""Fills the kernel's arrays from a scenario, for one replica at time zero. `layout` explains each field."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np
from numba import float64, int64

from twin.base.durations import TICKS_PER_SECOND, ticks
from twin.base.settings import split_sigma
from twin.compiler.jit import address_of
from twin.control.readings import HELD, NEVER
from twin.engine import layout
from twin.engine.adaptive import step_adaptively
from twin.engine.compiled_plant import CompiledPlant
from twin.engine.instrumentation import Instrumentation
from twin.engine.pieces import cross_in_pieces
from twin.engine.scheduling import run_all
from twin.engine.streams import hashes_of
from twin.engine.valves import actuator_records, states_at_rest
from twin.modelling.delays import Delay
from twin.modelling.instruments import Actuator
from twin.modelling.model import Model
from twin.modelling.plant import Plant
from twin.modelling.signals import Signal
from twin.scenario.schema import Scenario
from twin.scenario.upsets import Disturbance

_DEFAULT_TOLERANCE = 1e-12  # of a state's typical size; small, so that a trace of a species is followed too
_LEAST_PEAK = 1e-4  # of a source's typical size, to which its history is exact while it is still near 0
_SAMPLES_IN_TRANSIT = 3
_LONG_AGO = -1e300  # s

Row = dict[str, Any]
"""One record's fields, by name. Those that it leaves out are 0."""


class Resolved(Protocol):
    """The parts of a `CompiledScenario` from which the arrays are filled."""

    scenario: Scenario
    plant: Plant
    nominal: Model
    model: Model
    code: CompiledPlant
    step: int
    instruments: Instrumentation
    inputs: dict[str, Signal]
    fluctuations: list[Disturbance]
    targets: list[str]

    def actuator(self, name: str) -> Actuator: ...


def initial_arrays(resolved: Resolved) -> layout.Arrays:
    """The arrays of one replica at time zero. The keys of its random streams are still 0, and it has no lanes."""
    model = resolved.model
    instruments = resolved.instruments
    targets = [model[name] for name in resolved.targets]
    actuators = [resolved.actuator(name) for name in resolved.inputs]
    analysers, slots = _analysers_and_slots(resolved)
    lagging = [tag for tag in instruments.rows if _is_lagging(resolved, tag)]
    unsampled = {"coloured_at": NEVER, "sampled_at": NEVER, "sent_time": NEVER}
    return layout.Arrays(
        setup=_records(layout.SETUP, [_setup(resolved)]),
        actuators=actuator_records(list(resolved.inputs.values()), actuators),
        state_scales=_state_scales(model.states, resolved.plant.tolerances),
        slope_places=resolved.code.slope_places,
        delays=_records(layout.DELAY, [_delay(resolved, delay) for delay in model.delays]),
        targets=_records(layout.TARGET, [_target(model, signal) for signal in targets]),
        fluctuations=_records(layout.FLUCTUATION, [_fluctuation(resolved, upset) for upset in resolved.fluctuations]),
        analysers=_records(layout.ANALYSER, analysers),
        slots=_records(layout.SLOT, slots),
        groups=_records(layout.GROUP, [_group(resolved, name) for name in instruments.bus]),
        sensors=_records(layout.SENSOR, [_sensor(resolved, tag, lagging) for tag in instruments.rows]),
        lags=_records(layout.LAG, [_lag(resolved, tag) for tag in lagging]),
        lane_scales=np.zeros((0, 0)),
        replicas_taken=np.zeros(1, np.int64),
        scratch=np.zeros((0, 0)),
        lane_values=np.zeros(0),
        lane_terms=np.zeros(0),
        lane_lagged=np.zeros(0),
        lane_replicas=np.zeros(0, np.int64),
        work=np.zeros((layout.FIRST_MATRIX + len(model.states), len(model.states))),
        lane_work=np.zeros((0, 0)),
        steppers=np.zeros(0, layout.STEPPER),
        slopes=np.zeros(len(resolved.code.slope_places)),
        drafts=np.zeros((len(model.delays), 2), layout.SEGMENT),
        log=np.zeros(0, layout.READING),
        truth=np.zeros((0, layout.TRUTH_VALUES + len(model.signals))),
        progress=_records(layout.PROGRESS, [{"last": layout.ENDLESS, "next_arrival": layout.ENDLESS}]),
        values=np.array([model.nominal]),
        totals=np.zeros((1, len(resolved.code.tallies))),
        lagged=np.zeros((1, len(lagging))),
        actuator_states=states_at_rest(model.inputs)[np.newaxis],
        delay_states=_replica(layout.DELAY_STATE, [_unread(signal) for signal in model.delayed]),
        segments=first_segments(model)[np.newaxis],
        target_states=_replica(layout.TARGET_STATE, [_undisturbed(signal) for signal in targets]),
        fluctuation_states=np.zeros((1, len(resolved.fluctuations)), layout.FLUCTUATION_STATE),
        analyser_states=np.zeros((1, len(analysers)), layout.ANALYSER_STATE),
        group_states=_replica(layout.GROUP_STATE, _first_polls(instruments)),
        sensor_states=_replica(layout.SENSOR_STATE, [unsampled] * len(instruments.sensors)),
        in_transit=np.zeros((1, _room_in_transit(instruments)), layout.READING),
        held=_replica(HELD, _nominal_readings(resolved)),
    )


def kernel_streams(resolved: Resolved) -> tuple[np.ndarray, list[tuple[str, str, slice]]]:
    """The hashes of the kernel's random streams. And for each field that holds keys: its array, name and hashes."""
    instruments = resolved.instruments
    fields = {("fluctuation_states", "key"): [f"disturbance/{upset.name}" for upset in resolved.fluctuations]}
    for purpose in ("white", "coloured", "spike"):
        fields["sensor_states", f"{purpose}_key"] = [f"sensor/{tag}/{purpose}" for tag in instruments.rows]
    for purpose in ("jitter", "lost", "late"):
        fields["group_states", f"{purpose}_key"] = [f"bus/{group}/{purpose}" for group in instruments.bus]

    names: list[str] = []
    columns = []
    for (array, field), own_names in fields.items():
        columns.append((array, field, slice(len(names), len(names) + len(own_names))))
        names += own_names
    return hashes_of(names), columns


def _records(kind: np.dtype, rows: Sequence[Mapping[str, Any]]) -> np.ndarray:
    """A record array. A field that `kind` does not have is an error, so that a misspelt one cannot pass as 0."""
    records = np.zeros(len(rows), kind)
    for record, row in zip(records, rows, strict=True):
        for field, value in row.items():
            record[field] = value
    return records


def _replica(kind: np.dtype, rows: Sequence[Mapping[str, Any]]) -> np.ndarray:
    return _records(kind, rows)[np.newaxis]


def common_addresses() -> dict[str, int]:
    """Compile or load the functions that the kernel calls by address for every plant."""
    return {
        "run_all": address_of(run_all, int64[::1], int64, int64, int64, int64),
        "step_adaptively": address_of(step_adaptively, layout.ARRAYS_TYPE, int64),
    }


def _setup(resolved: Resolved) -> Row:
    model = resolved.model
    code = resolved.code
    timed = bool(model.delays) or any(resolved.actuator(name).lag for name in resolved.inputs)
    sampled = any(_is_sampled(resolved, delay) for delay in model.delays)
    return {
        "step": resolved.step,
        "scan_seconds": resolved.step / TICKS_PER_SECOND,
        "substeps": resolved.scenario.substeps,
        "state_count": len(model.states),
        "given_count": len(model.givens),
        "rates": code.rates.address,
        "jacobian": code.jacobian.address,
        "outputs": code.outputs.address,
        "tally": code.tally.address,
        "width": 1,
        "fewest_in_lanes": layout.ENDLESS,
        **common_addresses(),
        "cross_in_pieces": address_of(cross_in_pieces, layout.ARRAYS_TYPE, int64, float64) if timed else 0,
        "timed": timed,
        "sampled": sampled,
        "spare_segments": layout.MOST_PIECES + 1 if sampled else 1,
    }


def _state_scales(states: Sequence[Signal], tolerances: Mapping[str, float]) -> np.ndarray:
    scales = np.empty((4, len(states)))
    for place, state in enumerate(states):
        size = _typical_size(state)
        scales[layout.LOWEST, place] = 2 * state.low - state.high
        scales[layout.HIGHEST, place] = 2 * state.high - state.low
        scales[layout.TYPICAL_SIZE, place] = size
        scales[layout.TOLERANCE, place] = tolerances.get(state.name, _DEFAULT_TOLERANCE * size)
    return scales


def _typical_size(signal: Signal) -> float:
    """Its starting value. If that is 0, then 1, or its span if that is less."""
    return abs(signal.nominal) or min(signal.high - signal.low, 1.0) or 1.0


# Delays.


def _delay(resolved: Resolved, delay: Delay) -> Row:
    model = resolved.model
    row = {
        "place": model.index[delay.name],
        "source": model.index[delay.of],
        "seconds": model.dead_time(delay),
        "parameter": layout.ABSENT,
        "sampled": _is_sampled(resolved, delay),
        "of_disturbance": model[delay.of] in model.disturbances,
    }
    if isinstance(delay.seconds, str):
        row["parameter"] = model.index[delay.seconds]
        row["may_grow"] = delay.seconds in resolved.targets or resolved.plant.operations is not None
    return row


def _is_sampled(resolved: Resolved, delay: Delay) -> bool:
    if delay.of in resolved.inputs:
        return bool(resolved.actuator(delay.of).lag)
    return resolved.model[delay.of] not in resolved.model.disturbances


def _unread(delayed: Signal) -> Row:
    return {"peak": _LEAST_PEAK * _typical_size(delayed)}


def first_segments(model: Model) -> np.ndarray:
    """For each delay, a ring of one segment, in which its source has always had its starting value."""
    rows = [{"start": _LONG_AGO, "length": math.inf, "samples": delayed.nominal} for delayed in model.delayed]
    return _records(layout.SEGMENT, rows)[:, np.newaxis]


# Disturbances.


def _target(model: Model, signal: Signal) -> Row:
    return {"place": model.index[signal.name], "low": signal.low, "high": signal.high}


def _undisturbed(signal: Signal) -> Row:
    return {"base": signal.nominal, "factor": 1.0}


def _fluctuation(resolved: Resolved, upset: Any) -> Row:
    target = resolved.targets.index(upset.signal)
    is_sine = upset.sigma is None
    if is_sine:
        frequency = 2 * math.pi / ticks(upset.period)
        return {"target": target, "amplitude": np.mean(upset.size), "frequency": frequency}
    correlation = math.exp(-resolved.scenario.step / upset.period)
    innovation = upset.sigma * math.sqrt(1 - correlation**2)
    return {"target": target, "correlation": correlation, "innovation": innovation}


# Instruments.


def _lag_gain(lag: float, step: float) -> float:
    """The share of its gap that a first-order lag closes in one scan. Both times are in seconds."""
    if not lag:
        return 1.0
    return -math.expm1(-step / lag)


def _analysers_and_slots(resolved: Resolved) -> tuple[list[Row], list[Row]]:
    analysers: list[Row] = []
    slots: list[Row] = []
    wash = {"place": layout.ABSENT, "sensor": layout.ABSENT}
    for analyser in resolved.scenario.analysers.values():
        row = {
            "first_slot": len(slots),
            "slot_count": len(analyser.tags) + analyser.washes,
            "slot_scans": ticks(analyser.slot) // resolved.step,
            "cleaning": ticks(analyser.cleaning),
            "lag_gain": _lag_gain(analyser.lag, resolved.scenario.step),
            "fouling": analyser.fouling,
        }
        analysers.append(row)
        slots += [_sample_slot(resolved, tag) for tag in analyser.tags]
        slots += [wash] * analyser.washes
    return analysers, slots


def _sample_slot(resolved: Resolved, tag: str) -> Row:
    """A disabled tag keeps its slot: its sample still carries over into the next."""
    signal = resolved.scenario.sensors[tag].signal or tag
    return {
        "place": resolved.model.index[signal],
        "sensor": resolved.instruments.rows.get(tag, layout.ABSENT),
    }


def _group(resolved: Resolved, name: str) -> Row:
    instruments = resolved.instruments
    group = instruments.bus[name]
    members = [tag for tag, sensor in instruments.sensors.items() if sensor.group == name]
    first = min((instruments.rows[tag] for tag in members), default=0)
    end = first + len(members)
    period = group.period or resolved.scenario.step
    return {
        "first_sensor": first,
        "first_polled": first + sum(map(instruments.is_analysed, members)),
        "first_plain": end - sum(map(instruments.is_plain, members)),
        "end_sensor": end,
        "poll_scans": ticks(period) // resolved.step,
        "latency": ticks(group.latency),
        "jitter": ticks(group.jitter),
        "late_by": ticks(group.late_by),
        "encoding": layout.ENCODINGS.index(group.encoding),
        "lost": group.lost,
        "late": group.late,
    }


def _first_polls(instruments: Instrumentation) -> list[Row]:
    return [{"next_poll": layout.ABSENT if group.on_demand else 0} for group in instruments.bus.values()]


def _sensor(resolved: Resolved, tag: str, lagging: list[str]) -> Row:
    instruments = resolved.instruments
    sensor = instruments.sensors[tag]
    sigma, relative_sigma = split_sigma(sensor.sigma)
    register_step = instruments.register_step(tag)
    usual_gap = ticks(instruments.poll_period(tag))
    coloured_time = ticks(sensor.coloured_time)
    return {
        "place": resolved.model.index[str(sensor.signal)],
        "tag": list(instruments.sensors).index(tag),
        "lag": lagging.index(tag) if tag in lagging else layout.ABSENT,
        "dead_time": ticks(sensor.dead_time),
        "sigma": sigma,
        "relative_sigma": relative_sigma,
        "coloured_sigma": sensor.coloured_sigma,
        "coloured_time": coloured_time,
        "usual_gap": usual_gap,
        "usual_correlation": math.exp(-usual_gap / coloured_time) if coloured_time else 0.0,
        "low": sensor.low,
        "high": sensor.high,
        "resolution": sensor.resolution,
        "register_step": register_step,
        "register_gain": 1 / register_step if register_step else 0.0,
    }


def _is_lagging(resolved: Resolved, tag: str) -> bool:
    """An analyser has a lag of its own, in place of its sensors'. A sample on demand has none."""
    instruments = resolved.instruments
    if instruments.is_analysed(tag) or instruments.group(tag).on_demand:
        return False
    return bool(_lag(resolved, tag)["gain"] < 1.0)


def _lag(resolved: Resolved, tag: str) -> Row:
    sensor = resolved.instruments.sensors[tag]
    return {
        "place": resolved.model.index[str(sensor.signal)],
        "gain": _lag_gain(sensor.lag, resolved.scenario.step),
    }


def _room_in_transit(instruments: Instrumentation) -> int:
    """For all that the polled tags can have on their way, and a few samples of each other tag. It grows for more."""
    on_demand = sum(instruments.group(tag).on_demand for tag in instruments.sensors)
    return instruments.most_polled_in_transit + _SAMPLES_IN_TRANSIT * on_demand


def _nominal_readings(resolved: Resolved) -> list[Row]:
    """Until its first reading arrives, a tag holds its signal's value in the nominal model."""
    nominal = resolved.nominal
    rows = []
    for sensor in resolved.instruments.sensors.values():
        value = nominal.nominal[nominal.index[str(sensor.signal)]]
        rows.append({"value": value, "time": NEVER, "arrival": NEVER, "failed": NEVER})
    return rows
