"""A report's charts, drawn with Matplotlib for the `plot` of a result.

A chart is described once, in plotly's terms. This reads the few of those terms that our own charts use.
"""

import html
import re
import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from twin.base.errors import InputError
from twin.report.charts import Trace
from twin.report.page import GREY, Figure

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure as Plot

MOST_PANELS = 8  # unless the user has chosen them

_WIDTH_INCHES = 9.0
_PIXELS_PER_INCH = 125  # from a chart's height in a report to its height here
_FONT_SIZE = 9
_SMALL_FONT_SIZE = 8
_TITLE_LETTERS = 100  # on one line
_LABEL_LETTERS = 40
_GRID_COLOUR = "#e9edf1"
_LINE_STYLES = {"solid": "-", "dash": "--", "dot": ":"}
_MARKERS = {"circle": "o", "diamond": "D", "x": "x", "line-ns-open": "|"}
_MARKER_SIZE = 6  # px, as plotly's
_POINTS_PER_PIXEL = 0.75


def draw(charts: Sequence[Figure], most: int | None = None) -> "Plot":
    """One Matplotlib figure, with a panel for each chart. If there are more than `most`, a footnote says so."""
    from matplotlib import pyplot

    if not charts:
        raise InputError("there is nothing to plot, since this result holds no values.")
    shown = charts[:most]
    heights = [chart.height / _PIXELS_PER_INCH for chart in shown]
    plot = pyplot.figure(figsize=(_WIDTH_INCHES, sum(heights)), layout="constrained")
    panels = plot.subplots(len(shown), squeeze=False, height_ratios=heights)[:, 0]
    first_of_link: dict[str, Axes] = {}
    for chart, panel in zip(shown, panels, strict=True):
        _draw_chart(panel, chart)
        if chart.link and first_of_link.setdefault(chart.link, panel) is not panel:
            panel.sharex(first_of_link[chart.link])
    if len(shown) < len(charts):
        note = f"This shows {len(shown)} of {len(charts)} panels. To see others, name them in the call of plot."
        plot.supxlabel(note, fontsize=_SMALL_FONT_SIZE, color=GREY)
    if "inline" in pyplot.get_backend():  # a notebook shows what a cell returns, and would show an open figure again
        pyplot.close(plot)
    return plot


def _draw_chart(panel: "Axes", chart: Figure) -> None:
    layout = chart.figure["layout"]
    traces = [trace for trace in chart.figure["data"] if trace.get("visible", True) is True]
    artists = [_draw_trace(panel, trace) for trace in traces]
    for shape in layout.get("shapes", ()):
        panel.axvspan(shape["x0"], shape["x1"], color=_colour(shape["fillcolor"]), zorder=0)
    _set_axis(panel, "x", layout.get("xaxis", {}))
    _set_axis(panel, "y", layout.get("yaxis", {}))
    _label_shades(panel, layout)
    _add_legend(panel, traces, artists)

    title = textwrap.fill(_literal(chart.title), _TITLE_LETTERS)
    panel.set_title(title, loc="left", fontsize=_FONT_SIZE, fontweight="bold")
    panel.tick_params(labelsize=_FONT_SIZE)
    panel.grid(color=_GRID_COLOUR)
    panel.set_axisbelow(True)
    panel.spines[["top", "right"]].set_visible(False)


def _draw_trace(panel: "Axes", trace: Trace) -> "Artist":
    x = np.asarray(trace["x"], float)
    y = np.asarray(trace["y"], float)
    if "fill" in trace:
        return panel.fill(x, y, label=_label(trace["name"]), color=_colour(trace["fillcolor"]), linewidth=0)[0]
    style: dict[str, Any] = {"linestyle": "none"}
    if "markers" in trace["mode"]:
        marker = trace["marker"]
        style["color"] = _colour(marker["color"])
        style["marker"] = _MARKERS[marker.get("symbol", "circle")]
        style["markersize"] = marker.get("size", _MARKER_SIZE) * _POINTS_PER_PIXEL
    if "lines" in trace["mode"]:
        line = trace["line"]
        style["color"] = _colour(line["color"])
        style["linewidth"] = line["width"]
        style["linestyle"] = _LINE_STYLES[line.get("dash", "solid")]
        style["drawstyle"] = "steps-post" if line.get("shape") == "hv" else "default"
    if "yaxis" in trace:  # its heights are shares of the panel's
        style["transform"] = panel.get_xaxis_transform()
    return panel.plot(x, y, label=_label(trace["name"]), **style)[0]


def _set_axis(panel: "Axes", letter: str, settings: Mapping[str, Any]) -> None:
    from matplotlib import ticker

    axis = panel.xaxis if letter == "x" else panel.yaxis
    title = settings.get("title", {}).get("text", "")
    if "ticksuffix" in settings:
        title = f"time,{settings['ticksuffix']}"
    axis.set_label_text(_label(title), fontsize=_FONT_SIZE)
    if settings.get("type") == "log":
        panel.set(**{f"{letter}scale": "log"})
        axis.set_major_locator(ticker.LogLocator(subs=(1, 3)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(ticker.NullFormatter())
    else:
        axis.set_major_formatter(ticker.ScalarFormatter(useOffset=False))
    if "tickvals" in settings:
        axis.set_ticks(settings["tickvals"], [_label(text) for text in settings["ticktext"]])
    if "range" in settings:
        panel.set(**{f"{letter}lim": settings["range"]})


def _label_shades(panel: "Axes", layout: Mapping[str, Any]) -> None:
    """The labels stand along the top, and the lines keep to the `domain` below them."""
    for label in layout.get("annotations", ()):
        panel.annotate(
            _label(label["text"]),
            (label["x"], 1),
            xycoords=panel.get_xaxis_transform(),
            xytext=(0, label["yshift"] * _POINTS_PER_PIXEL),
            textcoords="offset points",
            verticalalignment="top",
            fontsize=_SMALL_FONT_SIZE,
            color=label["font"]["color"],
        ).set_in_layout(False)
    if layout.get("annotations"):
        _, share = layout["yaxis"]["domain"]
        low, high = panel.get_ylim()
        panel.set_ylim(low, low + (high - low) / share)


def _add_legend(panel: "Axes", traces: Sequence[Trace], artists: Sequence["Artist"]) -> None:
    ranked = sorted(zip(traces, artists, strict=True), key=lambda pair: pair[0].get("legendrank", len(traces)))
    entries = {str(artist.get_label()): artist for trace, artist in ranked if trace.get("showlegend", True)}
    if entries:
        place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1)}
        panel.legend(list(entries.values()), list(entries), frameon=False, fontsize=_SMALL_FONT_SIZE, **place)


def _label(escaped: str) -> str:
    """A label that `Figure.plain` has made safe for plotly, as Matplotlib needs it."""
    text = textwrap.fill(_literal(html.unescape(escaped)), _LABEL_LETTERS)
    return f" {text}" if text.startswith("_") else text  # a legend would leave it out


def _literal(text: str) -> str:
    """Matplotlib reads what stands between two dollar signs as mathematics."""
    return text.replace("$", r"\$")


def _colour(colour: str) -> Any:
    """A colour of the form #rrggbb, or one from `faint`."""
    if colour.startswith("#"):
        return colour
    *parts, opacity = map(float, re.findall(r"[\d.]+", colour))
    return (*(part / 255 for part in parts), opacity)
