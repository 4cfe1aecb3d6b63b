"""The search for the gains that meet some `Criteria` best: a coarse grid, and then a descent."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from agents.pid.criteria import ClosedLoops, Criteria
from agents.pid.response import Gains, Response, encirclements

_RATE_RATIOS = (1e-3, 0.25)  # of the rate time to the reset time; past a quarter, the law's zeros would be complex
_LEAST_RESET_TIME = 0.2  # periods
_WORTH_A_DERIVATIVE = 0.05  # of the score
_RELAXED = 1.2  # an unstable plant's limit on sensitivity, as a multiple of the least that it can have
_REACH = 7.0  # how far each setting's logarithm may move in one descent
_NUDGE = 1e-5
_DESCENT = {"maxiter": 60, "ftol": 1e-4}

# The shapes on the grid: the reset time and the rate time, in radians at the crossover.
_SHAPES = [(0.2, 0.0), (1.0, 0.0), (4.0, 0.0), (4.0, 0.3), (6.0, 1.5)]
_SHAPES_IF_UNSTABLE = [(30.0, 0.0), (30.0, 0.3), (30.0, 2.0)]
_CROSSOVERS_APART = 6  # points of the contour

Given = tuple[float | None, float | None, float | None]
"""The gain, reset time and rate time of a loop. Each is None if it is free."""


def tune(criteria: Criteria, given: Sequence[Given]) -> list[Gains] | None:
    """The best gains that keep what is `given`, or None if no stable ones are found."""
    settings = _first_guess(criteria, given)
    if ClosedLoops(criteria, settings).unstable_poles:
        return None
    settings = _descended(criteria, settings, given)
    reached = ClosedLoops(criteria, settings).peak
    if criteria.response.unstable and reached > criteria.sensitivity:
        # Chasing a limit that is out of reach would only remove the integral action.
        criteria = replace(criteria, sensitivity=_RELAXED * reached)
    settings = _descended(criteria, settings, given)  # afresh, since a first descent can stall against a limit
    for loop, (_, _, rate_time) in enumerate(given):
        plain = settings.copy()
        plain[loop, 2] = 0.0
        if rate_time is None and criteria.score(plain) < criteria.score(settings) + _WORTH_A_DERIVATIVE:
            settings = plain
    return [Gains(*row) for row in settings.tolist()]


def _first_guess(criteria: Criteria, given: Sequence[Given]) -> np.ndarray:
    """Close the loops one by one, each with the best of a grid on the plant that the earlier ones leave."""
    response = criteria.response
    plant = response.plant
    unstable = response.unstable
    settings = np.zeros((len(given), 3))
    for loop in sorted(range(len(given)), key=lambda loop: given[loop][0] is None):
        own = slice(loop, loop + 1)
        channel = replace(response, plant=plant[:, own, own], unstable=unstable)
        single = Criteria(channel, criteria.noise[own], criteria.jitter[own], criteria.sensitivity)
        candidates = _grid(channel, given[loop])
        scores = single.score(candidates)
        if criteria.integrity and settings.any():
            alone = replace(single, response=response.between([loop], [loop]), sensitivity=2 * criteria.sensitivity)
            scores += alone.score(candidates)
        settings[own] = candidates[scores.argmin()]

        law, _ = response.laws(settings[own])
        return_difference = 1 + plant[:, loop, own] * law
        unstable -= int(encirclements(return_difference[:, 0]))
        plant = plant - plant[:, :, own] * (law / return_difference)[:, None] * plant[:, own]
    return settings


def _grid(channel: Response, given: Given) -> np.ndarray:
    """Settings of either sign and of several shapes, with their crossovers spread over all frequencies."""
    given_gain, given_reset_time, given_rate_time = given
    places = np.flatnonzero(channel.widths)[::_CROSSOVERS_APART]
    shapes = _SHAPES + _SHAPES_IF_UNSTABLE if channel.unstable else _SHAPES
    frequencies = channel.frequencies
    candidates = []
    for place, (reset, rate) in itertools.product(places, shapes):
        frequency = frequencies[place]
        reset_time = given_reset_time or reset / frequency
        rate_time = rate / frequency if given_rate_time is None else given_rate_time
        law = 1 + 1 / (1j * frequency) / reset_time + 1j * frequency * rate_time
        gain = 1 / abs(law * channel.plant[place, 0, 0])
        candidates += [(given_gain or sign * gain, reset_time, rate_time) for sign in (1, -1)]
    return np.unique(candidates, axis=0)[:, None]


def _descended(criteria: Criteria, settings: np.ndarray, given: Sequence[Given]) -> np.ndarray:
    """Descend on the logarithms of the free gains, reset times, and ratios of the rate time to the reset time."""
    free = np.array([[value is None for value in row] for row in given])
    if not free.any():
        return settings

    def unpacked(logarithms: np.ndarray) -> np.ndarray:
        batch = np.tile(settings, (len(logarithms), 1, 1))
        batch[:, free] = np.exp(logarithms)
        batch[..., 0] = np.copysign(batch[..., 0], settings[:, 0])
        batch[:, free[:, 2], 2] *= batch[:, free[:, 2], 1]
        return batch

    def slopes(logarithms: np.ndarray) -> np.ndarray:
        trials = np.vstack([logarithms, logarithms + _NUDGE * np.eye(len(logarithms))])
        scores = criteria.score(unpacked(trials))
        return (scores[1:] - scores[0]) / _NUDGE

    def score(logarithms: np.ndarray) -> float:
        return float(criteria.score(unpacked(logarithms[None])[0]))

    least_ratio, most_ratio = _RATE_RATIOS
    sizes = np.abs(settings)
    sizes[:, 2] = np.clip(sizes[:, 2] / sizes[:, 1], math.sqrt(least_ratio * most_ratio), most_ratio)
    start = np.log(sizes)
    bounds = np.stack([start - _REACH, start + _REACH], axis=-1)
    bounds[:, 1, 0] = np.maximum(bounds[:, 1, 0], math.log(_LEAST_RESET_TIME * criteria.response.period))
    bounds[:, 2] = np.log(_RATE_RATIOS)
    start = np.clip(start, bounds[..., 0], bounds[..., 1])
    result = minimize(score, start[free], jac=slopes, method="SLSQP", bounds=bounds[free], options=_DESCENT)
    return unpacked(result.x[None])[0] if score(result.x) < criteria.score(settings) else settings
