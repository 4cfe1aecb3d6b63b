"""What a plant's operations can do: wait, queue, move material, take samples and keep the books."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np
import simpy

from twin.base.durations import LONGEST, TICKS_PER_SECOND, spell, ticks
from twin.base.errors import SimulationError, unknown
from twin.control.events import Event, Watcher
from twin.engine.compiled_plant import compile_jumps
from twin.engine.compiled_scenario import CompiledScenario
from twin.engine.shop_kernel import UNSETTLED, WITH_OUTPUTS, apply_jump, refresh_briefly, resting_position
from twin.engine.shop_tables import WHERE, tables_of
from twin.engine.state import PlantState
from twin.engine.streams import Stream
from twin.engine.timelines import Timeline
from twin.modelling.failures import explain
from twin.modelling.operations import Process

_DRAWS_PER_REPEAT = 2**32  # keeps a repeated sample's draws apart from those of every batch
_STREAMS_KEPT = 256


class Host(Protocol):
    """What a `Shop` needs of the simulation that it runs in."""

    compiled: CompiledScenario
    plant_state: PlantState
    seeds: list[int]
    watchers: list[Watcher]

    def timeline_of(self, replica: int) -> Timeline: ...
    def decision(self, timeline: Timeline) -> Process: ...
    def report(self, replicas: range, event: Event) -> None: ...


class Shop:
    """What a plant's `operations` process works with: the clock, the true values, the samples and the books.

    The engine makes one for each run, and hands it to `Plant.operations`. It sees and changes the truth, so no
    agent or estimator gets it. `shop["name"]` is the true value of a signal or parameter, now. In a batch, each
    replica has its own shop, with its own clock.

    Args:
        twin: The simulation that the operations run in.
        replica: The number of the replica that they belong to.

    Attributes:
        clock: The SimPy environment, for resources and stores. It counts milliseconds, so wait with `wait`.
    """

    def __init__(self, twin: Host, replica: int = 0) -> None:
        self._twin = twin
        self._replica = replica
        self._replicas = range(replica, replica + 1)
        self._seed = twin.seeds[replica]
        self._timeline = twin.timeline_of(replica)
        self._plant_state = twin.plant_state
        self._compiled = twin.compiled
        self._places = twin.compiled.model.index
        self._first_output = len(self._places) - len(twin.compiled.model.outputs)
        self._tables = tables_of(twin.compiled)
        self._streams: dict[str, Stream] = {}
        self._freshness = UNSETTLED  # of the values, at the tick `settled_at` of the timeline
        # The kernel's own rows. A memoryview is quicker than an array, for one entry.
        self._values: Any = twin.plant_state.arrays.values[replica].data
        self._totals: Any = twin.plant_state.arrays.totals[replica].data
        self.clock = self._timeline.clock

    @property
    def time(self) -> float:
        """Seconds since the start of the run."""
        return self.clock.tick / TICKS_PER_SECOND

    def wait(self, duration: float) -> simpy.Event:
        """Let time pass, as in `yield shop.wait(60)`.

        Args:
            duration: How long to wait, in seconds.

        Returns:
            The event to yield.

        Raises:
            ValueError: If the duration is negative or not finite.
        """
        return self.clock.wait(duration)

    def watch(self, names: Sequence[str], every: float, longest: float) -> simpy.Event:
        """Wait for the next look at some signals, in a loop that looks at them at regular times.

        This is `wait(every)`, except that it may pass over looks at which none of the signals can have changed yet.
        The run is the same, and a batch is quicker. Only disturbances and parameters ever stand still for certain.

        Args:
            names: The signals on which the loop depends.
            every: The seconds from one look to the next.
            longest: The most seconds to wait, if that is more than `every`. The wait is a whole multiple of `every`.

        Returns:
            The event to yield.

        Raises:
            ValueError: If `every` is not a finite time above 0.
        """
        if not (math.isfinite(every) and ticks(every) > 0):
            raise ValueError(f"cannot look every {every} s")
        period = ticks(every)
        step = self._compiled.step
        is_on_scans = period % step == 0 and self.clock.tick % step == 0  # a look between scans cuts a step short
        if not (self._stand_still(names) and is_on_scans and longest > every):
            return self.wait(every)
        return self._timeline.wait_until_disturbed(period, ticks(min(longest, LONGEST)) // period)

    def start(self, process: Process) -> simpy.Process:
        """Run another process beside this one.

        Args:
            process: A generator that yields the events that it waits for.

        Returns:
            The running process. Yield it to wait for its end.
        """
        return simpy.Process(self.clock, process)

    def stream(self, name: str) -> Stream:
        """Get random draws that depend only on the run's seed, a name and an index.

        Index the draws by heat or slab, so that every agent meets the same ones.

        Args:
            name: What the draws are for, such as "scrap". Streams with different names are independent.

        Returns:
            A stream with the methods `uniform`, `normal` and `exponential`.
        """
        if name not in self._streams:
            if len(self._streams) == _STREAMS_KEPT:  # as when each heat has a name of its own
                self._streams.clear()
            self._streams[name] = Stream(self._seed, f"operations/{name}")
        return self._streams[name]

    def __getitem__(self, name: str) -> float:
        """A signal's or parameter's true value, now."""
        place = self._places.get(name)
        if place is None:
            raise unknown("signal", name, self._places, WHERE)
        if self._timeline.settled_at != self.clock.tick:
            self._bring_up_to_now()
        if self._freshness != WITH_OUTPUTS and place >= self._first_output:
            self._bring_outputs_up_to_now()
        return self._values[place]

    def truth(self) -> dict[str, float]:
        """Return the true value of every signal and parameter, now, by name."""
        self._bring_outputs_up_to_now()
        return self._plant_state.truth(self._replica)

    def set(self, values: Mapping[str, float]) -> None:
        """Change states, disturbances or parameters, now. A scenario's disturbances still act on top.

        Args:
            values: The new values by name, each in its signal's unit.
        """
        self._bring_up_to_now()
        places = self._places
        targets = self._compiled.targets
        for name, value in values.items():
            if name not in places:
                raise unknown("signal", name, places, WHERE)
            self._values[places[name]] = value
            if name in targets:
                self._plant_state.arrays.target_states["base"][self._replica, targets.index(name)] = value
        self._freshness = refresh_briefly(self._plant_state.packed.block, self._replica, self.clock.tick)

    def jump(self, counter: str) -> None:
        """Apply one of the model's jumps to the states, and raise its counter by 1.

        Args:
            counter: The jump's name in `Model.jumps`, which is that of the disturbance that counts it.
        """
        self._bring_up_to_now()
        jumps = compile_jumps(self._compiled.plant)
        if counter not in jumps:
            raise unknown("jump", counter, jumps, WHERE)
        model = self._compiled.model
        after = np.empty(len(model.states))
        if not apply_jump(self._plant_state.packed.block, self._replica, jumps[counter].address, after):
            known = np.array(self._values[: len(model.states) + len(model.givens)])
            cause = explain(model, known, model.jumps[counter]) or "Check its equations."
            raise SimulationError(f"the jump '{counter}' at {spell(self.time)} is not finite. {cause}")
        self.set({counter: self[counter] + 1})

    def sample(self, tags: Sequence[str], batch: int, repeat: int = 0) -> None:
        """Measure some on-demand tags, now. Those of one poll group share a frame, and so its delay or loss.

        Args:
            tags: The tags to measure. One that the scenario has disabled is skipped.
            batch: The number of the batch, which picks the random draws. An estimate that names this batch is
                scored against the batch's first samples.
            repeat: How many times this batch has been sampled before, so that each sample has its own noise.
        """
        self._bring_outputs_up_to_now()
        enabled, table = self._tables.of_tags(tuple(tags))
        results = self._plant_state.sample(self._replica, table, batch + repeat * _DRAWS_PER_REPEAT)
        if self._timeline.samples.are_wanted:
            self._timeline.samples.add(batch, enabled, results)

    def decide(self) -> simpy.Event:
        """In a batch plant, update the estimators and then ask the agent, as in `yield shop.decide()`.

        An input reaches its command only at the next scan, so read the agent's answer from `commands`.

        Returns:
            The event to yield. After it, the agent's commands are in force.
        """
        return self.start(self._twin.decision(self._timeline))

    @property
    def commands(self) -> dict[str, float]:
        """The last command to each input, by name."""
        return self._plant_state.commands(self._replica)

    def delivered(self, name: str) -> float:
        """Find where an input comes to rest under its last command, for operations that do not wait for a scan.

        This is the command itself, unless the actuator has a fault or is not of its nominal size.

        Args:
            name: The input's name.

        Returns:
            Its value, in its own unit.
        """
        rows = self._tables.input_rows
        if name not in rows:
            raise unknown("input", name, rows, WHERE)
        if self._plant_state.arrays.actuator_states["stuck"].item(self._replica, rows[name]):
            return self[name]
        return resting_position(self._plant_state.packed.block, self._replica, rows[name])

    def add(self, total: str, amount: float) -> None:
        """Add an amount to one of the plant's tallies, at once.

        Args:
            total: The tally's name, such as "cost".
            amount: What to add, in the unit of the tally's integral over seconds.

        Raises:
            SimulationError: If the amount is not finite.
        """
        columns = self._tables.tally_columns
        if total not in columns:
            raise unknown("tally", total, columns, WHERE)
        self._bring_up_to_now()
        if not math.isfinite(amount):
            when = f"at {spell(self.time)}, with seed {self._seed}"
            raise SimulationError(f"{WHERE} added {amount} to the tally '{total}' {when}. Check how it is computed.")
        self._totals[columns[total]] += float(amount)

    def record(self, table: str, row: Mapping[str, float]) -> None:
        """Add a row to a table of the run file. Nothing happens if the run is not recorded.

        Args:
            table: The table's name, such as "heats".
            row: The values by column. Every row of a table has the same columns.
        """
        if self._replica == 0:
            for watcher in self._twin.watchers:
                watcher.on_record(table, row)

    def announce(self, kind: str, duration: float = 0.0, size: float = math.nan, note: str = "") -> None:
        """Record an event that starts now. It is listed among the run's events, and changes nothing.

        Args:
            kind: What happens, such as "relining".
            duration: How long it lasts, in seconds.
            size: A number that describes it, if there is one.
            note: Free text.
        """
        event = Event(self.time, self.time + duration, "operation", kind, size=size, note=note)
        self._twin.report(self._replicas, event)

    def finish(self) -> None:
        """End the run now, as when the order book is done."""
        self._timeline.end = self.clock.tick

    def _stand_still(self, names: Sequence[str]) -> bool:
        """Whether only an event can change some signals."""
        targets = self._compiled.targets
        slopes = self._plant_state.arrays.target_states["slope"]
        for name in names:
            if name not in self._places:
                raise unknown("signal", name, self._places, WHERE)
            if name not in self._tables.stepwise or (name in targets and slopes[self._replica, targets.index(name)]):
                return False
        return True

    def _bring_up_to_now(self) -> None:
        """Once an instant is enough, since whatever changes the plant also refreshes it."""
        timeline = self._timeline
        now = self.clock.tick
        if timeline.settled_at == now:
            return
        if timeline.is_halted:  # Python is closing the process, whose `finally` must not reach the replica's next run
            raise GeneratorExit
        plant_state = self._plant_state
        freshness = UNSETTLED
        if now % self._compiled.step == 0:  # a batch has been brought to such a tick already
            freshness = refresh_briefly(plant_state.packed.block, self._replica, now)
        if freshness == UNSETTLED:
            plant_state.settle_one(self._replica)
            freshness = refresh_briefly(plant_state.packed.block, self._replica, now)
        self._freshness = freshness
        timeline.settled_at = now

    def _bring_outputs_up_to_now(self) -> None:
        self._bring_up_to_now()
        if self._freshness != WITH_OUTPUTS:
            self._plant_state.refresh(self._replicas)
            self._freshness = WITH_OUTPUTS
