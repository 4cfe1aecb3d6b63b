"""Functions for a plant's equations.

The equations are called once on symbols, so they cannot use Python's `math`, `min`, `max` or `if` on a signal.
Each function here takes numbers, NumPy arrays or those symbols, and works on arrays entry by entry.

Numbers, the traced model and the compiled simulation give the same results. A NaN in an argument gives NaN, so a
broken equation stops the run. There are three exceptions. `where` ignores the value that it does not choose. A
comparison with NaN is false, as in Python. And the trace simplifies `0 * x`, `x - x` and their like without
looking at `x`.
"""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, TypeAlias

import casadi
import numpy as np

from twin.base.errors import InputError
from twin.roots.solving import root_of
from twin.roots.traced import compared_roots

__all__ = [
    "Scalar",
    "absolute",
    "clip",
    "cos",
    "exp",
    "interpolate",
    "log",
    "maximum",
    "minimum",
    "polynomial",
    "sin",
    "smooth_max",
    "smooth_min",
    "smooth_step",
    "solve",
    "sqrt",
    "tanh",
    "where",
]

Scalar: TypeAlias = Any
"""A number, an array of numbers, or a symbol while the model is being traced."""


def absolute(*arguments: Scalar) -> Scalar:
    """Compute the absolute value, as `absolute(x)`.

    Args:
        *arguments: One value, `x`.

    Returns:
        `x` without its sign.
    """
    return _apply(np.abs, casadi.fabs, arguments)


def cos(*arguments: Scalar) -> Scalar:
    """Compute the cosine, as `cos(angle)`.

    Args:
        *arguments: One angle, in radians.

    Returns:
        Its cosine.
    """
    return _apply(np.cos, casadi.cos, arguments)


def sin(*arguments: Scalar) -> Scalar:
    """Compute the sine, as `sin(angle)`.

    Args:
        *arguments: One angle, in radians.

    Returns:
        Its sine.
    """
    return _apply(np.sin, casadi.sin, arguments)


def exp(*arguments: Scalar) -> Scalar:
    """Compute the exponential, as `exp(x)`.

    Args:
        *arguments: One value, `x`.

    Returns:
        e to the power of `x`.
    """
    return _apply(np.exp, casadi.exp, arguments)


def log(*arguments: Scalar) -> Scalar:
    """Compute the natural logarithm, as `log(x)`.

    Args:
        *arguments: One value, `x`.

    Returns:
        The logarithm. It is minus infinity at 0, and NaN below 0.
    """
    return _apply(np.log, casadi.log, arguments)


def sqrt(*arguments: Scalar) -> Scalar:
    """Compute the square root, as `sqrt(x)`.

    Args:
        *arguments: One value, `x`.

    Returns:
        The root. It is NaN below 0, so write `sqrt(maximum(x, 0))` if `x` can get there.
    """
    return _apply(np.sqrt, casadi.sqrt, arguments)


def tanh(*arguments: Scalar) -> Scalar:
    """Compute the hyperbolic tangent, as `tanh(x)`.

    Args:
        *arguments: One value, `x`.

    Returns:
        A value between -1 and 1.
    """
    return _apply(np.tanh, casadi.tanh, arguments)


def maximum(*arguments: Scalar) -> Scalar:
    """Take the greater of two values, as `maximum(a, b)`. It stands in for Python's `max`.

    Args:
        *arguments: Two values, `a` and `b`.

    Returns:
        The greater one, or NaN if either is NaN.
    """
    return _extreme(np.maximum, casadi.fmax, arguments)


def minimum(*arguments: Scalar) -> Scalar:
    """Take the lesser of two values, as `minimum(a, b)`. It stands in for Python's `min`.

    Args:
        *arguments: Two values, `a` and `b`.

    Returns:
        The lesser one, or NaN if either is NaN.
    """
    return _extreme(np.minimum, casadi.fmin, arguments)


def where(*arguments: Scalar) -> Scalar:
    """Choose between two values, as `where(condition, if_true, if_false)`. It stands in for Python's `if`.

    Args:
        *arguments: A condition such as `s.level > 2`, the value if it holds, and the value if it does not.
            Both values are always computed.

    Returns:
        The chosen value, even if the other is NaN. If the condition itself is NaN, so is the result. So it is in
        a plant's equations if the condition compares the result of a `solve` that has no root.

    Example:
        >>> from twin.math import where
        >>> level = 2.5
        >>> float(where(level > 2, level - 2, 0))
        0.5
    """
    condition = arguments[0]
    if _is_traced(arguments):
        guarded = [condition, *compared_roots(casadi.SX(condition))]
        return casadi.if_else(*arguments) + sum(map(_nan_guard, guarded))
    chosen: Scalar = np.where(*arguments)
    is_nan = np.not_equal(condition, condition)
    if is_nan.any():
        chosen = np.where(is_nan, math.nan, chosen)
    return _without_negative_zero(chosen[()])


