"""The sections that set a run beside another, or beside a plant's record, and that describe an import."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from twin.report.charts import Trace, faint
from twin.report.outlines import Outline, Points
from twin.report.page import BLACK, COLOURS, Block, Figure, Section, Table, Text
from twin.report.trends import MOST_PANELS, Trends
from twin.runfile.recorded import RecordedRun

if TYPE_CHECKING:
    from pandas import DataFrame

OWN_TABLES = ("baseline", "recorded", "shadow")
_MOST_DOTS = 200  # more readings than this are drawn as a line
_ALIKE_SHARE = 0.01  # of a line's range
_IMPORT_HEADINGS = {"source": "in the file", "interval_s": "every, s"}


class Listing(NamedTuple):
    """A table with a title, for a report or for the terminal."""

    title: str
    header: list[str]
    rows: list[list[Any]]


def comparisons(run: RecordedRun, trends: Trends) -> list[Section]:
    """Whichever of these sections a run's file has the makings of."""
    details = run.header.details
    sections = []
    if "import" in details:
        sections.append(Section("Import", _import(details["import"])))
    if details.get("sensors"):
        sections.append(Section("Sensors, as the estimators took them", [as_table(sensor_table(run))]))
    if "baseline" in details and "baseline" in run.tables:
        sections.append(Section("What if", _what_if(run, trends)))
    if "record" in details and "recorded" in run.tables:
        sections.append(Section("Simulated against recorded", _against_record(run, trends)))
    return sections


def import_tables(summary: Mapping[str, Any]) -> list[Listing]:
    """What an import read, and what it dropped."""
    tables = [_tags_read(summary["tags"])]
    dropped = [[entry["what"], entry["count"], entry["reason"]] for entry in summary["dropped"]]
    if dropped:
        tables.append(Listing("Dropped", ["dropped", "count", "why"], dropped))
    return tables


def kpi_changes(run: RecordedRun) -> Listing:
    """A what-if's KPIs beside those of the run that it came from."""
    baseline = run.header.details["baseline"]["kpis"]
    rows = []
    for name, new in run.kpis.items():
        old = baseline.get(name, math.nan)
        unit = run.header.kpi_units.get(name, "")
        rows.append([name, old, new, _percent_change(old, new), unit])
    return Listing("What if", ["KPI", *_run_labels(run), "change", "unit"], rows)


def misfits(run: RecordedRun) -> dict[str, dict[str, Any]]:
    """For each recorded tag: `readings`, and the `bias` and `rmse` of the simulated signal against them."""
    if "recorded" not in run.tables:
        return {}
    signals = run.header.details["record"]["signals"]
    truth = run.truth
    if not len(truth):
        return {}
    found = {}
    for tag, rows in run.records("recorded").groupby("tag"):
        signal = signals[tag]
        simulated = np.interp(rows["time"], truth["time"], truth[signal])
        errors = simulated - rows["value"].to_numpy()
        found[tag] = {
            "readings": len(rows),
            "bias": float(errors.mean()),
            "rmse": float(np.sqrt(np.mean(errors**2))),
            "recorded_std": float(rows["value"].std(ddof=0)),
            "unit": run.units.get(signal, ""),
        }
    return {tag: found[tag] for tag in signals if tag in found}  # in the record's order


def misfit_table(found: Mapping[str, Mapping[str, Any]]) -> Listing:
    """`misfits` as a table."""
    header = ["tag", "readings", "mean error", "RMS error", "recorded deviation", "unit"]
    rows = [[tag, *figures.values()] for tag, figures in found.items()]
    return Listing("Simulated minus recorded", header, rows)


def sensor_table(run: RecordedRun) -> Listing:
    """The sensors with which estimators were replayed on a record."""
    header = ["tag", "sigma", "coloured_sigma", "resolution", "unit", "taken from the readings", "repeated values"]
    rows = []
    for tag, sensor in run.header.details["sensors"].items():
        figures = [sensor["sigma"], sensor["coloured_sigma"], sensor["resolution"]]
        measured = ", ".join(sensor["measured"]) or "nothing"
        repeats = "left out, as held by a historian" if sensor["held"] else "kept"
        rows.append([tag, *figures, run.units.get(tag, ""), measured, repeats])
    return Listing("Sensors", header, rows)


def _import(summary: Mapping[str, Any]) -> list[Block]:
    tables = [as_table(listing) for listing in import_tables(summary)]
    notes = [Text(note) for note in summary["notes"]]
    return [*tables, *notes]


def _tags_read(tags: Mapping[str, Mapping[str, Any]]) -> Listing:
    keys = ["source", "unit", "good", "stale", "bad", "mean", "min", "max", "interval_s"]
    if all(tag == entry["source"] for tag, entry in tags.items()):
        keys.remove("source")
    if not any(entry["stale"] for entry in tags.values()):
        keys.remove("stale")
    headings = [_IMPORT_HEADINGS.get(key, key) for key in keys]
    rows = []
    for tag, entry in tags.items():
        cells = [entry[key] for key in keys]
        rows.append([tag, *cells])
    return Listing("Read", ["tag", *headings], rows)


