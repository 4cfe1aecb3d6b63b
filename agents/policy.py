"""A trained policy from a file that holds no code."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from agents.policy_files.chain import Chain, chain_tensors
from agents.policy_files.staged import StagedNetwork
from twin import Briefing, InputError
from twin.base import plugins
from twin.base.tensors import damaged, load_tensors, save_tensors
from twin.environments.conditions import Conditions, ObservationNames, as_data, completed_shaping, with_conditions
from twin.environments.options import PolicyOptions
from twin.environments.policy import PolicyAgent, other_plant
from twin.environments.policy_calls import is_module, plain_module
from twin.environments.sb3_models import Sb3Policy, is_sb3

FORMAT_VERSION = 3
_STATELESS_VERSION = 2
_CHAIN_VERSION = 1
_MEND = "Make one with agents.save_policy, as examples/train_ppo.py does."


def save_policy(
    path: str | Path,
    layers: Any,
    observation_names: Sequence[str],
    force: bool = False,
    **shaping: Any,
) -> Path:
    """Save a trained network as a file that the agent `policy` can run. The file holds no code.

    A whole network is saved with its activations, squashing, normalisation, frame stacking and recurrent state. The
    file is written only if it gives the network's actions on a few hundred trial observations.

    Args:
        path: The file to write, in the safetensors format.
        layers: The network: a torch module from the observation to the action, a TorchRL actor, or a
            Stable-Baselines3 PPO, RecurrentPPO, A2C, SAC, TD3 or DDPG model. A recurrent module takes `state` and
            returns `(action, state)`. A list or `Sequential` of nothing but `torch.nn.Linear` layers stands for those
            layers with tanh between them.
        observation_names: The `observation_names` of the environment in which the policy learnt, as it gives them.
            They bring its options, period, stops and spans. The agent refuses a scenario with other observations or
            controls, and warns of one that differs in the rest.
        force: Replace the file if it exists.
        **shaping: The options `history`, `estimators`, `estimates`, `residual` and `residual_scale`. By default they
            are the environment's. Give estimators and agents by their registered names.

    Returns:
        The path of the file.

    Raises:
        InputError: A file cannot act as the network does, as with one that draws random numbers. Or the file exists
            and `force` is false, or its folder does not exist.

    Example:
        >>> import twin
        >>> from torch import nn
        >>> from agents import save_policy
        >>> env = twin.Environment("tanks-steps", history=2)
        >>> network = nn.Sequential(nn.Linear(24, 8), nn.ReLU(), nn.Linear(8, 1), nn.Tanh())
        >>> path = save_policy("mine.safetensors", network, env.observation_names)
        >>> run = twin.run("tanks-steps", agent="policy", settings={"options.policy.file": str(path)})
        >>> run.kpis["failures"]
        0
    """
    network = Sb3Policy(layers) if is_sb3(layers) else plain_module(layers)
    names = _fullest_names(with_conditions(observation_names), network)
    conditions = names.conditions if isinstance(names, ObservationNames) else None
    description: dict[str, Any] = {
        "observations": list(names),
        "shaping": _as_stored(completed_shaping(shaping, names)),
    }
    version, of_network, tensors = _content(network, len(description["observations"]), conditions)
    if conditions is not None:
        description["conditions"] = asdict(conditions)
    else:
        message = (
            "these names are not straight from an environment, so the file will not know its period, stops and spans, "
            "nor any option such as residual that is not given here."
        )
        warnings.warn(f"{message} Give the environment's own observation_names.", stacklevel=2)
    return save_tensors(path, "policy", version, description | of_network, tensors, force)


class SavedPolicy(PolicyAgent):
    """A policy trained by reinforcement learning: the one that ships for the plant, or the one in `file`."""

    def __init__(self, briefing: Briefing, file: str | Path | None = None) -> None:
        subject = f"{file}: this policy" if file else f"the shipped policy of '{briefing.plant}'"
        file = file or _shipped_file(briefing.plant)
        description, tensors = load_tensors(str(file), "policy", FORMAT_VERSION, _MEND)
        try:
            names = list(description["observations"])
            shaping = dict(description["shaping"])
            learnt = Conditions.from_table(description["conditions"]) if "conditions" in description else None
            network = _network(description, tensors, len(names))
        except (KeyError, ValueError, TypeError, IndexError) as error:
            raise damaged(file, "policy", error) from None
        if _names_code(shaping):
            raise InputError(f"{file}: this policy names code to run, so it is refused. Use registered names.")

        has_same_tags = names[: len(briefing.observed)] == list(briefing.observed)
        if not has_same_tags or network.action_size != len(briefing.controls):
            raise other_plant(subject)  # before its estimators and its residual fail on that plant
        super().__init__(briefing, network, **shaping)
        self._check_scenario(names, learnt, subject)


def _fullest_names(given: Sequence[str], network: Any) -> Sequence[str]:
    """The names of a model's own environment, if it has one, and otherwise those that were given."""
    if not isinstance(network, Sb3Policy) or network.names is None:
        return given
    if list(given) != list(network.names):
        raise InputError("these observation names are not those of the model's environment. Give that one's.")
    return network.names


