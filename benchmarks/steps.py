"""Environment steps a second, with instruments on and resets included, beside other simulators."""

import statistics
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import gymnasium
import numpy as np

import twin
from benchmarks.beside import Row, peer, print_rows
from twin.engine import kernel
from twin.engine.scheduling import THROUGH_NOW
from twin.engine.threads import processor_count

REPEATS = 3
BATCH = 256
PC_GYM = "pc-gym's CSTR"
TARGET_GYM = f"TargetGym's {BATCH} CSTRs"


class Work(NamedTuple):
    """One environment or a batch, and the ratios to its peer that it should reach."""

    what: str
    name: str
    replicas: int | None  # None for one environment as `gymnasium.make` wraps it
    steps: int
    peer: str
    floor: float
    goal: float


WORKS = [
    Work("One reactor", "twin/Reactor-v0", None, 30_000, PC_GYM, 25, 40),
    Work("One evaporator", "twin/Evaporator-v0", None, 11_520, PC_GYM, 18, 25),
    Work(f"{BATCH} reactors", "twin/Reactor-v0", BATCH, 2010, TARGET_GYM, 4, 5),
    Work(f"{BATCH} evaporators", "twin/Evaporator-v0", BATCH, 400, PC_GYM, 100, 150),
    Work("64 furnaces", "twin/Furnace-v0", 64, 962, PC_GYM, 15, 30),
    Work("64 BOF shops, in heats", "twin/BOF-v0", 64, 501, PC_GYM, 1.5, 3),
]


def stepping(work: Work, threads: int) -> float:
    """Steps a second, summed over the replicas."""
    env: Any
    if work.replicas is None:
        env = gymnasium.make(work.name)
    else:
        env = gymnasium.make_vec(work.name, work.replicas, threads=threads)
    actions = np.random.default_rng(0).uniform(-1, 1, (work.steps, *env.action_space.shape)).astype(np.float32)
    env.reset(seed=0)
    for action in actions[:2]:  # which load all that a step needs
        env.step(action)
    started = time.perf_counter()
    env.reset()
    for action in actions:
        if env.step(action)[3] is True:  # a vector environment resets itself
            env.reset()
    return work.steps * (work.replicas or 1) / (time.perf_counter() - started)


def bare_kernel() -> float:
    """The evaporator's steps a second in the kernel alone: plant, instruments and bus, with one call for each step."""
    plant = twin.Twin("evaporator-day")
    block = plant.plant_state.packed.block
    decisions = np.linspace(0, plant.end, round(plant.scenario.duration / plant.period) + 1, dtype=int).tolist()
    started = time.perf_counter()
    for tick in decisions:
        kernel.advance(block, 0, 1, tick, THROUGH_NOW, False)
    return len(decisions) / (time.perf_counter() - started)


def median(rate: Callable[[], float]) -> float:
    """Of a few repeats."""
    return statistics.median(rate() for _ in range(REPEATS))


def peer_rate(name: str) -> float:
    """A peer's steps a second."""
    if name == PC_GYM:
        return peer("pcgym_steps", steps=1500)["steps_per_second"]
    return peer("targetgym_steps", count=BATCH, steps=2000)["steps_per_second"]


def rates_in_turn(work: Work) -> dict[str, float]:
    """The median rates of the peer, and of ours on all threads and on one.

    They take turns, since a shared machine's speed changes from one minute to the next.
    """
    measures = {"peer": partial(peer_rate, work.peer), "ours": partial(stepping, work, processor_count())}
    if work.replicas is not None:
        measures["one thread"] = partial(stepping, work, 1)
    rounds = [{name: measure() for name, measure in measures.items()} for _ in range(REPEATS)]
    return {name: statistics.median(rates[name] for rates in rounds) for name in measures}


def measure() -> Iterator[Row]:
    """Each beside its peer, in the same run."""
    ours = {}
    for work in WORKS:
        rates = rates_in_turn(work)
        ours[work.what] = rates["ours"]
        against = f"{work.peer}, {rates['peer']:,.0f}"
        target = f"≥ {work.floor:g}, goal {work.goal:g}"
        yield Row(work.what, f"{rates['ours']:,.0f} steps/s", against, rates["ours"] / rates["peer"], target)
        if alone := rates.get("one thread"):
            yield Row(f"{work.what}, on one thread", f"{alone:,.0f} steps/s", against, alone / rates["peer"], "")

    step = 1e6 / ours["One evaporator"]
    bare = 1e6 / median(bare_kernel)
    yield Row("The evaporator's step", f"{step:.0f} µs", f"its bare kernel, {bare:.0f} µs", step / bare, "")


if __name__ == "__main__":
    print_rows(measure())
