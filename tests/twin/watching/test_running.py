"""Whole watches. The plant moves one second for each poll, so no result depends on the machine's speed."""

import json
import re
import signal
import subprocess
import sys
import threading
import urllib.request
import weakref
from collections import Counter
from contextlib import contextmanager

import numpy as np
import pytest
import tomli_w

import twin
from tests.twin.watching.devices import PATIENCE, Device, Polled
from twin.report.watched import shadow_differences
from twin.watching import polling, session, workers
from twin.watching.starting import starting_values

TAGS = ["level_1", "level_2", "flow_1", "flow_2", "level_setpoint"]
MAP = {
    "scenario": "tanks-steps",
    "period": "100ms",
    "timeout": PATIENCE,
    "modbus": {"type": "float64"},
    "clock": {"address": 0},
    "controls": {"inflow": {"address": 4}},
    "tags": {tag: {"address": 8 + 4 * place} for place, tag in enumerate(TAGS)},
}
BIAS = {"tag": "flow_1", "kind": "bias", "size": 15, "start": 30, "duration": 100}


class Tanks(Device):
    """`script` gives, for the number of a request, a function that is called before it."""

    def __init__(self, script=None, **settings):
        super().__init__(before_request=self.step)
        self.scenario = twin.load_scenario("tanks-steps", {"duration": "1d", **settings})
        self.script = script or {}
        self.restart()

    def restart(self):
        self.twin = twin.Twin(self.scenario, seed=100, agent="pid")
        self.seconds = 0

    def step(self):
        self.script.get(len(self.requests), lambda _: None)(self)
        self.twin.advance(self.seconds)
        self.seconds += 1
        view = self.twin.view()
        for place, value in enumerate([view.time, view.commands["inflow"], *(view[tag] for tag in TAGS)]):
            self.put(4 * place, ">d", value)


def down(device):
    device.is_down = True


def up(device):
    device.is_down = False


def alarms(run, kind):
    return run.events.query("category == 'alarm' and kind == @kind")


@pytest.fixture(scope="module")
def watched(tmp_path_factory):
    """A watch of a faulty plant, the plant's own record of the same time, and the requests that it got."""
    out = tmp_path_factory.mktemp("watch") / "watched.h5"
    with Tanks(faults=[BIAS]) as plant:
        run = twin.watch(plant.url, MAP, estimators=["ekf"], agent="pid", duration=60, out=out)
    return run, twin.run(plant.scenario, seed=100, agent="pid", duration=61), plant.requests


def test_the_record_has_the_plants_own_readings_and_commands(watched):
    run, truth, _ = watched
    columns = ["time", "tag", "value", "quality"]
    expected = truth.readings.query("tag in @TAGS and time <= 60")[columns]
    recorded = run.readings.query("tag in @TAGS")[columns]
    assert sorted(recorded.to_numpy().tolist()) == sorted(expected.to_numpy().tolist())
    assert twin.on_grid(run, ["inflow"], 1)["inflow"].tolist() == truth.actions["inflow"].tolist()
    assert (run.complete, run.duration, run.seed) == (True, 60, None)


def test_the_faulty_sensor_is_named_and_no_other(watched):
    run, _, _ = watched
    ((time, tag),) = alarms(run, "suspect")[["time", "target"]].to_numpy().tolist()
    assert tag == "flow_1"
    assert 30 <= time <= 35
    assert run.estimators["ekf"]["suspects"]["flow_1"]["first_s"] == time


def test_the_plant_gets_only_requests_to_read(watched):
    assert {function for _, function, _, _ in watched[2]} == {3}


def test_the_plants_own_controller_would_do_what_the_plant_did(watched):
    run, truth, _ = watched
    assert run.records("shadow")["inflow"][1:].tolist() == pytest.approx(truth.actions["inflow"][1:].tolist())


