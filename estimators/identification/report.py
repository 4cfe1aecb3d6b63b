"""The report of an identified model."""

from collections.abc import Mapping, Sequence
from typing import Any

from estimators.identification.charts import ONE_STEP, TimeAxis, axis_titles, record_charts, step_charts
from estimators.identification.records import Data
from estimators.identification.residuals import ResidualTest
from estimators.identification.results import each_output, tables
from twin.report.charts import dotted_level
from twin.report.page import Block, Figure, Page, Section, Table, Text

_SIGNIFICANT = 0.01  # the p-value under which a residual test fails
_TEST_HEIGHT = 240  # px


def model_page(
    model: Any, result: Mapping[str, Any], records: Mapping[str, Data], units: Mapping[str, str], timed: bool
) -> Page:
    """The report of a model of any method, on the data of its fit and perhaps of its validation.

    Args:
        model: The model.
        result: What `twin identify --json` prints of it.
        records: The data under "fit", and perhaps under "validation". The residuals are tested on the last.
        units: Each signal's unit, where it is known.
        timed: Whether the period is known, so that the plots can show seconds and not samples.
    """
    parts = each_output(result)
    outputs = [part["output"] for part in parts]
    inputs = list(parts[0]["nk"])
    axis = TimeAxis("time, s", result["period"]) if timed else TimeAxis("sample", 1.0)

    sections = [_error_section(parts, units)]
    for part, data in records.items():
        charts = record_charts(model, data, inputs, outputs, axis, units, link=part)
        sections.append(Section(part.capitalize(), list(charts.values())))
    steps = step_charts(model, inputs, outputs, axis, units)
    sections.append(Section("Step responses", list(steps.values())))
    sections += [_model_section(part) for part in parts]

    last_part = list(records)[-1]
    for name in outputs:
        which = [name] if len(outputs) > 1 else []
        sections.append(_residual_section(model.residual_tests(records[last_part], *which), name, last_part))

    facts = {"Method": result["method"], "Inputs": ", ".join(inputs)}
    return Page(f"Model of {', '.join(outputs)}", sections, "", facts, result["warnings"])


def _error_section(parts: Sequence[Mapping[str, Any]], units: Mapping[str, str]) -> Section:
    rows = []
    for part in parts:
        name = part["output"]
        rows += [(name, data, *part[data].values(), units.get(name)) for data in ("fit", "validation") if part[data]]
    caution = "One step ahead, the model is fed the measured outputs, which flatters it. The free run is not."
    return Section("RMS errors", [Table(["output", "data", ONE_STEP, "free run", "unit"], rows), Text(caution)])


def _model_section(part: Mapping[str, Any]) -> Section:
    blocks = [Table(*listing) for title, listing in tables(part).items() if title != "RMS errors"]
    return Section(f"Model of {part['output']}", blocks)


def _residual_section(tests: Mapping[str, ResidualTest], output: str, part: str) -> Section:
    guide = f"On the data of the {part}. A right model keeps about 19 bars in 20 inside the lines."
    blocks: list[Block] = [Text(guide)]
    for name, test in tests.items():
        subject = "their own past" if name == output else name
        blocks.append(_correlation_plot(test, subject))
    return Section(f"Residuals of {output}", blocks)


def _correlation_plot(test: ResidualTest, subject: str) -> Figure:
    bars = {"type": "bar", "x": test.lags, "y": test.correlations}
    layout = {
        "shapes": [dotted_level(-test.band), dotted_level(test.band)],
        **axis_titles("lag, samples", "correlation"),
    }
    verdict = "something is left to model" if test.p_value < _SIGNIFICANT else "no sign of a link"
    title = f"Residuals against {subject}: p = {test.p_value:.2g}, {verdict}"
    return Figure({"data": [bars], "layout": layout}, title, _TEST_HEIGHT)
