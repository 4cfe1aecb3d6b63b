"""A fitted neural state-space model, and what can be asked of it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from estimators.identification.records import Data, Records
from estimators.identification.residuals import Errors, ResidualTest, residual_tests
from estimators.identification.showing import Fitted, ShownModel
from estimators.learnt.files import save_learnt
from estimators.learnt.survey import Survey, take_survey
from estimators.state_space import files, running
from estimators.state_space.equations import as_equations
from estimators.state_space.predictor import Predictor
from twin import Model
from twin.base.errors import InputError, require

if TYPE_CHECKING:
    from estimators.state_space.module import StateSpaceModule

FAMILY = "nss"

_SMALL_STEP = 0.01  # in standard deviations of the input: the step from which a step response is found


@dataclass(frozen=True, eq=False)
class StateSpaceNetwork(ShownModel):
    """The model dx/dt = A x + B u + g(x, u), y = C x + D u + h(x, u), from `fit_state_space` or `load_model`.

    g and h are small networks, and the inputs may have dead times. With one output, `predict`, `simulate` and
    `step_response` return a vector. With several, they return a column for each output.

    Attributes:
        predictor: The weights in scaled units, and the observer that estimates the state. It is internal.
        period: The time between two samples, in seconds.
        bounds: Each input's least and greatest value in the data, by name.
        details: What the fit recorded, such as its `warnings` and its `held_out` errors. It is saved with the model.
        units: The unit of each signal that has one.
        source: The records that it was fitted on, or their survey if it was read from a file.
    """

    predictor: Predictor
    period: float
    bounds: Mapping[str, tuple[float, float]]
    details: Mapping[str, Any] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    source: Any = field(default=None, repr=False)

    @property
    def method(self) -> str:
        """The method's name, `nss`."""
        return FAMILY

    @property
    def inputs(self) -> tuple[str, ...]:
        """The names of the inputs."""
        return self.predictor.wiring.inputs

    @property
    def outputs(self) -> tuple[str, ...]:
        """The names of the outputs."""
        return self.predictor.wiring.outputs

    @property
    def order(self) -> int:
        """The number of states."""
        return self.predictor.order

    @property
    def hidden(self) -> int:
        """The number of units in each of the two networks. It is 0 if the model is linear."""
        return self.predictor.sizes.hidden

    @property
    def delays(self) -> dict[str, tuple[int, ...]]:
        """Each input's dead times in samples, by the input's name."""
        taps = self.predictor.wiring.taps
        return {name: tuple(tap.delay for tap in taps if tap.input == name) for name in self.inputs}

    @property
    def stable(self) -> bool:
        """Whether the linear part is stable. Then the outputs stay bounded under any bounded inputs."""
        return self.predictor.growth < 0

    @property
    def warnings(self) -> tuple[str, ...]:
        """What a user should know of the fit, in sentences."""
        return tuple(self.details.get("warnings", ()))

    @cached_property
    def survey(self) -> Survey | None:
        """What the data say beside the equations: their ranges, their noise, and how far the model can be trusted."""
        if self.source is None or isinstance(self.source, Survey):
            return self.source
        return take_survey(self.equations(), self.source, self.period, self.units)

    def simulate(self, data: Data) -> np.ndarray:
        """Run the model free, from the inputs alone.

        If the first rows have measured outputs, they give the starting state, and the result is NaN there. That takes
        10 rows, and more with dead times. Otherwise the run starts at rest under the first row's inputs.
        It starts again after a gap in an input.

        Args:
            data: A record that has the model's inputs, or a list of records, as for `fit_state_space`.

        Returns:
            The outputs for each row, with a row of NaN between two records.
        """
        wiring = self.predictor.wiring
        series = wiring.series(data, optional_outputs=True)
        return _squeezed(wiring.unscale(running.free_run(self.predictor, series)))

    def predict(self, data: Data) -> np.ndarray:
        """Predict the outputs one step ahead, from the inputs and the earlier measured outputs.

        Args:
            data: A record that has the model's inputs and outputs, or a list of records.

        Returns:
            The outputs for each row, with NaN in the same rows as from `simulate`.
        """
        wiring = self.predictor.wiring
        return _squeezed(wiring.unscale(running.one_step(self.predictor, wiring.series(data))))

    def errors(self, data: Data, output: str | None = None) -> Errors:
        """Score the model on some data.

        Args:
            data: A record that has the model's inputs and outputs, or a list of records.
            output: The name of the output to score. By default it is the first.

        Returns:
            The RMS errors `one_step_rmse` and `simulation_rmse`, in the output's unit. Judge a model by the second,
            since the first is helped by the measured outputs.

        Raises:
            InputError: If no stretch of the data is longer than the rows that give the starting state.
        """
        column = self._column(output)
        measured = self._records(data).values[:, column]
        predicted = self.predict(data).reshape(len(measured), -1)[:, column]
        simulated = self.simulate(data).reshape(len(measured), -1)[:, column]
        is_read = np.isfinite(measured)
        return Errors.of(measured[is_read], predicted[is_read], simulated[is_read])

    def forecast_errors(self, data: Data, horizon: int) -> dict[str, np.ndarray]:
        """Score forecasts such as a predictive controller makes: from the readings so far, and the inputs to come.

        Args:
            data: A record that has the model's inputs and outputs, or a list of records.
            horizon: How many samples ahead to forecast.

        Returns:
            For each output by name, the RMS errors 1, 2, … and `horizon` samples ahead, in its own unit.

        Raises:
            InputError: If no stretch of the data is long enough for one forecast.
        """
        wiring = self.predictor.wiring
        errors = running.forecast_errors(self.predictor, wiring.series(data), horizon)
        return dict(zip(self.outputs, (errors * wiring.deviations(self.outputs)).T, strict=True))

    def residual_tests(self, data: Data, output: str | None = None) -> dict[str, ResidualTest]:
        """Test whether an output's one-step errors still hold something that a model could explain.

        Args:
            data: A record that has the model's inputs and outputs, or a list of records.
            output: The name of the output. By default it is the first.

        Returns:
            Under the output's name, the test that the errors are white. Under each input's name, the test that they
            are not correlated with that input. A small `p_value` means that the model fails the test.
        """
        column = self._column(output)
        name = self.outputs[column]
        columns = self._records(data).columns
        residuals = columns[name] - self.predict(data).reshape(len(columns[name]), -1)[:, column]
        fitted = dict.fromkeys([name, *self.inputs], math.ceil(self.order / len(self.outputs)))
        return residual_tests(residuals, name, {input: columns[input] for input in self.inputs}, fitted)

    def step_response(self, input: str, samples: int, at: Mapping[str, float] | None = None) -> np.ndarray:
        """Compute the response to a small step of one input at sample 0, from rest.

        Args:
            input: The name of the input that steps.
            samples: How many samples to compute.
            at: The operating point, as values of some inputs. The others are at their means in the data.

        Returns:
            The outputs' change at each sample, for each unit of the step.
        """
        wiring = self.predictor.wiring
        for name in (input, *(at or {})):
            require("input", name, self.inputs)
        point = dict(zip(self.inputs, wiring.means(self.inputs), strict=True)) | dict(at or {})
        steady = {name: np.full(samples + 1, float(value)) for name, value in point.items()}
        size = _SMALL_STEP * wiring.scaling[input][1]
        stepped = {**steady, input: steady[input] + size * (np.arange(samples + 1) > 0)}
        return (self.simulate(stepped) - self.simulate(steady))[1:] / size

    def equations(self) -> Model:
        """Give the model as differential equations in seconds, which the engine, estimators and controllers take.

        The inputs and outputs have their own names and units. The states start at rest under the inputs' means.
        """
        return as_equations(self.predictor, self.period, self.bounds, self.units)

    def module(self) -> "StateSpaceModule":
        """Build the torch module with a copy of the weights. It counts time in samples, and takes scaled signals."""
        return self.predictor.module()

    def summary(self, output: str | None = None) -> dict[str, Any]:
        """Give the sizes, and one output's gains and noise, with the keys of `twin identify --json`.

        Args:
            output: The name of the output. By default it is the first.

        Returns:
            The dictionary. The gains are those at the inputs' means, and are NaN unless the model is stable there.
        """
        column = self._column(output)
        wiring = self.predictor.wiring
        deviation = wiring.deviations(self.outputs)[column]
        gains = running.static_gains(self.predictor)[column] * deviation / wiring.deviations(self.inputs)
        direct = [wiring.taps[place] for place in wiring.direct]
        first_effects = [(tap.input, tap.delay + (tap not in direct)) for tap in wiring.taps]
        return {
            "method": self.method,
            "output": self.outputs[column],
            "period": self.period,
            "rows": self.details.get("rows"),
            "order": self.order,
            "hidden": self.hidden,
            "weights": int(np.count_nonzero(self.predictor.flat_weights[self.order :])),
            "nk": {name: min(lag for input, lag in first_effects if input == name) for name in self.inputs},
            "gains": dict(zip(self.inputs, gains.tolist(), strict=True)),
            "noise_variance": float(self.predictor.noise[column] * deviation) ** 2,
            "stable": self.stable,
        }

    def save(self, path: str | Path, force: bool = False) -> Path:
        """Write a model file, which `load_model` reads, and which a scenario can name as its plant.

        Args:
            path: Where to write it. The format is safetensors.
            force: Whether to replace a file that is already there.

        Returns:
            The path of the file.
        """
        structure, tensors = files.describe(self.predictor)
        description = {
            "method": self.method,
            "structure": structure,
            "period": self.period,
            "bounds": dict(self.bounds),
            "units": dict(self.units),
            "details": dict(self.details),
            "warnings": list(self.warnings),
        }
        return save_learnt(path, FAMILY, description, tensors, self.survey, force)

    @classmethod
    def from_file(
        cls, description: Mapping[str, Any], tensors: Mapping[str, np.ndarray], survey: Survey | None
    ) -> Self:
        """Rebuild a model from the parts of its file. To read a file, use `load_model`.

        Args:
            description: The file's plain data.
            tensors: Its arrays, by name.
            survey: The survey of the data that the model was fitted on.

        Returns:
            The model.
        """
        predictor = files.rebuild(description["structure"], tensors)
        period = float(description["period"])
        if not 0 < period < math.inf:
            raise InputError(f"this model file is damaged: its period is {period}.")
        bounds = {name: tuple(description["bounds"][name]) for name in predictor.wiring.inputs}
        return cls(predictor, period, bounds, dict(description["details"]), dict(description["units"]), survey)

    def _fitted(self) -> Fitted:
        data = None if isinstance(self.source, Survey) else self.source
        return Fitted(self.inputs, self.outputs, self.units, data)

    def _records(self, data: Data) -> Records:
        return Records.of_signals(data, self.inputs, self.outputs)

    def _column(self, output: str | None) -> int:
        if output is None:
            return 0
        require("output", output, self.outputs)
        return self.outputs.index(output)


def _squeezed(columns: np.ndarray) -> np.ndarray:
    """A lone column as a vector."""
    return columns[:, 0] if columns.shape[1] == 1 else columns
