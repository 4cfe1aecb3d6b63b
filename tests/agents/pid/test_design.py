from dataclasses import replace

import control
import numpy as np
import pytest

import twin
from agents.pid import Pid
from agents.pid.criteria import ClosedLoops, Criteria
from agents.pid.response import Gains, sampled_response
from agents.pid.stability import SampledPlant
from benchmarks.pid_study import CASES, INTEGRATOR, PERIOD, Channel, plant_of, scenario_of, simc, trial
from tests.agents.pid.cases import LAG, agent_for, lag, one_state, run, said, step
from twin import Sensor, Signal
from twin.benchmarking.tuning.space import SearchSpace
from twin.math import maximum, sqrt, tanh

COUPLED = plant_of(CASES["2×2, relative gain 3"])


def pairs(agent):
    return {loop.target.signal: loop.drive.control.name for loop in agent.design.loops}


def gains(agent, loop=0):
    return agent.design.loops[loop].drive.gains


@pytest.mark.parametrize("scenario", ["quadruple-tank-nonminimum", "ph-steps", "column-steps", "tclab-steps"])
def test_it_beats_hold_on_the_classic_plants(scenario):
    pid, hold = (twin.run(scenario, agent=agent, seed=1000, record=False).kpis for agent in ("pid", "hold"))
    assert pid["cost"] < hold["cost"] / 3
    assert pid["failures"] == 0


@pytest.mark.parametrize(("phase", "pump", "relative_gain"), [("minimum", 1, "1.4"), ("nonminimum", 2, "1.64")])
def test_it_pairs_the_quadruple_tank_by_relative_gain_and_says_so(phase, pump, relative_gain):
    events = twin.run(f"quadruple-tank-{phase}", agent="pid", settings={"duration": 10}).events
    assert f"'level_1' is held by 'pump_{pump}' (relative gain {relative_gain}): gain " in " ".join(events["note"])


@pytest.mark.parametrize(
    "name", ["Lag equal to dead time, negative gain", "Inverse response", "Integrator with dead time"]
)
def test_it_costs_less_than_simc(name):
    scenario = scenario_of(plant_of(CASES[name]))
    rival, _, _ = trial(scenario, {"y0": simc(CASES[name][0][0], 1.0)})
    cost, _, _ = trial(scenario, {})
    assert cost < rival


@pytest.mark.parametrize("limit", [1.3, 2.0])
def test_python_control_finds_the_sensitivity_that_was_asked_for(limit):
    gain, reset_time, rate_time = gains(agent_for(LAG, sensitivity=limit))
    z = control.tf([1, 0], [1], PERIOD)
    plant = control.c2d(control.tf([2], [50, 1]), PERIOD) / z**5
    kept = np.exp(-PERIOD / (rate_time / 10)) if rate_time else 0
    law = gain * (1 + PERIOD / reset_time * z / (z - 1) + rate_time / PERIOD * (1 - kept) * (z - 1) / (z - kept))
    peak = np.abs(1 / (1 + (plant * law)(np.exp(1j * np.linspace(1e-3, np.pi, 2000))))).max()
    assert peak == pytest.approx(limit, rel=0.03)


def test_nyquists_criterion_and_the_eigenvalues_agree_on_random_loops():
    random = np.random.default_rng(0)
    channels = [[Channel(1, [-80], 3), Channel(0.5, [30], 5)], [Channel(0.4, [40], 6), Channel(0.02, [INTEGRATOR], 4)]]
    linear = twin.linearise({"plant": plant_of(channels)})._process
    criteria = Criteria(sampled_response(linear, PERIOD), np.zeros(2), np.ones(2), 1.6)
    plant = SampledPlant(linear, PERIOD)
    settings = np.array([[-5, 50, 1], [5, 50, 1]]) * np.exp(random.normal(size=(100, 2, 3)) * [1, 1, 0.5])
    by_eigenvalues = np.array([plant.is_stable([Gains(*row) for row in each]) for each in settings])
    by_nyquist = ClosedLoops(criteria, settings).unstable_poles == 0
    assert 20 < by_eigenvalues.sum() < 80
    assert (by_nyquist != by_eigenvalues).sum() <= 2


