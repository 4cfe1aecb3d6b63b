"""The newest row, linearised: its tests, and the uncertainty of what is estimated from it."""

import numpy as np

from estimators.reconciliation.window import SIGMA, Shape


class Tangent:
    """The row that `solve` saw last, with the parameters' prior counted among its errors.

    `offset` was taken off its readings for that solve. `gap` is the prior's mean less the parameters' estimate.
    """

    def __init__(
        self, shape: Shape, cells: np.ndarray, offset: np.ndarray, gap: np.ndarray, covariance: np.ndarray
    ) -> None:
        n = len(offset)
        self.present = cells[SIGMA] > 0
        self._free = ~self.present & (shape.pivots < 0)
        self._values = shape.values.copy()
        tests = shape.rows[shape.pivots.max() + 1 :]
        tests = tests[tests[:, :-1].any(1)]
        self._root = np.linalg.cholesky(covariance)
        both = np.concatenate([tests[:, :n], tests[:, 2 * n : -1] @ self._root], 1)
        basis, triangle = np.linalg.qr(both.T)
        shifts = tests[:, n : 2 * n] * self.present
        residuals = tests[:, -1] + shifts @ offset + tests[:, 2 * n : -1] @ gap
        whitened = np.linalg.solve(triangle.T, np.concatenate([shifts, tests[:, 2 * n : -1], residuals[:, None]], 1))
        self._basis = basis
        self.signatures = whitened[:, :-1]
        """How an error of 1 in each reading, then in each parameter's prior, moves the residuals."""
        self.residuals = whitened[:, -1]
        """Of the raw readings. Without a gross error they are independent and standard normal."""
        self.strength = np.sqrt((self.signatures**2).sum(0))
        self.redundant = self.strength[:n] * cells[SIGMA] > 1e-7
        scores = self.residuals @ self.signatures / (self.strength + 1e-300)
        self.scores = np.where(self.redundant, scores[:n], np.nan)
        """The measurement test: each least-squares correction over its own standard deviation."""

    def spread(self, doubt: np.ndarray | None) -> np.ndarray:
        """A square root of the covariance of the variables and parameters. `doubt` is that of the offsets."""
        n, values = len(self.present), self._values
        root = np.zeros((len(self._basis),) * 2)
        root[:n, :n], root[:n, n:], root[n:, n:] = values[:, :n], values[:, 2 * n : -1] @ self._root, self._root
        along = root @ self._basis
        root -= along @ self._basis.T
        if doubt is None:
            return root
        gain = -along @ self.signatures[:, :n]
        gain[:n] += values[:, n : 2 * n] * self.present
        return np.concatenate([root, gain @ doubt], 1)

    def undetermined(self) -> np.ndarray:
        """Whether each variable can move with no reading the wiser."""
        n = len(self.present)
        return np.abs(self._values[:, n : 2 * n][:, self._free]).sum(1) > 0
