"""A running simulation as plain data, and the simulation that goes on from there.

SimPy's processes cannot be copied. Those of the upsets depend only on the seed and the time, so new ones are run up to
the present while the plant stands still. A plant's operations depend on the plant, so they get the same commands again.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from twin.base.choices import Part, label
from twin.base.durations import ticks
from twin.control.estimator_runner import EstimatorRunner
from twin.control.protocols import View
from twin.engine import estimation, layout
from twin.engine.clock import Turn
from twin.engine.compiled_scenario import CompiledScenario
from twin.engine.restarting import RestartableTwin
from twin.engine.state import Relay
from twin.scenario.upsets import Disturbance


@dataclass(frozen=True)
class Snapshot:
    """All that changes in a `RestartableTwin` but its estimators. Ticks count from the start of its oldest run."""

    seeds: list[int]
    arrays: dict[str, np.ndarray]  # those of `layout.PER_REPLICA`
    tick: int
    end: int
    origins: list[int]
    relays: list[Relay]
    failures: list[int]
    divergences: dict[int, str]
    past_commands: list[list[np.ndarray]]


def take_snapshot(twin: RestartableTwin) -> Snapshot:
    """A simulation at a decision or at its end. The snapshot shares its arrays, so copy or pickle it at once."""
    plant_state = twin.plant_state
    if twin.runners:
        plant_state.publish()
    oldest = min(plant_state.origins)
    return Snapshot(
        seeds=twin.seeds,
        arrays={name: getattr(plant_state.arrays, name) for name in layout.PER_REPLICA},
        tick=twin.clock.tick - oldest,
        end=twin.end - oldest,
        origins=[origin - oldest for origin in plant_state.origins],
        relays=[replace(relay, sent=relay.sent - oldest) for relay in plant_state.relays if relay.receivers.any()],
        failures=twin.failures,
        divergences=twin.divergences,
        past_commands=twin.past_commands,
    )


@dataclass(frozen=True)
class _IdleEstimator:
    """Keeps the place of an estimator in the order of events."""

    period: float

    def update(self, view: View) -> None:
        return None


class ResumedTwin(RestartableTwin):
    """The simulation that a snapshot was taken of. No estimator is built or updated on the way there.

    Args:
        snapshot: Its arrays become this simulation's own.
        runners: Each estimator's runners, as they were at the snapshot.

    The other arguments are those that the first simulation was given.
    """

    def __init__(
        self,
        snapshot: Snapshot,
        runners: Mapping[str, estimation.Runners],
        compiled: CompiledScenario,
        variants: list[CompiledScenario],
        factors: Sequence[Disturbance],
        estimators: Sequence[Part],
        needs: Mapping[str, Mapping[str, Any]],
        threads: int | None,
    ) -> None:
        self._idle_periods = {name: own_runners[0].period for name, own_runners in runners.items()}
        super().__init__(compiled, snapshot.seeds, variants, factors, estimators, needs, threads)
        if self.has_operations:
            self._repeat_commands(snapshot)
        else:
            self._wind_clock(snapshot)
        self._take_over(snapshot)
        for name, own_runners in runners.items():
            self.runners[name][:] = own_runners
        self._idle_periods = {}

    def _new_runner(self, part: Part, defaults: Any, replica: int) -> EstimatorRunner:
        name = label(part)
        if name not in self._idle_periods:
            return super()._new_runner(part, defaults, replica)
        self._estimator_parts[name] = (part, defaults)
        return EstimatorRunner(name, _IdleEstimator(self._idle_periods[name]), self.briefing_for(part))

    def _start_processes(self) -> None:
        if self.has_operations:
            super()._start_processes()
            return
        self._prepare_plant()
        if self.runners:
            self.plant_state.listen(partial(estimation.deliver, self.runners))

    def _repeat_commands(self, snapshot: Snapshot) -> None:
        self.decide(None)
        histories = snapshot.past_commands
        for step in range(max(map(len, histories))):
            replicas = [replica for replica, history in enumerate(histories) if step < len(history)]
            commands = np.zeros(self._command_shape)
            commands[replicas] = [histories[replica][step][replica] for replica in replicas]
            self.decide(commands, replicas)

    def _wind_clock(self, snapshot: Snapshot) -> None:
        """Start each process when it first started, and run the clock up to the snapshot with no replica in play."""
        plant_state = self.plant_state
        plant_state.arrays.progress["last"] = layout.HALTED
        origins = np.array(snapshot.origins)
        sending_ticks = [relay.sent for relay in snapshot.relays]
        for tick in sorted({*snapshot.origins, *sending_ticks}):
            self._wind_to(tick)
            if tick in origins:
                self._start_cohort(np.flatnonzero(origins == tick).tolist()).is_paused = True
                self._wind_to(tick)
            for relay in snapshot.relays:
                if relay.sent == tick:
                    plant_state.send(relay)
        self._wind_to(snapshot.tick)
        for cohort in self._cohorts:
            cohort.is_paused = False

    def _wind_to(self, tick: int) -> None:
        clock = self.clock
        clock.after(tick - clock.tick, Turn.RECORDER)
        while clock.peek() <= tick:
            clock.step()

    def _take_over(self, snapshot: Snapshot) -> None:
        plant_state = self.plant_state
        self.failures = snapshot.failures
        self.divergences.update(snapshot.divergences)
        plant_state.origins = snapshot.origins
        plant_state.take_over(snapshot.arrays)
        self.halt(np.flatnonzero(snapshot.arrays["progress"]["last"] == layout.HALTED).tolist())
        if not self.has_operations:
            self.end = snapshot.end
            self.timelines[0].start_decisions(ticks(self.period))
            self.decide(None)  # the decision at which the snapshot was taken
