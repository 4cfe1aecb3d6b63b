"""A calibration's report, which puts each prediction over its measurement."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from twin.replaying.calibration.traces import Comparison, Trace
from twin.report.charts import Timeline, faint
from twin.report.comparisons import Listing
from twin.report.outlines import Outline, Points
from twin.report.page import COLOURS, Block, Figure, Section, Table, Text, cell
from twin.report.trends import MOST_PANELS

_MOST_DOTS = 200  # more readings than this are drawn as a line


def listings(summary: Mapping[str, Any]) -> list[Listing]:
    """The tables of a calibration's summary, for its report and for the terminal."""
    tables = [
        Listing("Parameters", ["name", "start", "fitted", "standard error", "unit"], _rows(summary["parameters"])),
        Listing("Fit", ["tag", "readings", "RMS error before", "after", "unit"], _rows(summary["tags"])),
    ]
    if len(summary["records"]) > 1:
        tables.append(_by_record("Fitted records", summary["records"]))
    if summary["validation"]:
        tables.append(_by_record("Validation", summary["validation"]))
    return tables


def record_section(title: str, comparison: Comparison, first_tags: Sequence[str]) -> Section:
    """One record, with a panel for each tag. The `first_tags` come first."""
    blocks: list[Block] = []
    if comparison.levels:
        levels = ", ".join(f"{name} = {cell(value)}" for name, value in comparison.levels.items())
        blocks.append(Text(f"Unrecorded levels: {levels}."))
    timeline = Timeline(comparison.duration)
    tags = sorted(comparison.traces, key=lambda tag: tag not in first_tags)
    for tag in tags[:MOST_PANELS]:
        blocks.append(replace(_panel(timeline, tag, comparison.traces[tag]), link=title))
    if left_out := tags[MOST_PANELS:]:
        blocks.append(Text(f"Not drawn: {', '.join(left_out)}."))
    return Section(title, blocks)


def record_charts(role: str, comparison: Comparison, tags: Sequence[str]) -> list[Figure]:
    """A chart for each of some tags that a record has. Its title names the record, and its `role` in the fit."""
    timeline = Timeline(comparison.duration)
    record = f"{role} {comparison.record}"
    charts = [_panel(timeline, tag, comparison.traces[tag]) for tag in tags if tag in comparison.traces]
    return [replace(chart, title=f"{record}, {chart.title}") for chart in charts]


def table_section(listing: Listing) -> Section:
    """One of the `listings`."""
    return Section(listing.title, [Table(listing.header, listing.rows)])


def _rows(entries: Mapping[str, Mapping[str, Any]]) -> list[list[Any]]:
    return [[name, *entry.values()] for name, entry in entries.items()]


def _by_record(title: str, entries: Sequence[Mapping[str, Any]]) -> Listing:
    """Tag after tag, each with its mean over the records."""
    rows = []
    for tag in dict.fromkeys(tag for entry in entries for tag in entry["tags"]):
        scores = [(entry["record"], entry["tags"][tag]) for entry in entries if tag in entry["tags"]]
        rows += [[tag, record, score["bias"], score["rmse"], score["unit"]] for record, score in scores]
        if len(scores) > 1:
            mean = float(np.mean([score["rmse"] for _, score in scores]))
            rows.append([tag, "mean", None, mean, scores[0][1]["unit"]])
    return Listing(title, ["tag", "record", "mean error", "RMS error", "unit"], rows)


def _panel(timeline: Timeline, tag: str, trace: Trace) -> Figure:
    measured = _outline(trace.times, trace.measured, timeline.duration)
    if len(trace.times) <= _MOST_DOTS:
        readings = timeline.dots("measured", *measured, COLOURS[1])
    else:
        readings = timeline.line("measured", *measured, faint(COLOURS[1], 0.7))
    predicted = timeline.line("predicted", *_outline(trace.times, trace.predicted, timeline.duration), COLOURS[0])
    title = f"{tag}: RMS error {trace.scores()['rmse']:.3g} {trace.unit}".strip()
    return timeline.panel(title, trace.unit, [readings, predicted])


def _outline(times: np.ndarray, values: np.ndarray, duration: float) -> Points:
    outline = Outline(duration)
    outline.add(times, values)
    return outline.points()
