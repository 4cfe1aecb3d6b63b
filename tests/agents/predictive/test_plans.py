import numpy as np
import pytest
import scipy.optimize

from agents.predictive.plans import Controls, Expansion, Plan
from agents.predictive.programme import Rows, SolveError

ZEROS = np.zeros(2)
ONES = np.ones(2)


@pytest.mark.parametrize("seed", range(5))
def test_a_plan_is_the_minimum_that_scipy_finds_within_stops_rates_and_soft_limits(seed):
    random = np.random.default_rng(seed)
    matrix = random.normal(size=(9, 6))
    wanted = 2 * random.normal(size=9)
    limited = 3 * random.normal(size=(4, 6))
    last = random.uniform(size=2)
    prices = np.array([0.0, 0.8])

    def expand(levels):
        x = levels.ravel()
        rows = Rows(limited @ x, limited, -np.ones(4), np.ones(4))
        return Expansion.of_squares(matrix @ x - wanted, matrix, np.zeros(6), 0.0, rows)

    def moves(x):
        return np.diff(np.vstack([last, x[:6].reshape(3, 2)]), axis=0)

    def cost(x, distances):
        excess = np.maximum(np.abs(limited @ x) - 1, 0)
        return (
            ((matrix @ x - wanted) ** 2).sum() + excess @ excess + 0.3 * (moves(x) ** 2).sum() + 0.8 * distances.sum()
        )

    plan = Plan((0, 1, 2), 5, Controls(ZEROS, ONES, np.array([0.2, np.inf]), 0.3 * ONES, prices))
    plan.restart(last)
    assert plan.optimise(expand, 6)

    constraints = [
        scipy.optimize.NonlinearConstraint(lambda x: moves(x)[:, 0], -0.2, 0.2),
        scipy.optimize.NonlinearConstraint(lambda x: np.append(x[6:] - moves(x)[:, 1], x[6:] + moves(x)[:, 1]), 0, 9),
    ]
    start = np.append(np.tile(last, 3), np.zeros(3))
    best = scipy.optimize.minimize(
        lambda x: cost(x[:6], x[6:]), start, bounds=[(0, 1)] * 9, constraints=constraints, tol=1e-12
    )
    ours = plan.levels.ravel()
    assert cost(ours, np.abs(moves(ours)[:, 1])) == pytest.approx(best.fun, rel=1e-5)
    np.testing.assert_allclose(ours, best.x[:6], atol=2e-3)


def rosenbrock(levels):
    x, y = levels.ravel()
    errors = np.array([10 * (y - x**2), 1 - x])
    return Expansion.of_squares(errors, np.array([[-20 * x, 10], [-1, 0]]), ZEROS, 0.0)


def test_it_says_whether_the_iterations_were_enough():
    plan = Plan((0,), 1, Controls(-2 * ONES, 2 * ONES, 9 * ONES, ZEROS))
    plan.restart(np.array([-1.2, 1.0]))
    assert not plan.optimise(rosenbrock, 2)
    for _ in range(3):
        plan.restart(plan.levels[0])
        assert plan.optimise(rosenbrock, 100)
    np.testing.assert_allclose(plan.levels[0], [1, 1], atol=1e-3)


def test_a_prediction_that_is_not_finite_is_an_error():
    plan = Plan((0,), 1, Controls(ZEROS, ONES, ONES, ONES))
    plan.restart(ZEROS)
    with pytest.raises(SolveError, match="not finite"):
        plan.optimise(lambda levels: Expansion(np.nan, ZEROS, np.eye(2)), 5)


def test_another_control_makes_up_for_a_rounded_one():
    def expand(levels):
        slopes = np.array([[10.0, 10.0], [1.0, 0.0]])
        return Expansion.of_squares(slopes @ levels.ravel() - [9.0, 0.6], slopes, ZEROS, 0.0)

    plan = Plan((0,), 1, Controls(ZEROS, ONES, ONES, ZEROS))
    plan.restart(ZEROS)
    plan.optimise(expand, 5)
    plan.round_first_moves({0: np.array([0.0, 1.0])})
    np.testing.assert_allclose(plan.levels[0], [0, 0.9], atol=1e-6)  # the nearer level, 1, would overshoot the sum
