"""What a linear model says of its plant: steady gains, relative gains, poles, zeros and time scales."""

from dataclasses import dataclass

import numpy as np

from twin.modelling import state_space
from twin.modelling.linear_model import LinearModel
from twin.modelling.spectrum import spectrum
from twin.modelling.state_space import ON_THE_AXIS, in_right_half

PADE_ORDER = 5  # follows a dead time up to about 5 radians of its phase
HIGHEST_PADE_ORDER = 30  # that a user may ask for
_SAME_ROOT = 1e-3  # the relative gap within which two approximants agree on a zero

_CIRCLE_POINTS = 32
_CIRCLE_SHARE = 0.25  # of the slowest pole, so that each term of the series is at most a quarter of the one before
_POSITIVE_POWERS = 4  # that are kept
_ROUNDING = 1e-10  # a term below this share of its channel's largest is a rounding error
_NEARLY_STEADY = 1e-5  # the frequency at which a limit is taken, as a share of the circle's radius
_WORST_CONDITION = 1e12


def poles(model: LinearModel, pade_order: int = PADE_ORDER) -> np.ndarray:
    """The poles in 1/s, slowest first. A dead time counts only inside a recycle, and there as its approximant.

    So only the slow ones are then right. To judge stability, use `spectrum`.
    """
    recycled = model.recycled
    orders = {name: pade_order if name in recycled else 0 for name in model.delays}
    state_matrix, *_ = model.with_pade(orders).matrices
    return state_space.poles(state_matrix)


def zeros(model: LinearModel, pade_order: int = PADE_ORDER) -> np.ndarray:
    """The transmission zeros in 1/s, slowest first.

    Unequal dead times can give endless zeros. Those on which two approximants of higher orders agree are returned.
    """
    model = model.part()
    if not model.delays:
        return state_space.transmission_zeros(model.matrices)
    coarse = state_space.transmission_zeros(model.with_pade(pade_order + 1).matrices)
    fine = state_space.transmission_zeros(model.with_pade(pade_order + 4).matrices)
    gaps = np.abs(fine[:, None] - coarse).min(axis=1, initial=np.inf)
    return fine[gaps <= _SAME_ROOT * np.abs(fine)]


@dataclass(frozen=True)
class SteadyGains:
    """How each output (a row) answers a step in each input (a column), in the long run.

    Attributes:
        integrators: How many integrators each channel has.
        leading: The limit of s ** integrators times the transfer function. That is the gain of a channel with no
            integrator, and the slope per second of a channel with one.
        slow: The transfer matrix at a frequency far below every pole but the integrators.
        slower: The same at a tenth of that frequency.
    """

    integrators: np.ndarray
    leading: np.ndarray
    slow: np.ndarray
    slower: np.ndarray

    @property
    def gains(self) -> np.ndarray:
        """The steady gains. That of a channel which integrates is infinite, with the sign of its slope."""
        return np.where(self.integrators > 0, np.copysign(np.inf, self.leading), self.leading)

    def relative(self, input_spans: np.ndarray | float = 1.0, output_spans: np.ndarray | float = 1.0) -> np.ndarray:
        """The relative gains (Bristol 1966) in the limit of low frequency, or NaN if they have none.

        The spans matter only if the plant is not square (Chang and Yu 1990).
        """
        scales = np.atleast_2d(input_spans) / np.atleast_2d(output_spans).T
        if not self.integrators.any():
            return relative_gains(self.leading * scales)
        slow = relative_gains(self.slow * scales)
        slower = relative_gains(self.slower * scales)
        if not np.abs(slow - slower).max() < 0.1 * np.abs(slow).max():
            return np.full(slow.shape, np.nan)
        return slower.real.round(9) + 0.0


