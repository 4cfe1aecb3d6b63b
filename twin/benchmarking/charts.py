"""Charts of costs, for benchmarks, tunings and stress tests."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

from twin.report.charts import Trace
from twin.report.page import COLOURS, Figure

_CHART_HEIGHT = 280  # px
_ROW_HEIGHT = 40  # px
_ROWS_FRAME = 110  # px
_CROSS_HEIGHT = 0.95  # of a chart
_LOG_SPAN = 20  # costs that span this factor are drawn on a log scale


def cost_traces(name: str, places: Sequence[float], costs: Sequence[float], rank: int, mode: str) -> list[Trace]:
    """An agent's costs, and a cross along the top for each run that fails."""
    colour = COLOURS[rank % len(COLOURS)]
    label = Figure.plain(name)
    traces: list[Trace] = [{"name": label, "x": places, "y": costs, "mode": mode, "marker": {"color": colour}}]
    if failed := [place for place, cost in zip(places, costs, strict=True) if cost == math.inf]:
        marker = {"color": colour, "symbol": "x", "size": 10}
        crosses = {"x": failed, "y": [_CROSS_HEIGHT] * len(failed), "yaxis": "y2", "mode": "markers", "marker": marker}
        traces.append({"name": f"{label} fails", **crosses})
    return traces


def cost_chart(title: str, traces: list[Trace], x_axis: dict[str, Any]) -> Figure:
    """A chart of `cost_traces`."""
    costs = [cost for trace in traces if "yaxis" not in trace for cost in trace["y"]]
    layout = {
        "xaxis": x_axis,
        "yaxis": {"title": {"text": "cost"}, "type": _scale(costs)},
        "yaxis2": {"overlaying": "y", "range": [0, 1], "visible": False, "fixedrange": True},
        "showlegend": True,
    }
    return Figure({"data": traces, "layout": layout}, title, _CHART_HEIGHT)


def row_marks(name: str, values: Sequence[float], rows: Sequence[float], colour: str, **marker: Any) -> Trace:
    """Marks for a `row_chart`, each in one of its rows. `marker` holds plotly's keys for one."""
    return {"name": name, "x": values, "y": rows, "mode": "markers", "marker": {"color": colour, **marker}}


def row_chart(title: str, quantity: str, names: Sequence[str], traces: list[Trace]) -> Figure:
    """A chart with a row for each name, from the top, and a quantity from left to right."""
    values = [value for trace in traces if "markers" in trace["mode"] for value in trace["x"]]
    rows = {"tickvals": list(range(len(names))), "ticktext": [Figure.plain(name) for name in names]}
    layout = {
        "xaxis": {"title": {"text": Figure.plain(quantity)}, "type": _scale(values)},
        "yaxis": {**rows, "range": [len(names) - 0.5, -0.5]},
    }
    return Figure({"data": traces, "layout": layout}, title, _ROWS_FRAME + _ROW_HEIGHT * len(names))


def _scale(values: Iterable[float]) -> str:
    finite = [value for value in values if math.isfinite(value)]
    is_wide = bool(finite) and max(finite) > _LOG_SPAN * min(finite) > 0
    return "log" if is_wide else "linear"
