"""A batch of episodes on one clock: what the single and the vector environment share."""

from collections.abc import Mapping, Sequence
from typing import Any

import gymnasium
import numpy as np

from twin.base.choices import Part, label
from twin.base.errors import InputError, require
from twin.control.construction import Underlying, fresh
from twin.engine.compiled_scenario import CompiledScenario
from twin.engine.layout import COST
from twin.engine.simulation import Twin
from twin.engine.streams import keys
from twin.environments.interface import PolicySpaces
from twin.environments.options import EnvironmentOptions, Reward
from twin.environments.trend_plot import TrendPlot
from twin.scenario.loading import ScenarioLike, load_scenario
from twin.scenario.schema import Scenario

RENDER_MODES = ["rgb_array"]


class Episodes:
    """An episode for each replica of a scenario. They all start and end together.

    A running simulation cannot be pickled. So a copy or a pickle holds the seeds and the actions, and replays them.

    Args:
        scenario: The scenario to run.
        render_mode: One of `RENDER_MODES`, or None to keep no trends.
        plant: The plant that the scenario must be of. A registered id such as `twin/Tanks-v0` gives it.
        **keywords: The fields of `EnvironmentOptions`.
    """

    def __init__(
        self,
        scenario: ScenarioLike,
        *,
        render_mode: str | None = None,
        plant: str | None = None,
        **keywords: Any,
    ) -> None:
        options = EnvironmentOptions.from_keywords(keywords)
        if render_mode is not None:
            require("render mode", render_mode, RENDER_MODES)
        resolved = load_scenario(scenario, options.settings)
        resolved = _randomised(resolved, options.randomise or {})
        if plant not in (None, resolved.plant):
            raise InputError(f"'{resolved.name}' is not a scenario of the plant '{plant}'.")

        # The resolved scenario already has the settings and the random factors, so a copy must not add them again.
        keywords.update(render_mode=render_mode, settings=None, randomise=None)
        self._arguments_of_copy = (resolved, keywords)

        self._options = options
        self.compiled = CompiledScenario(resolved)
        briefing = self.compiled.briefing(0, resolved.period)
        self.interface = PolicySpaces(briefing, options)
        self._plot = TrendPlot(self.compiled) if render_mode else None
        self.twin: Twin | None = None
        self._actions: list[np.ndarray] = []
        self._needed_estimators: dict[str, Any] = {}  # those that agents have asked for, with their options
        if options.residual is not None:
            base_agent = Twin(self.compiled).build("agent", options.residual)
            self._needed_estimators.update(getattr(base_agent, "estimators", {}))

    def next_seeds(self, count: int, random: np.random.Generator) -> list[int]:
        """Seeds that follow from the last episode's, and lie far from any that a person would pick."""
        if self.twin is None:
            return random.integers(2**63, size=count).tolist()
        hashes = keys(self.twin.seeds, ["next episode"])[:, 0]
        seeds = hashes >> np.uint64(1)  # a seed has 63 bits
        return seeds.tolist()

    def reset(self, seeds: Sequence[int]) -> np.ndarray:
        """Start the runs that `twin run --seed` would, and return their first observations."""
        estimators = [fresh(estimator) for estimator in self._options.estimators]
        needs = {fresh(estimator): options for estimator, options in self._needed_estimators.items()}
        twin = Twin(self.compiled, seed=seeds, estimators=estimators, needs=needs)
        self.twin = twin
        self.interface.begin(self._base_agents(twin))
        self._actions = []
        self._costs = np.zeros(len(seeds))
        twin.next_decision()
        return self._observe(twin)

    def step(self, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray, bool, bool]:
        """Apply checked actions. Returns observations, rewards, `terminated` and `truncated`, as Gymnasium does."""
        twin = self.running()
        if twin.done:
            raise gymnasium.error.ResetNeeded("the episode is over: call reset() to start another")
        self._actions.append(actions)
        commands, failures = self.interface.commands(actions, twin.view)
        for replica, failure in failures:
            twin.fail(replica, "agent", label(self._options.residual), failure)
        twin.command(commands)
        ended = not twin.next_decision()

        costs = twin.plant_state.arrays.totals[:, COST].copy()
        rewards = self._costs - costs
        self._costs = costs
        if self._options.reward is not None:
            rewards = _custom_rewards(self._options.reward, twin, step_costs=-rewards)

        terminated = ended and twin.time < twin.scenario.duration  # the operations finished their work
        truncated = ended and not terminated
        return self._observe(twin), rewards, terminated, truncated

    def build_agent(self, part: Part, replica: int = 0) -> Any:
        """An agent for this episode, which must decide at the environment's period.

        If the agent needs an estimator that is not running, the episode so far is replayed with it, in a new twin.
        """
        twin = self.running()
        name = label(part)
        agent = twin.build("agent", fresh(part), replica)
        period = getattr(agent, "period", None) or twin.briefing_for(part).period
        if period != twin.period:
            raise InputError(f"'{name}' decides every {period:g} s. Set the scenario's period to that.")

        needed = getattr(agent, "estimators", {})
        if any(label(estimator) not in twin.runners for estimator in needed):
            self._needed_estimators.update(needed)
            self._replay(twin.seeds, self._actions)
        return agent

    def running(self) -> Twin:
        """The twin that runs the present episodes."""
        if self.twin is None:
            raise gymnasium.error.ResetNeeded("call reset() to start an episode")
        return self.twin

    def render(self, replica: int) -> np.ndarray | None:
        """A replica's latest trends as an RGB array, or None if no render mode was given."""
        if self._plot is None:
            return None
        return self._plot.draw(self.running(), replica)

    def __getstate__(self) -> tuple[Any, ...]:
        seeds = None if self.twin is None else self.twin.seeds
        return self._arguments_of_copy, self._needed_estimators, seeds, self._actions

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        arguments, needed_estimators, seeds, actions = state
        scenario, keywords = arguments
        Episodes.__init__(self, scenario, **keywords)
        self._needed_estimators = needed_estimators
        if seeds:
            self._replay(seeds, actions)

    def _base_agents(self, twin: Twin) -> list[Underlying]:
        """With residual actions, the agent underneath each replica."""
        part = self._options.residual
        if part is None:
            return []
        agents = []
        for replica in range(len(twin.seeds)):
            agent = self.build_agent(part, replica)
            briefing = twin.briefing_for(part, replica)
            agents.append(Underlying(agent, briefing))
        return agents

    def _replay(self, seeds: Sequence[int], actions: Sequence[np.ndarray]) -> None:
        self.reset(seeds)
        for action in actions:
            self.step(action)

    def _observe(self, twin: Twin) -> np.ndarray:
        if self._plot is not None:
            self._plot.record(twin)
        held = twin.plant_state.arrays.held
        return self.interface.observe(held, twin.clock.tick, twin.view)


