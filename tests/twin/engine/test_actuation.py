"""Real valves and their faults. The plant integrates its input, so its state shows what the valve really did."""

import numpy as np
import pytest

import twin
from twin import InputError, Model, Plant, Sensor, Signal


def integrator(valve):
    model = Model(states=[Signal("volume")], inputs=[valve], dynamics=lambda s, p: ({"volume": s.valve}, {}))
    sensors = {"volume": Sensor(sigma=0.1), "valve": Sensor(sigma=0.1)}
    return Plant(model=model, sensors=sensors, step=1, period=1, duration=40, tally=lambda s, p: {"cost": s.volume})


VALVE = integrator(Signal("valve", "%", 50.0, 0, 100))
PUMP = integrator(Signal("valve", "", 1.0, levels=(0, 1, 3)))


def scenario(plant="VALVE", faults=(), **actuator):
    return {"plant": f"{__file__}:{plant}", "actuators": {"valve": actuator}, "faults": list(faults)}


def follow(commands, **settings):
    """The truth one second after each command."""
    plant = twin.Twin(scenario(**settings))
    rows = []
    for second, command in enumerate(commands):
        plant.act({"valve": command})
        plant.advance(second + 1)
        rows.append(plant.truth())
    return {name: [row[name] for row in rows] for name in rows[0]}


def test_a_command_acts_after_a_dead_time_that_is_no_whole_number_of_scans():
    truth = follow([60] * 5, dead_time=2.25)
    assert truth["valve"] == [50, 50, 60, 60, 60]
    assert truth["volume"][-1] == pytest.approx(50 * 2.25 + 60 * 2.75)


def test_a_reversal_loses_the_backlash_and_a_stop_is_still_reached():
    truth = follow([51, 60, 57, 56, 50, 0, 1, 10], backlash=4)
    assert truth["valve"] == pytest.approx([50, 58, 58, 58, 52, 0, 0, 8])


def test_commands_are_rounded_to_the_resolution_but_not_away_from_a_stop():
    assert follow([52, 53, 100, 99.9], resolution=7)["valve"] == [49, 56, 100, 98]


def test_an_input_with_levels_goes_to_the_nearest():
    assert follow([0.4, 0.6, 1.9, 2.1, 9], plant="PUMP")["valve"] == [0, 1, 1, 3, 3]


def test_the_agent_is_shown_its_own_command_so_that_small_moves_add_up():
    def creep(view):
        return {"valve": view.commands["valve"] + 1}

    assert twin.run(scenario(resolution=10), agent=creep).truth["valve"].iloc[-1] == 90


@pytest.mark.parametrize(
    ("fault", "positions"),
    [
        ({"kind": "stuck"}, [60, 60, 60, 60, 60, 73]),
        ({"kind": "stiction", "size": 5}, [60, 60, 60, 70, 70, 73]),
        ({"kind": "bias", "size": 35}, [60, 97, 99, 100, 100, 73]),
        ({"kind": "gain", "size": 0.5}, [60, 31, 32, 35, 36.5, 73]),
    ],
)
def test_a_faulty_valve_departs_from_its_commands_and_then_recovers(fault, positions):
    faults = [{"input": "valve", "start": 1, "duration": 4, **fault}]
    assert follow([60, 62, 64, 70, 73, 73], faults=faults)["valve"] == pytest.approx(positions)


def test_a_valve_fault_leaves_the_sensor_of_the_same_name_sound():
    faults = [{"input": "valve", "kind": "bias", "size": 10, "start": 5}]
    run = twin.run(scenario(faults=faults))
    readings = run.readings[run.readings["tag"] == "valve"]
    assert readings["value"].iloc[-1] == pytest.approx(60, abs=0.5)
    assert run.events["kind"].tolist() == ["valve bias"]


def test_replicas_with_random_valve_faults_give_the_bits_of_single_runs():
    faults = [{"input": "valve", "kind": "gain", "size": [0.5, 1.5], "every": 5, "duration": [1, 4]}]
    real = scenario(faults=faults, dead_time=1.5, backlash=2, resolution=0.5, travel_time=30)

    def swing(view):
        return {"valve": 50 + 20 * np.sin(view.time / 3)}

    batch = twin.Twin(real, seed=range(9), agent=swing)
    batch.advance()
    for seed in (0, 5, 8):
        assert batch.kpis(seed) == twin.run(real, seed=seed, agent=swing).kpis


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (scenario(faults=[{"input": "valv", "kind": "stuck"}]), "Did you mean 'valve'"),
        (scenario(faults=[{"input": "valve", "kind": "drift", "size": 1}]), "fault kind for an input"),
        (scenario(faults=[{"input": "valve", "tag": "valve", "kind": "stuck"}]), "both 'tag' and 'input'"),
        (scenario(faults=[{"input": "valve", "kind": "gain"}]), "needs 'size'"),
        (scenario(faults=[{"input": "valve", "kind": "gain", "size": -0.2}]), "write 0.8"),
        (scenario(faults=[{"tag": "valve", "kind": "stiction", "size": 1}]), "needs 'input'"),
        (scenario(backlash=101), "more than the whole travel"),
        (scenario("PUMP", high=0.5), "fewer than two"),
        (scenario("PUMP") | {"initial": {"valve": 2}}, "not one of its levels"),
    ],
)
def test_a_wrong_valve_is_refused_with_its_mend(table, message):
    with pytest.raises(InputError, match=message):
        twin.load_scenario(table)
