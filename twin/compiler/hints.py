"""A hint to the compiler. It changes how fast compiled code runs, and never its results."""

from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic


@intrinsic
def _seldom(context: Any) -> Any:
    return numba.void(), _emit_seldom


def _emit_seldom(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    nothing = cgutils.get_or_insert_function(builder.module, ir.FunctionType(ir.VoidType(), []), "llvm.sideeffect")
    call = builder.call(nothing, [])
    call.attributes = ir.FunctionAttributes(["cold"])  # llvmlite does not list this among those of a call
    return context.get_dummy_value()


seldom: Callable[[], None] = _seldom
"""Inside compiled code: this branch is seldom taken.

LLVM then keeps its registers for the other branch, and does not compute this one's result just in case.
"""
