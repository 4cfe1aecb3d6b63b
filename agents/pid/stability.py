"""An independent check of a design: the eigenvalues of the sampled plant with its loops closed."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import linalg

from agents.pid.response import Gains
from twin.modelling.linear_model import LinearModel

_PADE_ORDERS = (2, 10)  # for a dead time of up to a period, and the most for a long one
_ROUNDING = 1e-9  # an integrator that no loop sees keeps its eigenvalue of 1


class SampledPlant:
    """A square plant whose commands are held for a period. Each sample is taken just before the new command acts."""

    def __init__(self, linear: LinearModel, period: float) -> None:
        least, most = _PADE_ORDERS
        orders = {name: min(least + 2 * int(seconds / period), most) for name, seconds in linear.delays.items()}
        a, b, c, d = linear.with_pade(orders).matrices
        count, inputs = b.shape
        flow = linalg.expm(np.vstack([np.hstack([a, b]), np.zeros((inputs, count + inputs))]) * period)
        self._period = period
        # The last commands follow the plant's states, since a direct feed-through shows them.
        self._advance = linalg.block_diag(flow[:count, :count], np.zeros((inputs, inputs)))
        self._drive = flow[:, count:]
        self._sample = np.hstack([c, d])

    def is_stable(self, loops: Sequence[Gains]) -> bool:
        """Whether every mode decays when input i holds output i. A loop with a gain of 0 is open."""
        a, b, c, d = (linalg.block_diag(*blocks) for blocks in zip(*map(self._law, loops), strict=True))
        closed = np.block(
            [
                [self._advance - self._drive @ d @ self._sample, self._drive @ c],
                [-b @ self._sample, a],
            ]
        )
        return bool(np.abs(np.linalg.eigvals(closed)).max() <= 1 + _ROUNDING)

    def _law(self, loop: Gains) -> tuple[np.ndarray, ...]:
        """`PidLaw` from the error to the command. Its states are the sum of the errors, and the smoothed error."""
        reset = self._period / loop.reset_time
        kept = math.exp(-self._period / loop.filter_time) if loop.rate_time else 0.0
        rate = loop.rate_time / self._period * (1 - kept)
        a = np.diag([1.0 if loop.gain and reset else 0.0, kept])
        b = np.array([[1.0], [1 - kept]])
        return a, b, loop.gain * np.array([[reset, -rate]]), loop.gain * np.array([[1 + reset + rate]])
