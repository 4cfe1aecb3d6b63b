"""Why a model's equations are not finite at some point: the `solve` with no root, or the step that left its domain."""

import math
from typing import Any, NamedTuple

import casadi
import numpy as np

from twin.modelling.places import Origins, located
from twin.modelling.tracing import Declared, PlantFunction, Trace, expressions_in
from twin.roots.graphs import column, nodes_in_order, operands
from twin.roots.solving import NO_ROOT, describe_missing_root

_KEEP_IN_RANGE = "If it may rightly get there, limit it with twin.math.maximum or clip."
_STEPS = {
    casadi.OP_SQRT: "the square root of {0:.6g}",
    casadi.OP_LOG: "the logarithm of {0:.6g}",
    casadi.OP_EXP: "the exponential of {0:.6g}",
    casadi.OP_ASIN: "the arcsine of {0:.6g}",
    casadi.OP_ACOS: "the arccosine of {0:.6g}",
    casadi.OP_POW: "{0:.6g} to the power of {1:.6g}",
    casadi.OP_CONSTPOW: "{0:.6g} to the power of {1:.6g}",
    casadi.OP_DIV: "{0:.6g} divided by {1:.6g}",
    casadi.OP_INV: "1 divided by {0:.6g}",
}


class _Cause(NamedTuple):
    text: str
    is_missing_root: bool = False


def explain(model: Declared, values: np.ndarray, equations: PlantFunction | None = None) -> str | None:
    """Say why the equations are not finite at a point, in sentences that start with the file and the line.

    Args:
        model: The model.
        values: Its states and then its givens. For a tally, the outputs follow.
        equations: The tally or the jump to look at, in place of the dynamics.

    Returns:
        None if every result is finite, or if the only cause is an entry of `values` that is not.
    """
    cause = _cause(model, values, equations or model.dynamics)
    return cause.text if cause else None


def missing_root(model: Declared, values: np.ndarray) -> str | None:
    """What `explain` says of the dynamics, but only if the cause is a `solve` with no root."""
    cause = _cause(model, values, model.dynamics)
    return cause.text if cause and cause.is_missing_root else None


def _cause(model: Declared, values: np.ndarray, equations: PlantFunction) -> _Cause | None:
    symbols = casadi.SX.sym("values", len(values))
    result, origins = Trace(model, equations, symbols).watch()
    return _Inquiry(symbols, values, origins).cause(column(expressions_in(result)))


class _Inquiry:
    """Follows a value that is not finite back through the trace, so a branch that `where` drops is never blamed."""

    def __init__(self, symbols: casadi.SX, values: np.ndarray, origins: Origins) -> None:
        self._symbols = symbols
        self._values = values
        self._origins = origins

    def cause(self, results: casadi.SX) -> _Cause | None:
        """A missing root if one is to blame for any result, and otherwise the first cause."""
        nodes = [node for node, _ in nodes_in_order(results) if not node.is_call()]
        numbers = dict(zip((node.element_hash() for node in nodes), self._evaluate(nodes), strict=True))
        broken = [result for result in results.elements() if not math.isfinite(numbers[result.element_hash()])]
        sources = {source.element_hash(): source for source in (_source(result, numbers) for result in broken)}
        causes = [self._describe(source) for source in sources.values() if source.n_dep()]
        return max(causes, key=lambda cause: cause.is_missing_root, default=None)

    def _with(self, symbol: casadi.SX, value: float) -> "_Inquiry":
        return _Inquiry(casadi.vertcat(self._symbols, symbol), np.append(self._values, value), self._origins)

    def _evaluate(self, expressions: list[Any]) -> list[float]:
        function = casadi.Function("values", [self._symbols], [column(expressions)])
        return list(function(self._values).elements())

    def _describe(self, node: casadi.SX) -> _Cause:
        place = self._origins.place_of(node)
        if node.is_output():
            return self._describe_solve(node)
        if node.op() == casadi.OP_SQRT and node.element_hash() in self._origins.table_checks:
            return _Cause(located(place, "the xs of interpolate do not rise. Correct the values that they come from."))
        arguments = self._evaluate(operands(node))
        step = _STEPS.get(node.op(), "a step on " + " and ".join(["{:.6g}"] * len(arguments)))
        return _Cause(located(place, f"{step.format(*arguments)} is not finite. {_KEEP_IN_RANGE}"))

    def _describe_solve(self, node: casadi.SX) -> _Cause:
        place = self._origins.place_of(node)
        guess, low, high = self._evaluate(operands(node.dep(0))[:3])
        if node.element_hash() not in self._origins.solves:  # it came inside another model's function
            return _Cause(located(place, f"{NO_ROOT} between {low:.6g} and {high:.6g}."), is_missing_root=True)

        unknown, residual = self._origins.solves[node.element_hash()]
        (at_low,) = self._with(unknown, low)._evaluate([residual])
        (at_high,) = self._with(unknown, high)._evaluate([residual])
        text = describe_missing_root(low, high, at_low, at_high)
        if inner := self._with(unknown, min(max(guess, low), high)).cause(residual):
            text += f" At the guess it is not finite, because of {inner.text}"
        return _Cause(located(place, text), is_missing_root=True)


def _source(node: casadi.SX, numbers: dict[int, float]) -> casadi.SX:
    """The first node, on the way to this one, that is not finite. An infinity may be meant, so a NaN goes first."""
    while True:
        step = node.dep(0) if node.is_output() else node
        candidates = [operand for operand in operands(step) if not operand.is_constant()]
        nans = [operand for operand in candidates if math.isnan(numbers[operand.element_hash()])]
        infinities = [operand for operand in candidates if math.isinf(numbers[operand.element_hash()])]
        suspects = nans if node.is_output() else nans or infinities
        if not suspects:
            return node
        node = suspects[0]
