"""Interleaving changes the order of the operations, and nothing else."""

import casadi
import numpy as np

from twin.compiler.native import Native
from twin.compiler.ordering import interleaved


def test_two_chains_alternate_and_each_load_comes_just_before_its_first_use():
    lines = [
        "%v0 = load double, ptr %in0",
        "%v1 = fmul double %v0, %v0",
        "%v2 = fadd double %v1, %v1",
        "%v3 = load double, ptr %in1",
        "%v4 = fmul double %v3, %v3",
        "%v5 = fadd double %v4, %v2",
        "store double %v5, ptr %out",
    ]
    assert interleaved(lines) == [lines[number] for number in (0, 1, 3, 4, 2, 5, 6)]


def random_expression(random):
    first = casadi.SX.sym("first", 4)
    second = casadi.SX.sym("second", 3)
    terms = [*casadi.vertsplit(first), *casadi.vertsplit(second)]
    operations = [casadi.plus, casadi.minus, casadi.fmax, casadi.hypot, lambda a, b: a / (1 + casadi.exp(-b))]
    for _ in range(120):
        a, b = (terms[number] for number in random.integers(len(terms), size=2))
        terms.append(operations[random.integers(len(operations))](a, b))
    return first, second, casadi.densify(casadi.vertcat(*terms[-20:]))


def test_random_expressions_keep_their_bits():
    random = np.random.default_rng(0)
    first, second, result = random_expression(random)
    arguments = (random.normal(size=4), random.normal(size=3))
    reordered = Native(first, second, result, rewrite=interleaved)(*arguments)
    np.testing.assert_array_equal(reordered, Native(first, second, result)(*arguments))
    expected = casadi.Function("expected", [first, second], [result])(*arguments).full().ravel()
    np.testing.assert_allclose(reordered, expected, rtol=1e-9, atol=1e-12)
