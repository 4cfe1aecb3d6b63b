"""What compiled code needs to share work between threads."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic


@intrinsic
def _take_numbers(context: Any, counter: Any, count: Any) -> Any:
    if counter.dtype != numba.int64:
        return None  # Numba then reports that no signature fits
    return numba.int64(counter, numba.int64), _emit_take_numbers


def _emit_take_numbers(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.atomic_rmw("add", data, arguments[1], "monotonic")


take_numbers: Callable[[np.ndarray, int], int] = _take_numbers
"""Inside compiled code: the first entry of an array, which then rises by a count. No two threads get the same."""


@intrinsic
def _release_gil(context: Any) -> Any:
    return numba.int64(), _emit_release_gil


def _emit_release_gil(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    thread_state = context.get_python_api(builder).save_thread()
    return builder.ptrtoint(thread_state, context.get_value_type(numba.int64))


release_gil: Callable[[], int] = _release_gil
"""Inside a `lean` function: let other threads run Python, until `take_gil` is given the result.

Numba's `nogil` does that in every call. A short call would then wait for any busy thread to give the lock back.
"""


@intrinsic
def _take_gil(context: Any, thread_state: Any) -> Any:
    return numba.void(numba.int64), _emit_take_gil


def _emit_take_gil(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    python = context.get_python_api(builder)
    python.restore_thread(builder.inttoptr(arguments[0], python.voidptr))
    return context.get_dummy_value()


take_gil: Callable[[int], None] = _take_gil
"""Inside a `lean` function: undo `release_gil`."""
