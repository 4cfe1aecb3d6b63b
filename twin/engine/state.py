"""The plant and its instruments for a batch of seeds: the kernel's arrays, kept level with the clock."""

import warnings
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from twin.base.durations import TICKS_PER_SECOND, spell, ticks
from twin.base.errors import InputError, SimulationError
from twin.compiler.packing import Packed
from twin.control.readings import ARRIVAL, Readings
from twin.engine import kernel, layout, shop_kernel, streams
from twin.engine.clock import Clock
from twin.engine.cohorts import stretches
from twin.engine.compiled_scenario import CompiledScenario
from twin.engine.diagnosis import describe_chatter, diagnose
from twin.engine.initial_arrays import first_segments
from twin.engine.mismatch import DrawnPlant
from twin.engine.scheduling import BEFORE_NOW, EXACTLY_TO_NOW, THROUGH_NOW
from twin.engine.valves import settings_for
from twin.engine.workspaces import Team, batch_arrays
from twin.modelling.instruments import size_origin
from twin.modelling.model import Model
from twin.modelling.plant import Totals

Listener = Callable[[np.ndarray, np.ndarray, np.ndarray], None]
"""Takes readings in order of arrival, the replica of each, and the gross error that each carries."""


@dataclass(eq=False)
class Relay:
    """Settings on their way to an actuator with a dead time."""

    sent: int  # the clock's tick
    row: int  # of the input
    settings: np.ndarray  # one for each replica
    receivers: np.ndarray  # for each replica, whether its setting is to arrive


