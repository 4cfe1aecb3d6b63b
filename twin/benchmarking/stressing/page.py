"""The report of a stress test, and its summary and charts for a notebook."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from twin.base.durations import TICKS_PER_SECOND, roughly, ticks
from twin.benchmarking.charts import cost_chart, cost_traces, row_chart, row_marks
from twin.benchmarking.presentation import trend_blocks
from twin.benchmarking.stressing import margins, wording
from twin.benchmarking.stressing.factors import FURTHEST, Factor, title_of
from twin.benchmarking.stressing.findings import AgentFindings, Findings, SweepCosts
from twin.benchmarking.stressing.space import Case, StressSpace
from twin.benchmarking.stressing.wording import cost_cell, cost_text
from twin.benchmarking.trials import Outcome
from twin.engine.occurrences import occurrences
from twin.report.charts import Shade
from twin.report.page import COLOURS, GREY, RED, Block, Code, Figure, Page, Section, Table, Text
from twin.scenario.learnt import short_name
from twin.scenario.loading import load_scenario

_LEAST_SHADED_SHARE = 0.05  # of the extra cost
_MOST_SHADES = 30  # of one upset
_CAUSE_HEADER = ("cause", "share", "in the worst run")
_COST_MARKS = {
    "nominal": ("exact model", COLOURS[0], "circle"),
    "mean": ("mean of drawn plants", COLOURS[1], "diamond"),
    "worst": ("worst found", RED, "x"),
}


def stress_page(findings: Findings, entries: Mapping[str, Mapping[str, Any]], notes: Sequence[str]) -> Page:
    """The whole report. `entries` are those of `Stress.agents`, with their files."""
    space = findings.space
    sections = [Section("Costs and margins", _standings(findings, entries))]
    for agent in findings.agents:
        command = wording.repeat_command(entries[agent.name])
        sections.append(Section(f"Worst run of {agent.name}", _worst_run(agent, space, command)))
    title = "Where the ranking flips" if len(findings.agents) > 1 else "The first cause alone"
    sections.append(Section(title, _ranking(findings)))
    sections.append(Section("What was searched", _searched(findings)))
    return _page_of(findings, sections, notes)


def stress_summary(findings: Findings, entries: Mapping[str, Mapping[str, Any]], notes: Sequence[str]) -> Page:
    """What a notebook shows of a stress test."""
    sections = [Section("Costs and margins", [Table(*wording.standings(entries))])]
    for agent in findings.agents:
        rows = _cause_rows(agent, findings.space)[: len(agent.causes)]
        causes = [Table(_CAUSE_HEADER, rows)] if rows else []
        words = Text(f"{_outcome_text(agent)} {agent.judgement.text}")
        sections.append(Section(f"Worst run of {agent.name}, under seed {agent.case.seed}", [words, *causes]))
    sections.append(Section("Where the ranking flips", [Text(sentence) for sentence in findings.flips]))
    return _page_of(findings, sections, notes)


def costs_chart(entries: Mapping[str, Mapping[str, Any]]) -> Figure:
    """Each agent's three costs. A cost that includes a failed run has no mark, so the agent's name tells of it."""
    rows = list(range(len(entries)))
    traces = []
    for key, (label, colour, symbol) in _COST_MARKS.items():
        costs = [entry[key] for entry in entries.values()]
        traces.append(row_marks(label, costs, rows, colour, symbol=symbol, size=9))
    names = [f"{name}, FAILS" if entry["worst_error"] else name for name, entry in entries.items()]
    return row_chart("Costs", "cost", names, traces)


def worst_run_charts(agent: AgentFindings, space: StressSpace) -> list[Figure]:
    """The trends of an agent's worst run, with the controlled signals first."""
    cause = "".join(f", whose first cause is {name}" for name in list(agent.causes)[:1])
    charts = [block for block in _trends(agent, space) if isinstance(block, Figure)]
    return [replace(chart, title=f"{chart.title} in the worst run of {agent.name}{cause}") for chart in charts]