def clip(value: Scalar, low: Scalar, high: Scalar) -> Scalar:
    """Keep a value between two limits.

    Args:
        value: The value to limit.
        low: The lower limit.
        high: The upper limit.

    Returns:
        `value`, or the limit that it has passed. NaN if any of the three is NaN.
    """
    return minimum(maximum(value, low), high)


def smooth_max(a: Scalar, b: Scalar, width: float = 0.1) -> Scalar:
    """Take the greater of two values, with the corner rounded so that the slope does not jump.

    Args:
        a: One value.
        b: The other.
        width: The difference between them below which the corner is rounded, in their unit. It must be above 0.

    Returns:
        The greater value if they differ by `width` or more. Nearer than that it is up to `width / 4` greater.

    Example:
        >>> from twin.math import smooth_max
        >>> float(smooth_max(3.0, 0.0, width=1.0))
        3.0
        >>> float(smooth_max(0.0, 0.0, width=1.0))
        0.25
    """
    overlap = maximum(width - absolute(a - b), 0.0)
    greater = _apply(np.maximum, casadi.fmax, (a, b))  # needs no guard, since a NaN is in `overlap` already
    return greater + overlap * overlap * (0.25 / width)


def smooth_min(a: Scalar, b: Scalar, width: float = 0.1) -> Scalar:
    """Take the lesser of two values, with the corner rounded so that the slope does not jump.

    Args:
        a: One value.
        b: The other.
        width: The difference between them below which the corner is rounded, in their unit. It must be above 0.

    Returns:
        The lesser value if they differ by `width` or more. Nearer than that it is up to `width / 4` less.
    """
    return -smooth_max(-a, -b, width)


def smooth_step(value: Scalar, start: Scalar, end: Scalar) -> Scalar:
    """Switch from 0 to 1 along a cubic whose ends are level.

    Args:
        value: What the switch depends on.
        start: The value at which it leaves 0.
        end: The value at which it reaches 1. It must differ from `start`.

    Returns:
        0 up to `start`, 1 from `end` on, and the cubic in between.
    """
    progress = (value - start) * (1.0 / (end - start))
    share = clip(progress, 0.0, 1.0)
    return share * share * (3.0 - 2.0 * share)


def polynomial(value: Scalar, coefficients: Sequence[Scalar]) -> Scalar:
    """Evaluate a polynomial by Horner's rule.

    Args:
        value: Where to evaluate it.
        coefficients: c₀, c₁, c₂ and so on, with the constant first.

    Returns:
        c₀ + c₁·value + c₂·value² + …
    """
    result = coefficients[-1]
    for coefficient in reversed(coefficients[:-1]):
        result = result * value + coefficient
    return result


def interpolate(x: Scalar, xs: Sequence[Scalar], ys: Sequence[Scalar]) -> Scalar:
    """Read a table, such as a valve's characteristic, along straight lines between its points.

    Args:
        x: Where to read it.
        xs: The table's places, in rising order.
        ys: Its value at each place. Both may hold parameters or signals.

    Returns:
        The value at `x`. Beyond the table it is that of the nearer end, as with `numpy.interp`. At one of the table's
        points, the slope is that of the line to its right. The result is NaN if `x` is, or if places that are
        parameters or signals do not rise.

    Raises:
        InputError: If the table is empty, `xs` and `ys` differ in length, a number in them is not finite, or the
            places do not rise.

    Example:
        >>> from twin.math import interpolate
        >>> float(interpolate(75, [0, 50, 100], [0, 2, 10]))
        6.0
    """
    places = _table_column("xs", xs)
    values = _table_column("ys", ys)
    _check_table(places, values)
    if not _is_traced([x, *places, *values]):
        return np.where(np.isnan(x), math.nan, np.interp(x, places, values))[()]

    # Only the line that holds is computed: each of its figures is a sum in which all terms but one are 0.
    x = casadi.SX(x)
    start = casadi.SX(0)
    slope = casadi.SX(0)
    base = _only_if(x < places[0], values[0]) + _only_if(x >= places[-1], values[-1])
    for (left, right), (left_value, right_value) in zip(pairwise(places), pairwise(values), strict=True):
        is_here = casadi.logic_and(x >= left, x < right)
        start += _only_if(is_here, left)
        slope += _only_if(is_here, (right_value - left_value) / (right - left))
        base += _only_if(is_here, left_value)
    is_inside = casadi.logic_and(x >= places[0], x < places[-1])
    return base + _only_if(is_inside, slope * (x - start)) + _nan_guard(x) + _nan_unless_rising(places)