@pytest.mark.parametrize(
    "channels",
    [
        [[Channel(1, [-50], 10)]],
        [[Channel(2, [0.1])]],
        [[Channel(2, [5], leads=[20])]],
        [
            [Channel(0.004, [INTEGRATOR], 3), Channel(0.02, [INTEGRATOR], 5)],
            [Channel(-1, [30], 4), Channel(0.3, [60], 2)],
        ],
    ],
    ids=["unstable", "quicker than a period", "feed-through", "crossed levels"],
)
def test_it_settles_at_the_setpoint_after_a_load(channels):
    truth = run(plant_of(channels), step("r0", 0, 1), step("load0", 300, 1), duration=900).truth
    assert truth["y0"].tail(50).to_numpy() == pytest.approx(1, abs=0.03)


def test_coupled_loops_stay_stable_when_one_opens():
    fault = {"tag": "y0", "kind": "dropout", "start": 100}
    truth = run(COUPLED, step("r1", 200, 1), faults=[fault], duration=1500).truth
    assert truth["y1"].tail(50).to_numpy() == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(
    "keys",
    [
        {"period": 20},
        {"sensors": {"y0": {"dead_time": 10, "lag": 30}}},
        {"sensors": {"y0": {"sigma": 0.3}}},
        {"sensors": {"y0": {"group": "slow"}}, "bus": {"slow": {"period": 30}}},
        {"actuators": {"u0": {"dead_time": 10, "lag": 30}}},
        {"actuators": {"u0": {"travel_time": 150}}},
    ],
    ids=str,
)
def test_it_allows_for_slow_or_noisy_instruments(keys):
    ideal = gains(agent_for(LAG))
    slower = gains(agent_for(LAG, **keys))
    truth = run(LAG, step("r0", 0, 2), duration=1500, **keys).truth
    assert slower.gain / slower.reset_time < 0.7 * ideal.gain / ideal.reset_time
    assert truth["y0"].max() < 2.7
    assert truth["y0"].tail(30).mean() == pytest.approx(2, abs=0.06)


def test_a_schedule_keeps_a_loop_stable_where_the_gain_is_many_times_higher():
    curve = one_state(lag, start=-2.0, setpoint=-3.2, output=lambda x: 3 * tanh(x) + 0.15 * x)
    scatters = []
    for scheduled in (True, False):
        options = {"pid": {"loops": {"y": {"scheduled": scheduled, "back_off": False}}}}
        scatters.append(run(curve, step("r", 100, 3.2), options=options).truth["y"].tail(100).abs().max())
    assert scatters[0] < 0.02 < 0.5 < scatters[1]


def test_it_fills_a_tank_that_starts_empty_with_its_valve_shut():
    tank = one_state(lambda s: (s.late - sqrt(maximum(s.x, 0))) / 30, control=Signal("u", low=0, high=3))
    assert run(tank, step("r", 10, 2)).truth["y"].iloc[-1] == pytest.approx(2, abs=0.02)


@pytest.mark.parametrize("power", [lambda u: u**2, lambda u: 3 * maximum(u - 1, 0)], ids=["squared", "dead band"])
def test_it_copes_with_a_heater_that_has_no_gain_where_it_starts(power):
    heater = one_state(lambda s: (power(s.late) - s.x) / 40, control=Signal("u", low=0, high=3))
    assert run(heater, step("r", 10, 3)).truth["y"].iloc[-1] == pytest.approx(3, abs=0.02)


@pytest.mark.parametrize("signal", ["y", "late_y"])
def test_it_finds_its_readings_under_other_names(signal):
    sensors = {"TT101": Sensor(signal=signal), "SP101": Sensor(signal="r")}
    truth = run(one_state(lag, output=lambda x: 2 * x, sensors=sensors), step("r", 10, 1)).truth
    assert truth["y"].iloc[-1] == pytest.approx(1, abs=0.01)


def test_a_setpoint_without_a_sensor_is_taken_as_nominal_with_a_remark():
    plant = one_state(lag, setpoint=1.0, sensors={"y": Sensor()})
    assert "'r' has no sensor, so it is taken to stay at 1" in said(agent_for(plant))
    assert run(plant).truth["y"].iloc[-1] == pytest.approx(1, abs=0.01)