def _page_of(findings: Findings, sections: Sequence[Section], notes: Sequence[str]) -> Page:
    space = findings.space
    facts = {
        "Plant": short_name(space.scenario.plant),
        "Duration": roughly(space.scenario.duration),
        "Trials for each agent": max(len(agent.trials) for agent in findings.agents),
        "Quantities varied": len(space.factors),
    }
    summary = "The plausible plant and upsets under which each controller costs most, and why."
    return Page(f"Stress test of {space.scenario.name}", sections, summary, facts, notes)


def _standings(findings: Findings, entries: Mapping[str, Mapping[str, Any]]) -> list[Block]:
    seeds = [trial.case.seed for trial in findings.agents[0].trials if trial.stage == "exact"]
    over = f"seeds {seeds[0]} to {seeds[-1]}" if len(seeds) > 1 else f"seed {seeds[0]}"
    guide = (
        f"Nominal is the mean cost with an exact model, over {over}. Mean is the same with each seed's plant drawn "
        "from its uncertainties. Worst is the highest cost that was found; a worse case may exist."
    )
    blocks: list[Block] = [Table(*wording.standings(entries)), Text(guide), Text(margins.CRITERION)]
    for agent in findings.agents:
        if agent.judgement.beyond_control:
            blocks.append(Text(f"The worst case of {agent.name}: {agent.judgement.text}", warning=True))
    return blocks


def _worst_run(agent: AgentFindings, space: StressSpace, command: str) -> list[Block]:
    return [
        Text(_outcome_text(agent), warning=agent.cost == math.inf),
        Text(agent.judgement.text, warning=bool(agent.judgement.beyond_control)),
        *_causes(agent, space),
        Code(command),
        *_trends(agent, space),
        *_kpis(_runs(agent)),
    ]


def _runs(agent: AgentFindings) -> dict[str, Outcome]:
    runs = {"worst run": agent.run, "as written": agent.as_written}
    if agent.oracle is not None:
        runs["oracle on the worst case"] = agent.oracle.outcome
    return runs


def _trends(agent: AgentFindings, space: StressSpace) -> list[Block]:
    trends = {name: run.results[0]["trends"] for name, run in _runs(agent).items() if _has_trends(run)}
    caption = f"The true signals. Each run has seed {agent.case.seed}. The upsets that are causes are shaded."
    return trend_blocks(agent.name, trends, caption, list(_shades(agent, space)))


def _has_trends(run: Outcome) -> bool:
    trends = run.results[0].get("trends")
    return bool(trends and trends["time"])


def _outcome_text(agent: AgentFindings) -> str:
    if not agent.case.deviations:
        comparison = "It is the scenario as written."
    else:
        comparison = f"The same seed as written gives {cost_text(agent.as_written.cost)}."
    if agent.cost == math.inf:
        return f"The worst run fails: {str(agent.run.error).rstrip('.')}. {comparison}"
    return f"The worst run costs {cost_text(agent.cost)}. {comparison}"


def _cause_rows(agent: AgentFindings, space: StressSpace) -> list[tuple[str, str, str]]:
    """A row for each cause, and then one for each other change."""
    changes: dict[str, list[str]] = {cause: [] for cause in agent.causes}
    for name, factor in space.factors.items():
        if name in agent.case.deviations:
            text = _change_text(factor, agent.case, is_added=factor in space.added)
            changes.setdefault(factor.cause, []).append(text)
    rows = []
    for cause, texts in changes.items():
        share = wording.share_text(agent.causes[cause]) if cause in agent.causes else ""
        rows.append((cause, share, "; ".join(texts)))
    return rows


def _causes(agent: AgentFindings, space: StressSpace) -> list[Block]:
    if not agent.causes:
        return []
    joint = space.joint_deviation(agent.case.deviations)
    guide = (
        "A share is what the cause adds to the extra cost, on average over runs that add the causes in different "
        f"orders. A change with no share adds nothing, or is among the others. Together the deviations come to "
        f"{joint:.1f} standard deviations (σ)."
    )
    return [Table(_CAUSE_HEADER, _cause_rows(agent, space)), Text(guide)]


