"""twin.math.solve finds the same root on numbers, on arrays, in the trace and in machine code."""

import math
import pickle

import casadi
import numpy as np
import pytest
from scipy.special import lambertw

from twin import InputError
from twin.compiler.native import Native
from twin.engine.layout import LANES
from twin.math import absolute, exp, log, maximum, sin, solve, sqrt, tanh, where

NAN = math.nan
INF = math.inf
NOTHING = casadi.SX.sym("nothing", 0)


def cubic(x):
    return (x - 1) * (x - 2) * (x - 3)


def decades(x):
    return (x - 1e-9) * (x - 1e-6) * (x - 1e-3)


# The residual, the guess, the bounds and the root.
CASES = {
    "smooth": (lambda x: x * exp(x) - 1, 5, 0, 10, lambertw(1).real),
    "steep": (lambda x: tanh(1e12 * (x - 0.3)) + 1e-7, 0.9, 0, 1, 0.3),
    "infinitely steep": (lambda x: (x * x - 2) / absolute(x * x - 2) ** 0.8, 0.1, 0, 9, 2**0.5),
    "flat": (lambda x: (x - 0.3) ** 9, 0.9, -5, 5, 0.3),
    "flat, then kinked": (lambda x: maximum(x - 7, 0) - 1e-3, 1, 0, 10, 7.001),
    "tiny": (lambda x: 1e-200 * (x * x - 2), 9, 0, 10, 2**0.5),
    "huge": (lambda x: 1e200 * (x * x - 2), 9, 0, 10, 2**0.5),
    "overflowing": (lambda x: exp(x) - 2, 900, -1000, 1000, math.log(2)),
    "far below the guess": (lambda x: x * x - 1e-200, 1, 1e-300, 1e100, 1e-100),
    "far above the guess": (lambda x: sqrt(x) - 1e50, 1e-20, 0, 1e200, 1e100),
    "no bounds": (lambda x: x**3 + 8e30, 1e-300, -INF, INF, -2e10),
    "zero": (lambda x: x + x**3, 0.7, -1, 3, 0),
    "at the guess": (cubic, 2, 0, 4, 2),
    "at the lower bound": (lambda x: x, 0.5, 0, 1, 0),
    "at the upper bound": (lambda x: x - 1, 0.5, 0, 1, 1),
    "at a bound but for rounding": (sin, 3, 2, math.pi, math.pi),
    "equal bounds": (cubic, 0, 3, 3, 3),
    "guess out of bounds": (cubic, -50, 1.5, 2.5, 2),
    "guess in NaN": (lambda x: log(x) - 1, -3, -5, 5, math.e),
    "beside NaN": (lambda x: log(x) + 200, 1, -5, 5, math.exp(-200)),
    "at the edge of NaN": (lambda x: sqrt(x - 1), 3, 0, 5, 1),
    "behind a hole of NaN": (lambda x: x - 0.5001 + 1e-300 * sqrt((x - 0.45) * (x - 0.5)), 0, 0, 1, 0.5001),
    "behind a pole": (lambda x: 1 / (x - 1) - 1000, 0, 0, 5, 1.001),
    "before a pole": (lambda x: 1 / (x - 1) - 1000, 4, 0, 5, 1.001),
    "between poles": (lambda x: 1e-6 / (1 - x) + 1 / (2 - x), 1.9, 1, 2, (1 + 2e-6) / (1 + 1e-6)),
    "behind a jump": (lambda x: where(x < 1, -1, 3 - x), 0.9, 0, 5, 3),
    "double": (lambda x: (x - 0.3) ** 2, 0.9, 0, 1, 0.3),
    "lower of a close pair": (lambda x: (x - 1) * (x - 1.00001), 0, -5, 5, 1),
    "upper of a close pair": (lambda x: (x - 1) * (x - 1.00001), 4, -5, 5, 1.00001),
    "first of three": (cubic, 1.3, 0, 4, 1),
    "second of three": (cubic, 1.7, 0, 4, 2),
    "third of three": (cubic, 90, 0, 100, 3),
    "one of hundreds": (sin, 100 * math.pi + 1, 1, 1000, 100 * math.pi),
    "decades apart, from above": (decades, 0.5, 0, 1, 1e-3),
    "decades apart, from within": (decades, 1e-5, 0, 1, 1e-6),
    "no root": (lambda x: x * x + 1e-12, 0.5, -1, 1, NAN),
    "root just outside": (lambda x: x - 1.000000001, 0.5, 0, 1, NAN),
    "root decades outside": (lambda x: x - 1e-20, 0.5, 1e-15, 1, NAN),
    "only a pole": (lambda x: 1 / (x - 0.3), 0.9, 0, 1, NAN),
    "only a pole, and great ends": (lambda x: exp(x) / (x * x - 2), 90, 0, 100, NAN),
    "only a jump": (lambda x: x + where(x < 0, -0.1, 0.1), 1e8, -1e9, 1e9, NAN),
    "only a hole of NaN": (lambda x: x * sqrt(x * x - 1) + x, 3, -5, 5, NAN),
    "only an asymptote": (lambda x: 1 / x, 1, 1, INF, NAN),
    "NaN throughout": (lambda x: sqrt(-x), 2, 1, 3, NAN),
    "bounds reversed": (cubic, 2, 4, 0, NAN),
    "NaN as the guess": (cubic, NAN, 0, 4, NAN),
    "NaN as a bound": (cubic, 2, NAN, 4, NAN),
}


def residual_of_case(x, number):
    """All the cases as one equation, so that they are compiled once."""
    return sum(where(number == place, case[0](x), 0) for place, case in enumerate(CASES.values()))


