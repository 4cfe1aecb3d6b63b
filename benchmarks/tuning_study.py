"""How near `twin tune` gets with 100 trials: python -m benchmarks.tuning_study (about ten minutes).

It tunes two PI loops on the quadruple tank, beside random search with as many trials and a long differential
evolution. All search on the same seeds, and are scored on the seeds on which `tune` checks its result.
"""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy.optimize import differential_evolution

import twin
from twin.engine.compiled_scenario import CompiledScenario

TRIALS = 100
SEEDS = 1
UNSEEN_SEEDS = 5
FIRST_SEEDS = (1000, 1100, 1200)  # each gives another search
GENERATIONS = 40
POPULATION = 10  # for each option
RANDOM_SEARCHES = 3  # for each first seed
CASES = {
    "quadruple-tank-minimum": {"gains": (0.1, 100.0), "resets": (1.0, 1000.0)},
    "quadruple-tank-nonminimum": {"gains": (-3.0, 3.0), "resets": (10.0, 3000.0)},
}


class TwoLoops:
    """A PI loop from each set-point to the control in the same place."""

    def __init__(
        self, briefing: twin.Briefing, gains: Sequence[float] = (0.5, 0.5), resets: Sequence[float] = (300.0, 300.0)
    ) -> None:
        self._period = briefing.period
        self._loops = list(zip(briefing.controls, briefing.setpoints.items(), gains, resets, strict=True))
        self._integrals = {control.name: control.nominal for control in briefing.controls}

    def act(self, view: twin.View) -> dict[str, float]:
        """Each loop's command. Its integral keeps within the stops."""
        commands = {}
        for control, (tag, setpoint), gain, reset in self._loops:
            move = gain * (view[setpoint] - view[tag])
            integral = self._integrals[control.name] + move * self._period / reset
            self._integrals[control.name] = min(max(integral, control.low), control.high)
            commands[control.name] = self._integrals[control.name] + move
        return commands


class Problem:
    """The cost of a point of the unit cube, which spans the ranges on the scales that `tune` uses."""

    def __init__(self, scenario: str) -> None:
        self._compiled = CompiledScenario(twin.load_scenario(scenario))
        self._ranges = CASES[scenario]
        self.size = 2 * len(self._ranges)

    def cost(self, point: np.ndarray, seeds: range) -> float:
        """The mean cost over some seeds."""
        options = {}
        for (name, (low, high)), shares in zip(self._ranges.items(), point.reshape(-1, 2), strict=True):
            values = low * (high / low) ** shares if low > 0 else low + (high - low) * shares
            options[name] = values.tolist()
        runs = twin.Twin(self._compiled, seed=seeds, agent=partial(TwoLoops, **options))
        try:
            runs.advance()
        except twin.SimulationError:
            return math.inf
        return float(np.mean([runs.kpis(replica)["cost"] for replica in range(len(seeds))]))

    def random_search(self, seeds: range, random: np.random.Generator) -> np.ndarray:
        """The best of `TRIALS` random points."""
        return min(random.random((TRIALS, self.size)), key=lambda point: self.cost(point, seeds))

    def long_search(self, seeds: range) -> tuple[np.ndarray, int]:
        """The best point of a differential evolution, and its number of trials."""
        settings = {"maxiter": GENERATIONS, "popsize": POPULATION, "tol": 0, "polish": False, "seed": 0}
        found = differential_evolution(self.cost, [(0, 1)] * self.size, args=(seeds,), **settings)
        return found.x, found.nfev


def study(scenario: str) -> None:
    """Print each search's cost on unseen seeds, over that of the long search."""
    problem = Problem(scenario)
    best, count = problem.long_search(range(FIRST_SEEDS[0], FIRST_SEEDS[0] + SEEDS))
    for first in FIRST_SEEDS:
        seen = range(first, first + SEEDS)
        unseen = range(seen.stop, seen.stop + UNSEEN_SEEDS)
        least = problem.cost(best, unseen)
        tuned = twin.tune(
            scenario, agent=TwoLoops, options=CASES[scenario], trials=TRIALS, seeds=SEEDS, first_seed=first
        )
        random = np.random.default_rng(first)
        rivals = [problem.cost(problem.random_search(seen, random), unseen) / least for _ in range(RANDOM_SEARCHES)]
        print(
            f"{scenario} from seed {first}: {count} trials cost {least:.4g}. Over that, "
            f"the start {tuned.cost_before / least:.2f}, tune {tuned.cost_after / least:.2f}, "
            f"random search {np.round(rivals, 2).tolist()}",
            flush=True,
        )


if __name__ == "__main__":
    for name in CASES:
        study(name)
