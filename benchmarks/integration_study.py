"""How exact the integration is with no setting. Run: python -m benchmarks.integration_study"""

import itertools
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from tests import stiff
from tests.twin.engine import test_pieces as delayed

RANDOM_PLANTS = 100
RANDOM_STATES = 5
RANDOM_SCANS = 50
TRACE = 1e-12  # a smaller value is not compared by its share


def against_radau(rates: Callable[..., Any], start: Sequence[float], step: float, duration: float) -> list[str]:
    """The largest relative error of any state at any scan, and the time that a run takes."""
    plant = stiff.plant(rates, start, step, duration)
    stiff.truth(plant)  # compiles it
    started = time.process_time()
    times, ours = stiff.truth(plant)
    seconds = time.process_time() - started
    theirs = solve_ivp(lambda _, y: rates(y), (0, duration), start, "Radau", times, rtol=1e-11, atol=1e-18).y.T
    error = np.abs(ours - theirs) / np.maximum(np.abs(theirs), TRACE)
    return [f"{step:g} s", f"{error.max():.0e}", f"{1000 * seconds:.0f} ms"]


def random_linear_error(seed: int) -> float:
    """A stable plant with time constants from a millionth of a scan to a hundred scans, under random moves."""
    random = np.random.default_rng(seed)
    modes = np.eye(RANDOM_STATES) + 0.3 * random.normal(size=(RANDOM_STATES, RANDOM_STATES))
    speeds = 10 ** random.uniform(-2, 6, RANDOM_STATES)
    matrix = modes @ np.diag(-speeds) @ np.linalg.inv(modes)
    gains = random.normal(size=RANDOM_STATES)
    moves = random.uniform(-10, 10, RANDOM_SCANS)

    def rates(y: list[Any], s: Any, p: Any) -> list[Any]:
        offsets = [state - gain * s.u for state, gain in zip(y, gains.tolist(), strict=True)]
        return [sum(entry * offset for entry, offset in zip(row, offsets, strict=True)) for row in matrix.tolist()]

    plant = stiff.plant(rates, [0.0] * RANDOM_STATES, 1, RANDOM_SCANS)
    _, ours = stiff.truth(plant, lambda view: {"u": moves[round(view.time)]})
    transition = expm(matrix)
    exact = [np.zeros(RANDOM_STATES)]
    for move in moves:
        exact.append(gains * move + transition @ (exact[-1] - gains * move))
    return float(np.abs(ours - exact).max() / np.abs(exact).max())


def dead_time_error() -> float:
    """The largest error of a unit step through a dead time and a lag of 5 s, with a scan of 2 s."""
    errors = []
    for plant, transit in itertools.product(delayed.BEHIND.values(), delayed.TRANSITS):
        table = {"schedule": delayed.STEP, "disturbances": delayed.LOAD_STEP, "parameters": {"transit": transit}}
        rows = delayed.truth(plant, **table)
        errors.append(np.abs(rows["y"] - delayed.lag_response(rows.index, 4 + transit)).max())
    return max(errors)


def main() -> None:
    """Print the figures of docs/integration.md."""
    print("| Problem | Scan | Largest relative error | A run takes |\n|---|---|---|---|")
    for name, problem in stiff.PROBLEMS.items():
        print("|", " | ".join([name, *against_radau(*problem)]), "|")
    worst = max(map(random_linear_error, range(RANDOM_PLANTS)))
    print(f"{RANDOM_PLANTS} random linear plants, against the matrix exponential: {worst:.0e} of their range")
    print(f"A lag behind a dead time, against its closed form: {dead_time_error():.0e}")


if __name__ == "__main__":
    main()