def test_the_agent_decides_in_step_with_a_plant_that_is_joined_late():
    with Tanks(period="4s") as plant:
        plant.seconds = 6
        run = twin.watch(plant.url, MAP | {"set": {"period": "4s"}}, agent="pid", duration=20)
    proposals = run.records("shadow")
    commands = run.actions.set_index("time")["inflow"]
    assert proposals["time"].tolist() == [2, 6, 10, 14, 18]
    assert proposals["inflow"][1:].tolist() == pytest.approx(commands[[6, 10, 14, 18]].tolist())


def test_an_agent_is_shown_the_plants_commands_and_never_its_own():
    with Tanks() as plant:
        run = twin.watch(plant.url, MAP, agent=lambda view: {"inflow": view.commands["inflow"] + 1}, duration=15)
    commands = twin.on_grid(run, ["inflow"], 1)["inflow"].to_numpy()
    assert run.records("shadow")["inflow"][1:].tolist() == pytest.approx(commands[:-1] + 1)


def test_the_other_commands_take_the_file(watched, command, tmp_path):
    path = watched[0].path
    command("report", path, "--out", tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "Suspect sensors" in page
    assert "What pid would do" in page
    command("export", path, "--table", "shadow", "--out", tmp_path / "shadow.csv")
    assert (tmp_path / "shadow.csv").read_text().startswith("time,inflow")

    again = twin.replay(path, estimators=[lambda view: {"mine": 1.0}])
    assert alarms(again, "suspect").empty  # those were the old estimator's
    simulated = twin.replay(path).truth.set_index("time")["level_2"]
    true = watched[1].truth.set_index("time")["level_2"]
    assert simulated[50.0] == pytest.approx(true[50.0], rel=0.02)


def test_a_restarted_plant_leaves_a_gap_and_new_estimators_go_on():
    times = []

    class Clocked:
        def __init__(self, briefing):
            times.append([])

        def update(self, view):
            times[-1].append(view.time)
            return {"seen": view["level_1"]}

    with Tanks({11: down, 14: lambda plant: (up(plant), plant.restart())}) as plant:
        run = twin.watch(plant.url, MAP, estimators=[Clocked], duration=25)
    ((start, end),) = alarms(run, "gap")[["time", "end"]].to_numpy().tolist()
    assert (start, len(alarms(run, "lost")), len(alarms(run, "jump"))) == (9, 1, 1)
    assert set(run.readings.query("@start < arrival < @end")["quality"]) == {"stale"}
    assert set(run.readings.query("arrival >= @end")["quality"]) == {"good"}
    assert times[-1] == list(range(int(25 - end) + 1))
    assert run.estimates["time"].tolist()[-len(times[-1]) :] == pytest.approx(end + np.array(times[-1]))


def test_a_watch_that_ends_while_the_link_is_lost_still_marks_the_gap():
    stop = threading.Event()
    with Tanks({4: down}) as plant:
        run = twin.watch(plant.url, MAP, on_event=lambda event: event.kind == "lost" and stop.set(), stop=stop)
    assert run.complete
    assert alarms(run, "gap")[["time", "end"]].to_numpy().tolist() == [[2, run.duration]]


def test_estimators_start_from_the_plant_as_it_is_found():
    starts = []

    class Briefed:
        def __init__(self, briefing):
            starts.append([briefing.model[name].nominal for name in ("inflow", "level_1", "level_2")])

        def update(self, view):
            return None

    with Tanks() as plant:
        plant.seconds = 25
        run = twin.watch(plant.url, MAP, estimators=[Briefed], duration=1)
    first = run.readings.query("time == 0").set_index("tag")["value"]
    assert starts[-1] == first[["inflow", "level_1", "level_2"]].tolist()
    assert starts[-1] != starts[0]
    assert run.header.details["watch"]["plant_clock_at_start_s"] == 25


def test_a_signal_near_zero_does_not_become_an_estimators_scale():
    polled = Polled({"level_1": {"address": 0}, "level_2": {"address": 2}, "inflow": {"address": 4}})
    scan = polled.poll(0, level_1=0.01, level_2=20.0, inflow=0.0)
    assert starting_values(polled.compiled, scan) == {"level_2": 20.0, "inflow": 0.0}


def test_old_estimators_are_let_go_when_new_ones_start():
    alive = weakref.WeakSet()
    counts = []

    class Circular:
        def __init__(self, briefing):
            self.itself = self
            counts.append(len(alive))
            alive.add(self)

        def update(self, view):
            return None

    with Tanks({5: Tanks.restart}) as plant:
        twin.watch(plant.url, MAP, estimators=[Circular], duration=6)
    assert (len(counts), counts[-1]) == (3, 0)


def test_failing_parts_are_told_of_once_and_stop_nothing():
    def broken(view):
        return {"ratio": 1 / (view.time % 2)}

    def quitter(view):
        sys.exit(3)

    told = []
    with Tanks() as plant:
        run = twin.watch(plant.url, MAP, estimators=[broken], agent=quitter, duration=9, on_event=told.append)
    failures = run.events.query("category == 'failure'")
    assert Counter(failures["target"]) == {"quitter": 10, "broken": 5}
    assert run.estimates["time"].tolist() == [1, 3, 5, 7, 9]
    assert sorted(event.note[:17] for event in told if event.category == "failure") == [
        "ZeroDivisionError",
        "it called exit(3)",
    ]
    assert len(run.readings.query("tag == 'level_1'")) == 10


def test_an_estimator_that_cannot_be_built_again_does_not_stop_the_recording():
    class Once:
        built = 0

        def __init__(self, briefing):
            Once.built += 1
            assert Once.built == 1

        def update(self, view):
            return None

    with Tanks() as plant:
        run = twin.watch(plant.url, MAP, estimators=[Once], duration=5)
    assert (run.complete, run.duration, len(alarms(run, "unbuilt"))) == (True, 5, 1)


def test_a_connection_that_was_closed_while_idle_is_no_lost_link(monkeypatch):
    monkeypatch.setattr(polling, "_IDLE", 0)
    with Tanks({3: down, 4: up}) as plant:
        run = twin.watch(plant.url, MAP, duration=5)
    assert run.events.query("category == 'alarm'").empty


def test_an_estimator_that_hangs_loses_no_reading_and_what_it_missed_is_said(monkeypatch):
    monkeypatch.setattr(workers, "MOST_WAITING", 5)
    monkeypatch.setattr(session, "LAST_WAIT", 0.1)
    release = threading.Event()

    def hanging(view):
        release.wait(PATIENCE)

    with Tanks() as plant:
        run = twin.watch(plant.url, MAP, estimators=[hanging], duration=14)
    release.set()
    assert len(run.readings.query("tag == 'level_1'")) == 15
    skipped = alarms(run, "skipped")
    assert len(skipped) > 1
    assert (skipped["time"].min(), skipped["end"].max()) == (0, 14)


def test_an_unmapped_control_is_pointed_out():
    with Tanks() as plant:
        run = twin.watch(plant.url, MAP | {"controls": {}}, duration=1)
    assert run.events["note"].str.contains("no command for 'inflow'").any()
    assert run.header.controls == []


def test_the_page_shows_the_watch():
    pytest.importorskip("aiohttp")
    stop = threading.Event()
    pages = []

    def visit(event):
        if address := re.search(r"http://127\.0\.0\.1:\S+", event.note):
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
                address[0], timeout=PATIENCE
            ) as page:
                pages.append(page.status)
            stop.set()

    with Tanks() as plant:
        twin.watch(plant.url, MAP, agent="pid", web=0, on_event=visit, stop=stop)
    assert pages == [200]


