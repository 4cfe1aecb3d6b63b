import numpy as np
import pytest

from tests.lag import scenario
from tests.twin.scenario.cases import BASE
from twin import InputError, Twin, load_scenario


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_file_from_a_windows_editor_loads(encoding, tmp_path):
    (tmp_path / "saved.toml").write_bytes(BASE.replace("\n", "\r\n").encode(encoding))
    assert load_scenario(tmp_path / "saved.toml").description == "Température"


def test_a_broken_missing_or_circular_file_is_named(tmp_path):
    (tmp_path / "loop.toml").write_text('extends = "loop.toml"')
    (tmp_path / "broken.toml").write_text('plant = "evaporator"\nduration = 12h')
    for name, message in (("loop", "back to itself"), ("broken", "line 2"), ("absent", "cannot be read")):
        with pytest.raises(InputError, match=f"{name}.toml.*{message}"):
            load_scenario(tmp_path / f"{name}.toml")


def test_a_plug_in_is_found_beside_its_scenario_and_gets_its_options(tmp_path):
    (tmp_path / "mine.py").write_text(
        "class Fixed:\n"
        "    def __init__(self, briefing, level=0.0):\n        self.level = level\n"
        "    def act(self, view):\n        return {'u': self.level}\n"
    )
    (tmp_path / "mine.toml").write_text('plant = "tests.lag:LAG"\nagent = "mine.py:Fixed"')
    mine = load_scenario(tmp_path / "mine.toml", {"options.Fixed": {"level": 3, "period": "40s"}})
    simulation = Twin(mine, agent=mine.agent)
    simulation.advance()
    assert (simulation.truth()["u"], simulation.decisions) == (3, 5)
    for key, message in (("Fixed.levl", "mean 'level'"), ("Fixed.level", "a number")):
        with pytest.raises(InputError, match=message):
            Twin(load_scenario(mine, {f"options.{key}": "high"}), agent=mine.agent)


@pytest.mark.parametrize(
    ("agent", "message"),
    [
        ("plant-pid", "not for this plant"),
        ("absent.py:Agent", "absent.py: cannot be read"),
        ("no_such_module:Agent", "cannot import"),
        ("agents.hold:Hodl", "Did you mean 'Hold'"),
        (object(), "needs a method act"),
        (lambda view: [1.0], "must return a dictionary"),
        (lambda view: {"uu": 1.0}, "Did you mean 'u'"),
        (lambda view: {"u": "open"}, "must return a dictionary"),
    ],
)
def test_an_agent_that_cannot_work_is_told_why(agent, message):
    with pytest.raises(InputError, match=message):
        Twin(scenario(), agent=agent).advance()


def test_an_option_s_file_is_found_beside_the_scenario_and_settings_take_numpy_and_nested_names(tmp_path):
    (tmp_path / "weights.bin").touch()
    (tmp_path / "mine.toml").write_text('extends = "evaporator-day"\noptions.policy.file = "weights.bin"')
    loaded = load_scenario(tmp_path / "mine.toml", {"parameters": {"ev05": {"area": np.float32(1500)}}})
    assert (loaded.options["policy"]["file"], loaded.parameters) == (str(tmp_path / "weights.bin"), {"ev05.area": 1500})
