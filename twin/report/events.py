"""A run's events, grouped by kind, as the stretches of time that its charts shade."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from twin.control.events import ALARM, BY_HAND, GAP, GIVEN_BACK, LASTING_ALARMS, OPERATOR, cleared
from twin.report.charts import Shade
from twin.report.outlines import BINS
from twin.report.page import GREY, RED
from twin.scenario.upsets import VALVE_FAULT

if TYPE_CHECKING:
    from pandas import DataFrame

_CATEGORY_COLOURS = {
    "disturbance": "#9a6a08",
    "operation": GREY,
    OPERATOR: GREY,
    "fault": RED,
    "failure": "#8b4fb0",
    ALARM: RED,
}
_DAY_S = 86400
_RARE_PER_DAY = 8
_BRIEF_SHARE = 0.3  # of the run, all told


@dataclass(frozen=True)
class EventGroup:
    """Every event of one kind on one target."""

    category: str
    name: str
    target: str
    shades: list[Shade]
    on_every_panel: bool
    brief: bool  # whether they cover little of the run, all told

    @property
    def marks(self) -> list[Shade]:
        """What a panel shows. A long disturbance is marked at its ends, since several such shades would hide it."""
        if self.brief or self.category != "disturbance":
            return self.shades
        starts = [replace(shade, end=shade.start) for shade in self.shades]
        return starts + [replace(shade, start=shade.end, label="") for shade in self.shades]

    @property
    def is_valve_fault(self) -> bool:
        """Whether its target is an input. That of any other fault is a tag or a poll group."""
        return self.category == "fault" and self.name.startswith(VALVE_FAULT)


def event_groups(events: "DataFrame", duration: float) -> list[EventGroup]:
    """The groups in a run's table of events, category by category."""
    events = _with_alarms_as_stretches(events[np.isfinite(events["time"])])
    groups = []
    for category in _CATEGORY_COLOURS:
        of_category = events[events["category"] == category]
        for (kind, target), rows in of_category.groupby(["kind", "target"]):
            groups.append(_group(category, kind, target, rows, duration))
    return groups


def _with_alarms_as_stretches(events: "DataFrame") -> "DataFrame":
    """Each alarm lasts until it is cleared. The events that clear alarms are left out."""
    events = events.copy()
    alarms = events[events["category"] == ALARM]
    for (kind, target), raised in alarms[alarms["kind"].isin(LASTING_ALARMS)].groupby(["kind", "target"]):
        clearing = alarms[(alarms["kind"] == cleared(kind)) & (alarms["target"] == target)]
        ends = np.append(np.sort(clearing["time"]), np.inf)
        events.loc[raised.index, "end"] = ends[np.searchsorted(ends, raised["time"], side="right")]
        events = events.drop(clearing.index)
    return events


def _group(category: str, kind: str, target: str, rows: "DataFrame", duration: float) -> EventGroup:
    name = f"{kind} failure" if category == "failure" else kind
    names_target = category in ("fault", ALARM) or kind in ("step", "ramp", BY_HAND, GIVEN_BACK)
    label = f"{target} {name}" if names_target else name

    starts = rows["time"].to_numpy()
    ends = np.fmin(rows["end"].to_numpy(), duration)
    spans = _merged(starts, ends, gap=duration / BINS)
    shades = [Shade(start, end, label, _CATEGORY_COLOURS[category]) for start, end in spans]

    days = max(duration / _DAY_S, 1)
    moves_nothing = category == "failure" or (category == OPERATOR and kind not in (BY_HAND, GIVEN_BACK))
    moves_nothing |= category == ALARM and kind != GAP
    rare = not moves_nothing and len(rows) <= _RARE_PER_DAY * days
    brief = sum(end - start for start, end in spans) <= _BRIEF_SHARE * duration
    single_step = len(rows) == 1 and kind != "ramp"
    return EventGroup(category, name, target, shades, on_every_panel=rare and (brief or single_step), brief=brief)


def _merged(starts: np.ndarray, ends: np.ndarray, gap: float) -> list[tuple[float, float]]:
    """Stretches of time, joined where they lie too close to be told apart."""
    spans: list[tuple[float, float]] = []
    for start, end in sorted(zip(starts.tolist(), ends.tolist(), strict=True)):
        if spans:
            last_start, last_end = spans[-1]
            if start - last_end < gap:
                spans[-1] = (last_start, max(last_end, end))
                continue
        spans.append((start, max(start, end)))
    return spans