def _as_stored(shaping: Mapping[str, Any]) -> dict[str, Any]:
    """The options as data, without those that are not in use."""
    table = as_data(PolicyOptions.from_keywords(shaping))
    if None in table.values() or _names_code(table):
        raise InputError("a policy file holds no code. Give its estimators and its residual by registered names.")
    return {key: table[key] for key in shaping if table[key] not in ("", [])}


def _content(
    network: Any, size: int, conditions: Conditions | None
) -> tuple[int, dict[str, Any], dict[str, np.ndarray]]:
    """The version of the format that a network needs, with its description and its tensors."""
    import torch

    from agents.policy_files.whole import checked_content

    if _is_series(network):
        layers = list(network)
        if layers and all(_is_linear(layer) for layer in layers):
            _warn_if_tanh_is_added(network)
            return _CHAIN_VERSION, {}, chain_tensors(layers)
        if not isinstance(network, torch.nn.Sequential) and all(map(is_module, layers)):
            network = torch.nn.Sequential(*layers)
    if not (is_module(network) or isinstance(network, Sb3Policy)):
        raise InputError(
            f"a {type(network).__name__} cannot be saved: give a torch module or a Stable-Baselines3 model. "
            "To run another kind of policy, use twin.as_agent."
        )
    controls = None if conditions is None else len(conditions.stops)
    description, tensors = checked_content(network, size, controls)
    version = FORMAT_VERSION if "state" in description else _STATELESS_VERSION
    return version, description, tensors


def _is_series(network: Any) -> bool:
    """Whether a network is only its layers, one after another."""
    import torch

    if not is_module(network):
        return hasattr(network, "__iter__")
    if isinstance(network, torch.nn.Sequential):
        return type(network).forward is torch.nn.Sequential.forward
    return isinstance(network, torch.nn.ModuleList)


def _is_linear(layer: Any) -> bool:
    return getattr(getattr(layer, "weight", None), "ndim", 0) == 2 and hasattr(layer, "bias")


def _warn_if_tanh_is_added(network: Any) -> None:
    """A slice such as `network[::2]` keeps its layers' numbers, which shows that their activations were left out."""
    import torch

    if isinstance(network, torch.nn.Sequential) and "1" in dict(network.named_children()):
        message = "a Sequential of nothing but linear layers is saved with tanh between them."
        warnings.warn(f"{message} If that is meant, give a list. If not, add a torch.nn.Identity().", stacklevel=4)


def _network(description: Mapping[str, Any], tensors: Mapping[str, np.ndarray], size: int) -> Chain | StagedNetwork:
    if "stages" in description:
        return StagedNetwork(description, tensors, size)
    return Chain(tensors, size)


def _shipped_file(plant: str) -> Path:
    shipped = plugins.packaged("policies", "*.safetensors")
    if plant not in shipped:
        raise InputError(f"no policy ships for '{plant}'. Name one with --set options.policy.file=FILE.")
    return shipped[plant]


def _names_code(shaping: Mapping[str, Any]) -> bool:
    """Whether the options name an agent or an estimator as `module:Name` or `file.py:Name`."""
    parts = [shaping.get("residual"), shaping.get("estimators")]
    return any(plugins.is_reference(str(part)) for part in parts)
