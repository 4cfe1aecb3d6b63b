"""Each tutorial is followed from its own page, with its slow steps shortened."""

import re
from pathlib import Path

import pytest
from matplotlib import pyplot

import twin
from manual.following import TUTORIALS, follow
from manual.logs import TRUE_PARAMETERS


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pyplot.switch_backend("agg")
    yield
    pyplot.close("all")


def followed(page, shorter):
    """The variables of a page that was followed with some of its words replaced. It must make its own pictures."""
    text = page.read_text("utf-8")
    for slow, quick in shorter.items():
        assert slow in text
        text = text.replace(slow, quick)
    session = follow(text)
    assert {picture.name for picture in Path().glob("*.png")} == set(re.findall(r"\]\((\S+\.png)\)", text))
    return session


def costs(benchmark):
    assert benchmark.errors == []
    return {row["agent"]: row["kpis"]["cost"]["mean"] for row in benchmark.summary}


def test_compare_controllers():
    shorter = {"4h": "5min", "--seeds 5": "--seeds 1", "seeds=5": "seeds=1", "--seeds 3": "--seeds 1"}
    shorter['agents=["nn-mpc"]'] = 'agents=["pid"], trials=10, oracle=False'
    shorter["--agent pid --agent nn-mpc --agent nn-mpc+ekf"] = "--agent nn-mpc+ekf"
    shorter["--agent plant-pid --agent nn-mpc"] = "--agent plant-pid"  # the page's next benchmark has all three
    session = followed(TUTORIALS / "compare.md", shorter)
    assert set(costs(session["result"])) == {"pid", "plant-pid", "nn-mpc"}
    found = session["stress"].agents["pid"]
    assert found["worst"] > found["nominal"]


def test_your_own_plant(capsys):
    shorter = {
        "--seeds 5": "--seeds 1 --duration 2min",
        "trials=30": "trials=4, seeds=1",
        "--trials 40": "--trials 10 --duration 2min --no-oracle",
    }
    session = followed(TUTORIALS / "own-plant.md", shorter)
    assert re.search(r"level +0\.04 .*157\.1", capsys.readouterr().out, re.DOTALL)  # as the page works them out
    assert session["tuning"].cost_after < session["tuning"].cost_before / 2

    settings = {"options.LevelPi": {"gain": 290, "reset_time": 50}, "disturbances.lower.size": -0.75}
    level = twin.run("tuned.toml", settings=settings).truth["level"]
    assert level.tail(100).std() > 0.05  # the oscillation that the page shows


def test_from_a_loggers_file():
    shorter = {"--seeds 5": "--seeds 1 --duration 2min", "--method nss": "--method nss --order 2 --hidden 0"}
    fit = followed(TUTORIALS / "logger.md", shorter)["fit"]
    for name, true in TRUE_PARAMETERS.items():
        assert fit.parameters[name]["value"] == pytest.approx(true, rel=0.15)
    assert fit.validation[0]["tags"]["temperature"]["rmse"] < 0.5


def test_train_a_policy():
    shorter = {"200_000": "2048", "(1000, 2000, 3000)": "(1000,)", "trials=30": "trials=2", "seeds=10": "seeds=1"}
    shorter["\nother_steps = "] = '\nagents = {"tuned-pid": "pid"}\nother_steps = '
    session = followed(TUTORIALS / "policy.md", shorter)
    assert set(costs(session["result"])) == {"tuned-pid", "pid", "mpc", "ppo-1000"}
    settings = {"mismatch": 1, "options.policy.file": "tanks.safetensors"}
    saved = twin.run("tanks-steps", agent="policy", settings=settings)
    assert saved.kpis["cost"] == pytest.approx(session["run"].kpis["cost"], rel=0.001)


def test_the_five_commands_of_a_new_folder():
    shorter = {
        "--seeds 5": "--seeds 1 --duration 5min",
        "--trials 30": "--trials 2 --seeds 1 --duration 5min",
        "--trials 40": "--trials 10 --no-oracle",
    }
    followed(twin.new(".") / "README.md", shorter)
    assert all(Path(name).is_file() for name in ("run.html", "tuned.toml", "stress/report.html"))


@pytest.mark.parametrize("block", ["```sh\ntwin run nothing\n```", "```sh\nls\n```", "```toml\na = 1\n```"])
def test_a_step_that_fails_or_would_be_passed_over_is_an_error(block):
    with pytest.raises((RuntimeError, ValueError)):
        follow(block)
