"""Replicas of a plant with operations, each on a timeline of its own, and the loop that runs them side by side.

Looking at a plant never cuts a step short, so the scans before a replica's next event can be run at any time. They
are run for all replicas in one kernel call, which shares them among its lanes and threads. Each replica's events
then find the plant where they need it.

The kernel takes a replica's time to be the clock's tick less the replica's origin. Here the batch's clock stays at
0, and each origin moves back instead.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import simpy

from twin.base.errors import SimulationError
from twin.engine import layout
from twin.engine.clock import Clock, Turn
from twin.engine.compiled_scenario import CompiledScenario
from twin.engine.scheduling import THROUGH_NOW
from twin.engine.state import PlantState, Relay
from twin.engine.timelines import Timeline

_OPERATIONS_ALONE = 4000  # of the equations, over the scans that a replica runs to its next event without the others
_AGENT = int(Turn.AGENT)

Casualty = Callable[[Timeline, SimulationError], None]
"""Is told of a replica that has run away. It raises the error, or halts the timeline."""


class OwnTimeline(Timeline):
    """The timeline of one replica. A periodic decision is only a tick here, since an event takes far longer."""

    def __init__(self, replica: int, end: int) -> None:
        super().__init__(range(replica, replica + 1), end)
        self.replica = replica
        self._period = 0
        self._next_decision = layout.ENDLESS

    def start_decisions(self, period: int) -> None:
        """Decide now and after each period, which is in ticks."""
        self._period = period
        self._next_decision = self.clock.tick

    def wait_until_disturbed(self, period: int, most_periods: int) -> simpy.Event:
        """An event after as many whole periods as it takes to reach the next event, from 1 to `most_periods`."""
        clock = self.clock

        def delay(next_event: float) -> int:
            quiet = min(next_event - clock.tick, most_periods * period)
            return max(math.ceil(quiet / period), 1) * period

        return clock.after_looking_ahead(delay)

    def take_turn(self, last: int, alone: int, origins: Any) -> bool:
        """Run events while they are at most `alone` ticks apart, and move the replica's origin for the next.

        Returns whether there is a next one to run: False at a decision, at the tick `last`, and at the end.
        """
        if self.is_halted:
            return False
        self.is_deciding = False
        clock = self.clock
        queue = clock.queue
        decision = self._next_decision
        now = -origins[self.replica]
        while queue:
            tick, turn, _, _ = queue[0]
            if tick > last or tick > self.end:
                break
            if tick >= decision and decision < self.end and (tick > decision or turn >= _AGENT):
                break
            if tick > now:
                origins[self.replica] = -tick
                if tick - now > alone:
                    return True
                now = tick
            clock.step()
            if self.is_deciding:
                return False

        if decision <= last and decision < self.end:
            self.is_deciding = True
            self._next_decision = decision + self._period
            clock.tick = decision
        else:
            self.wind(last)
        origins[self.replica] = -clock.tick
        return False


class OwnClocksState(PlantState):
    """The plant and its instruments, for replicas that are at different times.

    A replica that runs away on the way to an event raises its error only once it is looked at, as it would alone.

    Args:
        compiled: The scenario.
        timelines: One for each replica. The list is shared, and its owner replaces those that start again.
        seeds: The seed of each replica.
    """

    def __init__(self, compiled: CompiledScenario, timelines: Sequence[Timeline], seeds: Sequence[int]) -> None:
        super().__init__(compiled, Clock(), seeds)
        self._timelines = timelines
        self._runaways: dict[int, str] = {}
        self.divergences = self._runaways
        self._is_in_event = False
        self._ticks_alone = _OPERATIONS_ALONE // max(compiled.model.function.n_instructions(), 1) * compiled.step
        self._unpublished: list[list[np.ndarray]] = [[] for _ in seeds]  # each replica's readings, from the log

    def run(self, timelines: Sequence[Any], last: int, casualty: Casualty) -> None:
        """Run each of some timelines up to and including its tick `last`, or to its next decision."""
        self._report_runaways(casualty)  # as from the commands
        moving = timelines
        while moving := self._run_events(moving, last, casualty):
            super().settle(self.replicas, exactly=False)
        self.observe()
        self._report_runaways(casualty)

    def _run_events(self, timelines: Sequence[OwnTimeline], last: int, casualty: Casualty) -> list[OwnTimeline]:
        """Give each timeline its turn. Returns those that then wait for their plants to reach their next events."""
        origins = self.arrays.progress["origin"].data  # a memoryview is quicker than an array, for one entry
        alone = self._ticks_alone
        waiting = []
        self._is_in_event = True
        try:
            for timeline in timelines:
                try:
                    if timeline.take_turn(last, alone, origins):
                        waiting.append(timeline)
                except SimulationError as error:
                    casualty(timeline, error)
        finally:
            self._is_in_event = False
        return waiting

    def _report_runaways(self, casualty: Casualty) -> None:
        for replica, reason in self._runaways.items():
            if not self._timelines[replica].is_halted:
                casualty(self._timelines[replica], SimulationError(reason))

    def restart(self, replicas: list[int], variant: CompiledScenario) -> None:
        """Put some replicas at the start of a run. No reading of their old runs is published."""
        self._sort_log()
        for replica in replicas:
            self._unpublished[replica].clear()
        super().restart(replicas, variant)
        self.relays[:] = [relay for relay in self.relays if relay.receivers.any()]  # the others' clocks have stopped

    def take_over(self, arrays: dict[str, np.ndarray]) -> None:
        """Go on from the replicas' arrays of another simulation, whose timelines were where these are."""
        super().take_over(arrays)
        self.arrays.progress["origin"] = [-timeline.clock.tick for timeline in self._timelines]
        for readings in self._unpublished:
            readings.clear()

    def own_tick(self, replica: int) -> int:
        """The ticks since a replica's run began."""
        return self._timelines[replica].clock.tick

    def observe(self) -> None:
        """Run every replica's scans and deliveries up to and including its own time."""
        self._observed_at = layout.ABSENT  # the clock does not show whether any replica has moved
        super().observe()

    def observe_only(self, replicas: range) -> None:
        """The same for some. The others are left, since their events of this instant may be yet to come."""
        self._advance(replicas, self.clock.tick, THROUGH_NOW)
        self._require_sound(replicas.start)

    def settle(self, replicas: range, exactly: bool = True) -> None:
        """Bring some replicas up to their own times, before a change."""
        super().settle(replicas, exactly)
        if self._runaways:
            self._require_sound(replicas.start)

    def command(self, inputs: np.ndarray, commands: np.ndarray, first: int = 0) -> None:
        """Command some inputs of the replicas from `first` on, each at its own time."""
        super().command(inputs, commands, first)
        self._require_sound(first)

    def send(self, relay: Relay) -> None:
        """Let settings reach their actuators once the dead time has passed on each replica's own clock."""
        for replica in np.flatnonzero(relay.receivers).tolist():
            receivers = np.arange(len(relay.receivers)) == replica
            self._send_on(self._timelines[replica].clock, replace(relay, receivers=receivers))

    def publish(self, replicas: range | None = None) -> None:
        """Hand the listeners the readings of some replicas, or of all. Those of the others wait for their turn."""
        self._sort_log()
        for replica in self.replicas if replicas is None else replicas:
            if readings := self._unpublished[replica]:
                self._hand_over(np.concatenate(readings))
                readings.clear()

    def _sort_log(self) -> None:
        """Empty the log into each replica's own list."""
        logged = self._take_log()
        for replica in np.unique(logged["replica"]).tolist():
            self._unpublished[replica].append(logged[logged["replica"] == replica])

    def _unobserved(self, now: int) -> int:
        progress = self.arrays.progress
        behind = np.minimum(now - progress["origin"], progress["last"]) - progress["scan"] * self.compiled.step
        return max(int(behind.max()), 0)

    def _require_sound(self, replica: int) -> None:
        """Stop the event that looks at a replica which has run away. Between events, `run` deals with it."""
        if self._is_in_event and replica in self._runaways:
            raise SimulationError(self._runaways[replica])
