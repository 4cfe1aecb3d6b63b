"""TorchRL's PPO, on its own `GymEnv` and on a native batch."""

import gymnasium
import torch
from gymnasium.vector import AutoresetMode
from tensordict.nn import NormalParamExtractor, TensorDictModule, TensorDictSequential
from torch import nn
from torchrl.collectors import Collector
from torchrl.envs import (
    Compose,
    EnvBase,
    ExplorationType,
    GymEnv,
    GymWrapper,
    InitTracker,
    ObservationNorm,
    RewardScaling,
    TransformedEnv,
    check_env_specs,
    set_exploration_type,
)
from torchrl.modules import MLP, ProbabilisticActor, TanhNormal, ValueOperator
from torchrl.objectives import ClipPPOLoss
from torchrl.objectives.value import GAE

from benchmarks.trainings import DISCOUNT, ID, SEED, TRAINING_SEED, Trained

_FRAMES = 1024  # between updates
_EPOCHS = 8
_MINIBATCH = 256
_REWARD_SCALE = 0.01
_WIDTHS = [64, 64]
_LONGER_THAN_AN_EPISODE = 1000  # steps


def ppo() -> Trained:
    """On one environment, as in TorchRL's tutorial."""
    return _trained(GymEnv(ID), updates=8)


def ppo_on_a_batch() -> Trained:
    """On a native batch, which TorchRL resets itself."""
    envs = gymnasium.make_vec(ID, 16, autoreset_mode=AutoresetMode.DISABLED)
    return _trained(GymWrapper(envs), updates=30)


def _trained(base: EnvBase, updates: int) -> Trained:
    torch.manual_seed(TRAINING_SEED)
    base.set_seed(TRAINING_SEED)
    examples = base.rollout(_LONGER_THAN_AN_EPISODE)["observation"].flatten(end_dim=-2)
    spread = examples.std(dim=0).clamp(min=0.1)
    normalise = ObservationNorm(examples.mean(dim=0), spread, in_keys=["observation"], standard_normal=True)
    env = TransformedEnv(base, Compose(normalise.clone(), RewardScaling(0.0, _REWARD_SCALE), InitTracker()))
    check_env_specs(env)

    size = len(spread)
    network = nn.Sequential(MLP(size, 2 * env.action_spec.shape[-1], num_cells=_WIDTHS), NormalParamExtractor())
    moments = TensorDictModule(network, in_keys=["observation"], out_keys=["loc", "scale"])
    actor = ProbabilisticActor(moments, in_keys=["loc", "scale"], distribution_class=TanhNormal, return_log_prob=True)
    critic = ValueOperator(MLP(size, 1, num_cells=_WIDTHS), in_keys=["observation"])
    _learn(env, actor, critic, updates)

    played = TransformedEnv(GymEnv(ID), normalise.clone())
    with set_exploration_type(ExplorationType.DETERMINISTIC), torch.no_grad():
        episode = played.rollout(_LONGER_THAN_AN_EPISODE, actor, auto_reset=False, tensordict=played.reset(seed=SEED))
    deployed = TensorDictSequential(normalise, actor)
    return Trained(deployed, base.unwrapped.observation_names, episode["next", "reward"].sum().item())


def _learn(env: EnvBase, actor: nn.Module, critic: nn.Module, updates: int) -> None:
    collector = Collector(env, actor, frames_per_batch=_FRAMES, total_frames=updates * _FRAMES)
    add_advantages = GAE(gamma=DISCOUNT, lmbda=0.9, value_network=critic, average_gae=True)
    losses = ClipPPOLoss(actor, critic, entropy_bonus=False)
    optimiser = torch.optim.Adam(losses.parameters(), lr=1e-3)
    for frames in collector:
        with torch.no_grad():
            samples = add_advantages(frames).reshape(-1)
        for _ in range(_EPOCHS):
            for chosen in torch.randperm(_FRAMES).split(_MINIBATCH):
                loss = losses(samples[chosen])
                optimiser.zero_grad()
                (loss["loss_objective"] + loss["loss_critic"]).backward()
                optimiser.step()
