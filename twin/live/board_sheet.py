"""What a board knows before the run: which signals it follows, how they are described, and its columns."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from twin.control.protocols import Briefing
from twin.live.board_alarms import tags_by_signal
from twin.modelling.signals import Signal
from twin.report.placeholders import drawn_signals
from twin.runfile.schema import Header
from twin.scenario.learnt import short_name

_ENOUGH_SIGNALS = 120  # once so many are followed, no more are added that the plant does not ask to show
_FEWEST_TRENDS = 3
_MOST_TRENDS = 24  # of measured signals, for a plant that names none; the page can add any other
_STEPS_IN_A_VALUE = 100  # that its last digit tells apart, at the least
_NEGLIGIBLE = 1e-3  # of the span: a nominal value below this says nothing of the usual one

Span = tuple[float, float]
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
    wanted += drawn_signals(header.flowsheet, model.index)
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


def on_levels(commands: Mapping[str, float], controls: Iterable[Signal]) -> dict[str, float]:
    """The commands as the plant takes them: one to a control that has levels goes to the nearest."""
    taken = dict(commands)
    for control in controls:
        command = taken.get(control.name, math.nan)
        if control.levels and math.isfinite(command):
            distances = {level: abs(level - command) for level in sorted(control.levels)}
            taken[control.name] = float(min(distances, key=distances.__getitem__))
    return taken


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
        "trends": _trends(header, briefing, signals),
    }


def _signal(name: str, header: Header, briefing: Briefing, tags: Sequence[str]) -> dict[str, Any]:
    signal = briefing.model[name]
    span = _span(name, briefing, tags)
    return {
        "name": name,
        "unit": signal.unit,
        "about": signal.about,
        "bounds": (signal.low, signal.high),
        "span": span,
        "decimals": _decimals(name, briefing, tags, span),
        "hasLevels": bool(signal.levels),
        "tags": tags,
        "setpoint": header.setpoints.get(name),
        "limits": header.limits.get(name),
    }


def _span(name: str, briefing: Briefing, tags: Sequence[str]) -> Span | None:
    """The ends of a signal's scale. A signal whose range nobody has stated has none."""
    signal = briefing.model[name]
    stated: list[Span] = []
    for tag in tags:
        sensor = briefing.sensors[tag]
        gauge_range = (_or(sensor.low, signal.low), _or(sensor.high, signal.high))
        guessed = briefing.model.span(name, *gauge_range)  # what `observed` holds, unless the plant gives a span
        if briefing.observed.get(tag, guessed) != guessed:
            stated.append(briefing.observed[tag])
        stated.append(gauge_range)
    stated.append((signal.low, signal.high))
    if name in briefing.limits:
        stated.append(briefing.limits[name])
    return next(((low, high) for low, high in stated if 0 < high - low < math.inf), None)


def _or(value: float | None, default: float) -> float:
    return default if value is None else value


def _decimals(name: str, briefing: Briefing, tags: Sequence[str], span: Span | None) -> int | None:
    """How many decimals mean something: down to the gauge's noise, or to a small part of the usual value or span."""
    model = briefing.model
    if model[name].levels:
        return None
    width = span[1] - span[0] if span else 0.0
    usual = abs(float(model.nominal[model.index[name]]))
    if not usual > _NEGLIGIBLE * width:
        usual = width
    noise = briefing.sensors[tags[0]].deviation(usual) if tags else 0.0
    steps = [step for step in (noise, usual / _STEPS_IN_A_VALUE) if 0 < step < math.inf]
    if not steps or not (noise or span):
        return None
    return max(math.ceil(-math.log10(min(steps))), 0)


def _tag(tag: str, briefing: Briefing) -> dict[str, Any]:
    sensor = briefing.sensors[tag]
    return {"name": tag, "signal": sensor.signal, "group": sensor.group}


def _trends(header: Header, briefing: Briefing, signals: Sequence[str]) -> list[dict[str, Any]]:
    """The plant's own trends, after any controlled signal that they lack. If they are few, measured signals follow."""
    setpoints = set(header.setpoints.values())
    drawn = {name for _, names in header.trends for name in names}
    trends = [(name, [name]) for name in header.setpoints if name not in drawn]
    trends += header.trends

    elsewhere = {*drawn, *header.setpoints, *setpoints, *header.controls}
    measured = [name for name in tags_by_signal(briefing) if name not in elsewhere]
    room = max(_FEWEST_TRENDS - len(trends), 0) if header.trends else _MOST_TRENDS
    trends += [(name, [name]) for name in measured[:room]]

    described = []
    for title, names in trends:
        kept = [name for name in names if name in signals and name not in setpoints]
        if kept:
            described.append({"title": title, "signals": kept})
    return described
