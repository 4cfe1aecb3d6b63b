"""Proximal policy optimisation (Schulman et al. 2017) on pairs of stations that explore in opposite directions.

Upsets move a shift's cost far more than any action does. But both stations of a pair meet the same upsets, so the
difference of their advantages is due to their actions alone. The actor learns from that difference.
"""

from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.optim.swa_utils import AveragedModel, get_ema_multi_avg_fn

from benchmarks.station_policy.networks import Actor, Critic, State, Trends
from benchmarks.station_policy.shifts import PairedShifts

_WINDOW = 48  # steps between updates. An episode is a whole number of them
_EXAMPLE_STEPS = 240  # that set the scales of the inputs
_EPOCHS = 3
_MINIBATCHES = 3
_DISCOUNT = 0.995  # a horizon of 100 min
_TRACE_DECAY = 0.9
_CLIP = 0.2
_LARGEST_ADVANTAGE = 6.0  # standard deviations
_LARGEST_LOG_RATIO = 3.0
_ACTOR_RATE = 7e-4
_CRITIC_RATE = 1.5e-3
_WARM_UP = 20  # updates over which the actor's rate rises, while the critic knows nothing
_SLOWING = 400  # updates after which the rates have halved
_NOISE = (0.08, 0.05, 0.12, 0.1, 0.08)  # the standard deviation of each entry of an action
# A full tank pays off beyond the horizon, when the cane next stops. So the feed is pulled hardest towards the PID's.
_PULL = (0.1, 0.1, 2.0, 0.1, 0.1)  # the loss for the square of each entry of an action
_WEAR = 0.15  # the loss for a move of an entry. Exploration hides the wear of small moves from the rewards
_AVERAGING = 0.98  # what each update keeps of the averaged actor
_LINEAR_ERROR = 10.0  # rewards, past which the critic's loss is linear
_LINEAR_PAIR_ERROR = 1.0  # the same for the difference within a pair


@dataclass(frozen=True)
class Samples:
    """Steps of pairs. Each tensor has a row for each step of each pair, and then an axis for its two stations."""

    features: Tensor
    earlier_features: Tensor
    truths: Tensor
    actions: Tensor
    log_densities: Tensor
    advantages: Tensor
    returns: Tensor

    def chosen(self, rows: Tensor) -> "Samples":
        """Some of the rows."""
        return Samples(**{name: tensor[rows] for name, tensor in vars(self).items()})