def _percent_change(old: float, new: float) -> str:
    if not old or not math.isfinite(new - old):
        return ""
    percent = 100 * (new - old) / abs(old)
    return f"{percent:+.1f} %"


def _run_labels(run: RecordedRun) -> tuple[str, str]:
    """What the baseline and the what-if run are called."""
    baseline_agent = run.header.details["baseline"]["agent"]
    return f"before: {baseline_agent}", f"what if: {run.agent}"


def _what_if(run: RecordedRun, trends: Trends) -> list[Block]:
    words = "Both runs meet the same disturbances, faults and noise. The sections below are of the what-if run."
    if run.header.details["baseline"]["simulated"]:
        words += " Both are simulated from a plant's record, and neither meets a disturbance that it does not hold."
    baseline = run.records("baseline")
    truth = trends.outlines.truth
    setpoints = run.header.setpoints
    always_shown = [*setpoints, *run.header.controls]
    panels = []
    for name in dict.fromkeys([*always_shown, *baseline.columns[1:]]):
        if name not in baseline or name not in truth or name in setpoints.values():
            continue
        old = outline_of(baseline, name, run.duration)
        new = truth[name].points()
        if name in always_shown or not _alike(old, new):
            panels.append(_what_if_panel(run, trends, name, old, new))
    return [Text(words), as_table(kpi_changes(run)), *panels[:MOST_PANELS]]


def _what_if_panel(run: RecordedRun, trends: Trends, name: str, old: Points, new: Points) -> Figure:
    timeline = trends.timeline
    old_label, new_label = _run_labels(run)
    traces = [
        timeline.line(old_label, *old, COLOURS[1]),
        timeline.line(new_label, *new, COLOURS[0]),
    ]
    setpoint = run.header.setpoints.get(name)
    if setpoint in trends.outlines.truth:
        points = trends.outlines.truth[setpoint].points()
        traces.append(timeline.line("set-point", *points, BLACK, dash="dash", width=1))
    return trends.panel_with(name, traces)


def _against_record(run: RecordedRun, trends: Trends) -> list[Block]:
    words = (
        "The twin is driven by the record's inputs and disturbances, and never corrected by its other readings. "
        "What was not recorded is missing from it. An error is simulated minus recorded. "
        "The sections below are of the simulation."
    )
    found = misfits(run)
    recorded = run.records("recorded")
    signal_of_tag = run.header.details["record"]["signals"]
    tags_of_signal: dict[str, list[str]] = {}
    for tag in found:
        tags_of_signal.setdefault(signal_of_tag[tag], []).append(tag)
    controlled_first = sorted(tags_of_signal, key=lambda name: name not in run.header.setpoints)

    blocks: list[Block] = [Text(words), as_table(misfit_table(found))]
    for name in controlled_first[:MOST_PANELS]:
        traces = _recorded_traces(run, trends, recorded, name, tags_of_signal[name])
        simulated = trends.outlines.truth[name].points()
        traces.append(trends.timeline.line("simulated", *simulated, COLOURS[0]))
        blocks.append(trends.panel_with(name, traces))
    return blocks


def _recorded_traces(
    run: RecordedRun, trends: Trends, recorded: "DataFrame", signal: str, tags: Sequence[str]
) -> list[Trace]:
    colours = COLOURS[1:]  # the first is the simulation's
    traces = []
    for place, tag in enumerate(tags):
        rows = recorded[recorded["tag"] == tag]
        points = outline_of(rows, "value", run.duration)
        label = "recorded" if tag == signal else f"recorded {tag}"
        colour = colours[place % len(colours)]
        if len(rows) <= _MOST_DOTS:
            traces.append(trends.timeline.dots(label, *points, colour))
        else:
            traces.append(trends.line_with_gaps(label, *points, faint(colour, 0.7)))
    return traces


def as_table(listing: Listing) -> Table:
    """A listing as a block of a report."""
    return Table(listing.header, listing.rows)


def _alike(old: Points, new: Points) -> bool:
    """Whether two lines would lie on top of each other."""
    if not len(old.times):
        return True
    differences = np.interp(new.times, old.times, old.values) - new.values
    return np.abs(differences).max() <= _ALIKE_SHARE * np.ptp(new.values)


def outline_of(table: "DataFrame", column: str, duration: float) -> Points:
    """A column against the table's `time`, cut down for drawing, as far as the run got."""
    times = table["time"].to_numpy()
    values = table[column].to_numpy()
    within = times <= duration
    outline = Outline(duration)
    outline.add(times[within], values[within])
    return outline.points()