@pytest.fixture
def map_file(tmp_path):
    (tmp_path / "map.toml").write_text(tomli_w.dumps(MAP))
    return tmp_path / "map.toml"


def test_the_command_prints_one_object_or_tables(command, map_file, tmp_path):
    arguments = ["--map", map_file, "--agent", "hold", "--duration", "5s", "--out", tmp_path / "run.h5"]
    with Tanks(schedule=[]) as plant:
        printed = command.json("watch", plant.url, *arguments)
        assert "this file exists" in command.refused("watch", plant.url, *arguments)
        assert "What hold would do" in command("watch", plant.url, *arguments, "--force")
    assert printed["tags"]["level_1"] == {"good": 6, "stale": 0, "bad": 0}
    assert (printed["duration_s"], printed["gaps"], printed["agent"]) == (5, [], "hold")
    nominal = twin.Twin("tanks-steps").briefing().controls[0].nominal
    commands = twin.run(plant.scenario, seed=100, agent="pid", duration=6).actions["inflow"]
    assert printed["shadow"]["inflow"]["mean_difference"] == pytest.approx(nominal - commands[1:5].mean())


def test_a_bad_start_leaves_no_file(command, map_file, tmp_path):
    arguments = ["--map", map_file, "--out", tmp_path / "run.h5"]
    with Device(dict.fromkeys(range(8), 0)) as device:
        assert "tags.level_1: the device refuses address 8" in command.refused("watch", device.url, *arguments)
        assert "needs the truth" in command.refused("watch", device.url, *arguments, "--agent", "oracle")
        map_file.write_text(tomli_w.dumps(MAP | {"timeout": "100ms"}))
        device.is_down = True
        assert f"{device.url}: cannot be read" in command.exits(1, "watch", device.url, *arguments).err
    assert [path.name for path in tmp_path.iterdir()] == ["map.toml"]


