"""A scenario made ready to run: everything that does not depend on the seed."""

from typing import Any, TypeVar

from twin.base.durations import TICKS_PER_SECOND, ticks
from twin.base.errors import require
from twin.control.protocols import Briefing
from twin.engine.compiled_plant import compile_plant
from twin.engine.initial_arrays import initial_arrays, kernel_streams
from twin.engine.instrumentation import Instrumentation
from twin.engine.mismatch import Mismatch
from twin.engine.valves import within_stops
from twin.modelling.doubts import model_doubts
from twin.modelling.instruments import Actuator, Sensor
from twin.scenario.checks import expand_disturbance
from twin.scenario.doubts import doubts_of
from twin.scenario.loading import plant_of
from twin.scenario.schema import Scenario

Instrument = TypeVar("Instrument", Sensor, Actuator)


class CompiledScenario:
    """What all runs of a scenario share. Making it once keeps the start of each run short.

    Attributes:
        scenario: The scenario.
        plant: Its plant.
        nominal: The model that agents and estimators are given.
        model: The true model, with the scenario's parameters and initial state.
        code: The plant's equations and tallies in machine code.
        step: The ticks from one scan to the next.
        instruments: The sensors, analysers and bus, with their timing.
        sensors: Each enabled tag's sensor, with its signal and range filled in.
        tags: Those tags, in the order of the held readings.
        tag_index: Each tag's position in that order.
        stale_after: The age in ticks past which each tag's held reading is stale.
        inputs: Each input by name, with its actuator's stops as its bounds.
        controls: The inputs that the agent moves.
        disturbances: Each enabled disturbance, after the name of its built-in shape.
        fluctuations: Those that change at every scan: the sines and wanders.
        targets: The names of the givens that some disturbance moves.
        start: The kernel's arrays for one replica at time zero.
        stream_hashes: Those of the names of the kernel's random streams.
        stream_columns: Which of their keys go in which field of which of its arrays.
        doubts: All that is not known exactly, by name.
        mismatch: What draws each seed's true plant, or None if the model is exact.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.plant = plant_of(scenario)
        self.nominal = self.plant.model.with_values(scenario.nominal)
        self.model = self.nominal.with_values(scenario.parameters | scenario.initial)
        self.code = compile_plant(self.plant)
        self.step = ticks(scenario.step)

        self.instruments = Instrumentation(scenario, self.nominal)
        self.sensors = self.instruments.sensors
        self.tags = tuple(self.sensors)
        self.tag_index = {tag: position for position, tag in enumerate(self.tags)}
        self.stale_after = self.instruments.stale_after

        self.inputs = {signal.name: within_stops(signal, self.actuator(signal.name)) for signal in self.nominal.inputs}
        self.controls = tuple(self.inputs[name] for name in scenario.controls)

        enabled = [upset for upset in scenario.disturbances if upset.enabled]
        self.disturbances = [expand_disturbance(upset, self.plant) for upset in enabled]
        self.fluctuations = [upset for shape, upset in self.disturbances if shape in ("wander", "sine")]
        disturbed = [str(upset.signal) for _, upset in self.disturbances]
        for _, upset in self.disturbances:
            disturbed += upset.notice.signals if upset.notice else ()
        self.targets = list(dict.fromkeys(disturbed))

        self.start = initial_arrays(self)
        self.stream_hashes, self.stream_columns = kernel_streams(self)

        self.doubts = doubts_of(scenario, self.plant)
        self._sigmas = model_doubts(self.nominal, scenario.uncertainty)
        self._sensor_sheets = {
            tag: self._with_doubt(self.instruments.data_sheet(tag), f"sensors.{tag}") for tag in self.tags
        }
        self._actuator_sheets = {
            name: self._with_doubt(self.actuator(name), f"actuators.{name}") for name in self.inputs
        }
        self.mismatch = None
        if scenario.mismatch:
            self.mismatch = Mismatch(scenario, self.plant, self.nominal, self.model, self.doubts, self.inputs)

    def actuator(self, name: str) -> Actuator:
        """An input's actuator, which is ideal unless the plant or the scenario gives one."""
        return self.scenario.actuators.get(name, Actuator())

    def input_row(self, name: str) -> int:
        """An input's row in the kernel's `actuators`."""
        return list(self.inputs).index(name)

    def add_target(self, name: str) -> None:
        """Let disturbances move one more given."""
        self.targets.append(name)
        self.start = initial_arrays(self)

    def briefing(self, seed: int, period: float) -> Briefing:
        """What an agent or estimator may know. It gets copies, so it cannot spoil another's."""
        scenario = self.scenario
        stale_seconds = (self.stale_after / TICKS_PER_SECOND).tolist()
        return Briefing(
            plant=scenario.plant,
            model=self.nominal,
            controls=self.controls,
            sensors=dict(self._sensor_sheets),
            intervals=dict(self.instruments.intervals),
            delays=dict(self.instruments.delays),
            stale_after=dict(zip(self.tags, stale_seconds, strict=True)),
            observed=self._observed_spans(),
            actuators=dict(self._actuator_sheets),
            setpoints=dict(self.plant.setpoints),
            knowledge=dict(self.plant.knowledge),
            options={name: _without_period(options) for name, options in scenario.options.items()},
            schedule=tuple(sorted(scenario.schedule, key=lambda move: move.start)),
            period=period,
            batch=self.plant.batch,
            step=scenario.step,
            substeps=scenario.substeps,
            seed=seed,
            tally=self.plant.tally,
            limits=dict(self.plant.limits),
            uncertainty=dict(self._sigmas),
            periods={name: options["period"] for name, options in scenario.options.items() if "period" in options},
        )

    def _with_doubt(self, instrument: Instrument, name: str) -> Instrument:
        """An instrument's data sheet, with its uncertainty filled in."""
        doubt = self.doubts.get(name)
        return instrument.model_copy(update={"uncertainty": doubt.sigma if doubt else 0.0})

    def _observed_spans(self) -> dict[str, tuple[float, float]]:
        """The tags that an environment shows, each with the span that it scales to [-1, 1]."""
        spans = {}
        if self.plant.observed is None:
            for tag, sensor in self.sensors.items():
                spans[tag] = self.nominal.span(str(sensor.signal), sensor.low, sensor.high)
            return spans
        for tag, span in self.plant.observed.items():
            require("tag", tag, self.scenario.sensors, "the plant's observed tags")
            if tag in self.sensors:
                spans[tag] = span
        return spans


def _without_period(options: dict[str, Any]) -> dict[str, Any]:
    """The engine itself acts on the option `period`, so it is not handed on."""
    return {key: value for key, value in options.items() if key != "period"}
