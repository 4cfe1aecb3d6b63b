import json

import control
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import twin
from twin.cli import main
from twin.scenario.loading import find_plant


def own(name, **keys):
    return {"plant": f"tests.twin.linearising.plants:{name}", **keys}


def said(linear, words):
    return any(words in note for note in linear.notes)


@pytest.mark.parametrize(
    ("phase", "zeros", "relative_gain"), [("minimum", [-0.017, -0.058], 1.40), ("nonminimum", [0.013, -0.056], -0.64)]
)
def test_the_quadruple_tank_has_its_published_zeros_and_relative_gain(phase, zeros, relative_gain):
    linear = twin.linearise(f"quadruple-tank-{phase}")
    assert linear.zeros == pytest.approx(zeros, abs=5e-4)
    assert linear.rga[0, 0] == pytest.approx(relative_gain, abs=5e-3)
    assert said(linear, "right half-plane") == (phase == "nonminimum")


def test_column_a_has_its_published_gains_and_time_constant():
    linear = twin.linearise("column-steps")
    assert linear.gains == pytest.approx(np.array([[0.875, -0.862], [1.085, -1.098]]), abs=1e-3)
    assert -1 / linear.poles[0].real / 60 == pytest.approx(194, abs=0.5)
    assert linear.steady
    assert not said(linear, "corner")
    assert (linear.dead_times == 60).all()


@pytest.mark.parametrize("scenario", ["quadruple-tank-nonminimum", "reactor-step", "tclab-steps"])
def test_it_agrees_with_python_controls_own_linearisation(scenario):
    linear = twin.linearise(scenario)
    settings = twin.load_scenario(scenario)
    model = find_plant(settings.plant).model.with_values(settings.nominal)

    def rates(time, states, inputs, parameters):
        values = zip([*linear.states, *linear.inputs], [*states, *inputs], strict=True)
        return list(model.evaluate(dict(values))[0].values())

    shown = [linear.states.index(name) for name in linear.outputs]
    sizes = {"states": len(linear.states), "inputs": len(linear.inputs), "outputs": len(shown)}
    system = control.nlsys(rates, lambda time, states, inputs, parameters: states[shown], **sizes)
    expected = system.linearize(
        [linear.point[name] for name in linear.states], [linear.point[name] for name in linear.inputs], eps=1e-7
    )
    for name in "ABCD":
        assert getattr(linear, name) == pytest.approx(getattr(expected, name), rel=1e-4, abs=1e-8)
    assert linear.gains == pytest.approx(np.atleast_2d(expected.dcgain()), rel=1e-4)
    assert np.sort(linear.zeros) == pytest.approx(np.sort(expected.zeros()), rel=1e-4)
    assert np.sort(linear.poles) == pytest.approx(np.sort(expected.poles()), rel=1e-4)


def test_the_evaporators_gain_is_that_of_a_small_step_although_it_has_integrators():
    linear = twin.linearise("evaporator-steady", inputs=["v1"])
    model = find_plant("evaporator").model
    start = model.nominal[: len(model.states)]
    givens = model.with_values({"v1": model["v1"].nominal + 0.01}).nominal[len(start) : -len(model.outputs)]
    run = solve_ivp(lambda time, x: model.function(x, givens)[0].full().ravel(), (0, 1e5), start, "BDF", rtol=1e-9)
    after = np.concatenate([run.y[:, -1], givens, model.function(run.y[:, -1], givens)[1].full().ravel()])
    change = (after - model.nominal)[model.index["syrup_brix"]]
    assert (linear.poles == 0).any()
    assert linear.gains[0, 0] == pytest.approx(change / 0.01, rel=0.01)
    assert said(twin.linearise("evaporator-steady"), "'v2' is at its stop of 0")


def test_a_point_that_moves_is_reported_with_the_nearest_steady_state():
    moving = twin.linearise(
        "tanks-steps", settings={"initial.level_1": 40, "initial.level_2": 20, "initial.inflow": 60}
    )
    assert not moving.steady
    assert moving.rates == pytest.approx({"level_1": 2, "level_2": 0})
    assert moving.steady_state == pytest.approx({"level_1": 60, "level_2": 30})
    assert said(moving, "moves level_1 by +2. The nearest steady state has level_1 = 60.")
    assert "not a steady state" in repr(moving)


def test_steady_moves_the_point_first():
    linear = twin.linearise("quadruple-tank-minimum", steady=True)
    assert linear.steady
    assert linear.point["level_3"] == pytest.approx((0.4 * 3.35 * 3 / 0.071) ** 2 / (2 * 981))


def test_an_integrating_level_has_a_slope_and_no_steady_state_once_its_flows_differ():
    linear = twin.linearise(own("MIXER"))
    assert linear.gains == pytest.approx(np.array([[np.inf, np.inf], [1, -3]]))
    assert linear.slopes == pytest.approx(np.array([[0.02, 0.02], [0, 0]]))
    assert linear.rga == pytest.approx(np.array([[0.75, 0.25], [0.25, 0.75]]))
    assert linear.steady
    assert said(linear, "no set-points")
    filling = own("MIXER", nominal={"hot": 1.5})
    assert twin.linearise(filling).steady_state is None
    with pytest.raises(twin.InputError, match="no steady state was found"):
        twin.linearise(filling, steady=True)


