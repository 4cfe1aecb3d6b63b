"""The reference holds every public name, command, flag and scenario key. No site is built for this."""

import pkgutil
import re

import pytest

import twin
from manual.reference import on_page_markdown
from tests.compatibility.interface import INTERNAL, public_names
from tests.compatibility.pins import FIXTURES
from tests.conftest import ROOT

REFERENCE = ROOT / "docs" / "reference"
PINNED = (FIXTURES / "interface.txt").read_text("utf-8")


def built(name):
    return on_page_markdown((REFERENCE / name).read_text("utf-8"))


def sections(page):
    _, *parts = re.split(r"^## (.*)\n", page, flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2], strict=True))


@pytest.fixture(scope="module")
def listed():
    pages = [page.read_text("utf-8") for page in REFERENCE.glob("*.md")]
    return re.findall(r"^::: (\S+)", "\n".join(pages), re.MULTILINE)


def test_every_public_name_has_its_line(listed):
    modules = {"twin.math"}
    assert [name for name, _ in public_names() if name not in {*listed, *modules}] == []


def test_every_line_names_something_once(listed):
    assert len(set(listed)) == len(listed)
    assert all(pkgutil.resolve_name(name) is not None for name in listed)


@pytest.mark.parametrize("kind", INTERNAL)
def test_internal_members_are_left_out(kind):
    pages = "\n".join(page.read_text("utf-8") for page in REFERENCE.glob("*.md"))
    (hidden,) = re.findall(rf'^::: twin.{kind}\n    options: {{filters: \["!(.*)"', pages, re.MULTILINE)
    assert [member for member in INTERNAL[kind] if not re.match(hidden, member)] == []


def test_every_command_is_there_with_the_flags_of_its_help(command):
    page = built("commands.md")
    overview = page.partition("\n## ")[0]
    names = re.findall(r"^  (\w+)  ", command("--help").partition("Commands:")[2], re.MULTILINE)
    assert {"new", "run", "identify"} < set(names)
    assert [name for name in names if f"`twin {name}`" not in overview] == []
    for name in names:
        flags = set(re.findall(r"--[a-z][\w-]*", command(name, "--help"))) - {"--help"}
        assert flags <= set(re.findall(r"--[a-z][\w-]*", sections(page)[f"twin {name}"])), name


def test_every_scenario_key_is_there_with_its_meaning():
    tables = sections(built("scenario-keys.md")).values()
    written = [set(re.findall(r"^\| `(\w+)` \| \S.{9}", table, re.MULTILINE)) for table in tables]
    schema = twin.Scenario.model_json_schema()
    for model in (schema, *schema["$defs"].values()):
        assert set(model["properties"]) in written, model["title"]


def test_every_pinned_name_of_a_plant_scenario_agent_or_environment_is_there():
    names = re.findall(
        r"^(?:plant|scenario|agent|estimator|environment) (?:\S+\.)?(\S+?)(?::.*)?$", PINNED, re.MULTILINE
    )
    page = built("names.md")
    assert {"pid", "twin/Tanks-v0"} < set(names)
    assert [name for name in names if f"| `{name}` |" not in page] == []


def test_a_cell_keeps_its_bars_and_brackets():
    assert "| `--start fit|rest` |" in built("commands.md")
    assert r"\[low, high\]" in built("scenario-keys.md")
