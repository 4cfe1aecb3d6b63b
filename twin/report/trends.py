"""Which of a run's series and events go on which panel."""

from collections.abc import Iterable, Iterator, Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from twin.control.events import ALARM
from twin.report.charts import Shade, Timeline, Trace, faint
from twin.report.events import event_groups
from twin.report.outlines import BINS, Outlines, Points
from twin.report.page import BLACK, COLOURS, GREY, RED, Figure
from twin.runfile.recorded import RecordedRun

MOST_PANELS = 40  # in a section
_MOST_LANES = 16
_MOST_SHADES = 100  # of one kind on a panel
_MOST_DOTS = 500  # more readings than this are drawn as a line
_NEAR_LIMIT_SHARE = 0.25  # of a signal's range
# A line of readings is broken at a gap that is longer than both of these.
_GAP_INTERVALS = 4
_GAP_BINS = 3

Panels = list[tuple[str, list[str]]]
"""Each panel's title, and its signals. A tag that measures no known signal stands for itself."""


class _Layer(IntEnum):
    """The order in which a panel's traces are drawn, from the back."""

    BAND = 0
    READINGS = 1
    COMMAND = 2
    TRUTH = 3
    ESTIMATE = 4
    SET_POINT = 5


class _Layered(NamedTuple):
    trace: Trace
    layer: _Layer
    stands_for_signal: bool = False  # in the legend of a panel with several signals


class _Pen(NamedTuple):
    """How one signal is drawn. Beside other signals, all its traces share a colour and a line of the legend."""

    signal: str
    colour: str
    alone: bool

    def label(self, role: str) -> str:
        return role if self.alone else f"{self.signal} {role}"


