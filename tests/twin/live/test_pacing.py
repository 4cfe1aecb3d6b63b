import time

import pytest

import twin
from tests.twin.modbus.serving import ENDED, WAITING, Served, until


@pytest.mark.parametrize(
    ("scenario", "duration"),
    [
        ("evaporator-day", "20min"),
        ("bof-campaign", "4h"),
        ("furnace-shift", "20min"),
        ("tanks-steps", "40s"),
        ("reactor-step", "100s"),
    ],
)
@pytest.mark.parametrize("lock_step", [False, True])
def test_a_plant_that_is_only_watched_runs_as_if_it_were_not_served(scenario, duration, lock_step):
    with Served(scenario, {"duration": duration}, lock_step=lock_step, speed=20_000) as served:
        for _ in range(100 if lock_step else 0):
            if served.client.read("twin.state") == WAITING:
                served.client.step()
        until(lambda: served.client.read("twin.state") == ENDED)
        shown = {tag: served.client.read(tag) for tag in served.twin.compiled.tags}
    assert served.run.kpis == twin.run(scenario, duration=duration).kpis
    assert shown == pytest.approx({tag: served.twin.view()[tag] for tag in shown}, rel=1e-6)


def test_the_plant_never_runs_ahead_of_the_wall_clock():
    began = time.monotonic()
    with Served(speed=50) as served:
        served.client.wait(15)
        assert served.client.read("twin.time") <= 50 * (time.monotonic() - began)


def test_the_agent_has_control_until_a_write_and_again_after_silence():
    with Served(agent="pid", silence=0.3) as served:
        served.client.wait(3)
        served.client.write("inflow", 7)
        until(lambda: any("pid is in control" in line for line in served.told))
        served.client.wait(3)
        assert served.client.read("twin.client") == 0
    events, actions = served.events("hand-over"), served.run.actions
    assert list(events["target"]) == ["client", "agent"]
    taken, returned = events["time"]
    assert set(actions["inflow"][(actions["time"] >= taken) & (actions["time"] < returned)]) == {7}
    assert actions["inflow"][actions["time"] < taken].nunique() > 1
    assert actions["inflow"][actions["time"] >= returned].min() > 7  # it refills the tanks


def test_a_write_does_not_wait_for_the_next_decision():
    with Served(settings={"period": "1d", "duration": "2d"}) as served:
        served.client.write("inflow", 140)
        until(lambda: served.client.read("inflow") > 120)
    assert served.run.actions["time"].max() < 86400


def test_a_set_point_leaves_the_agent_in_control_and_it_follows():
    with Served(settings={"duration": "1h", "disturbances": []}, agent="pid", lock_step=True) as served:
        served.client.write("level_setpoint", 40)
        for _ in range(80):
            served.client.step()
    assert served.twin.truth()["level_2"] == pytest.approx(40, abs=1.5)
    assert list(served.events("set-point")["size"]) == [40]
    assert served.events("hand-over").empty


def test_a_lock_step_client_that_vanishes_leaves_the_run_to_the_agent_and_can_return():
    with Served(agent="pid", lock_step=True, silence=0.5) as served:
        time.sleep(0.6)  # there is no silence before the first write
        assert served.client.read("twin.time") == 0
        served.client.write("inflow", 7)
        served.client.step()
        served.client.socket.close()
        other = served.connect()
        other.wait(5)
        assert other.read("twin.client") == 0
        other.step()
        before = other.read("twin.time")
        other.step()
        assert other.read("twin.time") == before + 1
    assert list(served.events("hand-over")["target"]) == ["client", "agent"]


def test_a_converter_takes_a_write_at_its_next_heat_however_long_the_silence():
    with Served("bof-campaign", {"duration": "100d"}, speed=10_000, silence=0.001) as served:
        served.client.write("oxygen", 15000)
        until(lambda: any("bof-robust is in control" in line for line in served.told))
    actions = served.run.actions
    assert list(actions["time"][actions["oxygen"] == 15000]) == [served.events("hand-over")["time"].iloc[0]]


@pytest.mark.parametrize("lock_step", [False, True])
def test_a_served_run_repeats_from_its_actions_and_set_points(lock_step):
    with Served("furnace-shift", {"duration": "10d"}, lock_step=lock_step, speed=1500, silence=0.3) as served:
        for number in range(5):
            served.client.write("discharge_setpoint", 1200 + number)
            served.client.write("soak_fuel", 400 + 10 * number)
            served.client.step() if lock_step else served.client.wait(45)
        until(lambda: any("pid is in control" in line for line in served.told))
    assert len(served.events("hand-over")) >= 2
    assert twin.verify(served.run) is None
    assert served.twin.truth()["discharge_setpoint"] == pytest.approx(1204)
