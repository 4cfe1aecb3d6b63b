import copy
from typing import Annotated, NamedTuple

import numpy as np
import pytest
from numba import TypingError

from twin.compiler.jit import lean
from twin.compiler.packing import Packed, packer_for, tuple_type, unpacked

POINT = np.dtype([("x", "f8"), ("count", "i8")])


class Pair(NamedTuple):
    points: Annotated[np.ndarray, POINT, 1]
    table: Annotated[np.ndarray, float, 2]


PAIR = tuple_type(Pair)
pack = packer_for(PAIR)


@lean
def add_last(block):
    pair = unpacked(block, PAIR)
    pair.points[-1].x += pair.table[-1, -1]


def test_compiled_code_writes_to_the_packed_arrays_and_a_copy_has_its_own():
    packed = Packed(Pair(np.zeros(2, POINT), np.arange(6.0).reshape(2, 3)), pack)
    add_last(packed.block)
    copied = copy.deepcopy(packed)
    add_last(copied.block)
    assert packed.arrays.points["x"].tolist() == [0, 5]
    assert copied.arrays.points["x"].tolist() == [0, 10]


def test_an_array_of_another_layout_is_refused():
    with pytest.raises(TypingError):
        Packed(Pair(np.zeros(2, POINT), np.zeros((2, 3)).T), pack)
