"""The five estimators (Azeb and Sibachir 1989), each from a regression to coefficients and their covariance."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from estimators.identification.filters import all_pole, all_zero, armax_pass, is_stable, lagged, stabilised
from estimators.identification.records import Orders, Regression
from estimators.identification.recursive import RecursiveInstruments

_NONE = np.zeros(0)
_MOST_ITERATIONS = 100


class Fit(NamedTuple):
    """`theta` is (a, b, offset), and the equation's noise is C(q)/D(q) e, with e of this `variance`."""

    theta: np.ndarray
    covariance: np.ndarray
    variance: float
    c: np.ndarray = _NONE
    d: np.ndarray = _NONE
    converged: bool = True


def least_squares(data: Regression, orders: Orders) -> Fit:
    """Exact when the equation's noise is white, and biased by noise on the output."""
    theta, inverse = _solve(data.regressors, data.target)
    variance = _variance(data.target - data.regressors @ theta, len(theta))
    return Fit(theta, variance * inverse, variance)


def generalised_least_squares(data: Regression, orders: Orders) -> Fit:
    """Clarke (1967): whiten the residuals with an autoregression, filter the data with it, and fit again."""
    theta, both = least_squares(data, orders).theta, np.column_stack([data.regressors, data.target])
    previous, converged = np.inf, False
    for _ in range(5 * _MOST_ITERATIONS):
        residuals = data.target - data.regressors @ theta
        past = -lagged(residuals, orders.nc, data.depth)
        d = _solve(past, residuals)[0]
        filtered = all_zero(both, d, data.depth)
        theta = _solve(filtered[:, :-1], filtered[:, -1])[0]
        variance = _variance(filtered[:, -1] - filtered[:, :-1] @ theta, len(theta) + orders.nc)
        if converged := previous - variance <= 1e-7 * variance:
            break
        previous = variance
    inverse = _solve(np.column_stack([filtered[:, :-1], past]), data.target)[1]  # D is estimated too
    return Fit(theta, variance * inverse[: len(theta), : len(theta)], variance, d=d, converged=converged)


def instrumental_variables(data: Regression, orders: Orders) -> Fit:
    """Past outputs are instrumented by an auxiliary model's, which hold no noise. It needs no noise model."""
    theta, instruments = _instrumented(data, orders.na, rounds=4)
    return _instrumental_fit(data, theta, instruments)


def recursive_instrumental_variables(data: Regression, orders: Orders) -> Fit:
    """The estimate that `RecursiveInstruments` ends at."""
    tracker = RecursiveInstruments(orders.na, orders.size)
    instruments = np.empty(data.regressors.shape)
    for row, (regressor, target, depth) in enumerate(zip(data.regressors, data.target, data.depth, strict=True)):
        tracker.update(regressor, target, fresh=depth == 0)
        instruments[row] = tracker.instrument
    return _instrumental_fit(data, tracker.estimate.theta, instruments)


def maximum_likelihood(data: Regression, orders: Orders) -> Fit:
    """ARMAX by prediction error (Åström and Bohlin 1965): Gauss-Newton, halving a step until it helps.

    Least squares starts it. So does the model that output noise would give, C = A, and the better end is kept.
    """
    size = orders.size
    starts = [np.concatenate([least_squares(data, orders).theta, np.zeros(orders.nc)])]
    if orders.nc and orders.na:
        theta = _instrumented(data, orders.na, rounds=1)[0]
        c = np.concatenate([theta[: orders.na], np.zeros(orders.nc)])[: orders.nc]
        starts.append(np.concatenate([theta, stabilised(c)]))
    total, theta, matrix, converged = min((_descend(data, start) for start in starts), key=lambda end: end[0])
    variance = total / (len(data.target) - len(theta))
    return Fit(theta[:size], variance * _inverse(matrix)[:size, :size], variance, c=theta[size:], converged=converged)


METHODS: dict[str, Callable[[Regression, Orders], Fit]] = {
    "ls": least_squares,
    "gls": generalised_least_squares,
    "iv": instrumental_variables,
    "riv": recursive_instrumental_variables,
    "ml": maximum_likelihood,
}


def _descend(data: Regression, theta: np.ndarray) -> tuple[float, np.ndarray, np.ndarray, bool]:
    size = data.regressors.shape[1]
    total, matrix, gradient = armax_pass(data.regressors, data.target, data.depth, theta)
    for _ in range(_MOST_ITERATIONS):
        step = _inverse(matrix) @ gradient
        if not step @ gradient > 1e-4 * total / len(data.target):  # under a hundredth of a standard error
            return np.nan_to_num(total, nan=np.inf), theta, matrix, True
        for _ in range(30):
            if is_stable((theta + step)[size:]):
                trial = armax_pass(data.regressors, data.target, data.depth, theta + step)
                if trial[0] < total:
                    break
            step /= 2
        else:
            return total, theta, matrix, True  # at the edge of invertibility, or at rounding error
        theta, (total, matrix, gradient) = theta + step, trial
    return total, theta, matrix, False


def _instrumented(data: Regression, na: int, rounds: int) -> tuple[np.ndarray, np.ndarray]:
    theta, instruments = _solve(data.regressors, data.target)[0], data.regressors.copy(order="F")
    for _ in range(rounds):
        forcing = data.regressors[:, na:-1] @ theta[na:-1]
        output = all_pole(forcing, stabilised(theta[:na]), data.depth, np.zeros((0, 0)))
        instruments[:, :na] = -lagged(output, na, data.depth)
        theta = _inverse(instruments.T @ data.regressors) @ (instruments.T @ data.target)
    return theta, instruments


def _instrumental_fit(data: Regression, theta: np.ndarray, instruments: np.ndarray) -> Fit:
    """The covariance allows for coloured residuals, which is what the method is for."""
    residuals = data.target - data.regressors @ theta
    count, variance = len(residuals), _variance(residuals, len(theta))
    bread = _inverse(instruments.T @ data.regressors)
    terms = []
    for lag in range(1, min(30, count // 10) + 1):
        earlier = instruments[:-lag] * (data.depth[lag:] >= lag)[:, None]
        term = residuals[lag:] @ residuals[:-lag] / count * (instruments[lag:].T @ earlier)
        terms.append(term + term.T)
    for weights in (np.ones(len(terms)), np.linspace(1, 0, len(terms) + 2)[1:-1]):  # the taper keeps it positive
        filling = variance * instruments.T @ instruments + sum(w * t for w, t in zip(weights, terms, strict=True))
        covariance = bread @ filling @ bread.T
        if (np.diag(covariance) > 0).all():
            break
    return Fit(theta, covariance, variance)


def _solve(regressors: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Least squares by the normal equations, refined once to win back the digits that they lose."""
    inverse = _inverse(regressors.T @ regressors)
    theta = inverse @ (regressors.T @ target)
    return theta + inverse @ (regressors.T @ (target - regressors @ theta)), inverse


def _inverse(matrix: np.ndarray) -> np.ndarray:
    """Scaled first, so that the signals' units do not decide what counts as singular."""
    if not np.isfinite(matrix).all():
        return np.zeros_like(matrix)
    scale = 1 / np.sqrt(np.maximum(np.abs(np.diag(matrix)), 1e-300))
    return np.linalg.pinv(matrix * scale * scale[:, None], 1e-14) * scale * scale[:, None]


def _variance(residuals: np.ndarray, coefficients: int) -> float:
    return float(residuals @ residuals) / (len(residuals) - coefficients)
