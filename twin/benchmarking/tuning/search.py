"""Where to look next. The proposals depend on nothing but the trials so far, so a search repeats and resumes."""

import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import Any, NamedTuple

import numpy as np

from twin.benchmarking.tuning.ranges import Range

ROUND = 4
"""How many trials are proposed together. It is fixed, so that the number of jobs cannot change the search."""

_RANDOM_TRIALS = 10  # before a model of the cost is fitted
_MOST_FOR_GAUSSIAN_PROCESS = 200  # trials; its time grows with their cube
_GOOD_SHARE = 0.25  # of the trials: those among which the search must tell small differences


class Trial(NamedTuple):
    """A point, with its mean cost over the seeds. That is infinite if a run failed, and `error` says why."""

    point: dict[str, float]
    cost: float
    error: str | None = None


def propose(ranges: Sequence[Range], trials: Sequence[Trial], seed: int) -> list[dict[str, float]]:
    """The points of the next round."""
    import optuna

    distributions = {each.name: each.distribution() for each in ranges}
    known = [trial for trial in trials if all(each.holds(trial.point.get(each.name)) for each in ranges)]
    history = []
    for trial, score in zip(known, _scores([trial.cost for trial in known]), strict=True):
        positions = {each.name: each.to_search(trial.point[each.name]) for each in ranges}
        history.append((positions, score))

    with _quietly():
        study = optuna.create_study(sampler=_sampler(known, _seed_of_round(seed, len(trials))))
        for positions, score in history:
            study.add_trial(optuna.trial.create_trial(params=positions, distributions=distributions, value=score))
        with _on_one_thread() if isinstance(study.sampler, optuna.samplers.GPSampler) else nullcontext():
            proposals = [study.ask(distributions).params for _ in range(ROUND)]
    return [{each.name: each.from_search(proposal[each.name]) for each in ranges} for proposal in proposals]


def _seed_of_round(seed: int, trials_so_far: int) -> int:
    return int(np.random.SeedSequence([seed, trials_so_far]).generate_state(1)[0])


def _sampler(trials: Sequence[Trial], seed: int) -> Any:
    from optuna import samplers

    is_featureless = len({trial.cost for trial in trials}) < 2
    if len(trials) < _RANDOM_TRIALS or is_featureless:
        return samplers.RandomSampler(seed)
    if len(trials) > _MOST_FOR_GAUSSIAN_PROCESS:
        return samplers.TPESampler(seed=seed, multivariate=True, constant_liar=True)
    return samplers.GPSampler(seed=seed, n_startup_trials=_RANDOM_TRIALS)


def _scores(costs: Sequence[float]) -> list[float]:
    """Costs on a scale that a smooth model can follow. An unstable loop costs thousands of times a good one.

    It is the logarithm of the excess over the best, so it suits costs of either sign. A failure scores as the worst.
    """
    finite = [cost for cost in costs if math.isfinite(cost)]
    if not finite:
        return [0.0] * len(costs)
    best = min(finite)
    excesses = [cost - best for cost in finite if cost > best]
    scale = float(np.quantile(excesses, _GOOD_SHARE)) if excesses else 1.0
    worst = max(finite) + scale
    return [math.log1p((min(cost, worst) - best) / scale) for cost in costs]


@contextmanager
def _quietly() -> Iterator[None]:
    """Without Optuna's log and its warnings of experimental features."""
    import optuna

    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        optuna.logging.set_verbosity(verbosity)


@contextmanager
def _on_one_thread() -> Iterator[None]:
    """So that the sums of the Gaussian process do not depend on the number of cores."""
    import torch

    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
