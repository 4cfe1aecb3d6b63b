"""The charts of a fitted model against time, for its report and its plot."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from estimators.identification.records import Data, Records
from estimators.identification.scoring import as_columns
from twin.report.outlines import Outline
from twin.report.page import COLOURS, Figure

ONE_STEP = "one step ahead"
_MOST_POINTS = 10_000  # a longer curve is drawn as its outline
_STEP_SAMPLES = 2000  # over which a step response is computed
_UNSTABLE_SAMPLES = 60  # that are shown of a step response that diverges
_SETTLED = 0.01  # a response has settled once it stays this close to its end, as a share of its peak
_OUTPUT_HEIGHT = 320  # px
_INPUT_HEIGHT = 200  # px
_STEP_HEIGHT = 240  # px


class TimeAxis(NamedTuple):
    """What the charts have along their foot."""

    title: str
    period: float  # between two samples, in the axis's unit


def record_charts(
    model: Any,
    data: Data,
    inputs: Sequence[str],
    outputs: Sequence[str],
    axis: TimeAxis,
    units: Mapping[str, str],
    link: str,
) -> dict[str, Figure]:
    """By name, each output's free run over its measurement, and then each input."""
    columns = Records.of_signals(data, inputs, outputs).columns
    charts = {}
    for name, curves in _output_curves(model, columns, outputs).items():
        charts[name] = _line_plot(str(name), curves, axis, units.get(name, ""), link)
    for name in inputs:
        charts[name] = _line_plot(str(name), {str(name): columns[name]}, axis, units.get(name, ""), link, _INPUT_HEIGHT)
    return charts


def step_charts(
    model: Any, inputs: Sequence[str], outputs: Sequence[str], axis: TimeAxis, units: Mapping[str, str]
) -> dict[tuple[str, str], Figure]:
    """The step responses, by output and input."""
    responses = {name: as_columns(model.step_response(name, _STEP_SAMPLES)) for name in inputs}
    charts = {}
    for place, output in enumerate(outputs):
        for name in inputs:
            curves = {str(name): _until_settled(responses[name][:, place])}
            title = f"{output} for a unit step of {name}"
            charts[output, name] = _line_plot(title, curves, axis, units.get(output, ""), height=_STEP_HEIGHT)
    return charts


def _output_curves(
    model: Any, columns: Mapping[str, np.ndarray], outputs: Sequence[str]
) -> dict[str, dict[str, np.ndarray]]:
    """For each output, its curves by name."""
    simulated = as_columns(model.simulate(columns))
    predicted = as_columns(model.predict(columns))
    curves = {}
    for place, name in enumerate(outputs):
        measured = columns[name]
        mean = np.nanmean(measured)
        limit = 3 * np.nanmax(np.abs(measured - mean))  # a diverging run stays on the page
        free_run = np.clip(simulated[:, place], mean - limit, mean + limit)
        curves[name] = {"measured": measured, "free run": free_run, ONE_STEP: predicted[:, place]}
    return curves


def _until_settled(response: np.ndarray) -> np.ndarray:
    """The part of a step response that is worth showing."""
    beginning = response[:_UNSTABLE_SAMPLES]
    final = response[-1]
    if not np.isfinite(response).all() or abs(final) > 1e3 * np.abs(beginning).max():
        return beginning
    tolerance = _SETTLED * np.abs(response).max()
    moving = np.flatnonzero(np.abs(response - final) > tolerance)
    settling_time = moving.max(initial=0)
    return response[: int(1.5 * settling_time) + 10]


def _line_plot(
    title: str,
    curves: Mapping[str, np.ndarray],
    axis: TimeAxis,
    unit: str,
    link: str = "",
    height: int = _OUTPUT_HEIGHT,
) -> Figure:
    traces = []
    for (name, values), colour in zip(curves.items(), COLOURS, strict=False):
        traces.append(_trace(name, values, axis.period, colour))
    layout = axis_titles(axis.title, Figure.plain(unit))
    return Figure({"data": traces, "layout": layout}, title, height, link)


def _trace(name: str, values: np.ndarray, period: float, colour: str) -> dict[str, Any]:
    times = period * np.arange(len(values), dtype=float)
    if len(values) > _MOST_POINTS:
        outline = Outline(times[-1])
        outline.add(times, values)
        times, values = outline.points()
    return {
        "name": Figure.plain(name),
        "x": times,
        "y": values,
        "mode": "lines",
        "line": {"color": colour, "width": 1.3},
        "visible": "legendonly" if name == ONE_STEP else True,
    }


def axis_titles(horizontal: str, vertical: str) -> dict[str, Any]:
    """The part of a chart's layout that names its axes."""
    return {
        "xaxis": {"title": {"text": horizontal}},
        "yaxis": {"title": {"text": vertical}},
    }
