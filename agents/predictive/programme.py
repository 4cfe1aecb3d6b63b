"""The quadratic programme that gives one step of a plan's optimisation. DAQP solves it (Arnström et al. 2022)."""

from typing import NamedTuple

import daqp
import numpy as np

_UNBOUNDED = 1e30  # what DAQP takes as infinite
_LEAST_SIZE = 1e-14  # of the largest, for a level that nothing depends on
_SOFT = 8  # its mark of a soft constraint
_TOLERANCE = 1e-9  # by which a constraint may be missed
_LEAST_REACH = 1e-12  # of a soft row that a step can move
_STILL = 1e-8  # a move this short is free, since DAQP takes equal bounds as a hard equality
_TRAVEL_CURVATURE = 0.01  # of a distance's price; DAQP needs some curvature in each soft constraint
_RIDGES = (1e-9, 1e-7, 1e-5, 1e-2)  # shares of each level's terms, which are tried in turn


class SolveError(Exception):
    """A plan could not be found. The message is the reason."""


class Rows(NamedTuple):
    """Quantities that are linear in the step, `values + slopes @ step`, each with a range."""

    values: np.ndarray
    slopes: np.ndarray
    low: np.ndarray
    high: np.ndarray

    def excess(self, step: np.ndarray | None = None) -> np.ndarray:
        """How far each is above its range after a step, or below it if negative."""
        values = self.values if step is None else self.values + self.slopes @ step
        return values - np.minimum(np.maximum(values, self.low), self.high)

    def only(self, chosen: np.ndarray) -> "Rows":
        """The rows in a mask."""
        return Rows(self.values[chosen], self.slopes[chosen], self.low[chosen], self.high[chosen])


class Travel(NamedTuple):
    """Moves that are linear in the step, each with a price for its distance."""

    values: np.ndarray
    slopes: np.ndarray
    prices: np.ndarray

    def cost(self, step: np.ndarray | None = None) -> float:
        """The price of all the moves after a step."""
        values = self.values if step is None else self.values + self.slopes @ step
        return float(self.prices @ np.abs(values))


class Programme(NamedTuple):
    """A convex model of the cost near a plan, and the constraints on a step from that plan.

    Attributes:
        smooth_cost: The cost at the plan, without `soft` and `travel`.
        gradient: Its gradient.
        hessian: Its Hessian, which is positive definite or nearly so.
        least: The lower bound of each entry of the step.
        most: The upper bound.
        hard: Rows that must stay in their range.
        soft: Rows that cost the square of their excess.
        travel: Moves that cost their distance.
    """

    smooth_cost: float
    gradient: np.ndarray
    hessian: np.ndarray
    least: np.ndarray
    most: np.ndarray
    hard: Rows | None = None
    soft: Rows | None = None
    travel: Travel | None = None

    def cost(self, step: np.ndarray | None = None) -> float:
        """The cost at the plan, or the model's cost after a step."""
        cost = self.smooth_cost
        if step is not None:
            cost += float(step @ (self.gradient + 0.5 * (self.hessian @ step)))
        if self.soft is not None:
            excess = self.soft.excess(step)
            cost += float(excess @ excess)
        if self.travel is not None:
            cost += self.travel.cost(step)
        return cost

    def solve(self) -> np.ndarray:
        """The step of least cost.

        Raises:
            SolveError: DAQP found none.
        """
        if self.soft is not None and not self.soft.excess().any():  # then the soft rows are seldom needed
            step = self._solve(None)
            if not self.soft.excess(step).any():
                return step
        return self._solve(self.soft)

    def _solve(self, soft: Rows | None) -> np.ndarray:
        # With a linear cost or stiff limits, the Hessian can be too slight beside them for DAQP's arithmetic. A ridge
        # shortens the step a little, and does not move the plan at which the steps end.
        sizes = self.hessian.diagonal() + np.abs(self.gradient)
        if soft is not None:
            sizes = sizes + (soft.slopes**2).sum(axis=0)
        sizes = np.maximum(sizes, _LEAST_SIZE * sizes.max() or 1.0)
        constraints = self._constraints(soft)
        for ridge in _RIDGES:
            hessian = self.hessian + np.diag(ridge * sizes)
            scale = 1 / hessian.diagonal().min()  # DAQP's tolerances are absolute
            step, status = constraints.minimise(scale * hessian, scale * self.gradient, scale)
            if status > 0:
                return step
        raise SolveError(f"the quadratic programme has no solution (DAQP's exit flag is {status})")

    def _constraints(self, soft: Rows | None) -> "_Constraints":
        constraints = _Constraints(self.least, self.most)
        if self.hard is not None:
            constraints.add(self.hard)
        if soft is not None:
            # A row that no step within the bounds can take outside its range, or can move at all, changes nothing.
            reach = np.abs(soft.slopes) @ np.maximum(self.most, -self.least)
            room = np.minimum(soft.values - soft.low, soft.high - soft.values)
            constraints.add(soft.only(reach > np.maximum(room, _LEAST_REACH)), curvatures=2.0)
        if self.travel is not None:
            moves, slopes, prices = self.travel
            still = np.zeros(len(moves))
            constraints.add(Rows(moves, slopes, still - _STILL, still + _STILL), _TRAVEL_CURVATURE * prices, prices)
        return constraints


class _Constraints:
    """Constraints in DAQP's form: the bounds of the step, and then rows. An excess of a soft row has a cost."""

    def __init__(self, least: np.ndarray, most: np.ndarray) -> None:
        self._size = len(least)
        self._slopes = [np.zeros((0, len(least)))]
        self._lows = [least]
        self._highs = [most]
        self._soft: list[tuple[slice, np.ndarray | float, np.ndarray | float]] = []
        self._count = len(least)

    def add(self, rows: Rows, curvatures: np.ndarray | float | None = None, prices: np.ndarray | float = 0.0) -> None:
        """Keep rows in their ranges. With curvatures they are soft: an excess e costs price e + curvature e² / 2."""
        self._slopes.append(rows.slopes)
        self._lows.append(np.maximum(rows.low - rows.values, -_UNBOUNDED))
        self._highs.append(np.minimum(rows.high - rows.values, _UNBOUNDED))
        places = slice(self._count, self._count + len(rows.values))
        self._count = places.stop
        if curvatures is not None and len(rows.values):
            self._soft.append((places, curvatures, prices))

    def minimise(self, hessian: np.ndarray, gradient: np.ndarray, scale: float) -> tuple[np.ndarray, int]:
        """The best step and DAQP's exit flag, for a cost that has been multiplied by `scale`."""
        problem = (hessian, gradient, *map(np.concatenate, (self._slopes, self._highs, self._lows)))
        if not self._soft:
            step, _, status, _ = daqp.solve(*problem, primal_tol=_TOLERANCE)
            return np.asarray(step), status

        kinds = np.zeros(self._count, np.intc)
        compliances = np.ones(self._count)
        all_prices = np.zeros(self._count)
        for places, curvatures, prices in self._soft:
            kinds[places] = _SOFT
            compliances[places] = 1 / (scale * curvatures)
            all_prices[places] = scale * prices
        solver = daqp.Model()
        solver.settings = {"primal_tol": _TOLERANCE}
        status, _ = solver.setup(*problem, kinds)
        if status < 0:
            return np.zeros(self._size), status
        solver.soft_weights(compliances, compliances, all_prices, all_prices)
        step, _, status, _ = solver.solve()
        return np.array(step), status
