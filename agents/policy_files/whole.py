"""From a torch module or a Stable-Baselines3 model to a file's content, which is checked against it."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from torch.distributions import Distribution

from agents.policy_files.flat import FlatNetwork
from agents.policy_files.sb3_actors import actor_of
from agents.policy_files.staged import StagedNetwork, written
from twin import InputError
from twin.compiler.torch_tracing import UntraceableError
from twin.control.copying import independent_copy
from twin.environments.policy_calls import as_function
from twin.environments.preparation import Normalising, Step, prepared_size
from twin.environments.sb3_models import Sb3Policy

_CHECKS = 100  # observations of each kind
_TOLERANCE = 1e-4  # of an action from -1 to 1. The file computes in double precision, and most networks in single
_USE_AS_AGENT = "To run it without a file, use twin.as_agent."


def checked_content(network: Any, size: int, controls: int | None) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The description and tensors of a network with `size` inputs, and with an output for each of `controls`."""
    module = network
    steps: Sequence[Step] = []
    if isinstance(network, Sb3Policy):
        network.check_size(size)
        module = actor_of(network.network)
        steps = network.steps
    if not all(weights.isfinite().all() for weights in module.parameters()):
        raise InputError("a weight of this network is not finite, so its training has diverged. Train it again.")

    observations = _trial_observations(steps, size)
    act = as_function(independent_copy(network))
    wanted = np.array([act(observation.copy()) for observation in observations])
    if wanted.ndim != 2 or controls not in (None, wanted.shape[1]):
        raise InputError(f"this network's action has the shape {wanted.shape[1:]}. It needs an entry for each control.")

    try:
        flat = FlatNetwork(independent_copy(module), prepared_size(steps, size))
        with _unchecked_distributions():
            description, tensors = written(flat, steps, size, flat.state_size)
    except UntraceableError as error:
        raise InputError(f"this network cannot be saved: {error.reason}. {_USE_AS_AGENT}") from None
    saved = StagedNetwork(description, tensors, size)
    _compare(np.array([saved(observation) for observation in observations]), wanted)
    return description, tensors


@contextmanager
def _unchecked_distributions() -> Iterator[None]:
    """Torch's distributions check their arguments with `if`, which cannot be traced."""
    was_checking = Distribution._validate_args
    Distribution.set_default_validate_args(False)
    try:
        yield
    finally:
        Distribution.set_default_validate_args(was_checking)


def _trial_observations(steps: Sequence[Step], size: int) -> np.ndarray:
    """Observations from all of their range, from its middle, and from where the training was, if that is known."""
    generator = np.random.default_rng(0)
    anywhere = generator.uniform(-1, 1, (_CHECKS, size))
    kinds = [anywhere, anywhere**5]
    for step in steps:
        if isinstance(step, Normalising):
            mean = np.ravel(step.statistics.mean)[-size:]
            variance = np.ravel(step.statistics.var)[-size:]
            kinds.append(generator.normal(mean, np.sqrt(variance), (_CHECKS, size)))
    return np.concatenate(kinds).astype(np.float32)


def _compare(saved: np.ndarray, wanted: np.ndarray) -> None:
    """Refuse a file whose actions differ from the network's, once both are clipped as in a run."""
    is_alike = saved.shape == wanted.shape and np.allclose(
        np.clip(saved, -1, 1), np.clip(wanted, -1, 1), rtol=0, atol=_TOLERANCE, equal_nan=True
    )
    if not is_alike or np.isnan(wanted).all():
        raise InputError(
            "the file would not act as this network does, so it is not written. The network may keep a state "
            "that it does not return, start from a state other than zeros, compute outside torch, or round heavily. "
            f"{_USE_AS_AGENT}"
        )
