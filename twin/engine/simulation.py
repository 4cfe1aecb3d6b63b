"""`Twin`: the one simulation loop, behind the command line, the environments and everything else."""

import copy
import math
import time
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from twin.base.choices import Part, label, option_names
from twin.base.durations import TICKS_PER_SECOND, seconds, ticks
from twin.base.errors import InputError, SimulationError, require
from twin.control.construction import build, fresh
from twin.control.estimator_runner import EstimatorRunner
from twin.control.events import Event, Watcher
from twin.control.own_estimators import HasOwnEstimators
from twin.control.protocols import Briefing, Estimate, Failure, View
from twin.engine import estimation
from twin.engine.arguments import (
    checked_estimators,
    checked_period,
    checked_seeds,
    commands_or_fallback,
    period_of,
    warn_of_misspelt_options,
)
from twin.engine.clock import Turn
from twin.engine.cohorts import Cohort, mask_of, stretches
from twin.engine.compiled_scenario import CompiledScenario
from twin.engine.layout import ENDLESS
from twin.engine.own_clocks import OwnClocksState, OwnTimeline
from twin.engine.remarking import opening_remarks, remarks_of, report_remarks
from twin.engine.shop import Shop
from twin.engine.state import PlantState
from twin.engine.streams import keys
from twin.engine.threads import checked_threads
from twin.engine.timelines import Timeline
from twin.engine.upset_processes import start_upsets
from twin.modelling.operations import Process
from twin.modelling.plant import Plant, Totals
from twin.scenario.loading import ScenarioLike, load_scenario


def kpis_from(plant: Plant, totals: Totals, failures: int) -> dict[str, float]:
    """A replica's KPIs, from what it has added up."""
    kpis = {"cost": totals.integrals["cost"]}
    for name, value in plant.kpis(totals).items():
        kpis[name] = float(value)
    kpis["violations"] = totals.mean("violations")
    kpis["failures"] = failures
    return kpis


