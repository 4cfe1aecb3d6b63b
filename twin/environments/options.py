"""The options of an environment, each declared once. docs/environments.md shows them in use."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from twin.base.choices import Part
from twin.base.errors import InputError, unknown
from twin.engine.threads import checked_threads

Span = tuple[float, float]
"""The values that are scaled to -1 and to 1."""

Reward = Callable[[Mapping[str, float], float], float]
"""A step's reward, from the true signals at its end and the cost that it added."""

_LONGEST_HISTORY = 10_000  # observations


class UnknownOptionError(InputError, TypeError):
    """A keyword is not an option. Libraries that try keywords out, as TorchRL does, expect Python's own `TypeError`."""


def plain(value: Any) -> Any:
    """A value with Python's numbers and lists in place of NumPy's, at any depth of tables and lists."""
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, dict):
        return {plain(key): plain(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(plain, value))
    return value


@dataclass(frozen=True)
class PolicyOptions:
    """What a policy sees and what its actions mean. A policy must be run with the options that it learnt under.

    Attributes:
        history: How many of the latest observations to show, newest first.
        estimators: The estimators to run.
        estimates: Which of the estimators' values to show, with their spans if need be. By default, every state of
            the model, which `ekf` gives.
        residual: An agent to whose commands the actions are added.
        residual_scale: The share of a control's range by which a residual action of 1 moves it.
    """

    history: int = 1
    estimators: Sequence[Part] = ()
    estimates: Sequence[str] | Mapping[str, Span] | None = None
    residual: Part = None
    residual_scale: float = 0.2

    def __post_init__(self) -> None:
        if not isinstance(self.history, int) or not 1 <= self.history <= _LONGEST_HISTORY:
            raise InputError(f"history must be a whole number from 1 to {_LONGEST_HISTORY:,}, not {self.history!r}.")
        if isinstance(self.estimators, str) or isinstance(self.estimates, str):
            raise InputError('estimators and estimates are lists, such as ["ekf"].')
        if self.estimates and not self.estimators:
            raise InputError('estimates need an estimator. Add estimators=["ekf"].')
        if not (isinstance(self.residual_scale, int | float) and 0 <= self.residual_scale <= 1):
            raise InputError(f"residual_scale must be from 0 to 1, not {self.residual_scale!r}.")

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any]) -> Self:
        """Build the options from a user's keywords. For an unknown keyword, the error offers the nearest one."""
        known = [field.name for field in fields(cls)]
        for keyword in keywords:
            if keyword not in known:
                offer = unknown("option", keyword, known)
                raise UnknownOptionError(f"got an unexpected keyword argument '{keyword}': {offer}")
        return cls(**plain(dict(keywords)))


@dataclass(frozen=True)
class EnvironmentOptions(PolicyOptions):
    """All options of an environment: those that a policy depends on, and those that only change the episodes.

    Attributes:
        settings: Scenario keys to override, as with `--set`.
        randomise: For some true parameters, the share by which each may differ from one episode to the next.
        reward: A function that replaces the usual reward, which is minus the step's cost.
        max_episode_steps: The steps after which an episode is truncated.
        divergence_penalty: What an episode whose plant diverges loses for each step that it had left.
        threads: The most threads that step a batch.
    """

    settings: Mapping[str, Any] | None = None
    randomise: Mapping[str, float] | None = None
    reward: Reward | None = None
    max_episode_steps: int | None = None
    divergence_penalty: float | None = None
    threads: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.randomise or {}, Mapping):
            raise InputError('randomise is a table of shares by parameter, such as {"area": 0.1}.')
        checked_threads(self.threads)
        if not (self.reward is None or callable(self.reward)):
            raise InputError(f"reward must be a function of (truth, cost), not {self.reward!r}.")
        steps = self.max_episode_steps
        if steps is not None and not (isinstance(steps, int) and steps >= 1):
            raise InputError(f"max_episode_steps must be a whole number from 1 up, not {steps!r}.")
        penalty = self.divergence_penalty
        if penalty is not None and not (isinstance(penalty, int | float) and 0 <= penalty < math.inf):
            raise InputError(f"divergence_penalty must be a number from 0 up, not {penalty!r}.")
