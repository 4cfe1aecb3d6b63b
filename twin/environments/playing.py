"""An agent as the policy of an environment."""

from collections.abc import Callable
from typing import Any

import numpy as np

from twin.base.choices import Part
from twin.base.errors import InputError
from twin.environments.episodes import Episodes


def policy_of(episodes: Episodes, agent: Part, replica: int) -> Callable[[np.ndarray], np.ndarray]:
    """A function that gives an agent's action in one replica. The agent starts afresh in each episode."""
    if episodes.interface.shaping.residual is not None:
        raise InputError("with residual actions, an action of zeros is the agent underneath. Use that.")
    controller: Any = None
    episode_number: int | None = None

    def decide(observation: np.ndarray) -> np.ndarray:
        nonlocal controller, episode_number
        if episode_number != episodes.numbers[replica]:
            controller = episodes.build_agent(agent, replica)
            episode_number = episodes.numbers[replica]
        sees_truth = getattr(controller, "oracle", False)
        view = episodes.running().view(replica, oracle=sees_truth)
        return episodes.interface.action(controller.act(view), view.commands)

    return decide
