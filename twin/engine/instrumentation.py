"""A scenario's sensors, analysers and bus, with every default filled in and their timing worked out."""

import math
from functools import cached_property

import numpy as np

from twin.base.durations import ticks
from twin.engine.layout import REGISTER_STEPS
from twin.modelling.instruments import Analyser, PollGroup, Sensor
from twin.modelling.model import Model
from twin.scenario.checks import poll_groups, sensor_range
from twin.scenario.schema import Scenario

_INTERVALS_UNTIL_STALE = 3
_NEVER_STALE = 1e9  # s; stands in for the infinite interval of an on-demand tag


class Instrumentation:
    """The enabled tags of a scenario.

    Attributes:
        bus: Each poll group, by name.
        sensors: Each tag's sensor, with its signal and range filled in, in the scenario's order.
        rows: Each tag's row in the kernel's `sensors`, where the tags of one group lie together: first those of
            analysers, and last the plain ones.
        intervals: Each tag's seconds from one fresh value to the next. Infinite if it is sampled on demand.
        delays: The most seconds that each tag's reading takes to arrive.
        stale_after: The age in ticks past which each tag's held reading is stale, in the order of `sensors`.
    """

    def __init__(self, scenario: Scenario, nominal: Model) -> None:
        self._scenario = scenario
        self.bus = poll_groups(scenario)
        self.sensors = _enabled_sensors(scenario, nominal)
        self._analysers: dict[str, Analyser] = {}
        for analyser in scenario.analysers.values():
            self._analysers.update(dict.fromkeys(analyser.tags, analyser))
        self.rows = self._rows_by_group()
        self.intervals = {tag: self._interval(tag) for tag in self.sensors}
        self.delays = {tag: self._delay(tag) for tag in self.sensors}
        self.stale_after = np.array([self._stale_after(tag) for tag in self.sensors], np.int64)

    @cached_property
    def most_polled_in_transit(self) -> int:
        """The most readings that the polled tags can have on their way at once."""
        count = 0
        for tag, delay in self.delays.items():
            if not self.group(tag).on_demand:
                count += int(delay / self.poll_period(tag)) + 2  # the polls in that delay, and one at each end
        return count

    def group(self, tag: str) -> PollGroup:
        """The poll group that carries a tag."""
        return self.bus[self.sensors[tag].group]

    def group_row(self, name: str) -> int:
        """A poll group's row in the kernel's `groups`."""
        return list(self.bus).index(name)

    def is_analysed(self, tag: str) -> bool:
        """Whether an analyser takes a tag's samples."""
        return tag in self._analysers

    def is_plain(self, tag: str) -> bool:
        """Whether each poll measures a tag with no memory of the last, and its reading arrives with the frame."""
        sensor = self.sensors[tag]
        return not (self.is_analysed(tag) or sensor.coloured_sigma or sensor.dead_time)

    def poll_period(self, tag: str) -> float:
        """The seconds from one poll of a tag to the next."""
        return self.group(tag).period or self._scenario.step

    def register_step(self, tag: str) -> float:
        """The value of one count of a tag's register, or 0 if the bus carries floats."""
        if self.group(tag).encoding != "uint16":
            return 0.0
        sensor = self.sensors[tag]
        assert sensor.low is not None and sensor.high is not None
        return (sensor.high - sensor.low) / REGISTER_STEPS

    def data_sheet(self, tag: str) -> Sensor:
        """A tag's sensor as the control room knows it: with the rounding of the bus, and the lag of its analyser."""
        sensor = self.sensors[tag]
        resolution = math.hypot(sensor.resolution, self.register_step(tag))
        lag = self._analysers[tag].lag if self.is_analysed(tag) else sensor.lag
        return sensor.model_copy(update={"resolution": resolution, "lag": lag})

    def _rows_by_group(self) -> dict[str, int]:
        def rank(tag: str) -> tuple[int, bool, bool]:
            return self.group_row(self.sensors[tag].group), not self.is_analysed(tag), self.is_plain(tag)

        return {tag: row for row, tag in enumerate(sorted(self.sensors, key=rank))}

    def _interval(self, tag: str) -> float:
        if self.group(tag).on_demand:
            return math.inf
        if self.is_analysed(tag):
            return max(self.poll_period(tag), self._analysers[tag].cycle)
        return self.poll_period(tag)

    def _delay(self, tag: str) -> float:
        group = self.group(tag)
        delay = self.sensors[tag].dead_time
        if self.is_analysed(tag):
            delay += self.poll_period(tag)  # the result waits in its register for the next poll
        return delay + group.latency + group.jitter + group.late_by

    def _stale_after(self, tag: str) -> int:
        group = self.group(tag)
        if group.stale_after:
            return ticks(group.stale_after)
        usual_delay = self.delays[tag] - group.late_by
        overdue = usual_delay + _INTERVALS_UNTIL_STALE * self.intervals[tag]
        return ticks(min(overdue, _NEVER_STALE))


def _enabled_sensors(scenario: Scenario, nominal: Model) -> dict[str, Sensor]:
    sensors = {}
    for tag, sensor in scenario.sensors.items():
        if not sensor.enabled:
            continue
        low, high = sensor_range(tag, sensor, nominal)
        defaults = {"signal": sensor.signal or tag, "low": low, "high": high}
        sensors[tag] = sensor.model_copy(update=defaults)
    return sensors