def relative_gains(gains: np.ndarray) -> np.ndarray:
    """The relative gain array of a real or complex matrix, or NaN if the matrix does not have full rank."""
    rows, columns = gains.shape
    if rows > columns:
        return relative_gains(gains.T).T
    for axis in (1, 0) if rows == columns else (1,):  # scalings that leave the result as it is
        sizes = np.abs(gains).max(axis=axis, keepdims=True)
        gains = gains / np.where(sizes > 0, sizes, 1.0)
    if np.linalg.matrix_rank(gains, rtol=1 / _WORST_CONDITION) < rows:
        return np.full(gains.shape, np.nan)
    return gains * np.linalg.pinv(gains).T + 0.0


def steady_gains(model: LinearModel) -> SteadyGains:
    """The gains at low frequency, from the transfer matrix's series in powers of s.

    The series is the Fourier transform of the values on a circle that holds no pole but the integrators. An integrator
    that a channel does not see adds no negative power to it, so that channel's gain stays finite.
    """
    model = model.part()
    all_poles = poles(model)
    integrator_count = int((all_poles == 0).sum())
    rates = [*np.abs(all_poles[integrator_count:]), *(1 / seconds for seconds in model.delays.values() if seconds)]
    radius = _CIRCLE_SHARE * min(rates, default=1.0)
    angles = 2 * np.pi * np.arange(_CIRCLE_POINTS) / _CIRCLE_POINTS
    values = model.transfer(radius * np.exp(1j * angles))

    powers = np.arange(-min(integrator_count, _CIRCLE_POINTS // 4), _POSITIVE_POWERS + 1)
    series = np.fft.fft(values, axis=0) / _CIRCLE_POINTS
    noise = 100 * np.abs(series.imag).max(axis=0)  # the exact series is real
    terms = series.real[powers]
    terms[np.abs(terms) <= np.maximum(noise, _ROUNDING * np.abs(values).max(axis=0))] = 0.0

    first = ((terms != 0) | (powers == 0)[:, None, None]).argmax(axis=0)
    integrators = -powers[first]
    leading = np.take_along_axis(terms, first[None], axis=0)[0] * radius**integrators
    slow = np.tensordot((1j * _NEARLY_STEADY) ** powers, terms, axes=1)
    slower = np.tensordot((0.1j * _NEARLY_STEADY) ** powers, terms, axes=1)
    return SteadyGains(integrators, leading, slow, slower)


@dataclass(frozen=True)
class TimeScales:
    """The times that matter between a model's inputs and outputs, in seconds. Each is 0 if there is no such thing.

    Attributes:
        fastest: The shortest time constant.
        slowest: The longest time constant, or time of decay of an oscillation. Integrators are left out.
        dead_time: The longest time that any channel takes to begin its answer.
        inverse: The reciprocal of the slowest zero in the right half-plane.
        unstable: The time in which the fastest unstable mode grows e times.
        integrating: Whether there is an integrator.
    """

    fastest: float
    slowest: float
    dead_time: float
    inverse: float
    unstable: float
    integrating: bool


def time_scales(model: LinearModel) -> TimeScales:
    """The time scales of the states that lie on a path from an input to an output."""
    model = model.part()
    all_poles = poles(model)
    moving = all_poles[all_poles != 0]
    is_undamped = np.abs(moving.real) <= ON_THE_AXIS * np.abs(moving)
    decay_rates = np.where(is_undamped, np.abs(moving), np.abs(moving.real))
    dead_times = model.dead_times
    return TimeScales(
        fastest=_reciprocal(np.abs(moving).max(initial=0.0)),
        slowest=_reciprocal(decay_rates.min(initial=np.inf)),
        dead_time=float(dead_times[np.isfinite(dead_times)].max(initial=0.0)),
        inverse=_reciprocal(np.abs(in_right_half(zeros(model))).min(initial=np.inf)),
        unstable=_reciprocal(spectrum(model).unstable.real.max(initial=0.0)),
        integrating=len(moving) < len(all_poles),
    )


def _reciprocal(rate: float) -> float:
    return float(1 / rate) if rate else 0.0
