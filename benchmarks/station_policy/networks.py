"""The actor, which is the policy, and the critic, which is used only to train it."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

State = tuple[Tensor, Tensor]

_AVERAGED_STEPS = (3.0, 20.0)  # the time constants of the moving averages
_AGES = ("syrup_brix.age", "tank_level.age")  # which show that the gauge has failed, or the whole bus
_ACTOR_WIDTH = 64
_CRITIC_WIDTH = 128
_VALUE_UNIT = 10.0  # rewards
_MOST_DEVIATIONS = 8.0  # of an input from its mean


class Standardising(nn.Module):
    """Gives each column of some examples a mean of 0 and a standard deviation of at most 1."""

    def __init__(self, examples: Tensor, least_deviation: float) -> None:
        super().__init__()
        rows = examples.flatten(end_dim=-2)
        self.register_buffer("mean", rows.mean(dim=0))
        self.register_buffer("deviation", rows.std(dim=0).clamp(min=least_deviation))

    def forward(self, values: Tensor) -> Tensor:
        """Each value in standard deviations from its column's mean."""
        scores = (values - self.mean) / self.deviation
        return scores.clamp(-_MOST_DEVIATIONS, _MOST_DEVIATIONS)


class Trends(nn.Module):
    """The actor's memory, which is not learnt: how far each reading is from two moving averages of itself.

    Args:
        names: The environment's observation names.
    """

    def __init__(self, names: Sequence[str]) -> None:
        super().__init__()
        self._readings = [place for place, name in enumerate(names) if not name.endswith(".age")]
        self._ages = [names.index(name) for name in _AGES]
        self.register_buffer("rates", 1 / torch.tensor(_AVERAGED_STEPS)[:, None])

    def forward(self, observations: Tensor, state: State | None = None) -> tuple[Tensor, State]:
        """A row of features for each observation, and the next state. Weights let the averages start from zeros."""
        readings = observations[:, None, self._readings]
        sums, weights = state or (0.0, torch.zeros(len(observations), 1, 1))
        sums = sums + self.rates * (readings - sums)
        weights = weights + self.rates * (1 - weights)
        trends = readings - sums / weights
        features = [readings.flatten(1), trends.flatten(1), observations[:, self._ages]]
        return torch.cat(features, dim=1), (sums, weights)


class Actor(nn.Module):
    """The policy: two hidden layers on the readings and their trends. It starts with an action of zeros.

    Args:
        trends: Makes features of observations.
        features: Examples, which set the scale of each feature.
        controls: The number of entries of an action.
    """

    def __init__(self, trends: Trends, features: Tensor, controls: int) -> None:
        super().__init__()
        self.trends = trends
        last = nn.Linear(_ACTOR_WIDTH, controls)
        nn.init.zeros_(last.weight)
        nn.init.zeros_(last.bias)
        self.decide = nn.Sequential(
            Standardising(features, least_deviation=0.02),
            nn.Linear(features.shape[-1], _ACTOR_WIDTH),
            nn.Tanh(),
            nn.Linear(_ACTOR_WIDTH, _ACTOR_WIDTH),
            nn.Tanh(),
            last,
        )

    def forward(self, observations: Tensor, state: State | None = None) -> tuple[Tensor, State]:
        """An action for each observation, and the next state."""
        features, state = self.trends(observations, state)
        return self.decide(features), state


class Critic(nn.Module):
    """Estimates the discounted return from the plant's true values, which the actor never sees.

    Args:
        truths: Examples, which set the scale of each entry.
    """

    def __init__(self, truths: Tensor) -> None:
        super().__init__()
        rows = truths.flatten(end_dim=-2)
        self.register_buffer("varying", (rows != rows[0]).any(dim=0).nonzero().squeeze(1))
        self.layers = nn.Sequential(
            Standardising(rows[:, self.varying], least_deviation=1e-9),
            nn.Linear(len(self.varying), _CRITIC_WIDTH),
            nn.SiLU(),
            nn.Linear(_CRITIC_WIDTH, _CRITIC_WIDTH),
            nn.SiLU(),
            nn.Linear(_CRITIC_WIDTH, 1),
        )

    def forward(self, truths: Tensor) -> Tensor:
        """A value for each row."""
        return _VALUE_UNIT * self.layers(truths.index_select(-1, self.varying)).squeeze(-1)
