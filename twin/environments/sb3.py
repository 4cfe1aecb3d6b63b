"""The native vector environment as Stable-Baselines3 wants one."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from twin.base.errors import InputError, extra
from twin.environments.vector import VectorEnvironment

with extra("rl"):
    from stable_baselines3.common.vec_env import VecEnv


class Sb3VecEnv(VecEnv):
    """A `VectorEnvironment` in the form that Stable-Baselines3 trains on. It needs the extra `rl`.

    The last step of an episode also starts the next episode, as that library expects. Its info has the
    episode's return and length under `episode`, so the library logs them with no `Monitor`.

    Args:
        envs: A `VectorEnvironment` without wrappers, such as `gymnasium.make_vec("twin/Tanks-v0", 8)` returns.
        threads: The most threads that step the replicas. By default, the option `threads` of `envs` stays.

    Raises:
        InputError: `envs` is another kind of vector environment, or `threads` is not a whole number from 1 up.
    """

    def __init__(self, envs: Any, threads: int | None = None) -> None:
        if not isinstance(envs, VectorEnvironment):
            raise InputError(
                "this needs a native vector environment. For another, use Stable-Baselines3's make_vec_env."
            )
        if threads is not None:
            envs.episodes.limit_threads(threads)
        self.envs = envs
        self._returns = np.zeros(envs.num_envs)
        self._lengths = np.zeros(envs.num_envs, int)
        self._made_at = time.time()
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)

    def reset(self) -> np.ndarray:
        """Start an episode in every replica. What was set with `seed` or `set_options` is used once.

        Returns:
            The first observations, with a row for each replica.
        """
        observations, _ = self.envs.reset(seed=self._seeds, options=self._options[0])
        seeds = list(self.envs.episodes.running().seeds)
        for replica, options in enumerate(self._options):
            if options != self._options[0]:
                alone = np.arange(self.num_envs) == replica
                observations, _ = self.envs.reset(seed=seeds, options={**options, "reset_mask": alone})
        self._reset_seeds()
        self._reset_options()
        self._returns[:] = 0.0
        self._lengths[:] = 0
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        """Keep actions for `step_wait`, which applies them.

        Args:
            actions: A row for each replica, and a column from -1 to 1 for each control.
        """
        self._actions = actions

    def step_wait(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[dict[str, Any]]]:
        """Apply the actions that `step_async` was given, and run to the next decision.

        Returns:
            For each replica: the observation, the reward, whether the episode ended, and an info dictionary with
            the step's `violation`. When an episode ends, the observation is the first of the next. The info then
            also has `terminal_observation`, `episode`, `divergence`, `has_kpis` and `kpis`.
        """
        observations, rewards, terminated, truncated, batch_infos = self.envs.step(self._actions)
        self._returns += rewards
        self._lengths += 1
        ended = terminated | truncated
        timed_out = (truncated & ~terminated).tolist()
        violations = batch_infos["violation"].tolist()
        infos = [
            {"TimeLimit.truncated": flag, "violation": violation}
            for flag, violation in zip(timed_out, violations, strict=True)
        ]
        if ended.any():
            last_observations = batch_infos.get("final_obs", observations)
            last_infos = batch_infos.get("final_info", batch_infos)
            for replica in np.flatnonzero(ended).tolist():
                infos[replica] |= self._ending(replica, last_observations, last_infos)
            self._returns[ended] = 0.0
            self._lengths[ended] = 0
            if "final_obs" not in batch_infos:  # with same-step autoreset, the next episodes have begun
                observations, _ = self.envs.reset(options={"reset_mask": ended})
        return observations, rewards.astype(np.float32), ended, infos

    def _ending(self, replica: int, observations: np.ndarray, infos: dict[str, Any]) -> dict[str, Any]:
        """What the info of a replica's last step adds, from that step's observations and infos."""
        kpi_names = self.envs.episodes.problem.kpi_names
        statistics = {
            "r": self._returns.item(replica),
            "l": self._lengths.item(replica),
            "t": time.time() - self._made_at,
        }
        return {
            "terminal_observation": observations[replica],
            "episode": statistics,
            "violation": infos["violation"].item(replica),
            "divergence": infos["divergence"][replica],
            "has_kpis": infos["has_kpis"].item(replica),
            "kpis": {name: infos["kpis"][name].item(replica) for name in kpi_names},
        }

    def close(self) -> None:
        """Close the vector environment."""
        self.envs.close()

    def get_images(self) -> Sequence[np.ndarray | None]:
        """Draw the latest trends.

        Returns:
            An RGB array for each replica. If the vector environment has no `render_mode`, each is None.
        """
        return list(self.envs.render())

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        """Read an attribute of the vector environment, or else of each replica, such as its `twin`.

        Args:
            attr_name: The attribute's name.
            indices: The index of a replica, a list of them, or None for all.

        Returns:
            A value for each of those replicas.
        """
        if hasattr(self.envs, attr_name):
            return [getattr(self.envs, attr_name) for _ in self._get_indices(indices)]
        values = self.envs.get_attr(attr_name)
        return [values[replica] for replica in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        """Set an attribute of the vector environment.

        Args:
            attr_name: The attribute's name.
            value: Its new value.
            indices: Not used, since the replicas share everything but their seeds.
        """
        setattr(self.envs, attr_name, value)

    def env_method(self, method_name: str, *arguments: Any, indices: Any = None, **keys: Any) -> list[Any]:
        """Call a method of the vector environment, once for all replicas.

        Args:
            method_name: The method's name.
            *arguments: Its positional arguments.
            indices: The index of a replica, a list of them, or None for all.
            **keys: Its keyword arguments.

        Returns:
            The same result for each of those replicas.
        """
        method = getattr(self.envs, method_name)
        result = method(*arguments, **keys)
        return [result for _ in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: Any = None) -> list[bool]:
        """Say whether replicas have a Gymnasium wrapper. They never do.

        Args:
            wrapper_class: The kind of wrapper.
            indices: The index of a replica, a list of them, or None for all.

        Returns:
            False for each of those replicas.
        """
        return [False for _ in self._get_indices(indices)]
