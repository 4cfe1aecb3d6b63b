"""PPO as a plain loop in the manner of CleanRL, with Gymnasium's vector wrappers and same-step autoreset."""

import gymnasium
import numpy as np
import torch
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers import vector
from torch import Tensor, nn
from torch.distributions import Normal

from benchmarks.trainings import DISCOUNT, ID, SEED, TRAINING_SEED, Trained

_REPLICAS = 16
_STEPS = 64  # between updates
_UPDATES = 30
_EPOCHS = 8
_MINIBATCH = 256
_TRACE_DECAY = 0.9
_CLIP = 0.2
_LEAST_VARIANCE = 0.01


class Agent(nn.Module):
    """A Gaussian actor and a critic. The normalisation is part of it, so a run and a file have it too."""

    def __init__(self, size: int, controls: int) -> None:
        super().__init__()
        self.normalise = nn.BatchNorm1d(size, eps=_LEAST_VARIANCE, momentum=None, affine=False).eval()
        self.actor_mean = _network(size, controls)
        self.actor_logstd = nn.Parameter(torch.full((controls,), -0.5))
        self.critic = _network(size, 1)

    def forward(self, observations: Tensor) -> Tensor:
        """The most likely actions."""
        return self.distribution(observations).mean

    def distribution(self, observations: Tensor) -> Normal:
        """Of the actions."""
        return Normal(self.actor_mean(self.normalise(observations)), self.actor_logstd.exp())

    def value(self, observations: Tensor) -> Tensor:
        """The expected return from each observation."""
        return self.critic(self.normalise(observations)).squeeze(-1)

    def update_statistics(self, observations: Tensor) -> None:
        """Add observations to the running mean and variance."""
        self.normalise.train()
        self.normalise(observations)
        self.normalise.eval()


def ppo() -> Trained:
    """Train on a native batch, and then play an episode in a single environment."""
    torch.manual_seed(TRAINING_SEED)
    batch = gymnasium.make_vec(ID, _REPLICAS, autoreset_mode=AutoresetMode.SAME_STEP)
    envs = vector.NormalizeReward(vector.ClipAction(vector.RecordEpisodeStatistics(batch)), gamma=DISCOUNT)
    agent = Agent(len(batch.observation_names), len(batch.action_names))
    optimiser = torch.optim.Adam(agent.parameters(), lr=1e-3)
    observations, _ = envs.reset(seed=TRAINING_SEED)
    for _ in range(_UPDATES):
        samples, observations = _collect(envs, agent, observations)
        for _ in range(_EPOCHS):
            for chosen in torch.randperm(_STEPS * _REPLICAS).split(_MINIBATCH):
                optimiser.zero_grad()
                _loss(agent, *(column[chosen] for column in samples)).backward()
                optimiser.step()
        agent.update_statistics(samples[0])
    return Trained(agent, batch.observation_names, _episode_return(agent))


def _network(inputs: int, outputs: int) -> nn.Module:
    return nn.Sequential(nn.Linear(inputs, 64), nn.Tanh(), nn.Linear(64, 64), nn.Tanh(), nn.Linear(64, outputs))


@torch.no_grad()
def _collect(envs: gymnasium.vector.VectorEnv, agent: Agent, latest: np.ndarray) -> tuple[list[Tensor], np.ndarray]:
    """The arguments of `_loss` for some steps, and the observations after them."""
    steps = []
    for _ in range(_STEPS):
        observations = torch.tensor(latest)
        distribution = agent.distribution(observations)
        actions = distribution.sample()
        latest, rewards, terminated, truncated, _ = envs.step(actions.numpy())
        goes_on = torch.tensor(~(terminated | truncated))
        chances = distribution.log_prob(actions).sum(-1)
        steps.append((observations, actions, chances, agent.value(observations), torch.tensor(rewards), goes_on))
    observations, actions, log_probabilities, values, rewards, goes_on = map(torch.stack, zip(*steps, strict=True))

    returns = torch.zeros_like(values)
    future = agent.value(torch.tensor(latest))
    for step in reversed(range(_STEPS)):
        returns[step] = rewards[step] + DISCOUNT * future * goes_on[step]
        future = torch.lerp(values[step], returns[step], _TRACE_DECAY)
    columns = [observations, actions, log_probabilities, returns - values, returns]
    return [column.flatten(0, 1) for column in columns], latest


def _loss(
    agent: Agent, observations: Tensor, actions: Tensor, log_probabilities: Tensor, advantages: Tensor, returns: Tensor
) -> Tensor:
    ratios = (agent.distribution(observations).log_prob(actions).sum(-1) - log_probabilities).exp()
    advantages = (advantages - advantages.mean()) / advantages.std()
    gains = torch.minimum(ratios * advantages, ratios.clamp(1 - _CLIP, 1 + _CLIP) * advantages)
    errors = agent.value(observations) - returns
    return errors.square().mean() / 2 - gains.mean()


@torch.no_grad()
def _episode_return(agent: Agent) -> float:
    env = gymnasium.wrappers.RecordEpisodeStatistics(gymnasium.make(ID))
    observation, info = env.reset(seed=SEED)
    while "episode" not in info:
        action = agent(torch.tensor(observation)[None])[0]
        observation, _, _, _, info = env.step(action.numpy())
    return float(info["episode"]["r"])
