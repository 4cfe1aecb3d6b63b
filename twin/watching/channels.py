"""A map's entries tied to the plant: which numbers to read, and how each becomes a value in the plant's unit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from twin.base.durations import TICKS_PER_SECOND
from twin.base.errors import InputError
from twin.control.readings import BAD, GOOD, STALE
from twin.engine.compiled_scenario import CompiledScenario
from twin.modelling.instruments import Sensor
from twin.modelling.signals import Signal
from twin.records.bad_values import OVERFLOW, is_well_known
from twin.records.units import UNCHANGED, Conversion, assumption_in, conversion
from twin.watching.addresses import address_of, referred_to
from twin.watching.endpoints import MODBUS
from twin.watching.instruments import least_delay
from twin.watching.maps import Entry, LoadedWatchMap, Place, Seconds
from twin.watching.source import Point, Sample

_RANGE_MARGIN = 0.1  # of the span; a transmitter reads a little past its ends
_TINIEST = 1e-20  # no measurement is smaller, but a float with its words swapped often is
_SIGNED_BITS = {"int16": 16, "int32": 32, "int64": 64}


class Timing(NamedTuple):
    """When a tag's readings are to be expected, in seconds."""

    interval: float  # infinite for a tag that is sampled on demand
    delay: float  # the least from a sample to its result
    stale_after: float
    is_held: bool  # whether it keeps each result until the next, as an analyser or a laboratory does


@dataclass(frozen=True)
class Channel:
    """One entry of the map.

    Attributes:
        name: The entry's key.
        entry: What the map says of it.
        signal: The plant's signal, with the range in which its values are to be expected.
        sensor: Its sensor, or None if it is only a command.
        is_command: Whether it is the command to the input `signal`.
        tag: Its place among the recorded tags, or None for a command whose name a sensor has.
        timing: When its readings are to be expected.
        value_point: The place of its value among the points.
        quality_point: That of its quality, if it has one.
        age_point: That of its age, if it has one.
        change: From the device's number to the plant's unit.
        is_whole: Whether the device's number is a whole one.
        bad_codes: The device's numbers that stand for no value.
        guesses_codes: Whether a well-known code that is out of range also does.
    """

    name: str
    entry: Entry
    signal: Signal
    sensor: Sensor | None
    is_command: bool
    tag: int | None
    timing: Timing
    value_point: int
    quality_point: int | None
    age_point: int | None
    change: Conversion
    is_whole: bool
    bad_codes: frozenset[float]
    guesses_codes: bool

    def read(self, samples: Sequence[Sample]) -> tuple[float, int]:
        """Its value in the plant's unit, and its quality. A bad value is NaN."""
        sample = samples[self.value_point]
        quality = max(sample.quality, self._stated_quality(samples))
        number = number_in(sample, self.entry)
        value = number * self.change.factor + self.change.offset
        if quality == STALE and math.isnan(number):  # the device gave nothing this time
            return math.nan, STALE
        if quality == BAD or self._is_no_value(number, value):
            return math.nan, BAD
        return value, quality

    def age(self, samples: Sequence[Sample]) -> float | None:
        """The seconds since its sample was taken, if the map says where they are counted."""
        if self.age_point is None or self.entry.age is None:
            return None
        age = seconds_in(samples[self.age_point], self.entry.age)
        return age if age >= 0 else None

    def is_plausible(self, value: float) -> bool:
        """Whether a value is in the signal's range, or nearly. A command to a switch must be near one of its levels."""
        span = self.signal.high - self.signal.low
        usual_size = abs(self.signal.nominal) or 1.0
        margin = _RANGE_MARGIN * (span if math.isfinite(span) else usual_size)
        if self.signal.levels and self.sensor is None:
            return min(abs(value - level) for level in self.signal.levels) <= margin
        number = (value - self.change.offset) / self.change.factor
        return self.signal.low - margin <= value <= self.signal.high + margin and not 0 < abs(number) < _TINIEST

    def _stated_quality(self, samples: Sequence[Sample]) -> int:
        flag = self.entry.quality
        if self.quality_point is None or flag is None:
            return GOOD
        sample = samples[self.quality_point]
        if sample.quality != GOOD:
            return sample.quality
        code = number_in(sample, flag)
        if code in flag.good:
            return GOOD
        return STALE if code in flag.stale else BAD

    def _is_no_value(self, number: float, value: float) -> bool:
        if not abs(number) < OVERFLOW or number in self.bad_codes:
            return True
        return self.guesses_codes and not self.is_plausible(value) and is_well_known(float(f"{number:.7g}"))


