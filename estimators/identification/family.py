"""What all linear models share: their differential equations, and their file."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from estimators.identification.blocks import Block, without_fast_modes
from estimators.identification.records import Records
from estimators.identification.showing import Fitted, ShownModel
from twin.base.errors import InputError

if TYPE_CHECKING:
    from estimators.learnt.survey import Survey
    from twin import Model, Signal


class LinearFamily(ShownModel):
    """The base of the linear models. Each is a dataclass that has these attributes."""

    FAMILY: ClassVar[str]

    inputs: tuple[str, ...]
    period: float
    warnings: tuple[str, ...]
    records: Records | None
    units: Mapping[str, str] | None
    survey: "Survey | None"

    @property
    @abstractmethod
    def outputs(self) -> tuple[str, ...]:
        """The names of the outputs."""

    def equations(self) -> "Model":
        """Write the model as differential equations, as a plant, an estimator or a predictive controller takes them.

        Returns:
            A `twin.Model` in seconds, without the noise model. It agrees with `simulate` at every sample, if each
            input is held between samples. It starts at rest under the inputs' means, and their ranges in the data
            are their bounds.
        """
        import casadi

        from estimators.learnt.sampled import as_continuous
        from twin import Signal

        blocks = [without_fast_modes(block) for block in self._blocks()]
        taps = sorted({tap for block in blocks for tap in block.taps})
        read = casadi.SX.sym("taps", len(taps))
        states = []
        following = []
        results = []
        for block in blocks:
            system = block.system
            state = casadi.SX.sym("state", system.order)
            arriving = casadi.vertcat(*(read[taps.index(tap)] for tap in block.taps)) - system.means
            a, b, c, d = (casadi.sparsify(casadi.DM(matrix)) for matrix in system[:4])
            states.append(state)
            following.append(a @ state + b @ arriving + system.drift)
            results.append(c @ state + d @ arriving + system.level)
        arguments = [casadi.vertcat(*states), read]
        step = casadi.Function("step", arguments, [casadi.vertcat(*following), casadi.vertcat(*results)])

        means = {name: mean for block in blocks for name, mean in zip(block.sources, block.system.means, strict=True)}
        inputs = [self._input_signal(name, means[name]) for name in self.inputs]
        outputs = [Signal(str(name), self._unit(name)) for name in self.outputs]
        return as_continuous(step, taps, inputs, outputs, self.period)

    def save(self, path: str | Path, force: bool = False) -> Path:
        """Write a model file, which `load_model` reads and a scenario can name as its plant.

        The file holds the warnings, the sample period, the units, and the ranges and the noise of the data.

        Args:
            path: Where to write it. The format is safetensors.
            force: Whether to replace a file that is already there.

        Returns:
            The path of the file.
        """
        from estimators.learnt.files import save_learnt
        from estimators.learnt.survey import take_survey

        survey = self.survey
        if self.records is not None:
            columns = {str(name): column for name, column in self.records.columns.items()}
            survey = take_survey(self.equations(), columns, self.period, self.units)
        description, tensors = self._contents()
        return save_learnt(path, self.FAMILY, description, tensors, survey, force)

    @abstractmethod
    def _blocks(self) -> list[Block]:
        """The systems that give the outputs, in their order."""

    @abstractmethod
    def _contents(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """The description and the tensors of the model's file."""

    def _fitted(self) -> Fitted:
        data = None if self.records is None else self.records.columns
        units = {name: self._unit(name) for name in (*self.inputs, *self.outputs)}
        return Fitted(self.inputs, self.outputs, units, data)

    def _range(self, name: str) -> tuple[float, float]:
        """A signal's least and greatest value in the data."""
        if self.records is not None:
            column = self.records.columns[name]
            return float(np.nanmin(column)), float(np.nanmax(column))
        if self.survey is not None:
            signal = self.survey.signals[name]
            return signal.low, signal.high
        raise InputError("this model does not know the ranges of its data. Fit it again with identify.")

    def _unit(self, name: str) -> str:
        if self.survey is not None:
            return self.survey.signals[name].unit
        return (self.units or {}).get(name, "")

    def _input_signal(self, name: str, mean: float) -> "Signal":
        from estimators.learnt.sampled import input_signal

        return replace(input_signal(str(name), *self._range(name), mean), unit=self._unit(name))


def as_returned(columns: np.ndarray) -> np.ndarray:
    """Outputs as a model returns them: a vector if there is one, and otherwise a column for each."""
    return columns[:, 0] if columns.shape[1] == 1 else columns
