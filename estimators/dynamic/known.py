"""The givens that an estimator need not estimate: commanded inputs, and signals that are read exactly."""

import heapq
import itertools
from collections.abc import Container

import numpy as np

from twin import Briefing


class Known:
    """Replays commands through the actuators' data sheets, scan by scan. Times are in seconds."""

    def __init__(self, briefing: Briefing, estimated: Container[str]) -> None:
        model, self._step = briefing.model, briefing.step
        self._values = np.array([signal.nominal for signal in model.givens], float)
        self._places = {signal.name: place for place, signal in enumerate(model.givens)}
        self._aims = self._values[: len(model.inputs)].copy()
        sheets = [(briefing.actuators[signal.name], signal) for signal in model.inputs]
        self._stops = [(s.low if a.low is None else a.low, s.high if a.high is None else a.high) for a, s in sheets]
        self._stiction = [actuator.stiction for actuator, _ in sheets]
        spans = zip(self._stops, sheets, strict=True)
        self._speeds = np.array([(high - low) / max(a.travel_time, 1e-12) for (low, high), (a, _) in spans])
        self._changes: list[tuple[float, int, int, float]] = []
        self._order = itertools.count()
        controls = [control.name for control in briefing.controls]
        for move in briefing.schedule:
            if move.input not in controls and move.input not in estimated:
                self.change(move.start, move.input, move.value)

    def change(self, time: float, name: str, value: float) -> None:
        """Note a command to an input, or another given's value, from `time` on."""
        heapq.heappush(self._changes, (time, next(self._order), self._places[name], value))

    def over(self, start: float, end: float) -> np.ndarray:
        """The givens in each scan of an interval. Intervals must be asked for in order."""
        count = max(round((end - start) / self._step), 1)
        rows, length, inputs = np.empty((count, len(self._values))), (end - start) / count, len(self._aims)
        positions, reach = self._values[:inputs], self._speeds * length
        for scan in range(count):
            while self._changes and self._changes[0][0] <= start + (scan + 0.5) * length:
                self._apply(*heapq.heappop(self._changes)[2:])
            positions[:] = np.minimum(np.maximum(self._aims, positions - reach), positions + reach)
            rows[scan] = self._values
        return rows

    def _apply(self, place: int, value: float) -> None:
        if place >= len(self._aims):
            self._values[place] = value
        elif abs(value - self._aims[place]) > self._stiction[place] or value in self._stops[place]:
            self._aims[place] = value
