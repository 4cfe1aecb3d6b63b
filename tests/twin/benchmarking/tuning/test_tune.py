import math

import pytest

import twin
from tests.lag import scenario
from twin.benchmarking.executors import Worker

AGENT = """
class Constant:
    ranges = {"level": (-4.0, 4.0)}

    def __init__(self, briefing, level=3.0):
        self.level = level

    def act(self, view):
        if self.level < -1:
            raise ValueError("too low")
        return {"u": SCALE * self.level}

SCALE = 1
"""
COST_OF_ONE = 4 * (200 - 2 * 20 + 20 / 2)  # the integral of (2 (1 - exp(-t/20)))² over 200 s


class Stop(Exception):
    pass


def stop_half_way(share):
    if share > 0.5:
        raise Stop


@pytest.fixture
def runs_made(monkeypatch):
    """The seed of each run that is handed to a worker."""
    seeds = []
    run = Worker.run

    def counted(worker, cell, timeout):
        seeds.append(cell.seed)
        return run(worker, cell, timeout)

    monkeypatch.setattr(Worker, "run", counted)
    return seeds


def test_a_search_resumes_and_writes_a_scenario_for_any_folder(tmp_path, monkeypatch, command, runs_made):
    (tmp_path / "mine.py").write_text(AGENT)
    (tmp_path / "lag.toml").write_text('plant = "tests.lag:LAG"')
    monkeypatch.chdir(tmp_path)
    arguments = {"agent": "calm=mine.py:Constant", "trials": 9, "seeds": 1, "out": "tuned.toml"}
    with pytest.raises(Stop):
        twin.tune("lag.toml", **arguments, progress=stop_half_way)
    assert not (tmp_path / "tuned.toml").exists()
    runs_made.clear()

    result = twin.tune("lag.toml", **arguments)
    assert set(runs_made) == set(range(1000, 1006))
    assert runs_made.count(1000) == sum(trial["error"] is not None for trial in result.trials) > 0
    assert result.trials[0]["values"] == {"level": 3.0}
    level = min((trial["values"]["level"] for trial in result.trials if not trial["error"]), key=abs)
    assert result.options == {"level": level}
    assert result.cost_before == pytest.approx(3**2 * COST_OF_ONE, rel=0.01)
    assert result.cost_after == pytest.approx(level**2 * COST_OF_ONE, rel=0.01)
    assert any("too low" in note for note in result.notes)

    monkeypatch.chdir("/")
    summary = command.json("run", tmp_path / "tuned.toml", "--seed", 1001)
    assert (summary["agent"], summary["kpis"]["cost"]) == ("calm", pytest.approx(result.cost_after))

    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(AGENT.replace("SCALE = 1", "SCALE = 2"))
    flags = ["--agent", "calm=mine.py:Constant", "--trials", 1, "--seeds", 1, "--out", "tuned.toml"]
    assert "--force" in command.refused("tune", "lag.toml", *flags)
    printed = command.json("tune", "lag.toml", *flags, "--force")
    assert printed["cost_before"] == printed["cost_after"] == pytest.approx(6**2 * COST_OF_ONE, rel=0.01)
    assert (printed["options"], printed["improved"]) == ({"level": 3.0}, False)
    assert printed["notes"][0].startswith("Tuning did not help")


def test_a_best_trial_that_fails_on_unseen_seeds_is_not_kept(monkeypatch):
    def run(worker, cell, timeout):
        is_start = b"gain" not in cell.contender.parts
        if not is_start and cell.seed == 1004:
            return {"error": "it ran away."}
        kpis = {"cost": 2.0 if is_start else 1.0}
        return {"kpis": kpis, "dependencies": {}, "doubt": "", "changed_in_memory": ""}

    monkeypatch.setattr(Worker, "run", run)
    result = twin.tune(scenario(), agent=proportional, options={"gain": (0, 1)}, trials=3, jobs=2)
    assert (result.improved, result.options, result.scenario.options) == (False, {"gain": 0.5}, {})
    assert math.isfinite(result.cost_after)
    assert "failed on an unseen seed (it ran away)" in result.notes[0]


def proportional(view, gain=0.5):
    return {"u": -gain * view["y"]}


def test_an_instance_cannot_be_tuned():
    class Fixed:
        def act(self, view):
            return {}

    with pytest.raises(twin.InputError, match="Give its class"):
        twin.tune(scenario(), agent=Fixed())
