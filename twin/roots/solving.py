"""What `twin.math.solve` does: check its residual, and search now on numbers or later on symbols."""

import warnings
from collections.abc import Callable
from numbers import Real
from typing import Any

import casadi
import numpy as np

from twin.base.errors import InputError
from twin.roots.logic import Value
from twin.roots.search import find_root
from twin.roots.traced import COMPARISONS, traced_root

NO_ROOT = "solve has no root"
"""How each message about a missing root starts."""


def root_of(residual: Callable[[Value], Value], guess: Value, low: Value, high: Value) -> Value:
    """A number or an array, unless the guess, a bound or something that the residual uses is a symbol."""
    if not callable(residual):
        raise InputError("solve takes a function of the unknown first, as in solve(lambda x: x**3 - s.y, 1, 0, 10).")
    if not any(isinstance(value, casadi.SX) for value in (guess, low, high)):
        guess, low, high = map(_floats, (guess, low, high))
        with np.errstate(all="ignore"):
            trial = _checked_residual(residual(np.clip(guess, low, high)))
        if not isinstance(trial, casadi.SX):
            return _root_on_numbers(residual, guess, low, high)
    unknown = casadi.SX.sym("unknown")
    return traced_root(unknown, casadi.SX(_checked_residual(residual(unknown))), guess, low, high)


def describe_missing_root(low: float, high: float, at_low: float, at_high: float) -> str:
    """The bounds of an equation that has no root, and its residual at them."""
    text = f"{NO_ROOT} between {low:.6g} and {high:.6g}."
    if not low <= high:
        return f"{text} It needs a `low` no greater than `high`."
    text += f" Its residual is {at_low:.6g} at {low:.6g}, and {at_high:.6g} at {high:.6g}."
    if np.sign(at_low) == -np.sign(at_high):
        text += " It changes sign only at a pole, a jump or a range of NaN."
    return f"{text} Widen the bounds, or correct the equation."


def _root_on_numbers(residual: Callable[[Value], Value], guess: Value, low: Value, high: Value) -> Value:
    warns = np.geterr()["invalid"] != "ignore"
    with np.errstate(all="ignore"):
        root = _floats(find_root(lambda x: _floats(residual(x)), guess, low, high))
        is_missing = np.isnan(root)
        if warns and is_missing.any():
            is_missing, *figures = np.broadcast_arrays(is_missing, low, high, residual(low), residual(high))
            message = describe_missing_root(*(figure[is_missing][0] for figure in figures))
            warnings.warn(message, RuntimeWarning, stacklevel=4)
    return root


def _floats(value: Any) -> Value:
    """NumPy's floats, which give infinity or NaN where Python's would raise."""
    return np.asarray(value, dtype=float)[()]


def _checked_residual(value: Any) -> Value:
    if isinstance(value, casadi.SX):
        is_value = value.is_scalar()
        is_comparison = is_value and any(map(value.is_op, COMPARISONS))
    else:
        is_value = isinstance(value, Real | np.bool_ | np.ndarray | casadi.DM)
        is_comparison = is_value and np.asarray(value).dtype == bool
    if is_comparison:
        raise InputError("the residual of solve is a comparison. For the equation a == b, return a - b.")
    if not is_value:
        raise InputError(
            f"the residual of solve must return one value, not {type(value).__name__}. "
            "For two unknowns, put one solve inside the other's residual."
        )
    return value
