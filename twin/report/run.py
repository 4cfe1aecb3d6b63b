"""The report of one run, and its summary and plot for a notebook."""

import html
import math
import re
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

from twin.base import plugins
from twin.base.durations import roughly, spell
from twin.base.errors import require
from twin.control.events import OPERATOR, UPSET
from twin.report import plots
from twin.report.comparisons import OWN_TABLES, comparisons, import_tables
from twin.report.learnt import learnt_plant_warnings, range_rows
from twin.report.outlines import BINS, SHORTEST_SPAN_S
from twin.report.page import Block, Code, Drawing, Page, Section, Table, Text, Tiles, cell
from twin.report.placeholders import placeholder_pattern
from twin.report.trends import MOST_PANELS, Panels, Trends
from twin.report.watched import watch_sections
from twin.runfile.recorded import RecordedRun
from twin.runfile.schema import TABLES
from twin.scenario.learnt import short_name

if TYPE_CHECKING:
    from matplotlib.figure import Figure as Plot

_MOST_ROWS = 500
_MOST_DRAWS = 12
_AFTER_A_FAILURE = "After each, the last good action or estimate was held, unless the agent gave a fallback."
_SCORE_HEADINGS = {
    "error_ratio": "error ratio",
    "coverage": "coverage of the 95 % band",
    "faults_found": "share of faults found",
    "detection_delay_s": "detection delay, s",
    "false_alarms": "false alarms",
    "suspect_share": "share of updates with a sound tag suspect",
    "failures": "failures",
    "updates": "updates",
    "ms_per_update": "ms an update",
}


def run_page(run: RecordedRun) -> Page:
    """A run's report, from the file alone but for the sections of an installed plant."""
    trends = Trends(run)
    sections = [
        *comparisons(run, trends),
        *watch_sections(run, trends),
        Section("KPIs", _kpis(run)),
        Section("Failures", _failures(run)),
        Section("The range of the plant's data", _data_ranges(run)),
        Section("Remarks", _remarks(run)),
        Section("How the true plant differs from the model", _draws(run)),
        Section("Flowsheet", _flowsheet(run.header.flowsheet, run.header.signals, trends.mean)),
        *_plant_sections(run),
        Section("Trends", _main_trends(run, trends)),
        Section("Valves and other controls", _panels(trends, trends.valves)),
        Section("Other faulty instruments", _panels(trends, trends.faulty)),
        Section("Estimators", _scores(run) + _panels(trends, trends.estimated())),
        Section("Events", _events(run)),
        *_record_sections(run),
        Section("Scenario", _scenario(run), folded=True),
        Section("Versions", _versions(run), folded=True),
    ]
    return Page(run.scenario, sections, run.header.description, _facts(run), _warnings(run))


def run_summary(run: RecordedRun) -> Page:
    """What a notebook shows of a run. It reads none of the run's tables."""
    kpis = [(name, value, run.header.kpi_units.get(name, "")) for name, value in run.kpis.items()]
    sections = [Section("KPIs", [Table(["KPI", "value", "unit"], kpis)] if kpis else [])]
    warnings = _warnings(run)
    if imported := run.header.details.get("import"):
        sections += [Section(title, [Table(header, rows)]) for title, header, rows in import_tables(imported)]
        warnings += imported.get("warnings", ())
    sections.append(Section("Estimators", _scores(run)))
    sections.append(Section("How the true plant differs from the model", _draws(run)))
    return Page(f"Run of {run.scenario}", sections, run.header.description, _facts(run), warnings)


