"""From polls to readings. A value that is polled many times is one reading, with the time of its sample."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from twin.base.durations import TICKS_PER_SECOND, briefly
from twin.base.settings import split_sigma
from twin.control.readings import BAD, GOOD, STALE
from twin.watching.channels import Channel
from twin.watching.source import Sample

_FROZEN_READINGS = 30  # alike, of a sensor whose noise is at least its resolution
_TICK = 1 / TICKS_PER_SECOND


class Poll(NamedTuple):
    """One reading of all points."""

    time: float  # s since the start of the watch
    samples: Sequence[Sample]
    device_time: float | None  # that instant on the clock of the samples' source times, if the map has a clock


class Row(NamedTuple):
    """A reading that a poll brought."""

    sampled: float
    value: float
    quality: int


class Sampler:
    """Follows one channel from poll to poll.

    Attributes:
        channel: What it follows.
        value: The last number that the device gave, in the plant's unit. NaN until the first.
        quality: What the last poll said of the value.
    """

    def __init__(self, channel: Channel, poll_period: float, control_period: float) -> None:
        self.channel = channel
        self.value = math.nan
        self.quality = STALE
        self._poll_period = poll_period
        self._interval = channel.timing.interval if math.isfinite(channel.timing.interval) else control_period
        self._last_sampled = -math.inf  # of the last good reading
        self._last_row = Row(-math.inf, math.nan, GOOD)
        self._last_row_time = -math.inf
        self.begin(0.0)

    def begin(self, time: float) -> None:
        """Forget the earlier polls, since the plant may have changed in any way."""
        self._start = time
        self._seen = math.nan  # the value at the last good poll
        self._stamp: float | None = None  # when the device then said that it was sampled
        self._has_read = False
        self._repeats = 0

    def take(self, poll: Poll) -> Row | None:
        """The reading that a poll brings, if it brings a new one."""
        value, self.quality = self.channel.read(poll.samples)
        if not math.isnan(value):
            self.value = value
        if self.quality != GOOD:
            return self._poor_row(poll.time, value, self.quality)

        age = self._age(poll)
        stamp = None if age is None else poll.time - age
        is_first = math.isnan(self._seen)
        has_changed = value != self._seen
        is_resampled = self._is_resampled(stamp)
        self._seen = value
        if has_changed or is_resampled or self.channel.timing.is_held:
            self._stamp = stamp
        if has_changed or is_resampled:
            self._repeats = 0 if has_changed else self._repeats + 1
            return self._new_row(poll.time, value, self._sample_time(poll.time, age, is_first))
        if self._is_still_measured(poll.time, age):
            self._repeats += 1
            return self._new_row(poll.time, value, poll.time - self.channel.timing.delay)
        if self.silence(poll.time) > self.channel.timing.stale_after + self._poll_period:
            return self._poor_row(poll.time, value, STALE)
        return None

    def miss(self, time: float) -> Row | None:
        """A stale repeat of the last value, in place of a poll that failed."""
        self.quality = STALE
        return self._poor_row(time, self.value, STALE)

    def silence(self, time: float) -> float:
        """The seconds since the sample of the last good reading, or since the start."""
        return time - max(self._last_sampled, self._start)

    def conditions(self, time: float, patience: float) -> dict[tuple[str, str], str]:
        """What is wrong with the tag now: a sentence for each kind of alarm."""
        channel = self.channel
        name = channel.name
        if self.quality == BAD:
            return {("bad", name): f"'{name}' is bad: the device has no value for it."}
        if self.silence(time) > channel.timing.stale_after + patience:
            return {("stale", name): f"'{name}' is stale: it has had no new reading for {briefly(self.silence(time))}."}
        if self.quality == GOOD and not channel.is_plausible(self.value):
            reads = f"{self.value:.4g} {channel.signal.unit}".strip()
            mend = "Check its address, type, byte_order, scale and unit in the map."
            return {("implausible", name): f"'{name}' is implausible: it reads {reads}. {mend}"}
        if self._repeats >= _FROZEN_READINGS and self._should_be_noisy():
            return {("frozen", name): f"'{name}' is frozen at {self.value:.6g}, though its sensor should be noisy."}
        return {}

    def _age(self, poll: Poll) -> float | None:
        """How long ago the device says that the value was sampled. A command is in force now, however old it is."""
        if self.channel.sensor is None:
            return None
        if self.channel.age_point is not None:
            return self.channel.age(poll.samples)
        sample = poll.samples[self.channel.value_point]
        now = sample.server_time if poll.device_time is None else poll.device_time
        if now is None or sample.source_time is None:
            return None
        return max(now - sample.source_time, 0.0)

    def _is_resampled(self, stamp: float | None) -> bool:
        """Whether the device says that it has taken another sample.

        Some devices stamp a value whenever it is read. Such a stamp creeps, where that of a held result leaps. An age
        and a clock that come in different requests also make a stamp waver.
        """
        if stamp is None or self._stamp is None:
            return False
        step = stamp - self._stamp
        if self.channel.timing.is_held:
            return step >= max(self._interval / 2, 2 * self._poll_period)
        return step >= self._interval - min(self._poll_period, self._interval) / 2

    def _is_still_measured(self, time: float, age: float | None) -> bool:
        """Whether a value that has not changed is a reading again. That of a continuous sensor is, once an interval.

        Many OPC UA servers stamp only a change, so they are believed when they call an old value good.
        """
        timing = self.channel.timing
        if timing.is_held or time - self._last_row_time < timing.interval - self._poll_period / 2:
            return False
        return age is None or (self.channel.age_point is None and age > timing.stale_after)

    def _sample_time(self, time: float, age: float | None, is_first: bool) -> float:
        """An age register is believed. A source time may be that of the result, or on a clock that is hours off."""
        timing = self.channel.timing
        if age is not None and self.channel.age_point is not None:
            return time - age
        if age is not None and age <= timing.stale_after:
            return time - max(age, timing.delay)
        is_of_unknown_age = is_first and timing.is_held
        return -math.inf if is_of_unknown_age else time - timing.delay

    def _new_row(self, time: float, value: float, sampled: float) -> Row:
        """A sample from before the start is stale, but for the first of a continuous sensor, which is recent."""
        timing = self.channel.timing
        is_recent = not timing.is_held and time - sampled <= timing.stale_after + _TICK
        if sampled < self._start and (self._has_read or not is_recent):
            return self._noted(time, Row(self._start, value, STALE))
        sampled = min(max(sampled, self._start, self._last_sampled + _TICK), time)
        self._last_sampled = round(sampled, 3)
        self._has_read = True
        return self._noted(time, Row(self._last_sampled, value, GOOD))

    def _poor_row(self, time: float, value: float, quality: int) -> Row | None:
        """A stale or bad reading, when the trouble starts and then once an interval."""
        if quality == BAD and not self.channel.timing.is_held:
            self._seen = math.nan  # so that it is good again at once, even with its old value
        if quality == self._last_row.quality and time - self._last_row_time < self._interval:
            return None
        return self._noted(time, Row(time, value, quality))

    def _noted(self, time: float, row: Row) -> Row:
        self._last_row = row
        self._last_row_time = time
        return row

    def _should_be_noisy(self) -> bool:
        """A sensor at an end of its range, or that reads nothing, is still for a good reason."""
        channel = self.channel
        sensor = channel.sensor
        if sensor is None or sensor.low is None or sensor.high is None:
            return False
        absolute, share = split_sigma(sensor.sigma)
        noise = absolute + share * abs(self.value)
        resolution = max(sensor.resolution, abs(channel.change.factor) if channel.is_whole else 0.0)
        is_in_range = sensor.low + resolution < self.value < sensor.high - resolution
        return noise > resolution and is_in_range and self.value != 0
