"""`Benchmark`: the results, as tables, files and a report."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from twin.base.errors import InputError, require
from twin.base.outputs import check_output, plain, replacing
from twin.benchmarking.presentation import (
    ScenarioTable,
    contender_name,
    failures_table,
    kpi_chart,
    outside_data_warnings,
    scenario_tables,
    trend_blocks,
)
from twin.benchmarking.statistics import Row
from twin.control.scoring import FIGURES
from twin.report.page import Block, Page, Section, Table
from twin.report.plots import draw
from twin.report.summary import Summarised

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

FORMAT = "plant-twin benchmark"
FORMAT_VERSION = 1
FILES = ("results.json", "results.csv", "summary.csv", "report.html")
RUN_KEYS = ("kpis", "estimators", "oracle", "seconds", "ms_per_decision")
"""What a row of the results takes from a run that went well."""

_RUN_COLUMNS = ("scenario", "agent", "estimator", "seed", "oracle", "error", "seconds", "ms_per_decision")
_SUMMARY_COLUMNS = ("scenario", "agent", "estimator", "oracle", "rank", "baseline", "seeds", "failed", "worst_seed")
_GUIDE = (
    "Each figure is a mean over the seeds with its 95 % interval. All agents meet the same disturbances under a "
    "seed, so the difference from the baseline is paired. It is better or worse only if its interval leaves out 0."
)


@dataclass(frozen=True, repr=False)
class Benchmark(Summarised):
    """The results of `twin.bench`.

    Attributes:
        results: A dictionary for each run, with its `scenario`, `agent`, `estimator`, `seed`, `kpis`, the scores of its
            `estimators`, whether it was an `oracle`, its CPU `seconds` and `ms_per_decision`, and its `error`, which is
            None if it went well.
        summary: A dictionary for each scenario, agent and estimator, best first, with its `rank`. Each of its `kpis`
            has a `mean` over the seeds, the `low` and `high` ends of a 95 % interval, and a paired `difference` from
            the baseline.
        reused: How many runs were found in the output folder, and not made again.
        skipped: The agents and estimators that do not suit some scenario, each with the reason.
        notes: Whose runs were reused, and whose never can be, with the reason.
    """

    results: list[Row]
    summary: list[Row]
    reused: int = 0
    skipped: Sequence[str] = ()
    _extras: Mapping[tuple[str, str, str], Row] = field(default_factory=dict, repr=False)  # each contender's first run
    notes: Sequence[str] = ()

    @property
    def errors(self) -> list[Row]:
        """The rows of `results` whose run failed, each with the reason in its `error`."""
        return [result for result in self.results if result["error"] is not None]

    def to_json(self) -> dict[str, Any]:
        """What `twin bench --json` prints: `format`, `version`, `results`, `summary` and `skipped`, as plain data."""
        content = {
            "format": FORMAT,
            "version": FORMAT_VERSION,
            "results": self.results,
            "summary": self.summary,
            "skipped": self.skipped,
        }
        return dict(plain(content))

    def to_frame(self) -> "DataFrame":
        """A pandas table with a row for each run, and a column for each KPI and each estimator's score."""
        import pandas as pd

        return pd.DataFrame([_flat_run(result) for result in self.results])

    def tables(self) -> Iterator[ScenarioTable]:
        """The tables that `twin bench` prints, each as its scenario, its title, its header and its rows."""
        for scenario in dict.fromkeys(row["scenario"] for row in self.summary):
            first_runs = self._first_runs(scenario).values()
            units: Row = next((run["units"] for run in first_runs), {})
            mismatch = next((run.get("mismatch", 0.0) for run in first_runs), 0.0)
            yield from scenario_tables(scenario, self._rows_of(scenario), units, mismatch)
        if self.errors:
            yield failures_table(self.errors)

    def plot(self, kpi: str = "cost") -> "Figure":
        """Draw one KPI of each agent: its value under each seed, and the mean with its 95 % interval.

        Args:
            kpi: The KPI to draw. Each scenario that has it gets a panel.

        Returns:
            A Matplotlib figure.
        """
        known = {name for row in self.summary for name in row["kpis"]}
        if not known:
            raise InputError("there is nothing to plot, since no run went well. The benchmark's errors say why.")
        require("KPI", kpi, known)
        scenarios = dict.fromkeys(row["scenario"] for row in self.summary if kpi in row["kpis"] or row["failed"])
        return draw([kpi_chart(kpi, self._rows_of(scenario), self.results) for scenario in scenarios])

    def save(self, folder: str | Path, force: bool = False) -> Path:
        """Write results.json, results.csv, summary.csv and report.html.

        Args:
            folder: An existing folder to write them in.
            force: Replace files of those names.

        Returns:
            The path of the report.
        """
        import pandas as pd

        results, runs, summary, report = (check_output(Path(folder) / name, force) for name in FILES)
        with replacing(results, force) as temporary:
            temporary.write_text(json.dumps(self.to_json(), indent=1), "utf-8")
        _write_csv(self.to_frame(), runs, force)
        _write_csv(pd.DataFrame([line for row in self.summary for line in _summary_lines(row)]), summary, force)
        return self._page().write(report, force)

    def _rows_of(self, scenario: str) -> list[Row]:
        return [row for row in self.summary if row["scenario"] == scenario]

    def _first_runs(self, scenario: str) -> dict[str, Row]:
        """By contender, best first."""
        runs = {}
        for row in self._rows_of(scenario):
            if run := self._extras.get((scenario, row["agent"], row["estimator"])):
                runs[contender_name(row)] = run
        return runs

    def _page(self) -> Page:
        blocks: dict[str, list[Block]] = {}
        for table in self.tables():
            blocks.setdefault(table.scenario, []).append(Table(table.header, table.rows))
        sections = []
        for scenario, tables in blocks.items():
            trends = {name: run["trends"] for name, run in self._first_runs(scenario).items() if run["trends"]}
            panels = trend_blocks(scenario, trends, "The true signals under the first seed.")
            sections.append(Section(scenario, tables + panels))
        return self._page_of(sections)

    def _summary_page(self) -> Page:
        return self._page_of([Section(table.title, [Table(table.header, table.rows)]) for table in self.tables()])

    def _page_of(self, sections: Sequence[Section]) -> Page:
        warnings = [*outside_data_warnings(self.results), *self.skipped]
        if self.errors:
            warnings.insert(0, f"{len(self.errors)} of {len(self.results)} runs failed.")
        return Page("Benchmark", sections, _GUIDE, {"Runs": len(self.results), "Reused": self.reused}, warnings)


def _flat_run(result: Row) -> Row:
    row = {key: result.get(key) for key in _RUN_COLUMNS} | result["kpis"]
    for name, score in result.get("estimators", {}).items():
        prefix = "" if name == result["estimator"] else f"{name}."
        row |= {prefix + key: score[key] for key in FIGURES if key in score}
    return row


def _summary_lines(row: Row) -> list[Row]:
    """A line for each KPI and score of a row of the summary."""
    figures = dict(row["kpis"])
    for estimator, scores in row["estimators"].items():
        figures |= {f"{estimator}.{key}": score for key, score in scores.items()}
    facts = {key: row[key] for key in _SUMMARY_COLUMNS}
    return [{**facts, "kpi": name, **figure} for name, figure in figures.items()]


def _write_csv(frame: "DataFrame", path: Path, force: bool) -> None:
    from twin.runfile.export import as_text

    safe = frame.map(lambda cell: as_text(cell) if isinstance(cell, str) else cell).rename(columns=as_text)
    with replacing(path, force) as temporary:
        safe.to_csv(temporary, index=False)
