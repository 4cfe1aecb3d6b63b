"""The gains of paired loops: the least squared error that their robustness and their noise allow.

This is the trade that SIMC approximates (Grimholt and Skogestad 2018), solved on the plant's own frequency response
and for all loops together. Each loop's errors enter through their logarithm, so no unit or scale matters.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize

from agents.pid.response import Gains, Response, encirclements

_LOAD_WEIGHT = 0.5  # of a step in the load, beside a step in the set-point
_PENALTY = 300.0  # for the square of the share by which a limit is passed
_UNSTABLE = 1e4  # the score for each unstable pole
_INTERACTION = 1.25  # how much more sensitivity is allowed with the other loops' share counted, or with them open
_RATE_RATIOS = (1e-3, 0.25)  # of the rate time to the reset time; past a quarter, the law's zeros would be complex
_LEAST_RATE_TIME = 0.2  # periods; a shorter one is left out
_REACH = 7.0  # how far each setting's logarithm may move from its first guess
_NUDGE = 1e-5
_ITERATIONS = 60

Given = tuple[float | None, float | None, float | None]
"""The gain, reset time and rate time that the user has set, each None if it is free."""


@dataclass(frozen=True)
class Tuner:
    """The problem of tuning some loops, in which input i holds output i.

    Attributes:
        response: The square plant.
        noise: The standard deviation of each reading.
        jitter: The standard deviation that this noise may cause in each command.
        sensitivity: The highest peak that each loop's sensitivity may have.
        alone: Whether each loop must also be stable with all others open.
    """

    response: Response
    noise: np.ndarray
    jitter: np.ndarray
    sensitivity: float
    alone: np.ndarray

    def tune(self, given: Sequence[Given], start: Sequence[Gains] | None = None) -> list[Gains] | None:
        """The best gains that keep what is `given`, from a stable `start`. None if no stable ones are found."""
        settings = self._first_guess(given) if start is None else np.array(start)
        if not self.is_stable(settings):
            return None
        settings = self._improved(settings, given)
        reached = self.peak(settings)
        if self.response.unstable and reached > self.sensitivity:
            # Chasing a limit that is out of reach would only remove the integral action.
            settings = replace(self, sensitivity=1.2 * reached)._improved(settings, given)
        is_free = np.array([rate_time is None for _, _, rate_time in given])
        negligible = settings[:, 2] < np.maximum(
            _LEAST_RATE_TIME * self.response.period, 1.5 * _RATE_RATIOS[0] * np.nan_to_num(settings[:, 1], posinf=0.0)
        )
        plain = settings.copy()
        plain[is_free & negligible, 2] = 0.0
        if self.score(plain[None])[0] < self.score(settings[None])[0] + 0.1:
            settings = plain
        return [Gains(*row) for row in settings.tolist()]

    def is_stable(self, settings: np.ndarray) -> bool:
        """Whether Nyquist's criterion holds for all loops together."""
        _, return_difference = self._closed(self.response.laws(settings)[0])
        return bool(encirclements(return_difference) == self.response.unstable)

    def sensitivities(self, settings: np.ndarray) -> np.ndarray:
        """The sensitivity matrix, indexed by [point, output, output]."""
        return self._closed(self.response.laws(settings)[0])[0]

    def peak(self, settings: np.ndarray) -> float:
        """The highest sensitivity of any loop, with the others closed."""
        return float(np.abs(_diagonal(self.sensitivities(settings))).max())

    def tracking(self, settings: np.ndarray) -> np.ndarray:
        """Each loop's integrated squared error after a unit step in its set-point, in seconds."""
        _, on_setpoint = self.response.laws(settings)
        from_load = _diagonal(self.sensitivities(settings) @ self.response.plant)
        return self._after_a_step(1 - from_load * on_setpoint)

    def command_noise(self, settings: np.ndarray) -> np.ndarray:
        """The standard deviation that the readings' noise causes in each command."""
        return self._command_noise(self.response.laws(settings)[0], np.abs(self.sensitivities(settings)))

    def score(self, settings: np.ndarray) -> np.ndarray:
        """What is minimised, for a batch of settings that is indexed by [candidate, loop, setting]."""
        plant = self.response.plant
        on_reading, on_setpoint = self.response.laws(settings)
        sensitivity, return_difference = self._closed(on_reading)
        from_load = (sensitivity * plant.swapaxes(1, 2)).sum(axis=-1)
        errors = np.log(self._after_a_step(1 - from_load * on_setpoint))
        errors += _LOAD_WEIGHT * np.log(self._after_a_step(from_load))

        sizes = np.abs(sensitivity)
        excess = _excess(_diagonal(sizes), self.sensitivity)
        excess += _excess(np.abs(1 - _diagonal(sensitivity)), (1 + self.sensitivity) / 2)
        excess += _excess(self._command_noise(on_reading, sizes)[:, None], self.jitter)
        unstable = np.abs(self.response.unstable - encirclements(return_difference))
        if len(self.noise) > 1:
            coupled = np.sqrt(sizes * sizes.swapaxes(-1, -2)).sum(axis=-1)
            excess += _excess(coupled, _INTERACTION * self.sensitivity)
            lone = 1 + _diagonal(plant)[:, self.alone] * on_reading[..., self.alone]
            excess += _excess(1 / np.abs(lone), _INTERACTION * self.sensitivity)
            unstable += np.abs(encirclements(lone.swapaxes(-1, -2))).sum(axis=-1)
        scores = errors.sum(axis=-1) + np.minimum(_PENALTY * excess, _UNSTABLE / 2) + _UNSTABLE * unstable
        return np.nan_to_num(scores, nan=_UNSTABLE**2, posinf=_UNSTABLE**2, neginf=_UNSTABLE**2)

    def _closed(self, on_reading: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The inverse and the determinant of I + G C."""
        count = len(self.noise)
        inverse = np.eye(count) + self.response.plant * on_reading[..., None, :]
        determinant = np.ones(inverse.shape[:-2], complex)
        for loop in range(count):  # Gauss-Jordan, which for many small matrices is far quicker than LAPACK
            pivot = inverse[..., loop, loop].copy()
            column = inverse[..., :, loop].copy()
            determinant *= pivot
            inverse[..., :, loop] = np.eye(count)[loop]
            row = inverse[..., loop, :] / pivot[..., None]
            inverse -= column[..., :, None] * row[..., None, :]
            inverse[..., loop, :] = row
        return inverse, determinant

    def _after_a_step(self, transfer: np.ndarray) -> np.ndarray:
        """The integral of each squared step response (Parseval), from transfers indexed by [..., point, loop]."""
        weights = self.response.widths / self.response.frequencies**2 / math.pi
        weights[-1] += 1 / self.response.frequencies[-1] / math.pi
        return weights @ (transfer.real**2 + transfer.imag**2)

    def _command_noise(self, on_reading: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        power = np.abs(on_reading) ** 2 * (sizes**2 * self.noise**2).sum(axis=-1)
        return np.sqrt(self.response.widths @ power * self.response.period / math.pi)

    def _first_guess(self, given: Sequence[Given]) -> np.ndarray:
        """Close the loops one by one, each with the best of a coarse grid on the plant that the earlier ones leave."""
        plant = self.response.plant
        settings = np.zeros((len(given), 3))
        unstable = self.response.unstable
        for loop in sorted(range(len(given)), key=lambda loop: given[loop][0] is None):
            channel = replace(self.response, plant=plant[:, loop, loop, None, None], unstable=unstable)
            own = slice(loop, loop + 1)
            single = Tuner(channel, self.noise[own], self.jitter[own], self.sensitivity, self.alone[own])
            candidates = _grid(channel, given[loop])
            scores = single.score(candidates)
            if self.alone[loop] and len(given) > 1:
                lone = replace(single, response=self.response.between([loop], [loop]), sensitivity=2 * self.sensitivity)
                scores += lone.score(candidates)
            settings[own] = candidates[scores.argmin()]
            law = self.response.laws(settings[own])[0][:, 0]
            return_difference = 1 + plant[:, loop, loop] * law
            unstable -= int(encirclements(return_difference))
            plant = plant - plant[:, :, own] * (law / return_difference)[:, None, None] * plant[:, own]
        return settings

    def _improved(self, settings: np.ndarray, given: Sequence[Given]) -> np.ndarray:
        """Descend on the logarithms of the gain, the reset time, and the ratio of the rate time to that."""
        free = np.array([[value is None for value in row] for row in given])
        if not free.any():
            return settings

        def unpacked(logarithms: np.ndarray) -> np.ndarray:
            batch = np.tile(settings, (len(logarithms), 1, 1))
            batch[:, free] = np.exp(logarithms)
            batch[..., 0] = np.copysign(batch[..., 0], settings[:, 0])
            batch[:, free[:, 2], 2] *= batch[:, free[:, 2], 1]
            return batch

        def score_with_slopes(logarithms: np.ndarray) -> tuple[float, np.ndarray]:
            trials = np.vstack([logarithms, logarithms + _NUDGE * np.eye(len(logarithms))])
            scores = self.score(unpacked(trials))
            return scores[0], (scores[1:] - scores[0]) / _NUDGE

        sizes = np.abs(settings)
        sizes[:, 2] = np.clip(sizes[:, 2] / sizes[:, 1], 10 * _RATE_RATIOS[0], _RATE_RATIOS[1])
        start = np.log(sizes)
        bounds = np.stack([start - _REACH, start + _REACH], axis=-1)
        bounds[:, 2] = np.log(_RATE_RATIOS)
        options = {"maxiter": _ITERATIONS, "ftol": 1e-4}
        result = minimize(
            score_with_slopes, start[free], jac=True, method="SLSQP", bounds=bounds[free], options=options
        )
        return min(unpacked(result.x[None])[0], settings, key=lambda each: self.score(each[None])[0])


def _grid(channel: Response, given: Given) -> np.ndarray:
    """Settings of either sign and of several shapes, with their crossovers spread over all frequencies."""
    frequencies = channel.frequencies
    wanted = np.geomspace(
        frequencies[-1] / 2, frequencies[0] * 1e3, round(3 * math.log10(frequencies[-1] / frequencies[0]))
    )
    places = np.unique(np.searchsorted(frequencies[8:], wanted) + 8)
    shapes = [(0.2, 0.0), (1.0, 0.0), (4.0, 0.0), (4.0, 0.3), (6.0, 1.5)]  # the two times, in radians at the crossover
    if channel.unstable:
        shapes += [(30.0, 0.0), (30.0, 0.3), (30.0, 2.0)]
    candidates = []
    for place, (reset, rate) in itertools.product(places, shapes):
        frequency = frequencies[place]
        reset_time = given[1] or reset / frequency
        rate_time = rate / frequency if given[2] is None else given[2]
        law = 1 + 1 / (1j * frequency) / reset_time + 1j * frequency * rate_time
        gain = 1 / max(abs(law * channel.plant[place, 0, 0]), 1e-300)
        candidates += [(given[0] or sign * gain, reset_time, rate_time) for sign in (1, -1)]
    return np.unique(candidates, axis=0)[:, None]


def _diagonal(matrices: np.ndarray) -> np.ndarray:
    return np.diagonal(matrices, axis1=-2, axis2=-1)


def _excess(values: np.ndarray, limit: float | np.ndarray) -> np.ndarray:
    """How far values that are indexed by [candidate, point, loop] pass their limit, as a sum of squared shares."""
    return (np.log(np.maximum(values / limit, 1.0)) ** 2).sum(axis=(1, 2))
