import re
import runpy

import pytest

from tests.conftest import ROOT


@pytest.fixture
def example(capsys, monkeypatch, tmp_path):
    """Runs an example as a script, in an empty folder, and gives what it printed."""

    def run(name, *arguments):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr("sys.argv", [name, *arguments])
        runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")
        return capsys.readouterr().out

    return run


def figures(printed, name):
    return {agent: float(value) for agent, value in re.findall(rf"^(\S+) +{name} ([\d.]+)", printed, re.MULTILINE)}


def test_your_own_controller_beats_open_loop(example):
    errors = figures(example("own_controller"), "brix_rmse")
    assert errors["BrixPi"] < errors["hold"]


def test_your_own_plant_settles_where_its_heat_balance_says(example):
    printed = example("own_plant")
    assert f"ends at {20 + 83.6 / (0.7 * 4.18):.1f} °C" in printed
    assert figures(printed, "cost")["thermostat"] < 0.01 * figures(printed, "cost")["hold"]


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("own_*.py")), ids=lambda path: path.name)
def test_a_first_example_is_under_sixty_lines(path):
    assert len(path.read_text(encoding="utf-8").splitlines()) < 60


def test_your_own_estimator_is_scored_beside_the_filter(example):
    ratios = figures(example("own_estimator"), "error_ratio")
    assert ratios["ekf"] < ratios["Smoother"] < 1


def test_the_ppo_example_trains_saves_and_benchmarks(example):
    costs = figures(example("train_ppo", "8192"), "cost")
    assert set(costs) == {"hold", "plant-pid", "pid", "policy"}
