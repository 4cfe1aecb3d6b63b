"""A loop's gain over its range: a scale for the reading on which the plant's gain is the same everywhere.

This is the signal characteriser of pH control, and the logarithmic composition of a distillation column, found from
the equations. The gain that counts is the one at the loop's critical frequency, since that decides its stability.
"""

import bisect
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from agents.pid.process import Process
from agents.pid.targets import Target
from twin import InputError, Model
from twin.modelling.linearisation import linearise_model
from twin.modelling.steady_state import steady_state

_WORTHWHILE = 1.5  # the ratio of the highest gain to the lowest from which a loop is scheduled
_FIRST_STEP = 1 / 16  # of the way to the end of the range
_LARGEST_RATIO = 1.6  # between the gains at neighbouring points, at which the steps aim
_TOO_SUDDEN = 1.5  # a step is taken back if it changes the gain's logarithm this many times as much
_STEP_FACTOR = 3.0  # by which a step is shortened then, and the most by which one grows
_MOST_TRIES = 20  # on each side of the design point
_MOST_DEAD_ENDS = 2
_NEAR_THE_END = 0.03  # of the way there
_CLOSING_IN = 0.9  # the longest step, as a share of the way that is left
_SHORTEST_STEP = 2e-3  # of the way to the end of the range


@dataclass(frozen=True)
class Characteriser:
    """A rising, piecewise linear function of a reading. Its slope is the factor on the loop's gain.

    Attributes:
        readings: The readings at its corners, in rising order.
        factors: The factor at each of them.
        values: The function's value at each.
    """

    readings: tuple[float, ...]
    factors: tuple[float, ...]
    values: tuple[float, ...]

    def __call__(self, reading: float) -> float:
        place = bisect.bisect(self.readings, reading)
        below = max(place - 1, 0)
        above = min(place, len(self.readings) - 1)
        slope = (self.factors[below] + self.factors[above]) / 2
        return self.values[below] + slope * (reading - self.readings[below])


def characteriser(
    process: Process, held: Sequence[Target], controls: Sequence[str], loop: int, frequency: float, most: float
) -> Characteriser | None:
    """The scale for one loop, or None if its gain hardly changes.

    Args:
        process: The plant.
        held: The targets of all loops.
        controls: Their controls.
        loop: The place of this loop among them.
        frequency: Its critical frequency, in rad/s.
        most: The highest factor to use.
    """
    survey = _Survey(process, held, controls, loop, frequency)
    start = process.value(held[loop].measured)
    found = {start: 1.0}
    for end in _range(process, held[loop]):
        found.update(survey.towards(end))
    readings = np.array(sorted(found))
    factors = np.minimum([1 / found[reading] for reading in readings], most)
    if factors.max() < _WORTHWHILE * factors.min():
        return None
    values = np.concatenate([[0.0], np.cumsum(np.diff(readings) * (factors[1:] + factors[:-1]) / 2)])
    return Characteriser(tuple(readings.tolist()), tuple(factors.tolist()), tuple(values.tolist()))


def _range(process: Process, target: Target) -> tuple[float, float]:
    """The values that a set-point can have, and a sensor can show."""
    sensor = process.briefing.sensors[target.tag]
    signal = process.model[target.measured]
    low = max(target.setpoint.low, signal.low, -math.inf if sensor.low is None else sensor.low)
    high = min(target.setpoint.high, signal.high, math.inf if sensor.high is None else sensor.high)
    return process.model.span(target.measured, low, high)


class _Survey:
    """Follows the plant's steady state as one set-point moves and the others stay."""

    def __init__(
        self, process: Process, held: Sequence[Target], controls: Sequence[str], loop: int, frequency: float
    ) -> None:
        self._start = process.model
        self._targets = {target.measured: process.value(target.measured) for target in held}
        self._signal = held[loop].measured
        self._controls = controls
        self._control = controls[loop]
        self._frequency = np.array([frequency])
        self._design_gain = self._gain(process.model)

    def towards(self, end: float) -> Iterator[tuple[float, float]]:
        """Readings on the way to `end`, each with the plant's gain as a multiple of that at the design point."""
        model = self._start
        reading = self._targets[self._signal]
        distance = end - reading
        step = _FIRST_STEP * distance
        gain = 1.0
        dead_ends = 0
        for _ in range(_MOST_TRIES):
            if abs(end - reading) <= _NEAR_THE_END * abs(distance) or dead_ends > _MOST_DEAD_ENDS:
                return
            step = min(step, _CLOSING_IN * (end - reading), key=abs)
            moved, new_gain = self._at(model, reading + step)
            change = abs(math.log(new_gain / gain)) / math.log(_LARGEST_RATIO) if new_gain else math.inf
            if not new_gain or (change > _TOO_SUDDEN and abs(step) > _SHORTEST_STEP * abs(distance)):
                dead_ends += not new_gain
                step /= _STEP_FACTOR
                continue
            model = moved
            reading += step
            gain = new_gain
            yield reading, gain
            step /= max(change, 1 / _STEP_FACTOR)

    def _at(self, near: Model, reading: float) -> tuple[Model, float]:
        """The steady state at a reading, and the relative size of the gain there. That is 0 if it cannot be used."""
        point = steady_state(near, self._controls, self._targets | {self._signal: reading}, nearby=True)
        if point is None:
            return near, 0.0
        model = near.with_values(point)
        try:
            ratio = self._gain(model) / self._design_gain
        except InputError:
            return near, 0.0
        return model, abs(ratio) if ratio.real > 0 else 0.0

    def _gain(self, model: Model) -> complex:
        linear = linearise_model(model, [self._control], [self._signal])
        return complex(linear.frequency_response(self._frequency)[0, 0, 0])