def _custom_rewards(reward: Reward, twin: Twin, step_costs: np.ndarray) -> np.ndarray:
    values = []
    for replica, cost in enumerate(step_costs.tolist()):
        values.append(reward(twin.truth(replica), cost))
    rewards = np.array(values, float)
    if not np.isfinite(rewards).all():
        raise InputError("the reward function must return a finite number.")
    return rewards


def _randomised(scenario: Scenario, shares: Mapping[str, float]) -> Scenario:
    """The scenario, with a random factor on each named parameter."""
    if not isinstance(shares, Mapping):
        raise InputError('randomise is a table of shares by parameter, such as {"area": 0.1}.')
    settings = {}
    if shares:
        factors = [_random_factor(name, share) for name, share in shares.items()]
        disturbances = scenario.to_table().get("disturbances", [])
        settings["disturbances"] = factors + disturbances
    return load_scenario(scenario, settings)


def _random_factor(parameter: str, share: float) -> dict[str, Any]:
    """A disturbance that multiplies a parameter by a factor, drawn once an episode, within `share` of 1."""
    if not isinstance(share, int | float) or not 0 <= share < 1:
        raise InputError(f"randomise: '{parameter}' needs a share from 0 to 1, such as 0.1 for ±10 %, not {share!r}.")
    return {
        "name": f"{parameter} is random",
        "kind": "step",
        "signal": parameter,
        "factor": [1 - share, 1 + share],
    }
