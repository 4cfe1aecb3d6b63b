"""Environment steps a second, with instruments on and resets included, beside other simulators."""

import statistics
import time
from collections.abc import Callable, Iterator

import gymnasium
import numpy as np

import twin
from benchmarks.beside import Row, peer, print_rows
from twin.engine import kernel
from twin.engine.scheduling import THROUGH_NOW

REPEATS = 3
BATCH = 256


def stepping(name: str, count: int | None, steps: int) -> float:
    """Steps a second of one environment as `gymnasium.make` wraps it, or of `count` from `make_vec`."""
    env = gymnasium.make(name) if count is None else gymnasium.make_vec(name, count)
    actions = np.random.default_rng(0).uniform(-1, 1, (steps, *env.action_space.shape)).astype(np.float32)
    env.reset(seed=0)
    env.step(actions[0])
    started = time.perf_counter()
    env.reset()
    for action in actions:
        if env.step(action)[3] is True:  # a vector environment resets itself
            env.reset()
    return steps * (count or 1) / (time.perf_counter() - started)


def bare_kernel() -> float:
    """The evaporator's steps a second in one compiled call: plant, instruments and bus, with no Python between."""
    plant = twin.Twin("evaporator-day")
    started = time.perf_counter()
    kernel.advance(plant.plant_state.packed.block, 0, 1, plant.end, THROUGH_NOW, False)
    return plant.scenario.duration / plant.period / (time.perf_counter() - started)


def median(rate: Callable[[], float]) -> float:
    """Of a few repeats."""
    return statistics.median(rate() for _ in range(REPEATS))


def measure() -> Iterator[Row]:
    """Each beside its peer, in the same run."""
    pcgym = "pc-gym's CSTR", median(lambda: peer("pcgym_steps", steps=1500)["steps_per_second"])
    jax = (
        f"TargetGym's {BATCH} CSTRs",
        median(lambda: peer("targetgym_steps", count=BATCH, steps=2000)["steps_per_second"]),
    )
    cases = [
        ("One reactor", "twin/Reactor-v0", None, 30_000, pcgym, "≥ 10"),
        (f"{BATCH} reactors", "twin/Reactor-v0", BATCH, 2010, jax, "≥ 1"),
        ("One evaporator", "twin/Evaporator-v0", None, 11_520, pcgym, "≥ 4"),
        (f"{BATCH} evaporators", "twin/Evaporator-v0", BATCH, 400, pcgym, "≥ 30"),
    ]
    rates = {}
    for what, name, count, steps, (other, theirs), target in cases:
        rates[what] = ours = median(lambda n=name, c=count, s=steps: stepping(n, c, s))
        yield Row(what, f"{ours:,.0f} steps/s", f"{other}, {theirs:,.0f}", ours / theirs, target)
    step, bare = 1e6 / rates["One evaporator"], 1e6 / median(bare_kernel)
    yield Row("The evaporator's step", f"{step:.0f} µs", f"its bare kernel, {bare:.0f} µs", step / bare, "")


if __name__ == "__main__":
    print_rows(measure())
