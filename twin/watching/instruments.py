"""A map's scenario, with the instruments that the watched plant really has."""

import math

from twin.base.errors import InputError, unknown
from twin.engine.compiled_scenario import CompiledScenario
from twin.modelling.instruments import PollGroup, Sensor
from twin.modelling.plant import Plant
from twin.records.naming import USUAL_NOISE, signals_of
from twin.scenario.checks import poll_groups
from twin.scenario.loading import plant_of
from twin.scenario.schema import Scenario
from twin.watching.maps import Entry, LoadedWatchMap

_USUAL_POLL_PERIOD = 1.0  # s
_SIMULATED_ONLY = {"faults": (), "disturbances": (), "schedule": (), "mismatch": 0.0, "draws": {}}


def poll_period(loaded: LoadedWatchMap) -> float:
    """The plant's seconds from one poll to the next."""
    return loaded.watch_map.period or min(_USUAL_POLL_PERIOD, loaded.scenario.period)


def check_names(loaded: LoadedWatchMap) -> None:
    """Refuse a tag or a control that the plant does not have."""
    signals = signals_of(loaded.scenario)
    inputs = [signal.name for signal in plant_of(loaded.scenario).model.inputs]
    for name in loaded.watch_map.tags:
        if name not in signals:
            raise unknown("tag or signal of the plant", name, signals, f"{loaded.source}: tags")
    for name in loaded.watch_map.controls:
        if name in signals and name not in inputs:
            raise InputError(f"{loaded.source}: controls: '{name}' is no input of the plant. Put it under [tags].")
        if name not in inputs:
            raise unknown("input of the plant", name, inputs, f"{loaded.source}: controls")


def stored_scenario(loaded: LoadedWatchMap) -> Scenario:
    """The scenario for the run file: with a sensor for each mapped tag, and without what only a simulation has."""
    scenario = loaded.scenario
    plant = plant_of(scenario)
    sensors = dict(scenario.sensors)
    bus = dict(scenario.bus)
    for tag, entry in loaded.watch_map.tags.items():
        sensor = sensors.get(tag) or _new_sensor(tag, plant)
        if sensor is None:
            continue
        changes: dict[str, object] = {"enabled": True}
        if entry.sigma is not None:
            changes["sigma"] = entry.sigma
        group = _own_group(entry, sensor, scenario, poll_period(loaded))
        if group is not None:
            bus[f"of {tag}"] = group
            changes["group"] = f"of {tag}"
        if entry.delay is not None:
            changes["dead_time"] = 0.0
        sensors[tag] = sensor.model_copy(update=changes)
    return scenario.model_copy(update={"sensors": sensors, "bus": bus, **_SIMULATED_ONLY})


def as_watched(scenario: Scenario, loaded: LoadedWatchMap) -> Scenario:
    """The stored scenario with the mapped tags alone, and with the starting values that agents are told."""
    mapped = loaded.watch_map.tags
    sensors = {tag: sensor.model_copy(update={"enabled": tag in mapped}) for tag, sensor in scenario.sensors.items()}
    return scenario.model_copy(update={"sensors": sensors, "initial": {}})


def with_later_readings(scenario: Scenario, seconds: float) -> Scenario:
    """The scenario with a slower bus. Estimators then keep enough history for a reading that waited for a poll."""
    groups = poll_groups(scenario)
    bus = {name: group.model_copy(update={"latency": group.latency + seconds}) for name, group in groups.items()}
    return scenario.model_copy(update={"bus": bus})


def least_delay(compiled: CompiledScenario, tag: str) -> float:
    """The seconds from a tag's sample to its result, when the bus is at its quickest."""
    return compiled.sensors[tag].dead_time + compiled.instruments.group(tag).latency


def _new_sensor(tag: str, plant: Plant) -> Sensor | None:
    """For a signal that the plant does not measure. An input needs none, since its value is a command."""
    if plant.model[tag] in plant.model.inputs:
        return None
    is_setpoint = tag in plant.setpoints.values()
    return Sensor() if is_setpoint else Sensor(sigma=USUAL_NOISE)


def _own_group(entry: Entry, sensor: Sensor, scenario: Scenario, poll_seconds: float) -> PollGroup | None:
    """A poll group for one tag, if it comes at another pace or with another delay than the plant's model says."""
    group = poll_groups(scenario).get(sensor.group, PollGroup())
    changes: dict[str, object] = {}
    is_polled_too_seldom = not group.on_demand and poll_seconds > (group.period or scenario.step)
    if entry.every is not None or is_polled_too_seldom:
        scans = math.ceil(max(entry.every or 0.0, poll_seconds) / scenario.step)
        changes.update(period=scans * scenario.step, on_demand=False, stale_after=None)
    if entry.delay is not None:
        changes.update(latency=entry.delay, jitter=0.0, stale_after=None)
    return group.model_copy(update=changes) if changes else None
