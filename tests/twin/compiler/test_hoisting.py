"""The two parts of a function together give the bits of the whole."""

import ctypes

import casadi
import numpy as np
import pytest

from tests.twin.compiler.test_ordering import random_expression
from twin.compiler.hoisting import MOST_COMPUTED_TERMS, from_terms, terms_only
from twin.compiler.native import Native


def run(native, *arrays):
    ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 3)(native.address)(*(array.ctypes.data for array in arrays))


def in_two_parts(first, second, result, lanes, random):
    """Checks the result against that of the whole, and returns the terms that were written."""
    x = random.normal(size=first.numel() * lanes)
    y = random.normal(size=second.numel() * lanes)
    terms = np.full((second.numel() + 2 * MOST_COMPUTED_TERMS) * lanes, np.nan)
    found = np.empty(result.numel() * lanes)
    run(Native(first, second, result, lanes, terms_only), np.full_like(x, np.nan), y, terms)
    run(Native(first, second, result, lanes, from_terms), x, terms, found)
    np.testing.assert_array_equal(found, Native(first, second, result, lanes)(x, y))
    return terms[~np.isnan(terms)]


@pytest.mark.parametrize("lanes", [1, 8])
def test_random_expressions_keep_their_bits(lanes):
    random = np.random.default_rng(1)
    in_two_parts(*random_expression(random), lanes, random)


def test_a_quotient_of_two_givens_is_one_term_and_a_condition_on_them_still_holds():
    x = casadi.SX.sym("x")
    given = casadi.SX.sym("given", 3)
    result = casadi.vertcat(x * casadi.sqrt(2 + given[0] ** 2 / given[1] ** 2), casadi.if_else(given[2] > 0, x, -x), 7)
    assert len(in_two_parts(x, given, result, 8, np.random.default_rng(0))) == 2 * 8


def test_the_terms_never_outgrow_their_room():
    x = casadi.SX.sym("x")
    given = casadi.SX.sym("given")
    result = casadi.vertcat(*(x * (given + shift) for shift in range(1, MOST_COMPUTED_TERMS + 20)))
    assert len(in_two_parts(x, given, result, 1, np.random.default_rng(0))) == 1 + MOST_COMPUTED_TERMS
