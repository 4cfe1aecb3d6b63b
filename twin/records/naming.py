"""A file's series under the map's names and units, and tied to the plant's signals."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from twin.base.errors import InputError, unknown
from twin.control.readings import BAD
from twin.modelling.instruments import Sensor
from twin.modelling.model import Signal
from twin.records.bad_values import with_codes_marked
from twin.records.maps import LoadedMap, Map, Tag
from twin.records.record import Record, TagSeries
from twin.records.units import UNCHANGED, assumption_in, conversion
from twin.scenario.loading import plant_of
from twin.scenario.schema import Scenario
from twin.tables.table import Table

USUAL_NOISE = "1%"  # of an instrument that the plant does not have
_BRACKETED_WORDS = r"[\[(][^\[\]()]*[^\d\[\]()][^\[\]()]*[\])]"  # a unit, but not the number of a repeated name


class _Entry(NamedTuple):
    """A line of the map's `[tags]` table."""

    key: str
    tag: Tag


def apply_map(record: Record, loaded: LoadedMap, table: Table) -> dict[str, str]:
    """Rename, convert and drop a record's series. Returns the file's own name for each that is left."""
    signals = signals_of(loaded.scenario)
    entries = _entries_by_written_name(record, loaded, signals)
    _mark_unlisted_codes(record, entries, loaded.tag_map, table)
    unclaimed = _unclaimed_names(record, entries.values(), signals)
    kept = []
    written_names: dict[str, str] = {}
    for series in record.series:
        entry = entries.get(series.name, _Entry(series.name, Tag()))
        name = entry.tag.name or unclaimed.pop(_folded(series.name), series.name)
        if entry.tag.drop:
            record.note_dropped(f"tag '{series.name}'", len(series.times), "the map drops it")
            continue
        if name in written_names:
            raise InputError(
                f"{loaded.source}: '{written_names[name]}' and '{series.name}' would both be '{name}'. Drop one."
            )
        written_names[name] = series.name
        signal = signals.get(name)
        converted = _converted(replace(series, name=name), entry, signal, loaded)
        if signal is not None:
            _note_if_out_of_range(converted, signal, table.notes)
        _note_assumption(series.unit if entry.tag.unit is None else entry.tag.unit, converted.unit, table.notes)
        kept.append(converted)
    record.series = kept
    return written_names


def signals_of(scenario: Scenario | None) -> dict[str, Signal]:
    """Each name that a tag can take, and the plant's signal that it then measures."""
    if scenario is None:
        return {}
    model = plant_of(scenario).model
    varying = (*model.states, *model.inputs, *model.disturbances, *model.outputs)
    signals = {signal.name: signal for signal in varying}
    for tag, sensor in scenario.sensors.items():
        signals[tag] = model[sensor.signal or tag]
    return signals


def with_sensors(scenario: Scenario, written_names: dict[str, str], tag_map: Map) -> Scenario:
    """The scenario with a sensor for every measured tag of the record, and the noise that the map gives."""
    inputs = {signal.name for signal in plant_of(scenario).model.inputs}
    measurable = signals_of(scenario).keys() - inputs
    sigmas = {_match(key, written_names.values()): tag.sigma for key, tag in tag_map.tags.items()}
    sensors = dict(scenario.sensors)
    for name, written in written_names.items():
        if name not in sensors and name not in measurable:
            continue
        changes: dict[str, object] = {"enabled": True}
        if sigmas.get(written) is not None:
            changes["sigma"] = sigmas[written]
        sensor = sensors.get(name, Sensor(sigma=USUAL_NOISE))
        sensors[name] = sensor.model_copy(update=changes)
    return scenario.model_copy(update={"sensors": sensors})


def _entries_by_written_name(record: Record, loaded: LoadedMap, signals: dict[str, Signal]) -> dict[str, _Entry]:
    """Each entry of the map must be for a tag of the file, and with a plant, give one of the plant's names."""
    written = [series.name for series in record.series]
    entries = {}
    for key, tag in loaded.tag_map.tags.items():
        found = _match(key, written)
        if found is None and not _was_dropped(key, record):
            raise unknown("tag", key, written, f"{loaded.source}: tags")
        if loaded.scenario is not None and tag.name is not None and tag.name not in signals:
            raise unknown("tag or signal of the plant", tag.name, signals, f"{loaded.source}: tags.{key}")
        entries[found or key] = _Entry(key, tag)
    return entries