@contextmanager
def watching(plant, map_file, out):
    """`twin watch` in a process of its own, once it has told of a lost link."""
    line = [sys.executable, "-c", "import sys, twin.cli; sys.exit(twin.cli.main())", "watch", plant.url]
    line += ["--map", map_file, "--out", out, "--json"]
    with subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert any("The link is lost" in text for text in process.stderr)
            yield process
        finally:
            process.kill()


def test_a_kill_loses_nothing_that_was_told(map_file, tmp_path):
    with Tanks({21: down}) as plant, watching(plant, map_file, tmp_path / "run.h5") as process:
        process.kill()
        process.wait(PATIENCE)
    run = twin.open_run(tmp_path / "run.h5")
    assert not run.complete
    assert len(alarms(run, "lost")) == 1
    assert run.readings.query("tag == 'level_1' and quality == 'good'")["time"].tolist() == list(range(20))


@pytest.mark.skipif(sys.platform == "win32", reason="a test cannot press Ctrl-C there")
def test_ctrl_c_ends_the_watch_in_good_order(command, map_file, tmp_path):
    with Tanks({5: lambda _: signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)}) as plant:
        printed = command("watch", plant.url, "--map", map_file, "--out", tmp_path / "run.h5", "--json")
    assert json.loads(printed)["duration_s"] >= 3
    assert twin.open_run(tmp_path / "run.h5").complete


def test_a_batch_plants_estimator_and_agent_are_called_when_its_commands_change():
    device = Device()

    def step():
        poll = len(device.requests) - 1
        for place, value in enumerate([60.0 * poll, 1300.0 + poll // 4, 15000.0 + 100 * (poll // 4)]):
            device.put(4 * place, ">d", value)

    device.before_request = step
    entries = {"tags": {"hot_metal_temperature": {"address": 4}}, "controls": {"oxygen": {"address": 8}}}
    watch_map = MAP | entries | {"scenario": "bof-campaign"}
    with device:
        run = twin.watch(
            device.url,
            watch_map,
            estimators=[lambda view: {"seen": view["hot_metal_temperature"]}],
            agent=lambda view: {"oxygen": view.commands["oxygen"] + 130},
            duration=600,
        )
    assert run.estimates[["time", "value"]].to_numpy().tolist() == [[240, 1301], [480, 1302]]
    assert shadow_differences(run)["oxygen"] == pytest.approx(
        {"proposals": 2, "mean_difference": 30, "rms_difference": 30, "rms_plant_move": 100}
    )
