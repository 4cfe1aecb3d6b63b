"""The examples run, and so does each one as it was released."""

import re
import runpy
from functools import partial

import pytest

import twin
from tests.conftest import ROOT
from twin.benchmarking.tuning import running as tuning


def versions(name):
    """Gives a test the `path` of today's example, and of each released one that differs from it."""
    paths = [*sorted(ROOT.glob(f"tests/fixtures/v*/examples/{name}.py")), ROOT / "examples" / f"{name}.py"]
    distinct = {path.read_bytes(): path for path in paths}
    return pytest.mark.parametrize("path", distinct.values(), ids=lambda path: str(path.relative_to(ROOT)))


@pytest.fixture
def example(capsys, monkeypatch, tmp_path):
    """Runs an example as a script, in an empty folder, and gives what it printed."""

    def run(path, *arguments):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr("sys.argv", [path.name, *arguments])
        runpy.run_path(str(path), run_name="__main__")
        return capsys.readouterr().out

    return run


def figures(printed, name):
    return {agent: float(value) for agent, value in re.findall(rf"^(\S+) +{name} ([\d.]+)", printed, re.MULTILINE)}


@versions("own_controller")
def test_your_own_controller_beats_open_loop(example, path):
    errors = figures(example(path), "brix_rmse")
    assert errors["BrixPi"] < errors["hold"]


@versions("own_plant")
def test_your_own_plant_settles_where_its_heat_balance_says(example, path):
    printed = example(path)
    assert f"ends at {20 + 83.6 / (0.7 * 4.18):.1f} °C" in printed
    assert figures(printed, "cost")["thermostat"] < 0.01 * figures(printed, "cost")["hold"]


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("own_*.py")), ids=lambda path: path.name)
def test_a_first_example_is_under_sixty_lines(path):
    assert len(path.read_text(encoding="utf-8").splitlines()) < 60


@versions("own_estimator")
def test_your_own_estimator_is_scored_beside_the_filter(example, path):
    ratios = figures(example(path), "error_ratio")
    assert ratios["ekf"] < ratios["Smoother"] < 1


@versions("train_ppo")
def test_the_ppo_example_trains_saves_and_benchmarks(example, path, monkeypatch):
    monkeypatch.setattr(twin, "bench", partial(twin.bench, duration="30min"))  # so brief a training earns no more
    costs = figures(example(path, "8192"), "cost")
    assert set(costs) == {"hold", "plant-pid", "pid", "policy"}


@versions("historian_what_if")
def test_a_historians_file_leads_to_a_what_if_report(example, path, tmp_path):
    printed = example(path)
    assert figures(printed, "share") == pytest.approx(runpy.run_path(str(path))["FOULED"], abs=0.02)
    errors = figures(printed, "brix_rmse")
    assert errors["pid"] < errors["recorded"]
    assert "what if: pid" in (tmp_path / "what-if.html").read_text("utf-8")


@versions("modbus_pi")
def test_the_pi_outside_scores_within_two_percent_of_the_same_pi_inside(example, path):
    outside, inside = map(float, re.findall(r"cost (\S+)", example(path)))
    assert outside == pytest.approx(inside, rel=0.02)
    assert outside != pytest.approx(twin.run("evaporator-cane-stop", duration="6h").kpis["cost"], rel=0.02)


@versions("learnt_twin")
def test_a_ranking_on_a_learnt_twin_holds_on_the_true_plant(example, path, monkeypatch):
    monkeypatch.setattr(tuning, "_FEWEST_UNSEEN_SEEDS", 1)  # the check would take more runs than this brief search
    printed = example(path, "n4sid", "3")
    on_the_twin = figures(printed, "learnt")
    on_the_plant = figures(printed, "true")
    assert len(on_the_twin) == 3
    assert sorted(on_the_twin, key=on_the_twin.get) == sorted(on_the_plant, key=on_the_plant.get)
    assert on_the_plant["nn-mpc"] == pytest.approx(on_the_twin["nn-mpc"], rel=0.3)
