"""An identified model for people: its tables, and its report."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from estimators.identification.records import Data, Records
from twin.report.outlines import Outline
from twin.report.page import COLOURS, Block, Figure, Page, Section, Table, Text

Tables = dict[str, tuple[list[str], list[Sequence[object]]]]


def tables(result: Mapping[str, Any]) -> Tables:
    """By title, the header and rows that tell of a model, from what `twin identify --json` prints."""
    found: Tables = {}
    title = f"{result['output']} by {result['method']}, from {result['rows']} rows"
    if "a" in result:
        rows: list[Sequence[object]] = [
            (f"a{n}", *pair) for n, pair in enumerate(zip(result["a"], result["a_std"], strict=True), 1)
        ]
        for name, b in result["b"].items():
            rows += [(f"b{n} of {name}", *pair) for n, pair in enumerate(zip(b, result["b_std"][name], strict=True), 1)]
        rows += [(f"{part}{n}", value, None) for part in "cd" for n, value in enumerate(result[part], 1)]
    else:
        rows = [(key, result[key], None) for key in ("na", "hidden", "weights")]
    found[title] = ["", "value", "standard error"], [*rows, ("noise variance", result["noise_variance"], None)]
    inputs = [(name, delay, result["gains"][name]) for name, delay in result["nk"].items()]
    found["Inputs"] = ["input", "delay, samples", "static gain"], list(inputs)
    errors = [(part, *result[part].values()) for part in ("fit", "validation") if result[part]]
    found["RMS errors"] = ["data", "one step ahead", "free run"], list(errors)
    return found


def model_page(
    model: Any, result: Mapping[str, Any], records: Mapping[str, Data], units: Mapping[str, str], timed: bool
) -> Page:
    """The report of a linear or a neural model, on the data of its fit and perhaps of its validation."""
    output, inputs = result["output"], list(result["nk"])
    axis, period = ("time, s", result["period"]) if timed else ("sample", 1.0)
    summary: list[Block] = [Table(*table) for table in tables(result).values()]
    summary.append(
        Text("One step ahead, the model is fed the measured output, which flatters it. The free run is not.")
    )
    sections = [Section("Model", summary)]
    for part, data in records.items():
        values = Records.of(data, inputs, output).values
        curves = {"measured": values[:, 0], "free run": model.simulate(data), "one step ahead": model.predict(data)}
        reach = 3 * np.nanmax(np.abs(values[:, 0] - np.nanmean(values[:, 0])))  # a diverging run stays on the page
        curves["free run"] = np.clip(curves["free run"], *(np.nanmean(values[:, 0]) + np.array([-reach, reach])))
        blocks = [_lines(output, curves, period, axis, units.get(output, ""), part)]
        for place, name in enumerate(inputs, 1):
            blocks.append(_lines(name, {name: values[:, place]}, period, axis, units.get(name, ""), part, 200))
        sections.append(Section(part.capitalize(), blocks))
    steps = {name: _until_settled(model.step_response(name, 2000)) for name in inputs}
    unit = units.get(output, "")
    figures = [
        _lines(f"{output} for a unit step of {name}", {name: y}, period, axis, unit) for name, y in steps.items()
    ]
    sections.append(Section("Step responses", figures))
    part, data = list(records.items())[-1]
    tests: list[Block] = [Text(f"On the data of the {part}. A right model keeps about 19 bars in 20 inside the lines.")]
    for name, test in model.residual_tests(data).items():
        subject = "their own past" if name == output else name
        lines = [
            {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "y0": y, "y1": y, "line": {"dash": "dot", "width": 1}}
            for y in (-test.band, test.band)
        ]
        layout = {
            "shapes": lines,
            "xaxis": {"title": {"text": "lag, samples"}},
            "yaxis": {"title": {"text": "correlation"}},
        }
        figure = {"data": [{"type": "bar", "x": test.lags, "y": test.correlations}], "layout": layout}
        verdict = "something is left to model" if test.p_value < 0.01 else "no sign of a link"
        tests.append(Figure(figure, f"Residuals against {subject}: p = {test.p_value:.2g}, {verdict}", 240))
    facts = {"Method": result["method"], "Inputs": ", ".join(inputs)}
    return Page(f"Model of {output}", [*sections, Section("Residuals", tests)], "", facts, result["warnings"])


def _lines(
    title: str, curves: Mapping[str, np.ndarray], period: float, axis: str, unit: str, link: str = "", height: int = 320
) -> Figure:
    traces = []
    for (name, values), colour in zip(curves.items(), COLOURS, strict=False):
        times = period * np.arange(len(values), dtype=float)
        if len(values) > 10_000:
            outline = Outline(times[-1])
            outline.add(times, values)
            times, values = outline.points()
        trace = {
            "name": Figure.plain(name),
            "x": times,
            "y": values,
            "mode": "lines",
            "line": {"color": colour, "width": 1.3},
        }
        traces.append(trace | {"visible": "legendonly" if name == "one step ahead" else True})
    layout = {"xaxis": {"title": {"text": axis}}, "yaxis": {"title": {"text": Figure.plain(unit)}}}
    return Figure({"data": traces, "layout": layout}, title, height, link)


def _until_settled(response: np.ndarray) -> np.ndarray:
    if not np.isfinite(response).all() or abs(response[-1]) > 1e3 * np.abs(response[:60]).max():
        return response[:60]
    moving = np.flatnonzero(np.abs(response - response[-1]) > 0.01 * np.abs(response).max())
    return response[: int(1.5 * moving.max(initial=0)) + 10]