class PlantState:
    """One replica for each seed. The kernel runs only when someone looks or something changes.

    To look, call `observe` first. To change something, call `settle`, write to `arrays`, and then call `refresh`.
    `arrays` is replaced whenever one of its logs or histories must grow.
    """

    def __init__(self, compiled: CompiledScenario, clock: Clock, seeds: Sequence[int]) -> None:
        self.compiled = compiled
        self.clock = clock
        self.seeds = seeds
        self.replicas = range(len(seeds))
        self._use(batch_arrays(compiled, len(seeds)))
        self.team = Team()
        self._listeners: list[Listener] = []
        self._has_logs = False  # whether the kernel writes to `log` or `truth`
        self._observed_at = -1  # the tick of the last `observe`
        self._has_warned = False
        self._relayed_rows = np.flatnonzero(compiled.start.actuators["relayed"]).tolist()
        self.relays: list[Relay] = []
        self.origins = [0] * len(seeds)  # the clock's tick at which each replica's run began
        self.last = layout.ENDLESS  # the tick of its own run past which no replica goes
        self.divergences: dict[int, str] | None = None  # if it is a table, a replica that runs away is only noted there
        self._seed_streams(slice(None), seeds)
        self.drawn: list[DrawnPlant] = []  # each replica's true plant, if there is a mismatch
        if compiled.mismatch is not None:
            self.drawn = compiled.mismatch.plants_for(seeds)
        for replica, plant in enumerate(self.drawn):
            self._start_as(replica, plant)

    def _use(self, arrays: layout.Arrays) -> None:
        self.arrays = arrays
        self.packed = Packed(arrays, kernel.pack)

    def _seed_streams(self, replicas: slice | list[int], seeds: Sequence[int]) -> None:
        arrays = self.arrays
        table = streams.keys_of_hashes(seeds, self.compiled.stream_hashes)
        for array, field, columns in self.compiled.stream_columns:
            getattr(arrays, array)[field][replicas] = table[:, columns]

    def _start_as(self, replica: int, plant: DrawnPlant) -> None:
        """Before the run, give a replica the values and instruments of a drawn plant."""
        compiled = self.compiled
        arrays = self.arrays
        model = plant.model
        arrays.values[replica] = model.nominal
        arrays.target_states["base"][replica] = [model[name].nominal for name in compiled.targets]
        arrays.segments[replica, :, :1] = first_segments(model)
        for name, doubt in compiled.doubts.items():
            error = plant.draws[name]["value"] - plant.draws[name]["nominal"]
            if doubt.kind == "sensor":
                sensor = arrays.sensor_states[replica, compiled.instruments.rows[doubt.target]]
                sensor["gain_error" if doubt.is_share else "offset"] = error
            elif doubt.kind == "actuator":
                actuator = arrays.actuator_states[replica, compiled.input_row(doubt.target)]
                actuator["size_error"] = error
                actuator["size_origin"] = size_origin(model[doubt.target])

    def restart(self, replicas: list[int], variant: CompiledScenario) -> None:
        """Put some replicas at the start of a run, now, under their `seeds`.

        `variant` is the scenario, or one that differs from it only in its true parameters and starting values.
        """
        arrays = self.arrays
        for name in layout.PER_REPLICA:
            if name != "in_transit":  # which may have grown, and of which none is then in use
                getattr(arrays, name)[replicas] = getattr(variant.start, name)
        arrays.progress["origin"][replicas] = self.clock.tick
        arrays.progress["last"][replicas] = self.last
        seeds = [self.seeds[replica] for replica in replicas]
        self._seed_streams(replicas, seeds)
        if variant.mismatch is not None:
            for replica, plant in zip(replicas, variant.mismatch.plants_for(seeds), strict=True):
                self.drawn[replica] = plant
                self._start_as(replica, plant)
        for replica in replicas:
            self.origins[replica] = self.clock.tick
            if self.divergences:
                self.divergences.pop(replica, None)
        for relay in self.relays:
            relay.receivers[replicas] = False
        self._observed_at = self.clock.tick - 1

    def take_over(self, arrays: dict[str, np.ndarray]) -> None:
        """Go on from the replicas' arrays of another simulation, as it last observed them."""
        self.arrays.values[:] = arrays["values"]  # in place, since a plant's operations hold on to their rows
        self.arrays.totals[:] = arrays["totals"]
        others = {name: array for name, array in arrays.items() if name not in ("values", "totals")}
        self._use(self.arrays._replace(**others))
        self.arrays.progress["origin"] = self.origins
        self.arrays.setup["log_count"] = 0
        self._observed_at = self.clock.tick

    def own_tick(self, replica: int) -> int:
        """The ticks since a replica's run began."""
        return min(self.clock.tick - self.origins[replica], self.last)

    def true_model(self, replica: int) -> Model:
        """A replica's equations, with its true parameters and starting values as the nominal ones."""
        return self.drawn[replica].model if self.drawn else self.compiled.model

    # Running the kernel.

    def observe(self) -> None:
        """Run every scan and delivery up to and including now."""
        now = self.clock.tick
        if now == self._observed_at:
            return
        self._advance(self.replicas, now, THROUGH_NOW)
        self._observed_at = now

    def settle(self, replicas: range, exactly: bool = True) -> None:
        """Bring some replicas up to now, before a change.

        A change to the instruments alone need not cut an integration step short, and passes `exactly=False`.
        """
        self._advance(replicas, self.clock.tick, EXACTLY_TO_NOW if exactly else BEFORE_NOW)

    def needs_only_kernel(self) -> bool:
        """Whether the next `command` and `observe` would each be a plain call of the kernel, in this thread."""
        if self._has_logs or self._relayed_rows:
            return False
        return len(self.seeds) <= layout.LANES or self.team.can_be_left_out()

    def settle_one(self, replica: int) -> None:
        """As `settle`, by a shorter way while all is well. A plant's operations call for this at each event."""
        if not self._has_logs and not self.divergences:
            outcome = kernel.advance(self.packed.block, replica, replica + 1, self.clock.tick, EXACTLY_TO_NOW, False)
            if outcome == kernel.ALL_SOUND:
                return
        self.settle(range(replica, replica + 1))

    def _advance(self, replicas: range, now: int, goal: int) -> None:
        if self._has_logs:
            self._grow_logs(now)
        count = len(replicas)
        may_share = count > layout.LANES and count == len(self.seeds) and not self._has_logs  # one writer for a log
        while True:
            if may_share:
                outcome = self.team.advance(self.packed, self.arrays, now, goal)
            else:
                outcome = kernel.advance(self.packed.block, replicas.start, replicas.stop, now, goal, False)
            if outcome == kernel.ALL_SOUND:
                return
            self._prepare_repeat(outcome)

    def refresh(self, replicas: range) -> None:
        """Recompute some replicas' disturbed givens and outputs, after a change."""
        kernel.refresh(self.packed.block, replicas.start, replicas.stop)

    def command(self, inputs: np.ndarray, commands: np.ndarray, first: int = 0) -> None:
        """Command some inputs, given by their rows. `commands` has a row for each replica from `first` on."""
        now = self.clock.tick
        while (outcome := kernel.command(self.packed.block, first, now, inputs, commands)) != kernel.ALL_SOUND:
            if outcome == kernel.NOT_A_NUMBER:
                raise InputError(f"a command at {spell(self.clock.time)} is not a number. Give finite commands.")
            self.settle(range(first, first + len(commands)))
        for row in self._relayed_rows:
            if row in inputs:
                self._relay(row, range(first, first + len(commands)))

    def set_actuator(self, row: int, settings: np.ndarray, replicas: range) -> None:
        """Give an input's actuator a setting in each of some replicas, now."""
        self.settle(replicas)
        kernel.set_actuator(self.packed.block, replicas.start, row, settings)

    def _relay(self, row: int, replicas: range) -> None:
        """Round an input's latest commands, and hand them to its actuator after the dead time."""
        signal = self.compiled.model.inputs[row]
        actuator = self.compiled.actuator(signal.name)
        commands = self.arrays.actuator_states["command"][:, row]
        settings = settings_for(commands, self.compiled.inputs[signal.name], actuator)
        if not ticks(actuator.dead_time):
            self.set_actuator(row, settings[replicas.start : replicas.stop], replicas)
            return
        receivers = np.zeros(len(settings), bool)
        receivers[replicas.start : replicas.stop] = True
        self.send(Relay(self.clock.tick, row, settings, receivers))

    def send(self, relay: Relay) -> None:
        """Let settings reach their actuator once its dead time has passed."""
        self._send_on(self.clock, relay)

    def _send_on(self, clock: Clock, relay: Relay) -> None:
        name = self.compiled.model.inputs[relay.row].name
        self.relays.append(relay)
        arrival = clock.wait(self.compiled.actuator(name).dead_time)
        arrival.callbacks.append(lambda _: self._receive(relay))

    def _receive(self, relay: Relay) -> None:
        self.relays.remove(relay)
        for replicas in stretches(relay.receivers):
            self.set_actuator(relay.row, relay.settings[replicas.start : replicas.stop], replicas)

    def move_given(self, name: str, value: float) -> None:
        """Move a given of every replica to `value`, now. Later changes by its disturbances still act on top."""
        self.settle(self.replicas)
        compiled = self.compiled
        self.arrays.values[:, compiled.model.index[name]] = value
        if name in compiled.targets:
            # Choose the base value from which the disturbances that are active now lead to `value`.
            states = self.arrays.target_states[:, compiled.targets.index(name)]
            own_ticks = self.clock.tick - self.arrays.progress["origin"]
            added = states["offset"] + states["slope"] * own_ticks + states["fluctuation"]
            factor = np.where(states["factor"] == 0.0, 1.0, states["factor"])
            states["base"] = value / factor - added
        self.refresh(self.replicas)

    def add_target(self, name: str) -> None:
        """From now on, let disturbances move a given from where it is. No other twin may share `compiled`."""
        compiled = self.compiled
        if name in compiled.targets:
            return
        compiled.add_target(name)
        added = compiled.start.target_states[:, -1:].repeat(len(self.seeds), axis=0)
        added["base"][:, 0] = self.arrays.values[:, compiled.model.index[name]]
        states = np.concatenate([self.arrays.target_states, added], axis=1, dtype=added.dtype)
        self._use(self.arrays._replace(targets=compiled.start.targets, target_states=states))

    def start_from(self, names: Sequence[str], rows: np.ndarray, model: Model | None = None, first: int = 0) -> None:
        """Before the run, give each replica from `first` on its row of values for some parameters or disturbances."""
        model = model or self.compiled.model
        self.arrays.values[first : first + len(rows), [model.index[name] for name in names]] = rows
        if not model.delays:
            return
        for replica, row in enumerate(rows.tolist(), first):
            own_model = model.with_values(dict(zip(names, row, strict=True)))
            self.arrays.segments[replica, :, :1] = first_segments(own_model)

    def sample(self, replica: int, tags: np.ndarray, draw: int) -> np.ndarray:
        """Measure a table of on-demand tags in a settled replica. The results are as `Samples.add` takes them."""
        results = np.empty((2, len(tags)))
        polled_room = self.compiled.instruments.most_polled_in_transit
        while not shop_kernel.sample_tags(self.packed.block, replica, tags, draw, polled_room, results):
            self._grow_transit(len(tags))
        self._observed_at = min(self._observed_at, self.clock.tick - 1)  # a reading may arrive at once
        return results

    # Looking.

    def observe_only(self, replicas: range) -> None:
        """Observe some replicas. Any others on the same clock are observed with them."""
        self.observe()

    def readings(self, replica: int) -> Readings:
        """A copy of a replica's held readings."""
        compiled = self.compiled
        held = self.arrays.held[replica].copy()
        return Readings(compiled.tag_index, held, compiled.stale_after, self.own_tick(replica))

    def commands(self, replica: int) -> dict[str, float]:
        """The last command to each input."""
        commands = self.arrays.actuator_states["command"][replica]
        return dict(zip(self.compiled.inputs, commands.tolist(), strict=True))

    def truth(self, replica: int) -> dict[str, float]:
        """Every signal and parameter."""
        values = self.arrays.values[replica]
        return dict(zip(self.compiled.model.index, values.tolist(), strict=True))

    def oracle_truth(self, replica: int) -> dict[str, float]:
        """The same, and the size of each actuator that was drawn."""
        truth = self.truth(replica)
        if self.drawn:
            draws = self.drawn[replica].draws
            truth.update(
                {name: draws[name]["value"] for name, doubt in self.compiled.doubts.items() if doubt.kind == "actuator"}
            )
        return truth

    def totals(self, replica: int) -> Totals:
        """What a replica has added up over its scans so far."""
        return next(self.totals_of([replica]))

    def totals_of(self, replicas: list[int]) -> Iterator[Totals]:
        """The same for several replicas. It warns, once, if that is less exact than usual."""
        compiled = self.compiled
        chosen = np.array(replicas, int)
        progress = self.arrays.progress
        chattered = progress["chattered"][chosen]
        if chattered.any() and not self._has_warned:
            self._has_warned = True
            warnings.warn(describe_chatter(compiled.model, progress[chosen[chattered.argmax()]]), stacklevel=1)
        tallied_scans = np.maximum(progress["scan"][chosen] - 1, 0)  # the scan at time zero adds nothing
        times = (tallied_scans * compiled.step / TICKS_PER_SECOND).tolist()
        integrals = _by_name(compiled.code.tallies, self.arrays.totals[chosen])
        travels = _by_name(compiled.inputs, self.arrays.actuator_states["travel"][chosen])
        return map(Totals, times, integrals, travels)

    # The logs of readings and of the truth.

    def listen(self, listener: Listener) -> None:
        """From now on, `publish` hands every reading to `listener`."""
        self._listeners.append(listener)
        self.arrays.setup["logging"] = True
        self._has_logs = True

    def publish(self, replicas: range | None = None) -> None:
        """Hand the listeners the readings that have arrived since the last call: those of `replicas` at least."""
        self._hand_over(self._take_log())

    def _take_log(self) -> np.ndarray:
        """The logged readings, which the kernel may now write over."""
        setup = self.arrays.setup
        logged = self.arrays.log[: setup["log_count"][0]]
        setup["log_count"] = 0
        return logged

    def _hand_over(self, logged: np.ndarray) -> None:
        by_arrival = np.lexsort((logged["time"], logged["tag"], logged["arrival"]))
        logged = logged[by_arrival]
        rows = np.empty(len(logged), ARRIVAL)
        for field in ("tag", "value", "quality"):
            rows[field] = logged[field]
        for field in ("time", "arrival"):
            rows[field] = logged[field] / TICKS_PER_SECOND
        for listener in self._listeners:
            listener(rows, logged["replica"], logged["error"])

    def keep_truth(self, scans: int) -> None:
        """From now on, keep replica 0's values at one scan in every so many, for `take_truth`. 0 keeps none."""
        self.arrays.setup["truth_every"] = scans
        self._has_logs = True

    def take_truth(self) -> np.ndarray:
        """The rows kept since the last call: the time in seconds, then the value vector."""
        setup = self.arrays.setup
        rows = self.arrays.truth[: setup["truth_count"][0]].copy()
        setup["truth_count"] = 0
        return rows

    def _grow_logs(self, now: int) -> None:
        """The kernel cannot allocate, so the logs must hold all that it may write by `now`."""
        arrays = self.arrays
        setup = arrays.setup[0]
        scans = self._unobserved(now) // self.compiled.step + 2  # and one at each end
        if setup["logging"]:
            per_replica = scans * len(arrays.sensors) + arrays.in_transit.shape[1]
            needed = setup["log_count"] + len(self.seeds) * per_replica
            if needed > len(arrays.log):
                self._use(self.arrays._replace(log=np.resize(arrays.log, 2 * needed)))
        if setup["truth_every"]:
            needed = setup["truth_count"] + scans // setup["truth_every"] + 1
            if needed > len(arrays.truth):
                shape = (2 * needed, arrays.truth.shape[1])
                self._use(self.arrays._replace(truth=np.resize(arrays.truth, shape)))

    def _unobserved(self, now: int) -> int:
        """The most ticks that any replica has yet to be run for."""
        return now - max(self._observed_at, 0)

    def _grow_transit(self, samples: int) -> None:
        """Make room for more readings on their way: for some samples at least."""
        old = self.arrays.in_transit
        room = old.shape[1]
        larger = np.zeros((len(old), 2 * room + samples), old.dtype)
        larger[:, :room] = old
        self._use(self.arrays._replace(in_transit=larger))

    def _grow_histories(self) -> None:
        """Give each delay a larger ring, with every segment that it still keeps at its new place."""
        old = self.arrays.segments
        old_room = old.shape[2]
        room = 2 * old_room + int(self.arrays.setup["spare_segments"][0])
        new = np.zeros((*old.shape[:2], room), layout.SEGMENT)
        for ring, state in np.ndenumerate(self.arrays.delay_states):
            numbers = np.arange(state["oldest"], state["newest"] + 1)
            new[ring][numbers % room] = old[ring][numbers % old_room]
        self._use(self.arrays._replace(segments=new))

    def _prepare_repeat(self, outcome: int) -> None:
        """Deal with a kernel call that did not end well: make room for its repeat, halt a replica, or raise."""
        if outcome == kernel.OUT_OF_ROOM:
            self._grow_histories()
            return
        reason = diagnose(self.compiled, self.arrays, outcome, self.seeds[outcome])
        if self.divergences is None:
            raise SimulationError(reason)
        self.divergences[outcome] = reason
        self.arrays.progress["last"][outcome] = layout.HALTED


def _by_name(names: Collection[str], rows: np.ndarray) -> Iterator[dict[str, float]]:
    """Each row as a table. They are made one at a time, since hundreds at once would set off the garbage collector."""
    numbers = iter(rows.ravel().tolist())
    return (dict(zip(names, numbers, strict=False)) for _ in range(len(rows)))