def _was_dropped(name: str, record: Record) -> bool:
    return any(f"'{name}'" in dropped.what for dropped in record.dropped)


def _unclaimed_names(record: Record, entries: Iterable[_Entry], plant_names: Iterable[str]) -> dict[str, str]:
    """The plant's names that a tag may take without an entry, by their folded form."""
    claimed = {entry.tag.name for entry in entries}
    claimed.update(series.name for series in record.series)
    return {_folded(name): name for name in plant_names if name not in claimed}


def _mark_unlisted_codes(record: Record, entries: dict[str, _Entry], tag_map: Map, table: Table) -> None:
    """A map that has `bad_values` is taken at its word, so other codes are then only named."""
    tags = {series.name: entries[series.name].tag if series.name in entries else Tag() for series in record.series}
    listed = {name: (*tag_map.bad_values, *tag.bad_values) for name, tag in tags.items()}
    wanted = [series for series in record.series if not tags[series.name].drop]
    may_mark = "bad_values" not in tag_map.model_fields_set
    marked = {series.name: series for series in with_codes_marked(wanted, listed, table, may_mark)}
    record.series = [marked.get(series.name, series) for series in record.series]


def _note_assumption(file_unit: str, new_unit: str, notes: list[str]) -> None:
    if file_unit in ("", new_unit):
        return
    for note in map(assumption_in, (file_unit, new_unit)):
        if note and note not in notes:
            notes.append(note)


def _converted(series: TagSeries, entry: _Entry, signal: Signal | None, loaded: LoadedMap) -> TagSeries:
    """The series scaled and in its new unit, with its bad-value codes marked."""
    tag = entry.tag
    file_unit = series.unit if tag.unit is None else tag.unit
    plant_unit = "" if signal is None else signal.unit
    try:
        unit = _target_unit(file_unit, tag.to, plant_unit)
        change = conversion(file_unit, unit, loaded.tag_map.atmosphere) if file_unit else UNCHANGED
    except InputError as error:
        mend = "In the map, give its 'unit', with 'scale' and 'offset' if need be."
        raise InputError(f"{loaded.source}: tags.{entry.key}: {error} {mend}") from None
    scaled = series.values * tag.scale + tag.offset
    values = scaled * change.factor + change.offset
    is_bad_code = np.isin(series.values, [*loaded.tag_map.bad_values, *tag.bad_values])
    qualities = np.where(is_bad_code, BAD, series.qualities)
    return replace(series, unit=unit, values=values, qualities=qualities)


def _target_unit(file_unit: str, asked_unit: str | None, plant_unit: str) -> str:
    if not asked_unit:
        return plant_unit or file_unit
    if not file_unit:
        raise InputError(f"the file does not say what to convert to '{asked_unit}' from.")
    if plant_unit and conversion(asked_unit, plant_unit) != UNCHANGED:
        raise InputError(f"the plant has this signal in '{plant_unit}', so 'to' cannot be '{asked_unit}'.")
    return plant_unit or asked_unit


def _note_if_out_of_range(series: TagSeries, signal: Signal, notes: list[str]) -> None:
    values = series.values[series.qualities != BAD]
    if not len(values):
        return
    usual = np.median(values)
    if not signal.low <= usual <= signal.high:
        bounds = f"{signal.low:g} to {signal.high:g} {signal.unit}".strip()
        notes.append(f"'{series.name}' is mostly near {usual:.4g}, outside the plant's {bounds}. Check its unit.")


def _match(key: str, names: Iterable[str]) -> str | None:
    """The name that is the key, or else the only one that is the same when both are folded."""
    names = list(names)
    if key in names:
        return key
    close = [name for name in names if _folded(name) == _folded(key)]
    return close[0] if len(close) == 1 else None


def _folded(name: str) -> str:
    """A name without its case, spaces, underscores and unit."""
    plain = unicodedata.normalize("NFKC", name).casefold()
    return re.sub(rf"[\s_]|{_BRACKETED_WORDS}", "", plain)
