import re

import numpy as np
import pytest

import twin
from agents.evaporator import PlantPid, SplitRangePid
from agents.furnace import ZonePid
from agents.pid import Pid
from agents.pid.parts import PidLaw
from agents.single_loop import ReactorPid, TanksPid
from benchmarks.pid_study import Channel, plant_of
from tests.agents.pid.cases import LAG, agent_for, lag, one_state, run, step
from twin import Signal


def test_the_moves_add_up_to_the_textbook_law():
    errors = np.concatenate([[0], np.random.default_rng(0).normal(size=50)])
    law = PidLaw(gain=3, reset_time=20, period=2, rate_time=5)
    expected = 3 * (errors + np.cumsum(errors) * 2 / 20 + 5 * np.diff(errors, prepend=0) / 2)
    assert np.cumsum([law.move(error) for error in errors]) == pytest.approx(expected)


def test_a_long_stay_at_a_stop_winds_nothing_up():
    recoveries = []
    for seconds in (400, 1600):
        truth = run(LAG, step("r0", 0, 1), step("r0", 10, 9, duration=seconds), duration=seconds + 210).truth
        assert truth["u0"].max() == 2
        recoveries.append(truth["y0"].tail(200).to_numpy())
    assert recoveries[1] == pytest.approx(recoveries[0], abs=0.05)
    assert recoveries[1][-1] == pytest.approx(1, abs=0.05)


def test_each_takeover_moves_only_by_the_integral_action():
    plant = twin.Twin({"plant": LAG, "disturbances": [step("r0", 50, 1), step("r0", 450, -2)], "duration": 800})
    agent = Pid(plant.briefing())
    gain, reset_time, _ = agent.design.loops[0].drive.gains
    takeovers = 0
    while plant.next_decision():
        view = plant.view()
        action = agent.act(view) if view.time // 200 % 2 else {"u0": 1.5}
        if view.time % 400 == 200:
            assert action["u0"] - 1.5 == pytest.approx(gain * 2 / reset_time * (view["r0"] - view["y0"]))
            takeovers += 1
        plant.act(action)
    assert takeovers == 2


def test_it_goes_on_from_a_command_that_overruled_its_own():
    plant = twin.Twin({"plant": LAG, "sensors": {"y0": {"sigma": 0}}})
    agent = Pid(plant.briefing())
    for _ in range(3):
        plant.next_decision()
        action = agent.act(plant.view())
        plant.act({"u0": 1.0})
    assert action == {"u0": 1.0}


def test_a_setpoint_step_at_the_start_is_answered_like_a_later_one():
    late_sensor = {"y0": {"dead_time": 4, "sigma": 0}}
    first, later = (run(LAG, step("r0", start, 0.5), sensors=late_sensor).actions["u0"].max() for start in (0, 100))
    assert first == pytest.approx(later, rel=0.01)


@pytest.mark.parametrize("sensors", [{}, {"y": {"dead_time": 4}}, {"r": {"dead_time": 6}}])
def test_a_plant_that_starts_at_rest_on_another_setpoint_is_left_there(sensors):
    result = run(one_state(lag), initial={"u": 2, "x": 2, "r": 2}, sensors=sensors, duration=60)
    assert result.actions["u"].to_numpy() == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize(("scenario", "kind"), [("tanks-steps", TanksPid), ("reactor-step", ReactorPid)])
def test_a_plants_own_pid_takes_over_after_a_pause_without_a_bump(scenario, kind):
    plant = twin.Twin(scenario)
    briefing = plant.briefing()
    agent = kind(briefing, gain=2, reset_time=50)
    (control,) = briefing.controls
    ((tag, setpoint),) = briefing.setpoints.items()
    for decision in range(20):
        plant.next_decision()
        plant.act({control.name: 1.02 * control.nominal} if decision else agent.act(plant.view()))
    plant.next_decision()
    view = plant.view()
    move = agent.act(view)[control.name] - view.commands[control.name]
    assert move == pytest.approx(2 * briefing.period / 50 * (view[setpoint] - view[tag]))


def test_it_holds_through_a_bad_reading_and_resumes_without_a_kick():
    fault = {"tag": "y0", "kind": "dropout", "start": 100, "duration": 400}
    result = run(LAG, step("load0", 200, 1), faults=[fault], duration=1000)
    commands = result.actions.set_index("time")["u0"]
    gain, reset_time, _ = agent_for(LAG).design.loops[0].drive.gains
    assert commands[102.0:498.0].nunique() == 1
    assert commands[498.0:502.0].diff().abs().max() < 1.3 * gain * 2 / reset_time * 2  # the error is 2 by then
    assert result.truth["y0"].iloc[-1] == pytest.approx(0, abs=0.03)