class PairedPpo:
    """A training in progress. Nothing in it depends on how long it will go on.

    Attributes:
        averaged: Its `module` is the actor with its weights averaged over the latest updates, which is the result.
    """

    def __init__(self, shifts: PairedShifts) -> None:
        self._shifts = shifts
        self._noise = torch.tensor(_NOISE)
        trends = Trends(shifts.envs.observation_names)
        features, truths = self._examples(trends)
        self._actor = Actor(trends, features, len(_NOISE))
        self._critic = Critic(truths)
        self._actor_optimiser = torch.optim.Adam(self._actor.parameters(), fused=True)
        self._critic_optimiser = torch.optim.Adam(self._critic.parameters(), fused=True)
        self._updates = 0
        self._state: State | None = None
        self.averaged = AveragedModel(self._actor, multi_avg_fn=get_ema_multi_avg_fn(_AVERAGING))

    def learn_from_an_episode(self) -> None:
        """Run an episode on new seeds in every pair, with an update after each window of steps."""
        self._shifts.start()
        self._state = None
        while not self._shifts.is_over:
            self._update(self._collect())

    def _examples(self, trends: Trends) -> tuple[Tensor, Tensor]:
        """The features and the true values of some steps with no policy."""
        shifts = self._shifts
        features = []
        truths = []
        state = None
        for _ in range(_EXAMPLE_STEPS):
            shifts.step(self._opposite_noise())
            latest, state = trends(shifts.observations, state)
            features.append(latest)
            truths.append(shifts.truths())
        return torch.stack(features), torch.stack(truths)

    def _opposite_noise(self) -> Tensor:
        pairs = len(self._shifts.observations) // 2
        draws = self._noise * torch.randn(pairs, len(self._noise))
        return torch.stack([draws, -draws], dim=1).flatten(0, 1)

    @torch.no_grad()
    def _collect(self) -> Samples:
        shifts = self._shifts
        steps = []
        for _ in range(_WINDOW):
            features, self._state = self._actor.trends(shifts.observations, self._state)
            truths = shifts.truths()
            noise = self._opposite_noise()
            actions = self._actor.decide(features) + noise
            steps.append((features, truths, actions, self._log_density(noise), shifts.step(actions)))
        features, truths, actions, log_densities, rewards = map(torch.stack, zip(*steps, strict=True))

        values = self._critic(torch.cat([truths, shifts.truths()[None]]))
        advantages = _advantages(rewards, values)
        returns = advantages + values[:-1]
        earlier_features = torch.cat([features[:1], features[:-1]])
        columns = (features, earlier_features, truths, actions, log_densities, _within_pairs(advantages), returns)
        return Samples(*(column.flatten(0, 1).unflatten(0, (-1, 2)) for column in columns))

    def _update(self, samples: Samples) -> None:
        self._updates += 1
        slowing = 1 / (1 + self._updates / _SLOWING)
        actor_rate = _ACTOR_RATE * slowing * min(self._updates / _WARM_UP, 1.0)
        for _ in range(_EPOCHS):
            for rows in torch.randperm(len(samples.returns)).chunk(_MINIBATCHES):
                minibatch = samples.chosen(rows)
                _descend(self._critic_optimiser, self._critic_loss(minibatch), _CRITIC_RATE * slowing)
                _descend(self._actor_optimiser, self._actor_loss(minibatch), actor_rate)
        self.averaged.update_parameters(self._actor)

    def _actor_loss(self, samples: Samples) -> Tensor:
        means = self._actor.decide(samples.features)
        log_densities = self._log_density(samples.actions - means)
        ratios = (log_densities - samples.log_densities).clamp(max=_LARGEST_LOG_RATIO).exp()
        clipped = ratios.clamp(1 - _CLIP, 1 + _CLIP)
        gains = torch.minimum(ratios * samples.advantages, clipped * samples.advantages)
        moves = means - self._actor.decide(samples.earlier_features)
        penalties = torch.tensor(_PULL) * means.square() + _WEAR * moves.abs()
        return (penalties.sum(dim=-1) - gains).mean()

    def _critic_loss(self, samples: Samples) -> Tensor:
        """The difference within a pair counts on its own, since that is all that the actor uses."""
        values = self._critic(samples.truths)
        of_each = nn.functional.smooth_l1_loss(values, samples.returns, beta=_LINEAR_ERROR)
        of_pairs = nn.functional.smooth_l1_loss(values.diff(), samples.returns.diff(), beta=_LINEAR_PAIR_ERROR)
        return of_each + of_pairs

    def _log_density(self, noise: Tensor) -> Tensor:
        """Up to a constant."""
        return -(noise / self._noise).square().sum(dim=-1) / 2


def _advantages(rewards: Tensor, values: Tensor) -> Tensor:
    """Generalised advantage estimates, with a row for each step. `values` has one more row, for the last state."""
    surprises = rewards + _DISCOUNT * values[1:] - values[:-1]
    advantages = surprises.clone()
    for step in reversed(range(len(rewards) - 1)):
        advantages[step] += _DISCOUNT * _TRACE_DECAY * advantages[step + 1]
    return advantages


def _within_pairs(advantages: Tensor) -> Tensor:
    """Each station's advantage over its partner, in standard deviations.

    A pair in an upset is scaled down by the root of its spread, or it would drown what the calm pairs have to teach.
    """
    leads = advantages[:, 0::2] - advantages[:, 1::2]
    spreads = leads.square().mean(dim=0).sqrt()
    leads = leads / (spreads + spreads.median()).sqrt()
    leads = (leads / leads.std()).clamp(-_LARGEST_ADVANTAGE, _LARGEST_ADVANTAGE)
    return torch.stack([leads, -leads], dim=-1).flatten(1)


def _descend(optimiser: torch.optim.Optimizer, loss: Tensor, rate: float) -> None:
    (group,) = optimiser.param_groups
    group["lr"] = rate
    optimiser.zero_grad()
    loss.backward()
    nn.utils.clip_grad_norm_(group["params"], 1.0)
    optimiser.step()
