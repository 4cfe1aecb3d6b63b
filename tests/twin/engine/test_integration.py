"""Plants that a fixed step gets wrong, written as a newcomer would: with a coarse step and no setting."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import twin
from tests.stiff import PROBLEMS, plant, truth
from twin import SimulationError
from twin.math import exp, maximum, sin, sqrt, tanh, where

pytestmark = pytest.mark.filterwarnings("error:the rate of")


@pytest.mark.parametrize(("rates", "start", "step", "duration"), PROBLEMS.values(), ids=PROBLEMS)
def test_a_stiff_problem_from_the_literature_agrees_with_radau(rates, start, step, duration):
    times, ours = truth(plant(rates, start, step, duration))
    theirs = solve_ivp(lambda t, y: rates(y), (0, duration), start, "Radau", times, rtol=1e-6, atol=1e-13)
    assert ours == pytest.approx(theirs.y.T, rel=1e-4, abs=1e-12)


LAG = plant(lambda y, s, p: [(s.u - y[0]) / p.tau], [1.0], 1, 20)


@pytest.mark.parametrize("tau", [1e-9, 1e-3, 0.1, 0.25, 0.3, 0.359, 0.5, 1, 3, 10, 100])
def test_a_lag_of_any_speed_follows_its_closed_form_through_random_moves(tau):
    moves = np.random.default_rng(0).uniform(-10, 10, 20)
    expected = [1.0]
    for move in moves:
        expected.append(move + (expected[-1] - move) * math.exp(-1 / tau))
    _, ours = truth(LAG, lambda view: {"u": moves[round(view.time)]}, parameters={"tau": tau})
    assert ours[:, 0] == pytest.approx(expected, abs=1e-5)


def test_a_lag_whose_rate_saturates_settles_where_a_fixed_step_finds_a_false_rest():
    limited = plant(lambda y, s, p: [tanh(-y[0] / 0.1)], [1.0], 1, 20)
    assert abs(truth(limited)[1][-1, 0]) < 1e-9


def test_a_built_in_plant_that_a_parameter_makes_stiff_is_still_right():
    run = twin.run("tanks-steps", agent="hold", settings={"parameters.area_1": 0.2})
    assert run.truth.set_index("time")["level_1"][32] == pytest.approx(100 - 50 * math.exp(-5), abs=0.01)


def test_a_batch_in_which_some_replicas_turn_stiff_gives_the_bits_of_single_runs():
    quickens = {"kind": "step", "signal": "tau", "start": [3, 9], "factor": [0.0001, 0.02]}
    scenario = {"plant": LAG, "parameters": {"tau": 100}, "disturbances": [quickens]}

    def feedback(view):
        return {"u": 2 - 0.5 * view["y0"]}

    batch = twin.Twin(scenario, seed=range(9), agent=feedback)
    batch.advance()
    for seed in range(9):
        alone = twin.Twin(scenario, seed=seed, agent=feedback)
        alone.advance()
        assert batch.truth(seed) == alone.truth()


def test_a_batch_reactor_that_ignites_within_one_scan_ends_at_its_adiabatic_temperature():
    def reaction(y, s, p):
        rate = 1e12 * exp(-10_000 / y[1]) * y[0]
        return [-rate, 400 * rate]

    _, ours = truth(plant(reaction, [1.0, 300.0], 60, 600))
    assert ours[-1] == pytest.approx([0, 700], abs=1e-4)


def test_forcing_by_a_clock_is_not_aliased_by_the_step():
    times, ours = truth(plant(lambda y, s, p: [sin(5 * y[1]), 1], [0.0, 0.0], 2, 40))
    assert ours[:, 0] == pytest.approx((1 - np.cos(5 * times)) / 5, abs=1e-6)


def test_a_tank_runs_dry_on_time_and_fills_again():
    tank = plant(lambda y, s, p: [s.u - sqrt(maximum(y[0], 0))], [4.0], 1.5, 90)
    times, ours = truth(tank, schedule=[{"input": "u", "start": 9, "value": 1}])
    assert ours[times <= 9, 0] == pytest.approx(np.maximum(2 - times[times <= 9] / 2, 0) ** 2, abs=1e-6)
    assert ours[-1, 0] == pytest.approx(1)


def test_a_trace_of_substrate_settles_where_monods_law_puts_it():
    _, ours = truth(plant(lambda y, s, p: [1e-3 - 1e3 * y[0] / (1e-8 + y[0])], [1e-8], 1, 10))
    assert ours[-1, 0] == pytest.approx(1e-14, rel=1e-5, abs=0)


def test_a_relay_that_chatters_is_warned_of_and_still_holds_its_set_point():
    thermostat = plant(lambda y, s, p: [where(y[0] < 21, 0.7, -0.3), -y[1] / 10], [20.0, 1.0], 1, 20)
    with pytest.warns(UserWarning, match="the rate of 'y0' switches back and forth from about 1s"):
        times, ours = truth(thermostat)
    assert ours[times >= 2, 0] == pytest.approx(21, abs=0.01)
    assert ours[:, 1] == pytest.approx(np.exp(-times / 10), rel=1e-6)


@pytest.mark.parametrize(
    ("rates", "bounds", "message"),
    [
        (lambda y, s, p: [y[0] ** 2 / 2.5], {}, r"'y0' became .* at 2.5s, with seed 0, and grows without limit"),
        (lambda y, s, p: [1000 * y[0]], {}, r"'y0' became .* at 0.\d+s, with seed 0, and grows without limit"),
        (lambda y, s, p: [50 * y[0]], {}, r"'y0' became .* at 8s, with seed 0, and grows without limit"),
        (lambda y, s, p: [-0.2 / y[0]], {}, r"'y0' cannot be integrated past .* at 2.5s.* division"),
        (lambda y, s, p: [-0.5], {"low": 0, "high": 1}, r"'y0' became -1 at 4s.* outside its bounds"),
        (lambda y, s, p: [-1 - sqrt(y[0])], {}, r"'y0' became nan at 0.614s"),
    ],
)
def test_what_cannot_be_integrated_stops_with_the_signal_the_time_and_the_mend(rates, bounds, message):
    with pytest.raises(SimulationError, match=message):
        truth(plant(rates, [1.0], 1, 20, **bounds))
