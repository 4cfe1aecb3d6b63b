"""One explicit step of fifth order, with an estimate of its error (Dormand and Prince 1980)."""

import numpy as np

from twin.compiler.jit import inner
from twin.engine.layout import CANDIDATE, FIRST_STAGE, START_RATE, STEP_ERROR, Arrays
from twin.engine.rates import rates_at

ERROR_ORDER = 5  # the power of the step to which the estimate is proportional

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
def explicit_step(arrays: Arrays, replica: int, elapsed: float, step: float) -> None:
    """From the replica's states and `START_RATE`, fill the rows `CANDIDATE` and `STEP_ERROR` of the work space."""
    work = arrays.work
    states = arrays.values[replica]
    slopes = work[START_RATE:]  # the stages' rows follow it
    count = arrays.setup[0].state_count
    for stage in range(len(_TIMES)):
        for i in range(count):
            slope = 0.0
            for earlier in range(stage + 1):
                slope += _WEIGHTS[stage, earlier] * slopes[earlier, i]
            work[CANDIDATE, i] = states[i] + step * slope
        rates_at(arrays, replica, elapsed + _TIMES[stage] * step, work[CANDIDATE], work[FIRST_STAGE + stage])

    for i in range(count):
        slope_error = 0.0
        for stage in range(len(_ERROR_WEIGHTS)):
            slope_error += _ERROR_WEIGHTS[stage] * slopes[stage, i]
        work[STEP_ERROR, i] = step * slope_error