def test_a_recycles_dead_time_is_in_the_matrices_and_the_others_are_listed():
    instruments = {"actuators": {"u": {"dead_time": 1, "lag": 2}}, "sensors": {"x": {"dead_time": 0.5}}}
    linear = twin.linearise(own("RECYCLE", **instruments))
    s = 0.3j
    rational = 1 / (s + 1 - 0.5 * np.exp(-4 * s))
    assert linear.states == ("x", *(f"back.past{degree}" for degree in range(5)))
    assert (linear.dead_times[0, 0], linear.omitted_dead_times[0, 0]) == (4.5, 4.5)
    assert control.ss(linear.A, linear.B, linear.C, linear.D)(s) == pytest.approx(rational)
    assert linear.to_control(8)(s) == pytest.approx(rational * np.exp(-4.5 * s) / (2 * s + 1))
    assert linear.to_control(8, instruments=False)(s) == pytest.approx(rational * np.exp(-3 * s))
    assert said(linear, "order 5 for the dead time of 'back'")


def test_a_dead_time_that_makes_a_plant_unstable_is_not_dropped():
    assert said(twin.linearise(own("OVERCORRECTED")), "unstable")


def test_the_poles_and_the_notes_agree_on_a_fast_instability_behind_a_long_dead_time():
    linear = twin.linearise(own("RINGING"))
    s = linear.poles
    assert s**2 + 0.4 * s + 1 == pytest.approx(0.5 * np.exp(-30 * s))
    assert s.real.max() == pytest.approx(0.0065018, rel=1e-4)
    assert said(linear, "grows e times in 154 s")
    assert said(linear, "order of 5 gets the stability wrong")


def test_to_control_warns_until_its_order_keeps_the_stability(recwarn):
    linear = twin.linearise(own("RINGING"))
    assert linear.to_control(17).poles().real.max() > 0
    assert not recwarn
    with pytest.warns(UserWarning, match="Use an order of 17 or more"):
        assert linear.to_control().poles().real.max() < 0


def test_it_says_when_stability_cannot_be_decided():
    assert said(twin.linearise(own("ECHO")), "Stability could not be decided")


def test_a_dead_time_beside_a_quicker_path_is_in_the_matrices():
    linear = twin.linearise(own("BYPASS"))
    s = 0.5j
    assert control.ss(linear.A, linear.B, linear.C, linear.D)(s) == pytest.approx((1 + 0.5 * np.exp(-2 * s)) / (s + 1))
    assert linear.zeros[1] == pytest.approx((-np.log(2) + np.pi * 1j) / 2, rel=1e-4)
    assert linear.poles == pytest.approx([-1])


def test_a_corner_and_a_stop_are_reported():
    linear = twin.linearise(own("WEIR"))
    assert said(linear, "corner or a jump at this very value of 'x'")
    assert said(linear, "'u' is at its stop")
    assert not said(twin.linearise(own("WEIR", nominal={"x": 1.5, "u": 0.5})), "corner")


def test_the_command_prints_json_for_chosen_signals(capsys):
    arguments = ["tanks-steps", "--input", "outlet_2", "--output", "level_2", "--set", "nominal.area_2=4", "--steady"]
    assert main(["linearise", *arguments, "--set", "initial.inflow=50", "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["gains"] == [[pytest.approx(-12.5)]]
    assert printed["poles"] == [[pytest.approx(-0.1), 0], [pytest.approx(-0.5), 0]]
    assert {"states", "inputs", "outputs", "A", "B", "C", "D", "rga", "zeros"} <= set(printed)


def test_the_command_prints_a_slope_for_people_and_null_for_scripts(capsys, tmp_path):
    path = tmp_path / "mixer.toml"
    path.write_text(f"plant = '{own('MIXER')['plant']}'")
    assert main(["linearise", str(path)]) == 0
    assert "0.02 /s" in capsys.readouterr().out
    assert main(["linearise", str(path), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["gains"][0] == [None, None]


@pytest.mark.parametrize(
    ("scenario", "keywords", "message"),
    [
        ("bof-campaign", {}, "works in batches"),
        ("tanks-steps", {"outputs": ["level2"]}, "Did you mean 'level_2'"),
        ("tanks-steps", {"inputs": ["level_1"]}, "unknown input, disturbance or parameter"),
        ("tanks-steps", {"inputs": ["inflow", "inflow"]}, "given twice"),
        ("tanks-steps", {"pade_order": 0}, "from 1 to 30"),
    ],
)
def test_what_cannot_be_linearised_is_refused(scenario, keywords, message):
    with pytest.raises(twin.InputError, match=message):
        twin.linearise(scenario, **keywords)
