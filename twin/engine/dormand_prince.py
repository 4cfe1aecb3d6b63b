"""One explicit step of fifth order, with an estimate of its error (Dormand and Prince 1980)."""

import numpy as np

from twin.compiler.jit import call, inner
from twin.engine.lanes import Lanes
from twin.engine.layout import CANDIDATE, FIRST_STAGE, START_RATE, STEP_ERROR, STEP_LENGTH, Arrays
from twin.engine.rates import set_givens

ERROR_ORDER = 5  # the power of the step to which the estimate is proportional

_FEWEST_IN_VECTORS = 16  # entries, from which a sum is quicker row by row, in vector instructions

# A row for each stage after the first. The last stage is taken at the result.
_TIMES = np.array([1 / 5, 3 / 10, 4 / 5, 8 / 9, 1.0, 1.0])
_WEIGHTS = np.array(
    [
        [1 / 5, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
    ]
)
_ERROR_WEIGHTS = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])


@inner
def explicit_step(arrays: Arrays, lanes: Lanes) -> None:
    """From the lanes' states, `START_RATE` and `STEP_LENGTH`, fill the rows `CANDIDATE` and `STEP_ERROR` of `work`."""
    work = lanes.work
    candidate = work[CANDIDATE]
    steps = work[STEP_LENGTH]
    for stage in range(len(_TIMES)):
        _weigh_slopes(work, _WEIGHTS[stage, : stage + 1], candidate)
        for i in range(len(candidate)):
            candidate[i] = lanes.values[i] + steps[i] * candidate[i]
        rates_in_step(arrays, lanes, _TIMES[stage], candidate, work[FIRST_STAGE + stage])

    error = work[STEP_ERROR]
    _weigh_slopes(work, _ERROR_WEIGHTS, error)
    for i in range(len(error)):
        error[i] *= steps[i]


@inner
def rates_in_step(arrays: Arrays, lanes: Lanes, share: float, states: np.ndarray, rates: np.ndarray) -> None:
    """Compute the lanes' rates at some states, a share of the way through their steps."""
    if arrays.setup[0].timed:  # and so alone
        stepper = lanes.steppers[0]
        set_givens(arrays, lanes.replicas[0], stepper.start + stepper.done + share * stepper.step)
    call(lanes.rates, states, lanes.terms, rates)


@inner
def _weigh_slopes(work: np.ndarray, weights: np.ndarray, total: np.ndarray) -> None:
    """The weighted sum of `START_RATE` and the stages' rows, which follow it."""
    if len(total) < _FEWEST_IN_VECTORS:
        for i in range(len(total)):
            slope = 0.0
            for row in range(len(weights)):
                slope += weights[row] * work[START_RATE + row, i]
            total[i] = slope
        return
    for i in range(len(total)):
        total[i] = 0.0
    for row in range(len(weights)):
        weight = weights[row]
        for i in range(len(total)):
            total[i] += weight * work[START_RATE + row, i]
