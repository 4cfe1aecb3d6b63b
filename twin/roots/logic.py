"""Choices and small functions that work alike on numbers, arrays and symbols.

Unlike those of `twin.math`, they spend nothing on keeping a NaN.
"""

from collections.abc import Callable, Iterator
from functools import reduce
from typing import Any, TypeVar

import casadi
import numpy as np

Value = Any
"""A number, an array or a symbol."""

Record = TypeVar("Record")
"""A value, or a named tuple of records."""


def _either_kind(numeric: Callable[..., Value], symbolic: Callable[..., Value]) -> Callable[..., Value]:
    def function(*arguments: Value) -> Value:
        is_traced = any(isinstance(argument, casadi.SX) for argument in arguments)
        return symbolic(*arguments) if is_traced else numeric(*arguments)

    return function


magnitude = _either_kind(np.abs, casadi.fabs)
sign = _either_kind(np.sign, casadi.sign)
square_root = _either_kind(np.sqrt, casadi.sqrt)
lesser = _either_kind(np.minimum, casadi.fmin)
greater = _either_kind(np.maximum, casadi.fmax)
negation = _either_kind(np.logical_not, casadi.logic_not)
_and = _either_kind(np.logical_and, casadi.logic_and)
_or = _either_kind(np.logical_or, casadi.logic_or)


def all_of(*conditions: Value) -> Value:
    return reduce(_and, conditions)


def any_of(*conditions: Value) -> Value:
    return reduce(_or, conditions)


def is_nan(value: Value) -> Value:
    return negation(value <= np.inf)  # CasADi would simplify `value != value` to false


def between(value: Value, low: Value, high: Value) -> Value:
    """The value, or the limit that it has passed."""
    return lesser(greater(value, low), high)


def choose(condition: Value, if_true: Any, if_false: Any) -> Any:
    """One of two values, or of two records of one type."""
    if isinstance(condition, bool | np.bool_):
        return if_true if condition else if_false
    select = casadi.if_else if isinstance(condition, casadi.SX) else np.where
    pairs = zip(flatten(if_true), flatten(if_false), strict=True)
    return rebuild(if_true, (select(condition, a, b) for a, b in pairs))


def flatten(record: Any) -> list[Value]:
    """All the values in a record."""
    if not isinstance(record, tuple):
        return [record]
    return [value for field in record for value in flatten(field)]


def rebuild(like: Record, values: Iterator[Value]) -> Record:
    """A record of the same type as `like`, filled with the next of `values`."""
    if not isinstance(like, tuple):
        return next(values)
    return type(like)(*(rebuild(field, values) for field in like))
