"""A Stable-Baselines3 model, together with what its environment's wrappers did to its observations.

Importing this module does not import Stable-Baselines3.
"""

import math
import sys
import warnings
from contextlib import suppress
from typing import Any

import gymnasium
import numpy as np
from gymnasium import wrappers

from twin.base.choices import unwrapped
from twin.base.errors import InputError
from twin.environments.conditions import ObservationNames
from twin.environments.preparation import Normalising, Preparation, Stacking, Step, prepared_size

_LOAD_WITH_ENVIRONMENT = (
    "Load the model with the wrappers that it learnt behind, as in PPO.load(file, env=VecNormalize.load(file, envs))."
)
_WRITE_A_FUNCTION = "Give as_agent a function that does what the wrapper did, and calls the model's predict."
_HARMLESS = (
    gymnasium.RewardWrapper,
    wrappers.Autoreset,
    wrappers.ClipAction,
    wrappers.FlattenObservation,
    wrappers.NormalizeReward,
    wrappers.OrderEnforcing,
    wrappers.PassiveEnvChecker,
    wrappers.RecordEpisodeStatistics,
    wrappers.RecordVideo,
    wrappers.TimeLimit,
)
_CHANGING = (
    gymnasium.ObservationWrapper,
    gymnasium.ActionWrapper,
    wrappers.FrameStackObservation,
    wrappers.MaxAndSkipObservation,
)


def is_sb3(policy: Any) -> bool:
    """Whether something is a Stable-Baselines3 model, or the `policy` of one."""
    if "stable_baselines3" not in sys.modules:
        return False
    from stable_baselines3.common.base_class import BaseAlgorithm
    from stable_baselines3.common.policies import BasePolicy

    return isinstance(policy, BaseAlgorithm | BasePolicy)


def owner_of_predict(policy: Any) -> Any:
    """The model whose method `predict` this is, even under a `partial`. Any other policy is returned as it is."""
    method = unwrapped(policy)
    owner: Any = getattr(method, "__self__", None)
    return owner if is_sb3(owner) and method == owner.predict else policy


class Sb3Policy:
    """A model that takes the plant's own observations. It keeps neither the model's environment nor its buffers.

    Attributes:
        network: The model's `policy`.
        steps: What the wrappers did to each observation, in order.
        names: The observation names of the model's environment, or else of the one that it was made for, if known.
    """

    def __init__(self, model: Any) -> None:
        from stable_baselines3.common.base_class import BaseAlgorithm

        self.network: Any = model.policy if isinstance(model, BaseAlgorithm) else model
        has_own_predict = type(model).predict is not BaseAlgorithm.predict
        self._predictor = model if has_own_predict else self.network
        envs = getattr(model, "env", None)
        self.steps = [] if envs is None else _steps_of_batch(envs)
        names = None if envs is None else _names(envs)
        self.names = names or ObservationNames.from_space(self.network.observation_space)
        _check_spaces(self.network)
        if isinstance(model, BaseAlgorithm) and model.get_vec_normalize_env() is None:
            _check_never_normalised(model)

    def check_size(self, size: int) -> None:
        """Refuse observations of another size than the model learnt on."""
        wanted = math.prod(self.network.observation_space.shape)
        given = prepared_size(self.steps, size)
        if given != wanted:
            raise InputError(
                f"the model takes {wanted} entries, and these observations have {given}. Give the options of the "
                "environment in which it learnt, such as history. If it learnt behind VecFrameStack, load it with "
                "that environment, as in PPO.load(file, env=envs)."
            )

    def predict(self, observation: np.ndarray, state: Any = None) -> tuple[np.ndarray, Any]:
        """The model's most likely action, and the state to give at the episode's next call."""
        preparation, hidden = state or (Preparation(self.steps), None)
        prepared = preparation(observation).reshape(self.network.observation_space.shape)
        is_first = np.array([state is None])
        action, hidden = self._predictor.predict(prepared, state=hidden, episode_start=is_first, deterministic=True)
        return action, (preparation, hidden)


