"""The four classic plants against their published figures, and against what they must conserve."""

import control
import gymnasium
import numpy as np
import pytest
from scipy.optimize import brentq

import twin
from plants.column import COLUMN
from plants.ph import PH
from plants.quadruple_tank import QUADRUPLE_TANK
from plants.tclab import TCLAB

MINUTE = 60


def linearised(model, controls, measured):
    """A linear system by central differences."""
    states = [signal.name for signal in model.states]
    function = model.function

    def results(point):
        rates, outputs = (part.full().ravel() for part in function(point[: len(states)], point[len(states) :]))
        values = np.concatenate([point, outputs])
        return np.concatenate([rates, [values[model.index[name]] for name in measured]])

    point = model.nominal[: len(states) + len(model.givens)]
    columns = []
    for name in [*states, *controls]:
        step = np.zeros(len(point))
        step[model.index[name]] = 1e-6 * abs(point[model.index[name]])
        columns.append((results(point + step) - results(point - step)) / (2 * step.sum()))
    slopes = np.transpose(columns)
    size = len(states)
    return control.ss(slopes[:size, :size], slopes[:size, size:], slopes[size:, :size], slopes[size:, size:])


def random_point(model, names, seed):
    random = np.random.default_rng(seed)
    return {name: model[name].nominal * random.uniform(0.95, 1.0) for name in names}


@pytest.mark.parametrize(
    ("scenario", "zeros", "relative_gain"),
    [("quadruple-tank-minimum", [-0.058, -0.017], 1.40), ("quadruple-tank-nonminimum", [-0.056, 0.013], -0.64)],
)
def test_the_quadruple_tank_has_johansson_s_zeros_and_relative_gain(scenario, zeros, relative_gain):
    model = QUADRUPLE_TANK.model.with_values(twin.load_scenario(scenario).nominal)
    system = linearised(model, ["pump_1", "pump_2"], ["level_1", "level_2"])
    gains = system.dcgain()
    assert np.sort(system.zeros().real) == pytest.approx(zeros, abs=5e-4)
    assert gains[0, 0] * np.linalg.inv(gains)[0, 0] == pytest.approx(relative_gain, abs=5e-3)


def test_the_quadruple_tank_conserves_water():
    values = {"level_1": 9, "level_2": 16, "level_3": 4, "level_4": 21, "pump_1": 2, "pump_2": 5, "inflow_2": 1.5}
    rates, _ = QUADRUPLE_TANK.model.evaluate(values)
    drained = (0.071 * 3 + 0.057 * 4) * (2 * 981) ** 0.5
    overflow = 20
    stored = np.dot([28, 32, 28, 32], list(rates.values()))
    assert stored == pytest.approx(3.33 * 2 + 3.35 * 5 + 1.5 - drained - overflow)


@pytest.mark.parametrize("plant", [PH, COLUMN, TCLAB], ids=["ph", "column", "tclab"])
def test_a_plant_starts_at_rest_on_its_set_points(plant):
    model = plant.model
    rates, _ = model.evaluate()
    assert max(abs(rate / model[name].nominal) for name, rate in rates.items()) < 1e-14
    for signal, setpoint in plant.setpoints.items():
        assert model.nominal[model.index[signal]] == pytest.approx(model[setpoint].nominal, rel=2e-4)


def test_the_neutralisation_rests_where_henson_and_seborg_s_does():
    model = PH.model
    assert model["level"].nominal == pytest.approx(14.0, abs=0.05)
    assert model["excess_acid"].nominal == pytest.approx(-4.32e-4, abs=5e-7)
    assert model["carbonate"].nominal == pytest.approx(5.28e-4, abs=5e-7)
    assert model.evaluate()[1]["ph"] == pytest.approx(7.0, abs=0.005)
    assert model.dead_time(model.delays[0]) == 20


