"""The correction by readings that are far from linear in the unknowns, such as a pH (Bell and Cathey 1993)."""

import numpy as np

from estimators.dynamic.functions import evaluate_along, value_and_jacobian
from estimators.dynamic.history import Node
from estimators.dynamic.kalman import Gaussian, correct_covariance, innovation_precision
from estimators.dynamic.system import AugmentedModel

CURVED_SIGMAS = 3.0  # a linearisation that misses by more standard deviations of a measurement will not do

_MOST_STEPS = 20
_SHARES = 0.5 ** np.arange(10)  # of a step, which are tried in turn
_LEAST_GAIN = 0.01  # in the cost, which is a sum of squared standard deviations


def measurements_at(system: AugmentedModel, node: Node, point: np.ndarray) -> np.ndarray:
    """The measurements that a node would have, if the unknowns at its time were `point`."""
    values = evaluate_along(system.readings, point[None], node.course.givens[-1:])
    return values[0, node.measurements.tags] - node.expected_changes


def correct_iteratively(system: AugmentedModel, node: Node, prior: Gaussian, variances: np.ndarray) -> Gaussian:
    """The likeliest unknowns given a node's measurements, by Gauss-Newton steps with a line search.

    A point is the prior's mean plus its covariance times some *pull*, so that no covariance is inverted.
    """
    measurements = node.measurements

    def cost(pull: np.ndarray) -> float:
        shift = prior.covariance @ pull
        misses = measurements.values - measurements_at(system, node, prior.mean + shift)
        return float(pull @ shift + (misses**2 / variances).sum())

    pull = np.zeros(len(prior.mean))
    for _ in range(_MOST_STEPS):
        shift = prior.covariance @ pull
        values, full_jacobian = value_and_jacobian(system.readings, prior.mean + shift, node.course.givens[-1])
        jacobian = full_jacobian[measurements.tags]
        innovations = measurements.values - values[measurements.tags] + node.expected_changes + jacobian @ shift
        precision = innovation_precision(prior.covariance, jacobian, variances)
        step = innovations @ precision @ jacobian - pull
        to_beat = cost(pull) - _LEAST_GAIN
        share = next((share for share in _SHARES if cost(pull + share * step) < to_beat), None)
        if share is None:
            break
        pull = pull + share * step
    _, covariance = correct_covariance(prior.covariance, jacobian, variances, precision)
    return Gaussian(prior.mean + prior.covariance @ pull, covariance)
