"""One dead time's memory of its source, from which come the givens of its `RememberedForm`."""

import math

import numpy as np

from estimators.dynamic.courses import AFTER, BEFORE, TIME_TOLERANCE, Trace
from estimators.dynamic.delay_forms import REACH_SIGMAS, SPARE_TAPS, RememberedForm
from estimators.dynamic.kalman import Gaussian
from estimators.dynamic.system import AugmentedModel

_NONE_DUE = -1  # in place of the number of the tap to write
_QUADRATURE_POINTS = 5  # at which an estimated length is tried
_KEPT_REACHES = 2  # of the source's past, since an estimated length may grow


class DelayLine:
    """The past of a delay's source.

    For a known source, `trace` is that past. For an unknown one, it is the path that was predicted at the time, and
    only its shape counts: the delayed signal is the trace, plus the taps' differences from it. So what the model
    foresees, such as the answer to a command, comes out as sharp as it went in.

    A tap is written at a *knot*, which is the start of an interval. The oldest tap is the next to be written.

    Attributes:
        form: The delay's form.
        trace: See above.
        seconds: The present estimate of the dead time.
    """

    def __init__(self, system: AugmentedModel, form: RememberedForm, time: float, givens: np.ndarray) -> None:
        delay = form.delay
        self.form = form
        self.seconds = system.model.dead_time(delay)
        self._system = system
        self._sigma = 0.0  # of that estimate
        self._offsets, self._chances = _normal_quadrature(_QUADRATURE_POINTS if form.states else 1)
        self._tap_places = [system.names.index(tap.name) for tap in form.taps]
        self._tap_means = np.zeros(len(form.taps))
        self._is_disturbance = any(signal.name == delay.of for signal in system.model.disturbances)

        self.trace = Trace(time, 0.0 if form.taps else givens[system.given_places[delay.of]])
        self._knots = np.array([time - form.period])
        self._knot_taps = np.zeros(1, int)
        self._knot_values = np.zeros(1)  # of the trace

    @property
    def reach(self) -> float:
        """The longest that the dead time may be, in seconds."""
        return self.seconds + REACH_SIGMAS * self._sigma

    @property
    def knot_spacing(self) -> float:
        """The least time between two knots, in seconds, for the taps to span the dead time."""
        return self.reach / (len(self.form.taps) - SPARE_TAPS + 1)

    def begin(self, time: float, estimate: Gaussian, givens: np.ndarray) -> None:
        """Take in the estimate and the known givens at an interval's start."""
        system = self._system
        length = self.form.delay.seconds
        if self.form.states:
            place = system.names.index(str(length))
            self.seconds = estimate.mean[place]
            self._sigma = math.sqrt(abs(estimate.covariance[place, place]))
        elif isinstance(length, str):
            self.seconds = givens[system.given_places[length]]
        self._tap_means = estimate.mean[self._tap_places]
        self.trace.forget(time - _KEPT_REACHES * (self.reach + self.form.period))

    def add_knot(self, time: float, value: float) -> int:
        """Note the trace's value at an interval's start. Returns the number of the tap that is written there."""
        self.trace.hold(time, value)
        count = len(self.form.taps)
        if time - self._knots[-1] < self.knot_spacing and len(self._knots) > 1:
            return _NONE_DUE
        tap = (self._knot_taps[-1] + 1) % count
        self._knots = np.append(self._knots, time)[-count:]
        self._knot_taps = np.append(self._knot_taps, tap)[-count:]
        self._knot_values = np.append(self._knot_values, value)[-count:]
        return int(tap)

    def corners(self) -> np.ndarray:
        """The times at which the givens stop going straight."""
        past = np.concatenate([self.trace.starts, self._knots]) if self.form.taps else self.trace.starts
        return np.add.outer(self._lengths(), past).ravel()

    def jumps(self, start: float, end: float) -> tuple[np.ndarray, np.ndarray]:
        """The times in an interval at which the trace's jumps come out, and their sizes."""
        times = self.trace.starts + self.seconds
        past = self.trace.starts[(times > start) & (times < end)]
        return past + self.seconds, np.abs(self.trace.at(past, AFTER) - self.trace.at(past, BEFORE))

    def fill(self, givens: np.ndarray, times: np.ndarray, sides: np.ndarray, is_instant: np.ndarray) -> None:
        """Write this delay's givens in a row for one side of each time.

        At the instant of its step, a disturbance already has its new value, and any other signal still has its old one.
        """
        if not self._is_disturbance:
            sides = np.where(is_instant, BEFORE, sides)
        name = self.form.delay.name
        places = self._system.given_places
        known = np.zeros(len(times))
        weights = np.zeros((len(times), len(self.form.taps)))
        values = []
        for length, chance in zip(self._lengths(), self._chances, strict=True):
            own_known, own_weights = self._parts(times - length, sides)
            known += chance * own_known
            weights += chance * own_weights
            values.append(own_known + own_weights @ self._tap_means)

        if self.form.taps:
            due = places[f"{name}.due"]
            givens[:, due] = _NONE_DUE
            givens[:, due + 1 : due + 1 + len(self.form.taps)] = weights
        if self.form.states:
            slope, miss = self._line_in_length(np.array(values))
            givens[:, places[f"{name}.slope"]] = slope
            givens[:, places[f"{name}.miss"]] = miss
            known -= slope * self.seconds
        givens[:, places[name]] = known

    def _lengths(self) -> np.ndarray:
        """The dead times that are tried."""
        return np.maximum(self.seconds + self._sigma * self._offsets, 0.0)

    def _line_in_length(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The slope of the best line through the values at each length, and the standard deviation of its miss."""
        deviations = values - self._chances @ values
        rise = (self._chances * self._offsets) @ deviations  # over one standard deviation
        misses = deviations - np.outer(self._offsets, rise)
        return rise / max(self._sigma, TIME_TOLERANCE), np.sqrt(self._chances @ misses**2)

    def _parts(self, times: np.ndarray, sides: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The source on one side of each past time: its known part, and a row of the taps' weights."""
        known = self.trace.at(times, sides)
        weights = np.zeros((len(times), len(self.form.taps)))
        if not self.form.taps:
            return known, weights

        knots = self._knots
        earlier = np.maximum(np.searchsorted(knots, times + sides * TIME_TOLERANCE / 2) - 1, 0)
        later = earlier if self.form.holds else np.minimum(earlier + 1, len(knots) - 1)
        gaps = np.where(later > earlier, knots[later] - knots[earlier], math.inf)
        shares = np.clip((times - knots[earlier]) / gaps, 0, 1)
        rows = np.arange(len(times))
        for knot, weight in ((earlier, 1 - shares), (later, shares)):
            weights[rows, self._knot_taps[knot]] += weight
            known = known - weight * self._knot_values[knot]
        return known, weights


def _normal_quadrature(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss and Hermite's points for a standard normal variable, and their chances."""
    points, weights = np.polynomial.hermite_e.hermegauss(count)
    return points, weights / weights.sum()
