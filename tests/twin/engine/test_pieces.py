"""Dead times and lagging valves, against closed forms."""

import math
from dataclasses import dataclass

import numpy as np
import pytest

import twin
from twin import Delay, Model, Plant, Sensor, Signal, SimulationError
from twin.math import sin


@dataclass(frozen=True)
class Pipe:
    transit: float = 3.0
    tau: float = 5.0


def plant(dynamics, source, start=0.0, step=2):
    """`dynamics(s, p)` gives the rates of `x` and `y`, and the output `z`. `late` is the source, delayed."""

    def named(s, p):
        x, y, z = dynamics(s, p)
        return {"x": x, "y": y}, {"z": z}

    model = Model(
        states=[Signal("x", nominal=start), Signal("y")],
        inputs=[Signal("u", "", 0.0, -10, 10)],
        disturbances=[Signal("load")],
        outputs=[Signal("z")],
        delays=[Delay("late", of=source, seconds="transit")],
        parameters=Pipe(),
        dynamics=named,
    )
    sensors = {"y": Sensor(sigma=0.05)}
    return Plant(model=model, sensors=sensors, tally=lambda s, p: {"cost": s.y**2}, step=step, period=step, duration=40)


def truth(plant, agent="hold", **table):
    run = twin.run({"plant": plant, "record_every": plant.step, **table}, agent=agent)
    return run.truth.set_index("time")


def lag_response(times, start, tau=5.0):
    return -np.expm1(-np.maximum(times - start, 0) / tau)


STEP = [{"input": "u", "start": 4, "value": 1}]
LOAD_STEP = [{"kind": "step", "signal": "load", "start": 4, "size": 1}]
TRANSITS = [0, 1e-4, 0.03, 0.7, 2, 3.3, math.pi**2]

BEHIND = {
    "u": plant(lambda s, p: (0, (s.late - s.y) / p.tau, 0), "u"),
    "load": plant(lambda s, p: (0, (s.late - s.y) / p.tau, 0), "load"),
    "z": plant(lambda s, p: (0, (s.late - s.y) / p.tau, s.u), "z"),
}
STATE_DELAYED = plant(lambda s, p: ((s.u - s.x) / p.tau, s.late, 0), "x")


@pytest.mark.parametrize("transit", TRANSITS)
@pytest.mark.parametrize("source", BEHIND)
def test_a_lag_behind_a_dead_time_follows_its_closed_form(source, transit):
    rows = truth(BEHIND[source], schedule=STEP, disturbances=LOAD_STEP, parameters={"transit": transit})
    assert rows["y"].to_numpy() == pytest.approx(lag_response(rows.index, 4 + transit), abs=1e-6)


@pytest.mark.parametrize("transit", TRANSITS)
@pytest.mark.parametrize("tau", [1e-5, 0.3, 5.0])
def test_a_delayed_state_and_its_integral_follow_their_closed_forms(tau, transit):
    rows = truth(STATE_DELAYED, schedule=STEP, parameters={"transit": transit, "tau": tau})
    late = lag_response(rows.index, 4 + transit, tau)
    assert rows["late"].to_numpy() == pytest.approx(late, abs=1e-6)
    assert rows["y"].to_numpy() == pytest.approx(np.maximum(rows.index - 4 - transit, 0) - tau * late, abs=1e-5)


@pytest.mark.parametrize("source", ["u", "load"])
def test_a_dead_time_of_whole_scans_shifts_the_recorded_rows_exactly(source):
    wander = [{"kind": "wander", "signal": "load", "sigma": 1, "period": 5}]
    rows = truth(BEHIND[source], "prbs", disturbances=wander, parameters={"transit": 6})
    assert rows[source].nunique() > 1
    assert rows["late"].tolist() == [0] * 3 + rows[source].tolist()[:-3]


FEEDBACK = plant(lambda s, p: (-s.late / p.tau, 0, 0), "x", start=1.0)


