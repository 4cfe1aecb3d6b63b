"""Short trainings on one small plant, each written as its library's manual would, for benchmarks/rl_libraries.py."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

ID = "twin/Tanks-v0"
SCENARIO = "tanks-steps"
SEED = 0  # of the episode that is scored
TRAINING_SEED = 1000
DISCOUNT = 0.95


@dataclass(frozen=True)
class Trained:
    """A policy, and what it earned in the episode of `SEED` when its own library played it."""

    policy: Any
    observation_names: Sequence[str]
    episode_return: float
