"""The upsets that a page offers: ready ones for a single click, and the choices of its general form."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from twin.base.errors import InputError
from twin.control.protocols import Briefing
from twin.engine.compiled_scenario import CompiledScenario
from twin.engine.interventions import checked_upset
from twin.live.board_alarms import tags_by_signal
from twin.scenario.upsets import SENSOR_FAULT_KINDS, VALVE_FAULT_KINDS, Disturbance, Upset

_USUAL_PERIODS = 60  # control periods that a ready upset lasts, unless the plant gives it a duration
_LONGEST_SHARE = 0.2  # of the run
_SHARE_OF_SPAN = 0.1  # the size of a ready bias or step
_CLEAR_OF_NOISE = 8  # standard deviations of the gauge's noise, which a ready bias is at least
_MOST_OF_A_SORT = 3  # gauges, valves or signals that get ready upsets
_DRAWN_KEYS = ("size", "factor", "duration")
_KEYS_OF_A_PLAN = {"start", "every", "notice", "enabled"}
_MINUTE = 60


class _Ready(NamedTuple):
    group: str
    section: str
    table: dict[str, Any]


def offers_for(compiled: CompiledScenario) -> dict[str, Any]:
    """What the page's dialog of upsets shows, as plain data."""
    model = compiled.nominal
    duration = _usual_duration(compiled)
    candidates = [*_plants_own(compiled, duration), *_scenarios_own(compiled), *_faults(compiled, duration)]
    if not any(candidate.section == "disturbances" for candidate in candidates):
        candidates = [*_steps(compiled, duration), *candidates]
    return {
        "ready": [offer for candidate in candidates if (offer := _described(candidate, compiled))],
        "duration": duration,
        "disturbances": [(signal.name, signal.unit) for signal in model.disturbances],
        "parameters": [(signal.name, signal.unit) for signal in model.constants],
        "tags": [(tag, _unit_of_tag(tag, compiled)) for tag in compiled.tags],
        "inputs": [(signal.name, signal.unit) for signal in model.inputs],
        "groups": [(group, "") for group in dict.fromkeys(sensor.group for sensor in compiled.sensors.values())],
        "sensorKinds": SENSOR_FAULT_KINDS,
        "valveKinds": VALVE_FAULT_KINDS,
    }


def _usual_duration(compiled: CompiledScenario) -> float:
    scenario = compiled.scenario
    return _tidy(min(_USUAL_PERIODS * scenario.period, _LONGEST_SHARE * scenario.duration))


def _plants_own(compiled: CompiledScenario, duration: float) -> Iterator[_Ready]:
    for kind, keys in compiled.plant.disturbances.items():
        table: dict[str, Any] = {"name": kind, "kind": kind}
        if "duration" not in keys:
            table["duration"] = duration
        yield _Ready("Typical of this plant", "disturbances", table)


def _scenarios_own(compiled: CompiledScenario) -> Iterator[_Ready]:
    """A set-point has a field of its own on the page, so its steps are left out."""
    setpoints = compiled.plant.setpoints.values()
    for disturbance in compiled.scenario.disturbances:
        if disturbance.enabled and disturbance.signal not in setpoints:
            yield _Ready("From this scenario", "disturbances", _once(disturbance))
    for fault in compiled.scenario.faults:
        if fault.enabled:
            yield _Ready("From this scenario", "faults", _once(fault))


def _once(upset: Upset) -> dict[str, Any]:
    """The keys of one typical occurrence: the middle of each range."""
    table = upset.model_dump(exclude_defaults=True, exclude=_KEYS_OF_A_PLAN)
    for key in _DRAWN_KEYS:
        amount = getattr(upset, key, None)
        if amount is not None:
            table[key] = sum(amount) / 2 if isinstance(amount, tuple) else amount
    return table


def _faults(compiled: CompiledScenario, duration: float) -> Iterator[_Ready]:
    def fault(name: str, **keys: Any) -> _Ready:
        return _Ready("Instruments and valves", "faults", {"name": name, "duration": duration, **keys})

    briefing = compiled.briefing(seed=0, period=compiled.scenario.period)
    for tag in _main_gauges(briefing)[:_MOST_OF_A_SORT]:
        sensor = compiled.sensors[tag]
        signal = str(sensor.signal)
        low, high = briefing.observed.get(tag) or compiled.nominal.span(signal, sensor.low, sensor.high)
        noise = sensor.deviation(compiled.nominal.nominal[compiled.nominal.index[signal]])
        size = _to_one_digit(max(_SHARE_OF_SPAN * (high - low), _CLEAR_OF_NOISE * noise))
        yield fault(f"{tag} reads high", kind="bias", tag=tag, size=size)
        yield fault(f"{tag} freezes", kind="stuck", tag=tag)
        yield fault(f"{tag} fails", kind="dropout", tag=tag)
    for control in compiled.controls[:_MOST_OF_A_SORT]:
        yield fault(f"{control.name} sticks", kind="stuck", input=control.name)


def _main_gauges(briefing: Briefing) -> list[str]:
    """The most frequently read tag of each controlled or limited signal. Failing those, of each state and output."""
    model = briefing.model
    tags = tags_by_signal(briefing)
    results = [signal.name for signal in (*model.states, *model.outputs)]
    for signals in (briefing.setpoints, briefing.limits, results):
        found = [tags[signal][0] for signal in signals if signal in tags]
        if found:
            return found
    return []


def _steps(compiled: CompiledScenario, duration: float) -> Iterator[_Ready]:
    """For a plant and a scenario that name no disturbance of their own. Operations set their signals themselves."""
    plant = compiled.plant
    if plant.operations is not None:
        return
    signals = [signal for signal in compiled.nominal.disturbances if signal.name not in plant.setpoints.values()]
    for signal in signals[:_MOST_OF_A_SORT]:
        low, high = compiled.nominal.span(signal.name)
        size = _to_one_digit(_SHARE_OF_SPAN * (high - low))
        if signal.nominal + size > high:
            size = -size
        name = f"{signal.name} {'rises' if size > 0 else 'falls'}"
        table = {"name": name, "kind": "step", "signal": signal.name, "size": size, "duration": duration}
        yield _Ready("Typical of this plant", "disturbances", table)


def _described(ready: _Ready, compiled: CompiledScenario) -> Mapping[str, Any] | None:
    """An offer, with what it does. There is none for what cannot be started by hand, such as a wander."""
    try:
        live = checked_upset(compiled, ready.section, ready.table)
    except InputError:
        return None
    upset = live.upset
    effect = _once(upset)
    effect["kind"] = live.shape
    signal = upset.signal if isinstance(upset, Disturbance) else upset.input
    tag = effect.get("tag")
    effect["unit"] = _unit_of_tag(tag, compiled) if tag else compiled.nominal[signal].unit if signal else ""
    return {**ready._asdict(), "effect": effect}


def _unit_of_tag(tag: str, compiled: CompiledScenario) -> str:
    return compiled.nominal[str(compiled.sensors[tag].signal)].unit


def _tidy(seconds: float) -> float:
    """A time in whole minutes, or in whole seconds if it is short."""
    step = _MINUTE if seconds >= 2 * _MINUTE else 1
    return float(step * math.ceil(seconds / step))


def _to_one_digit(value: float) -> float:
    return float(f"{value:.1g}")