class Trends:
    """The figures of one run.

    `main`, `valves` and `faulty` are the panels of the plant's trends, of its controls and faulty valves, and of
    the signals that are in neither but have a faulty instrument. `main` may be given as some signals or tags instead.
    """

    def __init__(self, run: RecordedRun, main: Sequence[str] = ()) -> None:
        self._header = run.header
        self._duration = run.duration
        self._signal_of_tag = {tag: sheet.signal or tag for tag, sheet in run.header.tags.items()}
        self.timeline = Timeline(run.duration)
        self._event_groups = event_groups(run.events, self.timeline.duration)

        chosen = self._panel_for_each(self._signal_of_tag.get(name, name) for name in main)
        self.main: Panels = chosen or run.header.trends or self._panel_for_each(self._measured_results())
        faulty_valves = [group.target for group in self._event_groups if group.is_valve_fault]
        self._valve_names = list(dict.fromkeys([*run.header.controls, *faulty_valves]))
        self.valves = self._panel_for_each(self._valve_names)
        self._shown: set[str] = set()
        for _, names in (chosen or self.main[:MOST_PANELS]) + self.valves:
            self._shown.update(names)
        faulty = [name for name in self._faulty_signals() if name not in self._shown]
        self.faulty = self._panel_for_each(faulty)
        self._shown.update(faulty)
        self.outlines = Outlines(run, self._tags_in_use())

    def estimated(self) -> Panels:
        """A panel for each estimated quantity that is neither measured nor shown already.

        If any of them are parameters or the estimator's own quantities, only those get a panel.
        """
        names = dict.fromkeys(name for name, _ in self.outlines.estimates)
        seen = self._shown.union(self._signal_of_tag.values())
        hidden = [name for name in names if name not in seen]
        signals = self._header.signals
        preferred = [name for name in hidden if name not in signals or signals[name].role == "parameter"]
        return self._panel_for_each(preferred or hidden)

    def mean(self, name: str) -> float:
        """A signal's mean: from truth, or failing that from its readings. NaN if there is neither."""
        if name in self.outlines.truth:
            return self.outlines.truth[name].mean
        if self._is_constant(name):
            return self._header.signals[name].start
        tags = self._tags([name])
        if tags:
            return self.outlines.readings[tags[0], "good"].mean
        return np.nan

    def lanes(self) -> list[Figure]:
        """The chart of events, if there were any."""
        groups = self._event_groups
        if not groups:
            return []
        lanes = {}
        for group in groups[:_MOST_LANES]:
            label = f"{group.name} · {group.target}".strip(" ·")
            lanes[label] = group.shades
        title = "Events" if len(groups) <= _MOST_LANES else f"Events: {_MOST_LANES} of {len(groups)} kinds"
        return [self.timeline.lanes(title, lanes)]

    def panel(self, title: str, names: Sequence[str]) -> Figure:
        """Everything that is known of some signals."""
        traces = [*self._signal_traces(names), *self._quality_ticks(names), *self._limits(names)]
        units = dict.fromkeys(self._unit(name) for name in names)
        axis_title = ", ".join(unit for unit in units if unit)
        return self.timeline.panel(title, axis_title, traces, self._shades(names))

    def panel_with(self, name: str, traces: Sequence[Trace]) -> Figure:
        """A signal's panel, with its events and the caller's own lines."""
        return self.timeline.panel(self._title(name), self._unit(name), traces, self._shades([name]))

    def line_with_gaps(self, name: str, times: np.ndarray, values: np.ndarray, colour: str) -> Trace:
        """A line of readings, broken wherever they stopped coming."""
        intervals = np.diff(times)
        longest = max(_GAP_INTERVALS * np.median(intervals), _GAP_BINS * self._duration / BINS)
        after_gaps = np.flatnonzero(intervals > longest) + 1
        times = np.insert(times, after_gaps, times[after_gaps])
        values = np.insert(values, after_gaps, np.nan)
        return self.timeline.line(name, times, values, colour, width=1)

    def _panel_for_each(self, names: Iterable[str]) -> Panels:
        return [(self._title(name), [name]) for name in names]

    def _measured_results(self) -> list[str]:
        """The measured signals that are neither set-points nor controls."""
        chosen = {*self._header.setpoints.values(), *self._header.controls}
        measured = dict.fromkeys(self._signal_of_tag.values())
        return [name for name in measured if name not in chosen]

    def _faulty_signals(self) -> list[str]:
        signals = []
        for group in self._event_groups:
            signal = self._signal_of_tag.get(group.target)
            if group.category in ("fault", ALARM) and signal and signal not in signals:
                signals.append(signal)
        return signals

    def _tags_in_use(self) -> list[str]:
        """The tags whose signal is on a panel or on the flowsheet."""
        flowsheet = self._header.flowsheet
        return [tag for tag, name in self._signal_of_tag.items() if name in self._shown or "{" + name in flowsheet]

    def _signal_traces(self, names: Sequence[str]) -> list[Trace]:
        """The lines of some signals, in the order of drawing."""
        if self.outlines.truth:  # then each set-point is drawn with its signal
            setpoints = {self._header.setpoints.get(name) for name in names}
            names = [name for name in names if name not in setpoints]
        layered = []
        for place, name in enumerate(names):
            pen = _Pen(name, COLOURS[place % len(COLOURS)], alone=len(names) == 1)
            for item in self._layers(pen):
                if not pen.alone:
                    item.trace.update(legendgroup=name, showlegend=item.stands_for_signal)
                item.trace["legendrank"] = abs(item.layer - _Layer.TRUTH)
                layered.append(item)
        layered.sort(key=lambda item: item.layer)
        return [item.trace for item in layered]

    def _layers(self, pen: _Pen) -> Iterator[_Layered]:
        truth = self._truth(pen.signal)
        if truth is not None:
            yield self._truth_line(pen, truth)
        yield from self._readings(pen, beside_truth=truth is not None)
        if pen.signal in self.outlines.commands:
            yield self._command_line(pen)
        setpoint = self._truth(self._header.setpoints.get(pen.signal, ""))
        if setpoint is not None:
            yield self._setpoint_line(pen, setpoint)
        yield from self._estimates(pen)

    def _truth_line(self, pen: _Pen, truth: Points) -> _Layered:
        if not pen.alone:
            label = pen.signal
        elif pen.signal in self._valve_names:
            label = "position"
        else:
            label = "truth"
        trace = self.timeline.line(label, *truth, pen.colour)
        return _Layered(trace, _Layer.TRUTH, stands_for_signal=True)

    def _readings(self, pen: _Pen, beside_truth: bool) -> Iterator[_Layered]:
        tags = self._tags([pen.signal])
        for tag in tags:
            times, values = self.outlines.readings[tag, "good"].points()
            label = pen.label("reading") if beside_truth and len(tags) == 1 else tag
            if len(times) <= _MOST_DOTS:
                trace = self.timeline.dots(label, times, values, faint(pen.colour, 0.55))
            else:
                colour = faint(pen.colour, 0.3) if beside_truth else pen.colour
                trace = self.line_with_gaps(label, times, values, colour)
            yield _Layered(trace, _Layer.READINGS, stands_for_signal=not beside_truth)

    def _command_line(self, pen: _Pen) -> _Layered:
        times, values = self.outlines.commands[pen.signal].points()
        if len(times):  # the last command holds until the end
            times = np.append(times, self._duration)
            values = np.append(values, values[-1])
        colour = COLOURS[1] if pen.alone else faint(pen.colour, 0.5)
        trace = self.timeline.line(pen.label("command"), times, values, colour, width=1, shape="hv")
        return _Layered(trace, _Layer.COMMAND)

    def _setpoint_line(self, pen: _Pen, setpoint: Points) -> _Layered:
        colour = BLACK if pen.alone else pen.colour
        trace = self.timeline.line(pen.label("set-point"), *setpoint, colour, dash="dash", width=1)
        return _Layered(trace, _Layer.SET_POINT)

    def _estimates(self, pen: _Pen) -> Iterator[_Layered]:
        estimators = [estimator for signal, estimator in self.outlines.estimates if signal == pen.signal]
        dash = "solid" if pen.alone else "dot"
        for place, estimator in enumerate(estimators, start=1):
            colour = COLOURS[place % len(COLOURS)] if pen.alone else pen.colour
            points = self.outlines.estimates[pen.signal, estimator].points()
            line = self.timeline.line(pen.label(estimator), *points, colour, dash=dash, width=1)
            yield _Layered(line, _Layer.ESTIMATE)
            interval = self.outlines.bands[pen.signal, estimator]
            if interval.count:
                band = self.timeline.band(pen.label(f"{estimator} 95 %"), *interval.extremes(), colour)
                yield _Layered(band, _Layer.BAND)

    def _quality_ticks(self, names: Sequence[str]) -> Iterator[Trace]:
        for quality, colour in (("stale", GREY), ("bad", RED)):
            outlines = [self.outlines.readings[tag, quality] for tag in self._tags(names)]
            times = [outline.points().times for outline in outlines if outline.count]
            if times:
                yield self.timeline.ticks(f"{quality} reading", np.concatenate(times), colour)

    def _limits(self, names: Sequence[str]) -> list[Trace]:
        """The operating limits that a signal came near. Far ones would only flatten its trend."""
        limits: set[float] = set()
        for name in names:
            limits.update(self._near_limits(name))
        if not limits:
            return []
        across = [0, self._duration, np.nan]  # NaN breaks the line
        times = np.tile(across, len(limits))
        values = np.repeat(sorted(limits), len(across))
        trace = self.timeline.line("limit", times, values, RED, dash="dot", width=1)
        trace["hoverinfo"] = "skip"
        return [trace]

    def _near_limits(self, name: str) -> list[float]:
        truth = self._truth(name)
        if truth is None or not len(truth.values):
            return []
        lowest = truth.values.min()
        span = np.ptp(truth.values)
        reach = _NEAR_LIMIT_SHARE * span
        limits = self._header.limits.get(name, ())
        return [limit for limit in limits if -reach <= limit - lowest <= span + reach]

    def _shades(self, names: Sequence[str]) -> list[Shade]:
        tags = self._tags(names)
        poll_groups = [self._header.tags[tag].group for tag in tags]
        fault_targets = {*tags, *poll_groups}
        shades = []
        for group in self._event_groups:
            if group.is_valve_fault:
                shown = group.target in names or group.on_every_panel
            elif group.category == "fault":
                shown = group.target in fault_targets
            elif group.category == ALARM:
                shown = group.target in tags or group.on_every_panel
            else:
                shown = group.on_every_panel
            if shown and len(group.shades) <= _MOST_SHADES:
                shades += group.marks
        return shades

    def _truth(self, name: str) -> Points | None:
        if name in self.outlines.truth:
            return self.outlines.truth[name].points()
        if self._is_constant(name):
            value = self._header.signals[name].start
            return Points(np.array([0, self._duration]), np.full(2, value))
        return None

    def _is_constant(self, name: str) -> bool:
        """Whether a name that has no column of truth is a parameter of a simulated plant."""
        sheet = self._header.signals.get(name)
        return bool(self.outlines.truth) and sheet is not None and sheet.role == "parameter"

    def _tags(self, names: Sequence[str]) -> list[str]:
        return [tag for tag, name in self._signal_of_tag.items() if name in names]

    def _unit(self, name: str) -> str:
        if name in self._header.signals:
            return self._header.signals[name].unit
        tags = self._tags([name])
        return self._header.tags[tags[0]].unit if tags else ""

    def _title(self, name: str) -> str:
        sheet = self._header.signals.get(name)
        if sheet is not None and sheet.about:
            return f"{name}: {sheet.about}"
        return name
