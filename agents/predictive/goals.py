"""What a controller is to achieve on a plant: its cost, set-points and limits, and the signals that they read."""

from collections.abc import Mapping, Sequence

import casadi
import numpy as np

from twin import Briefing, InputError, Model
from twin.modelling.signals import names_of


class Goals:
    """A plant's goals, traced on a model of it.

    Args:
        briefing: The plant's tally, set-points and limits.
        model: The model. Set-points and limits of signals that it lacks are left out.

    Attributes:
        setpoints: The name of the set-point's signal, for each controlled signal.
        limits: The lower and upper limit of each limited signal.
        is_plants_own: False if the squared errors stand in for the plant's own cost.
        read: The signals that the cost reads, among those that change over a horizon.
        sloped: Those of them in which it has a slope. A count of the time outside a band has none.
        judged: The signals that have a set-point or limits.
        watched: The signals that a prediction must give: those that are `read`, and then the others that are `judged`.
    """

    def __init__(self, briefing: Briefing, model: Model) -> None:
        self._model = model
        self._values = casadi.SX.sym("values", len(model.signals))
        controls = [name for name in names_of(briefing.controls) if name in model.index]
        self._varying = [*names_of([*model.states, *model.delayed, *model.outputs]), *controls]
        self.setpoints = {
            name: setpoint for name, setpoint in briefing.setpoints.items() if {name, setpoint} <= set(model.index)
        }
        self.limits = {name: limits for name, limits in briefing.limits.items() if name in self._varying}

        self._rate = self._plants_cost(briefing)
        self.is_plants_own = bool(self._with_slopes()) or not self.setpoints
        if not self.is_plants_own:
            self._rate = self._squared_errors()
        self.sloped = self._with_slopes()
        self.read = [name for name in self._varying if casadi.depends_on(self._rate, self._symbols([name]))]
        self.judged = list(dict.fromkeys([*self.setpoints, *self.limits]))
        self.watched = list(dict.fromkeys([*self.read, *self.judged]))

        self._judged_places = np.array([self.watched.index(name) for name in self.judged], int)
        self._bands = np.array([self.limits.get(name, (0.0, 0.0)) for name in self.judged], float).reshape(-1, 2).T

    def rate(self, model: Model) -> casadi.Function:
        """The cost of a second, from the signals that are `read` and the givens of a model that has these names."""
        signals = casadi.SX.sym("signals", len(self.read))
        givens = casadi.SX.sym("givens", len(model.givens))
        symbols = dict(zip(names_of(model.givens), givens.elements(), strict=True))
        symbols.update(zip(self.read, signals.elements(), strict=True))
        values = [symbols.get(name, value) for name, value in zip(self._model.index, self._model.nominal, strict=True)]
        rate = casadi.substitute(self._rate, self._values, casadi.vertcat(casadi.SX(0, 1), *values))
        return casadi.Function("rate", [signals, givens], [rate])

    def at_rest(self) -> np.ndarray:
        """The nominal values of the signals that are `read`, but with each controlled signal at its set-point."""
        model = self._model
        return model.nominal[[model.index[self.setpoints.get(name, name)] for name in self.read]]

    def errors(self, watched: np.ndarray, values: Mapping[str, float]) -> tuple[np.ndarray, np.ndarray]:
        """How far each judged signal is from its set-point or else beyond its limits, and each set-point or 0."""
        judged = watched[self._judged_places]
        count = len(self.setpoints)
        targets = np.zeros(len(judged))
        targets[:count] = [values[setpoint] for setpoint in self.setpoints.values()]
        nearest = np.minimum(np.maximum(judged, self._bands[0]), self._bands[1])
        nearest[:count] = targets[:count]
        return judged - nearest, targets

    def _plants_cost(self, briefing: Briefing) -> casadi.SX:
        if briefing.tally is None:
            return casadi.SX(0)
        try:
            return casadi.SX(self._model.call(briefing.tally, self._values)["cost"])
        except (InputError, AttributeError):  # it reads a signal or a parameter that this model lacks
            if not self.setpoints:
                raise
            return casadi.SX(0)

    def _squared_errors(self) -> casadi.SX:
        total = casadi.SX(0)
        for name, setpoint in self.setpoints.items():
            error = self._symbols([name]) - self._symbols([setpoint])
            total += (error / np.ptp(self._model.span(name))) ** 2
        return total

    def _with_slopes(self) -> list[str]:
        slopes = casadi.gradient(self._rate, self._symbols(self._varying))
        return [name for place, name in enumerate(self._varying) if not slopes[place].is_zero()]

    def _symbols(self, names: Sequence[str]) -> casadi.SX:
        return casadi.vertcat(casadi.SX(0, 1), *(self._values[self._model.index[name]] for name in names))
