"""`Stress`: what a stress test found, and its files."""

import json
import math
import re
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from twin.base.errors import require
from twin.base.outputs import plain, replacing
from twin.benchmarking.stressing.findings import AgentFindings, Findings
from twin.benchmarking.stressing.margins import Margin
from twin.benchmarking.stressing.page import costs_chart, stress_page, stress_summary, worst_run_charts
from twin.benchmarking.stressing.space import JOINT_BOUND, StressSpace
from twin.report.page import Page
from twin.report.plots import draw
from twin.report.summary import Summarised
from twin.scenario.schema import Scenario

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORMAT = "plant-twin stress"
_FORMAT_VERSION = 1
_REPORT = "report.html"
_SUMMARY = "stress.json"
_LONGEST_STEM = 80  # characters of a label in a file's name


class WorstScenario(NamedTuple):
    """A worst case as a scenario that runs from any folder, with notes on what a file cannot hold of it."""

    scenario: Scenario
    notes: list[str]


class Stress(Summarised):
    """The result of `twin.stress`. A cost is infinite if a run behind it failed.

    Args:
        findings: What the search and the runs after it found.
        worst: Each agent's worst case, as a scenario.
        notes: What else there is to doubt.

    Attributes:
        agents: For each agent's name, a dictionary. `nominal` is its mean cost with an exact model, `mean` that over
            drawn plants, and `worst` the highest found. `worst_scenario` is the file that repeats the worst run under
            `worst_seed`, or None before it is saved. `worst_error` says why that run fails, if it does. `causes` is
            a list of dictionaries with a `name` and a `share` of the extra cost, largest first. `gain_margin` (a
            factor) and `dead_time_margin` (seconds) each have what is `borne`, and the `limit` beyond it in words.
            `oracle` is the oracle's cost in the worst case, and `beyond_control` whether no controller could hold
            that case, with the evidence in `verdict`. What is not known is None.
        scenarios: For each agent's name, the `Scenario` of its worst run.
        flips: Sentences on where the ranking of the agents changes.
        searched: Sentences on what was varied, and how far.
        notes: Sentences on what to doubt.
    """

    def __init__(self, findings: Findings, worst: Mapping[str, WorstScenario], notes: Iterable[str]) -> None:
        self.agents = {agent.name: _entry(agent) for agent in findings.agents}
        self.scenarios = {name: each.scenario for name, each in worst.items()}
        self.flips = findings.flips
        self.searched = findings.space.description()
        on_agents = [note for agent in findings.agents for note in _notes_on(agent, findings.space)]
        on_files = [note for each in worst.values() for note in each.notes]
        self.notes = list(dict.fromkeys([*on_agents, *on_files, *notes]))
        self._worst = worst
        self._findings = findings

    def summary(self) -> dict[str, Any]:
        """Return what `twin stress --json` prints. A cost that is not finite is None there."""
        summary = {"agents": self.agents, "flips": self.flips, "searched": self.searched, "notes": self.notes}
        return dict(plain(summary))

    def plot(self, agent: str | None = None) -> "Figure":
        """Draw each agent's costs, and its worst run beside the same run on the scenario as written.

        Args:
            agent: An agent whose worst run to draw with all its trends. By default, each agent gets the first trend.

        Returns:
            A Matplotlib figure.
        """
        if agent is not None:
            require("agent", agent, self.agents)
        charts = [costs_chart(self.agents)]
        for found in self._findings.agents:
            if agent is None:
                charts += worst_run_charts(found, self._findings.space)[:1]
            elif agent == found.name:
                charts += worst_run_charts(found, self._findings.space)
        return draw(charts)

    def save(self, folder: str | Path, force: bool = False) -> Path:
        """Write the report, the summary and each agent's worst scenario. None is replaced until all are whole.

        Args:
            folder: Where to write them. It is made if it is missing.
            force: Whether to replace files that exist.

        Returns:
            The path of the report.
        """
        folder = Path(folder).absolute()
        folder.mkdir(parents=True, exist_ok=True)
        files = scenario_files(folder, self.agents)
        agents = {name: entry | {"worst_scenario": str(files[name])} for name, entry in self.agents.items()}
        summary = {"format": _FORMAT, "version": _FORMAT_VERSION} | self.summary() | {"agents": plain(agents)}
        texts = {file: self._scenario_text(name) for name, file in files.items()}
        texts[folder / _SUMMARY] = json.dumps(summary, indent=1)
        texts[folder / _REPORT] = stress_page(self._findings, agents, self.notes).html()
        with ExitStack() as outputs:
            for path, text in texts.items():
                outputs.enter_context(replacing(path, force)).write_text(text, "utf-8", errors="replace")
        self.agents = agents
        return folder / _REPORT

    def _summary_page(self) -> Page:
        return stress_summary(self._findings, self.agents, self.notes)

    def _scenario_text(self, name: str) -> str:
        entry = self.agents[name]
        result = "fails" if entry["worst_error"] else f"costs {entry['worst']:.6g}"
        heading = f"The worst case that twin stress found. With --seed {entry['worst_seed']}, the run {result}."
        lines = "\n".join([heading, *self._worst[name].notes]).splitlines()
        comment = "".join(f"# {line}\n" for line in lines)
        return f"{comment}\n{self.scenarios[name].to_toml()}"


