"""From an actuator's data sheet to the records that `actuation` works on, and from a command to a setting."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from twin.engine import layout
from twin.modelling.instruments import Actuator
from twin.modelling.signals import Signal


def within_stops(signal: Signal, actuator: Actuator) -> Signal:
    """An input with its actuator's stops as its bounds, and with only the levels that lie between them."""
    low = signal.low if actuator.low is None else actuator.low
    high = signal.high if actuator.high is None else actuator.high
    levels = [level for level in signal.levels if low <= level <= high]
    return replace(signal, low=low, high=high, levels=levels)


def actuator_records(inputs: Sequence[Signal], actuators: Sequence[Actuator]) -> np.ndarray:
    """An `ACTUATOR` for each input. The inputs must be `within_stops`."""
    records = np.zeros(len(inputs), layout.ACTUATOR)
    for record, signal, actuator in zip(records, inputs, actuators, strict=True):
        span = signal.high - signal.low
        record["speed"] = span / actuator.travel_time if actuator.travel_time else math.inf
        record["low"] = signal.low
        record["high"] = signal.high
        record["relayed"] = bool(actuator.dead_time or actuator.resolution or signal.levels)
        for field in ("stiction", "move_cost", "lag", "backlash"):
            record[field] = getattr(actuator, field)
    return records


def states_at_rest(inputs: Sequence[Signal]) -> np.ndarray:
    """An `ACTUATOR_STATE` for each input: sound, and commanded to stay at its nominal value."""
    states = np.zeros(len(inputs), layout.ACTUATOR_STATE)
    for field in ("command", "setting", "destination"):
        states[field] = [signal.nominal for signal in inputs]
    states["gain"] = 1.0
    return states


def settings_for(commands: np.ndarray, signal: Signal, actuator: Actuator) -> np.ndarray:
    """The nearest settings to some commands that an input can take. The input must be `within_stops`."""
    commands = np.clip(commands, signal.low, signal.high)
    if signal.levels:
        levels = np.array(signal.levels)
        midpoints = (levels[:-1] + levels[1:]) / 2
        return levels[np.searchsorted(midpoints, commands)]
    if not actuator.resolution:
        return commands
    rounded = np.round(commands / actuator.resolution) * actuator.resolution
    at_a_stop = (commands == signal.low) | (commands == signal.high)
    return np.where(at_a_stop, commands, np.clip(rounded, signal.low, signal.high))
