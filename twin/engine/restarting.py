"""A simulation whose replicas end and start again one by one, as the episodes of an environment do."""

from collections.abc import Mapping, Sequence
from operator import attrgetter
from typing import Any

import numpy as np

from twin.base.choices import Part, label
from twin.base.durations import ticks
from twin.base.errors import SimulationError
from twin.control.estimator_runner import EstimatorRunner
from twin.engine.arguments import checked_seeds
from twin.engine.cohorts import Cohort, mask_of, stretches
from twin.engine.compiled_scenario import CompiledScenario
from twin.engine.layout import ENDLESS, HALTED
from twin.engine.occurrences import occurrences
from twin.engine.own_clocks import OwnClocksState, OwnTimeline
from twin.engine.readout import Readout
from twin.engine.simulation import Twin
from twin.engine.timelines import Timeline
from twin.engine.upset_processes import start_upsets
from twin.scenario.upsets import Disturbance

_is_deciding = attrgetter("is_deciding")


class RestartableTwin(Twin):
    """All replicas share one compiled step, but each counts its time from its own start.

    A replica that runs away is halted, and the others go on. If the plant has operations, each run has a timeline of
    its own. Otherwise all share one, and each run that starts joins it.

    Args:
        compiled: The scenario.
        seeds: The seed of each replica.
        variants: For each replica, the scenario with the true parameters and starting values that it starts from.
        factors: Steps that multiply parameters. They are made before the plant's operations first look.
        estimators: As for `Twin`.
        needs: As for `Twin`.
        threads: As for `Twin`.

    Attributes:
        divergences: Why each replica that has run away did so.
        variants: The scenario that each replica started from.
        restarts: How often each replica has started again.
        past_commands: If the plant has operations, all that `decide` has been given in each replica's run. Each
            entry is a whole batch's commands.
    """

    def __init__(
        self,
        compiled: CompiledScenario,
        seeds: Sequence[int],
        variants: Sequence[CompiledScenario],
        factors: Sequence[Disturbance] = (),
        estimators: Sequence[Part] = (),
        needs: Mapping[str, Mapping[str, Any]] | None = None,
        threads: int | None = None,
    ) -> None:
        self.divergences: dict[int, str] = {}
        self.variants = list(variants)
        self.past_commands: list[list[np.ndarray]] = [[] for _ in seeds]
        self.restarts = [0] * len(seeds)
        self.factors = factors
        self.has_operations = compiled.plant.operations is not None
        self._cohorts: list[Cohort] = []
        self._estimator_parts: dict[str, tuple[Part, Any]] = {}  # each with its default options
        super().__init__(compiled, seed=seeds, estimators=estimators, needs=needs, threads=threads)
        self._period_ticks = ticks(self.period)

    def decide(self, commands: np.ndarray | None, replicas: list[int] | None = None) -> bool:
        """Give any commands, and run to the next decision. False if some timeline has stopped first.

        If the plant has operations, `replicas` can name the only ones that are to go on. `commands` has a row for
        each replica of the batch all the same.
        """
        if self.has_operations:
            return self._decide_apart(commands, replicas)
        if commands is not None:
            self._command(self.plant_state.replicas, commands)
        return self._run_to_decision(ENDLESS)

    def quiet_decision(self) -> int | None:
        """The tick of the next decision, if the kernel's `command` and `advance` are all that `decide` would do.

        Whoever calls those instead must then call `reach_quiet_decision`.
        """
        if self.has_operations or self.watchers or self.divergences or not self.plant_state.needs_only_kernel():
            return None
        timeline = self.timelines[0]
        tick = self.clock.tick_if_next(timeline.next_decision)
        return tick if tick is not None and tick < timeline.end else None

    def reach_quiet_decision(self) -> None:
        """Move the clock on to the `quiet_decision`, which the plant has reached."""
        self.clock.put_off_next(self._period_ticks)

    def stopped(self) -> np.ndarray:
        """For each replica, whether its timeline has stopped short of a decision."""
        return self._by_replica([not timeline.is_deciding for timeline in self.timelines])

    def finished(self) -> np.ndarray:
        """For each replica, whether its timeline has reached its end."""
        return self._by_replica([timeline.is_over for timeline in self.timelines])

    def _by_replica(self, of_timelines: list[bool]) -> np.ndarray:
        return np.array(of_timelines).repeat(len(self.seeds) // len(self.timelines))

    def halt(self, replicas: list[int]) -> None:
        """Leave some replicas as they are, while the others go on."""
        chosen = np.array(replicas, int)
        self.plant_state.arrays.progress["last"][chosen] = HALTED
        if self.has_operations:
            for replica in replicas:
                self.timelines[replica].halt()
            return
        for cohort in self._cohorts:
            if cohort.members[chosen].any():
                cohort.release(chosen)
        self._cohorts = [cohort for cohort in self._cohorts if cohort.members.any()]

    def restart(self, replicas: list[int], seeds: Sequence[int], variant: CompiledScenario) -> None:
        """Between two decisions, start new runs in some replicas, and bring them to their first decision."""
        seeds = checked_seeds(seeds)
        self.halt(replicas)
        if self.runners:
            self.plant_state.publish()  # so that no reading of an old run reaches a new estimator
        for replica, seed in zip(replicas, seeds, strict=True):
            self.seeds[replica] = seed
            self.variants[replica] = variant
            self.failures[replica] = 0
            self.restarts[replica] += 1
            self.past_commands[replica] = []
            self.divergences.pop(replica, None)
            for name, (part, defaults) in self._estimator_parts.items():
                self.runners[name][replica] = self._new_runner(part, defaults, replica)
        self.plant_state.restart(replicas, variant)
        if self.has_operations:
            self._start_own_timelines(replicas)
        else:
            self._start_cohort(replicas)
            self.timelines[0].start_decisions(ticks(self.period))
        self.decide(None, replicas)

    def _decide_apart(self, commands: np.ndarray | None, replicas: list[int] | None) -> bool:
        plant_state = self.plant_state
        assert isinstance(plant_state, OwnClocksState)
        chosen = self.timelines if replicas is None else [self.timelines[replica] for replica in replicas]
        going = [timeline for timeline in chosen if not timeline.is_halted]
        if commands is not None:
            self._command_apart([timeline.replicas.start for timeline in going], commands)
        plant_state.run(going, ENDLESS, self._lose)
        return len(going) > 0 and all(map(_is_deciding, going))

    def _command_apart(self, replicas: list[int], commands: np.ndarray) -> None:
        for replica in replicas:
            self.past_commands[replica].append(commands)
        if len(replicas) == len(self.seeds):
            self._command(self.plant_state.replicas, commands)
            return
        for stretch in stretches(mask_of(replicas, len(self.seeds))):
            self._command(stretch, commands[stretch.start : stretch.stop])

    def _lose(self, timeline: Timeline, error: SimulationError) -> None:
        """Operations cannot go on from values that are not sound."""
        self.divergences[timeline.replicas.start] = str(error)
        self.halt([timeline.replicas.start])

    def _needs_own_clocks(self) -> bool:
        return self.has_operations

    def _start_own_timelines(self, replicas: list[int]) -> None:
        for replica in replicas:
            self._apply_factors(replica)
            self.timelines[replica] = OwnTimeline(replica, self.plant_state.last)
            self._start_timeline(self.timelines[replica])

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle holds only the figures, so that a worker process can answer `get_attr("twin")`."""
        return object.__new__, (Readout,), vars(Readout(self))

    def _start_timeline(self, timeline: Timeline) -> None:
        timeline.samples.are_wanted = bool(self.runners)
        super()._start_timeline(timeline)

    def _start_cohort(self, replicas: list[int]) -> Cohort:
        cohort = self._new_cohort(self.timelines[0], replicas)
        start_upsets(self.plant_state, cohort, self.report)
        self._start_estimators(cohort)
        self.end = self.clock.tick + self.plant_state.last
        return cohort

    def _new_cohort(self, timeline: Timeline, replicas: Sequence[int]) -> Cohort:
        cohort = Cohort(timeline.clock, mask_of(replicas, len(self.seeds)), self.plant_state.last)
        if not self.has_operations:  # whose processes stop with their timeline
            self._cohorts.append(cohort)
        return cohort

    def _new_runner(self, part: Part, defaults: Any, replica: int) -> EstimatorRunner:
        self._estimator_parts[label(part)] = (part, defaults)
        return super()._new_runner(part, defaults, replica)

    def _start_processes(self) -> None:
        self._prepare_plant()
        super()._start_processes()

    def _prepare_plant(self) -> None:
        plant_state = self.plant_state
        plant_state.last = ticks(self.scenario.duration)
        plant_state.arrays.progress["last"] = plant_state.last
        if not self.has_operations:
            plant_state.divergences = self.divergences
        for variant in dict.fromkeys(self.variants):
            if variant is not self.compiled:
                plant_state.restart([replica for replica, own in enumerate(self.variants) if own is variant], variant)
        for replica in plant_state.replicas if self.factors else ():
            self._apply_factors(replica)

    def _apply_factors(self, replica: int) -> None:
        """Multiply a replica's true parameters by their drawn factors."""
        if not self.factors:
            return
        plant_state = self.plant_state
        model = plant_state.true_model(replica) if plant_state.drawn else self.variants[replica].model
        values = {}
        for step in self.factors:
            signal = model[str(step.signal)]
            factor = next(occurrences("step", step, self.seeds[replica], plant_state.last)).factor
            values[signal.name] = min(max(signal.nominal * factor, signal.low), signal.high)
        plant_state.start_from(list(values), np.array([list(values.values())]), model, replica)
        for target, name in enumerate(self.compiled.targets):
            if name in values:
                plant_state.arrays.target_states["base"][replica, target] = values[name]
