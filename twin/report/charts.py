"""Lines, bands and shading against time, as figures that zoom together."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from twin.report.page import TEXT_COLOUR, Figure

Trace = dict[str, Any]
"""One of plotly's traces, as a dictionary."""


class _TimeUnit(NamedTuple):
    name: str
    seconds: int
    shortest_run_s: int


_TIME_UNITS = (
    _TimeUnit("d", 86400, shortest_run_s=4 * 86400),
    _TimeUnit("h", 3600, shortest_run_s=2 * 3600),
    _TimeUnit("min", 60, shortest_run_s=600),
    _TimeUnit("s", 1, shortest_run_s=0),
)
_MARGIN_PX = {"l": 70, "r": 24, "t": 30, "b": 26}
_PANEL_HEIGHT_PX = 270
_LANE_HEIGHT_PX = 32
_LANES_FRAME_PX = 44
_LABEL_ROWS = 2
_LABEL_ROW_PX = 13
_LABEL_ROW_SHARE = 0.07  # of a panel's height
_TICK_HEIGHT_SHARE = 0.03  # of a panel's height
_LETTER_SHARE = 0.0058  # the width of a label's letter, as a share of the time axis
_NUMBER_FORMAT = ".5~g"
_TICK_SYMBOL = "line-ns-open"
_LARGEST_SINGLE = 1e30  # larger values are kept in double precision
_FINEST_SINGLE = 1e-4  # and so are those whose range is a smaller share of their size


@dataclass(frozen=True)
class Shade:
    """A stretch of time to mark. One that ends as it starts is a line."""

    start: float
    end: float
    label: str
    colour: str


