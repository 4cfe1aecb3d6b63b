"""What estimators see of readings and actions that were recorded, or that come from a running plant."""

from collections import deque
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from twin.base.durations import TICKS_PER_SECOND, ticks
from twin.compiler.jit import lean
from twin.control.estimator_runner import EstimatorRunner
from twin.control.protocols import View
from twin.control.readings import ARRIVAL, GOOD, QUALITIES, Readings
from twin.engine.sensing import update_held
from twin.engine.simulation import Twin
from twin.replaying.cursor import TableCursor
from twin.replaying.playback import JUST_BEFORE
from twin.runs.reader import Run

# The texts of the readings are coded in this order: the qualities, the plant's tags, and then any other tags.
_FIRST_TAG_CODE = len(QUALITIES)


Moves = list[tuple[float, Mapping[str, float]]]
"""The time and the commands of some actions."""


class HeldViews:
    """What a control room shows of readings that come from outside the engine. `twin` only gives the tags."""

    def __init__(self, twin: Twin, runners: Sequence[EstimatorRunner] = ()) -> None:
        self.held = twin.plant_state.arrays.held[0].copy()
        self._compiled = twin.compiled
        self._runners = runners

    def take(self, arrivals: np.ndarray, moves: Moves) -> None:
        """Hold the new readings, and hand them and the moves to every estimator."""
        _hold_all(self.held, arrivals)
        for runner in self._runners:
            runner.inbox.append(arrivals)
            runner.moves += moves

    def view(self, time: float, commands: Mapping[str, float], stale_after: np.ndarray | None = None) -> View:
        """The view at a time. `stale_after` is in ticks for each tag, and by default the scenario's."""
        compiled = self._compiled
        stale_after = compiled.stale_after if stale_after is None else stale_after
        readings = Readings(compiled.tag_index, self.held.copy(), stale_after, ticks(time))
        estimates = {runner.name: runner.latest for runner in self._runners if runner.latest is not None}
        failed = tuple(runner.name for runner in self._runners if runner.has_failed)
        return View(time, readings, dict(commands), estimates, failed=failed)


class RecordedViews:
    """The held readings and the commands of a run, brought forward in time.

    A historian has filled the gaps of the `held_tags` with their last value, so those repeats are left out.
    """

    def __init__(self, run: Run, twin: Twin, runners: list[EstimatorRunner], held_tags: Collection[str]) -> None:
        self._last_values = {twin.compiled.tag_index[tag]: np.nan for tag in held_tags}
        self._compiled = twin.compiled
        self._views = HeldViews(twin, runners)
        self._commands = twin.plant_state.commands(0)
        self._readings = TableCursor(run, "readings", [*QUALITIES, *twin.compiled.tags])
        self._actions = TableCursor(run, "actions")
        scheduled = [move for move in twin.scenario.schedule if move.input not in twin.scenario.controls]
        self._schedule = deque(sorted(scheduled, key=lambda move: move.start))

    @property
    def held_values(self) -> np.ndarray:
        """The latest value of each tag, as of the last view."""
        return self._views.held["value"]

    def advance(self, time: float) -> View:
        """Hand every estimator the readings and moves up to a time, and return the view then."""
        arrivals = self._arrivals_until(time)
        moves = self._apply_actions(time - JUST_BEFORE)  # the agent acts after the estimators
        self._apply_schedule(time)
        self._views.take(arrivals, moves)
        return self._views.view(time, self._commands)

    def _arrivals_until(self, time: float) -> np.ndarray:
        rows = self._readings.until(time)
        is_plants_tag = rows["tag"] < _FIRST_TAG_CODE + len(self._compiled.tags)
        rows = rows[is_plants_tag]
        arrivals = np.empty(len(rows), ARRIVAL)
        for name in ("time", "arrival", "value", "quality"):
            arrivals[name] = rows[name]
        arrivals["tag"] = rows["tag"] - _FIRST_TAG_CODE
        order = np.lexsort((arrivals["time"], arrivals["tag"], arrivals["arrival"]))
        return self._without_repeats(arrivals[order])

    def _without_repeats(self, arrivals: np.ndarray) -> np.ndarray:
        for tag, last_value in self._last_values.items():
            rows = np.flatnonzero((arrivals["tag"] == tag) & (arrivals["quality"] == GOOD))
            values = np.append(last_value, arrivals["value"][rows])
            self._last_values[tag] = values[-1]
            arrivals = np.delete(arrivals, rows[np.diff(values) == 0])
        return arrivals

    def _apply_actions(self, until: float) -> Moves:
        moves: Moves = []
        for row in self._actions.until(until):
            self._commands = {name: float(row[name]) for name in self._compiled.inputs}
            moves.append((float(row["time"]), self._commands))
        return moves

    def _apply_schedule(self, until: float) -> None:
        while self._schedule and self._schedule[0].start <= until:
            move = self._schedule.popleft()
            limits = self._compiled.inputs[move.input]
            value = min(max(move.value, limits.low), limits.high)
            self._commands = self._commands | {move.input: value}  # a copy, since the last move shares it


@lean
def _hold_all(held: np.ndarray, arrivals: np.ndarray) -> None:
    for place in range(len(arrivals)):
        row = arrivals[place]
        sample_tick = round(row.time * TICKS_PER_SECOND)
        arrival_tick = round(row.arrival * TICKS_PER_SECOND)
        update_held(held[row.tag], sample_tick, arrival_tick, row.quality, row.value)
