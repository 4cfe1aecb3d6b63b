"""The report of `twin reconcile`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtri

from estimators.reconciliation.problem import Problem
from estimators.reconciliation.results import Reconciled
from estimators.reconciliation.summary import LEVEL, tables
from twin.report.charts import Trace, faint
from twin.report.page import COLOURS, Block, Code, Figure, Page, Section, Table, Text

MOST_POINTS = 3000  # of a trend, beside its flagged rows
MOST_LISTED = 200

_ESTIMATE, _ALARM, _READING = COLOURS[0], COLOURS[4], "#97a3af"


def result_page(
    problem: Problem,
    readings: pd.DataFrame,
    results: Sequence[Reconciled],
    summary: Mapping[str, Any],
    units: Mapping[str, str],
    source: str,
) -> Page:
    """Tables, then for several rows the trends of the tests, the parameters and the variables."""
    sections = [Section(title, [Table(*table)]) for title, table in tables(summary).items()]
    if len(results) == 1:
        sections.append(Section("Measurement test", _scores(results[0])))
    else:
        stride = -(-len(results) // MOST_POINTS)
        rows = np.array([k for k, result in enumerate(results) if k % stride == 0 or result.gross])
        shown = [results[k] for k in rows]
        thinned = [Text(f"The trends show one row in {stride}, and every flagged row.")] * (stride > 1)
        trends = {name: _trend(name, rows, shown, readings, units.get(name, "")) for name in results[0].values}
        sections = [
            sections[-1],
            *sections[:-1],
            Section("Global test by row", [*thinned, _global_test(rows, shown)]),
            Section("Parameters", [trends[name] for name in problem.estimated]),
            Section("Variables", [trends[name] for name in problem.variables], folded=len(problem.variables) > 20),
        ]
    sections.append(Section("Gross errors", _gross_errors(readings, results)))
    sections.append(Section("Equations", [Code("\n".join(problem.labels))], folded=True))
    facts = {"Rows": summary["rows"], "Window": summary["window"], "Robust method": summary["robust"]}
    return Page(f"Reconciliation of {source}", sections, "", facts, summary["warnings"])


def _scores(result: Reconciled) -> list[Block]:
    if not result.scores:
        return []
    names = [Figure.plain(name) for name in result.scores]
    colours = [_ALARM if name in result.gross else _ESTIMATE for name in result.scores]
    bars = {"type": "bar", "x": names, "y": list(result.scores.values()), "marker": {"color": colours}}
    lines = [
        {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "y0": y, "y1": y, "line": {"dash": "dot", "width": 1}}
        for y in (-1.96, 1.96)
    ]
    layout = {"shapes": lines, "yaxis": {"title": {"text": "standard deviations"}}}
    note = Text("How high each reading is, against the others. A sound one stays inside the lines 19 times in 20.")
    return [note, Figure({"data": [bars], "layout": layout})]


def _global_test(rows: np.ndarray, results: Sequence[Reconciled]) -> Figure:
    found = np.array([result.chi_square for result in results])
    limit = chdtri([result.degrees_of_freedom or np.nan for result in results], LEVEL)
    traces = [_dots("chi-square", rows, found, _ESTIMATE), _line("5 % limit", rows, limit, _ALARM)]
    return _panel("The readings as they came. One sound row in 20 lies above the limit", "", traces)


def _trend(name: str, rows: np.ndarray, results: Sequence[Reconciled], readings: pd.DataFrame, unit: str) -> Block:
    values, sigmas = np.array([(result.values[name], result.sigmas[name]) for result in results]).T
    known = np.isfinite(values)
    if not known.any():
        return Text(f"{name} is unobservable.")
    edge = np.r_[(values - 1.96 * sigmas)[known], (values + 1.96 * sigmas)[known][::-1]]
    band = _line("95 % interval", np.r_[rows[known], rows[known][::-1]], edge, _ESTIMATE)
    band |= {"fill": "toself", "fillcolor": faint(_ESTIMATE, 0.15), "line": {"width": 0}, "hoverinfo": "skip"}
    traces = [band, _line("estimate", rows, values, _ESTIMATE)]
    if name in readings:
        read, gross = readings[name].to_numpy()[rows], np.array([name in result.gross for result in results])
        traces.append(_dots("reading", rows[~gross], read[~gross], _READING))
        traces.append(_dots("gross error", rows[gross], read[gross], _ALARM, size=7, symbol="x"))
    return _panel(name, unit, traces)


def _gross_errors(readings: pd.DataFrame, results: Sequence[Reconciled]) -> list[Block]:
    rows = [
        (k + 1, name, readings[name].iloc[k], result.values[name], ", ".join(n for n in result.ambiguous if n != name))
        for k, result in enumerate(results)
        for name in result.gross
    ]
    if not rows:
        return [Text("None was flagged.")]
    rest = [Text(f"These are the first {MOST_LISTED} of {len(rows)}. --out writes all.")] * (len(rows) > MOST_LISTED)
    return [Table(["row", "variable", "reading", "reconciled", "other suspects"], rows[:MOST_LISTED]), *rest]


def _line(name: str, rows: np.ndarray, values: np.ndarray, colour: str) -> Trace:
    return {"name": name, "x": rows + 1.0, "y": values, "mode": "lines", "line": {"color": colour, "width": 1.3}}


def _dots(name: str, rows: np.ndarray, values: np.ndarray, colour: str, **marker: object) -> Trace:
    return _line(name, rows, values, colour) | {"mode": "markers", "marker": {"color": colour, "size": 4} | marker}


def _panel(title: str, unit: str, traces: Sequence[Trace]) -> Figure:
    rows = np.concatenate([trace["x"] for trace in traces])
    layout = {
        "xaxis": {"title": {"text": "row"}, "range": [0, rows.max() + 1]},
        "yaxis": {"title": {"text": Figure.plain(unit)}},
    }
    return Figure({"data": list(traces), "layout": layout}, title, 270, "rows")
