"""Step responses from a fraction of a period to many thousands, from which the controller's defaults follow."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from agents.predictive.models import PADE_ORDER
from twin import Model
from twin.modelling.linear_model import LinearModel
from twin.modelling.linearisation import linearise_model

LONGEST_HORIZON = 8192  # periods
_SHORTEST_TIME = 1 / 16  # periods
TIMES_PER_OCTAVE = 4
_HUGE = 1e100  # stands for the response of an unstable plant once it has overflowed
_INSIDE = 0.05  # how far a signal on its bound is moved inside for the linearisation, as a share of its span


class Responses(NamedTuple):
    """Responses to unit steps, without the dead times that only postpone them.

    Attributes:
        times: Seconds, which double every four entries.
        values: The responses, indexed by [time, output, input].
    """

    times: np.ndarray
    values: np.ndarray

    def integral(self, rates: np.ndarray, until: float) -> np.ndarray:
        """The integral from 0 to some time of quantities that have a row for each of the `times`."""
        edges = np.concatenate([[0.0], np.sqrt(self.times[1:] * self.times[:-1]), [np.inf]])
        lengths = np.diff(np.minimum(edges, until))
        used = lengths > 0
        return np.asarray(lengths[used] @ rates[used])


def step_responses(linear: LinearModel, period: float) -> Responses:
    """The step responses of a linear model, for a controller that decides every `period` seconds."""
    orders = {name: PADE_ORDER if name in linear.recycled else 0 for name in linear.delays}
    a, b, c, d = linear.with_pade(orders).matrices
    count = len(a)
    generator = np.zeros((count + b.shape[1],) * 2)
    generator[:count] = np.column_stack([a, b])

    octaves = round(np.log2(2 * LONGEST_HORIZON / _SHORTEST_TIME))
    times = period * _SHORTEST_TIME * 2 ** (np.arange(octaves * TIMES_PER_OCTAVE) / TIMES_PER_OCTAVE)
    values = np.empty((len(times), *d.shape))
    with np.errstate(all="ignore"):
        for first in range(TIMES_PER_OCTAVE):
            flow = linalg.expm(generator * times[first])
            for place in range(first, len(times), TIMES_PER_OCTAVE):
                values[place] = c @ flow[:count, count:] + d
                flow = flow @ flow
    return Responses(times, np.nan_to_num(values, nan=_HUGE).clip(-_HUGE, _HUGE))


def linearised_inside(model: Model, inputs: Sequence[str], outputs: Sequence[str]) -> LinearModel:
    """The linearisation at the nominal point, but off any bound, where an empty tank or a shut valve would mislead."""
    point = {}
    for signal in (*model.states, *model.inputs):
        low, high = model.span(signal.name)
        if signal.nominal == signal.low:
            point[signal.name] = low + _INSIDE * (high - low)
        elif signal.nominal == signal.high:
            point[signal.name] = high - _INSIDE * (high - low)
    return linearise_model(model, inputs, outputs, point)
