"""Numbers that a logger writes in place of a reading, such as -9999."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from twin.control.readings import BAD
from twin.records.record import TagSeries
from twin.tables.table import Table

_NINES = re.compile(r"-99(?:\.9+)?|-?999+(?:\.9+)?|-999\.25")
_OTHER_CODES = {6999.0, 7999.0, 32767.0, 32768.0, 3276.7, 3276.8, 65535.0, 2147483647.0, 2147483648.0, 4294967295.0}
OVERFLOW = 1e30  # and above: no measurement is as large
_NEVER_A_LEVEL = -999.0  # a tag that stays at such a code, or at a lower one, is dead
_ORDINARY = (0.0, 1.0, 100.0)  # where a plant that is off or a valve that is open stays

_GAP_IN_WIDTHS = 3.0  # how far a code lies from the other values, in widths of the nearest of them
_NEAREST_SHARE = 0.1
_FEWEST_NEAREST = 10  # distinct values
_MOST_CODES = 3  # at each end of a tag's values
_SAMPLE = 100_000  # readings, from which the nearest values are found
_TAGS_NAMED = 4


def with_codes_marked(
    series: Sequence[TagSeries], listed: Mapping[str, Collection[float]], table: Table, may_mark: bool
) -> list[TagSeries]:
    """The series with each well-known code as a bad reading. Any other far-out value that repeats gets a warning.

    Args:
        series: The tags, with their values as the file has them.
        listed: For each tag, the codes that a map gives. They need no warning.
        table: Where the warnings go.
        may_mark: Whether well-known codes become bad readings. If not, they too are only named.
    """
    marked: dict[float, list[str]] = {}
    suspect: dict[float, list[str]] = {}
    results = []
    for tag in series:
        values = _unexplained_values(tag, listed[tag.name])
        codes = []
        for value, count in _far_out(values).items():
            is_marked = may_mark and is_well_known(value)
            codes += [value] if is_marked else []
            (marked if is_marked else suspect).setdefault(value, []).append(
                f"'{tag.name}' ({count:,} of {len(tag.values):,})"
            )
        results.append(_with_bad(tag, codes))

    for value, tags in marked.items():
        table.warn(
            f"{value:.10g} is taken as a code for no value, in {_some(tags)}. "
            "If it is a measurement, write bad_values = [] in a map."
        )
    for value, tags in suspect.items():
        table.warn(
            f"{value:.10g} is likely a code for no value: it lies far from the other readings of {_some(tags)}. "
            f"It is kept as a reading. To drop it, write bad_values = [{value:.10g}] in a map."
        )
    return results


def _unexplained_values(tag: TagSeries, listed: Collection[float]) -> np.ndarray:
    is_kept = (tag.qualities != BAD) & np.isfinite(tag.values)
    if listed:
        is_kept &= ~np.isin(tag.values, list(listed))
    return tag.values if is_kept.all() else tag.values[is_kept]


def _with_bad(tag: TagSeries, codes: Sequence[float]) -> TagSeries:
    if not codes:
        return tag
    return replace(tag, qualities=np.where(np.isin(tag.values, codes), np.int8(BAD), tag.qualities))


def is_well_known(value: float) -> bool:
    """Whether loggers and controllers often write this number for no value."""
    size = abs(value)
    return size >= OVERFLOW or size in _OTHER_CODES or _NINES.fullmatch(f"{value:.12g}") is not None


def _far_out(values: np.ndarray) -> dict[float, int]:
    """The values at either end that may be codes, with how often each occurs."""
    if not len(values):
        return {}
    ends = [values.min(), values.max()]
    sample = np.unique(np.concatenate([values[:: max(len(values) // _SAMPLE, 1)], ends]))
    if len(sample) == 1:
        is_dead = is_well_known(sample[0]) and (sample[0] <= _NEVER_A_LEVEL or sample[0] >= OVERFLOW)
        return {float(sample[0]): len(values)} if is_dead else {}
    below = _apart_at_start(sample, values)
    above = _apart_at_start(sample[len(below) :][::-1], values)
    return below | above


def _apart_at_start(distinct: np.ndarray, values: np.ndarray) -> dict[float, int]:
    """The first few of some sorted values, if a wide gap parts them from the rest and each could be a code."""
    for count in range(min(_MOST_CODES, len(distinct) - 1), 0, -1):
        first = distinct[:count].tolist()
        rest = distinct[count:]
        if any(value in _ORDINARY for value in first) or not _is_apart(first[-1], rest):
            continue
        times = {value: int(np.count_nonzero(values == value)) for value in first}
        if all(_could_be_code(value, times[value], rest) for value in first):
            return times
    return {}


def _is_apart(value: float, rest: np.ndarray) -> bool:
    nearest = rest[: max(round(_NEAREST_SHARE * len(rest)), _FEWEST_NEAREST)]
    width = abs(nearest[-1] - nearest[0]) or abs(nearest[0])
    return abs(value - rest[0]) > _GAP_IN_WIDTHS * width


def _could_be_code(value: float, times: int, rest: np.ndarray) -> bool:
    """A step of a set-point also repeats a value that is apart, but it is not out of all proportion to the others."""
    usual = float(np.median(rest))
    if abs(value - usual) < abs(usual) / 2:
        return False
    if is_well_known(value):
        return True
    has_other_sign = value * rest[0] <= 0 and abs(value) > abs(rest[0])
    is_far_larger = abs(value) > _GAP_IN_WIDTHS * np.abs(rest).max()
    is_measured = len(rest) > 1
    return times > 1 and is_measured and (has_other_sign or is_far_larger)


def _some(tags: Sequence[str]) -> str:
    listed = ", ".join(tags[:_TAGS_NAMED])
    others = len(tags) - _TAGS_NAMED
    return f"{listed} and {others} more" if others > 0 else listed
