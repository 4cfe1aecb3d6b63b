"""The quadratic programme that gives one step of a plan's optimisation. DAQP solves it (Arnström et al. 2022)."""

from typing import NamedTuple

import daqp
import numpy as np

_UNBOUNDED = 1e30  # what DAQP takes as infinite
_TRAVEL_CURVATURE = 0.01  # of a distance's price; DAQP needs some curvature in every variable
_RIDGE = 1e-10  # added to the Hessian's diagonal, as a share of it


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

        Each soft row needs a variable of its own, and most are far inside their range. So a row joins the programme
        only once a step would take it outside.
        """
        if self.soft is None:
            return self._solve_with(None)
        included = self.soft.excess() != 0
        while True:
            step = self._solve_with(self.soft.only(included) if included.any() else None)
            missed = (self.soft.excess(step) != 0) & ~included
            if not missed.any():
                return step
            included |= missed

    def _solve_with(self, soft: Rows | None) -> np.ndarray:
        problem = _Problem(self)
        if self.hard is not None:
            problem.constrain(self.hard)
        if soft is not None:
            slacks = problem.add_variables(np.zeros(len(soft.values)), np.full(len(soft.values), 2.0))
            problem.constrain(soft, slacks)
        if self.travel is not None:
            moves, slopes, prices = self.travel
            distances = problem.add_variables(prices, _TRAVEL_CURVATURE * prices)
            zeros = np.zeros(len(moves))
            problem.constrain(Rows(moves, slopes, zeros, zeros + np.inf), distances)
            problem.constrain(Rows(-moves, -slopes, zeros, zeros + np.inf), distances)
        return problem.solve()


class _Problem:
    """A programme in DAQP's form, as it is put together. The step comes first among the variables."""

    def __init__(self, programme: Programme) -> None:
        self._size = len(programme.gradient)
        self._hessian = programme.hessian
        self._gradients = [programme.gradient]
        self._curvatures = [programme.hessian.diagonal() * (1 + _RIDGE)]
        self._lows = [programme.least]
        self._highs = [programme.most]
        self._blocks: list[tuple[np.ndarray, np.ndarray | None]] = []

    def add_variables(self, gradient: np.ndarray, curvature: np.ndarray) -> np.ndarray:
        """Add unbounded variables, each with a cost of its own. Returns their places."""
        first = sum(map(len, self._gradients))
        self._gradients.append(gradient)
        self._curvatures.append(curvature)
        return first + np.arange(len(gradient))

    def constrain(self, rows: Rows, added: np.ndarray | None = None) -> None:
        """Keep rows in their ranges, each after adding the variable at its place in `added`."""
        self._blocks.append((rows.slopes, added))
        self._lows.append(np.maximum(rows.low - rows.values, -_UNBOUNDED))
        self._highs.append(np.minimum(rows.high - rows.values, _UNBOUNDED))

    def solve(self) -> np.ndarray:
        """The best step."""
        size = self._size
        curvatures = np.concatenate(self._curvatures)
        count = len(curvatures)
        hessian = np.zeros((count, count))
        hessian[:size, :size] = self._hessian
        hessian.flat[:: count + 1] = curvatures
        scale = 1 / curvatures[:size].min()  # DAQP's tolerances are absolute

        # DAQP takes the bounds of the first variables, and then those of the rows.
        step, _, status, _ = daqp.solve(
            scale * hessian,
            scale * np.concatenate(self._gradients),
            self._matrix(count),
            np.concatenate(self._highs),
            np.concatenate(self._lows),
            primal_tol=1e-9,
        )
        if status < 1:
            raise SolveError(f"the quadratic programme has no solution (DAQP's exit flag is {status})")
        return np.asarray(step[:size])

    def _matrix(self, columns: int) -> np.ndarray:
        matrix = np.zeros((sum(len(slopes) for slopes, _ in self._blocks), columns))
        first = 0
        for slopes, added in self._blocks:
            block = matrix[first : first + len(slopes)]
            block[:, : self._size] = slopes
            if added is not None:
                block[np.arange(len(slopes)), added] = 1.0
            first += len(slopes)
        return matrix
