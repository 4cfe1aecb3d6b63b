"""Recursive identification as a process in a twin."""

from collections.abc import Sequence

import numpy as np

from estimators.identification.filters import is_stable, static_gain
from estimators.identification.records import OUTPUT, Orders, Records, split_by_input
from estimators.identification.recursive import RecursiveInstruments
from estimators.identification.wanted import as_names, wanted_orders
from twin import Briefing, Estimate, View
from twin.base.errors import require
from twin.modelling.linearisation import linearise_model

_ROUNDING = 1e-9  # of a period; so that a dead time of whole periods does not lose one


class OnlineInstruments:
    """Recursive instrumental variables: tracks a linear model from inputs to one tag.

    The estimate holds A's coefficients `a1`, `a2`, …, and each input's `INPUT.b1`, … While the model is stable it
    holds `INPUT.gain` too. Under the name of the signal that the output measures, it holds the one-step prediction.

    Args:
        briefing: What the twin tells an estimator before the run.
        output: The tag to predict. By default it is the most often read tag of a signal that has a set-point.
        inputs: The controls or tags that drive it. By default they are the controls.
        na: The number of past outputs.
        nb: The number of coefficients: one number for all the inputs, or one for each.
        nk: The delay in samples: one number for all the inputs, or one for each. By default it is 1, plus the whole
            samples in the dead time that the plant declares between each input and the output.
        forgetting: The factor by which old rows lose weight at each sample, above 0 and at most 1.
    """

    def __init__(
        self,
        briefing: Briefing,
        output: str | None = None,
        inputs: Sequence[str] | None = None,
        na: int = 2,
        nb: int | Sequence[int] = 2,
        nk: int | Sequence[int] | None = None,
        forgetting: float = 0.999,
    ) -> None:
        controls = [control.name for control in briefing.controls]
        output = output or _default_output(briefing)
        if not inputs and not isinstance(inputs, str):
            inputs = controls
        self._inputs = as_names(inputs)
        require("tag", output, briefing.sensors, "options.riv.output")
        for name in self._inputs:
            require("control or tag", name, [*controls, *briefing.sensors], "options.riv.inputs")

        if nk is None:
            nk = [1 + _dead_samples(briefing, name, output) for name in self._inputs]
        wanted = wanted_orders(len(self._inputs), na, nb, nk)
        self._orders = Orders(na, wanted.nb or (), wanted.nk or ())
        self._tracker = RecursiveInstruments(na, self._orders.size, forgetting)

        self._signal = str(briefing.sensors[output].signal)
        self._names = (output, *self._inputs)
        self._control_columns = [column for column, name in enumerate(self._inputs, start=1) if name in controls]
        self._window = np.full((self._orders.reach + 1, len(self._names)), np.nan)
        self._operating_point: np.ndarray | None = None
        self._after_gap = True

    def update(self, view: View) -> Estimate | None:
        """Add one row. A reading that is not good is a gap, and there is no estimate while the lags span one."""
        row = [self._sample(view, column) for column in range(len(self._names))]
        self._push(row)
        if np.isnan(self._window).any():
            self._after_gap = True
            return None
        if self._operating_point is None:
            self._operating_point = self._window[-1]

        records = Records(self._names, self._window - self._operating_point)
        data = records.regression(self._orders)
        error = self._tracker.update(data.regressors[0], data.target[0], self._after_gap)
        self._after_gap = False
        return Estimate({self._signal: row[OUTPUT] - error, **self._coefficients()})

    def _sample(self, view: View, column: int) -> float:
        name = self._names[column]
        if column in self._control_columns:
            return view.commands[name]
        reading = view.readings[name]
        return reading.value if reading.quality == "good" else np.nan

    def _push(self, row: list[float]) -> None:
        self._window = np.vstack([self._window[1:], row])
        if len(self._window) > 1:  # what was commanded at the last row is known only now
            controls = self._control_columns
            self._window[-2, controls] = self._window[-1, controls]

    def _coefficients(self) -> dict[str, float]:
        theta = self._tracker.estimate.theta
        a = theta[: self._orders.na]
        stable = is_stable(a)
        values = _numbered("a", a)
        for name, b in zip(self._inputs, split_by_input(theta, self._orders), strict=True):
            values.update(_numbered(f"{name}.b", b))
            if stable:
                values[f"{name}.gain"] = static_gain(a, b)
        return values


def _default_output(briefing: Briefing) -> str:
    """The most often read tag of a signal with a set-point, or of any signal if none has one."""
    tags = briefing.sensors
    controlled = [tag for tag in tags if tags[tag].signal in briefing.setpoints]
    return min(controlled or tags, key=lambda tag: briefing.intervals[tag])


def _dead_samples(briefing: Briefing, name: str, output: str) -> int:
    """The whole periods in the declared dead time from a control or tag to a tag: the valve's, and the plant's."""
    model = briefing.model
    is_control = any(control.name == name for control in briefing.controls)
    seconds = briefing.actuators[name].dead_time if is_control else 0.0
    source = name if is_control else str(briefing.sensors[name].signal)
    if model.delays and model[source] in (*model.inputs, *model.disturbances):
        linear = linearise_model(model, [source], [str(briefing.sensors[output].signal)])
        seconds += np.nan_to_num(linear.dead_times[0, 0], posinf=0.0)
    return int(seconds / briefing.period + _ROUNDING)


def _numbered(prefix: str, coefficients: np.ndarray) -> dict[str, float]:
    return {f"{prefix}{number}": value for number, value in enumerate(coefficients.tolist(), start=1)}
