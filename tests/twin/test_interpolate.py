"""twin.math.interpolate is numpy.interp, also on symbols and in machine code."""

import math

import casadi
import numpy as np
import pytest

from twin import InputError
from twin.compiler.native import Native
from twin.engine.layout import LANES
from twin.math import interpolate


@pytest.mark.parametrize("size", [1, 2, 9])
@pytest.mark.parametrize("has_symbols", [False, True])
def test_every_form_equals_numpy_inside_on_and_beyond_the_table(size, has_symbols):
    random = np.random.default_rng(size)
    xs = np.sort(random.normal(size=size))
    ys = random.normal(size=size) * 10.0 ** random.integers(-9, 9, size)
    points = np.concatenate([xs, [math.inf, -math.inf, math.nan], random.normal(0, 2, 45 - size)])
    expected = np.where(np.isnan(points), math.nan, np.interp(points, xs, ys))

    x = casadi.SX.sym("x")
    table = casadi.SX.sym("table", 2 * size)
    traced = interpolate(x, table[:size], table[size:].elements()) if has_symbols else interpolate(x, xs, ys)
    numbers = np.concatenate([xs, ys])
    alone = Native(x, table, traced)
    lanes = Native(x, table, traced, LANES)
    forms = {
        "numbers": [interpolate(point, xs, ys) for point in points],
        "arrays": interpolate(points, tuple(xs), list(ys)),
        "trace": casadi.Function("traced", [x, table], [traced])(points[None], numbers).elements(),
        "compiled": np.concatenate([alone([point], numbers) for point in points]),
        "lanes": np.concatenate([lanes(block, numbers.repeat(LANES)) for block in points.reshape(-1, LANES)]),
    }
    for form, result in forms.items():
        np.testing.assert_allclose(result, expected, rtol=1e-12, err_msg=form)


@pytest.mark.parametrize(
    ("point", "slopes"),
    [(-1, [0, 1, 0, 0]), (0, [2, 1, 0, 0]), (0.25, [2, 0.75, 0.25, 0]), (1, [-0.5, 0, 1, 0]), (3, [0, 0, 0, 1])],
)
def test_the_slopes_are_those_of_the_line_to_the_right_and_of_its_two_ends(point, slopes):
    symbols = casadi.SX.sym("symbols", 4)
    value = interpolate(symbols[0], [0, 1, 3], symbols[1:])
    gradient = casadi.Function("gradient", [symbols], [casadi.gradient(value, symbols)])
    assert gradient([point, 5, 7, 6]).elements() == slopes


@pytest.mark.parametrize("x", [0.5, casadi.SX.sym("x")], ids=["number", "symbol"])
@pytest.mark.parametrize(
    ("xs", "ys", "message"),
    [
        ([], [], "0 xs"),
        ([0, 1], [1], "2 xs and 1 ys"),
        ([1, 0], [1, 2], "0 follows 1"),
        ([1, 1], [1, 2], "each x once"),
        ([0, 1], [1, math.nan], "nan in ys"),
        ([0, math.inf], [1, 2], "inf in xs"),
        (3, [1], "list of numbers as xs"),
        ([0, 1], [[1, 2], [3, 4]], "list of numbers as ys"),
    ],
)
def test_a_faulty_table_is_refused(x, xs, ys, message):
    with pytest.raises(InputError, match=message):
        interpolate(x, xs, ys)