class Wiring:
    """A map, made ready for one protocol.

    Attributes:
        points: The numbers to read at each poll.
        channels: The map's tags, and then its controls.
        tags: The recorded tags: the plant's sensors in its own order, and then the inputs that have none.
        commanded: The inputs whose commands the map has.
        clock_point: The place of the plant's clock among the points, if the map has one.
        notes: What was assumed.
    """

    def __init__(self, loaded: LoadedWatchMap, compiled: CompiledScenario, scheme: str) -> None:
        self._map = loaded.watch_map
        self._source = loaded.source
        self._compiled = compiled
        self._is_modbus = scheme == MODBUS
        self.points: list[Point] = []
        self.tags = list(dict.fromkeys([*compiled.tags, *self._map.tags, *self._map.controls]))
        self.notes: list[str] = []
        self.channels: list[Channel] = []
        self.commanded = set(self._map.controls)
        for section, entries in (("tags", self._map.tags), ("controls", self._map.controls)):
            self.channels += [self._channel(section, name, entry) for name, entry in entries.items()]
        self.clock_point = None if self._map.clock is None else self._add("clock", self._map.clock)
        self._note_shared_places()

    def _note_shared_places(self) -> None:
        """Two signals in one place are most often a slip between addresses that count from 0 and from 1."""
        owners: dict[object, Channel] = {}
        for channel in self.channels:
            where, place = self.points[channel.value_point]
            spot = address_of(place, self._map.modbus, where) if self._is_modbus else place.node
            owner = owners.setdefault((spot, place.bit), channel)
            if owner.signal.name != channel.signal.name:
                self.notes.append(f"'{owner.name}' and '{channel.name}' are read from the same place. Check the map.")

    def _channel(self, section: str, name: str, entry: Entry) -> Channel:
        key = f"{section}.{name}"
        is_tag = section == "tags"
        sensor = self._compiled.sensors.get(name) if is_tag else None
        signal = self._signal(name, sensor)
        is_command = not is_tag or self._stands_for_command(name, signal, sensor)
        is_recorded = is_tag or name not in self._map.tags
        number_type = (entry.type or self._map.modbus.type or "") if self._is_modbus else ""
        return Channel(
            name=name,
            entry=entry,
            signal=signal,
            sensor=sensor,
            is_command=is_command,
            tag=self.tags.index(name) if is_recorded else None,
            timing=self._timing(name, entry) if sensor else self._timing_of_command(),
            value_point=self._add(key, entry),
            quality_point=self._add_beside(f"{key}.quality", entry.quality, entry),
            age_point=self._add_beside(f"{key}.age", entry.age, entry),
            change=self._change(key, entry, signal),
            is_whole="int" in number_type,
            bad_codes=_spellings([*self._map.bad_values, *entry.bad_values], number_type),
            guesses_codes="bad_values" not in self._map.model_fields_set,
        )

    def _signal(self, name: str, sensor: Sensor | None) -> Signal:
        return self._compiled.nominal[str(sensor.signal) if sensor else name]

    def _stands_for_command(self, name: str, signal: Signal, sensor: Sensor | None) -> bool:
        """An input that is not under `[controls]` takes its command from the first tag that reads it."""
        if signal.name not in self._compiled.inputs or signal.name in self.commanded:
            return False
        self.commanded.add(signal.name)
        if sensor is not None and sensor.deviation(signal.nominal):
            self.notes.append(f"The reading '{name}' is taken as the command too. Map the command under [controls].")
        return True

    def _timing(self, tag: str, entry: Entry) -> Timing:
        instruments = self._compiled.instruments
        interval = instruments.intervals[tag]
        delay = least_delay(self._compiled, tag)
        stale_after = instruments.stale_after[self._compiled.tag_index[tag]] / TICKS_PER_SECOND
        is_slow = interval > max(self._compiled.scenario.period, self._whole_scans(self._map.period or 0.0))
        is_held = entry.every is not None or instruments.is_analysed(tag) or is_slow or interval == math.inf
        return Timing(interval, delay, float(stale_after), is_held)

    def _timing_of_command(self) -> Timing:
        interval = max(self._compiled.scenario.period, self._map.period or 0.0)
        return Timing(interval, delay=0.0, stale_after=3 * interval, is_held=False)

    def _whole_scans(self, seconds: float) -> float:
        step = self._compiled.scenario.step
        return math.ceil(seconds / step) * step

    def _change(self, key: str, entry: Entry, signal: Signal) -> Conversion:
        change = UNCHANGED
        if entry.unit and signal.unit:
            try:
                change = conversion(entry.unit, signal.unit, self._map.atmosphere)
            except InputError as error:
                mend = f"Give a 'unit' that converts to '{signal.unit}', or only 'scale' and 'offset'."
                raise InputError(f"{self._source}: {key}: {error} {mend}") from None
            if note := assumption_in(entry.unit):
                self.notes.append(note)
        elif entry.unit:
            self.notes.append(f"'{signal.name}' has no unit in the plant, so '{entry.unit}' is not converted.")
        return Conversion(entry.scale * change.factor, entry.offset * change.factor + change.offset)

    def _add(self, key: str, place: Place) -> int:
        where = f"{self._source}: {key}"
        if not self._is_modbus and place.node is None:
            raise InputError(f"{where}: it has only an address, which is for Modbus. For OPC UA, give its 'node'.")
        self.points.append(Point(where, place))
        return len(self.points) - 1

    def _add_beside(self, key: str, place: Place | None, entry: Entry) -> int | None:
        """A quality or an age is in its entry's unit and table, unless it says otherwise.

        OPC UA brings both with each value, so it can do without those of a Modbus map.
        """
        if place is None or (place.node is None and not self._is_modbus):
            return None
        inherited: dict[str, object] = {"unit_id": entry.unit_id, "byte_order": entry.byte_order}
        if place.reference is None and entry.reference is not None:
            inherited["table"], _ = referred_to(entry.reference, f"{self._source}: {key}")
        elif place.reference is None:
            inherited["table"] = entry.table
        missing = {name: value for name, value in inherited.items() if getattr(place, name) is None}
        return self._add(key, place.model_copy(update=missing))


def number_in(sample: Sample, place: Place) -> float:
    """A sample's number, or the bit of it that the map asks for."""
    if place.bit is None or not math.isfinite(sample.value):
        return sample.value
    return int(sample.value) >> place.bit & 1


def seconds_in(sample: Sample, place: Seconds) -> float:
    """The time that a sample counts, or NaN if it is not good."""
    return sample.value * place.scale if sample.quality == GOOD else math.nan


def _spellings(codes: Sequence[float], number_type: str) -> frozenset[float]:
    """Each code, also as a float32 rounds it, and as a signed type holds one that was written like 0x8000."""
    spellings = set(codes)
    for code in codes:
        if "int" not in number_type and abs(code) < OVERFLOW:
            spellings.add(float(np.float32(code)))
        if number_type in _SIGNED_BITS:
            spellings.add(code - 2 ** _SIGNED_BITS[number_type])
    return frozenset(spellings)
