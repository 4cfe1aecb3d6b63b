import fnmatch
import re
import tomllib

import pytest

import twin
from tests.conftest import ROOT
from twin.starting.folders import FILES

TEMPLATE = ROOT / "twin" / "starting" / "template"


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def test_the_folder_is_the_template_and_the_wheel_ships_all_of_it(command, tmp_path):
    printed = command.json("new", "heater")
    assert contents(tmp_path / printed["folder"]) == contents(TEMPLATE)
    assert {tmp_path / file for file in printed["files"]} == set((tmp_path / "heater").iterdir())
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
    (pattern,) = project["tool"]["setuptools"]["package-data"]["twin.starting"]
    assert all(fnmatch.fnmatch(f"template/{file}", pattern) for file in FILES)


@pytest.mark.parametrize("name", ["my plant", "3-tanks.v2", "Wärme 锅炉", "twin", "a/b/c", 'it\'s "{x}" $y', "."])
def test_a_folder_of_any_name_runs(name):
    folder = twin.new(name)
    assert twin.run(folder / "scenario.toml", agent=f"{folder}/controller.py:Pi", duration=30, record=False).complete


@pytest.mark.parametrize("name", ["", " ", "a\nb", "a\0b", "x" * 5000, "file", "file/below"])
def test_what_cannot_be_a_folder_is_refused(name, command, tmp_path):
    (tmp_path / "file").write_text("mine")
    assert "folder" in command.refused("new", name, "--force")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("file", "mine")]


def test_a_folder_that_is_not_empty_needs_force(command, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    assert "--force" in command.refused("new", tmp_path)
    assert contents(tmp_path) == {"notes.txt": b"mine"}


def test_force_loses_nothing(command):
    folder = twin.new("heater")
    (folder / "notes.txt").write_text("mine")
    for edit in ("first", "second"):
        (folder / "plant.py").write_text(edit)
        assert "Your version is kept as plant.py." in command.exits(0, "new", "heater", "--force").err
    kept = {"notes.txt": b"mine", "plant.py.bak": b"first", "plant.py.2.bak": b"second"}
    assert contents(folder) == contents(TEMPLATE) | kept


def test_nothing_is_written_if_one_file_cannot_be(command, tmp_path):
    (tmp_path / "controller.py").mkdir()
    (tmp_path / "plant.py").write_text("mine")
    assert "controller.py: this is a folder" in command.refused("new", ".", "--force")
    assert contents(tmp_path) == {"plant.py": b"mine"}


def test_the_heater_starts_at_rest_with_the_gain_of_its_heat_balance():
    linear = twin.linearise(twin.new("heater") / "scenario.toml")
    kilowatts_for_each_percent = 0.35 * 2250 / 100
    assert linear.steady
    assert linear.gains.item() == pytest.approx(kilowatts_for_each_percent / (2.0 * 4.18))


@pytest.mark.parametrize("mismatch", [0, 1])
def test_every_controller_beats_hold(mismatch):
    folder = twin.new("heater")
    scenario = twin.load_scenario(folder / "scenario.toml", {"mismatch": mismatch, "duration": "16min"})
    agents = ("hold", "pid", "nmpc", "heater/controller.py:Pi")
    hold, *others = (twin.run(scenario, agent=agent, record=False).kpis for agent in agents)
    assert max(kpis["cost"] for kpis in others) < hold["cost"]
    assert [kpis["failures"] for kpis in others] == [0, 0, 0]


def test_the_fault_in_the_scenarios_comment_works(tmp_path):
    scenario = twin.new("heater") / "scenario.toml"
    scenario.write_text(re.sub(r"^# (?!To see)", "", scenario.read_text(), flags=re.MULTILINE))
    assert [fault.kind for fault in twin.load_scenario(scenario).faults] == ["stuck"]
