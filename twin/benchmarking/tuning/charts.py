"""The charts of a tuning: how the search went, and what each option does to the cost."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

from twin.benchmarking.charts import cost_chart, cost_traces
from twin.report.page import COLOURS, Figure

Trials = Sequence[Mapping[str, Any]]
"""Those of a `Tuning`."""


def search_chart(trials: Trials) -> Figure:
    """The cost of each trial in turn."""
    numbers = list(range(1, len(trials) + 1))
    costs = [trial["cost"] for trial in trials]
    best = {
        "name": "best so far",
        "x": numbers,
        "y": list(itertools.accumulate(costs, min)),
        "mode": "lines",
        "line": {"color": COLOURS[1], "width": 1.5, "shape": "hv"},
    }
    traces = [best, *cost_traces("trial", numbers, costs, 0, "markers")]
    return cost_chart("The cost of each trial, on the seeds of the search", traces, {"title": {"text": "trial"}})


def option_chart(name: str, searched: Mapping[str, Any], trials: Trials) -> Figure:
    """The cost of each trial against one option. `searched` is its entry in `Tuning.ranges`."""
    known = [trial for trial in trials if trial["values"].get(name) is not None]
    values = [trial["values"][name] for trial in known]
    costs = [trial["cost"] for trial in known]
    traces = cost_traces("trial", values, costs, 0, "markers")
    axis = {"title": {"text": Figure.plain(name)}, "type": "log" if "log" in searched["scale"] else "linear"}
    chosen = "" if searched["after"] is None else f": {searched['after']:.4g} is chosen"
    return cost_chart(f"{name}{chosen}", traces, axis)
