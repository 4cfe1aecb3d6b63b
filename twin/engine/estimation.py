"""The estimators in a simulation: handing them the readings, updating them and scoring them against the truth."""

from collections.abc import Mapping
from typing import Protocol

import numpy as np

from twin.base.durations import TICKS_PER_SECOND, ticks
from twin.control.estimator_runner import EstimatorRunner
from twin.control.events import Watcher
from twin.control.protocols import Estimate, Failure, View
from twin.engine.arguments import checked_period
from twin.engine.clock import Turn
from twin.engine.cohorts import Cohort
from twin.engine.compiled_scenario import CompiledScenario
from twin.engine.state import PlantState
from twin.engine.timelines import Timeline
from twin.modelling.operations import Process

Runners = list[EstimatorRunner]
"""One estimator's runner for each replica."""


class Host(Protocol):
    """What the estimators need of the simulation that they run in."""

    compiled: CompiledScenario
    plant_state: PlantState
    watchers: list[Watcher]

    def timeline_of(self, replica: int) -> Timeline: ...
    def view(self, replica: int = 0) -> View: ...
    def fail(self, replica: int, kind: str, name: str, failure: Failure) -> None: ...


def deliver(estimators: Mapping[str, Runners], rows: np.ndarray, replicas: np.ndarray, errors: np.ndarray) -> None:
    """Put each replica's new readings in its estimators' inboxes. The gross errors are truth, and are left out."""
    for runners in estimators.values():
        if len(runners) == 1:
            runners[0].inbox.append(rows)
            continue
        for replica in np.unique(replicas).tolist():
            runners[replica].inbox.append(rows[replicas == replica])


def update_periodically(twin: Host, cohort: Cohort, runners: Runners) -> Process:
    """The process of one estimator in a continuous plant."""
    period = ticks(checked_period(runners[cohort.numbers()[0]].period, twin.compiled.scenario))
    yield cohort.clock.after(0, Turn.ESTIMATORS)
    while not cohort.is_over:
        for replicas in cohort.present():
            update(twin, runners, replicas)
        yield cohort.clock.after(period, Turn.ESTIMATORS)


def update(twin: Host, runners: Runners, replicas: range) -> None:
    """Update one estimator in some replicas, with all that has arrived by now."""
    twin.plant_state.observe_only(replicas)
    twin.plant_state.publish(replicas)
    for replica in replicas:
        runner = runners[replica]
        result = runner.update(twin.view(replica))
        if isinstance(result, Failure):
            twin.fail(replica, "estimator", runner.name, result)
        elif result is not None and not runner.private:
            _score_and_record(twin, runner, replica, result)


def _score_and_record(twin: Host, runner: EstimatorRunner, replica: int, estimate: Estimate) -> None:
    now = twin.plant_state.own_tick(replica) / TICKS_PER_SECOND
    held = twin.plant_state.arrays.held["value"][replica]
    truth, readings = evidence(twin, estimate, replica, held)
    runner.score.add(now, estimate, truth, readings)
    if replica == 0:
        for watcher in twin.watchers:
            watcher.on_estimate(now, runner.name, estimate)


def evidence(twin: Host, estimate: Estimate, replica: int, held: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The true value vector and the raw readings against which an estimate is scored.

    They are those of now, with `held` as the readings, unless the estimate names a batch.
    """
    truth = twin.plant_state.arrays.values[replica]
    if estimate.batch is None:
        return truth, held

    compiled = twin.compiled
    truth = truth.copy()
    readings = np.full(len(held), np.nan)
    for tag, sample in twin.timeline_of(replica).samples.first_of(estimate.batch).items():
        signal = str(compiled.sensors[tag].signal)
        truth[compiled.model.index[signal]] = sample.truth
        readings[compiled.tag_index[tag]] = sample.reading
    return truth, readings
