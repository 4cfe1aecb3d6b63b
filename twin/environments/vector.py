"""Many replicas of one plant as a Gymnasium vector environment, in one compiled step."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from twin.base.errors import InputError, require
from twin.environments.endings import Endings
from twin.environments.episodes import episodes_of
from twin.environments.infos import BatchInfos, only
from twin.environments.ledger import REWARD, STEPS, TIME, VIOLATION
from twin.environments.members import Member
from twin.environments.single import METADATA
from twin.environments.starts import Start
from twin.scenario.loading import ScenarioLike


class VectorEnvironment(VectorEnv[np.ndarray, np.ndarray, np.ndarray]):
    """Many replicas of a scenario as a Gymnasium vector environment, all stepped in one compiled call.

    It gives the same numbers as Gymnasium's `SyncVectorEnv` over as many `Environment`s. Observations and actions
    have a row for each replica. Each replica ends and starts again in its own time.

    Args:
        scenario: A built-in scenario's name, a TOML file, a table of scenario keys, a `Scenario`, or a `Plant`.
        num_envs: The number of replicas.
        render_mode: "rgb_array" to let `render` draw the latest trends.
        **options: The options of `Environment`, which describes them, and `autoreset_mode`. That is one of Gymnasium's
            `AutoresetMode` or its value, and says when a replica whose episode has ended starts the next: in the next
            step (the default), in the same step, or only when `reset` is called for it.

    Attributes:
        action_names: The control that each column of the actions moves.
        observation_names: The name of each column of the observations.

    Raises:
        InputError: The scenario or an option is wrong.

    Example:
        >>> import numpy as np
        >>> import twin
        >>> envs = twin.VectorEnvironment("tanks-steps", num_envs=4)
        >>> observations, infos = envs.reset(seed=0)
        >>> observations, rewards, terminated, truncated, infos = envs.step(np.zeros((4, 1)))
        >>> rewards.shape
        (4,)
        >>> infos["time"]
        array([1., 1., 1., 1.])
    """

    metadata = METADATA | {"autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(
        self,
        scenario: ScenarioLike,
        num_envs: int = 1,
        *,
        render_mode: str | None = None,
        **options: Any,
    ) -> None:
        if not isinstance(num_envs, int | np.integer) or num_envs < 1:
            raise InputError(f"num_envs must be a whole number from 1 up, not {num_envs!r}.")
        num_envs = int(num_envs)
        self.autoreset_mode = _checked_mode(options.pop("autoreset_mode", AutoresetMode.NEXT_STEP))
        self.episodes = episodes_of(scenario, num_envs, render_mode, options)
        self.num_envs = num_envs
        self.render_mode = render_mode
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        self._infos = BatchInfos(num_envs, self.episodes.problem.kpi_names)

        interface = self.episodes.interface
        self.single_action_space = interface.action_space
        self.single_observation_space = interface.observation_space
        self.action_space = batch_space(interface.action_space, num_envs)
        self.observation_space = batch_space(interface.observation_space, num_envs)
        self.action_names = interface.controls
        self.observation_names = interface.names.as_plain()
        self._described_names = interface.names
        self._shape = (num_envs, len(interface.controls))  # of the actions

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Start an episode in every replica, or in some.

        Args:
            seed: A number, from which replica i gets `seed + i`, or a list with a seed or None for each replica.
                A replica without a seed derives one from its last, or draws one at random for its first episode.
            options: Those of `Environment.reset`, for every replica that is reset. With `reset_mask`, an array with
                a truth value for each replica, only those are reset. `start_time` needs a reset of all, unless the
                plant has operations.

        Returns:
            The observations of all replicas, and the infos of those that were reset.

        Raises:
            InputError: The list of seeds has the wrong length, or an option is unknown or wrong.
        """
        episodes = self.episodes
        chosen = np.ones(self.num_envs, bool)
        if isinstance(options, Mapping) and "reset_mask" in options:
            options = dict(options)
            chosen = self._checked_mask(options.pop("reset_mask"))
        start = Start.from_options(options, episodes.problem.compiled.scenario.duration)
        self._reset(chosen, seed, start)
        infos = self._infos.make(episodes.ledger.book[TIME].copy(), np.zeros(self.num_envs))
        return episodes.observations.copy(), infos if chosen.all() else only(infos, chosen)

    def step(self, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        """Apply the actions, and run every replica to the next decision.

        By default, a replica whose episode ended in the last step starts a new one instead, with a reward of 0. With
        same-step autoreset it starts one as the old one ends, and the infos have `final_obs` and `final_info`.

        Args:
            actions: A row for each replica, and a column for each of `action_names`. Entries beyond ±1 are clipped.

        Returns:
            The observations, the rewards, `terminated` and `truncated`, each with an entry for every replica, and
            the infos of `Environment` with an array for each key.

        Raises:
            InputError: The actions have the wrong shape or are not finite. The step is then not taken.
            gymnasium.error.ResetNeeded: `reset` has not been called yet, or autoreset is disabled and an episode
                is over.
        """
        episodes = self.episodes
        checked = episodes.interface.check_actions(actions, self._shape)
        take_step = self._step_and_restart if episodes.ledger.over_count else episodes.step
        endings = take_step(checked)

        book = episodes.ledger.book[:STEPS].copy()
        infos = self._infos.make(book[TIME], book[VIOLATION], endings)
        terminations = np.zeros(self.num_envs, bool)
        truncations = np.zeros(self.num_envs, bool)
        if endings is not None:
            terminations[endings.replicas] = endings.terminated
            truncations[endings.replicas] = endings.truncated
            if self.autoreset_mode is AutoresetMode.SAME_STEP:
                infos = self._restart_at_once(infos)
        return episodes.observations.copy(), book[REWARD], terminations, truncations, infos

    def render(self) -> Any:
        """Draw the latest trends of each replica.

        Returns:
            A tuple with an RGB array of 480 by 640 pixels for each replica. Without a `render_mode`, each is None.
        """
        replicas = range(self.num_envs)
        return tuple(self.episodes.render(replica) for replica in replicas)

    @cached_property
    def envs(self) -> list[Member]:
        """Each replica, with all that an `Environment` has but `reset` and `step`, as in `envs[0].twin.kpis()`."""
        return [Member(self, replica) for replica in range(self.num_envs)]

    def call(self, name: str, *arguments: Any, **keywords: Any) -> tuple[Any, ...]:
        """Call a method of each of `envs`, as `SyncVectorEnv` does.

        Args:
            name: The method's name. An attribute that cannot be called is returned as it is.
            *arguments: Its positional arguments.
            **keywords: Its keyword arguments.

        Returns:
            The result for each replica.
        """
        found = [getattr(member, name) for member in self.envs]
        return tuple(each(*arguments, **keywords) if callable(each) else each for each in found)

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """Read an attribute of each of `envs`, as `SyncVectorEnv` does.

        Args:
            name: The attribute's name, such as "twin".

        Returns:
            Its value in each replica.
        """
        return self.call(name)

    def set_attr(self, name: str, values: Any) -> None:
        """Set an attribute of each of `envs`, as `SyncVectorEnv` does.

        Args:
            name: The attribute's name.
            values: A list or tuple with a value for each replica, or anything else as the value for all.

        Raises:
            ValueError: The list has the wrong length.
        """
        if not isinstance(values, list | tuple):
            values = [values] * self.num_envs
        if len(values) != self.num_envs:
            raise ValueError(f"there are {len(values)} values for {self.num_envs} environments.")
        for member, value in zip(self.envs, values, strict=True):
            setattr(member, name, value)

    def _step_and_restart(self, actions: np.ndarray) -> Endings | None:
        """Start the episodes that follow those which are over, and take a step in the others."""
        over = self.episodes.ledger.over
        if self.autoreset_mode is AutoresetMode.DISABLED:
            raise ResetNeeded(
                f"the episode of replica {over.argmax()} is over, and autoreset is disabled: "
                'call reset(options={"reset_mask": terminated | truncated})'
            )
        endings = None if over.all() else self.episodes.step(actions)
        self._reset(over, None, Start())
        return endings

    def _restart_at_once(self, last_infos: dict[str, Any]) -> dict[str, Any]:
        """Start the episodes that follow those which have just ended. Returns the infos of a same-step autoreset."""
        episodes = self.episodes
        over = episodes.ledger.over
        last_observations = np.full(self.num_envs, None)
        for replica in np.flatnonzero(over):
            last_observations[replica] = episodes.observations[replica].copy()
        self._reset(over, None, Start())
        book = episodes.ledger.book
        infos = self._infos.make(book[TIME].copy(), book[VIOLATION].copy())
        infos["final_obs"] = last_observations
        infos["_final_obs"] = over
        infos["final_info"] = only(last_infos, over)
        infos["_final_info"] = over.copy()
        return infos

    def _reset(self, chosen: np.ndarray, seed: int | Sequence[int | None] | None, start: Start) -> None:
        replicas = np.flatnonzero(chosen).tolist()
        seeds = self._seeds(seed)
        self.episodes.reset(replicas, [seeds[replica] for replica in replicas], start)

    def _checked_mask(self, mask: Any) -> np.ndarray:
        chosen = np.asarray(mask)
        if chosen.shape == (self.num_envs,) and chosen.dtype == bool and chosen.any():
            return chosen
        if chosen.ndim <= 1 and chosen.size in (1, self.num_envs) and (chosen == 1).all():
            return np.ones(self.num_envs, bool)
        raise InputError(f"reset_mask must be {self.num_envs} truth values, of which some are true, not {mask!r}.")

    def _seeds(self, seed: int | Sequence[int | None] | None) -> list[int]:
        """A seed for each replica, from what `reset` was given."""
        if isinstance(seed, int | np.integer):
            seed = range(seed, seed + self.num_envs)
        if seed is not None and len(seed) != self.num_envs:
            raise InputError(f"there are {len(seed)} seeds for {self.num_envs} environments.")
        seeds = self.episodes.next_seeds(self.np_random)
        if seed is not None:
            for replica, given in enumerate(seed):
                if given is not None:
                    seeds[replica] = given
        return seeds


def _checked_mode(mode: AutoresetMode | str) -> AutoresetMode:
    if not isinstance(mode, AutoresetMode):
        require("autoreset mode", mode, [known.value for known in AutoresetMode])
    return AutoresetMode(mode)
