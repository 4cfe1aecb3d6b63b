"""The part of a Stable-Baselines3 policy that gives its most likely action, as a torch module."""

from typing import Any

import torch
from torch import Tensor, nn

from twin import InputError


def actor_of(policy: Any) -> nn.Module:
    """A module that takes a batch of flat observations. That of a recurrent policy also takes and returns a state."""
    unflatten = nn.Unflatten(1, policy.observation_space.shape)
    actor: Any = getattr(policy, "actor", policy)
    if hasattr(policy, "mlp_extractor"):  # PPO, RecurrentPPO and A2C
        features = nn.Sequential(unflatten, policy.pi_features_extractor)
        squash = nn.Tanh() if policy.squash_output else nn.Identity()
        head = nn.Sequential(policy.mlp_extractor.policy_net, policy.action_net, squash)
        if hasattr(policy, "lstm_actor"):
            return _Recurrent(features, policy.lstm_actor, head)
        return nn.Sequential(features, head)
    if hasattr(actor, "latent_pi"):  # SAC
        return nn.Sequential(unflatten, actor.features_extractor, actor.latent_pi, actor.mu, nn.Tanh())
    if hasattr(actor, "mu"):  # TD3 and DDPG
        return nn.Sequential(unflatten, actor.features_extractor, actor.mu)
    raise InputError(f"a {type(policy).__name__} cannot be saved. Give its actor as a torch module.")


class _Recurrent(nn.Module):
    def __init__(self, features: nn.Module, lstm: nn.Module, head: nn.Module) -> None:
        super().__init__()
        self.features = features
        self.lstm = lstm
        self.head = head

    def forward(self, observation: Tensor, state: Any = None) -> tuple[Tensor, Any]:
        sequence = torch.unsqueeze(self.features(observation), 0)  # of one step
        outputs, state = self.lstm(sequence, state)
        return self.head(outputs[0]), state
