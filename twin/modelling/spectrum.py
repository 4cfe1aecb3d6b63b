"""The poles of a linear model with exact dead times, and so its stability.

A dead time in a recycle gives endless poles, and an approximant of too low an order can put them on the wrong side of
the axis. But a pole can be unstable only at frequencies where the recycle's gain reaches 1. So those frequencies set
the order, Newton's method moves each pole onto the exact equation, and the argument principle checks the count.
"""

import math
from dataclasses import dataclass

import numpy as np

from twin.modelling import state_space
from twin.modelling.linear_model import LinearModel
from twin.modelling.state_space import ON_THE_AXIS, in_right_half

FULL_GAIN = 0.99  # of a loop: 1, less what a peak may gain between two frequencies of the survey
HIGHEST_ORDER = 300  # of an approximant whose eigenvalues are taken

_NOTABLE_GAIN = 0.25  # of a recycle; from here on its poles are listed, although they cannot be unstable
_LISTING_ORDERS = (8, 60)  # the least and the most for that
_STATES_A_RADIAN = 0.75  # an approximant of high order breaks down at 0.5
_SPARE_STATES = 4

_SURVEY_MARGIN = 1e4  # by which the survey reaches past the slowest and the fastest rate
_POINTS_A_DECADE = 40
_ACROSS_A_RESONANCE = np.tan(np.linspace(-1.5, 1.5, 31))  # in half widths

_NEWTON_STEPS = 50
_CONVERGED = 1e-7  # a step, as a share of the root
_SAME_POLE = 1e-5
_LARGEST_EXPONENT = 200.0

_ARC_POINTS = 16
_LARGEST_TURN = 0.5  # radians between neighbouring points of the contour
_MOST_POINTS = 200_000
_MOST_HALVINGS = 50


@dataclass(frozen=True)
class Spectrum:
    """A model's poles.

    Attributes:
        poles: Roots of the exact characteristic equation in 1/s, slowest first.
        is_complete: Whether every unstable pole is known to be among them.
    """

    poles: np.ndarray
    is_complete: bool

    @property
    def unstable(self) -> np.ndarray:
        """The poles in the right half-plane."""
        return in_right_half(self.poles)


def spectrum(model: LinearModel, least_order: int = 0) -> Spectrum:
    """All poles outside the recycles, and those of each recycle that matter. A higher `least_order` finds more."""
    model = model.with_pade({name: 0 for name, seconds in model.delays.items() if not seconds})
    recycles = model.recycles
    inside = {name for recycle in recycles for name in recycle.states}
    outside = [place for place, name in enumerate(model.states) if name not in inside]
    parts = [_recycle_spectrum(recycle, least_order) for recycle in recycles]
    poles = [state_space.poles(model.system[np.ix_(outside, outside)]), *(part.poles for part in parts)]
    return Spectrum(state_space.slowest_first(np.concatenate(poles)), all(part.is_complete for part in parts))


def order_for(radians: float) -> int:
    """The order of an approximant that follows a dead time up to this phase."""
    return math.ceil(_STATES_A_RADIAN * radians) + _SPARE_STATES


def survey_frequencies(model: LinearModel) -> np.ndarray:
    """Frequencies between which the gains hardly change, with the dead times cut open. The model must have some."""
    poles = state_space.poles(model.matrices[0])
    rates = [*np.abs(poles[poles != 0]), *(1 / seconds for seconds in model.delays.values() if seconds)]
    lowest = min(rates) / _SURVEY_MARGIN
    highest = max(rates) * _SURVEY_MARGIN
    groups = [np.geomspace(lowest, highest, math.ceil(_POINTS_A_DECADE * math.log10(highest / lowest)))]
    for pole in poles[poles.imag > np.abs(poles.real)]:
        groups.append(pole.imag + abs(pole.real - ON_THE_AXIS * pole.imag) * _ACROSS_A_RESONANCE)
    frequencies = np.unique(np.concatenate(groups))
    return frequencies[frequencies >= lowest]


def open_gains(model: LinearModel, frequencies: np.ndarray) -> np.ndarray:
    """The sizes of the response from [u, w] to [y, z], indexed by [frequency, output, input]."""
    return np.abs(model.open_transfer(_beside_the_axis(frequencies)))


def reach(frequencies: np.ndarray, gains: np.ndarray, least: float = FULL_GAIN) -> float:
    """The frequency from which loops with these square `gains` stay below `least`, whatever their phases."""
    loop_gains = np.abs(np.linalg.eigvals(gains)).max(axis=-1, initial=0.0)
    last = np.flatnonzero(loop_gains >= least).max(initial=-1)
    return float(np.append(frequencies, math.inf)[last + 1])


def _beside_the_axis(frequencies: np.ndarray) -> np.ndarray:
    return frequencies * (1j + ON_THE_AXIS)