def test_with_too_few_controls_it_holds_the_level_that_would_drift():
    agent = agent_for(plant_of([[Channel(1, [40], 5)], [Channel(0.01, [INTEGRATOR], 20)]]))
    assert pairs(agent) == {"y1": "u0"}
    assert "'y0' has no loop" in said(agent)


@pytest.mark.parametrize(("cramped", "roomy"), [("hot", "cold"), ("cold", "hot")])
def test_a_mixers_level_is_held_by_the_stream_that_has_room(cramped, roomy):
    def mixer(s, p):
        heat = s.hot * (80 - s.heat) + s.cold * (15 - s.heat)
        return {"level": (s.hot + s.cold - 2) / 200, "heat": heat / (200 * s.level)}, {}

    model = twin.Model(
        states=[twin.Signal("level", "m", 1, 0, 2), twin.Signal("heat", "°C", 47.5, 0, 100)],
        inputs=[twin.Signal(cramped, "kg/s", 1, 0, 1.2), twin.Signal(roomy, "kg/s", 1, 0, 3)],
        disturbances=[twin.Signal("level_aim", "m", 1), twin.Signal("heat_aim", "°C", 47.5)],
        dynamics=mixer,
    )
    plant = twin.Plant(
        model=model,
        sensors={"level": twin.Sensor(sigma=0.005), "heat": twin.Sensor(sigma=0.1)},
        setpoints={"level": "level_aim", "heat": "heat_aim"},
        tally=lambda s, p: {"cost": 100 * (s.level - s.level_aim) ** 2 + (s.heat - s.heat_aim) ** 2},
        step=1,
        period=5,
        duration=10,
    )
    assert f"'level' is held by '{roomy}'" in " ".join(twin.run(plant, agent="pid").events["note"])


def test_outputs_that_always_move_together_share_one_loop():
    agent = agent_for(
        plant_of([[Channel(1, [50], 3), Channel(2, [40], 5)], [Channel(2, [30], 4), Channel(4, [60], 2)]])
    )
    assert len(pairs(agent)) == 1


def test_it_warns_of_an_unstable_part_that_it_cannot_reach():
    plant = replace(plant_of([[Channel(1, [40], 5)], [Channel(1, [-40])]]), setpoints={"y0": "r0"})
    assert "UNSTABLE in a part that no loop reaches" in said(agent_for(plant))


def test_what_the_user_sets_stays_and_the_rest_adapts():
    free = agent_for(COUPLED)
    fixed = agent_for(COUPLED, {"y0": {"gain": 0.3, "reset_time": "1min"}})
    assert gains(fixed) == (0.3, 60, 0)
    assert gains(fixed, 1).gain > 1.2 * gains(free, 1).gain
    assert fixed.design.sensitivity < 1.7
    assert gains(agent_for(LAG, {"y0": {"rate_time": 0}})).rate_time == 0 < gains(agent_for(LAG)).rate_time
    assert pairs(agent_for(COUPLED, {"y0": {"enabled": False}, "y1": {"control": "u0"}})) == {"y1": "u0"}


def test_a_proportional_loop_has_its_closed_form_offset():
    options = {"pid": {"loops": {"y0": {"gain": 1, "reset_time": float("inf")}}}}
    assert run(LAG, step("r0", 0, 1), options=options).truth["y0"].tail(200).mean() == pytest.approx(2 / 3, abs=0.01)


def test_unstable_gains_of_the_user_are_used_with_a_warning():
    agent = agent_for(LAG, {"y0": {"gain": 10, "reset_time": 50}})
    assert gains(agent).gain == 10
    assert "UNSTABLE" in said(agent)


def ringing(recycled, seconds, damping):
    """x'' + damping x' + x = u + recycled x(t - seconds)."""
    model = twin.Model(
        states=[Signal("x"), Signal("v")],
        inputs=[Signal("u", low=-50, high=50)],
        disturbances=[Signal("r", low=-5, high=5)],
        delays=[twin.Delay("back", "x", seconds)],
        dynamics=lambda s, p: ({"x": s.v, "v": s.u - s.x - damping * s.v + recycled * s.back}, {}),
    )
    keys = {"setpoints": {"x": "r"}, "step": 1, "period": 1, "duration": 1500}
    sensors = {"x": Sensor(), "r": Sensor()}
    return twin.Plant(model=model, sensors=sensors, tally=lambda s, p: {"cost": (s.x - s.r) ** 2}, **keys)


