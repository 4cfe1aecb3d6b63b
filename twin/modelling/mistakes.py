"""What to tell someone whose equations raise an error on symbols."""

import dataclasses
import linecache
import re
from collections.abc import Collection
from typing import Any

import numpy as np

import twin.math
from twin.base.errors import InputError, ending, unknown
from twin.modelling.places import Place
from twin.roots.solving import NO_ROOT

_LOGIC = "Write `a and b` as `a * b`, `a or b` as `maximum(a, b)`, and `not a` as `1 - a`. Bracket each comparison."
_BRANCH = (
    "the equations branch on a signal's value, but they are called once, on symbols. In place of `if`, `min` and "
    f"`max`, use `where`, `minimum` and `maximum` from twin.math. {_LOGIC} Write `a < x < b` as `(a < x) * (x < b)`."
)
_CHECK_ON_SYMBOLS = (
    "this check of a parameter also runs when the equations are traced, and the parameter is then a symbol. "
    "Put it under `if isinstance(value, float):`."
)
_WHOLE_NUMBER = (
    "a signal or a float parameter is a symbol here, so it cannot be an index or a count. Read a table with "
    "twin.math.interpolate, and declare a count as an `int`."
)
_NUMPY_NAMES = {"asin": "arcsin", "acos": "arccos", "atan": "arctan", "atan2": "arctan2", "pow": "power"}
_FUNCTIONS = ", ".join(name for name in twin.math.__all__ if name.islower())


def describe(error: Exception, place: Place | None, parameters: Any, signals: Collection[str]) -> str:
    """The cause of an error in the equations, and its mend."""
    text = str(error)
    if isinstance(error, InputError) or text.startswith(NO_ROOT):
        return text
    if "truth value" in text and "CasADi" in text:
        return _CHECK_ON_SYMBOLS if place and place.code.co_name == "__post_init__" else _BRANCH
    if isinstance(error, AttributeError) and (missing := _missing_attribute(error, parameters, signals)):
        return missing
    if isinstance(error, TypeError) and re.search(r"for (unary )?[&|~]:.*'SX'", text):
        return f"`&`, `|` and `~` do not work on symbols. {_LOGIC}"
    if isinstance(error, TypeError) and re.search(r"for \^:.*'SX'", text):
        return "`^` is not a power in Python. Write `**`."
    if re.search(r"to_int not defined|indices must be .*SX|'SX' object cannot be interpreted", text):
        return _WHOLE_NUMBER
    if isinstance(error, TypeError) and re.search(r"numpy\.|ufunc", text, re.IGNORECASE):
        return f"this NumPy function does not work on symbols ({text}). Write it with twin.math: {_FUNCTIONS}."
    if isinstance(error, TypeError) and re.search(r"positional argument", text) and not _is_inside(error):
        return f"{text}. The equations take the signals and the parameters, as in `def dynamics(s, p):`."
    summary = " ".join(ending(error).split()).rstrip(".")
    return f"the equations raised {summary}. Correct this line, and mind that signals and parameters are symbols."


def describe_float(place: Place | None) -> str:
    """The mend for a symbol that was turned into a float."""
    line = linecache.getline(place.code.co_filename, place.line) if place else ""
    called = re.search(r"(?<![\w.])math\.(\w+)\(", line)
    if called and (other := _replacement(called[1])):
        return f"math.{called[1]} takes only numbers, and twin.math traces the equations on symbols. Use {other}."
    return (
        "the equations turn a signal into a float, but they are called once, on symbols. Use twin.math in place of "
        "math and SciPy, leave out float(), and keep signals in a list and not in an array of floats."
    )


def describe_unknown_signal(name: str, known: Collection[str], outputs: Collection[str]) -> InputError:
    """The error for a name that `s` does not have."""
    if name in outputs:
        return InputError(
            f"'{name}' is an output, which only a tally can read from `s`. Compute it here, and keep it in a variable."
        )
    if name in ("time", "t"):
        return InputError(
            "the equations have no clock. Declare a disturbance that a scenario changes, or a state whose rate is 1."
        )
    return unknown("signal", name, known)


def _replacement(name: str) -> str | None:
    """What does the work of a function of Python's `math` on symbols."""
    name = "absolute" if name in ("fabs", "abs") else name
    if name in twin.math.__all__:
        return f"twin.math.{name}"
    name = _NUMPY_NAMES.get(name, name)
    is_arithmetic = isinstance(getattr(np, name, None), np.ufunc) and not name.startswith("is")
    return f"numpy.{name}" if is_arithmetic else None


def _missing_attribute(error: AttributeError, parameters: Any, signals: Collection[str]) -> str | None:
    name = str(error.name)
    if error.obj is twin.math:
        other = _replacement(name)
        return f"twin.math has no {name}. Use {other}." if other else str(unknown("function", name, twin.math.__all__))
    has_none = parameters is None and "NoneType" in str(error)
    if not (has_none or dataclasses.is_dataclass(error.obj)):
        return None
    if name in signals:
        return f"'{name}' is a signal, and not a parameter. Read it as s.{name}."
    if has_none:
        return f"'{name}' is read from None. If it is a parameter, give the model its dataclass as `parameters=`."
    return str(unknown("parameter", name, [known for known in dir(error.obj) if not known.startswith("_")]))


def _is_inside(error: Exception) -> bool:
    """Whether an error arose in the equations, and not in calling them."""
    step = error.__traceback__
    while step is not None and step.tb_frame.f_globals.get("__package__") == __package__:
        step = step.tb_next
    return step is not None