def run_plot(run: RecordedRun, signals: Sequence[str]) -> "Plot":
    """A panel for each of some signals or tags. With none, the plant's first trends and its controls."""
    for name in signals:
        require("signal or tag", name, [*run.header.signals, *run.header.tags])
    trends = Trends(run, signals)
    if signals:
        return plots.draw([trends.panel(*panel) for panel in trends.main])
    room = plots.MOST_PANELS - min(len(trends.valves), plots.MOST_PANELS // 2)  # some controls are always shown
    panels = [*trends.main[:room], *trends.valves, *trends.main[room:]]
    return plots.draw([trends.panel(*panel) for panel in panels], plots.MOST_PANELS)


def _facts(run: RecordedRun) -> dict[str, str]:
    facts = {
        "Plant": short_name(run.header.plant),
        "Agent": f"{run.agent} (an oracle: it sees the truth)" if run.oracle else run.agent,
        "Estimators": ", ".join(run.estimators),
        "Seed": cell(run.seed),
        "Start": run.header.origin,
        "Duration": roughly(run.duration),
    }
    return {name: fact for name, fact in facts.items() if fact}


def _warnings(run: RecordedRun) -> list[str]:
    warnings = learnt_plant_warnings(run.header, run.kpis)
    if run.complete:
        return warnings
    reason = run.reason.rstrip(".")
    return [f"This run is incomplete: {reason}. All below covers its first {roughly(run.duration)}.", *warnings]


def _data_ranges(run: RecordedRun) -> list[Block]:
    rows = range_rows(run)
    if not rows:
        return []
    return [Table(["signal", "unit", "least in the data", "most", "least in this run", "most", ""], rows)]


def _kpis(run: RecordedRun) -> list[Block]:
    units = run.header.kpi_units
    figures = [(name, value, units.get(name, "")) for name, value in run.kpis.items()]
    return [Tiles(figures)] if figures else []


def _main_trends(run: RecordedRun, trends: Trends) -> list[Block]:
    figures = [*trends.lanes(), *_panels(trends, trends.main)]
    if not figures:
        return []
    bin_width = max(run.duration / BINS, SHORTEST_SPAN_S)
    rounded_width = float(f"{bin_width:.2g}")
    guide = Text(
        "Where both are known, truth is solid and readings are faint; a set-point is dashed. Drag across a trend to "
        "zoom them all, and double-click to go back. Each line keeps its highest and lowest "
        f"point in every {spell(rounded_width)}; twin export gives every point."
    )
    return [guide, *figures]


def _panels(trends: Trends, panels: Panels) -> list[Block]:
    figures = [trends.panel(title, names) for title, names in panels[:MOST_PANELS]]
    return [*figures, *_note_if_cut(len(panels), MOST_PANELS, "trends")]


def _flowsheet(svg: str, signals: Iterable[str], mean: Callable[[str], float]) -> list[Block]:
    def filled(placeholder: re.Match[str]) -> str:
        value = mean(html.unescape(placeholder["signal"]))
        if math.isnan(value):
            return "–"
        if placeholder["format"]:
            return format(value, placeholder["format"])
        return cell(value)

    if not svg:
        return []
    drawing = Drawing(placeholder_pattern(signals).sub(filled, svg), "Flowsheet")
    return [drawing, Text("Figures are means over the run.")]


def _plant_sections(run: RecordedRun) -> Sequence[Section]:
    entry_point = plugins.registered("report").get(run.header.plant)
    if entry_point is None:
        return []
    try:
        make_sections = plugins.load(entry_point)
        return list(make_sections(run))
    except Exception as error:  # a run cut short may lack what it needs, and that is when the rest matters most
        words = f"The plant's own sections could not be made. {type(error).__name__}: {error}"
        return [Section(run.header.plant, [Text(words, warning=True)])]


def _failures(run: RecordedRun) -> list[Block]:
    failures = run.events[run.events["category"] == "failure"]
    if failures.empty:
        return []
    times_by_cause = failures.groupby(["kind", "target", "note"])["time"]
    causes = times_by_cause.agg(["size", "min", "max"])
    commonest = causes.sort_values("size", ascending=False).head(_MOST_ROWS)
    rows = []
    for (kind, target, note), count, first, last in commonest.itertuples():
        rows.append((f"{kind} {target}", count, _clock(first), _clock(last), note))
    return [
        Text(f"Failures: {len(failures)}. {_AFTER_A_FAILURE}", warning=True),
        Table(["who", "times", "first", "last", "reason"], rows),
        *_note_if_cut(len(causes), _MOST_ROWS, "reasons"),
    ]


def _remarks(run: RecordedRun) -> list[Block]:
    remarks = run.events[run.events["category"] == "remark"]
    if remarks.empty:
        return []
    sentences = remarks.groupby("note", sort=False)["time"].agg(["min", "size"])
    rows = [(_clock(first), count, note) for note, first, count in sentences.head(_MOST_ROWS).itertuples()]
    return [Table(["first", "times", "remark"], rows), *_note_if_cut(len(sentences), _MOST_ROWS, "remarks")]


def _draws(run: RecordedRun) -> list[Block]:
    """The draws that are furthest out. A sensor's is its offset or its gain, and an actuator's is its size."""
    drawn = run.header.drawn
    if not drawn:
        return []
    furthest_first = sorted(drawn, key=lambda name: -abs(drawn[name]["deviation"]))
    rows = []
    for name in furthest_first[:_MOST_DRAWS]:
        draw = drawn[name]
        rows.append((name, draw["nominal"], draw["value"], _unit_of_draw(run, name), round(draw["deviation"], 2)))
    guide = (
        f"This seed drew {len(drawn)} uncertain quantities. The agent and the estimators were told the model's values."
    )
    if len(drawn) > _MOST_DRAWS:
        guide += f" These are the {_MOST_DRAWS} that lie furthest out; in Python, run.drawn has them all."
    return [Text(guide), Table(["quantity", "model", "true", "unit", "standard deviations"], rows)]


def _unit_of_draw(run: RecordedRun, name: str) -> str:
    if name in run.header.signals:
        return run.header.signals[name].unit
    if run.header.drawn[name]["nominal"]:
        return "factor"
    return f"{run.units.get(name.removeprefix('sensors.'), '')} of offset".strip()


def _scores(run: RecordedRun) -> list[Block]:
    if not run.estimators:
        return []
    available = set().union(*run.estimators.values())
    keys = [key for key in _SCORE_HEADINGS if key in available]
    headings = [_SCORE_HEADINGS[key] for key in keys]
    rows = []
    for name, score in run.estimators.items():
        cells = [score.get(key) for key in keys]
        rows.append((name, *cells))
    blocks: list[Block] = [Table(["estimator", *headings], rows)]
    if "error_ratio" in keys:
        blocks.append(Text("The error ratio is the estimate's RMS error over the raw readings'. Below 1 is a gain."))
    return blocks


def _events(run: RecordedRun) -> list[Block]:
    events = run.events[~run.events["category"].isin(["failure", "remark"])]
    if events.empty:
        return []
    count_of_kind = events.groupby(["kind", "target"])["time"].transform("size")
    rarest = count_of_kind.sort_values(kind="stable").index[:_MOST_ROWS]
    rows = []
    for event in events.loc[rarest].sort_index().sort_values("time", kind="stable").itertuples():
        start = _clock(event.time)
        lasted = _clock(min(event.end, run.duration) - event.time)
        rows.append((start, lasted, event.category, event.kind, event.target, event.size, _name_of(event)))
    table = Table(["start, h:min:s", "lasted", "category", "kind", "on", "size or factor", "name"], rows)
    return [table, *_note_if_cut(len(events), _MOST_ROWS, "events, the rarer kinds first")]


def _record_sections(run: RecordedRun) -> list[Section]:
    """A section for each of the plant's own tables."""
    sections = []
    for name in run.tables:
        if name in TABLES or name in OWN_TABLES:
            continue
        records = run.records(name)
        rows = records.head(_MOST_ROWS).to_numpy().tolist()
        table = Table(list(records.columns), rows)
        note = _note_if_cut(len(records), _MOST_ROWS, "rows")
        sections.append(Section(f"Table of {name}", [table, *note], folded=True))
    return sections


def _scenario(run: RecordedRun) -> list[Block]:
    return [Code(run.scenario_toml)] if run.scenario_toml else []


def _versions(run: RecordedRun) -> list[Block]:
    return [Table(["package", "version"], list(run.header.versions.items()))]


def _name_of(event: Any) -> str:
    """An event's note. That of an operator's upset is JSON, and reads better without its marks."""
    if (event.category, event.kind) == (OPERATOR, UPSET):
        return re.sub(r'[{}"]', "", event.note)
    return event.note


def _note_if_cut(count: int, most: int, what: str) -> list[Block]:
    if count <= most:
        return []
    return [Text(f"This shows {most} of {count} {what}. For all the data, use twin export.")]


def _clock(time: float) -> str:
    """Seconds as h:min:s."""
    if not math.isfinite(time):
        return ""
    minutes, seconds = divmod(round(max(time, 0)), 60)
    hours, minutes = divmod(minutes, 60)
    return f"{hours}:{minutes:02}:{seconds:02}"
