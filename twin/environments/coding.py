"""Between a plant's own units and the boxes that a policy works in."""

import math

import numpy as np
from gymnasium.spaces import Box

from twin.engine.blueprint import Blueprint
from twin.errors import InputError, require
from twin.jit import lean


class Coding:
    """A scenario's action and observation spaces.

    An action has an entry in [-1, 1] for each control, from its low stop to its high one. An observation has
    each observed tag's held value, scaled to [-1, 1] and clipped, and then each one's age: 0 when fresh,
    0.5 as it turns stale, and 1 if it is bad or has never arrived.
    """

    def __init__(self, blueprint: Blueprint) -> None:
        spans = dict(blueprint.plant.observed or {tag: _span(blueprint, tag) for tag in blueprint.tags})
        for tag in spans:
            require("tag", tag, blueprint.scenario.sensors, "the plant's observed tags")
        self.tags = [tag for tag in spans if tag in blueprint.sensors]
        self.controls = blueprint.scenario.controls
        self._stops = np.array([(control.low, control.high) for control in blueprint.controls], float)
        self._places = np.array([blueprint.tag_index[tag] for tag in self.tags], np.int64)
        scales = [(*spans[tag], blueprint.stale_after[blueprint.tag_index[tag]]) for tag in self.tags]
        self._scales = np.array(scales, float).reshape(-1, 3)
        self.names = [*self.tags, *(f"{tag}.age" for tag in self.tags)]
        self.action_space = Box(-1.0, 1.0, (len(self.controls),), np.float32)
        self.observation_space = Box(-1.0, 1.0, (len(self.names),), np.float32)

    def commands(self, actions: object, shape: tuple[int, ...]) -> np.ndarray:
        """Actions of the given shape as commands, a row a replica. Entries past ±1 are clipped."""
        try:
            commands = np.array(actions, float, order="C")
        except (TypeError, ValueError):
            raise InputError(f"an action must be an array of numbers, not {actions!r}.") from None
        if commands.shape != shape:
            raise InputError(f"an action must have the shape {shape}, for {self.controls}, not {commands.shape}.")
        commands = commands.reshape(-1, shape[-1])
        broken = _scale_commands(commands, self._stops)
        if broken >= 0:
            raise InputError(f"the action for '{self.controls[broken]}' is not finite. The step was not taken.")
        return commands

    def action(self, commands: np.ndarray) -> np.ndarray:
        """The action that gives these commands."""
        low, high = self._stops.T
        return np.clip(2 * (commands - low) / (high - low) - 1, -1, 1)

    def observations(self, held: np.ndarray, now: int) -> np.ndarray:
        """An observation for each row of held readings."""
        result = np.empty((len(held), len(self.names)), np.float32)
        _scale_readings(held, now, self._places, self._scales, result)
        return result


def _span(blueprint: Blueprint, tag: str) -> tuple[float, float]:
    """A sensor's range; where it has none, its nominal value plus or minus as much again, and at least 1."""
    sensor = blueprint.sensors[tag]
    low, high = float(sensor.low or 0), float(sensor.high or 0)
    nominal = float(blueprint.nominal.nominal[blueprint.nominal.index[str(sensor.signal)]])
    reach = max(abs(nominal), 1.0)
    return low if math.isfinite(low) else nominal - reach, high if math.isfinite(high) else nominal + reach


@lean
def _scale_commands(commands: np.ndarray, stops: np.ndarray) -> int:
    for row in range(len(commands)):
        for column in range(len(stops)):
            action, low, high = commands[row, column], stops[column, 0], stops[column, 1]
            if not abs(action) < math.inf:
                return column
            commands[row, column] = low + 0.5 * (action + 1.0) * (high - low)
    return -1


@lean
def _scale_readings(held: np.ndarray, now: int, places: np.ndarray, scales: np.ndarray, result: np.ndarray) -> None:
    for row in range(len(held)):
        for column in range(len(places)):
            reading = held[row, places[column]]
            low, high, stale_after = scales[column, 0], scales[column, 1], scales[column, 2]
            result[row, column] = min(max(2.0 * (reading.value - low) / (high - low) - 1.0, -1.0), 1.0)
            age = float(now - reading.time)
            result[row, len(places) + column] = 1.0 if reading.failed > reading.time else age / (age + stale_after)
