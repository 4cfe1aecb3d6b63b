"""A benchmark for people: its tables, its chart, and the trends of its report."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from twin.benchmarking.charts import row_chart, row_marks
from twin.benchmarking.statistics import Row
from twin.modelling.data_range import OUTSIDE_DATA, outside_data_warning
from twin.report.charts import Shade, Timeline, faint
from twin.report.page import COLOURS, Block, Figure, Text

_STANDING_KPIS = ("cost", "violations", "failures")
_SETPOINT_COLOUR = "#1c2733"
_PANEL_HEIGHT = 280  # px
_SEEDS_BELOW = 0.22  # their mean, in rows of a chart


class ScenarioTable(NamedTuple):
    """A table, and the section of the report in which it stands."""

    scenario: str
    title: str
    header: list[str]
    rows: list[Sequence[object]]


def scenario_tables(
    scenario: str, rows: Sequence[Row], units: Mapping[str, str], mismatch: float
) -> Iterator[ScenarioTable]:
    """The standings of one scenario's rows of the summary, then their other KPIs and their estimators' scores."""
    first = rows[0]
    difference = f"cost minus {first['baseline']}'s"
    header = ["rank", "agent", "cost", difference, "worst seed", "violations", "failures", "ms a move"]
    title = f"{scenario}, {first['seeds'] + first['failed']} seeds"
    if mismatch:
        title += f", mismatch {mismatch:g}"
    yield ScenarioTable(scenario, title, header, [_standing(row) for row in rows])
    if lines := _other_kpis(rows, units):
        yield ScenarioTable(scenario, "Its other KPIs", ["", *map(contender_name, rows)], lines)
    scores = [(row["agent"], name, score) for row in rows for name, score in row["estimators"].items()]
    if scores:
        lines = [(agent, name, *map(_mean_and_reach, score.values())) for agent, name, score in scores]
        yield ScenarioTable(scenario, "Its estimators", ["agent", "estimator", *scores[0][2]], lines)


def failures_table(errors: Sequence[Row]) -> ScenarioTable:
    """Why each of some runs failed."""
    lines: list[Sequence[object]] = [
        (run["scenario"], contender_name(run), run["seed"], run["error"]) for run in errors
    ]
    return ScenarioTable("Failed runs", "Failed runs", ["scenario", "agent", "seed", "why"], lines)


def kpi_chart(kpi: str, rows: Sequence[Row], runs: Sequence[Row]) -> Figure:
    """One KPI of one scenario's rows of the summary: each seed's value, and their mean with its interval."""
    traces = []
    for place, row in enumerate(rows):
        if kpi not in row["kpis"]:
            continue
        own = [run for run in runs if all(run[key] == row[key] for key in ("scenario", "agent", "estimator"))]
        values = [run["kpis"][kpi] for run in own if run["error"] is None]
        figures = row["kpis"][kpi]
        interval = {"x": [figures["low"], figures["high"]], "y": [place, place], "mode": "lines"}
        traces += [
            row_marks("a seed", values, [place + _SEEDS_BELOW] * len(values), faint(COLOURS[1], 0.6)),
            {"name": "95 % interval", **interval, "line": {"color": COLOURS[0], "width": 1.5}},
            row_marks("mean", [figures["mean"]], [place], COLOURS[0], symbol="diamond", size=8),
        ]
    return row_chart(rows[0]["scenario"], kpi, [_name_with_failures(row) for row in rows], traces)


def trend_blocks(link: str, trends: Mapping[str, Row], caption: str, shades: Sequence[Shade] = ()) -> list[Block]:
    """A panel for each signal, with a line for each run in `trends`, the first on top. They zoom with their `link`."""
    if not trends:
        return []
    first = next(iter(trends.values()))
    timeline = Timeline(max(trend["time"][-1] for trend in trends.values()))
    blocks: list[Block] = [Text(f"{caption} Click a name to hide its line.")]
    for signal, sheet in first["signals"].items():
        traces = _traces(timeline, signal, trends)
        if "setpoint" in sheet:
            times = np.array(first["time"])
            values = np.array(sheet["setpoint"])
            traces.append(timeline.line("set-point", times, values, _SETPOINT_COLOUR, dash="dash", width=1))
        panel = timeline.panel(signal, sheet["unit"], traces, shades)
        blocks.append(Figure(panel.figure, signal, _PANEL_HEIGHT, link))
    return blocks


def contender_name(row: Row) -> str:
    """An agent with its estimator, as tables and legends show it."""
    name = row["agent"]
    if row["estimator"]:
        name += f" + {row['estimator']}"
    if row.get("oracle"):
        name += " (sees truth)"
    return name


def outside_data_warnings(runs: Sequence[Row]) -> list[str]:
    """Which contenders took a learnt plant outside its data."""
    shares: dict[str, list[float]] = {}
    for run in runs:
        if OUTSIDE_DATA in run["kpis"]:
            shares.setdefault(f"{run['scenario']} under {contender_name(run)}", []).append(run["kpis"][OUTSIDE_DATA])
    return [outside_data_warning(name, float(np.mean(each))) for name, each in shares.items() if any(each)]


def _traces(timeline: Timeline, signal: str, trends: Mapping[str, Row]) -> list[dict[str, Any]]:
    traces = []
    for rank, (name, trend) in enumerate(trends.items()):
        times = np.array(trend["time"])
        values = np.array(trend["signals"][signal]["values"])
        line = timeline.line(name, times, values, COLOURS[rank % len(COLOURS)], width=1.2)
        traces.append(line | {"legendrank": rank})
    return traces[::-1]  # the best is drawn last, on top


def _other_kpis(rows: Sequence[Row], units: Mapping[str, str]) -> list[Sequence[object]]:
    lines: list[Sequence[object]] = []
    for name in dict.fromkeys(name for row in rows for name in row["kpis"]):
        if name not in _STANDING_KPIS:
            heading = f"{name}, {units[name]}" if units.get(name) else name
            lines.append([heading, *(_mean_and_reach(row["kpis"].get(name)) for row in rows)])
    return lines


def _name_with_failures(row: Row) -> str:
    name = contender_name(row)
    return f"{name}, {row['failed']} FAILED" if row["failed"] else name


def _standing(row: Row) -> list[object]:
    name = _name_with_failures(row)
    if not row["kpis"]:
        return [row["rank"], name, "", "", "", None, None, row["ms_per_decision"]]
    cost = row["kpis"]["cost"]
    return [
        row["rank"],
        name,
        _mean_and_reach(cost),
        _difference(cost),
        f"{row['worst_seed']}: {row['worst_cost']:.4g}",
        row["kpis"]["violations"]["mean"],
        row["kpis"]["failures"]["mean"],
        row["ms_per_decision"],
    ]


def _difference(cost: Mapping[str, float]) -> str:
    text = _plus_or_minus(cost["difference"], cost["difference_high"], sign="+")
    if cost["difference_high"] < 0:
        return f"{text} better"
    if cost["difference_low"] > 0:
        return f"{text} worse"
    return text


def _mean_and_reach(kpi: Mapping[str, float] | None) -> str:
    return _plus_or_minus(kpi["mean"], kpi["high"]) if kpi else ""


def _plus_or_minus(mean: float, high: float, sign: str = "") -> str:
    if math.isnan(mean):
        return ""
    digits = ",.0f" if abs(mean) >= 1e3 else ".4g"
    text = format(mean, sign + digits)
    if math.isnan(high):
        return text
    reach = high - mean
    digits = ",.0f" if reach >= 10 else ".2g"
    return f"{text} ± {reach:{digits}}"
