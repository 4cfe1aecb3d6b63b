import json
import os
import signal
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pandas as pd
import pytest
from scipy import stats

import twin
from twin.base import plugins
from twin.benchmarking import executors
from twin.benchmarking.statistics import summarise
from twin.benchmarking.suites import read_targets

AGENTS = """
import os, time
from neighbour import GAIN

def mine(view):
    print("noise on standard output")
    return {"inflow": 50 + GAIN * (view["level_setpoint"] - view["level_2"])}

def slow(view):
    time.sleep(0.0005)
    return {"inflow": 50 + view["level_2"] / 10}

def raises(view):
    raise KeyError("oops")

def hangs(view):
    time.sleep(1000 * (view.time > 50) + 0.01)
    return {}

def dies(view):
    os._exit(3)

class Seer:
    oracle = True
    def act(self, view):
        return {"inflow": 50 + 20 * (view.truth["level_setpoint"] - view.truth["level_2"])}
"""


@pytest.fixture
def plug_in(tmp_path):
    (tmp_path / "neighbour.py").write_text("GAIN = 2\n")
    (tmp_path / "mine.py").write_text(AGENTS)
    return f"{tmp_path / 'mine.py'}:"


def test_a_benchmark_equals_single_runs_resumes_and_notices_changes(command, plug_in, tmp_path):
    agents, out = ["pid", plug_in + "mine", plug_in + "Seer"], tmp_path / "out"
    printed = command.json(
        "bench", "tanks-steps", *(f"--agent={a}" for a in agents), "--seeds", 2, "--jobs", 2, "--out", out
    )
    assert [r["kpis"] for r in printed["results"]] == [
        twin.run("tanks-steps", agent=a, seed=s).kpis for a in agents for s in (0, 1)
    ]
    assert {row["agent"]: row["rank"] for row in printed["summary"]} == {"pid": 1, "mine": 2, "Seer": None}
    assert json.loads((out / "results.json").read_text()) == printed
    assert len(pd.read_csv(out / "results.csv")) == 6
    assert "Seer (sees truth)" in (out / "report.html").read_text("utf-8")

    def again(**changes):
        return twin.bench("tanks-steps", **{"agents": agents, "seeds": 2, "out": out} | changes)

    assert "6 of 6 runs were done before" in command(
        "bench", "tanks-steps", *(f"--agent={a}" for a in agents), "--seeds", 2, "--out", out
    )
    next((out / "finished").glob("*.json")).write_text("{ torn")
    assert again(seeds=3).reused == 5
    (tmp_path / "neighbour.py").write_text("GAIN = 3.5\n")
    changed = again(force=True)
    assert changed.reused == 2
    assert changed.results[2]["kpis"] != printed["results"][2]["kpis"]
    assert again(settings={"sensors.level_2.sigma": 1}).reused == 0


def test_an_agent_that_raises_hangs_or_dies_fails_its_own_cell_only(command, plug_in):
    agents = [f"--agent={name}" for name in (plug_in + "raises", plug_in + "hangs", plug_in + "dies", "pid")]
    printed = command.exits(1, "bench", "tanks-steps", *agents, "--seeds", 1, "--timeout", "3s", "--json")
    errors = [result["error"] for result in json.loads(printed.out)["results"]]
    assert ("KeyError: 'oops' (mine.py" in errors[0], "hung" in errors[1], "status 3" in errors[2]) == (True,) * 3
    assert errors[3] is None
    assert "3 of 4 runs failed" in printed.err


def test_functions_estimators_and_suites_run_from_python(tmp_path):
    (tmp_path / "suite.toml").write_text('seeds = 1\nruns = [{scenario = "tanks-steps"}, {scenario = "reactor-step"}]')
    result = twin.bench(tmp_path / "suite.toml", agents=[lambda view: {}], estimators=["ekf", "cdkf"])
    assert [(r["scenario"][0], r["estimator"], *r["estimators"]) for r in result.results] == [
        (scenario, name, name) for scenario in "tr" for name in ("ekf", "cdkf")
    ]


def test_a_suites_settings_go_over_its_scenarios_and_under_the_callers(tmp_path):
    suite = tmp_path / "suite.toml"
    suite.write_text(
        'settings = { mismatch = 2, sensors.level_2.sigma = 3 }\nruns = [{scenario = "tanks-steps", seeds = 2}]'
    )
    ((scenario, _, _),) = read_targets([suite], {"mismatch": 1})
    assert (scenario.mismatch, scenario.sensors["level_2"].sigma) == (1, 3)
    (standings, *_) = twin.bench(suite, agents=["hold"]).tables()
    assert standings.title == "tanks-steps, 2 seeds, mismatch 2"


