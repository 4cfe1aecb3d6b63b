"""`twin.replay`: a run or a plant's record, played again."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from twin.base.choices import Part
from twin.base.durations import ticks
from twin.base.exits import exits_as_failures
from twin.base.inputs import collecting_inputs
from twin.base.outputs import check_outputs
from twin.base.plugin_folders import forget_used_folders
from twin.engine.simulation import Twin
from twin.replaying.estimating import replay_estimators
from twin.replaying.measurements import good_measurements, stacked, states_and_outputs
from twin.replaying.playback import Progress, ignore_progress, is_imported, playback, repeat_operator
from twin.replaying.scenarios import driven_by_record, scenario_for
from twin.runs.reader import Run, open_run
from twin.runs.recorder import Recorder, header_of
from twin.runs.running import advance, scenario_as_run
from twin.runs.writer import CodedText
from twin.scenario.loading import ScenarioLike
from twin.scenario.schema import Scenario


@dataclass
class _Simulation:
    """A twin that is ready to run, and what its run file is to hold besides the results."""

    twin: Twin
    scenario: Scenario
    origin: str = ""  # the date and time at 0 s
    details: dict[str, Any] = field(default_factory=dict)
    extra_tables: dict[str, Mapping[str, Any]] = field(default_factory=dict)


@collecting_inputs()
@exits_as_failures()
def replay(
    run: Run | str | Path,
    *,
    agent: Part = None,
    estimators: Sequence[Part] = (),
    scenario: ScenarioLike | None = None,
    settings: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
    force: bool = False,
    trust: bool = False,
    progress: Progress | None = None,
) -> Run:
    """Play a run, or a plant's imported record, again.

    - With `agent`, that agent meets the same disturbances, faults and noise. The new run's report shows both runs.
    - With `estimators` alone, they are fed the recorded readings, and their estimates take the place of the old ones.
      On a record, each sensor's resolution and noise are taken from its readings, unless a map, a scenario or a setting
      gives them. The new run's `header.details["sensors"]` says what was taken.
    - With neither, the recorded commands drive the twin. If a record has none, the scenario's agent is in control.

    Args:
        run: A run, or the path of its file. A record must have been imported with a map that names its plant.
        agent: The agent to put in control, in any form that `twin.run` accepts.
        estimators: The estimators to run, in any form that `twin.run` accepts. With `agent`, they run beside it.
        scenario: A scenario on the same plant, such as a calibrated one, to use in place of the file's own.
        settings: Changes to the scenario, by dotted key, such as `{"options.ekf.period": 60}`.
        out: The run file to write. Without it, the new run stays in memory.
        force: Whether to replace `out` if it exists.
        trust: Whether the file's own scenario may load the code and the model files that it names.
        progress: A function that is called from time to time with the share that is done, from 0 to 1.

    Returns:
        The new run. With `agent`, its `header.details["baseline"]` holds the agent and the KPIs to compare it with.

    Raises:
        InputError: If the run cannot be read, names no plant or needs `trust`, if `scenario` is on another plant, or
            if `out` exists and `force` is not set.
        SimulationError: If the plant's equations cannot be integrated.

    Example:
        Would a controller have done better than leaving the valve alone?

        >>> import twin
        >>> first = twin.run("tanks-steps", agent="hold")
        >>> what_if = twin.replay(first, agent="pid")
        >>> what_if.header.details["baseline"]["agent"]
        'hold'
        >>> what_if.kpis["cost"] < first.kpis["cost"]
        True
    """
    if not isinstance(run, Run):
        run = open_run(run)
    check_outputs([out], force, inputs=[run.path])
    forget_used_folders()
    if isinstance(estimators, str) or not isinstance(estimators, Sequence):
        estimators = [estimators]
    progress = progress or ignore_progress
    chosen = scenario_for(run, scenario, settings, trust)
    if agent is not None:
        simulation = _what_if(run, chosen, agent, estimators)
    elif estimators:
        return replay_estimators(run, chosen, settings, estimators, out, force, trust, progress)
    elif is_imported(run):
        simulation = _following_record(run, chosen)
    else:
        simulation = _Simulation(playback(run, chosen), chosen)
    return _simulate(simulation, out, force, progress)


def _following_record(record: Run, scenario: Scenario) -> _Simulation:
    """A twin under the recorded commands, or the scenario's agent if there are none, with the readings to compare."""
    measurements = good_measurements(record)
    scenario = driven_by_record(record, scenario, measurements)
    if record.header.controls:
        twin = playback(record, scenario)
    else:
        twin = Twin(scenario, agent=scenario.agent)
        scenario = scenario_as_run(scenario, scenario.agent, ())
    simulation = _Simulation(twin, scenario, record.header.origin)

    compared = states_and_outputs(record, measurements)
    signals = {tag: record.header.tags[tag].signal for tag in compared}
    simulation.details["record"] = {"signals": signals}
    if compared:
        samples = stacked(compared)
        simulation.extra_tables["recorded"] = {
            "time": samples.times,
            "tag": CodedText(samples.tag_codes, list(compared)),
            "value": samples.values,
        }
    return simulation


def _what_if(run: Run, scenario: Scenario, agent: Part, estimators: Sequence[Part]) -> _Simulation:
    """A twin under another agent, with a baseline to compare: the run itself, or a simulation of a record."""
    played = scenario
    if is_imported(run):
        played = driven_by_record(run, scenario, good_measurements(run))
    twin = Twin(played, seed=run.seed or 0, agent=agent, estimators=estimators)
    ends_with_the_same_batch = run.complete and twin.compiled.plant.batch
    if not ends_with_the_same_batch:
        twin.end = min(twin.end, ticks(run.duration))
    repeat_operator(twin, run)

    baseline = run
    if is_imported(run):
        baseline = _simulate(_following_record(run, scenario))
    simulation = _Simulation(twin, scenario_as_run(played, agent, estimators), run.header.origin)
    simulation.extra_tables["baseline"] = _truth_of(baseline, _signals_in_report(twin, played))
    simulation.details["baseline"] = {
        "agent": baseline.agent,
        "kpis": dict(baseline.kpis),
        "simulated": is_imported(run),
    }
    return simulation


def _signals_in_report(twin: Twin, scenario: Scenario) -> set[str]:
    """The controls, the set-points and the plant's trends. A plant without trends shows what is measured."""
    plant = twin.compiled.plant
    signals = {*scenario.controls, *plant.setpoints}
    for trend in plant.trends:
        signals.update(trend.signals)
    if not plant.trends:
        signals.update(str(sensor.signal) for sensor in twin.compiled.sensors.values())
    return signals


def _truth_of(run: Run, signals: set[str]) -> dict[str, np.ndarray]:
    """The time and some signals of a run's truth, which is never loaded whole."""
    chunks = []
    for chunk in run.chunks("truth"):
        names = [name for name in chunk if name == "time" or name in signals]
        chunks.append(chunk[names])
    columns = {}
    for name in chunks[0]:
        columns[name] = np.concatenate([chunk[name] for chunk in chunks])
    return columns


def _simulate(
    simulation: _Simulation, out: str | Path | None = None, force: bool = False, progress: Progress = ignore_progress
) -> Run:
    twin = simulation.twin
    header = header_of(twin, simulation.scenario)
    header = header.model_copy(update={"details": simulation.details, "origin": simulation.origin})
    with Recorder(twin, out, force, header) as recorder:
        for name, columns in simulation.extra_tables.items():
            recorder.attach(name, columns)
        advance(twin, progress)
    return recorder.result()
