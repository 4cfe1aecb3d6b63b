"""Running an agent under some options, as the cells of a benchmark: apart, in parallel, and never twice."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

from twin.base.choices import Choice, Part, choice_of, label, option_names
from twin.benchmarking.cells import Cell, Origin, installed_digest, make_contender
from twin.benchmarking.collecting import Collector
from twin.benchmarking.executors import Executor
from twin.benchmarking.messages import Result
from twin.benchmarking.planning import BenchmarkPlan, parts_of
from twin.benchmarking.store import ResultStore
from twin.control.options import explicit_options
from twin.scenario.schema import Scenario


class Outcome(NamedTuple):
    """The runs of one set of options, in the order of their seeds."""

    results: list[Result]

    @property
    def error(self) -> str | None:
        """Why the first failed run failed, if one did."""
        for result in self.results:
            if "error" in result:
                return str(result["error"])
            if not math.isfinite(result["kpis"]["cost"]):
                return "its cost is not finite."
        return None

    @property
    def cost(self) -> float:
        """The mean cost, which is infinite if a run failed."""
        return math.inf if self.error else self.mean("cost")

    def values(self, kpi: str) -> list[float]:
        """A KPI of each run. None may have failed."""
        return [result["kpis"][kpi] for result in self.results]

    def mean(self, kpi: str) -> float:
        """A KPI's mean over the runs. None may have failed."""
        return math.fsum(self.values(kpi)) / len(self.results)


class TrialRunner:
    """Runs one agent on one scenario, under one set of options after another."""

    def __init__(
        self,
        scenario: Scenario,
        agent: Part,
        executor: Executor,
        store: ResultStore | None,
        on_runs_done: Callable[[int], None],
    ) -> None:
        self._scenario = scenario
        self._agent = agent
        self._executor = executor
        self._on_runs_done = on_runs_done
        self._origin = Origin(installed_digest())
        self._cells: list[Cell] = []  # all so far; the collector's plan grows with them
        self.collector = Collector(BenchmarkPlan(self._cells, []), store, self._show_progress)

    def run(self, candidates: Sequence[Mapping[str, Any]], seeds: range) -> list[Outcome]:
        """The outcome of each set of options."""
        groups = [self._cells_for(options, seeds) for options in candidates]
        for cells in groups:
            self._cells += cells
        self.collector.reuse()
        if waiting := self.collector.waiting():
            self.collector.collect(self._executor(waiting))
        self._on_runs_done(len(self._cells))
        return [Outcome([self.collector.result_of(cell) for cell in cells]) for cells in groups]

    def _cells_for(self, options: Mapping[str, Any], seeds: range) -> list[Cell]:
        scenario, agent = with_options(self._scenario, self._agent, options)
        contender = make_contender(parts_of(scenario, agent, list(scenario.estimators)), self._origin)
        return [Cell(contender, seed, trends=False) for seed in seeds]

    def _show_progress(self, share: float) -> None:
        self._on_runs_done(round(share * len(self._cells)))


def with_options(scenario: Scenario, agent: Part, options: Mapping[str, Any]) -> tuple[Scenario, Part]:
    """A scenario and an agent in which some options win over every other source of them."""
    if not options:
        return scenario, agent
    choice = choice_of(agent)
    bound = {key: value for key, value in options.items() if key in explicit_options(agent)}
    if bound:
        agent = Choice(partial(choice.part, **bound), choice.estimator, choice.label)
    has_own_table = choice.label is not None or label(agent) in scenario.options
    name = label(agent) if has_own_table else option_names(agent)[0]
    tables = scenario.options | {name: scenario.options.get(name, {}) | dict(options)}
    return scenario.model_copy(update={"options": tables}), agent
