"""The members of the objects that public functions return, whether or not their class is public."""

import inspect
import re

import gymnasium
import numpy as np
from scipy import signal

import twin
from estimators.dynamic import estimate
from estimators.identification import identify
from estimators.neural import load_model
from estimators.reconciliation import Reconciler, load_problem
from plants.furnace import burn
from plants.tanks import TANKS
from tests.compatibility.json_keys import write_tanks_record
from tests.compatibility.pins import V1, signature
from tests.conftest import ROOT
from twin.tables import read_table

# The docs use these words for something else.
_INTERNAL = {"Errors.of", "Twin.agents", "Twin.plant_state", "Twin.oracle", "Twin.report"}


def members(folder):
    """A line for each public member of each kind of returned object."""
    for label, sample in samples(folder).items():
        for name in dir(sample):
            if not name.startswith("_") and _is_ours(sample, name):
                part = inspect.getattr_static(sample, name, None)
                called = signature(getattr(sample, name)) if inspect.isfunction(part) else ""
                yield f"{label}.{name}{called}"


def documented(lines):
    """The lines whose member the docs write as code."""
    text = "\n".join(page.read_text("utf-8") for page in (ROOT / "docs").glob("*.md"))
    code = re.findall(r"```python.*?```|`[^`\n]+`", text, re.DOTALL)
    words = set(re.findall(r"\w+", " ".join(code)))
    named = (line for line in lines if line.partition("(")[0].rpartition(".")[2] in words)
    return [line for line in named if line.partition("(")[0] not in _INTERNAL]


def samples(folder):
    return _of_a_run(folder) | _of_a_twin() | _of_environments() | _of_estimators()


def _is_ours(sample, name):
    """False for what is inherited from a library."""
    owners = [kind for kind in type(sample).__mro__ if name in vars(kind)]
    return not owners or owners[0].__module__.partition(".")[0] in ("twin", "plants", "estimators", "agents")


def _of_a_run(folder):
    record = twin.import_record(*write_tanks_record(folder))
    run = twin.run("tanks-steps", agent="pid", duration=100)
    edited = twin.open_run(V1 / "run.h5")
    edited.kpis["cost"] += 1
    return {
        "Run": run,
        "Run.header": run.header,
        "Run.header.signals[]": run.header.signals["level_2"],
        "Run.header.tags[]": run.header.tags["level_2"],
        "Benchmark": twin.Benchmark([], []),
        "Calibration": twin.calibrate(record, ["outlet_2"]),
        "Difference": twin.verify(edited),
    }


def _of_a_twin():
    views = []
    plant = twin.Twin("tanks-steps", estimators=[views.append])
    plant.next_decision()
    shop = twin.Shop(plant)
    return {
        "Twin": plant,
        "Model": TANKS.model,
        "View.readings": views[0].readings,
        "View.arrivals": views[0].arrivals,
        "Shop": shop,
        "Stream": shop.stream("heats"),
        "Briefing.schedule[]": _first_move(),
    }


def _first_move():
    scenario = {"plant": "tanks", "schedule": [{"input": "inflow", "start": 1, "value": 60}]}
    return twin.Twin(scenario).briefing().schedule[0]


def _of_environments():
    single = twin.Environment("tanks-steps")
    single.reset(seed=0)
    vector = gymnasium.make_vec("twin/Evaporator-v0", num_envs=2).unwrapped
    vector.reset(seed=0)
    return {"Environment": single, "VectorEnvironment": vector}


def _of_estimators():
    random = np.random.default_rng(0)
    u = random.choice([-1.0, 1.0], 300)
    data = {"u": u, "y": signal.lfilter([0, 1], [1, -0.7], u) + random.normal(0, 0.1, 300)}
    linear = identify(data, ["u"], "y", "ls", na=1, nb=1, nk=1)
    reconciler = Reconciler(load_problem(V1 / "balance.toml"))
    times = np.arange(5.0)
    return {
        "LinearModel": linear,
        "Errors": linear.errors(data),
        "ResidualTest": next(iter(linear.residual_tests(data).values())),
        "NeuralModel": load_model(V1 / "model.safetensors"),
        "Structure": load_model(V1 / "model.safetensors").structure,
        "Reconciler": reconciler,
        "Reconciled": reconciler.update({"feed": 10.0, "product": 9.0}),
        "Estimates": estimate(TANKS.model, times, {"level_2": 25 + 0 * times}, {"level_2": 0.5}),
        "Flue": burn(0.9),
        "Table": read_table(V1 / "record.csv"),
    }