def solve(residual: Callable[[Scalar], Scalar], guess: Scalar, low: Scalar, high: Scalar) -> Scalar:
    """Solve an implicit equation, such as a charge balance for the pH or a bubble point for the temperature.

    The search walks outwards from `guess`, first in the direction in which the residual shrinks, and takes the first
    root that it meets. It passes over poles, jumps, and ranges in which the residual is NaN. The root is found to the
    last digits that the residual resolves. Its derivatives are exact, since they come from the equation.

    Args:
        residual: A function of the unknown that is 0 at the solution. It is written like the plant's other
            equations, and may use signals, parameters and `solve` itself.
        guess: Where the search starts. Among several roots, it chooses the one nearby.
        low: The least that the unknown can be. The residual is never evaluated outside the bounds.
        high: The most that it can be. Either bound may be infinite.

    Returns:
        The value at which the residual is 0. If there is none between the bounds it is NaN, and a run stops with the
        equation's file and line. On numbers, a `RuntimeWarning` comes with the NaN.

    Raises:
        InputError: If `residual` is not a function from one value to one value.

    Example:
        >>> from twin.math import exp, solve
        >>> round(float(solve(lambda x: x * exp(x) - 1, guess=1, low=0, high=10)), 12)
        0.56714329041
    """
    return root_of(residual, guess, low, high)


def _table_column(name: str, column: Any) -> list[Scalar]:
    """The entries of a table's column, each a finite float or a symbol."""
    try:
        entries = column.elements() if isinstance(column, casadi.SX) else list(column)
        entries = [entry if isinstance(entry, casadi.SX) else float(entry) for entry in entries]
    except (TypeError, ValueError):
        raise InputError(f"interpolate(x, xs, ys) needs a list of numbers as {name}.") from None
    for entry in entries:
        if isinstance(entry, float) and not math.isfinite(entry):
            raise InputError(f"the table of interpolate has {entry} in {name}. Leave that point out.")
    return entries


def _check_table(places: list[Scalar], values: list[Scalar]) -> None:
    if not places or len(places) != len(values):
        raise InputError(f"the table of interpolate has {len(places)} xs and {len(values)} ys. Give a y for each x.")
    for left, right in pairwise(place for place in places if isinstance(place, float)):
        if left >= right:
            raise InputError(
                f"the xs of interpolate must rise, but {right:g} follows {left:g}. Sort the table, with each x once."
            )


def _only_if(condition: Scalar, value: Scalar) -> casadi.SX:
    return casadi.if_else(casadi.SX(condition), value, 0)


def _nan_unless_rising(places: list[Scalar]) -> casadi.SX:
    """0 if the places rise, and otherwise NaN. It changes no derivative."""
    rises = casadi.logic_all(casadi.vertcat(casadi.SX(1), *(left < right for left, right in pairwise(places))))
    return casadi.floor(casadi.sqrt(rises - 1))


def _is_traced(arguments: Sequence[Scalar]) -> bool:
    return any(isinstance(argument, casadi.SX) for argument in arguments)


def _apply(numeric: Callable[..., Any], symbolic: Callable[..., Any], arguments: Sequence[Scalar]) -> Scalar:
    if _is_traced(arguments):
        return symbolic(*arguments)
    return numeric(*arguments)[()]  # the index turns an array without dimensions into a number


def _extreme(numeric: Callable[..., Any], symbolic: Callable[..., Any], arguments: Sequence[Scalar]) -> Scalar:
    """A maximum or minimum. NumPy's keeps a NaN, but CasADi's returns the other value."""
    if not _is_traced(arguments):
        return _without_negative_zero(numeric(*arguments)[()])
    a, b = arguments
    return symbolic(a, b) + (_nan_guard(a) + _nan_guard(b))


def _nan_guard(value: Scalar) -> casadi.SX:
    """NaN if `value` is NaN, and otherwise 0. Added to a result, it restores a NaN and changes no derivative.

    `twin.compiler.llvm` knows this form, and compiles it to fewer instructions.
    """
    value = casadi.SX(value)
    is_nan = casadi.logic_not(value <= math.inf)  # CasADi would simplify `value != value` to false
    return casadi.if_else(is_nan, casadi.floor(value), 0)  # `floor` keeps a NaN, and has no slope


def _without_negative_zero(value: Scalar) -> Scalar:
    """Turn -0 into 0, as adding `_nan_guard` does. Processors differ on which of the two zeros is the greater."""
    is_float = np.asarray(value).dtype.kind == "f"
    return value + 0.0 if is_float else value