class Timeline:
    """The time axis that a page's trends share. It is given times in seconds."""

    def __init__(self, duration: float) -> None:
        unit = next(unit for unit in _TIME_UNITS if duration >= unit.shortest_run_s)
        self.duration = duration or 1.0
        self.scale = unit.seconds
        self.unit = unit.name

    def line(self, name: str, times: np.ndarray, values: np.ndarray, colour: str, **style: Any) -> Trace:
        """A line. `style` holds plotly's keys for one, such as `width`, `dash` and `shape`."""
        trace = self._trace(name, times, values)
        trace["mode"] = "lines"
        trace["line"] = {"color": colour, "width": 1.5, **style}
        return trace

    def dots(self, name: str, times: np.ndarray, values: np.ndarray, colour: str) -> Trace:
        """Points that are not joined."""
        trace = self._trace(name, times, values)
        trace["mode"] = "markers"
        trace["marker"] = {"color": colour, "size": 5}
        return trace

    def band(self, name: str, times: np.ndarray, low: np.ndarray, high: np.ndarray, colour: str) -> Trace:
        """The area between two lines."""
        there_and_back = np.concatenate([times, times[::-1]])
        edge = np.concatenate([low, high[::-1]])
        trace = self.line(name, there_and_back, edge, colour, width=0)
        trace.update(fill="toself", fillcolor=faint(colour, 0.2), hoverinfo="skip")
        return trace

    def ticks(self, name: str, times: np.ndarray, colour: str) -> Trace:
        """Marks along the foot of a panel, for what has a time and no value."""
        heights = np.full(len(times), _TICK_HEIGHT_SHARE)
        trace = self.dots(name, times, heights, colour)
        trace["marker"] = {"color": colour, "symbol": _TICK_SYMBOL, "size": 9}
        trace.update(yaxis="y2", hoverinfo="x+name")
        return trace

    def panel(self, title: str, unit: str, traces: Sequence[Trace], shades: Sequence[Shade] = ()) -> Figure:
        """One trend."""
        labels = self._shade_labels(shades)
        label_rows = len({label["yshift"] for label in labels})
        top = 1 - _LABEL_ROW_SHARE * label_rows  # the labels stand clear of the lines
        layout = {
            "xaxis": self._time_axis(),
            "yaxis": {
                "title": {"text": Figure.plain(unit)},
                "hoverformat": _NUMBER_FORMAT,
                "automargin": False,
                "domain": [0, top],
            },
            "yaxis2": {"overlaying": "y", "range": [0, 1], "visible": False, "fixedrange": True},
            "margin": _MARGIN_PX,
            "showlegend": True,
            "hovermode": "x unified",
            "shapes": [self._rectangle(shade) for shade in shades],
            "annotations": labels,
        }
        return Figure({"data": list(traces), "layout": layout}, title, _PANEL_HEIGHT_PX, link="time")

    def lanes(self, title: str, lanes: Mapping[str, Sequence[Shade]]) -> Figure:
        """A chart of when things happened, with a row for each kind."""
        traces = []
        labels = []
        for row, (name, shades) in enumerate(lanes.items()):
            traces.append(self._lane(name, shades, -row))
            labels.append(_label(name, TEXT_COLOUR, xref="paper", x=0, y=-row, yanchor="bottom", yshift=4))
        layout = {
            "xaxis": self._time_axis(),
            "yaxis": {"range": [0.5 - len(lanes), 0.9], "dtick": 1, "showticklabels": False, "fixedrange": True},
            "margin": {**_MARGIN_PX, "t": 6},
            "showlegend": False,
            "hoverlabel": {"namelength": -1},
            "annotations": labels,
        }
        height = _LANES_FRAME_PX + _LANE_HEIGHT_PX * len(lanes)
        return Figure({"data": traces, "layout": layout}, title, height, link="time")

    def _lane(self, name: str, shades: Sequence[Shade], level: int) -> Trace:
        bars = [(shade.start, shade.end, np.nan) for shade in shades]  # NaN breaks the line
        times = np.array(bars).ravel()
        colour = shades[0].colour
        trace = self.line(name, times, np.full(len(times), level), colour, width=10)
        trace["mode"] = "lines+markers"  # so that a brief one shows
        trace["marker"] = {"symbol": _TICK_SYMBOL, "size": 7, "color": colour}
        trace["hoverinfo"] = "x+name"
        return trace

    def _trace(self, name: str, times: np.ndarray, values: np.ndarray) -> Trace:
        precision = "f8" if _needs_double(values) else "f4"  # half the bytes, where the eye cannot tell
        return {
            "type": "scatter",
            "name": Figure.plain(name),
            "x": (times / self.scale).astype("f4"),
            "y": values.astype(precision),
        }

    def _time_axis(self) -> dict[str, Any]:
        return {
            "range": [0, self.duration / self.scale],
            "automargin": False,
            "ticksuffix": f" {self.unit}",
            "hoverformat": _NUMBER_FORMAT,
        }

    def _rectangle(self, shade: Shade) -> dict[str, Any]:
        too_thin_to_see = shade.end - shade.start < self.duration / 1000
        dotted_edge = {"color": faint(shade.colour, 0.6), "width": 1, "dash": "dot"}
        return {
            "x0": shade.start / self.scale,
            "x1": shade.end / self.scale,
            "yref": "paper",
            "y0": 0,
            "y1": 1,
            "type": "rect",
            "layer": "below",
            "fillcolor": faint(shade.colour, 0.13),
            "line": dotted_edge if too_thin_to_see else {"width": 0},
        }

    def _shade_labels(self, shades: Sequence[Shade]) -> list[dict[str, Any]]:
        """Each shade's label, in the first row that has room for it."""
        labels = []
        free_from = [0.0] * _LABEL_ROWS
        for shade in sorted(shades, key=lambda shade: shade.start):
            length = self.duration * _LETTER_SHARE * (len(shade.label) + 2)
            latest_start = self.duration - length
            start = max(min(shade.start, latest_start), 0.0)
            free_rows = [row for row in range(_LABEL_ROWS) if free_from[row] <= start]
            if not (free_rows and shade.label):
                continue
            row = free_rows[0]
            free_from[row] = start + length
            place = {"x": start / self.scale, "yref": "paper", "y": 1, "yanchor": "top", "yshift": -_LABEL_ROW_PX * row}
            labels.append(_label(shade.label, shade.colour, **place))
        return labels


def faint(colour: str, opacity: float) -> str:
    """A colour of the form #rrggbb, made see-through."""
    red, green, blue = bytes.fromhex(colour[1:])
    return f"rgba({red},{green},{blue},{opacity})"


def _needs_double(values: np.ndarray) -> bool:
    """Whether single precision would overflow, or show as steps."""
    finite = values[np.isfinite(values)]
    if not len(finite):
        return False
    largest = np.abs(finite).max()
    return largest > _LARGEST_SINGLE or 0 < np.ptp(finite) < _FINEST_SINGLE * largest


def _label(text: str, colour: str, **place: Any) -> dict[str, Any]:
    return {
        "text": Figure.plain(text),
        "showarrow": False,
        "xanchor": "left",
        "font": {"size": 11, "color": colour},
        **place,
    }


def dotted_level(level: float) -> dict[str, Any]:
    """A shape for a chart's layout: a dotted line across it, at a level of its y axis."""
    return {
        "type": "line",
        "xref": "paper",
        "x0": 0,
        "x1": 1,
        "y0": level,
        "y1": level,
        "line": {"dash": "dot", "width": 1},
    }
