"""Functions for plant equations. Each takes numbers, NumPy arrays or the tracer's symbols."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import casadi
import numpy as np

__all__ = [
    "Scalar",
    "absolute",
    "clip",
    "cos",
    "exp",
    "log",
    "maximum",
    "minimum",
    "polynomial",
    "sin",
    "smooth_max",
    "smooth_min",
    "smooth_step",
    "sqrt",
    "tanh",
    "where",
]

Scalar: TypeAlias = Any
"""A number, an array of numbers, or a symbol while the model is being traced."""


def _either(numeric: Callable[..., Any], symbolic: Callable[..., Any]) -> Callable[..., Scalar]:
    def function(*arguments: Scalar) -> Scalar:
        traced = any(isinstance(argument, casadi.SX) for argument in arguments)
        return symbolic(*arguments) if traced else numeric(*arguments)[()]

    return function


absolute = _either(np.abs, casadi.fabs)
cos = _either(np.cos, casadi.cos)
exp = _either(np.exp, casadi.exp)
log = _either(np.log, casadi.log)
maximum = _either(np.maximum, casadi.fmax)
minimum = _either(np.minimum, casadi.fmin)
sin = _either(np.sin, casadi.sin)
sqrt = _either(np.sqrt, casadi.sqrt)
tanh = _either(np.tanh, casadi.tanh)
where = _either(np.where, casadi.if_else)


def clip(value: Scalar, low: Scalar, high: Scalar) -> Scalar:
    """`value`, kept between `low` and `high`."""
    return minimum(maximum(value, low), high)


def smooth_max(a: Scalar, b: Scalar, width: float = 0.1) -> Scalar:
    """The greater of two values, with the corner rounded. Exact where they differ by over `width`."""
    overlap = maximum(width - absolute(a - b), 0.0)
    return maximum(a, b) + overlap * overlap * (0.25 / width)


def smooth_min(a: Scalar, b: Scalar, width: float = 0.1) -> Scalar:
    """The lesser of two values, with the corner rounded. Exact where they differ by over `width`."""
    return -smooth_max(-a, -b, width)


def smooth_step(value: Scalar, start: Scalar, end: Scalar) -> Scalar:
    """0 up to `start`, 1 from `end`, and a cubic with level ends in between."""
    share = clip((value - start) * (1.0 / (end - start)), 0.0, 1.0)
    return share * share * (3.0 - 2.0 * share)


def polynomial(value: Scalar, coefficients: Sequence[Scalar]) -> Scalar:
    """c₀ + c₁·value + c₂·value² + …"""
    result = coefficients[-1]
    for coefficient in reversed(coefficients[:-1]):
        result = result * value + coefficient
    return result
