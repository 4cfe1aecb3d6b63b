import random

import numpy as np
import pytest

import twin
from tests.twin.live.operating import operated, upset
from twin.live.desk import Desk

SHORT = {"duration": "200s"}


def same(first, second, table):
    ours = getattr(first, table)
    theirs = getattr(second, table)
    return ours[theirs.columns].astype(object).equals(theirs.astype(object))


def tanks_parameter():
    return twin.Twin("tanks-steps").compiled.model.constants[0].name


@pytest.mark.parametrize(
    ("section", "table"),
    [
        ("faults", {"kind": "bias", "tag": "level_2", "size": 3.0, "duration": "40s"}),
        ("faults", {"kind": "drift", "tag": "level_2", "size": 3.0}),
        ("faults", {"kind": "spike", "tag": "level_2", "size": 9.0}),
        ("faults", {"kind": "outage", "group": "default", "duration": "20s"}),
        ("faults", {"kind": "gain", "input": "inflow", "size": 0.5, "duration": "40s"}),
        ("disturbances", {"kind": "step", "signal": None, "factor": 1.3, "duration": "40s"}),
        ("disturbances", {"kind": "ramp", "signal": "level_setpoint", "size": 5.0, "duration": "150s"}),
    ],
)
def test_an_upset_started_by_hand_is_the_one_that_a_scenario_would_have(section, table):
    if "signal" in table:
        table = table | {"signal": table["signal"] or tanks_parameter()}
    live = operated("tanks-steps", [(50, upset(section, **table))], agent="pid", settings=SHORT)

    scenario = twin.load_scenario("tanks-steps", SHORT)
    planned = {**table, "name": "operator", "start": 50 + scenario.step}
    expected = twin.run({"extends": "tanks-steps", section: [planned], **SHORT}, agent="pid")
    assert same(live, expected, "truth")
    assert same(live, expected, "readings")
    assert live.kpis == expected.kpis != twin.run(scenario, agent="pid").kpis
    assert twin.verify(live) is None


def test_a_control_held_by_hand_ignores_the_agent_until_it_is_given_back():
    script = [(20, lambda desk: desk.take_by_hand("inflow", 77)), (60, lambda desk: desk.give_back("inflow"))]
    run = operated("tanks-steps", script, agent=lambda view: {"inflow": 40}, settings=SHORT)
    commands = run.actions.set_index("time")["inflow"]
    assert set(commands[21:60]) == {77}
    assert set(commands[:20]) == set(commands[61:]) == {40}
    assert list(run.events.query("category == 'operator'")["kind"]) == ["by hand", "given back"]


def test_a_hand_also_overrules_the_fallback_of_a_failing_agent():
    def failing(view):
        return twin.Failure("no plan", fallback={"inflow": 10})

    run = operated("tanks-steps", [(5, lambda desk: desk.take_by_hand("inflow", 77))], agent=failing, settings=SHORT)
    assert set(run.actions["inflow"][6:]) == {77}


def test_a_pause_and_a_change_of_speed_are_recorded_and_change_nothing():
    script = [(10, Desk.pause), (10, lambda desk: desk.set_speed(1e9)), (10, Desk.resume)]
    run = operated("tanks-steps", script, agent="pid", settings=SHORT)
    events = run.events.query("category == 'operator'")
    assert list(zip(events["time"], events["kind"], strict=True)) == [(10, "pause"), (10, "speed"), (10, "resume")]
    assert run.kpis == twin.run("tanks-steps", agent="pid", settings=SHORT).kpis


def busy_shift():
    return [
        (300, upset("disturbances", kind="cane-stop", duration="10min")),
        (420, upset("faults", kind="bias", tag="syrup_brix", size=2.0, duration="5min")),
        (600, lambda desk: desk.take_by_hand("v1", 33.0)),
        (700, lambda desk: desk.move_setpoint("brix_setpoint", 70.0)),
        (900, lambda desk: desk.give_back("v1")),
    ]


def test_another_agent_meets_all_that_the_operator_did(tmp_path):
    settings = {"duration": "25min"}
    operated("evaporator-steady", busy_shift(), agent="pid", settings=settings).save(tmp_path / "run.h5")
    what_if = twin.replay(tmp_path / "run.h5", agent="plant-pid")
    expected = operated("evaporator-steady", busy_shift(), agent="plant-pid", settings=settings)
    assert same(what_if, expected, "truth")
    assert what_if.truth["cane_rate"].min() == 0
    assert twin.verify(what_if) is None
    what_if.report(tmp_path / "what-if.html")
    page = (tmp_path / "what-if.html").read_text("utf-8")
    assert "v1 by hand" in page
    assert "kind: cane-stop, duration: 10min" in page


def test_a_replayed_estimator_is_scored_against_the_plant_that_the_operator_upset():
    script = [
        (30, upset("disturbances", kind="step", signal=tanks_parameter(), factor=1.5)),
        (90, upset("faults", kind="bias", tag="level_1", size=8.0)),
    ]
    settings = SHORT | {"record_every": "50s"}
    live = operated("tanks-steps", script, agent="pid", estimators=["ekf"], settings=settings)
    again = twin.replay(live, estimators=["ekf"])
    assert again.estimators["ekf"]["rmse"] == pytest.approx(live.estimators["ekf"]["rmse"])
    assert again.estimators["ekf"]["faults_found"] == live.estimators["ekf"]["faults_found"]


def test_verifying_finds_an_upset_that_was_edited():
    script = [(50, upset("faults", kind="bias", tag="level_2", size=3.0))]
    run = operated("tanks-steps", script, settings=SHORT)
    notes = run.events["note"].astype(str)
    run.events["note"] = notes.str.replace("3.0", "4.0")
    assert twin.verify(run).time == pytest.approx(50, abs=1)
    run.events["note"] = notes.str.replace("level_2", "level_9")
    with pytest.raises(twin.InputError, match=r"its upset at 50 s.*level_9"):
        twin.verify(run)


@pytest.mark.parametrize(("scenario", "duration"), [("bof-campaign", 4 * 3600), ("furnace-delays", 3600)])
def test_a_plant_with_operations_verifies_after_random_actions(scenario, duration):
    chance = random.Random(1)
    compiled = twin.Twin(scenario).compiled
    control = compiled.controls[0]
    script = []
    for _ in range(4):
        time = chance.uniform(0, duration / 2)
        value = float(np.clip(control.nominal * chance.uniform(0.95, 1.05), control.low, control.high))
        script.append((time, lambda desk, value=value: desk.take_by_hand(control.name, value)))
        script.append((time, upset("faults", kind="bias", tag=chance.choice(compiled.tags), size=0.1, duration=600)))
    run = operated(scenario, script, settings={"duration": duration})
    last_move = run.events.query("kind == 'by hand'")["size"].iloc[-1]
    assert run.actions[control.name].iloc[-1] == last_move
    assert twin.verify(run) is None
    assert twin.replay(run, agent="hold").actions[control.name].iloc[-1] == last_move
