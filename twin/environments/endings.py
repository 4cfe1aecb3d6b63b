"""How episodes end: the flags, the KPIs, and the penalty of a plant that has diverged."""

import math
import warnings
from dataclasses import dataclass

import numpy as np

from twin.base.durations import TICKS_PER_SECOND, ticks
from twin.base.errors import InputError
from twin.engine.restarting import RestartableTwin
from twin.engine.simulation import kpis_from
from twin.environments.divergence import MARGIN
from twin.environments.ledger import LOWEST_REWARD, REWARD, SCAN, STEPS, VIOLATION, Ledger
from twin.environments.options import EnvironmentOptions
from twin.environments.problem import Problem

_LARGEST_PENALTY = 1e30  # so that it is finite as a float32


@dataclass(frozen=True)
class Endings:
    """The episodes that ended in one step. Every field has an entry for each of `replicas`."""

    replicas: list[int]
    terminated: np.ndarray
    truncated: np.ndarray
    divergences: list[str]  # each is empty unless the plant has diverged
    kpis: list[dict[str, float] | None]  # None if the plant cannot compute them from so short an episode


def describe_endings(twin: RestartableTwin, ledger: Ledger, replicas: list[int]) -> Endings:
    """An episode terminates if its plant diverges or its operations finish. A limit of time or steps truncates it."""
    divergences = [twin.divergences.get(replica, "") for replica in replicas]
    chosen = np.array(replicas, int)
    is_time_up = ledger.ticks[chosen] >= twin.plant_state.last
    has_finished = twin.finished()[chosen] & ~is_time_up
    terminated = np.array(list(map(bool, divergences)), bool) | has_finished
    truncated = (is_time_up & ~terminated) | (ledger.book[STEPS, chosen] >= ledger.most_steps)
    return Endings(replicas, terminated, truncated, divergences, _kpis(twin, replicas))


def penalise(
    twin: RestartableTwin, ledger: Ledger, replica: int, problem: Problem, options: EnvironmentOptions
) -> None:
    """Charge a diverged replica for all the time after its last sound decision, as cost and as violation."""
    book = ledger.book
    sound_until = max(book[SCAN, replica] - 1, 0) * twin.compiled.step
    ticks_left = twin.plant_state.last - sound_until
    steps_left = max(math.ceil(ticks_left / ticks(twin.period)), 1)

    worst = problem.costliest_step
    worst_loss = max(worst.cost, -book[LOWEST_REWARD, replica])
    step_penalty = options.divergence_penalty
    if step_penalty is None:
        if options.reward is not None:
            (reward,) = checked_rewards([options.reward(dict(worst.truth), worst.cost)])
            worst_loss = max(worst_loss, -reward)
        step_penalty = MARGIN * worst_loss
    penalty = min(float(step_penalty) * steps_left, _LARGEST_PENALTY)

    book[REWARD, replica] = -penalty
    book[VIOLATION, replica] = ticks_left / TICKS_PER_SECOND
    ledger.charge(twin, replica, penalty)


def warn_of_divergence(reason: str) -> None:
    """Say that a plant has diverged, since a fault in its equations looks the same."""
    warnings.warn(
        f"an episode was ended with a penalty, because its plant diverged: {reason} "
        'This is said once. Each such episode has its reason in info["divergence"].',
        stacklevel=1,
    )


def checked_rewards(returned: list[float]) -> np.ndarray:
    """What a user's reward function has returned, as an array."""
    rewards = np.array(returned, float).ravel()
    if len(rewards) != len(returned) or not np.isfinite(rewards).all():
        raise InputError("the reward function must return a finite number.")
    return rewards


def _kpis(twin: RestartableTwin, replicas: list[int]) -> list[dict[str, float] | None]:
    kpis: list[dict[str, float] | None] = []
    for replica, totals in zip(replicas, twin.plant_state.totals_of(replicas), strict=True):
        try:
            kpis.append(kpis_from(twin.compiled.plant, totals, twin.failures[replica]))
        except (ArithmeticError, ValueError):
            kpis.append(None)
    return kpis
