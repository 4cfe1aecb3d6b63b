"""The predicted path and its sensitivity to a plan, by a method that is stable however long its steps.

The method is the two-stage, L-stable, diagonally implicit Runge-Kutta method of order 2 (Alexander 1977), with one
Newton iteration a stage. A step is halved while a second iteration would change its result much.

A *bundle* is a matrix whose first column is a vector, and whose other columns are that vector's derivatives in the
plan's levels. The *point* is the bundle of the states, followed by the commanded signals.
"""

import math

import numpy as np

from estimators.dynamic.functions import CompiledFunction
from twin.compiler.jit import call, compiled, inner

GAMMA = 1 - math.sqrt(0.5)
"""The first stage lies at this share of a step. In an integral over the step, it is the weight of the step's end."""

_CARRY = math.sqrt(2.0)  # the share of the first stage's change that the second stage repeats
_SHORTEST_SHARE = 2.0**-8  # of an interval
_ROOM_TO_DOUBLE = 0.25  # the share of the allowed error under which the next step is twice as long
_LEAST_PIVOT = 0.5  # a smaller one shows a mode that grows too fast for the step
_SHARE_OF_CHANGE = 0.1  # the error that a step may have, as a share of the state's change in it
_SHARE_OF_SCALE = 1e-3  # and as a share of the state's scale