@pytest.mark.parametrize(("wa", "wb"), [(2e-3, 5e-4), (-2e-4, 5e-4), (-5.5e-4, 5e-4), (-2e-3, 1e-5), (0, 0)])
def test_the_ph_solves_the_published_equation(wa, wb):
    def published(ph):
        carbonates = (1 + 2 * 10 ** (ph - 10.25)) / (1 + 10 ** (6.35 - ph) + 10 ** (ph - 10.25))
        return wa + 10 ** (ph - 14) - 10**-ph + wb * carbonates

    _, outputs = PH.model.evaluate({"excess_acid": wa, "carbonate": wb})
    assert outputs["ph"] == pytest.approx(brentq(published, 0, 14, xtol=1e-14), rel=1e-13)


def test_the_neutralisation_conserves_acid_and_carbonate():
    rates, _ = PH.model.evaluate({"level": 9, "excess_acid": 1e-3, "carbonate": 2e-4, "base_arriving": 12})
    outflow = 8.75 * 3
    for name, held, fed in [
        ("excess_acid", 1e-3, 16.6 * 3e-3 - 0.55 * 3e-2 - 12 * 3.05e-3),
        ("carbonate", 2e-4, 0.55 * 3e-2 + 12 * 5e-5),
    ]:
        assert 207 * (9 * rates[name] + held * rates["level"]) == pytest.approx(fed - outflow * held)


def test_the_column_has_skogestad_s_gains_and_slowest_time_constant():
    system = linearised(COLUMN.model, ["reflux", "boilup"], ["top", "bottom"])
    np.testing.assert_allclose(system.dcgain(), [[0.875, -0.862], [1.085, -1.098]], atol=5e-4)
    assert -1 / system.poles().real.max() / MINUTE == pytest.approx(194, abs=0.5)


def test_the_column_conserves_both_components():
    model = COLUMN.model
    values = random_point(model, [*(signal.name for signal in model.states), "reflux", "feed", "feed_composition"], 0)
    rates, out = model.evaluate(values)
    stages = [(f"holdup_{stage}", f"composition_{stage}") for stage in range(1, 42)]
    stored = sum(rates[holdup] for holdup, _ in stages)
    light_stored = sum(rates[holdup] * values[x] + values[holdup] * rates[x] for holdup, x in stages)
    light_drawn = out["distillate"] * out["top"] + out["bottoms"] * out["bottom"]
    assert stored * MINUTE == pytest.approx(values["feed"] - out["distillate"] - out["bottoms"])
    assert light_stored * MINUTE == pytest.approx(values["feed"] * values["feed_composition"] - light_drawn)


def test_the_board_has_the_gains_and_time_constants_of_its_closed_form():
    system = linearised(TCLAB.model, ["Q1", "Q2"], ["T1", "T2"])
    together = 1 / 0.0058
    apart = 1 / (0.0058 + 2 * 0.0022)
    own = (together + apart) / 2
    across = (together - apart) / 2
    np.testing.assert_allclose(system.dcgain(), np.array([[own, across], [across, own]]) * [0.0053, 0.00265], 1e-6)
    assert np.sort(-1 / system.poles().real) == pytest.approx([19, 19, apart, together])


def test_the_board_s_readings_come_in_steps():
    board = twin.Twin("tclab-steps")
    readings = set()
    while board.next_decision() and len(readings) < 5:
        readings.add(board.view()["T1"])
        board.act({"Q1": 40})
    assert np.diff(sorted(readings)) == pytest.approx([0.32] * 4)


@pytest.mark.parametrize("name", ["QuadrupleTank", "PH", "Column", "TCLab"])
def test_an_environment_survives_every_corner_of_its_actions(name):
    envs = gymnasium.make_vec(f"twin/{name}-v0", num_envs=4)
    envs.reset(seed=0)
    corners = np.array([[-1, -1], [1, -1], [-1, 1], [1, 1]], np.float32)[:, : envs.single_action_space.shape[0]]
    for step in range(200):
        _, rewards, *_ = envs.step(corners if step < 120 else -corners)
    assert (rewards < 0).all()
    assert np.isfinite(rewards).all()