def test_a_fast_instability_behind_a_long_dead_time_is_never_called_stable():
    plant = ringing(0.5, 30, 0.4)
    with pytest.raises(twin.InputError, match="it is unstable"):
        agent_for(plant)
    assert "UNSTABLE" in said(agent_for(plant, {"x": {"gain": 0.02, "reset_time": 5}}))


def test_a_ringing_recycle_that_it_calls_stable_settles():
    result = run(ringing(0.5, 12, 0.4), step("r", 5, 1))
    assert "the loops are stable" in " ".join(result.events["note"])
    assert result.truth["x"].tail(200).to_numpy() == pytest.approx(1, abs=1e-3)


def test_it_says_when_it_cannot_tell_the_stability_of_the_users_gains():
    plant = plant_of([[Channel(1, [1], 2000)]])
    assert "cannot be told" in said(agent_for(plant, {"y0": {"gain": 3, "reset_time": 1000}}))


@pytest.mark.parametrize("asked", [{}, {"scheduled": True}, {"back_off": True}])
def test_a_gain_of_the_user_is_adapted_only_if_asked(asked):
    plant = one_state(lag, output=lambda x: x + x**3)
    (loop,) = agent_for(plant, {"y": {"gain": 0.5, **asked}}).design.loops
    assert (loop.scale is not None) == ("scheduled" in asked)
    assert (loop.longest_swing > 0) == ("back_off" in asked)


@pytest.mark.parametrize("loops", [{}, {"y": {"gain": 0.5}}, {"y": {"back_off": False}}])
def test_tuning_starts_from_the_untuned_agent_with_its_adaptations(loops):
    plant = one_state(lag, output=lambda x: x + x**3)
    briefing = twin.Twin({"plant": plant, "options": {"pid": {"loops": loops}}}).briefing()
    (first,) = Pid(briefing, **SearchSpace("pid", briefing, None).starting_options()).design.loops
    (untuned,) = Pid(briefing, loops).design.loops
    assert first == untuned
    assert (first.scale is None) == ("gain" in loops.get("y", {}))


def test_the_start_of_its_ranges_is_its_own_design():
    briefing = twin.Twin({"plant": COUPLED}).briefing()
    loops = {"y0": {}, "y1": {}}
    for key, (low, high, start) in Pid.ranges(briefing).items():
        _, signal, setting = key.split(".")
        loops[signal][setting] = start
        assert low <= start < high
    for loop in (0, 1):
        assert gains(Pid(briefing, loops), loop) == pytest.approx(gains(Pid(briefing), loop), abs=1e-3)


@pytest.mark.parametrize(
    ("plant", "loops", "message"),
    [
        (one_state(lag, setpoints={}), {}, r"no set-points.*Plant\(setpoints="),
        (one_state(lambda s: -s.x), {}, r"none of the controls \(u\) has a lasting effect on 'y'"),
        (one_state(lag, sensors={"r": Sensor()}), {}, "no regular reading shows 'y'. Give it a sensor"),
        (plant_of([[Channel(1, [-10], 40)]]), {}, "it is unstable, and no PID loops"),
        (plant_of([[Channel(1, [10]), None]]), {"y0": {"control": "u1"}}, "'u1' has no lasting effect on 'y0'"),
        ("bof", {}, "works in batches"),
        (LAG, {"y": {}}, "Did you mean 'y0'"),
        (LAG, {"y0": {"gian": 1}}, "Did you mean 'gain'"),
        (LAG, {"y0": {"gain": 0}}, "enabled = false"),
        (LAG, {"y0": {"reset_time": -1}}, "loops.y0.reset_time"),
        (LAG, {"y0": {"enabled": False}}, "every loop is switched off"),
        (COUPLED, {"y0": {"control": "u0"}, "y1": {"control": "u0"}}, "already holds 'y0'"),
    ],
)
def test_what_cannot_be_derived_is_refused_with_the_mend(plant, loops, message):
    with pytest.raises(twin.InputError, match=message):
        agent_for(plant, loops)
