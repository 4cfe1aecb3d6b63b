"""One awkward plant through every shell: dead times, an implicit and stiff equation, a real valve and a pump."""

from dataclasses import dataclass

import numpy as np
import pytest

import twin
from tests.twin.modbus.serving import Served
from twin import Actuator, Delay, Model, Plant, Sensor, Signal
from twin.math import interpolate, solve
from twin.report.trends import Trends


@dataclass(frozen=True)
class Line:
    pipe: float = 7.3
    belt: float = 4.6
    tau: float = 12.0
    quick: float = 0.01


def dynamics(s, p):
    opening = interpolate(s.arriving, [0, 50, 100], [0, 4, 10])
    flow = solve(lambda flow: flow + 0.1 * flow**3 - opening * s.pump, 1.0, -1.0, 20.0)
    return {"jet": (flow - s.jet) / p.quick, "level": (s.jet - s.level) / p.tau}, {"double": 2 * s.level}


LINE = Plant(
    model=Model(
        states=[Signal("jet", "", 2.48), Signal("level", "m", 2.48, 0, 10)],
        inputs=[Signal("valve", "%", 50.0, 0, 100), Signal("pump", "", 1.0, levels=(0, 1))],
        outputs=[Signal("double")],
        delays=[Delay("arriving", of="valve", seconds="pipe"), Delay("weighed", of="double", seconds="belt")],
        parameters=Line(),
        dynamics=dynamics,
    ),
    sensors={"level": Sensor(sigma=0.01), "weighed": Sensor(sigma=0.02)},
    actuators={"valve": Actuator(dead_time=1.5, lag=2, backlash=1, resolution=0.5)},
    controls=["valve"],
    tally=lambda s, p: {"cost": (s.weighed - 6) ** 2},
    step=2,
    period=4,
    duration=400,
)
UPSET = {
    "plant": f"{__file__}:LINE",
    "schedule": [{"input": "pump", "start": 201, "value": 0}, {"input": "pump", "start": 221, "value": 1}],
    "faults": [
        {"input": "valve", "kind": "stuck", "start": [40, 60], "duration": 30},
        {"input": "pump", "kind": "gain", "size": 0.8, "start": 300},
    ],
}


def swing(view):
    return {"valve": 30 if view.time % 80 < 40 else 80}


@pytest.fixture(scope="module")
def run():
    return twin.run(UPSET, agent=swing, seed=3)


def test_its_run_verifies_and_replays_to_the_same_bits(run):
    assert twin.verify(run, trust=True) is None
    assert twin.replay(run, trust=True).truth.equals(run.truth)


def test_its_report_draws_each_faulty_valve_beside_its_command(run):
    trends = Trends(run)
    assert [names for _, names in trends.valves] == [["valve"], ["pump"]]
    for name, fault in (("valve", "valve valve stuck"), ("pump", "pump valve gain")):
        assert {"command", "position"} <= {trace["name"] for trace in trends._signal_traces([name])}
        assert fault in {shade.label for shade in trends._shades([name])}


def test_a_batch_of_environments_gives_the_rewards_of_single_ones():
    options = {"randomise": {"pipe": 0.5, "quick": 0.9}}
    actions = np.random.default_rng(0).uniform(-1, 1, (30, 9, 1)).astype(np.float32)
    batch = twin.VectorEnvironment(UPSET, 9, **options)
    batch.reset(seed=0)
    rewards = np.array([batch.step(action)[1] for action in actions])
    single = twin.Environment(UPSET, **options)
    for replica in (0, 8):
        single.reset(seed=replica)
        assert [single.step(action[replica])[1] for action in actions] == rewards[:, replica].tolist()


def test_a_modbus_client_gets_the_result_of_an_agent_inside():
    with Served(UPSET, {"duration": 100}, lock_step=True) as served:
        for time in range(0, 100, 4):
            served.client.write("valve", 30 if time % 80 < 40 else 80)
            served.client.step()
    assert served.run.truth.equals(twin.run(UPSET, agent=swing, duration=100).truth)


def test_calibration_finds_its_dead_times(tmp_path):
    true = {"pipe": 11.1, "belt": 2.9, "tau": 15.0}
    slower = {"plant": f"{__file__}:LINE", "nominal": {"quick": 1.0, "valve": 30}}
    real = twin.run(slower | {"parameters": true}, agent=swing)
    log = real.readings.pivot(index="time", columns="tag", values="value")
    log["valve"] = real.actions.set_index("time")["valve"].reindex(log.index).ffill()
    log.to_csv(tmp_path / "log.csv")
    record = twin.import_record(tmp_path / "log.csv", {"plant": f"{__file__}:LINE"})
    fitted = twin.calibrate(record, list(true), scenario=slower).parameters
    assert {name: fitted[name]["value"] for name in true} == pytest.approx(true, rel=0.02)
    assert all(0 < fitted[name]["std"] < 0.1 for name in true)


def test_a_plant_in_a_file_stands_for_its_own_scenario():
    assert twin.run(f"{__file__}:LINE", duration=20).kpis == twin.run(LINE, duration=20).kpis