def test_intervals_and_paired_differences_are_student_s():
    costs = {"base": [10.0, 20, 30, 45], "new": [9.0, 18.5, 29, 43]}
    common = {
        "scenario": "s",
        "estimator": "",
        "estimators": {},
        "oracle": False,
        "seconds": 1,
        "ms_per_decision": 1,
        "error": None,
    }
    results = [common | {"agent": a, "seed": s, "kpis": {"cost": c}} for a in costs for s, c in enumerate(costs[a])]
    best = summarise(results, {"s": "base"})[0]
    cost = best["kpis"]["cost"]
    assert (best["agent"], best["worst_seed"]) == ("new", 3)
    assert (cost["low"], cost["high"]) == pytest.approx(stats.ttest_1samp(costs["new"], 0).confidence_interval())
    assert (cost["difference_low"], cost["difference_high"]) == pytest.approx(
        stats.ttest_rel(costs["new"], costs["base"]).confidence_interval()
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["standrd"], "Did you mean 'standard'"),
        (["tanks-steps", "--agent", "pdi"], "Did you mean 'pid'"),
        (["tanks-steps", "--agent", "plant-pid"], "not for this plant"),
        (["tanks-steps", "--set", "options.pid.gian=3"], "Did you mean 'gain'"),
        (["tanks-steps", "--seeds", 0], "seeds must be"),
        (["tanks-steps", "--baseline", "mine"], "unknown baseline"),
        (["tanks-steps", "tanks-steps"], "two scenarios"),
    ],
)
def test_bad_input_is_refused_before_anything_runs(command, arguments, message, monkeypatch):
    monkeypatch.setattr(executors.Worker, "run", lambda *_: pytest.fail("it ran"))
    assert message in command.refused("bench", *arguments)


def test_a_folder_s_other_files_are_kept(command, tmp_path):
    (tmp_path / "report.html").write_text("precious")
    assert "--force" in command.refused("bench", "tanks-steps", "--out", tmp_path)


def test_the_built_in_suites_hold_every_scenario_of_the_main_plants():
    wanted = {name for name in plugins.packaged() if name.startswith(("evaporator", "bof", "furnace"))}
    standard = {target.scenario.name: target.scenario.mismatch for target in read_targets(["standard"], {})}
    robust = {target.scenario.name: target.scenario.mismatch for target in read_targets(["robust"], {})}
    assert wanted <= {*standard, *robust}
    assert (set(standard.values()), set(robust.values())) == ({0}, {1})


def test_a_cluster_gives_the_same_kpis_without_a_shared_disk_when_a_worker_is_killed(plug_in, tmp_path):
    import distributed

    def start(*arguments):
        process = subprocess.Popen(
            [
                Path(sys.executable).with_name("dask"),
                *arguments,
                "--host",
                "127.0.0.1",
                "--no-dashboard",
                "--dashboard-address",
                "127.0.0.1:0",
            ],
            cwd=far,
            stderr=subprocess.DEVNULL,
        )
        stack.callback(lambda: (process.kill(), process.wait()))
        return process

    def progress(share):
        if workers[0].poll() is None:
            os.kill(workers[0].pid, signal.SIGKILL)

    def as_slow_acts(view):
        return {"inflow": 50 + view["level_2"] / 10}

    arguments = {"agents": [plug_in + "slow", "pid"], "seeds": 8}
    seeds = range(arguments["seeds"])
    expected = [twin.run("tanks-steps", agent=a, seed=s).kpis for a in (as_slow_acts, "pid") for s in seeds]
    far, contact = tmp_path / "far", str(tmp_path / "scheduler.json")
    far.mkdir()
    with ExitStack() as stack, pytest.MonkeyPatch.context() as patch:
        start("scheduler", "--port", "0", "--scheduler-file", contact)
        workers = [start("worker", "--scheduler-file", contact, "--nthreads", "1", "--no-nanny") for _ in range(2)]
        with distributed.Client(scheduler_file=contact, timeout=60) as client:
            client.wait_for_workers(2, timeout=60)
            address = client.scheduler.address

        pack = executors._packed

        def without_the_files(cells):  # they are gone before any worker looks
            packed = pack(cells)
            (tmp_path / "mine.py").unlink()
            (tmp_path / "neighbour.py").unlink()
            return packed

        patch.setattr(executors, "_packed", without_the_files)
        with pytest.warns(UserWarning, match="which has changed since"):
            result = twin.bench("tanks-steps", **arguments, scheduler=address, progress=progress)
        assert workers[0].wait(10) == -signal.SIGKILL
    assert [r["kpis"] for r in result.results] == expected


def test_what_does_not_suit_a_plant_is_left_out_with_a_note_and_other_results_are_kept(command, tmp_path):
    arguments = "--agent", "hold", "--estimator", "ekf", "--seeds", 1, "--duration", "100s", "--out", tmp_path
    assert "ekf is left out of bof-campaign" in command.exits(0, "bench", "bof-campaign", "tanks-steps", *arguments).err
    assert pd.read_csv(tmp_path / "results.csv")["error_ratio"].notna().tolist() == [False, True]
    assert "--force" in command.refused("bench", "reactor-step", *arguments)


def test_an_edit_to_what_a_module_imports_runs_it_again(plug_in, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    assert [twin.bench("tanks-steps", agents=["mine:mine"], seeds=1, out=tmp_path).reused for _ in range(2)] == [0, 1]
    (tmp_path / "neighbour.py").write_text("GAIN = 3.25\n")
    assert twin.bench("tanks-steps", agents=["mine:mine"], seeds=1, out=tmp_path).reused == 0
