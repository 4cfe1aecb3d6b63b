"""The furnace's fuel over a slab's whole passage, planned on any model of it: the true one, or a network.

The general controller cannot do this. The slabs jump forward at walks, whose times follow from the line's operations
and not from the equations, and each slab's error counts as it leaves. So the path and its cost are the furnace's own.
The plan and its quadratic programme are the general ones.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from agents.predictive.plans import Controls, Expansion, Plan
from agents.predictive.programme import Rows
from estimators.dynamic.functions import CompiledFunction
from twin import Briefing, InputError, Signal, View
from twin.compiler.jit import call, compiled

BLOCKS = (0, 1, 3, 6, 12, 20, 32, 48, 72, 104)  # the decisions, from now, at which the controls may move
SURFACE = 1290.0  # the plant's limit on the last slab's surface, °C
SPREAD = 60.0  # and on the difference between its surface and its core, K
_FINE = 12  # the cost is sampled after each of this many decisions,
_COARSE = 2  # and then after this many more each time
_PENALTY = 0.1  # a K beyond a limit costs the square of this, at each sample
_HOUR = 3600.0
_MJ_PER_GJ = 1000.0
_MEAN, _HEAT_INPUT, _FIRST_LIMITED = range(3)  # the places in a predictor's report

Line = Mapping[str, float] | View
"""The true or the measured signals of the line."""


class Predictor(NamedTuple):
    """Functions of (unknowns, givens). The unknowns are the states and then the controls.

    `report` gives the last slab's mean, the heat input in MW, and then each limited signal.
    """

    rates: CompiledFunction
    report: CompiledFunction
    walk: CompiledFunction


class Timetable(NamedTuple):
    """The samples of a prediction.

    Attributes:
        times: The seconds from now until each.
        walked: Whether a walk follows it.
        counted: The seconds for which its error counts.
    """

    times: np.ndarray
    walked: np.ndarray
    counted: np.ndarray


def limits_inside(briefing: Briefing, margin: float) -> dict[str, tuple[float, float]]:
    """The limits that a plan keeps, by signal: the plant's own, less a margin in K."""
    limits = {f"{zone}_temperature": (0.0, most - margin) for zone, most in briefing.knowledge["hottest"].items()}
    limits["discharge_surface"] = (0.0, SURFACE - margin)
    limits["discharge_spread"] = (margin - SPREAD, SPREAD - margin)
    return limits


