"""An independent check of a design: the eigenvalues of the sampled plant with its loops closed."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from agents.pid.response import Gains, laws
from twin.modelling import spectrum
from twin.modelling.linear_model import LinearModel

_PADE_ORDERS = (2, 10)  # for a dead time of up to a period, and for a long one, unless the loops need more
_ROUNDING = 1e-9  # an integrator that no loop sees keeps its eigenvalue of 1


class HeldPlant(NamedTuple):
    """A plant from one decision to the next: x becomes `advance` x + `drive` u, and the readings are `sample` x."""

    advance: np.ndarray
    drive: np.ndarray
    sample: np.ndarray


def held_plant(linear: LinearModel, period: float, frequency: float = 0.0) -> HeldPlant:
    """The plant with its commands held for a period, and its dead times followed at least up to a frequency."""
    least, most = _PADE_ORDERS
    orders = {}
    for name, seconds in linear.delays.items():
        usual = min(least + 2 * int(seconds / period), most)
        orders[name] = max(usual, spectrum.order_for(frequency * seconds))
    a, b, c, d = linear.with_pade(orders).matrices
    count, inputs = b.shape
    flow = linalg.expm(np.vstack([np.hstack([a, b]), np.zeros((inputs, count + inputs))]) * period)
    # The last commands follow the plant's states, since a direct feed-through shows them.
    advance = linalg.block_diag(flow[:count, :count], np.zeros((inputs, inputs)))
    return HeldPlant(advance, flow[:, count:], np.hstack([c, d]))


class SampledPlant:
    """A square plant whose commands are held for a period. Each sample is taken just before the new command acts."""

    def __init__(self, linear: LinearModel, period: float) -> None:
        self._linear = linear
        self._period = period
        self._longest = max(linear.delays.values(), default=0.0)
        if self._longest:
            self._frequencies = spectrum.survey_frequencies(linear)
            self._open_gains = spectrum.open_gains(linear, self._frequencies)

    def is_stable(self, loops: Sequence[Gains]) -> bool | None:
        """Whether every mode decays when input i holds output i, or None if that cannot be told.

        A loop with a gain of 0 is open.
        """
        frequency = self._reach(loops)
        if math.isinf(frequency) or spectrum.order_for(frequency * self._longest) > spectrum.HIGHEST_ORDER:
            return None
        advance, drive, sample = held_plant(self._linear, self._period, frequency)
        a, b, c, d = (linalg.block_diag(*blocks) for blocks in zip(*map(self._law, loops), strict=True))
        closed = np.block([[advance - drive @ d @ sample, drive @ c], [-b @ sample, a]])
        return bool(np.abs(np.linalg.eigvals(closed)).max() <= 1 + _ROUNDING)

    def _reach(self, loops: Sequence[Gains]) -> float:
        """The frequency above which no path through the laws and the dead times can sustain an oscillation."""
        if not self._longest:
            return 0.0
        is_sampled = self._frequencies <= math.pi / self._period
        on_reading, _ = laws(np.array(loops), 1j * self._frequencies[is_sampled], self._period)
        gains = self._open_gains.copy()
        gains[is_sampled, : len(loops)] *= np.abs(on_reading)[:, :, None]
        gains[~is_sampled, : len(loops)] = 0.0
        return spectrum.reach(self._frequencies, gains)

    def _law(self, loop: Gains) -> tuple[np.ndarray, ...]:
        """`PidLaw` from the error to the command. Its states are the sum of the errors, and the smoothed error."""
        reset = self._period / loop.reset_time
        kept = math.exp(-self._period / loop.filter_time) if loop.rate_time else 0.0
        rate = loop.rate_time / self._period * (1 - kept)
        a = np.diag([1.0 if loop.gain and reset else 0.0, kept])
        b = np.array([[1.0], [1 - kept]])
        return a, b, loop.gain * np.array([[reset, -rate]]), loop.gain * np.array([[1 + reset + rate]])
