"""Levenberg-Marquardt on a network's one-step or free-run errors."""

import math
from dataclasses import replace

import numpy as np

from estimators.neural.model import NeuralModel, Series
from estimators.neural.structure import Structure

_PATIENCE = 12  # iterations without a better held-out error


def random_start(structure: Structure, series: Series, seed: int) -> NeuralModel:
    """Hidden units that bend gently across the data, with the best linear read-out of them."""
    model = NeuralModel(structure, np.zeros(structure.size))
    series = series._replace(modes=np.minimum(series.modes, 1))
    parts, regressors = structure.parts(model.weights), model.run(series)[1]
    spread = np.maximum(regressors.std(axis=0), 0.02) * math.sqrt(regressors.shape[1])
    random = np.random.default_rng(seed)
    parts["hidden.weight"][:] = random.normal(0, 0.4, parts["hidden.weight"].shape) / spread
    parts["hidden.bias"][:] = random.normal(0, 0.3, structure.hidden) - parts["hidden.weight"] @ regressors.mean(axis=0)
    basis = regressors if structure.direct else model.run(series)[2]
    centred, targets = basis - basis.mean(axis=0), series.targets(structure)
    ridge = 1e-6 * len(basis) * np.eye(basis.shape[1])
    readout = np.linalg.solve(centred.T @ centred + ridge, centred.T @ targets).T
    parts["direct.weight" if structure.direct else "output.weight"][:] = readout
    if structure.direct:
        parts["output.weight"][:] = random.normal(0, 1e-4, parts["output.weight"].shape)
    parts["output.bias"][:] = targets.mean(axis=0) - readout @ basis.mean(axis=0)
    return model


def mean_square(model: NeuralModel, series: Series) -> float:
    """The mean squared error over a series, in scaled units. Infinite if the run diverges."""
    with np.errstate(over="ignore", invalid="ignore"):
        return float(
            np.nan_to_num(
                np.mean((model.run(series)[0] - series.targets(model.structure)) ** 2), nan=np.inf, posinf=np.inf
            )
        )


def normal_equations(model: NeuralModel, series: Series) -> tuple[np.ndarray, np.ndarray]:
    """The Gauss-Newton matrix and the downhill gradient, each as a mean over the errors."""
    outputs, jacobian = model.jacobian(series)
    jacobian, errors = jacobian.reshape(outputs.size, -1), (series.targets(model.structure) - outputs).ravel()
    return jacobian.T @ jacobian / len(errors), errors @ jacobian / len(errors)


def levenberg_marquardt(
    model: NeuralModel,
    series: Series,
    held_out: Series | None = None,
    *,
    iterations: int = 100,
    decay: float = 0.0,
    free: np.ndarray | None = None,
) -> NeuralModel:
    """Minimise the mean squared error plus `decay` times the squared weights, over the weights that are `free`.

    With `held_out` data it stops early, and returns the weights that did best there.
    """
    free = np.ones(len(model.weights), bool) if free is None else free
    penalty = np.full(len(free), decay)
    for name, part in model.structure.parts(penalty).items():
        part *= name.endswith("weight")

    def loss(candidate: NeuralModel) -> float:
        return mean_square(candidate, series) + penalty @ candidate.weights**2

    best, best_score, waited = model, mean_square(model, held_out) if held_out else math.inf, 0
    current, damping = loss(model), 1e-4
    for _ in range(iterations if current < math.inf else 0):
        matrix, gradient = normal_equations(model, series)
        matrix, gradient = (matrix + np.diag(penalty))[np.ix_(free, free)], (gradient - penalty * model.weights)[free]
        while damping < 1e10:
            weights = model.weights.copy()
            weights[free] += np.linalg.solve(matrix + damping * np.eye(len(matrix)), gradient)
            if (tried := loss(candidate := replace(model, weights=weights))) < current:
                break
            damping *= 4
        else:
            break
        model, settled, current, damping = candidate, tried > current * (1 - 1e-7), tried, max(damping / 5, 1e-15)
        score = mean_square(model, held_out) if held_out else current
        waited = 0 if score < best_score * (1 - 1e-4) else waited + 1
        if score < best_score:
            best, best_score = model, score
        if settled or (held_out and waited >= _PATIENCE):
            break
    return best
