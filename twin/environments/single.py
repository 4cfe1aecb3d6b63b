"""One plant as a Gymnasium environment."""

from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np
from gymnasium.envs.registration import EnvSpec

from twin.base.choices import Part
from twin.engine.simulation import Twin
from twin.environments.episodes import RENDER_MODES, episodes_of
from twin.environments.infos import add_single_ending, single_info
from twin.environments.keywords import SpecKeywords
from twin.environments.ledger import REWARD, TIME, VIOLATION
from twin.environments.options import plain
from twin.environments.playing import policy_of
from twin.environments.starts import Start
from twin.scenario.loading import ScenarioLike

METADATA = {"render_modes": RENDER_MODES, "render_fps": 10}


class Environment(gymnasium.Env[np.ndarray, np.ndarray]):
    """A scenario as a Gymnasium environment, with one decision at each step.

    An action has an entry from -1 to 1 for each control, which spans the control from its low stop to its high one.
    An observation has the held value of each observed tag, scaled from -1 to 1, and then the age of each. An age
    is 0 when the reading is fresh, 0.5 as it turns stale, and 1 if it is bad or has never arrived. The reward is
    minus the cost that the step added, so an episode's rewards add up to minus the run's `cost`.

    Every info has the same keys. `time` is the plant's, in seconds. `violation` is the seconds of the step that were
    spent outside the operating limits. `kpis` has the run's KPIs if `has_kpis` is true, as it is after the last step,
    and zeros until then. If the plant diverges, the episode terminates with a penalty, and `divergence` says why.

    An environment can be copied or pickled in the middle of an episode.

    Args:
        scenario: A built-in scenario's name, a TOML file, a table of scenario keys, a `Scenario`, or a `Plant`.
        render_mode: "rgb_array" to let `render` draw the latest trends.
        **options: Any of the following.

            - `settings`: Scenario keys to override, such as `{"duration": "6h"}`.
            - `history`: How many of the latest observations to show, newest first. The default is 1.
            - `estimators`: Estimators to run, such as `["ekf"]`. Their estimates are added to the observation.
            - `estimates`: The names of the estimates to show, or a `(low, high)` span for each name. By default,
              every state of the model is shown.
            - `residual`: An agent, such as "pid". Each action is then added to that agent's commands.
            - `residual_scale`: The share of a control's range by which a residual action of 1 moves it. The
              default is 0.2.
            - `randomise`: A share for some true parameters. With `{"area": 0.1}`, each episode multiplies `area`
              by a random factor from 0.9 to 1.1.
            - `reward`: A function `reward(truth, cost)` to use in place of the usual reward. It gets the true
              signals by name, and the cost that the step added.
            - `max_episode_steps`: The steps after which an episode is truncated.
            - `divergence_penalty`: What an episode whose plant diverges loses for each step that it had left. By
              default, ten times the loss of the worst step within the plant's bounds.
            - `threads`: The most threads that step the replicas of a `VectorEnvironment`, which changes no result. By
              default, one for each processor that the process may use, or `OMP_NUM_THREADS` if that is less.

    Attributes:
        action_names: The control that each entry of an action moves.
        observation_names: The name of each entry of an observation.

    Raises:
        InputError: The scenario or an option is wrong.

    Example:
        >>> import twin
        >>> env = twin.Environment("tanks-steps")
        >>> env.action_names
        ('inflow',)
        >>> observation, info = env.reset(seed=0)
        >>> observation, reward, terminated, truncated, info = env.step([0.5])
        >>> info["time"], info["violation"]
        (1.0, 0.0)
    """

    metadata = METADATA
    _spec: EnvSpec | None = None

    def __init__(self, scenario: ScenarioLike, *, render_mode: str | None = None, **options: Any) -> None:
        self._episodes = episodes_of(scenario, 1, render_mode, options)
        self.render_mode = render_mode
        interface = self._episodes.interface
        self.action_space = interface.action_space
        self.observation_space = interface.observation_space
        self.action_names = interface.controls
        self.observation_names = interface.names.as_plain()
        self._described_names = interface.names
        self._shape = (len(interface.controls),)  # of an action
        self._no_kpis = dict.fromkeys(self._episodes.problem.kpi_names, 0.0)

    @property
    def spec(self) -> EnvSpec | None:
        """What `gymnasium.make` made this environment from, or None if it was built directly."""
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        if spec is not None and isinstance(spec.kwargs, SpecKeywords):
            spec.kwargs.spec = spec
        self._spec = spec

    @property
    def twin(self) -> Twin:
        """The simulation of the present episode, for its `kpis()` and `truth()`. Each `reset` starts a new one."""
        return self._episodes.running()

    def reset(
        self,
        *,
        seed: int | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Start an episode.

        Args:
            seed: Fixes all noise and disturbances, which are those of `twin run --seed`. Without a seed, one is
                derived from the last episode's, or drawn at random for the first episode.
            options: Any of the following, for this episode only.

                - `initial`: The starting values of some states, inputs or disturbances, by name.
                - `parameters`: The true values of some parameters, by name.
                - `start_time`: A time such as "2h", the earliest and the latest time to draw one between, or
                  "random" for any. Until then the commands are held, or left to the agent under residual actions.

        Returns:
            The first observation, and an info dictionary.

        Raises:
            InputError: An option is unknown or wrong.
        """
        episodes = self._episodes
        start = Start.from_options(options, episodes.problem.compiled.scenario.duration)
        seed = plain(seed)
        super().reset(seed=seed)
        seeds = episodes.next_seeds(self.np_random) if seed is None else [seed]
        episodes.reset([0], seeds, start)
        info = single_info(episodes.ledger.book.item(TIME, 0), 0.0, self._no_kpis)
        return episodes.observations[0].copy(), info

    def step(self, action: np.ndarray) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        """Apply an action, and run the plant to the next decision.

        Args:
            action: An entry for each of `action_names`. Entries beyond ±1 are clipped.

        Returns:
            The observation, the reward, `terminated`, `truncated`, and an info dictionary. `terminated` is true when
            the plant has diverged, or its operations have finished their work, such as the last heat of a campaign.
            `truncated` is true when the scenario's duration or `max_episode_steps` is up.

        Raises:
            InputError: The action has the wrong shape or is not finite. The step is then not taken.
            gymnasium.error.ResetNeeded: No episode is running.
        """
        episodes = self._episodes
        actions = episodes.interface.check_actions(action, self._shape)
        if episodes.ledger.over_count:
            raise gymnasium.error.ResetNeeded("the episode is over: call reset() to start another")
        endings = episodes.step(actions)
        book = episodes.ledger.book
        reward = book.item(REWARD)
        observation = episodes.observations[0].copy()
        info = single_info(book.item(TIME), book.item(VIOLATION), self._no_kpis)
        if endings is None:
            return observation, reward, False, False, info
        add_single_ending(info, endings)
        return observation, reward, endings.terminated.item(), endings.truncated.item(), info

    def render(self) -> Any:
        """Draw the latest trends of the controlled signals and the controls.

        Returns:
            An RGB array of 480 by 640 pixels, or None if the environment has no `render_mode`.
        """
        return self._episodes.render(0)

    def policy(self, agent: Part) -> Callable[[np.ndarray], np.ndarray]:
        """Turn an agent into a policy for this environment.

        The agent reads the plant's instruments as it does in a run, so it ignores the observation that the policy
        is given. It starts afresh in each episode.

        Args:
            agent: An agent's name, its class, an instance, or a function of the view. It must decide at the
                scenario's period.

        Returns:
            A function that takes an observation and returns the agent's action.

        Raises:
            InputError: The environment has residual actions.

        Example:
            >>> import twin
            >>> env = twin.Environment("tanks-steps")
            >>> policy = env.policy("pid")
            >>> observation, info = env.reset(seed=0)
            >>> policy(observation).shape
            (1,)
        """
        return policy_of(self._episodes, agent, replica=0)
