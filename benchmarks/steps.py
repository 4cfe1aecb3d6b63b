"""Environment steps a second, with instruments on and resets included, beside other simulators."""

import statistics
import time
from collections.abc import Iterator

import gymnasium
import numpy as np

import twin  # noqa: F401  (registers the environments)
from benchmarks.beside import Row, peer, print_rows

REPEATS = 3


def single(name: str, steps: int) -> float:
    """Steps a second of one environment, as `gymnasium.make` wraps it."""
    env = gymnasium.make(name)
    actions = np.random.default_rng(0).uniform(-1, 1, (steps, *env.action_space.shape)).astype(np.float32)
    env.reset(seed=0)
    env.step(actions[0])
    started = time.perf_counter()
    for action in actions:
        if env.step(action)[3]:
            env.reset()
    return steps / (time.perf_counter() - started)


def measure() -> Iterator[Row]:
    """Each figure is the median of a few repeats."""
    pcgym = statistics.median(peer("pcgym_steps", steps=1500)["steps_per_second"] for _ in range(REPEATS))
    ours = statistics.median(single("twin/Evaporator-v0", 12_000) for _ in range(REPEATS))
    yield Row("One evaporator", f"{ours:,.0f} steps/s", f"pc-gym's CSTR, {pcgym:,.0f}", ours / pcgym, "≥ 4")


if __name__ == "__main__":
    print_rows(measure())
