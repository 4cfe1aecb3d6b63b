"""The sampled plant and its loops in the frequency domain."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from twin.modelling.linear_model import LinearModel
from twin.modelling.spectrum import spectrum

_FILTER_SHARE = 0.1  # of the rate time
_POINTS_A_DECADE = 28
_BELOW_SLOWEST = 0.03  # where the dense grid begins, as a share of the slowest rate
_SPARSE_DECADES = 4  # below that, with three points in each
_MOST_DECADES = 7
_DAMPING = 1e-3  # the contour passes this far to the right of the axis, and so of any undamped pole
_RESONANT = 0.1  # a pole with less damping gets points of its own
_FINE_TURN = 0.25  # radians of the dead times between the points of a fine contour
_MOST_FINE_POINTS = 1200


class Gains(NamedTuple):
    """The settings of one loop: its gain in the control's unit for each unit of error, and its times in seconds."""

    gain: float
    reset_time: float
    rate_time: float

    @property
    def filter_time(self) -> float:
        """The time constant that smooths the derivative."""
        return _FILTER_SHARE * self.rate_time


@dataclass(frozen=True)
class Response:
    """A plant along the upper half of Nyquist's contour, from just right of the origin to half the sampling rate.

    Attributes:
        period: The seconds between decisions.
        points: The values of s.
        widths: The band of frequencies for which each point stands, in rad/s.
        plant: The transfer matrix from commands to samples, indexed by [point, output, input].
        unstable: The number of its poles inside the contour.
    """

    period: float
    points: np.ndarray
    widths: np.ndarray
    plant: np.ndarray
    unstable: int

    @property
    def frequencies(self) -> np.ndarray:
        """Each point's frequency, in rad/s."""
        return np.abs(self.points)

    @cached_property
    def step_weights(self) -> np.ndarray:
        """The weights on a transfer's squared size that sum to the integral of its squared step response (Parseval)."""
        weights = self.widths / self.frequencies**2
        weights[-1] += 1 / self.frequencies[-1]  # for all higher frequencies
        return weights / math.pi

    def between(self, outputs: Sequence[int], inputs: Sequence[int]) -> "Response":
        """The response from some inputs to some outputs, in that order."""
        return replace(self, plant=self.plant[:, outputs][:, :, inputs])

    def laws(self, settings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The `laws` along the contour."""
        return laws(settings, self.points, self.period)


def laws(settings: np.ndarray, points: np.ndarray, period: float) -> tuple[np.ndarray, np.ndarray]:
    """What `PidLaw` does to a reading and to a set-point. From [..., loop, setting] to [..., point, loop]."""
    gain, reset_time, rate_time = (settings[..., None, :, column] for column in range(3))
    difference = -np.expm1(-points * period)[:, None]
    with np.errstate(divide="ignore"):
        kept = np.exp(-period / (_FILTER_SHARE * rate_time))
    on_setpoint = gain * (1 + period / reset_time / difference)
    derivative = gain * rate_time / period * (1 - kept) * difference / (1 - kept + kept * difference)
    return on_setpoint + derivative, on_setpoint


def sampled_response(linear: LinearModel, period: float, is_fine: bool = False) -> Response:
    """A plant's response when its commands are held for a period. A fine one follows each turn of its dead times."""
    poles = spectrum(linear).poles
    frequencies = _frequencies(linear, poles, period)
    if is_fine:
        frequencies = _filled_in(frequencies, sum(linear.delays.values()))
    arc = frequencies[0] * np.exp(1j * np.linspace(0, np.pi / 2, 8, endpoint=False))
    points = np.concatenate([arc, frequencies * (1j + _DAMPING)])
    widths = np.concatenate([np.zeros(len(arc)), np.gradient(frequencies)])
    plant = linear.transfer(points)

    # Holding costs half a period, and this factor is exact for an integrator. A channel that settles within a period
    # is seen a whole period late. It shows by a gain that falls less than an integrator's over the last two octaves.
    hold = points * period / np.expm1(points * period)
    earlier, last = np.abs(linear.frequency_response(frequencies[-1] * np.array([0.25, 1.0])))
    kept = np.divide(last, earlier, out=np.zeros_like(last), where=earlier > 0)
    quickness = np.clip((kept - 0.25) / 0.75, 0.0, 1.0)
    late = (np.exp(-points * period) / hold)[:, None, None] ** quickness
    unstable = int((poles.real > _DAMPING * np.abs(poles)).sum())
    return Response(period, points, widths, plant * hold[:, None, None] * late, unstable)


def _frequencies(linear: LinearModel, poles: np.ndarray, period: float) -> np.ndarray:
    highest = math.pi / period
    rates = [highest / 10, *np.abs(poles[poles != 0]), *(1 / seconds for seconds in linear.delays.values())]
    lowest = max(_BELOW_SLOWEST * min(rates), highest / 10**_MOST_DECADES)
    dense = np.geomspace(lowest, highest, math.ceil(_POINTS_A_DECADE * math.log10(highest / lowest)))
    sparse = np.geomspace(lowest / 10**_SPARSE_DECADES, lowest, 3 * _SPARSE_DECADES, endpoint=False)
    resonances = []
    for pole in poles[(poles.imag > 0) & (np.abs(poles.real) < _RESONANT * poles.imag)]:
        half_width = abs(pole.real - _DAMPING * pole.imag)
        resonances.append(pole.imag + half_width * np.tan(np.linspace(-1.45, 1.45, 15)))
    frequencies = np.unique(np.concatenate([sparse, dense, *resonances]))
    return frequencies[(frequencies > 0) & (frequencies <= highest)]


def _filled_in(frequencies: np.ndarray, dead_time: float) -> np.ndarray:
    """The frequencies, with more in each gap over which a dead time turns far. The lowest gaps are filled first."""
    pieces = np.ceil(np.diff(frequencies) * dead_time / _FINE_TURN).astype(int).clip(min=1)
    pieces[np.cumsum(pieces - 1) > _MOST_FINE_POINTS] = 1
    gaps = zip(frequencies, frequencies[1:], pieces, strict=False)
    return np.concatenate([*(np.linspace(*gap, endpoint=False) for gap in gaps), frequencies[-1:]])


def encirclements(return_difference: np.ndarray) -> np.ndarray:
    """By how many the loops reduce the unstable poles, from det(I + G C) along the contour's last axis (Nyquist)."""
    turns = np.angle(return_difference[..., 1:] / return_difference[..., :-1]).sum(axis=-1)
    return np.rint((turns - np.angle(return_difference[..., -1])) / np.pi)
