"""One replica of a native batch, as `SyncVectorEnv` shows each of its environments."""

from collections.abc import Callable
from functools import partial
from typing import Any, NoReturn

import gymnasium
import numpy as np

from twin.base.choices import Part
from twin.base.errors import InputError
from twin.engine.restarting import RestartableTwin
from twin.environments.episodes import Episodes
from twin.environments.playing import policy_of
from twin.environments.single import METADATA

_BY_REPLICA = ("kpis", "truth", "view", "scores", "drawn")  # the methods of `Twin` that first take a replica
_SHARED = ("scenario", "period", "oracle")


class Member(gymnasium.Env[np.ndarray, np.ndarray]):
    """All of an `Environment` but `reset` and `step`, which are the batch's."""

    metadata = METADATA

    def __init__(self, batch: Any, replica: int) -> None:
        self._episodes: Episodes = batch.episodes
        self._replica = replica
        self.spec = batch.spec
        self.render_mode = batch.render_mode
        self.action_space = batch.single_action_space
        self.observation_space = batch.single_observation_space
        self.action_names = batch.action_names
        self.observation_names = batch.observation_names

    @property
    def twin(self) -> "ReplicaOfTwin":
        """The replica's part of the simulation, for its `kpis()` and `truth()`."""
        return ReplicaOfTwin(self._episodes, self._replica)

    def policy(self, agent: Part) -> Callable[[np.ndarray], np.ndarray]:
        """As `Environment.policy`."""
        return policy_of(self._episodes, agent, self._replica)

    def render(self) -> Any:
        """As `Environment.render`."""
        return self._episodes.render(self._replica)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> NoReturn:
        """Refused."""
        raise InputError('a replica is reset through its batch. Call envs.reset(options={"reset_mask": ...}).')

    def step(self, action: np.ndarray) -> NoReturn:
        """Refused."""
        raise InputError('the replicas of a native batch step together. Give make_vec vectorization_mode="sync".')


class ReplicaOfTwin:
    """What a `Twin` shows of one replica's run, as if it ran alone."""

    def __init__(self, episodes: Episodes, replica: int) -> None:
        self._episodes = episodes
        self._replica = replica
        self._number = episodes.numbers[replica]
        self._twin = episodes.running()
        self._restarts = self._twin.restarts[replica]

    @property
    def time(self) -> float:
        """Seconds since the start of the run."""
        return self.view().time

    @property
    def done(self) -> bool:
        """Whether the run is over."""
        twin = self._running()
        return twin.timeline_of(self._replica).is_over or self.time >= twin.scenario.duration

    @property
    def seeds(self) -> list[int]:
        """The run's seed."""
        return [self._running().seeds[self._replica]]

    @property
    def failures(self) -> list[int]:
        """How often an agent or estimator has failed."""
        return [self._running().failures[self._replica]]

    def briefing(self, name: str = "", replica: int = 0) -> Any:
        """As `Twin.briefing`."""
        return self._running().briefing(name, self._replica)

    def __getattr__(self, name: str) -> Any:
        if name in _SHARED:
            return getattr(self._running(), name)
        if name in _BY_REPLICA:
            return partial(self._ask, name)
        raise AttributeError(f"a replica of a batch has no '{name}'. Give make_vec vectorization_mode=\"sync\".")

    def _running(self) -> RestartableTwin:
        """The twin that has this run. A reset of the whole batch leaves the old one as it was."""
        if self._episodes.numbers[self._replica] == self._number:
            return self._episodes.running()
        if self._twin.restarts[self._replica] != self._restarts:
            raise InputError('this replica has begun another episode. Take the KPIs of the last from info["kpis"].')
        return self._twin

    def _ask(self, name: str, replica: int = 0, *arguments: Any, **keywords: Any) -> Any:
        if replica != 0:
            raise IndexError(f"this is one replica, so its number is 0, not {replica}")
        return getattr(self._running(), name)(self._replica, *arguments, **keywords)