def scenario_files(folder: Path, names: Iterable[str]) -> dict[str, Path]:
    """The file of each agent's worst scenario. No two differ only in case, which some systems ignore."""
    files: dict[str, Path] = {}
    for name in names:
        stem = "worst-" + re.sub(r"[^\w+-]", "_", name)[:_LONGEST_STEM]
        while any(file.stem.casefold() == stem.casefold() for file in files.values()):
            stem += "_"
        files[name] = folder / f"{stem}.toml"
    return files


def output_files(folder: Path, names: Iterable[str]) -> list[Path]:
    """Every file that a stress test of some agents writes."""
    return [folder / _REPORT, folder / _SUMMARY, *scenario_files(folder, names).values()]


def _entry(agent: AgentFindings) -> dict[str, Any]:
    return {
        "nominal": agent.mean("exact"),
        "mean": agent.mean("drawn"),
        "worst": agent.cost,
        "worst_scenario": None,
        "worst_seed": agent.case.seed,
        "worst_error": (agent.run.error or "it failed once.") if agent.cost == math.inf else None,
        "causes": [{"name": name, "share": share} for name, share in agent.causes.items()],
        "gain_margin": _margin_entry(agent.margins.gain),
        "dead_time_margin": _margin_entry(agent.margins.dead_time),
        "oracle": None if agent.oracle is None else agent.oracle.costs.worst,
        "beyond_control": agent.judgement.beyond_control,
        "verdict": agent.judgement.text,
    }


def _margin_entry(margin: Margin | None) -> dict[str, Any] | None:
    return None if margin is None else margin._asdict()


def _notes_on(agent: AgentFindings, space: StressSpace) -> list[str]:
    notes = []
    for stage, where in (("exact", "with an exact model"), ("drawn", "on drawn plants")):
        costs = agent.costs(stage)
        if failed := costs.count(math.inf):
            notes.append(f"{agent.name} fails in {failed} of its {len(costs)} runs {where}, so it has no mean there.")
    if impossible := sum(math.isnan(trial.cost) for trial in agent.trials if trial.is_plausible):
        notes.append(
            f"{impossible} of {agent.name}'s trials were left out, since the plant's equations refuse their values. "
            "Declare smaller uncertainties."
        )
    if agent.margins.note:
        notes.append(agent.margins.note)
    if agent.run.cost != agent.cost:
        notes.append(
            f"{agent.name} does not repeat: its worst case cost {agent.cost:.6g}, and then {agent.run.cost:.6g}. "
            "Draw its random numbers from briefing.seed, and let nothing in it depend on the clock."
        )
    if space.joint_deviation(agent.case.deviations) > JOINT_BOUND:
        notes.append(
            f"{agent.name}'s worst case comes from a plant as a seed draws it, which the joint bound does not hold "
            "for. The search found none worse, and more trials may."
        )
    return notes
