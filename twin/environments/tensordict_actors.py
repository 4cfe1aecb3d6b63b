"""A TorchRL actor as a plain torch module. Only a program that has made such an actor imports this file."""

from typing import Any

import torch
from tensordict import TensorDict
from tensordict.nn import InteractionType, set_interaction_type

from twin.base.errors import InputError


class TensorDictActor(torch.nn.Module):
    """Gives the deterministic action of a module that reads and writes a `TensorDict`.

    What the module writes under `next`, as TorchRL's recurrent modules do, is its state.
    """

    def __init__(self, actor: Any) -> None:
        super().__init__()
        if "observation" not in actor.in_keys or "action" not in actor.out_keys:
            raise InputError(
                f"a TorchRL policy must read 'observation' and write 'action'. This one reads {actor.in_keys} and "
                f"writes {actor.out_keys}. Put it in a TensorDictSequential, with the transforms of its environment."
            )
        self.actor = actor
        self._state_keys = [key[1:] for key in actor.out_keys if isinstance(key, tuple) and key[0] == "next"]

    def forward(self, observation: torch.Tensor, state: Any = None) -> tuple[torch.Tensor, Any]:
        """The action for one observation, and the state to give with the next."""
        if not isinstance(observation, torch.Tensor):
            raise TypeError("the observation must be a tensor")
        entries = TensorDict({"observation": observation}, batch_size=observation.shape[:-1])
        entries["is_init"] = torch.full((*observation.shape[:-1], 1), state is None)
        for key, value in zip(self._state_keys, state or (), strict=False):
            entries[key] = value
        with set_interaction_type(InteractionType.DETERMINISTIC):
            entries = self.actor(entries)
        return entries["action"], tuple(entries["next", *key] for key in self._state_keys)
