"""What a board knows before the run: which signals it follows, how they are described, and its columns."""

from collections.abc import Sequence
from typing import Any

from twin.control.protocols import Briefing
from twin.live.board_alarms import tags_by_signal
from twin.report.run import PLACEHOLDER
from twin.runfile.schema import Header
from twin.scenario.learnt import short_name

_ENOUGH_SIGNALS = 120  # once so many are followed, no more are added that the plant does not ask to show

Column = tuple[str, str]
"""What one value of a row is: its source, and the name of its tag or signal."""


def followed_signals(header: Header, briefing: Briefing) -> list[str]:
    """The signals that are measured, controlled, limited or drawn, and then as many others as there is room for."""
    model = briefing.model
    wanted = [*header.setpoints, *header.setpoints.values(), *header.controls]
    for _, names in header.trends:
        wanted += names
    wanted += tags_by_signal(briefing)
    wanted += header.limits
    wanted += [found["signal"] for found in PLACEHOLDER.finditer(header.flowsheet)]
    followed = dict.fromkeys(name for name in wanted if name in model.index)
    for signal in (*model.inputs, *model.disturbances, *model.outputs, *model.states):
        if len(followed) < _ENOUGH_SIGNALS:
            followed[signal.name] = None
    return list(followed)


def columns_of(
    header: Header, signals: Sequence[str], tags: Sequence[str], *, estimates: bool, truth: bool, proposals: bool
) -> list[Column]:
    """The columns of a board's rows. A source that the run lacks gets none."""
    names_by_source = {
        "kpi": ["cost"],
        "reading": tags,
        "setpoint": list(header.setpoints.values()),
        "command": header.controls,
        "proposal": header.controls if proposals else [],
        "estimate": signals if estimates else [],
        "truth": signals if truth else [],
    }
    return [(source, name) for source, names in names_by_source.items() for name in names]


def describe(header: Header, briefing: Briefing, signals: Sequence[str]) -> dict[str, Any]:
    """The plant and its run as plain data. Names are values, never keys, so that any name is safe."""
    tags = tags_by_signal(briefing)
    return {
        "scenario": header.scenario,
        "description": header.description,
        "plant": short_name(header.plant),
        "agent": header.agent,
        "oracle": header.oracle,
        "seed": header.seed,
        "origin": header.origin,
        "period": briefing.period,
        "batch": briefing.batch,
        "warnings": header.plant_warnings,
        "kpiUnits": list(header.kpi_units.items()),
        "signals": [_signal(name, header, briefing, tags.get(name, [])) for name in signals],
        "tags": [_tag(tag, briefing) for tag in briefing.sensors],
        "controls": [
            {"name": control.name, "low": control.low, "high": control.high, "levels": control.levels}
            for control in briefing.controls
        ],
        "trends": _trends(header, signals, list(tags)),
    }


def _signal(name: str, header: Header, briefing: Briefing, tags: Sequence[str]) -> dict[str, Any]:
    model = briefing.model
    signal = model[name]
    spans = [briefing.observed[tag] for tag in tags if tag in briefing.observed]
    return {
        "name": name,
        "unit": signal.unit,
        "about": signal.about,
        "bounds": (signal.low, signal.high),
        "span": spans[0] if spans else model.span(name),
        "nominal": float(model.nominal[model.index[name]]),
        "tags": tags,
        "setpoint": header.setpoints.get(name),
        "limits": header.limits.get(name),
    }


def _tag(tag: str, briefing: Briefing) -> dict[str, Any]:
    sensor = briefing.sensors[tag]
    return {"name": tag, "signal": sensor.signal, "group": sensor.group}


def _trends(header: Header, signals: Sequence[str], measured: Sequence[str]) -> list[dict[str, Any]]:
    """The plant's own trends, or one for each measured signal. Each controlled signal is in one of them."""
    setpoints = set(header.setpoints.values())
    trends = list(header.trends)
    if not trends:
        results = [name for name in measured if name not in header.controls and name not in header.setpoints]
        trends = [(name, [name]) for name in results]
    drawn = {name for _, names in trends for name in names}
    controlled = [(name, [name]) for name in header.setpoints if name not in drawn]

    described = []
    for title, names in controlled + trends:
        kept = [name for name in names if name in signals and name not in setpoints]
        if kept:
            described.append({"title": title, "signals": kept})
    return described
