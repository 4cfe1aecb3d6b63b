"""Set-points for a heat: the ore and oxygen at which the shop's static balances meet the grade."""

from collections.abc import Mapping
from typing import Any, ClassVar

import casadi
import numpy as np

from twin import Briefing, Failure, Signals, View

_ITERATIONS = 20
_TOLERANCE = 1e-8  # of a Newton step, relative to the first guess


class Static:
    """Solves the balances with the parameters of the campaign's start."""

    def __init__(self, briefing: Briefing) -> None:
        balances, model = briefing.knowledge["balances"], briefing.model
        self.charge: tuple[str, ...] = briefing.knowledge["charge"]
        self.nominal = {name: model[name].nominal for name in balances.parameters}
        self._ore = model["ore"]
        self._guess = briefing.knowledge["usual_end"] | {"oxygen": model["oxygen"].nominal}
        self._names = [*self._guess, "temperature", "carbon", *self.charge, *self.nominal]
        vector = casadi.SX.sym("values", len(self._names))
        values = dict(zip(self._names, vector.elements(), strict=True)) | dict.fromkeys(balances.errors, 0.0)
        residuals = casadi.vertcat(*balances.equations(Signals(values), model.parameters))
        self._linearised = casadi.Function("balances", [vector], [residuals, casadi.jacobian(residuals, vector)])

    def act(self, view: View) -> dict[str, float] | Failure:
        """Meet both aims. If that takes ore beyond its range, meet the carbon with the nearest amount."""
        aims = {"temperature": view["aim_temperature"], "carbon": view["aim_carbon"]}
        heat = self._solve(self._guess | aims | self.known(view), list(self._guess))
        if heat and not self._ore.low <= heat["ore_added"] <= self._ore.high:
            heat["ore_added"] = min(max(heat["ore_added"], self._ore.low), self._ore.high)
            heat = self._solve(heat, [name if name != "ore_added" else "temperature" for name in self._guess])
        if not heat:
            return Failure("the static balances have no solution for this charge")
        return {"oxygen": heat["oxygen"], "ore": heat["ore_added"]}

    def known(self, view: View) -> dict[str, float]:
        """The charge and the parameters. While an analysis is late, the last ladle's stands in."""
        return {tag: view[tag] for tag in self.charge} | self.nominal

    def _solve(self, values: Mapping[str, float], unknowns: list[str]) -> dict[str, float] | None:
        vector = np.array([values[name] for name in self._names])
        free = [self._names.index(name) for name in unknowns]
        scale = np.maximum(np.abs(vector[free]), 1.0)
        for _ in range(_ITERATIONS):
            residuals, jacobian = (matrix.full() for matrix in self._linearised(vector))
            try:
                step = np.linalg.solve(jacobian[:, free], residuals.ravel())
            except np.linalg.LinAlgError:
                return None
            vector[free] -= step
            if (np.abs(step) < _TOLERANCE * scale).all():
                return dict(zip(self._names, vector.tolist(), strict=True))
        return None


class Adaptive(Static):
    """Takes the parameters from least-squares reconciliation of the finished heats."""

    estimators: ClassVar[dict[str, dict[str, Any]]] = {"reconcile": {"robust": "none"}}

    def known(self, view: View) -> dict[str, float]:
        """The charge as read, and the latest parameters."""
        estimate = view.estimates.get("reconcile")
        return super().known(view) | ({name: estimate.values[name] for name in self.nominal} if estimate else {})


class Robust(Adaptive):
    """Takes the parameters from robust reconciliation, and corrects the charge for a weigher's lasting error."""

    estimators: ClassVar[dict[str, dict[str, Any]]] = {"reconcile": {"robust": "contaminated"}}

    def known(self, view: View) -> dict[str, float]:
        """The charge less each instrument's bias, and the latest parameters."""
        known, estimate = super().known(view), view.estimates.get("reconcile")
        for tag in self.charge:
            known[tag] -= estimate.values.get(f"{tag}.bias", 0.0) if estimate else 0.0
        return known


class Oracle(Static):
    """Solves the same balances with the true charge and this heat's true parameters."""

    oracle = True

    def known(self, view: View) -> dict[str, float]:
        """The truth, but for the lining: the balances want its temperature as charging began, which was read."""
        assert view.truth is not None
        return super().known(view) | {
            name: view.truth[name] for name in (*self.charge, *self.nominal) if name != "lining_temperature"
        }
