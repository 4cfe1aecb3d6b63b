"""A root as one node of a trace, whose derivatives come from its equation and not from the search."""

from functools import lru_cache

import casadi

from twin.roots.graphs import column, digest, operands, split_off_constants
from twin.roots.logic import Value
from twin.roots.search import find_root

COMPARISONS = (casadi.OP_LT, casadi.OP_LE, casadi.OP_EQ, casadi.OP_NE)
_LOGIC = (casadi.OP_AND, casadi.OP_OR, casadi.OP_NOT, casadi.OP_MUL, casadi.OP_ADD, casadi.OP_SUB, casadi.OP_FMAX)
_EQUATIONS_KEPT = 256
_PREFIX = "twin_root_"


def traced_root(unknown: casadi.SX, residual: casadi.SX, guess: Value, low: Value, high: Value) -> casadi.SX:
    """The value of the symbol `unknown` at which the expression `residual` is 0."""
    equation, constants = split_off_constants(residual, unknown)
    solver = _solver(equation.serialize())
    return solver(column([guess, low, high]), constants)


def has_root(function: casadi.Function) -> bool:
    """Whether a function solves an equation."""
    return any(called.name().startswith(_PREFIX) for called in function.find_functions(0))


def compared_roots(condition: casadi.SX) -> list[casadi.SX]:
    """The values that a condition compares and that come from a root. Comparing would hide that it is missing."""
    if not (condition.is_scalar() and _comes_from_root(condition)):
        return []
    if any(map(condition.is_op, COMPARISONS)):
        return [operand for operand in operands(condition) if _comes_from_root(operand)]
    if not any(map(condition.is_op, _LOGIC)):
        return []
    return [value for operand in operands(condition) for value in compared_roots(operand)]


def _comes_from_root(expression: casadi.SX) -> bool:
    return has_root(casadi.Function("expression", [], [expression], {"allow_free": True}))


@lru_cache(maxsize=_EQUATIONS_KEPT)
def _solver(serialised: str) -> casadi.Function:
    """From ([guess, low, high], constants) to the root of an equation in (unknown, constants)."""
    equation = casadi.Function.deserialize(serialised)
    name = _PREFIX + digest(equation)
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
