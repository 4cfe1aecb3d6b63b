"""The options of an environment, each declared once. docs/environments.md shows them in use."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

from twin.base.choices import Part
from twin.base.errors import InputError, require

Span = tuple[float, float]
"""The values that are scaled to -1 and to 1."""

Reward = Callable[[Mapping[str, float], float], float]
"""A step's reward, from the true signals at its end and the cost that it added."""

_LONGEST_HISTORY = 10_000  # observations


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
        if not 0 <= self.residual_scale <= 1:
            raise InputError(f"residual_scale must be from 0 to 1, not {self.residual_scale}.")

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any]) -> Self:
        """Build the options from a user's keywords. For an unknown keyword, the error offers the nearest one."""
        known = [field.name for field in fields(cls)]
        for keyword in keywords:
            require("option", keyword, known)
        return cls(**keywords)


@dataclass(frozen=True)
class EnvironmentOptions(PolicyOptions):
    """All options of an environment: those that a policy depends on, and those that only change the episodes.

    Attributes:
        settings: Scenario keys to override, as with `--set`.
        randomise: For some true parameters, the share by which each may differ from one episode to the next.
        reward: A function that replaces the usual reward, which is minus the step's cost.
    """

    settings: Mapping[str, Any] | None = None
    randomise: Mapping[str, float] | None = None
    reward: Reward | None = None
