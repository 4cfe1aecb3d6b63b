"""A twin that is driven by a record's inputs alone, for many sets of values at once."""

from collections.abc import Sequence

import numpy as np

from twin.base.durations import ticks
from twin.engine.clock import Turn
from twin.engine.compiled_scenario import CompiledScenario
from twin.engine.simulation import Twin
from twin.modelling.operations import Process
from twin.replaying.measurements import Measurements, stacked
from twin.replaying.playback import recorded_actions
from twin.runs.reader import Run
from twin.scenario.loading import plant_of
from twin.scenario.schema import Scenario


class FreeRun:
    """What the sensors would have read during a record. No reading of a state or an output corrects it.

    Args:
        record: The record, whose commands are repeated.
        driven: The scenario in which its disturbances are the plant's.

    Attributes:
        model: The equations, with the record's first inputs and readings as nominal values.
    """

    def __init__(self, record: Run, driven: Scenario) -> None:
        self._has_operations = plant_of(driven).operations is not None
        self._compiled = CompiledScenario(driven if self._has_operations else _without_instruments(driven))
        self.model = self._compiled.model
        self._step = driven.step
        self._signals = {tag: sheet.signal for tag, sheet in record.header.tags.items()}
        # The engine's lag moves at the start of each scan, so it is half a scan shorter.
        self._lags = {tag: max(sensor.lag - driven.step / 2, 0.0) for tag, sensor in driven.sensors.items()}
        self._moves: list[tuple[int, np.ndarray]] = []
        for time, commands in recorded_actions(record, driven.controls):
            if not self._moves or (commands != self._moves[-1][1]).any():
                self._moves.append((ticks(time), commands))

    def readings(self, names: Sequence[str], rows: np.ndarray, wanted: Measurements) -> np.ndarray:
        """For each row of parameters and starting values, the readings at the times of `wanted`, tag after tag.

        Raises:
            SimulationError: If the plant cannot be integrated with one of the rows.
            InputError: If one of its delays has no starting value.
        """
        samples = stacked(wanted)
        scans, scan_of_sample = np.unique(np.round(samples.times / self._step), return_inverse=True)
        times = scans * self._step
        places = [self.model.index[self._signals[tag]] for tag in wanted]
        groups = np.split(rows, len(rows)) if self._has_operations else [rows]  # the moves need one clock
        trends = np.concatenate([self._trends(names, group, times, places) for group in groups], axis=1)
        lags = np.array([self._lags.get(tag, 0.0) for tag in wanted])
        if lags.any():
            trends[:, :, lags > 0] = _lagged(trends[:, :, lags > 0], times, lags[lags > 0])
        return trends[scan_of_sample, :, samples.tag_codes].T

    def _trends(self, names: Sequence[str], rows: np.ndarray, times: np.ndarray, places: list[int]) -> np.ndarray:
        """The values at some places, by time and then by row."""
        twin = Twin(self._compiled, seed=[0] * len(rows))
        twin.period = twin.scenario.duration  # nobody decides
        self._start(twin, names, rows)
        twin.clock.process(self._repeat_moves(twin))
        values = twin.plant_state.arrays.values
        trends = np.empty((len(times), len(rows), len(places)))
        for scan, time in enumerate(times.tolist()):
            twin.advance(time)
            trends[scan] = values[:, places]
        return trends

    def _start(self, twin: Twin, names: Sequence[str], rows: np.ndarray) -> None:
        """An input that is named has stood at that value until the first command."""
        twin.plant_state.start_from(names, rows)
        for name, column in zip(names, rows.T, strict=True):
            if name in self._compiled.inputs:
                actuators = twin.plant_state.arrays.actuator_states[:, self._compiled.input_row(name)]
                for field in ("command", "setting", "destination"):
                    actuators[field] = column

    def _repeat_moves(self, twin: Twin) -> Process:
        for tick, commands in self._moves:
            yield twin.clock.after(tick - twin.clock.tick, Turn.AGENT)
            twin.plant_state.observe()
            twin.command(commands.repeat(len(twin.seeds), axis=0))


def _without_instruments(scenario: Scenario) -> Scenario:
    """Nobody reads them, and they would take most of the time."""
    sensors = {tag: sensor.model_copy(update={"enabled": False}) for tag, sensor in scenario.sensors.items()}
    return scenario.model_copy(update={"sensors": sensors, "analysers": {}})


def _lagged(trends: np.ndarray, times: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """Trends behind first-order lags, exactly if they are straight from one time to the next."""
    spans = np.diff(times)[:, np.newaxis] / lags
    memories = np.exp(-spans)
    slips = np.diff(trends, axis=0) * (np.expm1(-spans) / spans)[:, np.newaxis]
    gaps = np.zeros_like(trends)
    for row, memory in enumerate(memories):
        gaps[row + 1] = memory * gaps[row] + slips[row]
    return trends + gaps
