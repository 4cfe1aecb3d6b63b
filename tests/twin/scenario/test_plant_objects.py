import copy
import gc
import math
import pickle
import sys
import threading
import types
import weakref
from dataclasses import replace

import pytest

import twin
from plants.tanks import TANKS
from twin.scenario import plant_objects

CELL = """
import twin
from dataclasses import dataclass

@dataclass(frozen=True)
class Parameters:
    gain: float = 1.0

DECAY = twin.Plant(
    model=twin.Model(
        states=[twin.Signal("y", "m", 1.0)],
        inputs=[twin.Signal("u", "m", 0.0, -1, 1)],
        parameters=Parameters(),
        dynamics=lambda s, p: ({"y": (p.gain * s.u - s.y) / TAU}, {}),
    ),
    sensors={"y": twin.Sensor(sigma=0.001, low=-2, high=2)},
    tally=lambda s, p: {"cost": s.y},
    step=0.1,
    period=1,
    duration=20,
)
"""


def area(tau, duration=20):
    return pytest.approx(tau * (1 - math.exp(-duration / tau)), rel=0.01)


@pytest.fixture
def notebook(monkeypatch):
    main = types.ModuleType("__main__")
    monkeypatch.setitem(sys.modules, "__main__", main)
    main.TAU = 10
    exec(CELL, vars(main))
    return main


def forget_plants():
    plant_objects._snapshots.clear()


def test_every_entry_takes_a_plant(notebook):
    plant = notebook.DECAY
    assert twin.run(plant).kpis["cost"] == area(10)
    assert twin.run({"plant": plant, "duration": 5}, settings={"initial.y": 1.0}).kpis["cost"] == area(10, 5)
    assert twin.Twin(plant).scenario.name == "DECAY"
    assert twin.VectorEnvironment(plant, num_envs=2).reset(seed=0)[0].shape == (2, 2)
    env = twin.Environment(plant, settings={"duration": 5}, randomise={"gain": 0.1})
    env.reset(seed=0)
    copies = [copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
    assert {each.step([0.5])[1] for each in copies} == {env.step([0.5])[1]}


def test_a_registered_plant_keeps_its_name_and_so_its_own_agents():
    assert twin.load_scenario(TANKS).plant == "tanks"


def test_a_changed_plant_is_never_stale_and_an_unchanged_one_resumes(notebook, tmp_path):
    def bench():
        result = twin.bench(notebook.DECAY, agents={"open": "hold"}, seeds=1, out=tmp_path)
        return result.results[0]["kpis"]["cost"], result.reused

    first = twin.run(notebook.DECAY)
    assert bench() == (area(10), 0)
    exec("\n" + CELL, vars(notebook))
    assert bench() == (area(10), 1)
    notebook.TAU = 5
    assert twin.run(notebook.DECAY).kpis["cost"] == area(5)
    assert bench() == (area(5), 0)
    assert twin.verify(first) is None


def test_a_run_file_opens_anywhere_and_replays_once_the_plant_is_defined_again(notebook, tmp_path):
    path = twin.run(notebook.DECAY, out=tmp_path / "run.h5").path
    forget_plants()
    notebook.TAU = 5
    assert twin.open_run(path).kpis["cost"] == area(10)
    with pytest.raises(twin.InputError, match="'DECAY' was a Python object"):
        twin.verify(path)
    notebook.TAU = 10
    assert twin.verify(path) is None


def test_a_record_of_a_plant_object_is_calibrated(notebook, tmp_path):
    real = twin.run(
        {"plant": notebook.DECAY, "parameters": {"gain": 1.5}, "initial": {"u": 0.5}, "sensors": {"u": {}}},
        agent=lambda view: {"u": 0.5},
    )
    record = twin.import_record(real.export("readings", tmp_path / "log.csv"), {"plant": notebook.DECAY})
    assert twin.calibrate(record, ["gain"]).parameters["gain"]["value"] == pytest.approx(1.5, rel=0.02)


def test_a_plant_that_cannot_be_pickled_runs_here_and_is_refused_by_workers(notebook):
    plant = replace(notebook.DECAY, knowledge={"lock": threading.Lock()})
    assert twin.verify(twin.run(plant)) is None
    with pytest.raises(twin.InputError, match="the plant cannot be sent to another process"):
        twin.bench(plant, agents=["hold"])


def test_plants_that_the_user_has_let_go_are_not_kept(notebook):
    kept = twin.run(notebook.DECAY)
    plants = weakref.WeakSet()
    for duration in range(1, 100):
        plants.add(twin.load_scenario(replace(notebook.DECAY, duration=duration + 0.5)).plant.plant)
    del notebook.DECAY
    gc.collect()
    assert len(plants) == 0
    assert len(plant_objects._snapshots) < 50
    assert twin.verify(kept) is None
