"""The augmented model: a model's states, extended by all else that is not known exactly."""

import math
from collections.abc import Iterable, Mapping

import casadi
import numpy as np

from estimators.dynamic.functions import CompiledFunction, compile_with_jacobian
from twin import InputError, Model, Sensor, Signal
from twin.base.errors import require
from twin.base.settings import split_sigma
from twin.modelling.uncertainty import Uncertainty

_SPREAD_OF_NOMINAL = 0.1  # the default spread, as a share of the nominal value
_SPREAD_OF_RANGE = 0.05  # or of the range, if the nominal value is 0
_LEAST_RELATIVE_SIGMA = 1e-7  # no reading is taken to be exact, or the innovations' covariance could be singular
_LEAST_VARIANCE = 1e-18


def default_spread(signal: Signal) -> float:
    """How far a signal may be from its nominal value, as a standard deviation, when nobody has said."""
    if signal.nominal:
        return _SPREAD_OF_NOMINAL * abs(signal.nominal)
    span = signal.high - signal.low
    return _SPREAD_OF_RANGE * span if span < math.inf else 1.0


def typical_sizes(signals: Iterable[Signal]) -> np.ndarray:
    """For each signal, a size beside which an error of integration counts as small."""
    return np.array([abs(signal.nominal) or min(signal.high - signal.low, 1.0) or 1.0 for signal in signals], float)


