"""A plan of moves over a horizon, and its optimisation within bounds and rate limits."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.linalg.lapack import dposv, dtrtri
from scipy.optimize import nnls

Linearisation = tuple[np.ndarray, np.ndarray, float, np.ndarray]
"""A cost of |residuals|² + extra: the residuals, their Jacobian, the extra, and its gradient."""


class Plan:
    """Each control keeps a level from one of the `starts` to the next. Controls are in the optimiser's units.

    `levels` has a row a block and a column a control. `rates` is the most that each may move in a step.
    """

    def __init__(
        self, starts: Sequence[int], horizon: int, low: np.ndarray, high: np.ndarray, rates: np.ndarray
    ) -> None:
        self.starts, self.low, self.high = np.array(starts), low, high
        self.blocks = np.searchsorted(self.starts, np.arange(horizon), side="right") - 1  # of each step
        self.levels = np.zeros((len(starts), len(low)))
        size = self.levels.size
        self.differences = np.eye(size) - np.eye(size, k=-len(low))  # moves = differences · levels − the last commands
        self._reach = np.outer(np.diff(self.starts, prepend=-1), np.minimum(rates, high - low))
        self._constraints = np.concatenate([np.eye(size), -np.eye(size), self.differences, -self.differences])
        self._limits = np.concatenate(
            [np.tile(low, len(starts)), -np.tile(high, len(starts)), *[-self._reach.ravel()] * 2]
        )

    def restart(self, last: np.ndarray, keep: bool) -> None:
        """Start from the last plan if `keep`, or else from the last commands, and make that feasible."""
        self._last = last = last.clip(self.low, self.high)
        wanted = self.levels[self.blocks[np.minimum(self.starts + 1, len(self.blocks) - 1)]]
        for block, reach in enumerate(self._reach):
            last = self.levels[block] = wanted[block].clip(last - reach, last + reach) if keep else last

    def moves(self, levels: np.ndarray) -> np.ndarray:
        """The change at the start of each block."""
        moves = self.differences @ levels.ravel()
        moves[: len(self._last)] -= self._last
        return moves

    def optimise(
        self,
        linearise: Callable[[np.ndarray], Linearisation],
        move_weights: np.ndarray,
        iterations: int,
        confirm: bool = True,
    ) -> float:
        """Levenberg-Marquardt, each step a quadratic programme. Returns the cost, with the weighted squared moves.

        Without `confirm` the last step is taken on trust, which saves a linearisation.
        """
        weights = np.tile(move_weights, len(self.starts))
        curvature = self.differences.T * weights @ self.differences

        def evaluate(levels: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
            (residuals, jacobian, extra, slope), moves = linearise(levels), self.moves(levels)
            cost = float(residuals @ residuals + extra + weights @ moves**2)
            return (
                cost,
                residuals @ jacobian + slope / 2 + weights * moves @ self.differences,
                jacobian.T @ jacobian + curvature,
            )

        (cost, gradient, matrix), damping = evaluate(self.levels), 1e-6
        if not np.isfinite(cost + matrix.sum() + gradient.sum()):
            raise FloatingPointError("the prediction is not finite")
        for remaining in reversed(range(iterations)):
            step = self._step(matrix + np.diag(damping * matrix.diagonal() + 1e-14), gradient)
            trial = (self.levels + step.reshape(self.levels.shape)).clip(self.low, self.high)
            if -step @ (2 * gradient + matrix @ step) < 1e-4 * abs(cost) + 1e-14 or not (remaining or confirm):
                self.levels = trial
                break
            if (tried := evaluate(trial))[0] < cost:
                self.levels, (cost, gradient, matrix), damping = trial, tried, damping / 10
            else:
                damping = max(10 * damping, 0.1)
        return cost

    def _step(self, matrix: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """The constrained minimum, as a least-distance problem (Lawson and Hanson 1974)."""
        factor, free, failed = dposv(matrix, -gradient)
        if failed:
            raise FloatingPointError("the quadratic programme is singular")
        levels, moves = self.levels.ravel(), self.moves(self.levels)
        wanted = self._limits - np.concatenate([levels, -levels, moves, -moves]) - self._constraints @ free
        if wanted.max() <= 0:
            return free
        root = np.triu(dtrtri(factor)[0]) / np.sqrt(1 / matrix.diagonal()).max()
        stacked = np.concatenate([(self._constraints @ root).T, wanted[None]])
        target = np.eye(len(stacked))[-1]
        left = stacked @ nnls(stacked, target, maxiter=50 * len(wanted))[0] - target
        return free - root @ left[:-1] / left[-1]
