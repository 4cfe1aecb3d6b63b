"""What a watch of a running plant found: its gaps, its suspects, and its shadow agent beside the plant."""

import math
from typing import Any

import numpy as np

from twin.base.durations import TICKS_PER_SECOND, briefly
from twin.control.events import ALARM, GAP
from twin.report.comparisons import Listing, as_table, outline_of
from twin.report.page import COLOURS, Block, Figure, Section, Text
from twin.report.trends import MOST_PANELS, Trends
from twin.runfile.recorded import RecordedRun

SHADOW = "shadow"
"""The table of what the agent would have commanded."""

_HALF_TICK = 0.5 / TICKS_PER_SECOND  # s
_SHADOW_WORDS = (
    "The agent was shown the plant's readings and real commands, and was never obeyed. Each proposal is thus its next "
    "move from where the plant was. That shows where it disagrees, but not whether it would have done better: "
    "twin replay --agent estimates that, on the model."
)


def gaps(run: RecordedRun) -> list[dict[str, float]]:
    """The start and end of each stretch in which the plant was not seen, in seconds."""
    events = run.events
    rows = events[(events["category"] == ALARM) & (events["kind"] == GAP)]
    return [{"start_s": start, "end_s": end} for start, end in rows[["time", "end"]].to_numpy().tolist()]


def suspects(run: RecordedRun) -> list[dict[str, Any]]:
    """Each tag that an estimator named, with when and how often, the most often named first."""
    found = []
    for estimator, score in run.estimators.items():
        for tag, entry in score.get("suspects", {}).items():
            share = entry["updates"] / score["updates"]
            found.append({"tag": tag, "estimator": estimator, **entry, "share": share})
    return sorted(found, key=lambda entry: -entry["share"])


def shadow_differences(run: RecordedRun) -> dict[str, dict[str, float]]:
    """For each control, how far the agent's proposals were from the plant's next commands, and how far those moved."""
    if SHADOW not in run.tables:
        return {}
    proposals = run.records(SHADOW)
    times = proposals["time"].to_numpy()
    before, after = _commands_around(run, times)
    is_known = (before >= 0) & (after >= 0)
    if not is_known.any():
        return {}
    found = {}
    for control in run.header.controls:
        commands = run.actions[control].to_numpy()
        next_commands = commands[after[is_known]]
        differences = proposals[control].to_numpy()[is_known] - next_commands
        moves = next_commands - commands[before[is_known]]
        found[control] = {
            "proposals": len(differences),
            "mean_difference": float(differences.mean()),
            "rms_difference": _rms(differences),
            "rms_plant_move": _rms(moves),
        }
    return found


def watch_tables(run: RecordedRun) -> list[Listing]:
    """The suspects, the gaps and the shadow agent's differences, those of them that there are."""
    tables = [_suspect_table(run), _gap_table(run), _shadow_table(run)]
    return [table for table in tables if table.rows]


def watch_sections(run: RecordedRun, trends: Trends) -> list[Section]:
    """The sections of a run that `twin watch` recorded."""
    if "watch" not in run.header.details:
        return []
    sections = []
    for table in (_suspect_table(run), _gap_table(run)):
        sections.append(Section(table.title, [as_table(table)] if table.rows else []))
    table = _shadow_table(run)
    if table.rows:
        panels = [_shadow_panel(run, trends, control) for control in run.header.controls[:MOST_PANELS]]
        blocks: list[Block] = [Text(_SHADOW_WORDS), as_table(table), *panels]
        sections.append(Section(table.title, blocks))
    return sections


def _commands_around(run: RecordedRun, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each proposal, the rows of `actions` before and after the plant's own turn. An unknown row is negative.

    That turn comes within a period of the proposal. In a batch plant, it is what prompted the proposal.
    """
    action_times = run.actions["time"].to_numpy()
    period = run.header.details["watch"]["agent_period_s"] or 2 * _HALF_TICK
    ends = times + period - _HALF_TICK
    before = np.searchsorted(action_times, times - _HALF_TICK) - 1
    after = np.searchsorted(action_times, ends) - 1
    for gap in [*gaps(run), {"start_s": run.duration + 2 * _HALF_TICK, "end_s": math.inf}]:
        after[(ends > gap["start_s"]) & (times <= gap["end_s"])] = -1
    return before, after


def _suspect_table(run: RecordedRun) -> Listing:
    rows = []
    for entry in suspects(run):
        times = [briefly(entry["first_s"]), briefly(entry["last_s"])]
        rows.append([entry["tag"], entry["estimator"], *times, round(100 * entry["share"], 1)])
    return Listing("Suspect sensors", ["tag", "named by", "first", "last", "% of updates"], rows)


def _gap_table(run: RecordedRun) -> Listing:
    rows = []
    for gap in gaps(run):
        rows.append([briefly(gap["start_s"]), briefly(gap["end_s"]), briefly(gap["end_s"] - gap["start_s"])])
    return Listing("Gaps in the record", ["from", "to", "length"], rows)


def _shadow_table(run: RecordedRun) -> Listing:
    header = ["control", "proposals", "mean of proposal minus command", "RMS of it", "RMS of the plant's move", "unit"]
    rows = []
    for control, figures in shadow_differences(run).items():
        rows.append([control, *figures.values(), run.header.signals[control].unit])
    return Listing(f"What {run.header.details['watch']['agent']} would do", header, rows)


def _shadow_panel(run: RecordedRun, trends: Trends, control: str) -> Figure:
    agent = run.header.details["watch"]["agent"]
    commands = outline_of(run.actions, control, run.duration)
    proposals = outline_of(run.records(SHADOW), control, run.duration)
    traces = [
        trends.timeline.line(f"{agent} would", *proposals, COLOURS[0], width=1, shape="hv"),
        trends.timeline.line("the plant did", *commands, COLOURS[1], shape="hv"),
    ]
    return trends.panel_with(control, traces)


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))
