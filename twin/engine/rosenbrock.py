"""One linearly implicit step of fourth order, with an estimate of its error: RODAS (Hairer and Wanner 1996).

It is stable however stiff the plant, and needs no iteration. It does need the exact Jacobian: differences lose a
stiff plant's slow modes to rounding, and give any switch a huge slope.
"""

import math

import numpy as np

from twin.compiler.jit import call, inner
from twin.engine.layout import (
    CANDIDATE,
    FIRST_MATRIX,
    FIRST_STAGE,
    PIVOTS,
    START_RATE,
    STEP_ERROR,
    TIME_SLOPE,
    Arrays,
)
from twin.engine.rates import rates_at

ERROR_ORDER = 4  # the power of the step to which the estimate is proportional

_TIME_NUDGE = 1e-6  # of the step

# A row for each stage. Stage i solves (I / (γ h) - J) kᵢ = f(t + tᵢ h, y + Σ aᵢⱼ kⱼ) + Σ cᵢⱼ kⱼ / h + dᵢ h ∂f/∂t.
_GAMMA = 0.25
_TIMES = np.array([0.0, 0.386, 0.21, 0.63, 1.0, 1.0])
_D = np.array([0.25, -0.1043, 0.1035, -0.0362, 0.0, 0.0])
_A = np.array(
    [
        [0, 0, 0, 0, 0],
        [1.544, 0, 0, 0, 0],
        [0.9466785280815826, 0.2557011698983284, 0, 0, 0],
        [3.314825187068521, 2.896124015972201, 0.9986419139977817, 0, 0],
        [1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950, 0],
        [1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950, 1],
    ]
)
_C = np.array(
    [
        [0, 0, 0, 0, 0],
        [-5.6688, 0, 0, 0, 0],
        [-2.430093356833875, -0.2063599157091915, 0, 0, 0],
        [-0.1073529058151375, -9.594562251023355, -20.47028614809616, 0, 0],
        [7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160, 0],
        [8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136, -6.058818238834054],
    ]
)


@inner
def differentiate(arrays: Arrays, replica: int, elapsed: float, step: float) -> None:
    """Find the rates' slopes in the states and in time, about `START_RATE`. They serve every step from this point."""
    setup = arrays.setup[0]
    work = arrays.work
    values = arrays.values[replica]
    call(setup.jacobian, values, values[setup.state_count :], arrays.slopes)
    later_rates = work[FIRST_STAGE]
    rates_at(arrays, replica, elapsed + _TIME_NUDGE * step, values, later_rates)
    for row in range(setup.state_count):
        work[TIME_SLOPE, row] = (later_rates[row] - work[START_RATE, row]) / (_TIME_NUDGE * step)


@inner
def implicit_step(arrays: Arrays, replica: int, elapsed: float, step: float) -> None:
    """After `differentiate`, fill the rows `CANDIDATE` and `STEP_ERROR` of the work space."""
    work = arrays.work
    states = arrays.values[replica]
    count = arrays.setup[0].state_count
    stages = work[FIRST_STAGE:]
    factors = work[FIRST_MATRIX:]
    _fill_matrix(arrays, factors, step)
    _factorise(factors, work[PIVOTS], count)

    for stage in range(len(_TIMES)):
        for i in range(count):
            work[CANDIDATE, i] = states[i] + _weighted_stages(_A, stages, stage, i)
        rates_at(arrays, replica, elapsed + _TIMES[stage] * step, work[CANDIDATE], stages[stage])
        for i in range(count):
            stages[stage, i] += _weighted_stages(_C, stages, stage, i) / step + _D[stage] * step * work[TIME_SLOPE, i]
        _solve(factors, work[PIVOTS], stages[stage], count)

    last_stage = stages[len(_TIMES) - 1]
    for i in range(count):
        work[CANDIDATE, i] += last_stage[i]
        work[STEP_ERROR, i] = last_stage[i]


@inner
def _fill_matrix(arrays: Arrays, matrix: np.ndarray, step: float) -> None:
    """I / (γ h) - J. A slope that is not finite, as that of a square root at 0, is left to the error control."""
    for row in range(len(matrix)):
        for column in range(len(matrix)):
            matrix[row, column] = 0.0
        matrix[row, row] = 1 / (_GAMMA * step)
    for entry in range(len(arrays.slope_places)):
        row, column = arrays.slope_places[entry]
        if math.isfinite(arrays.slopes[entry]):
            matrix[row, column] -= arrays.slopes[entry]


@inner
def _weighted_stages(weights: np.ndarray, stages: np.ndarray, stage: int, place: int) -> float:
    total = 0.0
    for earlier in range(stage):
        total += weights[stage, earlier] * stages[earlier, place]
    return total


@inner
def _factorise(matrix: np.ndarray, pivots: np.ndarray, count: int) -> None:
    """LU with partial pivoting, in place. It skips the zeros of a sparse plant, such as a column of trays."""
    for column in range(count):
        pivot = column
        for row in range(column + 1, count):
            if abs(matrix[row, column]) > abs(matrix[pivot, column]):
                pivot = row
        pivots[column] = pivot
        for other in range(column, count):
            displaced = matrix[column, other]
            matrix[column, other] = matrix[pivot, other]
            matrix[pivot, other] = displaced

        for row in range(column + 1, count):
            if matrix[row, column] == 0.0:
                continue
            multiplier = matrix[row, column] / matrix[column, column]
            matrix[row, column] = multiplier
            for other in range(column + 1, count):
                matrix[row, other] -= multiplier * matrix[column, other]


@inner
def _solve(factors: np.ndarray, pivots: np.ndarray, vector: np.ndarray, count: int) -> None:
    """Replace a right-hand side by the solution."""
    for column in range(count):
        pivot = int(pivots[column])
        leading = vector[pivot]
        vector[pivot] = vector[column]
        vector[column] = leading
        for row in range(column + 1, count):
            vector[row] -= factors[row, column] * leading
    for row in range(count - 1, -1, -1):
        rest = vector[row]
        for column in range(row + 1, count):
            rest -= factors[row, column] * vector[column]
        vector[row] = rest / factors[row, row]
