"""A trained network with its scaling. It runs as machine code, traced from its torch module."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from estimators.identification.records import Data, Records
from estimators.identification.residuals import Errors, ResidualTest, residual_tests
from estimators.identification.showing import Fitted, ShownModel
from estimators.learnt.files import FIRST_FAMILY, save_learnt
from estimators.learnt.survey import Survey, take_survey
from estimators.neural.equations import equations_of
from estimators.neural.recurrence import Steps, feed_back, run_over
from estimators.neural.series import Series, records_for
from estimators.neural.simulation import at_rest, free_run
from estimators.neural.structure import CHANNEL, SLOPE, Structure
from estimators.neural.traces import Sizes, staged_code, weight_slopes
from twin import InputError, Model
from twin.base import plugins
from twin.base.errors import require
from twin.base.settings import validate
from twin.compiler.stages import Network

if TYPE_CHECKING:
    from estimators.neural.modules import Narx

_SMALL_STEP = 0.01  # in scaled units: the step from which a step response is found
_SETTLING_SAMPLES = 2000  # after which a step response is taken as the static gain


class Rollout(NamedTuple):
    """A network's scaled values, with a row for each row of a series that it predicts."""

    outputs: np.ndarray
    regressors: np.ndarray
    hidden_units: np.ndarray
    slopes: np.ndarray  # the derivatives of the outputs in the regressors, by row, output and regressor


