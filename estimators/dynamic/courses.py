"""Signals that are made of straight pieces: the course of the givens over an interval, and one signal's past."""

from typing import NamedTuple

import numpy as np

TIME_TOLERANCE = 1e-6  # s; two times that are closer than this are one

BEFORE = -1
AFTER = 1
"""The two sides of an instant, on which a signal that jumps there has different values."""


class Course(NamedTuple):
    """The givens over an interval, which is cut into rows. A row may last no time, and so stand for an instant.

    Attributes:
        givens: Their values at the end of each row.
        slopes: How fast each changes in each row, per second. It has no rows if all of them hold.
        lengths: The seconds that each row lasts.
    """

    givens: np.ndarray
    slopes: np.ndarray
    lengths: np.ndarray


def held_course(givens: np.ndarray, duration: float) -> Course:
    """The course in which each row of `givens` holds for an equal part of `duration` seconds."""
    lengths = np.full(len(givens), duration / len(givens))
    return Course(givens, np.empty((0, givens.shape[1])), lengths)


def straight_course(firsts: np.ndarray, lasts: np.ndarray, lengths: np.ndarray) -> Course:
    """The course in which the givens go straight from each row of `firsts` to that of `lasts`."""
    slopes = _slopes(lasts - firsts, lengths[:, None])
    return Course(lasts, slopes if slopes.any() else slopes[:0], lengths)


def givens_on(course: Course, start: float, times: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """A row of givens for one side of each time, in a course that begins at `start`."""
    ends = start + np.cumsum(course.lengths)
    rows = np.minimum(np.searchsorted(ends, times + sides * TIME_TOLERANCE / 2), len(ends) - 1)
    if not len(course.slopes):
        return course.givens[rows]
    return course.givens[rows] - course.slopes[rows] * (ends[rows] - times)[:, None]


def distinct_times(start: float, times: np.ndarray, end: float) -> np.ndarray:
    """`start`, the times between it and `end` in order and without repeats, and `end`."""
    inside = np.sort(times[(times > start + TIME_TOLERANCE) & (times < end - TIME_TOLERANCE)])
    is_new = np.diff(inside, prepend=start) > TIME_TOLERANCE
    return np.concatenate([[start], inside[is_new], [end]])


class Trace:
    """One signal's past, as pieces that each last until the next starts. Outside them, the nearest value holds."""

    def __init__(self, time: float, value: float) -> None:
        self.starts = np.array([time - 1.0])
        self._values = np.array([value])  # at each start
        self._slopes = np.zeros(1)

    def at(self, times: np.ndarray, sides: np.ndarray | int) -> np.ndarray:
        """The values on one side of each time."""
        pieces = np.maximum(np.searchsorted(self.starts, times + sides * TIME_TOLERANCE / 2) - 1, 0)
        elapsed = np.maximum(times - self.starts[pieces], 0.0)
        return self._values[pieces] + self._slopes[pieces] * elapsed

    def latest(self) -> float:
        """The value that holds from the end of the pieces on."""
        return float(self._values[-1])

    def hold(self, time: float, value: float) -> None:
        """Replace all that comes from `time` on by one value."""
        self.write(np.array([time]), np.empty(0), np.array([value]))

    def write(self, times: np.ndarray, firsts: np.ndarray, lasts: np.ndarray) -> None:
        """Replace all from the first time on. Between two times it goes straight from one of `firsts` to its last."""
        kept = self.starts < times[0] - TIME_TOLERANCE / 2
        new_slopes = _slopes(lasts[: len(firsts)] - firsts, np.diff(times))
        starts = np.concatenate([self.starts[kept], times])
        values = np.concatenate([self._values[kept], firsts, lasts[-1:]])
        slopes = np.concatenate([self._slopes[kept], new_slopes, [0.0]])
        repeats = (values[1:] == values[:-1]) & (slopes[1:] == 0) & (slopes[:-1] == 0)
        is_new = np.concatenate([[True], ~repeats])
        self.starts = starts[is_new]
        self._values = values[is_new]
        self._slopes = slopes[is_new]

    def forget(self, time: float) -> None:
        """Drop the pieces that end before `time`."""
        first = max(int(np.searchsorted(self.starts, time)) - 1, 0)
        self.starts = self.starts[first:]
        self._values = self._values[first:]
        self._slopes = self._slopes[first:]


def _slopes(rises: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    return np.divide(rises, lengths, out=np.zeros_like(rises), where=lengths > 0)