@compiled
def roll_out(
    rates: CompiledFunction,
    watched: CompiledFunction,
    state: np.ndarray,
    givens: np.ndarray,
    commanded: np.ndarray,
    durations: np.ndarray,
    scales: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Predict the watched signals over some intervals.

    Args:
        rates: The states' rates, as a function of the point and the givens.
        watched: The watched signals, likewise.
        state: The states at the start.
        givens: The givens, which stay as they are.
        commanded: For each interval, the bundle of the commanded signals.
        durations: The seconds of each interval.
        scales: The typical size of each state.

    Returns:
        Two bundles of the watched signals for each interval: at its first stage, and at its end. Then the point's
        values at the end of each interval.
    """
    size = len(state)
    rows = size + commanded.shape[1]
    columns = commanded.shape[2]
    point = np.zeros((rows, columns))
    stage = np.zeros((rows, columns))
    end = np.zeros((rows, columns))
    early = np.zeros((rows, columns))
    work = (np.empty(rows), np.empty(size + len(rates.rows)), np.empty((size, size)), np.empty((size, columns)))
    check = np.empty((size, 1))
    watched_work = np.empty(watched.size + len(watched.rows))
    samples = np.empty((2 * len(durations), watched.size, columns))
    points = np.empty((len(durations), rows))
    for row in range(size):
        point[row, 0] = state[row]

    for interval in range(len(durations)):
        for bundle in (point, stage, end, early):
            _combine(bundle[size:], 0.0, commanded[interval], 1.0)
        _combine(early[:size], 0.0, point[:size], 0.0)
        left = 1.0
        share = 1.0
        while left > 0:
            seconds = share * durations[interval]
            stable = _step(rates, givens, seconds, point, stage, end, work)
            error = _error(rates, givens, seconds, point, stage, end, work, check, scales) if stable else math.inf
            if error > 1 and share > _SHORTEST_SHARE and math.isfinite(point[0, 0]):
                share /= 2
                continue
            _combine(early[:size], 1.0, stage[:size], share)
            _combine(early[:size], 1.0, end[:size], share * GAMMA / (1 - GAMMA))
            _combine(point[:size], 0.0, end[:size], 1.0)
            left -= share
            share = min(2 * share if error < _ROOM_TO_DOUBLE else share, left)
        # After several steps, this is the point that gives the interval's mean with the weights of one step.
        _combine(early[:size], 1.0, point[:size], -GAMMA / (1 - GAMMA))
        _evaluate(watched, early, givens, work[0], watched_work, samples[2 * interval])
        _evaluate(watched, point, givens, work[0], watched_work, samples[2 * interval + 1])
        for row in range(rows):
            points[interval, row] = point[row, 0]
    return samples, points


Work = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]
"""Room for a point's values, the rates with their Jacobian, the factors of Newton's matrix, and a stage's change."""


@inner
def _step(
    rates: CompiledFunction,
    givens: np.ndarray,
    seconds: float,
    point: np.ndarray,
    stage: np.ndarray,
    end: np.ndarray,
    work: Work,
) -> bool:
    """Fill in the first stage and the end of one step from `point`. False if the step is too long to be stable."""
    values, evaluated, factors, change = work
    size = rates.size
    reach = GAMMA * seconds

    _evaluate(rates, point, givens, values, evaluated, change)
    stable = _factorise(rates, evaluated, reach, factors)
    _solve(factors, change)
    _combine(stage[:size], 0.0, point[:size], 1.0)
    _combine(stage[:size], 1.0, change, reach)

    _combine(end[:size], 0.0, change, _CARRY * reach)
    _evaluate(rates, stage, givens, values, evaluated, change)
    _combine(end[:size], 1.0, change, reach)
    _solve(factors, end[:size])
    _combine(end[:size], 1.0, stage[:size], 1.0)
    return stable


@inner
def _error(
    rates: CompiledFunction,
    givens: np.ndarray,
    seconds: float,
    point: np.ndarray,
    stage: np.ndarray,
    end: np.ndarray,
    work: Work,
    correction: np.ndarray,
    scales: np.ndarray,
) -> float:
    """How far one more Newton iteration would move the end of a step, as a share of what is allowed."""
    values, evaluated, factors, _ = work
    for row in range(len(values)):
        values[row] = end[row, 0]
    call(rates.values, values, givens, evaluated)
    for row in range(rates.size):
        carried = stage[row, 0] + _CARRY * (stage[row, 0] - point[row, 0])
        correction[row, 0] = carried + GAMMA * seconds * evaluated[row] - end[row, 0]
    _solve(factors, correction)
    worst = 0.0
    for row in range(rates.size):
        allowed = _SHARE_OF_CHANGE * abs(end[row, 0] - point[row, 0]) + _SHARE_OF_SCALE * scales[row]
        error = abs(correction[row, 0]) / allowed
        worst = max(worst, error) if math.isfinite(error) else math.inf
    return worst


@compiled
def _evaluate(
    function: CompiledFunction,
    point: np.ndarray,
    givens: np.ndarray,
    values: np.ndarray,
    evaluated: np.ndarray,
    result: np.ndarray,
) -> None:
    """The bundle of a function at a point. A slope that is not finite, as of a root at 0, counts as 0."""
    for row in range(len(values)):
        values[row] = point[row, 0]
    call(function.with_jacobian, values, givens, evaluated)
    for row in range(function.size):
        for column in range(result.shape[1]):
            result[row, column] = 0.0
    for entry in range(len(function.rows)):
        place = function.size + entry
        if not math.isfinite(evaluated[place]):
            evaluated[place] = 0.0
        _add_row(result, function.rows[entry], point, function.columns[entry], evaluated[place])
    for row in range(function.size):
        result[row, 0] = evaluated[row]


@inner
def _factorise(rates: CompiledFunction, evaluated: np.ndarray, reach: float, factors: np.ndarray) -> bool:
    """The LU factors of I - reach * J, in one matrix. Short steps make it nearly I, so it needs no pivoting."""
    size = rates.size
    for row in range(size):
        for column in range(size):
            factors[row, column] = 0.0
        factors[row, row] = 1.0
    for entry in range(len(rates.rows)):
        if rates.columns[entry] < size:
            factors[rates.rows[entry], rates.columns[entry]] -= reach * evaluated[size + entry]

    stable = True
    for pivot in range(size):
        stable = stable and factors[pivot, pivot] > _LEAST_PIVOT
        for row in range(pivot + 1, size):
            if factors[row, pivot] == 0:  # most are, in a large plant
                continue
            factor = factors[row, pivot] / factors[pivot, pivot]
            factors[row, pivot] = factor
            target = factors[row, pivot + 1 :]  # a loop from 0 over a slice is vectorised
            source = factors[pivot, pivot + 1 :]
            for column in range(len(target)):
                target[column] -= factor * source[column]
    return stable


@compiled
def _solve(factors: np.ndarray, bundle: np.ndarray) -> None:
    """Multiply a bundle by the inverse of the factorised matrix, in place."""
    size = len(factors)
    for row in range(size):
        for other in range(row):
            if factors[row, other] != 0:
                _add_row(bundle, row, bundle, other, -factors[row, other])
    for row in range(size - 1, -1, -1):
        for other in range(row + 1, size):
            if factors[row, other] != 0:
                _add_row(bundle, row, bundle, other, -factors[row, other])
        inverse = 1 / factors[row, row]
        for column in range(bundle.shape[1]):
            bundle[row, column] *= inverse


@inner
def _add_row(target: np.ndarray, row: int, source: np.ndarray, other: int, factor: float) -> None:
    for column in range(target.shape[1]):
        target[row, column] += factor * source[other, column]


@compiled
def _combine(target: np.ndarray, kept: float, source: np.ndarray, factor: float) -> None:
    """Set `target` to `kept * target + factor * source`. With nothing kept, a NaN in it is forgotten too."""
    for row in range(target.shape[0]):
        for column in range(target.shape[1]):
            own = kept * target[row, column] if kept else 0.0
            target[row, column] = own + factor * source[row, column]
