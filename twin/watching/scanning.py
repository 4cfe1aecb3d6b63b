"""One scan for each poll, good or failed: its time, its new readings, the commands in force, and its alarms."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from twin.base.durations import TICKS_PER_SECOND, briefly
from twin.control.events import ALARM, GAP, Event, cleared
from twin.control.readings import ARRIVAL, GOOD, NEVER, STALE
from twin.engine.compiled_scenario import CompiledScenario
from twin.watching.alarms import QUIET_PERIODS, Alarms, alarm, remark
from twin.watching.channels import Wiring, seconds_in
from twin.watching.clocks import Clock, PlantClock, WallClock
from twin.watching.maps import Seconds
from twin.watching.sampling import Poll, Row, Sampler
from twin.watching.source import LinkError, Sample

LINK = "link"
CLOCK = "clock"
LONGEST_BRIDGE = 20  # control periods of a gap, through which estimators carry on

_GAP_IN_POLLS = 10
_GAP_IN_PERIODS = 3
_SPACING_WEIGHT = 0.1  # of the last step, in the usual spacing of the polls
_COARSE_POLLS = 50  # in a row, after which a plant is too fast to follow
_STANDSTILL = 5.0  # s on the wall clock
_LAST_WAIT = 60.0  # s on the wall clock for a lost link, once a fast plant would have reached the end
_ALWAYS_STALE = NEVER  # as the age in ticks past which a reading is stale


class Scan(NamedTuple):
    """What a watch knows after one poll.

    Attributes:
        time: The plant's seconds since the first poll.
        plant_clock: What the plant's own clock last showed, in seconds. NaN if the map has none.
        arrivals: The new readings, as rows of `ARRIVAL`. Their tags are places in `Wiring.tags`.
        commands: The last known command to each input.
        stale_after: For each sensor, the age in ticks past which its reading is now stale.
        events: The alarms and remarks of this poll.
        is_linked: Whether the poll was answered.
        follows_on: Whether what an estimator has learnt from the earlier scans still holds.
    """

    time: float
    plant_clock: float
    arrivals: np.ndarray
    commands: Mapping[str, float]
    stale_after: np.ndarray
    events: list[Event]
    is_linked: bool
    follows_on: bool


class Scanner:
    """Turns polls into scans. It does no waiting: each call is told the wall clock's time.

    Attributes:
        clock: The plant's time and speed.
        poll_period: The plant's seconds from one poll to the next.
        is_over: Whether the watch has lasted its duration.
    """

    def __init__(
        self, wiring: Wiring, compiled: CompiledScenario, clock: Seconds | None, poll_period: float, duration: float
    ) -> None:
        self.clock: Clock = WallClock() if clock is None else PlantClock()
        self.poll_period = poll_period
        self.is_over = False
        self._clock_place = clock
        self._clock_point = wiring.clock_point
        self._compiled = compiled
        self._duration = duration
        self._period = compiled.scenario.period
        self._samplers = [Sampler(channel, poll_period, self._period) for channel in wiring.channels]
        self._alarms = Alarms(QUIET_PERIODS * self._period)
        self._commands = {name: signal.nominal for name, signal in compiled.inputs.items()}
        self._events: list[Event] = []  # for the next scan
        self._last_answer = -math.inf  # the time of the last poll that was answered
        self._lost_at: float | None = None  # on the wall clock
        self._spacing = poll_period  # the usual time from one answer to the next
        self._plant_clock = math.nan
        self._coarse_polls = 0
        self._is_standing_still = False

    @property
    def time(self) -> float:
        """The time of the last scan."""
        return min(self.clock.time, self._duration)

    @property
    def remaining(self) -> float:
        """The plant's seconds until the watch is over."""
        return self._duration - self.time

    def clock_reading(self, samples: Sequence[Sample]) -> float:
        """What the plant's clock shows, in seconds, or NaN if the map has no clock."""
        if self._clock_point is None or self._clock_place is None:
            return math.nan
        reading = seconds_in(samples[self._clock_point], self._clock_place)
        if not math.isfinite(reading):
            raise LinkError("its clock cannot be read")
        return round(reading, 3)

    def answered(self, samples: Sequence[Sample], wall: float) -> Scan:
        """The scan of a poll that was answered."""
        self._plant_clock = self.clock_reading(samples)
        clock_fault = self.clock.follow(self._plant_clock, wall)
        self.is_over = self.clock.time >= self._duration
        self._watch_clock(wall)
        is_new_instant = self.time > self._last_answer
        follows_on = self._note_answer(clock_fault)
        if self.clock.time > self._duration or (follows_on and not is_new_instant):
            return self._scan([], follows_on)

        device_time = None if self._clock_point is None else samples[self._clock_point].source_time
        poll = Poll(self.time, samples, device_time)
        rows = [sampler.take(poll) for sampler in self._samplers]
        self._take_commands()
        self._judge_tags()
        return self._scan(rows, follows_on)

    def failed(self, cause: str, wall: float) -> Scan:
        """The scan of a poll that was not answered, or of a connection that could not be made."""
        self.clock.coast(wall)
        if self._lost_at is None:
            self._lost_at = wall
            sentence = f"The link is lost: {cause}. Readings are stale until it is back."
            self._events.append(alarm(self.time, "lost", LINK, sentence))
        self.is_over = self.clock.time >= self._duration or self._plant_has_ended(wall - self._lost_at)
        rows = [sampler.miss(self.time) for sampler in self._samplers]
        return self._scan(rows, follows_on=self._can_bridge())

    def open_gap(self) -> list[Event]:
        """The gap in which the watch ends, if the link is lost."""
        return [] if self._lost_at is None else [self._gap("The watch ended while the link was lost")]

    def _note_answer(self, clock_fault: str) -> bool:
        """Mark any gap before this answer. Returns whether estimators can carry on across it."""
        step = self.time - self._last_answer
        follows_on = True
        if self._lost_at is not None:
            self._events.append(self._gap("The link is back"))
            self._lost_at = None
            follows_on = self._can_bridge()
        elif self._is_gap(step):
            self._events.append(self._gap("The plant ran on between two polls"))
            follows_on = self._can_bridge()
        elif 0 < step < math.inf:
            self._note_spacing(step)
        if clock_fault:
            sentence = f"The plant's clock {clock_fault}. The watch's own time goes on from here."
            self._events.append(alarm(self.time, "jump", CLOCK, sentence))
            follows_on = False
        if not follows_on:
            for sampler in self._samplers:
                sampler.begin(self.time)
        self._last_answer = self.time
        return follows_on

    def _is_gap(self, step: float) -> bool:
        """Until the plant's speed is known, there is no telling how far apart polls should be."""
        longest = max(_GAP_IN_POLLS * self._spacing, _GAP_IN_PERIODS * self._period)
        if not longest < step < math.inf or math.isinf(self.clock.speed):
            return False
        self._spacing *= 2  # so that a plant which has become faster is not one long run of gaps
        return True

    def _can_bridge(self) -> bool:
        return self.time - self._last_answer <= LONGEST_BRIDGE * max(self._period, self.poll_period)

    def _gap(self, opening: str) -> Event:
        length = self.time - self._last_answer
        sentence = f"{opening}. The record has a gap of {briefly(length)}."
        return Event(self._last_answer, self.time, ALARM, GAP, LINK, length, sentence)

    def _note_spacing(self, step: float) -> None:
        self._spacing += _SPACING_WEIGHT * (step - self._spacing)
        if self._coarse_polls >= _COARSE_POLLS:
            return
        is_coarse = self._spacing > 1.5 * max(self._period, self.poll_period)
        self._coarse_polls = self._coarse_polls + 1 if is_coarse else 0
        if self._coarse_polls == _COARSE_POLLS:
            sentence = (
                f"Polls are {briefly(self._spacing)} apart on the plant's clock, which is longer than its control "
                "period. Commands are missed, so estimators may blame sound sensors."
            )
            self._events.append(alarm(self.time, "slow", LINK, sentence))

    def _watch_clock(self, wall: float) -> None:
        is_still = self.clock.stood_still(wall) > max(
            _STANDSTILL, _GAP_IN_PERIODS * self.poll_period / self.clock.speed
        )
        if is_still and not self._is_standing_still:
            sentence = "The plant's clock stands still. Nothing is recorded until it moves."
            self._events.append(alarm(self.time, "stopped", CLOCK, sentence))
        elif self._is_standing_still and not is_still:
            self._events.append(alarm(self.time, cleared("stopped"), CLOCK, "The plant's clock moves again."))
        self._is_standing_still = is_still

    def _plant_has_ended(self, lost_for: float) -> bool:
        """A simulator that ends just short of the duration would otherwise be awaited at the wall clock's pace."""
        remaining = self._duration - self._last_answer
        if lost_for < _LAST_WAIT or lost_for * self.clock.speed < remaining or math.isinf(remaining):
            return False
        sentence = "The watch ends here: at its last speed, the plant is past the duration."
        self._events.append(remark(self.time, sentence))
        return True

    def _take_commands(self) -> None:
        """A scan's commands are shared with the scans before it until one changes."""
        changed = {}
        for sampler in self._samplers:
            if sampler.channel.is_command and sampler.quality == GOOD:
                stops = self._compiled.inputs[sampler.channel.signal.name]
                command = float(min(max(sampler.value, stops.low), stops.high))
                if command != self._commands[stops.name]:
                    changed[stops.name] = command
        if changed:
            self._commands = self._commands | changed

    def _judge_tags(self) -> None:
        present: dict[tuple[str, str], str] = {}
        for sampler in self._samplers:
            present |= sampler.conditions(self.time, QUIET_PERIODS * self._period)
        self._events += self._alarms.update(self.time, present)

    def _scan(self, rows: Sequence[Row | None], follows_on: bool) -> Scan:
        arrivals = []
        for sampler, row in zip(self._samplers, rows, strict=False):
            if row is not None and sampler.channel.tag is not None:
                arrivals.append((row.sampled, self.time, sampler.channel.tag, row.value, row.quality))
        events = self._events
        self._events = []
        return Scan(
            time=self.time,
            plant_clock=self._plant_clock,
            arrivals=np.array(arrivals, ARRIVAL),
            commands=self._commands,
            stale_after=self._stale_after(),
            events=events,
            is_linked=self._lost_at is None,
            follows_on=follows_on,
        )

    def _stale_after(self) -> np.ndarray:
        """A reading also ages while it waits for the next poll."""
        stale_after = self._compiled.stale_after + round(2 * self._spacing * TICKS_PER_SECOND)
        for sampler in self._samplers:
            if sampler.channel.sensor is not None and sampler.quality == STALE:
                stale_after[sampler.channel.tag] = _ALWAYS_STALE
        return stale_after