class Planner:
    """Minimises the plant's own cost, with a penalty beyond the limits and a small one on moves.

    The pace and the set-point are taken to stay as they are, and a present delay to end in `delay` seconds.
    Each decision linearises the whole path once, about the last plan.
    """

    def __init__(
        self,
        briefing: Briefing,
        predictor: Predictor,
        controls: Sequence[Signal],
        limits: Sequence[tuple[float, float]],
        *,
        horizon: int,
        delay: float,
        move_weight: float,
    ) -> None:
        if not (horizon > BLOCKS[1] and delay >= 0 and move_weight > 0):
            raise InputError("the furnace's horizon must be 2 or more, its delay 0 or more and move_weight above 0.")
        self.predictor = predictor
        self.names = [control.name for control in controls]
        self._lows = np.array([control.low for control in controls], float)
        self._spans = np.array([control.high - control.low for control in controls], float)
        self._limits = np.array(limits).T
        self._delay = delay
        self._period = briefing.period
        self._price = briefing.model["fuel_price"].nominal
        self._tolerance = briefing.model["tolerance"].nominal

        horizon = int(horizon)
        starts = [start for start in BLOCKS if start < horizon]
        ones = np.ones(len(controls))
        self.plan = Plan(
            starts, horizon, Controls(low=0 * ones, high=ones, rates=ones, move_weights=move_weight * ones)
        )
        samples = {*starts, *range(min(_FINE, horizon)), *range(_FINE, horizon, _COARSE), horizon}
        self._grid = self._period * np.array(sorted(samples))

    def timetable(self, line: Line) -> Timetable:
        """The samples: those of the fixed grid, and one just before each walk."""
        pace = line["pace"]
        progress = min(line["walk_progress"], 1 - 1e-6)
        wait = self._delay if line["mill_delay"] > 0.5 else 0.0
        walks = np.arange(wait + (1 - progress) * pace, self._grid[-1], pace)
        times = np.concatenate([self._grid, walks])
        order = np.argsort(times, kind="stable")
        times = times[order]
        walked = order >= len(self._grid)

        # A sample stands for the time from halfway since the last, or from a walk, until the next such edge.
        inner_edges = np.where(walked[:-1], times[:-1], (times[:-1] + times[1:]) / 2)
        edges = np.concatenate([[0.0], inner_edges, times[-1:]])
        slabs = progress + np.maximum(edges - wait, 0) / pace
        weight_so_far = np.floor(slabs) + (slabs % 1) ** 3  # the integral of the cost's weight, 3 progress²
        return Timetable(times, walked, pace * np.diff(weight_so_far))

    def predict(
        self, state: np.ndarray, givens: np.ndarray, times: np.ndarray, walked: np.ndarray, step: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The report at each time under the present plan, and its derivatives in the plan's levels."""
        begun = np.concatenate([[0.0], times[:-1]])
        blocks = np.searchsorted(self.plan.starts * self._period, begun, side="right") - 1
        controls = self._lows + self._spans * self.plan.levels
        values, slopes = _passage(*self.predictor, state, givens, controls, blocks, times - begun, walked, step)
        return values, slopes * np.tile(self._spans, len(controls))

    def decide(
        self, state: np.ndarray, givens: np.ndarray, line: Line, commands: Mapping[str, float], step: float
    ) -> dict[str, float]:
        """The first move of the best plan. The model is integrated in steps of at most `step` seconds."""
        timetable = self.timetable(line)

        def expand(levels: np.ndarray) -> Expansion:
            values, slopes = self.predict(state, givens, timetable.times, timetable.walked, step)
            return self._expansion(values, slopes, timetable, line["discharge_setpoint"])

        last = np.array([commands[name] for name in self.names])
        self.plan.restart((last - self._lows) / self._spans)
        self.plan.step_once(expand)
        first = self._lows + self._spans * self.plan.levels[0]
        return dict(zip(self.names, first.tolist(), strict=True))

    def _expansion(self, values: np.ndarray, slopes: np.ndarray, timetable: Timetable, setpoint: float) -> Expansion:
        roots = np.sqrt(timetable.counted / _HOUR) / self._tolerance
        errors = roots * (values[:, _MEAN] - setpoint)
        heat_prices = self._price / _MJ_PER_GJ * np.diff(timetable.times, prepend=0.0)

        low, high = np.tile(_PENALTY * self._limits, len(values))
        limited_values = _PENALTY * values[:, _FIRST_LIMITED:].ravel()
        limited_slopes = _PENALTY * slopes[:, _FIRST_LIMITED:].reshape(len(limited_values), -1)
        return Expansion.of_squares(
            errors,
            roots[:, None] * slopes[:, _MEAN],
            prices=heat_prices @ slopes[:, _HEAT_INPUT],
            priced=heat_prices @ values[:, _HEAT_INPUT],
            limited=Rows(limited_values, limited_slopes, low, high),
        )


@compiled
def _passage(
    rates: CompiledFunction,
    report: CompiledFunction,
    walk: CompiledFunction,
    state: np.ndarray,
    givens: np.ndarray,
    controls: np.ndarray,
    blocks: np.ndarray,
    durations: np.ndarray,
    walked: np.ndarray,
    step: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Euler steps with forward sensitivities, whose Jacobian is taken once in each stretch between samples."""
    size = len(state)
    count = controls.shape[1]
    now = np.concatenate((state, controls[0]))
    effects = np.zeros((size + count, controls.size))  # the derivatives of `now` in the plan's controls
    change = np.zeros((size, controls.size))
    evaluated = np.empty(size + report.size + len(rates.rows) + len(report.rows) + len(walk.rows))
    values = np.empty((len(blocks), report.size))
    slopes = np.zeros((len(blocks), report.size, controls.size))

    for sample, block in enumerate(blocks):
        effects[size:] = 0.0
        for control in range(count):
            now[size + control] = controls[block, control]
            effects[size + control, block * count + control] = 1.0

        steps = int(np.ceil(durations[sample] / step))
        for taken in range(steps):
            call(rates.values if taken else rates.with_jacobian, now, givens, evaluated)
            _chain(rates, evaluated, effects, change)
            _advance(now, effects, 1.0, evaluated, change, durations[sample] / steps)

        call(report.with_jacobian, now, givens, evaluated)
        _chain(report, evaluated, effects, slopes[sample])
        for signal in range(report.size):
            values[sample, signal] = evaluated[signal]

        if walked[sample]:
            call(walk.with_jacobian, now, givens, evaluated)
            _chain(walk, evaluated, effects, change)
            _advance(now, effects, 0.0, evaluated, change, 1.0)
    return values, slopes


@compiled
def _advance(
    now: np.ndarray, effects: np.ndarray, kept: float, values: np.ndarray, slopes: np.ndarray, factor: float
) -> None:
    """Set the states to `kept` times themselves plus `factor` times some values, and their derivatives likewise."""
    for row in range(len(slopes)):
        now[row] = kept * now[row] + factor * values[row]
        for column in range(slopes.shape[1]):
            effects[row, column] = kept * effects[row, column] + factor * slopes[row, column]


@compiled
def _chain(function: CompiledFunction, evaluated: np.ndarray, effects: np.ndarray, result: np.ndarray) -> None:
    """The Jacobian whose non-zeros follow the values in `evaluated`, times `effects`."""
    result[:] = 0.0
    for entry in range(len(function.rows)):
        row = function.rows[entry]
        source = function.columns[entry]
        factor = evaluated[function.size + entry]
        for column in range(effects.shape[1]):
            result[row, column] += factor * effects[source, column]