def _recycle_spectrum(recycle: LinearModel, least_order: int) -> Spectrum:
    frequencies = survey_frequencies(recycle)
    gains = open_gains(recycle, frequencies)
    critical = reach(frequencies, gains)
    notable = min(reach(frequencies, gains, _NOTABLE_GAIN), frequencies[-1])
    orders = {}
    for name, seconds in recycle.delays.items():
        listing = int(np.clip(order_for(notable * seconds), *_LISTING_ORDERS))
        deciding = min(order_for(critical * seconds), HIGHEST_ORDER) if math.isfinite(critical) else 0
        orders[name] = max(listing, deciding, least_order)
    poles = _exact_poles(recycle, state_space.poles(recycle.with_pade(orders).matrices[0]))
    count = _count_unstable(recycle, frequencies, critical, poles)
    return Spectrum(poles, count == len(in_right_half(poles)))


def _exact_poles(recycle: LinearModel, guesses: np.ndarray) -> np.ndarray:
    """The roots to which an approximant's poles lead. A root is repeated only if the approximant repeats it."""
    longest = max(recycle.delays.values())
    roots = []
    strays = []
    for guess in guesses[guesses.imag >= 0]:
        root = guess if abs(guess) * longest < 1 else _newton(recycle, guess)  # so slow a pole is already exact
        if root is None:
            continue
        if abs(root - guess) <= _SAME_POLE * abs(root):
            roots.append(root if guess.imag else root.real)
        else:
            strays.append(complex(root.real, abs(root.imag) if abs(root.imag) > _SAME_POLE * abs(root) else 0.0))
    for root in strays:
        if abs(root) * longest >= 1 and all(abs(root - known) > _SAME_POLE * abs(root) for known in roots):
            roots.append(root)
    upper = np.array(roots, complex)
    return np.concatenate([upper, upper[upper.imag != 0].conj()])


def _newton(recycle: LinearModel, root: complex) -> complex | None:
    """A root of det(diag(s, exp(s delay)) - system), or None if the steps do not settle."""
    seconds = np.array(list(recycle.delays.values()))
    ones = np.ones(len(recycle.states))
    for _ in range(_NEWTON_STEPS):
        if root.real * seconds.max() < -_LARGEST_EXPONENT:
            return None
        shifts = np.exp(-root * seconds)
        delayed = np.concatenate([ones, shifts])[:, None] * recycle.system
        matrix = np.diag(np.concatenate([root * ones, np.ones(len(seconds))])) - delayed
        slope = np.concatenate([0 * ones, seconds])[:, None] * delayed
        slope += np.diag(np.concatenate([ones, 0 * seconds]))
        try:
            logarithmic_slope = np.trace(np.linalg.solve(matrix, slope))
        except np.linalg.LinAlgError:  # singular, so this is the root
            return root
        if not logarithmic_slope or not np.isfinite(logarithmic_slope):
            return None
        step = 1 / logarithmic_slope
        root -= step
        if abs(step) <= _CONVERGED * abs(root):
            return root
    return None


def _count_unstable(recycle: LinearModel, frequencies: np.ndarray, critical: float, poles: np.ndarray) -> int | None:
    """The number of unstable poles by Nyquist's criterion, or None if the contour cannot be followed."""
    spacing = _LARGEST_TURN / sum(recycle.delays.values())
    if critical / spacing > _MOST_POINTS:
        return None
    radius = min(frequencies[0], np.abs(poles[poles != 0]).min(initial=math.inf) / 2)
    arc = radius * np.exp(1j * np.linspace(0, np.pi / 2, _ARC_POINTS, endpoint=False))
    along = np.concatenate([[radius], frequencies[frequencies <= critical], np.arange(spacing, critical, spacing)])
    points = np.concatenate([arc, _beside_the_axis(np.unique(along))])
    turn = _turn_along(recycle, points)
    if turn is None:
        return None
    # From the last point on, no eigenvalue can circle the origin, so each only turns back to the real axis.
    turn -= np.angle(np.linalg.eigvals(_return_difference(recycle, points[-1:]))).sum()
    return len(in_right_half(state_space.poles(recycle.matrices[0]))) - round(turn / np.pi)


def _turn_along(recycle: LinearModel, points: np.ndarray) -> float | None:
    """The angle through which the return difference turns. Steps are halved until each changes it little."""
    values = np.linalg.det(_return_difference(recycle, points))
    for _ in range(_MOST_HALVINGS):
        if not values.all() or len(points) > 2 * _MOST_POINTS:
            return None
        changes = np.log(values[1:] / values[:-1])
        coarse = np.flatnonzero(np.abs(changes) > 2 * _LARGEST_TURN)
        if not len(coarse):
            return float(changes.imag.sum())
        middles = (points[coarse] + points[coarse + 1]) / 2
        points = np.insert(points, coarse + 1, middles)
        values = np.insert(values, coarse + 1, np.linalg.det(_return_difference(recycle, middles)))
    return None


def _return_difference(recycle: LinearModel, points: np.ndarray) -> np.ndarray:
    shifts = np.exp(-np.outer(points, list(recycle.delays.values())))
    return np.eye(len(recycle.delays)) - shifts[:, :, None] * recycle.open_transfer(points)
