"""A named tuple of arrays, handed to compiled code as one block of memory.

Numba unpacks every array of a tuple at each call, which for thirty arrays takes longer than a small plant's step.
"""

import copy
from collections.abc import Callable
from typing import Any, get_type_hints

import numba
import numpy as np
from numba.extending import intrinsic

from twin.compiler.jit import lean

_WORDS_BEFORE_SHAPE = 5  # in Numba's description of an array; a length and a stride follow for each axis


def tuple_type(kind: type) -> Any:
    """The Numba type of a named tuple whose fields are each `Annotated[np.ndarray, dtype, number of axes]`."""
    members = []
    for hint in get_type_hints(kind, include_extras=True).values():
        dtype, axes = hint.__metadata__
        members.append(numba.types.Array(numba.from_dtype(np.dtype(dtype)), axes, "C"))
    return numba.types.NamedTuple(members, kind)


class Packed:
    """A tuple of arrays, and the `block` from which `unpacked` gets it. The block is valid while this object lives."""

    def __init__(self, arrays: tuple[np.ndarray, ...], packer: Callable[[Any, np.ndarray], None]) -> None:
        """`packer` is from `packer_for`."""
        self.arrays = arrays
        self.block = np.empty(sum([_WORDS_BEFORE_SHAPE + 2 * array.ndim for array in arrays]), np.int64)
        self._packer = packer
        packer(arrays, self.block)

    def __deepcopy__(self, memo: dict[int, Any]) -> "Packed":
        """A copy's arrays lie elsewhere, so it needs a block of its own."""
        return Packed(copy.deepcopy(self.arrays, memo), self._packer)

    def __reduce__(self) -> tuple[Any, ...]:
        raise TypeError("a running simulation holds addresses of this process, and cannot be pickled")


def packer_for(kind: Any) -> Callable[[Any, np.ndarray], None]:
    """A compiled function that fills a block from a tuple of a `tuple_type`. It refuses a tuple of any other type."""

    @lean
    def pack(arrays: Any, block: np.ndarray) -> None:
        _store(arrays, block, kind)

    return pack


@intrinsic
def _store(context: Any, arrays: Any, block: Any, kind: Any) -> Any:
    if arrays != kind.instance_type:
        return None  # Numba then reports that no signature fits
    return numba.void(arrays, block, kind), _emit_store


def _emit_store(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    arrays, block, _ = arguments
    data = context.make_array(signature.args[1])(context, builder, block).data
    builder.store(arrays, builder.bitcast(data, arrays.type.as_pointer()))
    return context.get_dummy_value()


@intrinsic
def _unpacked(context: Any, block: Any, kind: Any) -> Any:
    return kind.instance_type(block, kind), _emit_load


def _emit_load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    value_type = context.get_value_type(signature.return_type)
    return builder.load(builder.bitcast(data, value_type.as_pointer()))


unpacked: Callable[[np.ndarray, Any], Any] = _unpacked
"""Inside a `lean` function: the tuple in a `Packed` block, given its `tuple_type`."""
