"""A root as one node of a trace, whose derivatives come from its equation and not from the search."""

from functools import lru_cache

import casadi

from twin.roots.graphs import column, digest, split_off_constants
from twin.roots.logic import Value
from twin.roots.search import find_root

_EQUATIONS_KEPT = 256


def traced_root(unknown: casadi.SX, residual: casadi.SX, guess: Value, low: Value, high: Value) -> casadi.SX:
    """The value of the symbol `unknown` at which the expression `residual` is 0."""
    equation, constants = split_off_constants(residual, unknown)
    solver = _solver(equation.serialize())
    return solver(column([guess, low, high]), constants)


@lru_cache(maxsize=_EQUATIONS_KEPT)
def _solver(serialised: str) -> casadi.Function:
    """From ([guess, low, high], constants) to the root of an equation in (unknown, constants)."""
    equation = casadi.Function.deserialize(serialised)
    name = f"twin_root_{digest(equation)}"
    unknown, constants = equation.sx_in()
    start = casadi.SX.sym("start", 3)
    root = find_root(lambda x: equation(x, constants), *start.elements())

    residual = equation(unknown, constants)
    slopes = -casadi.jacobian(residual, constants) / casadi.jacobian(residual, unknown)  # the implicit function theorem
    jacobian = casadi.Function(f"jac_{name}", [start, constants, unknown], [casadi.SX(1, 3), slopes])
    options = {
        "never_inline": True,
        "custom_jacobian": jacobian,
        "jac_penalty": 0,  # with the next two, every derivative is then made from that Jacobian
        "enable_forward": False,
        "enable_reverse": False,
    }
    return casadi.Function(name, [start, constants], [root], options)
