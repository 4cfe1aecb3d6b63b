"""The accuracy figures of docs/reconciliation.md.

python -m benchmarks.reconciliation_study five|seven|window|networks|coverage|sample [SEEDS [FIRST_SEED]]
"""

import sys
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from estimators.reconciliation import Parameter, Problem, Variable, load_problem, reconcile

SAMPLES = Path(__file__).parent.parent / "scenarios" / "samples"
FIVE = load_problem(SAMPLES / "five-variable.toml")
FIVE_EQUATIONS = [
    "0.5 * x1 + (x2 - 3) * x3 + (a1 - x4) * x5",
    "3 * x1 + (0.25 * x2 * x4 - x5) * x3 + 9",
    "x1 - 0.5 * x2 * x3 + x4 + a2 * x5 - 1",
]
SEVEN = Problem(
    [
        "(x3 - 0.99) * x2 + (0.95 - x6) * x5 + a1",
        "0.001 * x1 - (0.007 + 3 * x3) * x2 - (0.024 + a2 * x6) * x5 + 1.19",
        "(-4e-3*x3*x4 + a3*x3 - 2e-6*x4 + 3e-3) * x2 - (1e-4*x6*x7 + 0.12*x6 + 2e-6*x7 + 2e-3) * x5 - 0.256",
    ],
    {f"x{n}": Variable(sigma) for n, sigma in enumerate([3339, 0.19, 0.24, 202, 0.19, 0.48, 0.052], 1)},
    {"a1": Parameter(17.85, 0.893), "a2": Parameter(0.4, 0.02), "a3": Parameter(16, 0.8)},
)


class Case(NamedTuple):
    """Simulated rows, and the truth behind them."""

    problem: Problem
    truth: np.ndarray
    parameters: np.ndarray
    readings: np.ndarray
    faulty: np.ndarray

    def table(self) -> pd.DataFrame:
        """The readings, by name."""
        return pd.DataFrame(self.readings, columns=list(self.problem.variables))

    def score(self, robust: str = "contaminated", window: int = 20) -> dict[str, Any]:
        """Reconcile, and compare with the truth. A row that fails counts with its raw readings."""
        result = reconcile(self.problem, self.table(), window, robust)
        names, estimated, sigma = list(self.problem.variables), list(self.problem.estimated), sigmas(self.problem)
        found = result[names].to_numpy()
        errors = np.where(np.isnan(found), self.readings, found) - self.truth
        misses = result[estimated].to_numpy() - self.parameters
        flags = result[[f"{name}_gross" for name in names]].to_numpy(bool)
        return {
            "rms": np.sqrt(np.mean((errors / sigma) ** 2)),
            "mean": np.mean(np.abs(errors / sigma)),
            "raw": np.mean(np.abs((self.readings - self.truth) / sigma)),
            "parameters": np.sqrt(np.mean(misses**2, 0)),
            "found": flags[self.faulty].mean() if self.faulty.any() else np.nan,
            "false": flags[~self.faulty].mean(),
            "covered": np.mean(
                np.abs(np.c_[errors, misses]) <= 1.96 * result[[f"{n}_sigma" for n in names + estimated]].to_numpy(), 0
            ),
            "failed": int(np.isnan(found).any(1).sum()),
            "misses": misses,
        }


def sigmas(problem: Problem) -> np.ndarray:
    """Of each variable."""
    return np.array([variable.sigma for variable in problem.variables.values()])


def swaying(problem: Problem, rows: int, share: float = 0.1) -> np.ndarray:
    """Parameters that swing by a share of their values, with periods of 1000, 700 and 850 rows."""
    values = np.array([parameter.value for parameter in problem.parameters.values()])
    periods = np.array([1000, -700, 850])[: len(values)]
    return values * (1 + share * np.sin(2 * np.pi * np.arange(rows)[:, None] / periods))


