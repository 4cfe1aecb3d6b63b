"""Expressions in the unknowns and the givens as machine code, and ways to evaluate them."""

import math
from typing import NamedTuple

import casadi
import numpy as np

from twin.compiler.jit import call, compiled, inner
from twin.compiler.native import Native


class CompiledFunction(NamedTuple):
    """A compiled function of (unknowns, givens), with its sparse Jacobian in the unknowns.

    Attributes:
        values: The address of the machine code that gives the function's values.
        with_jacobian: The address of the code that gives the values, and after them the Jacobian's non-zeros.
        size: The number of values.
        rows: The row of each non-zero.
        columns: The column of each non-zero.
    """

    values: int
    with_jacobian: int
    size: int
    rows: np.ndarray
    columns: np.ndarray


def compile_with_jacobian(result: casadi.SX, unknowns: casadi.SX, givens: casadi.SX) -> CompiledFunction:
    """Compile the expression `result`, and its Jacobian in `unknowns`."""
    jacobian = casadi.jacobian(result, unknowns)
    rows, columns = jacobian.sparsity().get_triplet()
    values = casadi.densify(result)
    with_jacobian = casadi.vertcat(values, *jacobian.nonzeros())
    return CompiledFunction(
        values=Native(unknowns, givens, values).address,
        with_jacobian=Native(unknowns, givens, with_jacobian).address,
        size=values.numel(),
        rows=np.array(rows, np.int64),
        columns=np.array(columns, np.int64),
    )


@inner
def evaluate_with_jacobian(
    function: CompiledFunction, point: np.ndarray, givens: np.ndarray, result: np.ndarray
) -> None:
    """Write a function's values, and after them its Jacobian's non-zeros.

    A slope that is not finite, such as that of a square root at an empty tank, is taken as 0.
    """
    call(function.with_jacobian, point, givens, result)
    slopes = result[function.size :]
    for entry in range(len(slopes)):
        slopes[entry] = slopes[entry] if abs(slopes[entry]) < math.inf else 0.0


@compiled
def evaluate_along(function: CompiledFunction, states: np.ndarray, givens: np.ndarray) -> np.ndarray:
    """A function's values at each row of `states`. Each takes the row of givens that led to it, or the nearest."""
    result = np.empty((len(states), function.size))
    last_row = len(givens) - 1
    for point in range(len(states)):
        row = min(max(point - 1, 0), last_row)
        call(function.values, states[point], givens[row], result[point])
    return result


@compiled
def value_and_jacobian(
    function: CompiledFunction, point: np.ndarray, givens: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A function's values at a point, and its dense Jacobian there."""
    evaluated = np.empty(function.size + len(function.rows))
    evaluate_with_jacobian(function, point, givens, evaluated)
    jacobian = np.zeros((function.size, len(point)))
    for entry in range(len(function.rows)):
        row = function.rows[entry]
        column = function.columns[entry]
        jacobian[row, column] = evaluated[function.size + entry]
    return evaluated[: function.size], jacobian