@dataclass(frozen=True, eq=False)
class NeuralModel(ShownModel):
    """A trained NARX or NOE network, as `fit_network` and `load_model` return it.

    With one output, `predict`, `simulate` and `step_response` return a vector. With several, they return a column
    for each output.

    Attributes:
        structure: What the network predicts, what it is fed, and how the signals are scaled.
        weights: All the weights in one vector, in the order of `structure.shapes`.
        method: `narx` if the network is meant to be fed the measured outputs, or `noe` if it is fed its own.
        details: What the training recorded, such as the plant, the recipe and the errors.
        survey: What its file says of the data's ranges and noise, and of the doubt in the model, if anything.
        records: The data that it was fitted on, which `save` surveys. A model from a file has none.
    """

    structure: Structure
    weights: np.ndarray
    method: str = "narx"
    details: Mapping[str, Any] = field(default_factory=dict)
    survey: Survey | None = field(default=None, repr=False)
    records: Data = field(default=None, repr=False)

    @classmethod
    def from_file(
        cls, description: Mapping[str, Any], tensors: Mapping[str, np.ndarray], survey: Survey | None
    ) -> Self:
        """Build the model from the parts of a model file. To read a file, use `load_model`.

        Args:
            description: The file's structure, method and details.
            tensors: The weights, under the torch module's names.
            survey: The survey of its data, if it has one.

        Returns:
            The model.
        """
        structure = validate(Structure, description.get("structure", {}), "this model file is damaged")
        parts = [tensors[name].reshape(shape).ravel() for name, shape in structure.shapes.items()]
        details = dict(description["details"])
        for part in (*details.get("estimators", ()), details.get("tuning", {}).get("fallback", "")):
            if plugins.is_reference(str(part)):  # a controller would build these
                raise InputError(
                    f"this model names the code '{part}', so it is refused. Train it with registered names only."
                )
        return cls(structure, np.concatenate(parts).astype(float), description["method"], details, survey)

    @property
    def period(self) -> float:
        """The time between two samples, in seconds."""
        return self.structure.period

    @property
    def warnings(self) -> tuple[str, ...]:
        """What a user should know of the fit, in sentences."""
        return tuple(self.details.get("warnings", ()))

    def run(self, series: Series) -> Rollout:
        """Run the network over data that is already scaled. For data in its own units, use `predict` or `simulate`.

        Args:
            series: The scaled channels, and what to do at each row, from `Series.of` in `estimators.neural.series`.

        Returns:
            For each predicted row: the scaled `outputs`, the `regressors`, the `hidden_units`, and the `slopes` of
            the outputs in the regressors.
        """
        outputs, regressors, slopes = self._steps(series, slopes=True)
        hidden_layer = staged_code(Sizes.of(self.structure), "_hidden_units").with_weights(self.weights)
        return Rollout(outputs, regressors, hidden_layer(regressors), slopes)

    def jacobian(self, series: Series) -> tuple[np.ndarray, np.ndarray]:
        """Run the network over scaled data, and find how its outputs depend on its weights.

        Args:
            series: The scaled channels, and what to do at each row, as for `run`.

        Returns:
            The scaled outputs by row and output, and their derivatives by row, output and weight. The derivatives
            include the effect of predictions that are fed back.
        """
        outputs, regressors, slopes = self._steps(series, slopes=True)
        by_weights = weight_slopes(Sizes.of(self.structure))
        without_feedback = np.array([by_weights(row, self.weights) for row in regressors])
        without_feedback = without_feedback.reshape(*outputs.shape, len(self.weights))
        return outputs, feed_back(without_feedback, slopes, self.structure.taps, series.modes)

    def predict(self, data: Data) -> np.ndarray:
        """Predict the outputs one step ahead, from the inputs and the earlier measured outputs.

        Args:
            data: A record that has the model's signals, or a list of records, as for `fit_network`.

        Returns:
            The outputs for each row, with one more row between two records. They are NaN where the regressors would
            reach before the start of a record or into a gap.
        """
        return _squeezed(self._outputs(data, horizon=1))

    def simulate(self, data: Data) -> np.ndarray:
        """Run the network free, from the inputs alone.

        Measured outputs in the first rows of a record start the run, and later ones are not read. Without any, it
        starts at rest under the first row's inputs. After a gap in an input, it starts again in the same way.

        Args:
            data: A record that has the model's inputs, or a list of records, as for `fit_network`.

        Returns:
            The outputs for each row, with one more row between two records. They are NaN in a gap of the inputs, and
            in the rows whose measured outputs start a run.
        """
        structure = self.structure
        values = Records.of_signals(data, self._input_signals, structure.outputs, optional_outputs=True).values
        usual = self._usual_values()[: len(structure.outputs)]
        return _squeezed(free_run(self._network(), structure, values, usual))

    def errors(self, data: Data, output: str | None = None) -> Errors:
        """Score the model on some data.

        Args:
            data: A record that has the model's signals, or a list of records, as for `fit_network`.
            output: The name of the output to score. By default it is the first.

        Returns:
            The RMS errors `one_step_rmse` and `simulation_rmse`, in the output's unit. Judge a model by the second,
            since the first is helped by the measured output.

        Raises:
            InputError: If no stretch of the data is longer than the model's lags.
        """
        column = self._output_column(output)
        measured = records_for(self.structure, data).values
        predicted = self._outputs(data, horizon=1)
        simulated = self._outputs(data, horizon=None)
        return Errors.of(measured[:, column], predicted[:, column], simulated[:, column])

    def residual_tests(self, data: Data, output: str | None = None) -> dict[str, ResidualTest]:
        """Test whether an output's one-step errors still hold something that a model could explain.

        Args:
            data: A record that has the model's signals, or a list of records, as for `fit_network`.
            output: The name of the output. By default it is the first.

        Returns:
            Under the output's name, the test that the errors are white. Under each input's name, the test that they
            are not correlated with that input. A small `p_value` means that the model fails the test.
        """
        structure = self.structure
        column = self._output_column(output)
        output = structure.outputs[column]
        columns = records_for(structure, data).columns
        residuals = columns[output] - self._outputs(data, horizon=1)[:, column]
        inputs = {name: columns[name] for name in self._input_signals}
        fitted = {name: len(ages) for name, ages in self._input_ages().items()}
        fitted[output] = structure.na
        return residual_tests(residuals, output, inputs, fitted)

    def sensitivities(self, data: Data, output: str | None = None) -> dict[str, float]:
        """Rank the inputs by how much they move an output one step ahead.

        Args:
            data: A record that has the model's signals, or a list of records, as for `fit_network`.
            output: The name of the output. By default it is the first.

        Returns:
            For each input, the RMS effect of moving it by its own standard deviation in the data, in the output's
            unit. The input with the largest effect comes first.
        """
        structure = self.structure
        column = self._output_column(output)
        slopes = self._steps(Series.of(structure, data, 1), slopes=True).slopes[:, column]
        deviations = np.nanstd(records_for(structure, data).values, axis=0)
        signal_of_regressor = structure.sources[structure.taps[:, CHANNEL]]
        scales = structure.scaling[SLOPE]

        effects = {}
        for signal, name in enumerate(self._input_signals, start=len(structure.outputs)):
            slope = slopes[:, signal_of_regressor == signal].sum(axis=1)
            scaled_effect = slope * deviations[signal] * scales[signal]
            rms = np.sqrt(np.mean(scaled_effect**2))
            effects[name] = float(rms / scales[column])
        return dict(sorted(effects.items(), key=lambda item: -item[1]))

    def step_response(self, input: str, samples: int, at: Mapping[str, float] | None = None) -> np.ndarray:
        """Compute the response to a small step of one input at sample 0.

        Args:
            input: The name of the input that steps.
            samples: How many samples to compute.
            at: The operating point, as values of some signals in their own units. Any other signal is at its typical
                value in training, or if that is not known, in the middle of its bounds.

        Returns:
            The outputs' change at each sample, for each unit of the step.
        """
        structure = self.structure
        require("input", input, self._input_signals)
        point = self._operating_point(at or {})
        length = structure.reach + samples
        steady = {name: np.full(length, point[name]) for name in structure.signals}

        size = _SMALL_STEP / structure.scaling[SLOPE, structure.signals.index(input)]
        unit_step = np.arange(length) >= structure.reach
        stepped = {**steady, input: steady[input] + size * unit_step}
        change = self.simulate(stepped) - self.simulate(steady)
        return change[structure.reach :] / size

    def equations(self) -> Model:
        """Write the network's free run as differential equations, which can be simulated, estimated and controlled.

        Returns:
            A model in seconds, with the network's inputs and outputs in their own units. It starts at rest under
            the inputs' typical values.
        """
        structure = self.structure
        values = self._usual_values()
        values[: len(structure.outputs)] = at_rest(self._network(), structure, values)
        point = dict(zip(structure.signals, values.tolist(), strict=True))
        return equations_of(structure, self.weights, point, self.details.get("units", {}))

    def module(self) -> "Narx":
        """Build a torch module with a copy of the weights: a `Narx` or a `Noe`, according to `method`."""
        import torch

        from estimators.neural.modules import Narx, Noe

        kind = Narx if self.method == "narx" else Noe
        with torch.random.fork_rng():  # a new module draws random weights, which must not disturb the user's draws
            module = kind(self.structure)
        parts = self.structure.parts(self.weights)
        module.load_state_dict({name: torch.tensor(part) for name, part in parts.items()})
        return module

    def save(self, path: str | Path, force: bool = False) -> Path:
        """Write a model file, which `load_model` reads. If the model was fitted on records, the file can be a plant.

        Args:
            path: Where to write it. The format is safetensors.
            force: Whether to replace a file that is already there.

        Returns:
            The path of the file.
        """
        description = {
            "method": self.method,
            "structure": self.structure.model_dump(mode="json"),
            "details": dict(self.details),
            "warnings": list(self.warnings),
        }
        survey = self.survey
        if self.records is not None:
            survey = take_survey(self.equations(), self.records, self.period, self.details.get("units"))
        tensors = self.structure.parts(self.weights)
        return save_learnt(path, FIRST_FAMILY, description, tensors, survey, force)

    def summary(self, output: str | None = None) -> dict[str, Any]:
        """Give the orders, the size and one output's gains.

        Args:
            output: The name of the output. By default it is the first.

        Returns:
            A dictionary with the keys of `twin identify --json`.
        """
        structure = self.structure
        column = self._output_column(output)
        fit = self.details.get("other_outputs", {}).get(output, {}) if column else self.details
        return {
            "method": self.method,
            "output": structure.outputs[column],
            "period": structure.period,
            "na": structure.na,
            "nb": {name: len(ages) for name, ages in self._input_ages().items()},
            "nk": {name: min(ages) for name, ages in self._input_ages().items()},
            "hidden": structure.hidden,
            "weights": int(np.count_nonzero(self.weights)),
            "gains": {name: self._static_gain(name, column) for name in self._input_signals},
            "rows": self.details.get("rows"),
            "noise_variance": fit.get("noise_variance"),
            "sensitivities": fit.get("sensitivities"),
        }

    @property
    def _input_signals(self) -> tuple[str, ...]:
        structure = self.structure
        return structure.signals[len(structure.outputs) :]

    def _fitted(self) -> Fitted:
        return Fitted(self._input_signals, self.structure.outputs, self.details.get("units") or {}, self.records)

    def _input_ages(self) -> dict[str, set[int]]:
        """For each input signal, how many samples back each of its regressors lies."""
        ages: dict[str, set[int]] = {name: set() for name in self._input_signals}
        for entry in self.structure.inputs:
            ages[entry.name].update(range(entry.nk, entry.nk + entry.nb))
        return ages

    def _network(self) -> Network:
        return staged_code(Sizes.of(self.structure)).with_weights(self.weights)

    def _steps(self, series: Series, slopes: bool = False) -> Steps:
        """As `run`, without the hidden units, and with the slopes only if they are asked for."""
        no_correction = np.zeros(len(self.structure.outputs))
        return run_over(self._network(), self.structure.taps, series.channels, series.modes, no_correction, slopes)

    def _usual_values(self) -> np.ndarray:
        point = self._operating_point({})
        return np.array([point[name] for name in self.structure.signals], float)

    def _output_column(self, output: str | None) -> int:
        if not output:
            return 0
        require("output", output, self.structure.outputs)
        return self.structure.outputs.index(output)

    def _operating_point(self, given: Mapping[str, float]) -> dict[str, float]:
        point = {name: (low + high) / 2 for name, (low, high) in self.structure.bounds.items()}
        point.update(self.details.get("means", {}))
        point.update(given)
        return point

    def _static_gain(self, input: str, column: int) -> float:
        final = self.step_response(input, _SETTLING_SAMPLES)[-1]
        return float(np.ravel(final)[column])

    def _outputs(self, data: Data, horizon: int | None) -> np.ndarray:
        """A row for each row of the data and a column for each output, in its own unit."""
        structure = self.structure
        series = Series.of(structure, data, horizon)
        result = np.full((len(series.modes), len(structure.outputs)), np.nan)
        result[series.predicted] = structure.unscale(self._steps(series).outputs)
        return result


def _squeezed(columns: np.ndarray) -> np.ndarray:
    """A lone column as a vector."""
    return columns[:, 0] if columns.shape[1] == 1 else columns