@pytest.mark.parametrize("transit", [0.31, 1.0, math.e, 7.0])
def test_delayed_feedback_follows_the_method_of_steps(transit):
    def exact(time):
        count = int(time / transit) + 2
        return math.fsum((-(time - (k - 1) * transit) / 5) ** k / math.factorial(k) for k in range(count))

    rows = truth(FEEDBACK, parameters={"transit": transit})
    assert rows["x"].tolist() == pytest.approx([exact(time) for time in rows.index], abs=2e-6)


def test_a_recycle_returns_a_step_as_a_sharp_staircase():
    recycle = plant(lambda s, p: (0, 0, s.u + 0.5 * s.late), "z")
    rows = truth(recycle, schedule=STEP, parameters={"transit": 2.7182})
    passes = np.maximum(np.ceil((rows.index - 4) / 2.7182), 0)
    assert rows["z"].to_numpy() == pytest.approx(2 * (1 - 0.5**passes), abs=1e-6)


def test_a_dead_time_that_grows_in_mid_run_reaches_further_back():
    longer = [{"kind": "step", "signal": "transit", "start": 20, "size": 12}]
    rows = truth(STATE_DELAYED, schedule=STEP, disturbances=longer)
    assert rows["late"][18] == pytest.approx(lag_response(18, 4 + 3), abs=1e-6)
    assert rows["late"][22] == pytest.approx(lag_response(22, 4 + 15), abs=1e-6)


def test_a_dead_time_that_turns_negative_stops_the_run():
    shorter = [{"kind": "step", "signal": "transit", "start": 20, "size": -4}]
    with pytest.raises(SimulationError, match="the dead time 'transit' became -1 s at 20s"):
        truth(STATE_DELAYED, disturbances=shorter)


def test_a_source_that_is_far_too_quick_for_the_scan_stops_the_run():
    whistle = plant(lambda s, p: (1, 0, sin(5000 * s.x)), "z")
    with pytest.raises(SimulationError, match=r"'z' changes too often in one scan.* shorter 'step'"):
        truth(whistle)


def test_the_history_of_a_loop_does_not_grow_with_the_run():
    loop = plant(lambda s, p: ((s.u - s.x - 0.8 * s.late) / p.tau, 0, 0), "x")
    simulation = twin.Twin({"plant": loop, "parameters": {"transit": math.pi}, "duration": 6000}, agent="prbs")
    kept = []
    for time in range(500, 6001, 500):
        simulation.advance(time)
        state = simulation.plant_state.arrays.delay_states[0, 0]
        kept.append(state["newest"] - state["oldest"])
    assert 0 < max(kept) < 30


def test_replicas_with_their_own_dead_times_give_the_bits_of_single_runs():
    drawn = [{"kind": "step", "signal": "transit", "factor": [0.1, 3]}]
    scenario = {"plant": STATE_DELAYED, "disturbances": drawn, "actuators": {"u": {"lag": 1, "dead_time": 0.5}}}

    def feedback(view):
        return {"u": 1 - 0.1 * view["y"]}

    batch = twin.Twin(scenario, seed=range(9), agent=feedback)
    batch.advance()
    for seed in (0, 4, 8):
        assert batch.kpis(seed) == twin.run(scenario, seed=seed, agent=feedback).kpis


def test_the_plant_sees_a_lagging_valve_move_within_each_scan():
    direct = plant(lambda s, p: (0, s.u, 0), "u")
    rows = truth(direct, schedule=STEP, actuators={"u": {"lag": 5, "dead_time": 1.25}})
    position = lag_response(rows.index, 5.25)
    assert rows["u"].to_numpy() == pytest.approx(position, abs=1e-12)
    assert rows["y"].to_numpy() == pytest.approx(np.maximum(rows.index - 5.25, 0) - 5 * position, abs=1e-6)
    assert rows["late"].to_numpy() == pytest.approx(lag_response(rows.index, 5.25 + 3), abs=1e-6)


def test_a_lagging_valve_first_runs_at_its_rate_limit():
    full_step = [{"input": "u", "start": 0, "value": 10}]
    rows = truth(BEHIND["u"], schedule=full_step, actuators={"u": {"lag": 4, "travel_time": 20}})
    assert rows["u"][[2, 6, 10]].tolist() == pytest.approx([2, 6, 10 - 4 / math.e])
