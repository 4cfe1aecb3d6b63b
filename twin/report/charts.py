"""Lines, bands and shading against time, as figures that zoom together."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from twin.report.page import Figure

Trace = dict[str, Any]

_TIME_UNITS = ((4 * 86400, 86400, "d"), (2 * 3600, 3600, "h"), (600, 60, "min"), (0, 1, "s"))  # from, size, name
_MARGIN = {"l": 70, "r": 24, "t": 30, "b": 26}
_LETTER = 0.0058  # a label's letter, as a share of the time axis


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
        self.duration = duration or 1.0
        self.scale, self.unit = next((size, name) for least, size, name in _TIME_UNITS if duration >= least)

    def line(self, name: str, times: np.ndarray, values: np.ndarray, colour: str, **style: Any) -> Trace:
        """A line. `style` holds plotly's keys for one, such as `width`, `dash` and `shape`."""
        return self._trace(name, times, values) | {"mode": "lines", "line": {"color": colour, "width": 1.5} | style}

    def dots(self, name: str, times: np.ndarray, values: np.ndarray, colour: str) -> Trace:
        """Points that are not joined."""
        return self._trace(name, times, values) | {"mode": "markers", "marker": {"color": colour, "size": 5}}

    def band(self, name: str, times: np.ndarray, low: np.ndarray, high: np.ndarray, colour: str) -> Trace:
        """The area between two lines."""
        outline = self.line(name, np.r_[times, times[::-1]], np.r_[low, high[::-1]], colour, width=0)
        return outline | {"fill": "toself", "fillcolor": faint(colour, 0.2), "hoverinfo": "skip"}

    def ticks(self, name: str, times: np.ndarray, colour: str) -> Trace:
        """Marks along the foot of a panel, for what has a time and no value."""
        marker = {"color": colour, "symbol": "line-ns-open", "size": 9}
        return self.dots(name, times, np.full(len(times), 0.03), colour) | {
            "marker": marker,
            "yaxis": "y2",
            "hoverinfo": "x+name",
        }

    def panel(self, title: str, unit: str, traces: Sequence[Trace], shades: Sequence[Shade] = ()) -> Figure:
        """One trend."""
        labels = self._labels(shades)
        top = 1 - 0.07 * len({label["yshift"] for label in labels})  # the labels stand clear of the lines
        axis = {"title": {"text": Figure.plain(unit)}, "hoverformat": ".5~g", "automargin": False}
        layout = {
            "xaxis": self._axis(),
            "yaxis": axis | {"domain": [0, top]},
            "yaxis2": {"overlaying": "y", "range": [0, 1], "visible": False, "fixedrange": True},
            "margin": _MARGIN,
            "showlegend": True,
            "hovermode": "x unified",
            "shapes": [self._shape(shade) for shade in shades],
            "annotations": labels,
        }
        return Figure({"data": list(traces), "layout": layout}, title, 270, "time")

    def lanes(self, title: str, lanes: Mapping[str, Sequence[Shade]]) -> Figure:
        """A chart of when things happened, with a row for each kind."""
        traces = []
        for row, (name, shades) in enumerate(lanes.items()):
            times = np.array([(shade.start, shade.end, np.nan) for shade in shades]).ravel()
            bars = self.line(name, times, np.full(len(times), -row), shades[0].colour, width=10)
            marker = {"symbol": "line-ns-open", "size": 7, "color": shades[0].colour}  # so that a brief one shows
            traces.append(bars | {"mode": "lines+markers", "marker": marker, "hoverinfo": "x+name"})
        layout = {
            "xaxis": self._axis(),
            "yaxis": {"range": [0.5 - len(lanes), 0.9], "dtick": 1, "showticklabels": False, "fixedrange": True},
            "margin": _MARGIN | {"t": 6},
            "showlegend": False,
            "hoverlabel": {"namelength": -1},
            "annotations": [
                _label(name, "#33404d") | {"xref": "paper", "x": 0, "y": -row, "yanchor": "bottom", "yshift": 4}
                for row, name in enumerate(lanes)
            ],
        }
        return Figure({"data": traces, "layout": layout}, title, 44 + 32 * len(lanes), "time")

    def _trace(self, name: str, times: np.ndarray, values: np.ndarray) -> Trace:
        finite = values[np.isfinite(values)]
        fine = len(finite) and (np.abs(finite).max() > 1e30 or 0 < np.ptp(finite) < 1e-4 * np.abs(finite).max())
        values = values.astype("f8" if fine else "f4")  # half the bytes, where the eye cannot tell
        return {"type": "scatter", "name": Figure.plain(name), "x": (times / self.scale).astype("f4"), "y": values}

    def _axis(self) -> dict[str, Any]:
        span = {"range": [0, self.duration / self.scale], "automargin": False}
        return span | {"ticksuffix": f" {self.unit}", "hoverformat": ".5~g"}

    def _shape(self, shade: Shade) -> dict[str, Any]:
        place = {"x0": shade.start / self.scale, "x1": shade.end / self.scale, "yref": "paper", "y0": 0, "y1": 1}
        if shade.end - shade.start < self.duration / 1000:
            line = {"color": faint(shade.colour, 0.6), "width": 1, "dash": "dot"}
        else:
            line = {"width": 0}
        return place | {"type": "rect", "layer": "below", "fillcolor": faint(shade.colour, 0.13), "line": line}

    def _labels(self, shades: Sequence[Shade]) -> list[dict[str, Any]]:
        """Each shade's label, in the first of two rows that has room for it."""
        labels, free = [], [0.0, 0.0]
        for shade in sorted(shades, key=lambda shade: shade.start):
            length = self.duration * _LETTER * (len(shade.label) + 2)
            start = max(min(shade.start, self.duration - length), 0.0)
            row = next((row for row, taken in enumerate(free) if taken <= start), None)
            if row is not None:
                free[row] = start + length
                place = {"x": start / self.scale, "yref": "paper", "y": 1, "yanchor": "top", "yshift": -13 * row}
                labels.append(_label(shade.label, shade.colour) | place)
        return labels


def faint(colour: str, opacity: float) -> str:
    """A colour of the form #rrggbb, made see-through."""
    red, green, blue = bytes.fromhex(colour[1:])
    return f"rgba({red},{green},{blue},{opacity})"


def _label(text: str, colour: str) -> dict[str, Any]:
    return {"text": Figure.plain(text), "showarrow": False, "xanchor": "left", "font": {"size": 11, "color": colour}}