def _change_text(factor: Factor, case: Case, is_added: bool) -> str:
    deviation = case.deviations[factor.name]
    change = factor.text(deviation, case.seed)
    if not is_added:
        change += f" in place of {factor.text(0.0, case.seed)}"
    if factor.is_joint:
        change += f" ({deviation:+.1f} σ)"
    return f"{factor.aspect} {change}".lstrip()


def _shades(agent: AgentFindings, space: StressSpace) -> Iterator[Shade]:
    case = agent.case
    scenario = load_scenario(space.table(space.changes(case.deviations, case.seed)))
    for upsets, colour in ((scenario.disturbances, GREY), (scenario.faults, RED)):
        for upset in upsets:
            never_stops = upset.kind in ("wander", "sine")
            if never_stops or agent.causes.get(str(upset.name), 0.0) < _LEAST_SHADED_SHARE:
                continue
            times = occurrences(upset.kind, upset, case.seed, ticks(scenario.duration))
            for _, each in zip(range(_MOST_SHADES), times, strict=False):
                end = min(each.end / TICKS_PER_SECOND, scenario.duration)
                yield Shade(each.start / TICKS_PER_SECOND, end, str(upset.name), colour)


def _kpis(runs: Mapping[str, Outcome]) -> list[Block]:
    finished = {name: run.results[0] for name, run in runs.items() if not run.error}
    if not finished:
        return []
    first = next(iter(finished.values()))
    rows = []
    for kpi in first["kpis"]:
        values = [result["kpis"].get(kpi) for result in finished.values()]
        rows.append([kpi, *values, first["units"].get(kpi, "")])
    return [Table(["KPI", *finished, "unit"], rows)]


def _ranking(findings: Findings) -> list[Block]:
    charts = [_sweep_chart(sweep) for sweep in findings.sweeps]
    if len(findings.agents) == 1:
        return list(charts)
    sentences = findings.flips or ["No change below, and no drawn plant, reverses the order of the agents as written."]
    names = [agent.name for agent in findings.agents]
    costs = {
        "nominal": [agent.mean("exact") for agent in findings.agents],
        "mean": [agent.mean("drawn") for agent in findings.agents],
    }
    for agent in findings.agents:
        costs[f"worst case of {agent.name}"] = [agent.costs_of_all[name].worst for name in names]
    rows = [[case, *map(cost_cell, row), _cheapest(names, row)] for case, row in costs.items()]
    return [*map(Text, sentences), Table(["case", *names, "cheapest"], rows), *charts]


def _cheapest(names: Sequence[str], costs: Sequence[float]) -> str:
    least = min(filter(math.isfinite, costs), default=None)
    return ", ".join(name for name, cost in zip(names, costs, strict=True) if cost == least)


def _sweep_chart(swept: SweepCosts) -> Figure:
    places = list(range(len(swept.sweep.cases)))
    traces = []
    for rank, (name, costs) in enumerate(swept.costs.items()):
        traces += cost_traces(name, places, costs, rank, "lines+markers")
    axis = {"tickvals": places, "ticktext": [Figure.plain(tick) for tick in swept.sweep.ticks]}
    return cost_chart(swept.sweep.title, traces, axis)


def _searched(findings: Findings) -> list[Block]:
    space = findings.space
    seed = findings.agents[0].case.seed
    rows = []
    for factor in space.factors.values():
        values = [factor.text(deviation, seed) for deviation in (0.0, -FURTHEST, FURTHEST)]
        rows.append([title_of(factor), *values])
    traces = []
    for rank, agent in enumerate(findings.agents):
        plausible = {number: trial.cost for number, trial in enumerate(agent.trials, 1) if trial.is_plausible}
        traces += cost_traces(agent.name, list(plausible), list(plausible.values()), rank, "markers")
    guide = "Trials that probe many quantities at once lie beyond the joint bound. They never count, and are not shown."
    return [
        *map(Text, space.description()),
        Table(["quantity", f"as written, seed {seed}", "from", "to"], rows),
        cost_chart("The cost of each trial", traces, {"title": {"text": "trial"}}),
        Text(guide),
    ]
