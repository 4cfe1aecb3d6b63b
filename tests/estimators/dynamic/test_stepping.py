import math
from dataclasses import dataclass

import casadi
import numpy as np
import pytest
from filterpy.kalman import KalmanFilter
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from estimators.dynamic import estimate
from estimators.dynamic.courses import held_course
from estimators.dynamic.functions import compile_with_jacobian
from estimators.dynamic.stepping import SOUND, integrate
from tests.estimators.dynamic.cases import METHODS
from tests.stiff import hires, robertson, van_der_pol
from twin import Model, Signal


def turning_stiff(y):
    return [1.0, (casadi.sin(y[0]) - y[1]) * 10 ** y[0]]


def cross(equations, start, duration, sensitive=True):
    """The end, its sensitivity and any trouble, with no limit on the step."""
    unknowns = casadi.SX.sym("y", len(start))
    rates = compile_with_jacobian(casadi.vertcat(*equations(unknowns)), unknowns, casadi.SX.sym("none", 0))
    course = held_course(np.empty((1, 0)), float(duration))
    path, sensitivity, _, trouble = integrate(
        rates, np.array(start, float), course, np.ones(len(start)), np.zeros(len(start)), math.inf, math.nan, sensitive
    )
    return path[-1], sensitivity, trouble


@pytest.mark.parametrize("sensitive", [True, False])
@pytest.mark.parametrize(
    ("equations", "start", "duration"),
    [
        (robertson, [1, 0, 0], 1000),
        (hires, [1, 0, 0, 0, 0, 0, 0, 0.0057], 100),
        (van_der_pol, [2, 0], 500),
        (turning_stiff, [0, 0], 7),
    ],
)
def test_a_stiff_problem_agrees_with_scipy(equations, start, duration, sensitive):
    expected = solve_ivp(lambda _, y: equations(y), (0, duration), start, "LSODA", rtol=1e-9, atol=1e-13).y[:, -1]
    end, _, trouble = cross(equations, start, duration, sensitive)
    assert trouble == SOUND
    np.testing.assert_allclose(end, expected, rtol=1e-3)


def test_at_rest_the_sensitivity_of_any_stable_chain_is_its_matrix_exponential():
    def chain(y):  # the last four unknowns hold the rates
        return [y[4] * (y[3] - y[0]), y[5] * (y[0] - y[1]), y[6] * (y[1] - y[2]), y[7] * (0.5 * y[2] - y[3])]

    for a, b, c, d in 10 ** np.random.default_rng(0).uniform(-2, 7, (200, 4)):
        matrix = [[-a, 0, 0, a], [b, -b, 0, 0], [0, c, -c, 0], [0, 0, d / 2, -d]]
        _, sensitivity, _ = cross(chain, [0, 0, 0, 0, a, b, c, d], 1)
        np.testing.assert_allclose(sensitivity[:4, :4], expm(matrix), atol=0.02)


@pytest.mark.parametrize(
    ("equations", "expected"),
    [
        (lambda y: [casadi.tanh(-y[0] / 1e-5)], 0),
        (lambda y: [-casadi.sign(y[0])], 0),
        (lambda y: [-casadi.sqrt(casadi.fmax(y[0], 0))], 0),
        (lambda y: [1e-3 - casadi.sqrt(casadi.fmax(y[0], 0))], 1e-6),
    ],
)
def test_a_rate_with_a_corner_comes_to_rest_there(equations, expected):
    end, sensitivity, trouble = cross(equations, [1], 5)
    assert trouble == SOUND
    assert end[0] == pytest.approx(expected, abs=2e-3)
    assert np.isfinite(sensitivity).all()


@dataclass(frozen=True)
class Lag:
    quick: float = 1.0


TWO_LAGS = Model(
    states=[Signal("fast", nominal=1), Signal("slow", nominal=1)],
    inputs=[Signal("u", nominal=1, low=0, high=2)],
    parameters=Lag(),
    dynamics=lambda s, p: ({"fast": (s.u - s.fast) / p.quick, "slow": (s.fast - s.slow) / 5}, {}),
)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("quick", [0.1, 1e-2, 1e-6])
def test_with_a_quick_lag_every_method_is_still_the_kalman_filter(method, quick):
    step = expm([[-1 / quick, 0, 1 / quick], [0.2, -0.2, 0], [0, 0, 0]])[:2]
    random = np.random.default_rng(0)
    inputs = np.repeat([1, 2, 0.5], 5)
    state = np.ones(2)
    kalman = KalmanFilter(2, 1)
    kalman.x = np.ones(2)
    kalman.P = 0.1**2 * np.eye(2)
    kalman.Q = 0.01**2 * np.eye(2)
    readings = []
    expected = []
    for value in inputs:
        readings.append(state[1] + random.normal(0, 0.05))
        kalman.update(readings[-1], R=0.05**2, H=np.array([[0.0, 1.0]]))
        expected.append([*kalman.x, *np.sqrt(kalman.P.diagonal())])
        kalman.predict(np.array([value]), step[:, 2:], step[:, :2])
        state = step @ [*state, value]
    given = {"u": inputs, "quick": quick}
    drift = {"fast": 0.01, "slow": 0.01}
    found = estimate(TWO_LAGS, range(15), {"slow": readings}, {"slow": 0.05}, inputs=given, method=method, drift=drift)
    values, sigmas = np.hsplit(np.array(expected), 2)
    np.testing.assert_allclose(found.values, values, rtol=1e-3)
    np.testing.assert_allclose(found.sigmas[2:], sigmas[2:], rtol=5e-3)


@pytest.mark.parametrize("method", METHODS)
def test_a_state_that_runs_away_is_named(method):
    model = Model(
        states=[Signal("calm", nominal=1), Signal("wild", nominal=1)],
        inputs=[],
        dynamics=lambda s, p: ({"calm": -s.calm, "wild": s.wild**2}, {}),
    )
    found = estimate(model, [0, 5], {"calm": 1, "wild": 1}, {"calm": 0.1, "wild": 0.1}, method=method)
    assert "'wild' could not be integrated" in found.failures[5]


@pytest.mark.parametrize("method", METHODS)
def test_a_plant_may_turn_stiff_through_an_estimated_parameter(method):
    step = expm([[-250, 0, 250], [0.2, -0.2, 0], [0, 0, 0]])[:2]
    inputs = np.repeat([1, 1.8] * 3, 10)
    states = [np.ones(2)]
    for value in inputs[:-1]:
        states.append(step @ [*states[-1], value])
    readings = {"slow": np.array(states)[:, 1] + np.random.default_rng(0).normal(0, 0.002, 60)}
    options = {"method": method, "parameters": ["quick"], "spread": {"quick": 0.08}}
    model = TWO_LAGS.with_values({"quick": 0.2})
    found = estimate(model, range(60), readings, {"slow": 0.002}, inputs={"u": inputs}, **options)
    assert not found.failures
    assert found.values["quick"].iloc[-1] == pytest.approx(1 / 250, abs=0.02)