def five(seed: int, faults: str = "", rows: int = 1000, parameters: np.ndarray | None = None) -> Case:
    """The five-variable case. `faults` is "", "spikes", "paper" or "lasting". The noise does not depend on it."""
    random, sigma = np.random.default_rng(seed), sigmas(FIVE)
    parameters = swaying(FIVE, rows) if parameters is None else parameters
    a1, a2 = parameters.T
    truth = np.array([0.6595, 3.1851, 4.0239, 2.2382, 4.5105]) + sigma * random.standard_normal((rows, 5))
    for _ in range(8):  # Newton's shortest steps, to a point that obeys the equations
        (x1, x2, x3, x4, x5), one = truth.T, np.ones(rows)
        residuals = [
            0.5 * x1 + (x2 - 3) * x3 + (a1 - x4) * x5,
            3 * x1 + (0.25 * x2 * x4 - x5) * x3 + 9,
            x1 - 0.5 * x2 * x3 + x4 + a2 * x5 - 1,
        ]
        slopes = [
            [0.5 * one, x3, x2 - 3, -x5, a1 - x4],
            [3 * one, 0.25 * x4 * x3, 0.25 * x2 * x4 - x5, 0.25 * x2 * x3, -x3],
            [one, -0.5 * x3, -0.5 * x2, one, a2],
        ]
        inverse = np.linalg.pinv(np.transpose(slopes, (2, 0, 1)) * sigma)
        truth = truth - sigma * (inverse @ np.transpose(residuals)[:, :, None])[:, :, 0]
    assert np.abs(residuals).max() < 1e-10
    noise, gross = random.standard_normal(truth.shape), np.zeros(truth.shape)
    if faults == "spikes":
        hit = random.choice(rows, rows // 20, replace=False)
        gross[hit, random.integers(1, 5, len(hit))] = random.choice([-10, 10], len(hit))
    elif faults == "paper":
        gross[[49, 99, *range(149, 160)], 2] = 10
    elif faults == "lasting":
        gross[rows // 3 : 2 * rows // 3, 2] = 5
    return Case(FIVE, truth, parameters, truth + sigma * (noise + gross), gross != 0)


def seven(seed: int, rows: int = 1000) -> Case:
    """The seven-variable case, whose scales span five decades."""
    random, parameters = np.random.default_rng(seed), swaying(SEVEN, rows)
    a1, a2, a3 = parameters.T
    x2, x3, x5, x7 = random.uniform([3.76, 4.7, 3.71, 1.04], [4.79, 5.74, 4.68, 2.02], (rows, 4)).T
    x6 = 0.95 + ((x3 - 0.99) * x2 + a1) / x5
    x1 = 1000 * ((0.007 + 3 * x3) * x2 + (0.024 + a2 * x6) * x5 - 1.19)
    x4 = (a3 * x3 + 3e-3 - ((1e-4 * x6 * x7 + 0.12 * x6 + 2e-6 * x7 + 2e-3) * x5 + 0.256) / x2) / (4e-3 * x3 + 2e-6)
    truth = np.c_[x1, x2, x3, x4, x5, x6, x7]
    readings = truth + sigmas(SEVEN) * random.standard_normal(truth.shape)
    return Case(SEVEN, truth, parameters, readings, np.zeros(truth.shape, bool))


def network(seed: int, rows: int = 50, sizes: tuple[float, float] = (10, 30), units: float = 0.5) -> Case:
    """20 to 50 streams between at most `units` times as many units, read to 2 %, with two errors a row of `sizes` in σ.

    Flows are sums of paths from the outside and back to it. Only networks that span two decades are taken.
    No unit has both a feed and a product, since no balance could tell their errors apart.
    """
    random = np.random.default_rng(seed)
    count = int(random.integers(20, 51))
    while True:
        streams: dict[tuple[int, int], float] = {}
        while len(streams) < count:
            path = [-1, *np.sort(random.choice(int(units * count), random.integers(2, 6), replace=False)), -1]
            flow = 10 ** random.uniform(0, 2.3)
            if (path[1], -1) in streams or (-1, path[-2]) in streams:
                continue
            for pair in pairwise(path):
                streams[pair] = streams.get(pair, 0.0) + flow
        flows = np.array(list(streams.values()))
        if len(streams) == count and flows.max() >= 100 * flows.min():
            break
    equations = [
        " ".join(f"{'+' if pair[1] == unit else '-'} F{n}" for n, pair in enumerate(streams) if unit in pair)
        for unit in sorted({pair[0] for pair in streams} - {-1})
    ]
    problem = Problem(equations, {f"F{n}": Variable(0.02 * flow) for n, flow in enumerate(flows)})
    truth, gross = np.tile(flows, (rows, 1)), np.zeros((rows, count))
    for row in gross:
        row[random.choice(count, 2, replace=False)] = random.uniform(*sizes, 2) * random.choice([-1, 1], 2)
    readings = truth * (1 + 0.02 * (random.standard_normal(truth.shape) + gross))
    return Case(problem, truth, np.zeros((rows, 0)), readings, gross != 0)


def walking(seed: int, rows: int = 1000) -> Case:
    """The five-variable case, with parameters that are random walks of a stated drift."""
    drift = np.array([0.004, 0.002])
    steps = np.random.default_rng([seed, 1]).standard_normal((rows, 2)) * drift
    case = five(seed, rows=rows, parameters=np.array([2.0, 1.0]) + steps.cumsum(0))
    stated = {name: replace(FIVE.parameters[name], drift=size) for name, size in zip(("a1", "a2"), drift, strict=True)}
    return case._replace(problem=Problem(FIVE_EQUATIONS, FIVE.variables, stated))


def show(*cells: object) -> None:
    """A row of a Markdown table."""
    texts = (" | ".join(f"{x:.3g}" for x in np.ravel(cell)) if not isinstance(cell, str) else cell for cell in cells)
    print("|", " | ".join(texts), "|", flush=True)


def mean(scores: Iterable[dict[str, Any]], key: str) -> np.ndarray:
    """Over the seeds."""
    return np.mean([score[key] for score in scores], 0)


def study_five(seeds: Sequence[int]) -> None:
    """Each method with each kind of fault."""
    show("faults | method | error ratio | a1 | a2 | growth % | % | found % | false % | seeds worse than none | failed")
    clean = {}
    for faults in ("", "spikes", "paper", "lasting"):
        for robust in ("none", "contaminated", "variance"):
            scores = [five(seed, faults).score(robust) for seed in seeds]
            errors, states = mean(scores, "parameters"), np.array([score["rms"] for score in scores])
            growth = 100 * (errors / clean.setdefault(robust, errors) - 1)
            if robust == "none":
                plain = states
            flags = 100 * mean(scores, "found"), 100 * mean(scores, "false")
            failed = sum(score["failed"] for score in scores)
            show(faults or "none", robust, states.mean(), errors, growth, *flags, (states > plain).sum(), failed)


def study_seven(seeds: Sequence[int]) -> None:
    """Tracking, against parameters held at their nominal values."""
    scores = [seven(seed).score() for seed in seeds]
    show("error ratio", mean(scores, "rms"), "failed", mean(scores, "failed"))
    show("tracked", mean(scores, "parameters"))
    show("held", np.sqrt(np.mean((swaying(SEVEN, 1000) - swaying(SEVEN, 1)) ** 2, 0)))


def study_window(seeds: Sequence[int]) -> None:
    """a1 steps from 2 to 2.2 at row 300. Least squares shows the window alone: a robust method notices the step."""
    show("window | noise of a1 | rows to half the step | to 90 %")
    parameters = np.c_[np.where(np.arange(500) < 300, 2.0, 2.2), np.ones(500)]
    for window in (5, 10, 20, 50, 100):
        misses = np.array([five(s, "", 500, parameters).score("none", window)["misses"][:, 0] for s in seeds])
        left = -misses[:, 300:].mean(0) / 0.2
        show(window, np.sqrt(np.mean(misses[:, 100:300] ** 2)), np.argmax(left < 0.5) + 1, np.argmax(left < 0.1) + 1)


def best_possible(case: Case, sizes: tuple[float, float]) -> float:
    """A network's mean error under the posterior median, knowing that there are two errors and their sizes' range.

    No estimator has a lower expected mean error. This one's flows need not even balance.
    """
    sigma, random, errors = sigmas(case.problem), np.random.default_rng(0), []
    count, half = len(sigma), np.linspace(*sizes, 41)[1::2]
    balances = case.problem._native(sigma, np.zeros(0)).reshape(-1, count + 1)[:, :count] * sigma
    seen, grid, (first, second) = np.linalg.pinv(balances) @ balances, np.r_[-half, half], np.triu_indices(count, 1)
    for error in (case.readings - case.truth) / sigma:
        alone = np.outer(seen @ error, grid) - np.outer(seen.diagonal(), grid**2) / 2
        odds = alone[first, :, None] + alone[second, None, :] - seen[first, second, None, None] * np.outer(grid, grid)
        chances = np.exp(odds - odds.max()).cumsum()
        pair, a, b = np.unravel_index(np.searchsorted(chances, random.random(400) * chances[-1]), odds.shape)
        draws = random.standard_normal((400, count)) + np.eye(count)[first[pair]] * grid[a, None]
        draws += np.eye(count)[second[pair]] * grid[b, None]
        errors.append(np.median((error - draws) @ (np.eye(count) - seen), 0))
    return float(np.abs(errors).mean())


def study_networks(seeds: Sequence[int]) -> None:
    """The raw data's mean error in standard deviations, and the share of it that each method leaves."""
    show("balances a stream | errors, σ | raw | none | contaminated | variance | best possible")
    for units in (0.5, 1.0):
        for sizes in ((10, 30), (5, 20)):
            cases = [network(seed, sizes=sizes, units=units) for seed in seeds]
            scores = [[case.score(robust) for case in cases] for robust in ("none", "contaminated", "variance")]
            left = [*(mean(each, "mean") for each in scores), np.mean([best_possible(case, sizes) for case in cases])]
            share = np.mean([len(case.problem.labels) / len(case.problem.variables) for case in cases])
            raw = mean(scores[0], "raw")
            show(share, "{} to {}".format(*sizes), raw, np.array(left) / raw)


def study_coverage(seeds: Sequence[int]) -> None:
    """The percentage of rows in which each 95 % interval holds the truth: variables, then parameters."""
    cases = {
        "five, swaying": five,
        "five, constant": lambda seed: five(seed, parameters=swaying(FIVE, 1000, 0)),
        "five, random walk": walking,
        "five, spikes": lambda seed: five(seed, "spikes"),
        "seven, swaying": seven,
    }
    for name, case in cases.items():
        show(name, 100 * mean((case(seed).score() for seed in seeds), "covered"))


def write_sample(seeds: Sequence[int]) -> None:
    """200 rows with the paper's biases, and two empty cells."""
    table = five(seeds[0], "paper", 200).table()
    table.loc[20, "x2"] = table.loc[120, "x5"] = np.nan
    table.to_csv(SAMPLES / "five-variable.csv", index=False, float_format="%.3f")


if __name__ == "__main__":
    studies = {"five": study_five, "seven": study_seven, "window": study_window, "networks": study_networks}
    studies |= {"coverage": study_coverage, "sample": write_sample}
    if len(sys.argv) < 2 or sys.argv[1] not in studies:
        sys.exit(__doc__)
    count, first = (int(text) for text in (*sys.argv[2:], *("20", "0")[len(sys.argv) - 2 :]))
    studies[sys.argv[1]](range(first, first + count))
