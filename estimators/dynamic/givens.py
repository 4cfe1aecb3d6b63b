"""The givens that an estimator need not estimate: commanded inputs, and signals that are read exactly."""

import heapq
import itertools
import math
from collections.abc import Container
from typing import NamedTuple

import numpy as np

from estimators.dynamic.courses import TIME_TOLERANCE, Course
from twin import Briefing
from twin.compiler.jit import compiled
from twin.engine.actuation import move, position_during, take_setting
from twin.engine.valves import actuator_records, settings_for, states_at_rest, within_stops

_ROWS_PER_LAG = 3  # a lagging actuator's path is followed by straight lines, this many in its time constant
_MOST_ROWS_PER_SCAN = 6
_SAMPLES_PER_ROW = 16  # of that path, for its mean


class _Change(NamedTuple):
    """A new setting or value. Changes sort by time, and then in the order in which they were noted."""

    time: float
    order: int
    place: int  # among the model's givens, of which the inputs come first
    value: float


class KnownGivens:
    """The course of the givens, found by replaying commands through the actuators' data sheets as the plant does.

    Args:
        briefing: The model, the actuators and the schedule. Times are in seconds.
        estimated: The names of the givens that are estimated. Their scheduled moves are not used.
    """

    def __init__(self, briefing: Briefing, estimated: Container[str]) -> None:
        model = briefing.model
        self._scan = briefing.step
        self._places = {signal.name: place for place, signal in enumerate(model.givens)}
        self._values = np.array([signal.nominal for signal in model.givens], float)

        self._actuators = [briefing.actuators[signal.name] for signal in model.inputs]
        self._inputs = list(map(within_stops, model.inputs, self._actuators))
        self._records = actuator_records(self._inputs, self._actuators)
        self._states = states_at_rest(self._inputs)
        shortest_lag = min((actuator.lag for actuator in self._actuators if actuator.lag), default=math.inf)
        self._rows_per_scan = min(int(_ROWS_PER_LAG * self._scan / shortest_lag) + 1, _MOST_ROWS_PER_SCAN)

        self._pending: list[_Change] = []  # a heap
        self._order = itertools.count()
        controls = [control.name for control in briefing.controls]
        for planned in briefing.schedule:
            if planned.input not in controls and planned.input not in estimated:
                self.change(planned.start, planned.input, planned.value)

    def change(self, time: float, name: str, value: float) -> None:
        """Note a command to an input, or another given's value, from `time` on."""
        place = self._places[name]
        if place < len(self._inputs):
            actuator = self._actuators[place]
            time += actuator.dead_time
            signal = self._inputs[place]
            value = min(max(value, signal.low), signal.high)
            if signal.levels or actuator.resolution:
                value = float(settings_for(np.array(value), signal, actuator))
        heapq.heappush(self._pending, _Change(time, next(self._order), place, value))

    def over(self, start: float, end: float) -> Course:
        """The givens over an interval, cut at each scan and each change. Intervals must be asked for in order."""
        parts = []
        while True:
            self._apply_until(start)
            changes_inside = self._pending and self._pending[0].time < end - TIME_TOLERANCE
            stop = self._pending[0].time if changes_inside else end
            parts.append(self._follow(start, stop))
            if not changes_inside:
                break
            start = stop
        if self._apply_until(end):  # at the instant of its step, a disturbance already has its new value
            parts.append(self._follow(end, end))
        givens, slopes, lengths = parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True))
        return Course(givens, slopes if slopes.any() else slopes[:0], lengths)

    def _follow(self, start: float, end: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        rows_per_scan = self._rows_per_scan if end > start else 1
        return _follow(self._records, self._states, self._values, start, end, self._scan, rows_per_scan)

    def _apply_until(self, time: float) -> bool:
        """Apply the changes that are due by a time. True if there were any."""
        count = len(self._pending)
        while self._pending and self._pending[0].time <= time + TIME_TOLERANCE:
            self._apply(heapq.heappop(self._pending))
        return len(self._pending) < count

    def _apply(self, change: _Change) -> None:
        if change.place < len(self._inputs):
            _set(self._records, self._states, change.place, change.value)
        else:
            self._values[change.place] = change.value


@compiled
def _set(actuators: np.ndarray, states: np.ndarray, place: int, setting: float) -> None:
    take_setting(actuators[place], states[place], setting)


@compiled
def _follow(
    actuators: np.ndarray, states: np.ndarray, values: np.ndarray, start: float, end: float, scan: float, parts: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Move the inputs in `values` from `start` to `end`. Returns the fields of a course with `parts` rows a scan."""
    first_scan = math.floor((start + TIME_TOLERANCE) / scan)
    scans = max(math.ceil((end - TIME_TOLERANCE) / scan) - first_scan, 1)
    givens = np.empty((scans * parts, len(values)))
    slopes = np.zeros((scans * parts, len(values)))
    lengths = np.empty(scans * parts)
    for number in range(scans):
        stop = end if number == scans - 1 else (first_scan + number + 1) * scan
        seconds = stop - start
        start = stop
        for place in range(len(actuators) if seconds else 0):
            values[place] = move(actuators[place], states[place], values[place], seconds)
        for part in range(parts):
            row = number * parts + part
            lengths[row] = seconds / parts
            for place in range(len(values)):
                givens[row, place] = values[place]
                if seconds and place < len(actuators) and actuators[place].lag:
                    givens[row, place], slopes[row, place] = _line(actuators, states, place, part, lengths[row])
    return givens, slopes, lengths


@compiled
def _line(actuators: np.ndarray, states: np.ndarray, place: int, part: int, length: float) -> tuple[float, float]:
    """The end and the slope of a line with the same end and mean as a lagging actuator, in a part of its last move."""
    end = position_during(actuators[place], states[place], (part + 1) * length)
    mean_gap = 0.0
    for sample in range(_SAMPLES_PER_ROW):
        elapsed = (part + (sample + 0.5) / _SAMPLES_PER_ROW) * length
        mean_gap += (end - position_during(actuators[place], states[place], elapsed)) / _SAMPLES_PER_ROW
    return end, 2 * mean_gap / length
