"""Where estimators start. A plant that is already running is seldom at its model's nominal values."""

import math
from collections.abc import Mapping

from twin.base.errors import InputError
from twin.control.readings import BAD
from twin.engine.compiled_scenario import CompiledScenario
from twin.modelling.model import Model
from twin.modelling.signals import Signal
from twin.modelling.steady_state import moving_states, steady_state
from twin.watching.scanning import Scan

_LEAST_SHARE = 0.25  # of a signal's usual size


def starting_values(compiled: CompiledScenario, scan: Scan) -> dict[str, float]:
    """The inputs at their commands, what is measured at its reading, and the other states at rest with those."""
    if compiled.plant.batch:  # each batch starts anew
        return {}
    known = _measured(compiled, scan) | dict(scan.commands)
    model = compiled.nominal
    found = known | _hidden_states(model, known)
    return {name: value for name, value in found.items() if name in scan.commands or _is_sizeable(model[name], value)}


def _is_sizeable(signal: Signal, value: float) -> bool:
    """Estimators scale their doubts by a signal's nominal value, so one near 0 would make them too sure for good."""
    usual = abs(signal.nominal) or (signal.high - signal.low) / 2
    return abs(value) >= _LEAST_SHARE * (usual if math.isfinite(usual) else 1.0)


def _hidden_states(model: Model, known: Mapping[str, float]) -> dict[str, float]:
    """Nothing, if they have no rest. They then keep their nominal values."""
    held = {state.name for state in model.states if state.name in known} | moving_states(model)
    if model.jumps or len(held) == len(model.states):
        return {}
    try:
        return steady_state(model.with_values(known), nearby=True, held=held) or {}
    except InputError:  # an implicit equation has no root there
        return {}


def _measured(compiled: CompiledScenario, scan: Scan) -> dict[str, float]:
    """The states and disturbances that are read. Of several tags on one, the most frequent counts."""
    model = compiled.nominal
    settable = {signal.name: signal for signal in (*model.states, *model.disturbances)}
    readings = {}
    for _, _, place, value, quality in scan.arrivals.tolist():
        if place < len(compiled.tags) and quality != BAD and math.isfinite(value):
            readings[compiled.tags[place]] = value
    values = {}
    for tag in sorted(readings, key=compiled.instruments.intervals.__getitem__, reverse=True):
        signal = settable.get(str(compiled.sensors[tag].signal))
        if signal is not None and signal.low <= readings[tag] <= signal.high:
            values[signal.name] = readings[tag]
    return values