@pytest.fixture(scope="module")
def roots():
    """Each case's root, in each form but numbers."""
    rows = np.array([[place, *case[1:4]] for place, case in enumerate(CASES.values())], float)
    blocks = np.resize(rows, (math.ceil(len(rows) / LANES), LANES, 4))
    symbols = casadi.SX.sym("case", 4)
    traced = solve(lambda x: residual_of_case(x, symbols[0]), *symbols.elements()[1:])
    alone = Native(symbols, NOTHING, traced)
    lanes = Native(symbols, NOTHING, traced, LANES)
    with np.errstate(invalid="ignore"):
        on_arrays = solve(lambda x: residual_of_case(x, rows[:, 0]), *rows.T[1:])
    return {
        "arrays": on_arrays,
        "trace": casadi.Function("traced", [symbols], [traced])(rows.T).full().ravel(),
        "compiled": np.concatenate([alone(row, []) for row in rows]),
        "lanes": np.concatenate([lanes(block.T, []) for block in blocks])[: len(rows)],
    }


@pytest.mark.parametrize("name", CASES)
def test_the_root_is_found_in_every_form(name, roots):
    *arguments, expected = CASES[name]
    found = {form: values[list(CASES).index(name)] for form, values in roots.items()}
    with np.errstate(invalid="ignore"):
        found["numbers"] = solve(*arguments)
    tolerance = 1e-13 if name == "beside NaN" else 1e-15  # the logarithm resolves no more
    assert found == pytest.approx(dict.fromkeys(found, expected), rel=tolerance, abs=0, nan_ok=True)


def test_lanes_give_the_bits_of_single_numbers(roots):
    np.testing.assert_array_equal(roots["lanes"], roots["compiled"])


def test_the_guess_chooses_among_the_roots_of_random_polynomials():
    random = np.random.default_rng(0)
    size = 10.0 ** random.uniform(-8, 8, 500)
    zeros = size * (np.cumsum(random.uniform(0.5, 1, (5, 500)), axis=0) - random.uniform(0, 5, 500))
    chosen = zeros[random.integers(5, size=500), np.arange(500)]
    guess = chosen + size * random.uniform(-0.12, 0.12, 500)
    found = solve(lambda x: np.prod(x - zeros, axis=0), guess, -100 * size, 100 * size)
    np.testing.assert_allclose(found, chosen, rtol=1e-15)


def test_rounding_errors_in_the_residual_are_not_taken_for_a_jump_or_a_minimum():
    random = np.random.default_rng(0)
    small = 10.0 ** random.uniform(-12, -3, 200)
    found = solve(lambda x: (1 + x) * (1 + x) - 1 - 2 * small - small * small, small, -0.5, 1)
    np.testing.assert_allclose(found, small, rtol=0, atol=5e-16)
    double = random.uniform(-5, 5, 200)
    np.testing.assert_allclose(solve(lambda x: x * x - 2 * double * x + double**2, 1, -9, 9), double, rtol=1e-7)


def test_the_residual_stays_within_the_bounds_and_is_seldom_called():
    tried = []

    def residual(x):
        tried.append(x)
        return x * exp(x) - 1

    solve(residual, 0.5, 0.4, 0.6)
    assert 0.4 <= min(tried) <= max(tried) <= 0.6
    assert len(tried) <= 15  # bisection needs 50


def test_on_numbers_a_missing_root_warns():
    with pytest.warns(RuntimeWarning, match="no root between 0 and 1. Its residual is 1 at 0, and 2 at 1"):
        assert math.isnan(solve(lambda x: x + 1, 0.5, 0, 1))


def with_derivatives(root, symbols):
    hessian, backwards = casadi.hessian(root, symbols)
    forwards = casadi.jtimes(root, symbols, casadi.SX.eye(symbols.numel()))
    return casadi.densify(casadi.vertcat(root, backwards, forwards.T, casadi.vec(hessian)))


@pytest.mark.parametrize("nested", [False, True])
def test_derivatives_equal_those_of_the_closed_form_also_after_pickling(nested):
    symbols = casadi.SX.sym("symbols", 2)
    a, b = symbols.elements()

    def logarithm(value):
        return solve(lambda y: exp(y) - value, 0, -50, 50) if nested else log(value)

    implicit = with_derivatives(solve(lambda x: logarithm(x * a) - sin(b), a, b / 100, 100 * b), symbols)
    explicit = casadi.Function("explicit", [symbols], [with_derivatives(exp(sin(b)) / a, symbols)])
    root = casadi.Function("root", [symbols], [implicit[0]])
    restored = with_derivatives(pickle.loads(pickle.dumps(root))(symbols), symbols)
    compiled = Native(symbols, NOTHING, implicit)
    for point in np.random.default_rng(0).uniform(0.5, 1.4, (5, 2)):
        expected = explicit(point).full().ravel()
        np.testing.assert_allclose(compiled(point, []), expected, rtol=1e-12)
        np.testing.assert_allclose(casadi.Function("f", [symbols], [restored])(point).elements(), expected, rtol=1e-12)


@pytest.mark.parametrize(
    ("residual", "message"),
    [
        (0.5, "a function of the unknown"),
        (lambda x: x == 2, "return a - b"),
        (lambda x: None, "one value, not NoneType"),
        (lambda x: [x, x], "one solve inside"),
    ],
)
@pytest.mark.parametrize("guess", [1.0, casadi.SX.sym("guess")], ids=["number", "symbol"])
def test_a_residual_of_the_wrong_kind_is_refused(residual, message, guess):
    with pytest.raises(InputError, match=message):
        solve(residual, guess, 0, 3)
