"""A model's exact slopes at one point, as a `LinearModel`."""

from collections.abc import Mapping, Sequence
from functools import cached_property, lru_cache

import casadi
import numpy as np

from twin.base.errors import InputError, require
from twin.modelling.linear_model import LinearModel
from twin.modelling.model import Model

_NUDGE = 1e-7  # of a signal's size: how far to either side of the point the slopes are looked at
_JUMP = 1e-3  # the relative change over that distance which counts as a jump
_ROUNDING = 1e-11  # of the largest term of a sum
_NOTHING = 1e-12  # of a signal's range: a value below this is a rounded 0


def linearise_model(
    model: Model, inputs: Sequence[str], outputs: Sequence[str], point: Mapping[str, float] | None = None
) -> LinearModel:
    """Linearise a model, with its dead times kept exact.

    Args:
        model: The equations.
        inputs: The inputs, disturbances or parameters that move.
        outputs: The signals that are watched, of any kind.
        point: The values of some states, inputs, disturbances or parameters. The others are nominal, and each delayed
            signal equals its source. The point need not be steady.

    Raises:
        InputError: If a name is unknown, or a slope is not finite there.
    """
    model = model.with_values(point or {})
    for name in inputs:
        movable = [signal.name for signal in (*model.inputs, *model.disturbances, *model.constants)]
        require("input, disturbance or parameter", name, movable)
    for name in outputs:
        require("signal", name, model.index)
    states = [signal.name for signal in model.states]
    delays = {delay.name: model.dead_time(delay) for delay in model.delays}
    watched = [*outputs, *(delay.of for delay in model.delays)]
    moved = [*states, *inputs, *delays]

    slopes = Slopes(model)
    rows = [*range(len(states)), *(slopes.row(name) for name in watched)]
    system = slopes.at(slopes.nominal)[np.ix_(rows, [model.index[name] for name in moved])]
    for row, column in np.argwhere(~np.isfinite(system)):
        what = f"the rate of '{states[row]}'" if row < len(states) else f"'{watched[row - len(states)]}'"
        name = moved[column]
        raise InputError(
            f"the plant cannot be linearised: {what} has no finite slope in '{name}' at {model[name].nominal:g}. "
            f"Choose another point, as with --set nominal.{name}=…"
        )
    linear = LinearModel(tuple(states), tuple(inputs), tuple(outputs), delays, system)
    return linear.with_pade({name: 0 for name, seconds in delays.items() if not seconds})


def kinks(model: Model, names: Sequence[str], outputs: Sequence[str]) -> list[str]:
    """The signals among `names` in which the rates or `outputs` have a corner or a jump at the nominal point."""
    slopes = Slopes(model)
    rows = [*range(len(model.states)), *(slopes.row(name) for name in outputs)]
    return [name for name in names if slopes.kinked_in(model.index[name])[rows].any()]


class Slopes:
    """A model's results and their Jacobian, as functions of the vector of its states and givens.

    The results are the states' rates, followed by the whole value vector.

    Attributes:
        nominal: The vector at the nominal point.
        sizes: A typical size for each of its entries.
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        self._results, self._jacobian = _with_jacobian(model.function)
        known = (*model.states, *model.givens)
        self.nominal = model.nominal[: len(known)].copy()
        spans = np.array([signal.high - signal.low for signal in known])
        stand_ins = np.where(np.isfinite(spans) & (spans > 0), spans, 1.0)
        self.sizes = np.where(np.abs(self.nominal) > _NOTHING * stand_ins, np.abs(self.nominal), stand_ins)

    def row(self, name: str) -> int:
        """A signal's place among the results."""
        return len(self._model.states) + self._model.index[name]

    def results(self, vector: np.ndarray) -> np.ndarray:
        """The rates and the value vector."""
        return _dense(self._results, vector).ravel()

    def at(self, vector: np.ndarray) -> np.ndarray:
        """The Jacobian. An entry that has no finite value is NaN."""
        jacobian = _dense(self._jacobian, vector)
        # The chain rule gives 0 times infinity on the flat side of sqrt(maximum(x, 0)), and may spread that NaN.
        for column in np.flatnonzero(~np.isfinite(jacobian).all(axis=0)).tolist():
            near = self._quotient(vector, column, _NUDGE)
            far = self._quotient(vector, column, 10 * _NUDGE)
            measured = np.where(np.isclose(near, far, rtol=0.01, atol=0.0), far, np.nan)
            jacobian[:, column] = np.where(np.isfinite(jacobian[:, column]), jacobian[:, column], measured)
        return jacobian

    def kinked_in(self, column: int) -> np.ndarray:
        """Whether each result has a corner or a jump at the nominal point, along one entry of the vector.

        Between the two sides of a smooth point, the gaps in value and in slope shrink with the distance.
        """
        near_value, near_slope = self._gaps(column, _NUDGE)
        far_value, far_slope = self._gaps(column, 10 * _NUDGE)
        return ((near_value > far_value / 2) & (far_value > 0)) | ((near_slope > far_slope / 2) & (far_slope > 0))

    def _gaps(self, column: int, nudge: float) -> list[np.ndarray]:
        """How far the results, and their slopes, differ between the two sides. A slight difference counts as 0."""
        sides = self._sides(self.nominal, column, nudge)
        values = [self.results(side) for side in sides]
        slopes = [self._jacobian(side)[:, column].full().ravel() * self.sizes[column] for side in sides]
        gaps = []
        for below, above in (values, slopes):
            gap = np.abs(above - below)
            slight = _JUMP * np.maximum(np.abs(above), np.abs(below)) + _ROUNDING * self._terms
            gaps.append(np.where(gap > slight, gap, 0.0))
        return gaps

    @cached_property
    def _terms(self) -> np.ndarray:
        """The size of the largest term in each result."""
        return np.nan_to_num(np.abs(self.at(self.nominal)) * self.sizes).max(axis=1)

    def _sides(self, vector: np.ndarray, column: int, nudge: float) -> tuple[np.ndarray, np.ndarray]:
        change = np.zeros(len(vector))
        change[column] = nudge * self.sizes[column]
        return vector - change, vector + change

    def _quotient(self, vector: np.ndarray, column: int, nudge: float) -> np.ndarray:
        below, above = self._sides(vector, column, nudge)
        with np.errstate(invalid="ignore"):
            return (self.results(above) - self.results(below)) / (above[column] - below[column])


def _dense(function: casadi.Function, vector: np.ndarray) -> np.ndarray:
    """A function's one result, as a matrix. Buffers spare CasADi's conversions, which take longer than it does."""
    rows, columns = _places(function)
    argument = np.ascontiguousarray(vector, float)
    nonzeros = np.empty(len(rows))
    buffer, evaluate = function.buffer()
    buffer.set_arg(0, argument.data)
    buffer.set_res(0, nonzeros.data)
    evaluate()
    matrix = np.zeros(function.size_out(0))
    matrix[rows, columns] = nonzeros
    return matrix


@lru_cache(maxsize=16)
def _places(function: casadi.Function) -> np.ndarray:
    """The row of each non-zero of a function's result, and the column of each."""
    return np.array(function.sparsity_out(0).get_triplet(), np.int64)


@lru_cache(maxsize=8)
def _with_jacobian(function: casadi.Function) -> tuple[casadi.Function, casadi.Function]:
    states, givens = function.sx_in()
    rates, outputs = function(states, givens)
    known = casadi.vertcat(states, givens)
    results = casadi.vertcat(rates, known, outputs)
    jacobian = casadi.jacobian(results, known)
    return casadi.Function("results", [known], [results]), casadi.Function("slopes", [known], [jacobian])