class Twin:
    """A running scenario: a plant with its instruments, disturbances, estimators and agent.

    With an agent, `advance` runs it. Without one, you decide: `next_decision` runs to the next decision, `view`
    shows the readings there, and `act` gives the commands. To record a whole run, `twin.run` is shorter.

    Args:
        scenario: The name of a built-in scenario, the path of a TOML file, a dictionary of the same keys, a
            `Scenario`, or a `Plant`.
        seed: A whole number that decides every random draw. A sequence of seeds runs one *replica* of the plant
            for each, side by side. Replicas are numbered from 0, and each gives the same result as it would alone.
            If the plant has operations, each replica has its own time, its own decisions and its own end.
        agent: The controller: a registered name, a class, an instance, or a function of the `View`. With None you
            give the commands yourself, and the scenario's own agent is not used.
        estimators: The estimators to run, each given like the agent. The scenario's own are not added.
        needs: More estimators to run if there is no agent, by name, each with its default options. This takes the
            place of an agent's attribute `estimators`.
        threads: The most threads that run the replicas, which changes no result. By default, one for each processor
            that the process may use, or `OMP_NUM_THREADS` if that is less. A batch with little work uses only one.

    Attributes:
        scenario: The `Scenario`, with the plant's defaults filled in.
        seeds: The seed of each replica.
        period: The seconds from one decision to the next.
        failures: How often the agent or an estimator has failed so far, in each replica.

    Raises:
        InputError: If the scenario, a seed, the agent or an estimator is not valid.

    Example:
        >>> import twin
        >>> plant = twin.Twin("tanks-steps", seed=1)
        >>> while plant.next_decision():
        ...     level = plant.view()["level_2"]
        ...     plant.act({"inflow": 50 + 2 * (25 - level)})
        >>> plant.done
        True
        >>> plant.kpis()["failures"]
        0
    """

    def __init__(
        self,
        scenario: ScenarioLike | CompiledScenario,
        *,
        seed: int | Sequence[int] = 0,
        agent: Part = None,
        estimators: Sequence[Part] = (),
        needs: Mapping[str, Mapping[str, Any]] | None = None,
        threads: int | None = None,
    ) -> None:
        if not isinstance(scenario, CompiledScenario):
            scenario = CompiledScenario(load_scenario(scenario))
        self.compiled = scenario
        self.scenario = scenario.scenario
        self.seeds = checked_seeds(seed)
        self.timelines: list[Timeline] = []
        self.plant_state = self._new_plant_state()
        self.plant_state.team.most_threads = checked_threads(threads)
        self.clock = self.plant_state.clock
        self.watchers: list[Watcher] = []
        self.by_hand: dict[str, float] = {}  # commands that take the place of those of every action
        self.records_parameters = False  # whether all are kept as truth, since an operator may disturb any
        self.failures = [0] * len(self.seeds)
        self.decisions = 0  # made by the agents of all replicas
        self.agent_seconds = 0.0  # the wall time that they took
        self.control_rows = np.array([self.compiled.input_row(name) for name in self.scenario.controls], np.int64)
        self._command_shape = (len(self.seeds), len(self.control_rows))

        self.agent_name = "external" if agent is None else label(agent)
        self.agents = self._build_agents(agent)
        self._remarks = remarks_of(self.agents)
        for built in self.agents:
            if isinstance(built, HasOwnEstimators):
                built.keep_apart_from(estimators)
        if self.agents:
            needs = getattr(self.agents[0], "estimators", {})
        self.runners = self._build_estimators(estimators, dict(needs or {}))
        self.period = self._decision_period(self.agent_name if agent is None else agent)
        if self.scenario.options:
            warn_of_misspelt_options(self.scenario, [] if agent is None else [agent], [*estimators, *(needs or {})])
        self._start_processes()

    @property
    def time(self) -> float:
        """Seconds since the start of the run. Where replicas have their own times, it is the latest of them."""
        return max(timeline.clock.time for timeline in self.timelines)

    @property
    def done(self) -> bool:
        """Whether the run is over: the scenario's duration is up, or the plant's operations have finished it."""
        return all(timeline.is_over for timeline in self.timelines)

    @property
    def oracle(self) -> bool:
        """Whether the agent sees the truth."""
        return bool(self.agents and getattr(self.agents[0], "oracle", False))

    def advance(self, until: float | str | None = None) -> None:
        """Run up to and including a time. The agent, if there is one, makes each decision on the way.

        Args:
            until: The time since the start, in seconds or as text such as "2h". By default, the end of the run.

        Raises:
            SimulationError: If the plant's values run away or stop being finite.
        """
        last = ENDLESS if until is None else ticks(seconds(until))
        while self._run_to_decision(last):
            if self.agents:
                self._ask_agents()

    def next_decision(self) -> bool:
        """Run to the next time at which the agent would decide.

        Where replicas have their own times, each runs to its own next decision, or to its end.

        Returns:
            True at a decision, and False if the run ended first in every replica.

        Raises:
            SimulationError: If the plant's values run away or stop being finite.
        """
        return self._run_to_decision(ENDLESS)

    def view(self, replica: int = 0, oracle: bool = False) -> View:
        """Show what an agent sees now.

        Args:
            replica: The number of the replica.
            oracle: Whether to include the true values, as `View.truth`.

        Returns:
            The time, the held readings, the last commands and the latest estimates.
        """
        plant_state = self.plant_state
        estimates = {}
        failed: tuple[str, ...] = ()
        for name, runners in self.runners.items():
            runner = runners[replica]
            if runner.latest is not None:
                estimates[name] = runner.latest
            if runner.has_failed:
                failed += (name,)
        readings = plant_state.readings(replica)
        commands = plant_state.commands(replica)
        truth = plant_state.oracle_truth(replica) if oracle else None
        own_time = plant_state.own_tick(replica) / TICKS_PER_SECOND
        return View(own_time, readings, commands, estimates, truth=truth, failed=failed)

    def act(self, action: Mapping[str, float] | Failure) -> None:
        """Command some controls by name, in every replica. One that has finished before the others is left alone.

        Args:
            action: The commands, each in its input's unit. A control that is left out keeps its last command. After
                a `Failure`, or a command that is not finite, a failure is counted and all controls keep theirs,
                unless the `Failure` has a fallback.

        Raises:
            InputError: If the action is not a dictionary of numbers, or names something that is not a control.
        """
        for replicas in self._commanded():
            rows = [self._commands_for(action, replica) for replica in replicas]
            self._command(replicas, np.array(rows))

    def command(self, commands: np.ndarray) -> None:
        """Command all controls from an array. This is quicker than `act`, and lets the replicas differ.

        Args:
            commands: Finite floats in the inputs' units, with a row for each replica and a column for each of
                `scenario.controls`. A command beyond an actuator's stop is taken as that stop.

        Raises:
            InputError: If the array has another shape, or holds a NaN.
        """
        if commands.shape != self._command_shape:
            raise InputError(f"the commands must have the shape {self._command_shape}, not {commands.shape}.")
        for replicas in self._commanded():
            self._command(replicas, commands[replicas.start : replicas.stop])

    def set_setpoint(self, name: str, value: float) -> None:
        """Move one of the plant's set-points in every replica, now. The scenario's later changes still act on top.

        Args:
            name: The set-point's signal, which is one of the values of `Plant.setpoints`.
            value: Its new value, in the signal's unit.

        Raises:
            InputError: If there is no such set-point, or the value is outside the signal's bounds.
        """
        require("set-point", name, self.compiled.plant.setpoints.values())
        signal = self.compiled.model[name]
        if not (math.isfinite(value) and signal.low <= value <= signal.high):
            raise InputError(f"the set-point '{name}' must be from {signal.low:g} to {signal.high:g}, not {value:g}.")
        self.plant_state.move_given(name, value)
        event = Event(self.time, self.time, "operation", "set-point", name, value)
        self.report(self.plant_state.replicas, event)

    def truth(self, replica: int = 0) -> dict[str, float]:
        """Show the true values, as of the latest scan or change.

        Args:
            replica: The number of the replica.

        Returns:
            The value of every signal and parameter, by name.
        """
        return self.plant_state.truth(replica)

    def drawn(self, replica: int = 0) -> dict[str, dict[str, float]]:
        """Show how the true plant differs from the model, in a scenario with a `mismatch`.

        Args:
            replica: The number of the replica.

        Returns:
            For each uncertain quantity, by name: its `deviation` in standard deviations, its `nominal` value and its
            true `value`. Without a mismatch there are none.
        """
        if not self.plant_state.drawn:
            return {}
        return copy.deepcopy(self.plant_state.drawn[replica].draws)

    def kpis(self, replica: int = 0) -> dict[str, float]:
        """Compute the key performance indicators of the run so far, from the true values.

        Args:
            replica: The number of the replica.

        Returns:
            The total `cost`, the plant's own KPIs, the share of time outside its operating limits as `violations`,
            and the number of `failures` of the agent and the estimators.
        """
        return kpis_from(self.compiled.plant, self.plant_state.totals(replica), self.failures[replica])

    def scores(self, replica: int = 0) -> dict[str, dict[str, Any]]:
        """Show how well each estimator has done so far, against the true values.

        Args:
            replica: The number of the replica.

        Returns:
            Each estimator's figures, under its name. An estimator that is an agent's private aid is left out.
        """
        scores = {}
        for name, runners in self.runners.items():
            if not runners[0].private:
                scores[name] = runners[replica].score.figures()
        return scores

    def briefing(self, name: str = "", replica: int = 0) -> Briefing:
        """Make what an agent or estimator is told before the run.

        Args:
            name: The name of the agent or estimator. Its period and its own seed depend on it.
            replica: The number of the replica.

        Returns:
            The nominal model, the instruments' data sheets and the rest of a `Briefing`. It holds nothing of the truth.
        """
        return self.briefing_for(name, replica)

    # For the other parts of the engine, and the shells around it.

    @property
    def end(self) -> int:
        """The tick at which the run ends. A plant's operations may bring it forward."""
        return max(timeline.end for timeline in self.timelines)

    @end.setter
    def end(self, tick: int) -> None:
        for timeline in self.timelines:
            timeline.end = tick

    def timeline_of(self, replica: int) -> Timeline:
        """The timeline that a replica lives by."""
        return self.timelines[replica if len(self.timelines) > 1 else 0]

    def briefing_for(self, part: Part, replica: int = 0) -> Briefing:
        """The briefing of an agent or estimator. Its seed ignores any label, so that tunings of it stay paired."""
        own_name = option_names(part)[0]
        key = keys(self.seeds[replica : replica + 1], [f"part/{own_name}"])[0, 0]
        own_seed = int(key) >> 32  # the upper half, since some libraries take no longer seed
        return self.compiled.briefing(own_seed, period_of(part, self.scenario))

    def build(self, kind: str, part: Part, replica: int = 0, defaults: Any = None) -> Any:
        """An `agent` or `estimator` for a replica, with its briefing and the scenario's options for it."""
        briefing = self.briefing_for(part, replica)
        if len(self.seeds) > 1:
            part = fresh(part)
        return build(kind, part, briefing, defaults)

    def decision(self, timeline: Timeline) -> Process:
        """One decision of a batch plant, with the estimators' updates before it."""
        yield timeline.clock.after(0, Turn.ESTIMATORS)
        for runners in self.runners.values():
            estimation.update(self, runners, timeline.replicas)
        yield timeline.clock.after(0, Turn.AGENT)
        if timeline.is_over:
            self.plant_state.observe_only(timeline.replicas)
        else:
            timeline.is_deciding = True

    def evidence(self, estimate: Estimate, replica: int, held: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The truth and raw readings against which an estimate is scored: those of now, or of its batch."""
        return estimation.evidence(self, estimate, replica, held)

    def fail(self, replica: int, kind: str, name: str, failure: Failure) -> None:
        """Count and report the failure of an `agent` or `estimator`."""
        self.failures[replica] += 1
        now = self.timeline_of(replica).clock.time
        event = Event(now, now, "failure", kind, name, note=failure.reason)
        self.report(range(replica, replica + 1), event)

    def report(self, replicas: range, event: Event) -> None:
        """Tell the scores and the watchers of an event in some replicas."""
        if event.category == "fault":
            for runners in self.runners.values():
                for replica in replicas:
                    runners[replica].score.add_fault(event)
        if 0 in replicas:
            for watcher in self.watchers:
                watcher.on_event(event)

    # Setting up.

    def _new_plant_state(self) -> PlantState:
        """The plant for all replicas, with the timelines that they live by."""
        replicas = range(len(self.seeds))
        end = ticks(self.scenario.duration)
        if not self._needs_own_clocks():
            self.timelines.append(Timeline(replicas, end))
            return PlantState(self.compiled, self.timelines[0].clock, self.seeds)
        self.timelines.extend(OwnTimeline(replica, end) for replica in replicas)
        return OwnClocksState(self.compiled, self.timelines, self.seeds)

    def _needs_own_clocks(self) -> bool:
        return self.compiled.plant.operations is not None and len(self.seeds) > 1

    def _build_agents(self, agent: Part) -> list[Any]:
        if agent is None:
            return []
        return [self.build("agent", agent, replica) for replica in self.plant_state.replicas]

    def _build_estimators(self, given: Sequence[Part], needed: Mapping[str, Any]) -> dict[str, estimation.Runners]:
        """The runners of the estimators that were given, and then of the others that the agent needs."""
        runners: dict[str, estimation.Runners] = {}
        for part, defaults in checked_estimators(given, needed):
            runners[label(part)] = [self._new_runner(part, defaults, replica) for replica in self.plant_state.replicas]
        return runners

    def _new_runner(self, part: Part, defaults: Any, replica: int) -> EstimatorRunner:
        estimator = self.build("estimator", part, replica, defaults)
        return EstimatorRunner(label(part), estimator, self.briefing_for(part))

    def _decision_period(self, agent: Part) -> float:
        """An agent's own attribute `period` overrules the scenario."""
        period = period_of(agent, self.scenario)
        if self.agents:
            period = getattr(self.agents[0], "period", None) or period
        return checked_period(period, self.scenario)

    def _start_processes(self) -> None:
        if self.runners:
            self.plant_state.listen(partial(estimation.deliver, self.runners))
        for timeline in self.timelines:
            self._start_timeline(timeline)

    def _start_timeline(self, timeline: Timeline) -> None:
        cohort = self._new_cohort(timeline, timeline.replicas)
        self.timed_upsets = start_upsets(self.plant_state, cohort, self.report)
        if self._remarks or self.plant_state.drawn:
            timeline.clock.process(opening_remarks(self, self._remarks, timeline.replicas))
        plant = self.compiled.plant
        if plant.operations is not None:
            timeline.clock.process(plant.operations(Shop(self, timeline.replicas.start)))
        if plant.batch:  # its operations call for each update and decision
            return
        self._start_estimators(cohort)
        timeline.start_decisions(ticks(self.period))

    def _new_cohort(self, timeline: Timeline, replicas: Sequence[int]) -> Cohort:
        return Cohort(timeline.clock, mask_of(replicas, len(self.seeds)))

    def _start_estimators(self, cohort: Cohort) -> None:
        for runners in self.runners.values():
            cohort.clock.process(estimation.update_periodically(self, cohort, runners))

    # The loop.

    def _run_to_decision(self, last: int) -> bool:
        """Run up to and including the tick `last`, but stop at a decision. Returns whether any replica is at one."""
        plant_state = self.plant_state
        if isinstance(plant_state, OwnClocksState):
            plant_state.run(self.timelines, last, self._lose)
            return any(timeline.is_deciding for timeline in self.timelines)
        is_deciding = self.timelines[0].run(last)
        plant_state.observe()
        return is_deciding

    def _lose(self, timeline: Timeline, error: SimulationError) -> None:
        """Deal with a replica on its own clock that has run away."""
        raise error

    def _commanded(self) -> list[range]:
        """The stretches of replicas that take commands now."""
        if len(self.timelines) == 1:
            return [self.plant_state.replicas]
        return stretches(np.array([not timeline.is_over for timeline in self.timelines]))

    def _command(self, replicas: range, commands: np.ndarray) -> None:
        """Give each of some replicas its row of commands."""
        self.plant_state.command(self.control_rows, commands, replicas.start)
        for runners in self.runners.values():
            for replica in replicas:
                own_time = self.plant_state.own_tick(replica) / TICKS_PER_SECOND
                runners[replica].moves.append((own_time, self.plant_state.commands(replica)))
        for watcher in self.watchers:
            watcher.on_action(self.clock.time, self.plant_state.commands(0))

    def _ask_agents(self) -> None:
        for timeline in self.timelines:
            if timeline.is_deciding:
                rows = [self._ask_agent(replica) for replica in timeline.replicas]
                self.decisions += len(rows)
                self._command(timeline.replicas, np.array(rows))
        if self._remarks:
            report_remarks(self, self._remarks)

    def _ask_agent(self, replica: int) -> list[float]:
        view = self.view(replica, self.oracle)
        started = time.perf_counter()
        action = self.agents[replica].act(view)
        self.agent_seconds += time.perf_counter() - started
        return self._commands_for(action, replica)

    def _commands_for(self, action: Any, replica: int) -> list[float]:
        """The command to each control: the operator's, or else the action's. A failure is counted."""
        controls = self.scenario.controls
        commands, failure = commands_or_fallback(action, controls, self.plant_state.commands(replica), self.agent_name)
        if failure is not None:
            self.fail(replica, "agent", self.agent_name, failure)
        for name, value in self.by_hand.items():
            commands[controls.index(name)] = value
        return commands
