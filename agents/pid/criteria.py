"""What makes gains good: small errors after steps, within limits on sensitivity and noise.

This is the trade that tuning rules such as SIMC approximate, here on the plant's own frequency response and
for all loops together. Errors enter through their logarithm, so no unit or scale matters.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from agents.pid.response import Response, encirclements

_LOAD_WEIGHT = 0.5  # of a step in the load, beside a step in the set-point
_NOISE_WEIGHT = 0.3  # of a command's jitter when it is at its limit
_COST_SHARE = 0.75  # of the plant's own cost; the loops' own errors have the rest, so that none is neglected
_PENALTY = 300.0  # for the square of the share by which a limit is passed
_UNSTABLE = 1e4  # the score for each unstable pole
_INTERACTION = 1.25  # how much more sensitivity is allowed with the other loops' share counted, or with them open


@dataclass(frozen=True)
class Criteria:
    """The problem of tuning some loops, in which input i holds output i.

    Attributes:
        response: The square plant.
        noise: The standard deviation of each reading.
        jitter: The standard deviation that this noise may cause in each command.
        sensitivity: The highest peak that each loop's sensitivity may have.
        integrity: Whether each loop must also be stable with all others open.
        prices: What the plant's cost charges for each output's squared error, if it charges for all.
    """

    response: Response
    noise: np.ndarray
    jitter: np.ndarray
    sensitivity: float
    integrity: bool = False
    prices: np.ndarray | None = None

    def score(self, settings: np.ndarray) -> np.ndarray:
        """What is minimised, for settings that are indexed by [..., loop, setting]."""
        loops = ClosedLoops(self, settings)
        jitter = loops.command_noise / self.jitter
        scores = loops.setpoint_errors
        scores += (_LOAD_WEIGHT * np.log(loops.load_errors) + _NOISE_WEIGHT * np.minimum(jitter, 1.0) ** 2).sum(axis=-1)

        # The contour ends at half the sampling rate, so each loop's gain must have fallen away by then.
        last_gains = np.abs(loops.own_gains[..., -1:, :])
        unstable = loops.unstable_poles + (last_gains > 1).sum(axis=(-2, -1))
        excess = _excess(last_gains, 1 - 1 / self.sensitivity)
        excess += _excess(jitter[..., None, :], 1.0)
        excess += _excess(_diagonal(loops.sizes), self.sensitivity)
        excess += _excess(np.abs(1 - _diagonal(loops.sensitivity)), (1 + self.sensitivity) / 2)
        if len(self.noise) > 1:
            coupled = np.sqrt(loops.sizes * loops.sizes.swapaxes(-1, -2)).sum(axis=-1)
            excess += _excess(coupled, _INTERACTION * self.sensitivity)
        if len(self.noise) > 1 and self.integrity:
            alone = 1 + loops.own_gains
            excess += _excess(1 / np.abs(alone), _INTERACTION * self.sensitivity)
            unstable += np.abs(encirclements(alone.swapaxes(-1, -2))).sum(axis=-1)
        scores += 2 * np.sqrt(1 + _PENALTY * excess) + _UNSTABLE * unstable
        return np.where(np.isfinite(scores), scores, _UNSTABLE**2)


class ClosedLoops:
    """The plant with its loops closed, for settings that are indexed by [..., loop, setting].

    Attributes:
        sensitivity: The inverse of I + G C, indexed by [..., point, output, output].
        sizes: Its entries' magnitudes.
        own_gains: Each loop's G C with the others open, indexed by [..., point, loop].
    """

    def __init__(self, criteria: Criteria, settings: np.ndarray) -> None:
        self._criteria = criteria
        self._response = criteria.response
        self._on_reading, self._on_setpoint = self._response.laws(settings)
        gains = self._response.plant * self._on_reading[..., None, :]
        self.own_gains = _diagonal(gains)
        self.sensitivity, self._determinant = _inverted(np.eye(gains.shape[-1]) + gains)
        self.sizes = np.abs(self.sensitivity)

    @property
    def unstable_poles(self) -> np.ndarray:
        """How many there are, by Nyquist's criterion."""
        return np.abs(self._response.unstable - encirclements(self._determinant))

    @property
    def peak(self) -> float:
        """The highest sensitivity of any loop, with the others closed."""
        return float(_diagonal(self.sizes).max())

    @property
    def command_noise(self) -> np.ndarray:
        """The standard deviation that the readings' noise causes in each command."""
        power = np.abs(self._on_reading) ** 2 * (self.sizes**2 @ self._criteria.noise**2)
        return np.sqrt(self._response.widths @ power * self._response.period / math.pi)

    @property
    def load_errors(self) -> np.ndarray:
        """Each loop's integrated squared error after a unit step at its own input."""
        return self._response.step_weights @ np.abs(_diagonal(self._from_loads)) ** 2

    @property
    def setpoint_errors(self) -> np.ndarray:
        """The sum of the logarithms of each loop's squared error after a step in its set-point.

        If the plant prices the errors, most of this is its cost, which includes what each step does to the other loops.
        """
        count = self.sizes.shape[-1]
        errors = np.eye(count) - self._from_loads * self._on_setpoint[..., None, :]
        squares = np.tensordot(np.abs(errors) ** 2, self._response.step_weights, axes=(-3, 0))
        own = np.log(_diagonal(squares)).sum(axis=-1)
        prices = self._criteria.prices
        if prices is None:
            return own
        cost = (squares * np.outer(prices, 1 / prices)).sum(axis=(-2, -1))  # each step costs the same at first
        return (1 - _COST_SHARE) * own + _COST_SHARE * count * np.log(cost / count)

    @cached_property
    def _from_loads(self) -> np.ndarray:
        """S G, as a sum of outer products. That is far quicker than `@` for many small matrices."""
        plant = self._response.plant
        terms = [self.sensitivity[..., :, loop, None] * plant[:, None, loop, :] for loop in range(plant.shape[-1])]
        return sum(terms[1:], terms[0])


def _inverted(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Inverses and determinants by Gauss-Jordan, which is far quicker than LAPACK for many small matrices."""
    count = matrices.shape[-1]
    inverse = matrices.copy()
    determinant = np.ones(matrices.shape[:-2], complex)
    for loop in range(count):
        column = inverse[..., :, loop].copy()
        pivot = column[..., loop]
        determinant *= pivot
        inverse[..., :, loop] = np.eye(count)[loop]
        row = inverse[..., loop, :] / pivot[..., None]
        inverse -= column[..., :, None] * row[..., None, :]
        inverse[..., loop, :] = row
    return inverse, determinant


def _diagonal(matrices: np.ndarray) -> np.ndarray:
    return np.diagonal(matrices, axis1=-2, axis2=-1)


def _excess(values: np.ndarray, limit: float) -> np.ndarray:
    """How far values that are indexed by [..., point, loop] pass their limit, as a sum of squared shares."""
    return (np.log(np.maximum(values / limit, 1.0)) ** 2).sum(axis=(-2, -1))
