"""The many readings of a fast tag in one interval, combined into one measurement."""

import math
from typing import NamedTuple

import numpy as np

from estimators.dynamic.courses import TIME_TOLERANCE
from estimators.dynamic.system import AugmentedModel
from twin.compiler.jit import compiled

# The rows of the running sums. A reading's age is the time from its sampling to the interval's end, in seconds.
_ROWS = 8
_COUNT, _VALUE, _AGE, _AGE_SQUARED, _STUCK, _AGE_TIMES_VALUE, _COUNT_AT_END, _VALUE_AT_END = range(_ROWS)

_LEAST_FOR_LINE = 4  # readings
_LONGEST_EXTRAPOLATION = 2.7  # standard deviations of the sample times; evenly spread readings need 1.7
_FAST_SIGMAS = 3.0  # of one reading; a tag's path may be this uncertain before only its last reading is used
_AT_END = 1 - 1e-9  # a share of the interval that counts as its end
_TINY = 1e-300  # keeps a divisor above 0


class Measurements(NamedTuple):
    """One measurement for each tag that was sampled in an interval.

    It is the mean of the tag's readings. If they span the interval, it is the end of the straight line through them,
    which keeps up with a signal that moves for reasons unknown.

    Attributes:
        tags: Each tag's place in `AugmentedModel.tags`.
        values: The measured values.
        variances: Their variances, from the sensors' noise.
        stuck: Whether any of the tag's readings came from a stuck sensor.
        mean_times: The mean sample time, as a share of the interval: 0 at its start and 1 at its end.
        time_sigmas: The standard deviation of the sample times, also as a share of the interval.
        extrapolations: How far the line was followed past the mean time, in those standard deviations. 0 for a mean.
        all_at_end: Whether every reading was sampled at the interval's end.
        alone: Whether each measurement is only the tag's last reading, since its signal moves fast.
    """

    tags: np.ndarray
    values: np.ndarray
    variances: np.ndarray
    stuck: np.ndarray
    mean_times: np.ndarray
    time_sigmas: np.ndarray
    extrapolations: np.ndarray
    all_at_end: bool
    alone: np.ndarray | bool = False


class ReadingSums:
    """Running sums over each tag's readings in one interval: enough to fit a straight line through them."""

    def __init__(self, tag_count: int) -> None:
        self._sums = np.zeros((_ROWS, tag_count))

    @property
    def counts(self) -> np.ndarray:
        """The number of readings of each tag."""
        return self._sums[_COUNT]

    def add(self, tags: np.ndarray, values: np.ndarray, ages: np.ndarray, stuck: np.ndarray) -> None:
        """Take in readings, in any order."""
        _accumulate(self._sums, tags, values, ages, stuck)

    def combine(self, system: AugmentedModel, duration: float) -> Measurements:
        """The measurements of an interval that lasts `duration` seconds."""
        tags = self.counts.nonzero()[0]
        sums = self._sums[:, tags]
        counts = sums[_COUNT]
        means = sums / counts
        mean_values = means[_VALUE]
        mean_ages = means[_AGE]
        age_variances = np.abs(means[_AGE_SQUARED] - mean_ages**2)
        age_sigmas = np.sqrt(age_variances) + _TINY

        # The least-squares line of value against age, at the age 0.
        near_end = mean_ages < _LONGEST_EXTRAPOLATION * age_sigmas
        fits_line = (counts >= _LEAST_FOR_LINE) & near_end
        extrapolations = np.where(fits_line, mean_ages / age_sigmas, 0.0)
        covariances = means[_AGE_TIMES_VALUE] - mean_ages * mean_values
        effective_counts = counts / (1 + extrapolations**2)

        length = duration or math.inf
        mean_times = np.maximum(1 - mean_ages / length, 0.0)
        return Measurements(
            tags=tags,
            values=mean_values - extrapolations * covariances / age_sigmas,
            variances=system.reading_variances(tags, mean_values, effective_counts),
            stuck=sums[_STUCK] > 0,
            mean_times=mean_times,
            time_sigmas=age_sigmas / length,
            extrapolations=extrapolations,
            all_at_end=mean_times.min(initial=1.0) > _AT_END,
        )

    def prefer_last(self, system: AugmentedModel, combined: Measurements, path_errors: np.ndarray) -> Measurements:
        """Take only the reading at the interval's end, of each tag that moves too much for its others to help.

        Args:
            system: The augmented model.
            combined: The result of `combine`.
            path_errors: For each measurement, the standard deviation of carrying it to the interval's end.
        """
        tags = combined.tags
        counts = self._sums[_COUNT_AT_END, tags]
        if not counts.any():
            return combined
        values = self._sums[_VALUE_AT_END, tags] / np.maximum(counts, 1)
        variances = system.reading_variances(tags, values, np.ones(len(tags)))
        alone = (counts > 0) & (path_errors**2 > _FAST_SIGMAS**2 * variances)
        if not alone.any():
            return combined
        return combined._replace(
            values=np.where(alone, values, combined.values),
            variances=np.where(alone, variances, combined.variances),
            mean_times=np.where(alone, 1.0, combined.mean_times),
            time_sigmas=np.where(alone, 0.0, combined.time_sigmas),
            extrapolations=np.where(alone, 0.0, combined.extrapolations),
            alone=alone,
        )


@compiled
def _accumulate(sums: np.ndarray, tags: np.ndarray, values: np.ndarray, ages: np.ndarray, stuck: np.ndarray) -> None:
    for reading, tag in enumerate(tags):
        value = values[reading]
        age = ages[reading]
        sums[_COUNT, tag] += 1.0
        sums[_VALUE, tag] += value
        sums[_AGE, tag] += age
        sums[_AGE_SQUARED, tag] += age**2
        sums[_STUCK, tag] += stuck[reading]
        sums[_AGE_TIMES_VALUE, tag] += age * value
        if age < TIME_TOLERANCE:
            sums[_COUNT_AT_END, tag] += 1.0
            sums[_VALUE_AT_END, tag] += value