class AugmentedModel:
    """A model and its sensors as an estimator sees them.

    The unknowns are the model's states, the sensors' own states, and the estimated givens, in that order. A sensor
    gets a state for its coloured noise, and one for a lag that is longer than a scan and than a third of the period.
    A briefer lag is taken as a delay of its readings, less the half scan that sampling hides.

    Args:
        model: The plant's model, with its nominal values.
        sensors: The sensors whose readings are used, by tag.
        uncertainty: What is not known exactly. A given that has a drift is estimated.
        period: The time between two estimates, in seconds.
        step: The plant's scan, in seconds.

    Attributes:
        tags: The sensors' tags. Elsewhere a tag is its place in this tuple.
        sensors: The sensor of each tag.
        measured_signals: The signal that each tag measures.
        delays: How long before its sample time each tag's reading was true, in seconds.
        names: The names of the unknowns.
        state_count: How many of the unknowns have a rate. The rest keep their value over an interval.
        start: Each unknown's nominal value.
        low: Its lower bound.
        high: Its upper bound.
        scales: Its typical size.
        spread: The standard deviation of its starting value.
        drift_variances: The variance of its unexplained change in one second.
        step_places: The places of the unknowns that may change all at once.
        nominal_givens: The nominal value of each of the model's givens.
        reported: The names of the states, the estimated givens and the outputs.
        rates: The compiled rates of the states.
        readings: The compiled reading of each tag, without white noise.
        report: The compiled values of `reported`.
        jumps: For each of the model's jump counters, the compiled unknowns after that jump.
    """

    def __init__(
        self, model: Model, sensors: Mapping[str, Sensor], uncertainty: Uncertainty, period: float, step: float
    ) -> None:
        _check_uncertainty(model, uncertainty)
        self.model = model
        self.nominal_givens = np.array([signal.nominal for signal in model.givens], float)
        self._estimated = [signal for signal in model.givens if signal.name in uncertainty.drift]
        self._describe_sensors(sensors, period, step)
        self._describe_unknowns(uncertainty)
        self._compile()

    def clip(self, unknowns: np.ndarray) -> np.ndarray:
        """A copy of the unknowns, moved inside their bounds."""
        return unknowns.clip(self.low, self.high)

    def reading_variances(self, tags: np.ndarray, values: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """The variance of the mean of `counts` readings of each tag. Rounding averages out only under noise."""
        sizes = np.abs(values)
        sigmas = self._absolute_sigmas[tags] + self._relative_sigmas[tags] * sizes
        white = sigmas**2
        rounding = self._rounding_variances[tags]
        rounding_counts = np.where(white > rounding, counts, 1)
        floor = (_LEAST_RELATIVE_SIGMA * sizes) ** 2 + _LEAST_VARIANCE
        return white / counts + rounding / rounding_counts + floor

    def _describe_sensors(self, sensors: Mapping[str, Sensor], period: float, step: float) -> None:
        count = len(sensors)
        self.tags = tuple(sensors)
        self.sensors = list(sensors.values())
        self.measured_signals = [self.model[sensor.signal or tag] for tag, sensor in sensors.items()]
        self.delays = np.zeros(count)
        self._absolute_sigmas = np.zeros(count)
        self._relative_sigmas = np.zeros(count)
        self._rounding_variances = np.zeros(count)
        self._lag_states: dict[int, str] = {}  # the name of the state, for each tag that has one
        self._noise_states: dict[int, str] = {}

        longest_delay = max(period / 3, step)
        for tag, sensor in enumerate(self.sensors):
            self._absolute_sigmas[tag], self._relative_sigmas[tag] = split_sigma(sensor.sigma)
            self._rounding_variances[tag] = sensor.resolution**2 / 12  # of a uniform error
            if sensor.lag > longest_delay:
                self._lag_states[tag] = f"{self.tags[tag]}.lagged"
            else:
                self.delays[tag] = max(sensor.lag - step / 2, 0.0)
            if sensor.coloured_sigma:
                self._noise_states[tag] = f"{self.tags[tag]}.noise"

    def _describe_unknowns(self, uncertainty: Uncertainty) -> None:
        states = [*self.model.states, *self._sensor_states()]
        unknowns = [*states, *self._estimated]
        self.state_count = len(states)
        self.names = tuple(signal.name for signal in unknowns)
        self.start = np.array([signal.nominal for signal in unknowns], float)
        self.low = np.array([signal.low for signal in unknowns], float)
        self.high = np.array([signal.high for signal in unknowns], float)
        self.scales = typical_sizes(unknowns)

        spreads = [uncertainty.spread.get(signal.name, default_spread(signal)) for signal in unknowns]
        drifts = [uncertainty.drift.get(name, 0.0) for name in self.names]
        self.spread = np.array(spreads, float)
        self.drift_variances = np.array(drifts, float) ** 2
        for tag, name in self._noise_states.items():  # each is a stationary first-order Gauss-Markov process
            sensor = self.sensors[tag]
            place = self.names.index(name)
            self.spread[place] = sensor.coloured_sigma
            self.drift_variances[place] = 2 * sensor.coloured_sigma**2 / sensor.coloured_time

        estimated = [signal.name for signal in self._estimated]
        for name in uncertainty.steps:
            require("estimated input or disturbance", name, estimated, "steps")
        self.step_places = [self.names.index(name) for name in uncertainty.steps]

    def _sensor_states(self) -> list[Signal]:
        """The lagged values, which start at their signals' nominal ones, and then the coloured noises."""
        states = []
        for tag, name in self._lag_states.items():
            place = self.model.index[self.measured_signals[tag].name]
            states.append(Signal(name, nominal=self.model.nominal[place]))
        return states + [Signal(name) for name in self._noise_states.values()]

    def _compile(self) -> None:
        model = self.model
        unknowns = casadi.SX.sym("unknowns", len(self.names))
        known = casadi.SX.sym("known", len(model.givens))
        states = unknowns[: len(model.states)]

        # An estimated given takes its value from the unknowns, and not from the known givens.
        symbols = _by_name(model.givens, known)
        symbols.update(zip(self.names, unknowns.elements(), strict=True))
        givens = _column(symbols[signal.name] for signal in model.givens)
        model_rates, outputs = model.function(states, givens)
        symbols.update(_by_name(model.outputs, outputs))

        reported = (*model.states, *self._estimated, *model.outputs)
        self.reported = tuple(signal.name for signal in reported)
        rates = casadi.vertcat(model_rates, *self._sensor_rates(symbols))
        readings = _column(self._reading(tag, symbols) for tag in range(len(self.tags)))
        report = _column(symbols[name] for name in self.reported)
        self.rates = compile_with_jacobian(rates, unknowns, known)
        self.readings = compile_with_jacobian(readings, unknowns, known)
        self.report = compile_with_jacobian(report, unknowns, known)

        self.jumps: dict[str, CompiledFunction] = {}
        for counter, jump in model.jump_functions.items():
            unchanged = unknowns[len(model.states) :]
            after = casadi.vertcat(jump(states, givens), unchanged)
            self.jumps[counter] = compile_with_jacobian(after, unknowns, known)

    def _sensor_rates(self, symbols: Mapping[str, casadi.SX]) -> list[casadi.SX]:
        """The rates of the states in `_sensor_states`."""
        rates = []
        for tag, name in self._lag_states.items():
            true_value = symbols[self.measured_signals[tag].name]
            rates.append((true_value - symbols[name]) / self.sensors[tag].lag)
        for tag, name in self._noise_states.items():
            rates.append(-symbols[name] / self.sensors[tag].coloured_time)
        return rates

    def _reading(self, tag: int, symbols: Mapping[str, casadi.SX]) -> casadi.SX:
        source = self._lag_states.get(tag, self.measured_signals[tag].name)
        if tag in self._noise_states:
            return symbols[source] + symbols[self._noise_states[tag]]
        return symbols[source]


def _check_uncertainty(model: Model, uncertainty: Uncertainty) -> None:
    names = [signal.name for signal in (*model.states, *model.givens)]
    for table in (uncertainty.spread, uncertainty.drift):
        for name, size in table.items():
            require("state, input, disturbance or parameter", name, names)
            if not isinstance(size, int | float) or not 0 <= size < math.inf:
                raise InputError(f"the spread or drift of '{name}' must be a number from 0 up, not {size!r}.")


def _by_name(signals: Iterable[Signal], vector: casadi.SX) -> dict[str, casadi.SX]:
    names = [signal.name for signal in signals]
    return dict(zip(names, vector.elements(), strict=True))


def _column(entries: Iterable[casadi.SX]) -> casadi.SX:
    """A symbolic column, even if there are no entries."""
    return casadi.vertcat(casadi.SX(0, 1), *entries)
