"""`Tuning`: what a search found, and how far that can be trusted."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from twin.base.choices import label
from twin.base.errors import require
from twin.base.outputs import plain, replacing
from twin.benchmarking.statistics import interval
from twin.benchmarking.trials import Outcome
from twin.benchmarking.tuning.charts import option_chart, search_chart
from twin.benchmarking.tuning.ranges import Range
from twin.benchmarking.tuning.search import Trial
from twin.report.page import Page, Section, Table
from twin.report.plots import MOST_PANELS, draw
from twin.report.summary import Summarised
from twin.scenario.schema import Scenario

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NEAR_AN_END = 0.01  # of a range, on its own scale


@dataclass(frozen=True, repr=False)
class Tuning(Summarised):
    """The result of `twin.tune`.

    Attributes:
        scenario: The scenario with the agent and its tuned options, ready to run.
        options: The options that were searched, with their tuned values. If tuning did not help, they have their
            starting values, as far as those are known.
        cost_before: The mean cost under the starting options, on seeds that the search did not see. It is infinite
            if one of those runs failed.
        cost_after: The mean cost under `options`, on the same seeds.
        improved: Whether tuning lowered that cost. If not, the scenario keeps the starting options.
        ranges: For each number that was searched, by its dotted name, a dictionary with the `low` and `high` end,
            the `scale` in words, its value `before` (None if only the agent knows it), and its value `after`.
        trials: For each trial in turn, a dictionary with the `values` tried, their mean `cost` on the search's seeds,
            and the `error` of a failed run, which is None if all went well. The first is the starting options.
        notes: Sentences on what to doubt, such as a gain that may be noise, or a value at the end of its range.
    """

    scenario: Scenario
    options: dict[str, Any]
    cost_before: float
    cost_after: float
    improved: bool
    ranges: dict[str, dict[str, Any]]
    trials: list[dict[str, Any]]
    notes: list[str]

    def summary(self) -> dict[str, Any]:
        """Return what `twin tune --json` prints: `options`, `cost_before`, `cost_after`, `improved` and `notes`."""
        summary = {
            "options": self.options,
            "cost_before": self.cost_before,
            "cost_after": self.cost_after,
            "improved": self.improved,
            "notes": self.notes,
        }
        return dict(plain(summary))

    def plot(self, options: str | Sequence[str] | None = None) -> "Figure":
        """Draw the cost of each trial in turn, and then against each option that was searched.

        Args:
            options: The options to draw, by their names in `ranges`. By default, the first seven.

        Returns:
            A Matplotlib figure.
        """
        names = [options] if isinstance(options, str) else list(options or self.ranges)
        charts = [search_chart(self.trials)]
        for name in names:
            require("option", name, self.ranges)
            charts.append(option_chart(name, self.ranges[name], self.trials))
        return draw(charts, None if options else MOST_PANELS)

    def save(self, path: str | Path, force: bool = False) -> Path:
        """Write the tuned scenario as a TOML file, with the costs in a comment at the top.

        Args:
            path: The file to write.
            force: Whether to replace the file if it exists.

        Returns:
            The path of the file.
        """
        costs = f"{self.cost_before:.4g} before and {self.cost_after:.4g} after"
        comment = f"# Tuned in {len(self.trials)} trials. On seeds that the search did not see, the cost was {costs}."
        with replacing(path, force) as temporary:
            temporary.write_text(f"{comment}\n\n{self.scenario.to_toml()}", "utf-8")
        return Path(path)

    def _summary_page(self) -> Page:
        sections = [Section(title, [table]) for title, table in tables(self).items()]
        title = f"Tuning of {label(self.scenario.agent)}"
        return Page(title, sections, "", {"Scenario": self.scenario.name}, self.notes)


def tables(tuning: Tuning) -> dict[str, Table]:
    """The tables of a tuning by their titles, for its summary and for the terminal."""
    rows = []
    for name, row in tuning.ranges.items():
        rows.append((name, row["before"], row["after"], f"{row['low']:g} to {row['high']:g}", row["scale"]))
    options = Table(["option", "before", "after", "range", "scale"], rows)
    costs = Table(["before", "after"], [(tuning.cost_before, tuning.cost_after)])
    return {
        f"Options after {len(tuning.trials)} trials": options,
        "Mean cost on seeds that the search did not see": costs,
    }


def notes_on_trials(trials: Sequence[Trial]) -> list[str]:
    """What went wrong during the search."""
    failed = [trial for trial in trials if trial.error]
    notes = []
    if failed:
        notes.append(
            f"{len(failed)} of the {len(trials)} trials failed, and counted as bad. The first: {failed[0].error}"
        )
    if len(trials) > 1 and not failed and len({trial.cost for trial in trials}) == 1:
        notes.append("Every trial cost the same, so these options have no effect here. Check their names.")
    return notes


def notes_on_no_gain(before: Outcome, after: Outcome | None) -> list[str]:
    """Why the starting options are kept. `after` is that of the best trial, unless that was the first."""
    if after is None:
        reason = "no trial beat the starting options"
    elif after.error:
        reason = f"the best trial failed on an unseen seed ({after.error.rstrip('.')})"
    else:
        reason = f"on unseen seeds the best trial cost {after.cost:.4g}, against {before.cost:.4g}"
    return [f"Tuning did not help: {reason}. The starting options are kept. Try more trials or seeds, or other ranges."]


def notes_on_gain(before: Outcome, after: Outcome) -> list[str]:
    """What to doubt of a lower cost."""
    if before.error:
        return [f"The starting options failed on an unseen seed: {before.error}"]
    notes = []
    pairs = zip(after.values("cost"), before.values("cost"), strict=True)
    if interval([new - old for new, old in pairs]).high >= 0:
        notes.append("The gain is within the noise between seeds, so tuning may not have helped. Try more seeds.")
    for kpi in ("violations", "failures"):
        if after.mean(kpi) > before.mean(kpi):
            notes.append(
                f"Only the cost is tuned, and {kpi} rose from {before.mean(kpi):.3g} to {after.mean(kpi):.3g}."
            )
    return notes


def notes_on_ends(ranges: Sequence[Range], point: dict[str, float]) -> list[str]:
    """Which values lie at an end of their range."""
    names = [f"'{each.name}'" for each in ranges if _is_at_an_end(each, point[each.name])]
    if not names:
        return []
    return [f"At an end of its range: {', '.join(names)}. A wider range may do better."]


def _is_at_an_end(searched: Range, value: float) -> bool:
    if value == 0:  # which switches a term off, and seldom has anything beyond it
        return False
    if searched.is_logarithmic:
        share = math.log(value / searched.low) / math.log(searched.high / searched.low)
    else:
        share = (value - searched.low) / (searched.high - searched.low)
    return min(share, 1 - share) <= _NEAR_AN_END
