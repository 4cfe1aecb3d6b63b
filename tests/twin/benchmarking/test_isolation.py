"""No run of a benchmark touches another."""

import pytest

import twin

PLUG_INS = """
import os, pathlib, random, signal, sys, threading
import numpy as np
import twin

def moved(memory):
    return {"inflow": 50 + memory / 10}

COUNT = 0
def a_global(view):
    global COUNT
    COUNT += 1
    return moved(COUNT)

class AClassAttribute:
    count = 0
    def __init__(self, briefing): pass
    def act(self, view):
        AClassAttribute.count += 1
        return moved(self.count)

class Counter:
    count = 0
    def act(self, view):
        self.count += 1
        return moved(self.count)
an_instance = Counter()

def a_library(view):
    np.count = getattr(np, "count", 0) + 1
    return moved(np.count)

def a_variable(view):
    os.environ["COUNT"] = str(int(os.environ.get("COUNT", 0)) + 1)
    return moved(int(os.environ["COUNT"]))

def drawing(view):
    return moved(100 * (random.random() + np.random.random()) + hash("text") % 7)

def exits(view): sys.exit()
def leaves(view): os._exit(0)
def interrupts(view): raise KeyboardInterrupt
def crashes(view): os.kill(os.getpid(), signal.SIGSEGV)
"""

# A fork would lack the thread, and share its place in the file.
UNFORKABLE = {
    "threaded": """
import itertools
from concurrent.futures import ThreadPoolExecutor
pool, counter = ThreadPoolExecutor(1), itertools.count(1)
pool.submit(int).result()
def threaded(view): return {"inflow": 50 + pool.submit(next, counter).result() / 10}
""",
    "reading": """
file = open(__file__, "rb", buffering=0)
def reading(view): return {"inflow": 50 + file.seek(1, 1) / 10}
""",
}


@pytest.fixture
def plug_in(tmp_path):
    (tmp_path / "mine.py").write_text(PLUG_INS)
    return f"{tmp_path / 'mine.py'}:"


def costs(agents, **arguments):
    result = twin.bench("tanks-steps", agents=agents, duration=20, seeds=3, **arguments)
    assert result.errors == []
    return [row["kpis"]["cost"] for row in result.results]


def costs_of_counting():
    def counting(view):
        return {"inflow": 50 + (view.time + 1) / 10}

    return [twin.run("tanks-steps", agent=counting, duration=20, seed=seed).kpis["cost"] for seed in range(3)]


def test_nothing_that_a_run_changes_reaches_the_next(plug_in):
    names = ["a_global", "AClassAttribute", "an_instance", "a_library", "a_variable"]
    assert costs([plug_in + name for name in names]) == costs_of_counting() * len(names)


def test_code_that_cannot_be_forked_gets_a_new_process_for_each_run(tmp_path):
    for name, source in UNFORKABLE.items():
        (tmp_path / f"{name}.py").write_text(source)
    assert costs([f"{tmp_path / name}.py:{name}" for name in UNFORKABLE], timeout=5) == costs_of_counting() * 2


def test_global_generators_give_the_same_bits_on_any_number_of_jobs(plug_in, request):
    alone = costs([plug_in + "drawing"])
    request.getfixturevalue("new_workers")
    assert costs([plug_in + "drawing"], jobs=2) == alone
    assert len(set(alone)) == 3


def test_a_module_that_seeds_a_generator_itself_scores_as_it_does_alone(tmp_path):
    (tmp_path / "seeded.py").write_text(
        "import random, numpy as np\nrandom.seed(1)\nnp.random.seed(0)\n"
        "def seeded(view): return {'inflow': 50 + 9 * random.random() + 9 * np.random.random()}"
    )
    agent = f"{tmp_path / 'seeded.py'}:seeded"
    assert costs([agent]) == [twin.run("tanks-steps", agent=agent, duration=20, seed=s).kpis["cost"] for s in range(3)]


def test_every_odd_ending_is_a_failed_run_with_its_reason(plug_in):
    agents = [*(plug_in + name for name in ("exits", "leaves", "interrupts", "crashes")), "hold"]
    errors = [row["error"] for row in twin.bench("tanks-steps", agents=agents, seeds=2).results]
    assert errors[0] == errors[1]
    assert errors[0].startswith("it called exit() (mine.py, line")
    assert "died, with the exit status 0" in errors[2]
    assert "KeyboardInterrupt" in errors[4]
    assert "Segmentation fault" in errors[6]
    assert errors[8:] == [None, None]
