"""A batch of episodes, each of which ends and starts in its own time: what the single and vector environments share."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import gymnasium
import numpy as np

from twin.base.choices import Part, label
from twin.base.errors import InputError, require
from twin.control.construction import Underlying, fresh
from twin.engine.cohorts import mask_of
from twin.engine.compiled_scenario import CompiledScenario
from twin.engine.restarting import RestartableTwin
from twin.engine.simulation import Twin
from twin.engine.snapshots import ResumedTwin, Snapshot, take_snapshot
from twin.engine.streams import keys
from twin.environments.controllers import Controllers, Needs
from twin.environments.endings import Endings, checked_rewards, describe_endings, penalise, warn_of_divergence
from twin.environments.interface import PolicySpaces
from twin.environments.late_starts import run_to_start
from twin.environments.ledger import ENDING, LOWEST_REWARD, REWARD, STATUS, STEPS, Ledger
from twin.environments.options import EnvironmentOptions, plain
from twin.environments.problem import Problem
from twin.environments.shortcut import NOT_TAKEN, Shortcut
from twin.environments.starts import Start
from twin.environments.trend_plot import TrendPlot
from twin.scenario.loading import ScenarioLike, load_scenario

RENDER_MODES = ["rgb_array"]


def episodes_of(scenario: ScenarioLike, count: int, render_mode: str | None, keywords: dict[str, Any]) -> "Episodes":
    """The episodes that a user asks for. A registered id adds the keyword `plant`, which the scenario must be of."""
    plant = keywords.pop("plant", None)
    options = EnvironmentOptions.from_keywords(keywords)
    if render_mode is not None:
        require("render mode", render_mode, RENDER_MODES)
    resolved = load_scenario(plain(scenario), options.settings)
    if plant not in (None, resolved.plant):
        raise InputError(f"'{resolved.name}' is not a scenario of the plant '{plant}'.")
    problem = Problem(resolved, dict(options.randomise or {}))

    needs = Needs()
    if options.residual is not None:
        base_agent = Twin(problem.compiled).build("agent", options.residual)
        needs.update(getattr(base_agent, "estimators", {}))
    options = replace(options, settings=None, randomise=None)  # the problem has them
    return Episodes(problem, options, count, needs, keeps_trends=render_mode is not None)


class Episodes:
    """An episode for each of `count` replicas of a problem.

    Attributes:
        ledger: Each episode's time, and its latest reward and violation.
        observations: The latest observation of each replica.
        numbers: How many episodes each replica has begun.
    """

    def __init__(
        self,
        problem: Problem,
        options: EnvironmentOptions,
        count: int,
        needs: Needs,
        keeps_trends: bool = False,
    ) -> None:
        compiled = problem.compiled
        self.problem = problem
        self.interface = PolicySpaces(compiled.briefing(0, compiled.scenario.period), options)
        self.ledger = Ledger(count, compiled.code.tallies, options.max_episode_steps)
        self.observations = np.zeros((count, len(self.interface.names)), np.float32)
        self.numbers = [0] * count
        self.twin: RestartableTwin | None = None
        self._options = options
        self._needs = needs
        self._replicas = list(range(count))
        self._starts = [Start()] * count
        self._actions: list[np.ndarray] = []  # back to the first step of the oldest episode
        self._plot = TrendPlot(compiled) if keeps_trends else None
        self._shortcut: Shortcut | None = None
        self._has_warned = False

    def running(self) -> RestartableTwin:
        """The twin that runs the present episodes."""
        if self.twin is None:
            raise gymnasium.error.ResetNeeded("call reset() to start an episode")
        return self.twin

    def next_seeds(self, random: np.random.Generator) -> list[int]:
        """A seed for each replica that follows from its last, and lies far from any that a person would pick."""
        if self.twin is None:
            return random.integers(2**63, size=len(self._replicas)).tolist()
        hashes = keys(self.twin.seeds, ["next episode"])[:, 0]
        seeds = hashes >> np.uint64(1)  # a seed has 63 bits
        return seeds.tolist()

    def reset(self, replicas: list[int], seeds: Sequence[int], start: Start) -> None:
        """In some replicas, start the runs that `twin run --seed` would. `seeds` has one for each of them."""
        is_partial = len(replicas) < len(self._replicas)
        if start.is_late and is_partial and self.problem.compiled.plant.operations is None:
            raise InputError("start_time needs a reset of all replicas, since they share a clock. Drop reset_mask.")
        twin = self.begin(replicas, seeds, start)
        if start.is_late:
            twin = run_to_start(self, replicas, start)
        for replica in replicas:
            self._starts[replica] = start
            self.numbers[replica] += 1
        self.ledger.open(twin, replicas, counts_so_far=not start.is_late)
        most_steps = int(self.ledger.book[STEPS].max())
        self._actions = self._actions[len(self._actions) - most_steps :]

        held = twin.plant_state.arrays.held
        self.observations[replicas] = self.interface.observe_first(held, self.ledger.ticks, twin.view, replicas)
        if self._plot is not None:
            self._plot.restart(twin, replicas)

    def step(self, actions: np.ndarray) -> Endings | None:
        """Apply checked actions in the replicas whose episodes are not over. Returns those that end, if any do."""
        twin = self.running()
        ledger = self.ledger
        self._actions.append(actions)
        previous = self.observations
        goes_on = True
        ending_count = self._take_shortcut(twin, actions)
        if ending_count == NOT_TAKEN:
            idle = ledger.over if ledger.over_count else None
            goes_on = twin.decide(self._commands(twin, actions, idle))
            ending_count = ledger.enter_step(twin)
            self.observations = self.interface.observe(twin.plant_state.arrays.held, ledger.ticks, twin.view)
        if self._options.reward is not None:
            self._use_own_rewards(twin)
        if self._plot is not None:
            self._plot.record(twin)

        if goes_on and not ending_count:
            return None
        is_ending = ledger.book[STATUS] == ENDING
        if not goes_on:
            is_ending |= twin.stopped() & ~ledger.over
        return self._end(twin, np.flatnonzero(is_ending).tolist(), previous)

    def build_agent(self, part: Part, replica: int) -> Any:
        """An agent for a replica's episode, which must decide at the environment's period.

        If the agent needs an estimator that is not running, the episodes so far are run again with it, for a new twin.
        """
        twin = self.running()
        agent = _agent(twin, part, replica)
        needed = getattr(agent, "estimators", {})
        if all(label(estimator) in twin.runners for estimator in needed):
            return agent
        self._needs.update(needed)
        if len(self._replicas) == 1:
            self.twin = self._run_again(0, twin.seeds[0]).twin
        else:
            self._resume(take_snapshot(twin), self._controllers_again(twin.seeds))
        return agent

    def limit_threads(self, threads: int) -> None:
        """Change the option `threads`, for the present episodes too."""
        self._options = replace(self._options, threads=plain(threads))
        if self.twin is not None:
            self.twin.plant_state.team.most_threads = self._options.threads

    def render(self, replica: int) -> np.ndarray | None:
        """A replica's latest trends as an RGB array, or None if no render mode was given."""
        if self._plot is None:
            return None
        return self._plot.draw(self.running(), replica, int(self.ledger.book[STEPS, replica]))

    # Starting.

    def begin(self, replicas: list[int], seeds: Sequence[int], start: Start) -> RestartableTwin:
        """Start new runs in some replicas, and bring them to their first decisions. For all, the twin is a new one."""
        variant = self.problem.variant(start.values)
        if len(replicas) == len(self._replicas):
            return self._new_twin(seeds, variant)
        twin = self.running()
        twin.restart(replicas, seeds, variant)
        for replica, agent in zip(replicas, self._base_agents(twin, replicas), strict=False):
            self.interface.base_agents[replica] = agent
        return twin

    def wait(self, replicas: list[int]) -> None:
        """Take a step before some replicas' episodes. It is left to the underlying agent, or the commands are held."""
        twin = self.running()
        if self.interface.base_agents:
            no_actions = np.zeros((len(self._replicas), len(self.interface.controls)))
            commands = self._commands(twin, no_actions, idle=~mask_of(replicas, len(self._replicas)))
        else:
            rows = [twin.compiled.input_row(name) for name in self.interface.controls]
            commands = np.ascontiguousarray(twin.plant_state.arrays.actuator_states["command"][:, rows])
        twin.decide(commands, replicas)

    def _new_twin(self, seeds: Sequence[int], variant: CompiledScenario) -> RestartableTwin:
        problem = self.problem
        estimators = [fresh(estimator) for estimator in self._options.estimators]
        needs = {fresh(estimator): options for estimator, options in self._needs.items()}
        variants = [variant] * len(seeds)
        threads = self._options.threads
        twin = RestartableTwin(problem.compiled, seeds, variants, problem.factors, estimators, needs, threads)
        self.interface.begin(self._base_agents(twin, self._replicas))
        self.twin = twin
        self.ledger.over_count = 0
        twin.decide(None)
        return twin

    def _base_agents(self, twin: Twin, replicas: list[int]) -> list[Underlying]:
        """With residual actions, a new agent underneath each of some replicas."""
        part = self._options.residual
        if part is None:
            return []
        return [Underlying(_agent(twin, part, replica), twin.briefing_for(part, replica)) for replica in replicas]

    # Stepping and ending.

    def _take_shortcut(self, twin: RestartableTwin, actions: np.ndarray) -> int:
        """As `Shortcut.step`."""
        interface = self.interface
        if interface.base_agents or twin.has_operations or twin.runners:
            return NOT_TAKEN
        if self._shortcut is None:
            self._shortcut = Shortcut(twin, interface, self.ledger)
        latest = interface.new_latest(len(actions))
        ending_count = self._shortcut.step(twin, actions, latest)
        if ending_count != NOT_TAKEN:
            self.observations = interface.with_history(latest)
        return ending_count

    def _commands(self, twin: Twin, actions: np.ndarray, idle: np.ndarray | None) -> np.ndarray:
        commands, failures = self.interface.commands(actions, twin.view, idle)
        for replica, failure in failures:
            twin.fail(replica, "agent", label(self._options.residual), failure)
        return commands

    def _use_own_rewards(self, twin: RestartableTwin) -> None:
        reward = self._options.reward
        assert reward is not None
        book = self.ledger.book
        is_sound = ~self.ledger.over
        is_sound[list(twin.divergences)] = False
        replicas = np.flatnonzero(is_sound).tolist()
        costs = (-book[REWARD]).tolist()
        rewards = [reward(twin.truth(replica), costs[replica]) for replica in replicas]
        book[REWARD, is_sound] = checked_rewards(rewards)
        np.minimum(book[LOWEST_REWARD], book[REWARD], out=book[LOWEST_REWARD])

    def _end(self, twin: RestartableTwin, replicas: list[int], previous: np.ndarray) -> Endings:
        """Close some episodes. One whose plant has diverged ends on the observation before its last step."""
        for replica in twin.divergences.keys() & replicas:
            penalise(twin, self.ledger, replica, self.problem, self._options)
            self.observations[replica] = previous[replica]
        endings = describe_endings(twin, self.ledger, replicas)
        self.ledger.close(replicas)
        if len(self._replicas) > 1:
            twin.halt(replicas)
        reason = next(filter(None, endings.divergences), None)
        if reason and not self._has_warned:
            self._has_warned = True
            warn_of_divergence(reason)
        return endings

    # Copying.

    def __getstate__(self) -> dict[str, Any]:
        state = dict(vars(self))
        if self.twin is not None:
            state["twin"] = take_snapshot(self.twin)
            state["controllers"] = Controllers(self.twin.runners, self.interface.base_agents)
        state["interface"] = self.interface.without_agents()
        state["_shortcut"] = None
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        snapshot = state["twin"]
        controllers = state.pop("controllers", None)
        vars(self).update(state)
        if snapshot is not None:
            self._resume(snapshot, controllers or self._controllers_again(snapshot.seeds))

    def _resume(self, snapshot: Snapshot, controllers: Controllers) -> None:
        problem = self.problem
        variants = [problem.variant(start.values) for start in self._starts]
        arguments = (problem.compiled, variants, problem.factors, self._options.estimators, self._needs)
        self.twin = ResumedTwin(snapshot, controllers.runners, *arguments, self._options.threads)
        self.interface.base_agents = controllers.bases

    def _controllers_again(self, seeds: Sequence[int]) -> Controllers:
        """New estimators and underlying agents that have been through the episodes so far."""
        controllers = Controllers({}, [])
        for replica, seed in enumerate(seeds):
            alone = self._run_again(replica, seed)
            alone.running().plant_state.publish()  # the readings since each estimator's last update
            for name, runners in alone.running().runners.items():
                controllers.runners.setdefault(name, []).extend(runners)
            controllers.bases.extend(alone.interface.base_agents)
        return controllers

    def _run_again(self, replica: int, seed: int) -> "Episodes":
        """One replica's episode so far, in a batch of its own. The user's reward function is left out."""
        alone = Episodes(self.problem, replace(self._options, reward=None), 1, self._needs)
        alone._has_warned = True
        alone.reset([0], [seed], self._starts[replica])
        steps = int(self.ledger.book[STEPS, replica])
        for actions in self._actions[len(self._actions) - steps :]:
            alone.step(actions[replica : replica + 1])
        return alone


def _agent(twin: Twin, part: Part, replica: int) -> Any:
    """A new agent for a replica. It must decide at the environment's period."""
    agent = twin.build("agent", fresh(part), replica)
    period = getattr(agent, "period", None) or twin.briefing_for(part).period
    if period != twin.period:
        raise InputError(f"'{label(part)}' decides every {period:g} s. Set the scenario's period to that.")
    return agent
