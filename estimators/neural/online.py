"""A network that keeps learning as the data comes."""

from dataclasses import replace

import numpy as np

from estimators.identification.recursive import RecursiveLeastSquares
from estimators.neural.model import NeuralModel, Series


class OnlineLearner:
    """Recursive least squares on the network's gradient, with a forgetting factor or a constant trace.

    `variance` is each weight's prior variance over that of an error. `leak` is the share of the way back to the
    trained weights that is taken at each update, so that what is not confirmed again fades.
    """

    def __init__(
        self,
        model: NeuralModel,
        *,
        variance: float = 1.0,
        forgetting: float = 0.999,
        constant_trace: bool = False,
        leak: float = 0.0,
    ) -> None:
        self.model, self._trained, self._leak = model, model.weights, leak
        self._solver = RecursiveLeastSquares(
            model.weights, variance=variance, forgetting=forgetting, constant_trace=constant_trace
        )

    def update(self, series: Series, dead_zone: float = 0.0, largest: float = np.inf) -> np.ndarray:
        """Learn from each scaled error at a series's last row that is over `dead_zone`, clipped to `largest`."""
        outputs, jacobian = self.model.jacobian(series)
        errors, solver = series.targets(self.model.structure)[-1] - outputs[-1], self._solver
        for gradient, error in zip(jacobian[-1], errors.clip(-largest, largest), strict=True):
            if abs(error) > dead_zone:
                solver.update(gradient, error + gradient @ self.model.weights)
        solver.theta += self._leak * (self._trained - solver.theta)
        self.model = replace(self.model, weights=solver.theta.copy())
        return errors