def _steps_of_batch(envs: Any) -> list[Step]:
    """The steps of a vector environment's wrappers, from the innermost out."""
    from stable_baselines3.common import vec_env

    if isinstance(envs, vec_env.DummyVecEnv):
        return _steps_of_one(envs.envs[0])
    if not isinstance(envs, vec_env.VecEnvWrapper):
        _check_workers(envs)
        return []
    steps = _steps_of_batch(envs.venv)
    if isinstance(envs, vec_env.VecNormalize):
        if envs.norm_obs:
            steps.append(Normalising(envs.obs_rms, envs.epsilon, envs.clip_obs))
    elif isinstance(envs, vec_env.VecFrameStack):
        if len(envs.venv.observation_space.shape or ()) != 1:
            raise _cannot_repeat("VecFrameStack on observations that are not vectors")
        steps.append(Stacking(envs.stacked_obs.n_stack, pads_with_zeros=True))
    elif not isinstance(envs, vec_env.VecMonitor | vec_env.VecCheckNan | vec_env.VecVideoRecorder):
        _doubt(envs, envs.venv)
    return steps


def _steps_of_one(env: Any) -> list[Step]:
    """The steps of a single environment's wrappers, from the innermost out."""
    from stable_baselines3.common.monitor import Monitor

    if not isinstance(env, gymnasium.Wrapper):
        return []
    steps = _steps_of_one(env.env)
    if isinstance(env, wrappers.FrameStackObservation) and env.padding_type in ("reset", "zero"):
        steps.append(Stacking(env.stack_size, pads_with_zeros=env.padding_type == "zero"))
    elif not isinstance(env, (Monitor, *_HARMLESS)):
        _doubt(env, env.env)
    return steps


def _check_workers(envs: Any) -> None:
    """The wrappers in another process can be asked for, but not read."""
    with suppress(OSError, EOFError):  # the workers have been closed
        for kind in _CHANGING:
            if any(envs.env_is_wrapped(kind, [0])):
                raise _cannot_repeat(f"a {kind.__name__} in a worker process")


def _doubt(wrapper: Any, inner: Any) -> None:
    """Refuse a wrapper that changes observations or actions, and warn of one that may."""
    name = type(wrapper).__name__
    keeps_spaces = wrapper.observation_space == inner.observation_space and wrapper.action_space == inner.action_space
    if isinstance(wrapper, _CHANGING) or not keeps_spaces:
        raise _cannot_repeat(name)
    warnings.warn(
        f"the model learnt behind {name}, and runs without it. That is right only if the wrapper leaves observations "
        f"and actions as they are. {_WRITE_A_FUNCTION}",
        stacklevel=2,
    )


def _cannot_repeat(wrapper: str) -> InputError:
    return InputError(f"the model learnt behind {wrapper}, which cannot be repeated in a run. {_WRITE_A_FUNCTION}")


def _names(envs: Any) -> ObservationNames | None:
    with suppress(OSError, EOFError):  # the workers have been closed
        if envs.has_attr("_described_names"):
            names = envs.get_attr("_described_names", [0])[0]
            return names if isinstance(names, ObservationNames) else None
    return None


def _check_spaces(network: Any) -> None:
    actions = network.action_space
    if not isinstance(network.observation_space, gymnasium.spaces.Box):
        raise _cannot_repeat("a wrapper whose observations are not arrays")
    if not isinstance(actions, gymnasium.spaces.Box):
        raise _cannot_repeat(f"a wrapper with the actions {actions}")
    is_unbounded = np.isinf(actions.high).all()  # as behind ClipAction
    if not (is_unbounded or (np.all(actions.low == -1) and np.all(actions.high == 1))):
        raise _cannot_repeat("a wrapper whose actions do not span -1 to 1")


def _check_never_normalised(model: Any) -> None:
    """A model's file lacks its `VecNormalize`, but keeps the last observation that the model was shown."""
    if model._last_obs is not None and np.abs(model._last_obs).max() > 1:
        message = "the model learnt on normalised observations, and lacks their statistics."
        raise InputError(f"{message} {_LOAD_WITH_ENVIRONMENT}")
    if _may_have_normalised(model):
        message = "the model may have learnt behind VecNormalize, and it runs on raw observations."
        warnings.warn(f"{message} {_LOAD_WITH_ENVIRONMENT}", stacklevel=2)


def _may_have_normalised(model: Any) -> bool:
    """A model keeps a raw observation too if it had a `VecNormalize`, and an off-policy model does so always."""
    raw = model._last_original_obs
    if raw is None:
        return False
    if model.env is not None or model._last_obs is None:
        return not hasattr(model, "replay_buffer")
    newest = np.ravel(model._last_obs[0])[-raw[0].size :]
    has_steady_raw_tag = np.any((newest == np.ravel(raw[0])) & (newest != 0))
    return not has_steady_raw_tag