def test_an_on_off_input_gets_only_its_levels_and_holds_the_mean():
    heater = one_state(lambda s: (3 * s.late - s.x) / 300, setpoint=1.0, control=Signal("u", levels=(0, 1)))
    result = run(heater, duration=2000)
    assert set(result.actions["u"]) == {0, 1}
    assert result.truth["y"].tail(500).to_numpy() == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize(("levels", "move_cost"), [((0, 1), 1), ((0, 1), 10), ((-1, 0, 1, 2), 10)])
def test_a_pump_with_a_move_cost_does_as_well_as_the_best_hysteresis(levels, move_cost):
    sump = one_state(lambda s: 0.002 - 0.005 * s.u, control=Signal("u", levels=levels))
    result = run(sump, actuators={"u": {"move_cost": move_cost}}, duration=6000)
    # A band of ±h costs h² / 3 in each second, and switches 0.0012 / h times in it.
    band = (1.5 * 0.0012 * move_cost) ** (1 / 3)
    stated = re.search(r"ripples by about ±([\d.]+)", " ".join(result.events["note"]))
    assert result.kpis["cost"] == pytest.approx(6000 * band**2, rel=0.1)
    assert float(stated[1]) == pytest.approx(band, rel=0.1)


def test_a_switching_band_does_not_hold_back_a_step_of_the_setpoint():
    heater = one_state(lambda s: (3 * s.late - s.x) / 300, setpoint=1.0, control=Signal("u", levels=(0, 1)))
    result = run(heater, step("r", 1000, 1), actuators={"u": {"move_cost": 3}}, duration=3000)
    assert (result.actions.set_index("time")["u"][1002.0:1100.0] == 1).all()
    assert result.truth["y"].tail(1000).mean() == pytest.approx(2, abs=0.05)


def test_a_spare_control_helps_only_while_the_main_one_is_at_its_stop():
    plant = plant_of([[Channel(0.001, [5]), Channel(1, [40], 5), Channel(-0.6, [80], 10)]], stop=2)
    truth = run(plant, step("r0", 0, 1), step("r0", 300, 1.6, duration=600), duration=1400).truth.set_index("time")
    settled = truth.loc[[290.0, 890.0, 1390.0]]
    assert settled["y0"].tolist() == pytest.approx([1, 2.6, 1], abs=0.03)
    assert settled["u2"].tolist() == pytest.approx([0, -1, 0], abs=0.25)
    assert (truth["u0"] == 0).all()


def test_it_backs_off_while_the_plants_gain_is_far_too_high():
    upsets = [step("r", 0, 0.5), step("k", 200, 5, duration=1200)]
    guarded = run(one_state(lag), *upsets, duration=2500)
    plain = run(one_state(lag), *upsets, duration=2500, options={"pid": {"loops": {"y": {"back_off": False}}}})
    notes = " ".join(guarded.events["note"])
    assert guarded.kpis["cost"] < plain.kpis["cost"] / 10
    assert "'y' oscillates" in notes
    assert notes.endswith("has its full gain again.")


def test_a_busy_setpoint_and_a_wandering_load_are_not_taken_for_an_oscillation():
    upsets = [
        {"kind": "sine", "signal": "r0", "size": 1, "period": 60},
        {"kind": "wander", "signal": "load0", "sigma": 0.5, "period": 100},
    ]
    assert "oscillates" not in " ".join(run(LAG, *upsets).events["note"])


@pytest.mark.parametrize(
    ("scenario", "agent"),
    [
        ("reactor-step", ReactorPid),
        ("evaporator-day", SplitRangePid),
        ("evaporator-day", PlantPid),
        ("furnace-shift", ZonePid),
    ],
)
def test_a_plants_own_pid_starts_its_ranges_at_its_defaults(scenario, agent):
    briefing = twin.Twin(scenario).briefing()
    options = {}
    for key, (low, high, start) in agent.ranges(briefing).items():
        name, _, tag = key.partition(".")
        options[name] = options.get(name, {}) | {tag: start} if tag else start
        assert low <= start <= high
    costs = [
        twin.run(scenario, agent=agent(briefing, **each), settings={"duration": 500}).kpis["cost"]
        for each in ({}, options)
    ]
    assert costs[0] == costs[1]
