"""What a controller knows of the plant at a decision: its own estimate, or the truth."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import linalg

from agents.predictive.models import PADE_ORDER, names_of
from agents.predictive.observer import MpcObserver
from twin import Briefing, Delay, InputError, Model, View
from twin.modelling.pade import SHORTEST_DEAD_TIME, delay_matrices, delay_state_names


class Estimated:
    """The values of a model's signals: estimated, or else read, or else commanded, or else nominal."""

    def __init__(self, briefing: Briefing, model: Model, estimated: Sequence[str]) -> None:
        self._nominal = dict(zip(model.index, model.nominal.tolist(), strict=True))
        readable = set(names_of([*model.disturbances, *model.constants])) - set(estimated)
        self._tags = {str(sensor.signal): tag for tag, sensor in briefing.sensors.items() if sensor.signal in readable}

    def values(self, view: View) -> Mapping[str, float]:
        """The value of each signal now."""
        estimate = view.estimates.get(MpcObserver.__name__)
        if estimate is None and MpcObserver.__name__ not in view.failed:
            raise InputError(
                "the predictive controller's estimator is not running. An agent that wraps it must have its "
                "attribute `estimators` too."
            )
        read = {name: view[tag] for name, tag in self._tags.items()}
        return {**self._nominal, **view.commands, **read, **(estimate.values if estimate else {})}


class Truth:
    """The true values, with the Padé states of some dead times, which follow from their sources' true past."""

    def __init__(self, delays: Sequence[Delay]) -> None:
        self._lines = [_DelayLine(delay) for delay in delays]

    def values(self, view: View) -> Mapping[str, float]:
        """The value of each signal now."""
        assert view.truth is not None
        values = dict(view.truth)
        for line in self._lines:
            values.update(line.states(view.time, view.truth))
        return values


class _DelayLine:
    """The states that stand for one dead time. Its source is taken to move evenly from one decision to the next."""

    def __init__(self, delay: Delay) -> None:
        self._delay = delay
        self._names = delay_state_names(delay.name, PADE_ORDER)
        self._time = 0.0
        self._vector: np.ndarray | None = None  # the states, then the source and its change over the interval
        self._share = -1.0  # the length of the last interval, in dead times
        self._flow = np.eye(PADE_ORDER + 2)

    def states(self, time: float, truth: Mapping[str, float]) -> dict[str, float]:
        """The states at a later time, by name."""
        delay = self._delay
        source = truth[delay.of]
        if self._vector is None:
            self._vector = np.zeros(PADE_ORDER + 2)
            self._vector[[0, -2]] = source
        seconds = truth[delay.seconds] if isinstance(delay.seconds, str) else delay.seconds
        self._set_interval((time - self._time) / max(seconds, SHORTEST_DEAD_TIME))
        self._vector[-1] = source - self._vector[-2]
        self._vector = self._flow @ self._vector
        self._time = time
        return dict(zip(self._names, self._vector.tolist(), strict=False))

    def _set_interval(self, share: float) -> None:
        if share == self._share:
            return
        generator = np.zeros_like(self._flow)
        generator[:PADE_ORDER, :-1] = share * np.column_stack(delay_matrices(PADE_ORDER))
        generator[-2, -1] = 1.0
        self._flow = linalg.expm(generator)
        self._share = share
