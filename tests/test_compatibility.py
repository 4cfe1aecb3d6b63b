"""The two promises. `python -m tests.test_compatibility` renews the pinned interface after an addition."""

import importlib
import inspect
import json
import re
from pathlib import Path

import gymnasium
import pytest
import typer
from pydantic import BaseModel

import twin
from twin import plugins
from twin.cli import application

FIXTURES = Path(__file__).parent / "fixtures"
V1 = FIXTURES / "v1"
PACKAGES = ["twin", "twin.math", "twin.report", "twin.tables", "agents"]
PACKAGES += [f"plants.{name}" for name in ("evaporator", "bof", "furnace", "tanks", "reactor")]
PACKAGES += [f"estimators.{name}" for name in ("dynamic", "identification", "neural", "reconciliation")]
INTERNAL = {"Twin": {"build", "decision", "evidence", "fail", "report", "oracle"}, "Model": {"call"}}
INTERNAL["Recorder"] = {"attach", "on_action", "on_event", "on_estimate", "on_record"}


def signature(function):
    """Names, kinds and defaults. Annotations may change."""
    try:
        found = inspect.signature(function)
    except (TypeError, ValueError):
        return ""
    bare = [parameter.replace(annotation=parameter.empty) for parameter in found.parameters.values()]
    return re.sub(r" at 0x\w+", "", str(inspect.Signature(bare)))


def described(name, value):
    if inspect.isclass(value) and issubclass(value, BaseModel):
        yield from (f"{name} has the key {key}" for key in value.model_fields)
    elif callable(value):
        yield name + signature(value)
    else:
        yield name
    for member, part in vars(value).items() if inspect.isclass(value) else ():
        shown = inspect.isfunction(part) or isinstance(part, property)
        if shown and not member.startswith("_") and member not in INTERNAL.get(value.__name__, ()):
            yield f"{name}.{member}{signature(part)}"


def interface():
    for package in PACKAGES:
        module = importlib.import_module(package)
        for name in module.__all__:
            yield from described(f"{package}.{name}", getattr(module, name))
    yield from described("twin.Sb3VecEnv", twin.Sb3VecEnv)
    for name, command in typer.main.get_command(application()).commands.items():
        yield from (f"twin {name} {option}" for parameter in command.params for option in parameter.opts)
    for kind in ("plant", "agent", "estimator"):
        for name, point in plugins.registered(kind).items():
            if point.dist.name == "plant-twin":
                options = list(inspect.signature(point.load()).parameters)[1:] if kind != "plant" else []
                yield from (f"{kind} {name}", *(f"{kind} {name} has the option {option}" for option in options))
    yield from (f"scenario {name}" for name in plugins.packaged() | plugins.packaged("suites"))
    for name in (name for name in gymnasium.registry if name.startswith("twin/")):
        env = gymnasium.make(name).unwrapped
        tags = [tag for tag in env.observation_names if not tag.endswith(".age")]
        yield f"environment {name}: {' '.join(tags)} -> {' '.join(env.action_names)}"


def test_the_public_interface_is_the_pinned_one():
    pinned, present = set((FIXTURES / "interface.txt").read_text("utf-8").splitlines()), set(interface())
    assert sorted(pinned - present) == [], "these were promised, and are gone or changed"
    assert sorted(present - pinned) == [], "these are new: run python -m tests.test_compatibility"


def test_a_version_1_scenario_and_suite_run():
    scenario = twin.load_scenario(V1 / "scenario.toml")
    assert (scenario.sensors["level_2"].sigma, scenario.faults[0].size) == (0.5, 5)
    (result,) = twin.bench(V1 / "suite.toml").results
    assert result["kpis"] == pytest.approx(json.loads((V1 / "results.json").read_text())["results"][0]["kpis"])


def test_a_version_1_run_opens_whole(tmp_path):
    run = twin.open_run(V1 / "run.h5")
    assert (run.complete, run.agent, run.seed, run.duration) == (True, "pid", 3, 40)
    assert [len(table) for table in (run.truth, run.readings, run.actions, run.estimates)] == [41, 246, 40, 205]
    assert run.truth["level_1"].iloc[0] == 58.358
    assert run.events.query("category == 'fault'")["size"].tolist() == [5]
    assert run.report(tmp_path / "report.html").stat().st_size > 10**6
    assert twin.run(twin.load_scenario(V1 / "scenario.toml"), seed=3).kpis == pytest.approx(run.kpis)


def test_a_version_1_map_imports(tmp_path, command):
    command("import", V1 / "record.csv", "--map", V1 / "map.toml", "--out", tmp_path / "record.h5")
    readings = twin.open_run(tmp_path / "record.h5").readings.query("quality == 'good'")
    assert readings.groupby("tag")["value"].mean().to_dict() == pytest.approx({"steam_pressure": 1.4 + 1.01325})


def test_a_version_1_reconciliation_model_reconciles(command, tmp_path):
    from estimators.reconciliation import load_problem, reconcile

    result = reconcile(load_problem(V1 / "balance.toml"), {"feed": [10.0], "product": [8.0]}, robust="none")
    assert result[["feed", "product"]].iloc[0].tolist() == pytest.approx([9, 9])


def test_a_version_1_recipe_model_and_policy_work():
    from agents.predictive.recipes import load_recipe
    from estimators.neural import load_model

    assert load_recipe(V1 / "recipe.toml", "tanks").outputs == ("level_2",)
    assert load_model(V1 / "model.safetensors").step_response("inflow", 200)[-1] == pytest.approx(0.5, rel=0.15)
    settings = {"options.policy.file": V1 / "policy.safetensors"}
    assert set(twin.run("tanks-steps", agent="policy", settings=settings).actions["inflow"]) == {112.5}


if __name__ == "__main__":
    (FIXTURES / "interface.txt").write_text("".join(f"{line}\n" for line in sorted(set(interface()))), "utf-8")
