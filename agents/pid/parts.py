"""The parts from which every PID loop here is built."""

import inspect
import math
from collections.abc import Sequence
from typing import Any

from twin import View

Ranges = dict[str, tuple[float, float, float]]
"""The low end, high end and start of each option that `twin tune` searches."""

_SEARCHED = 5.0  # how many times above and below its start a setting is usually looked for
_LATE_CALL = 1.5  # periods since the last call, past which another agent has had control


def clip(value: float, low: float, high: float) -> float:
    """The value, or the limit that it has passed."""
    return min(max(value, low), high)


def is_good(view: View, tag: str) -> bool:
    """Whether a tag's reading is neither stale nor bad."""
    return view.readings[tag].quality == "good"


class Lag:
    """A first-order lag that is updated once a period. Without a starting value, it starts at its first input."""

    def __init__(self, time_constant: float, period: float, value: float | None = None) -> None:
        self._blend = -math.expm1(-period / time_constant) if time_constant else 1.0
        self.value = value

    def change(self, target: float) -> float:
        """Move one period towards `target`, and return how far that was."""
        if self.value is None:
            self.value = target
        change = self._blend * (target - self.value)
        self.value += change
        return change

    def follow(self, target: float) -> float:
        """Move one period towards `target`, and return the new value."""
        self.change(target)
        assert self.value is not None
        return self.value


class PidLaw:
    """PID in velocity form: each period it gives a move, to be added to the last command.

    So it has no integral of its own that could wind up, and its first move has no bump.

    Args:
        gain: The move for each unit of change in the error.
        reset_time: The seconds in which a lasting error repeats the proportional move.
        period: The seconds between moves.
        rate_time: The derivative time, in seconds.
        filter_time: The time constant that smooths the derivative, in seconds.
    """

    def __init__(
        self, gain: float, reset_time: float, period: float, rate_time: float = 0.0, filter_time: float = 0.0
    ) -> None:
        self.gain = gain
        self._reset_share = period / reset_time
        self._rate_periods = rate_time / period
        self._slope = Lag(filter_time, period, 0.0)
        self._error: float | None = None
        self._trend: float | None = None

    def restart(self, error: float | None = None) -> None:
        """Forget the past. The next move answers the change from `error`, or no change if that is None."""
        self._error = error
        self._trend = None
        self._slope.value = 0.0

    def integral_move(self, error: float) -> float:
        """The part of a move that is integral action."""
        return self.gain * self._reset_share * error

    def move(self, error: float, trend: float | None = None) -> float:
        """This period's move. The derivative acts on `trend`, which is the error unless it is given."""
        if trend is None:
            trend = error
        change = 0.0 if self._error is None else error - self._error
        slope = 0.0 if self._trend is None else trend - self._trend
        self._error = error
        self._trend = trend
        return self.gain * (change + self._reset_share * error + self._rate_periods * self._slope.change(slope))


class Takeover:
    """Tells an agent when it has just been given control."""

    def __init__(self, period: float) -> None:
        self._period = period
        self._last_call = -math.inf

    def happens(self, view: View) -> bool:
        """Whether this is the first call, or the first since a pause. Ask once in each call."""
        paused = not 0 <= view.time - self._last_call <= _LATE_CALL * self._period
        self._last_call = view.time
        return paused


def around(start: float, factor: float = _SEARCHED) -> tuple[float, float, float]:
    """A range for `twin tune`, from `factor` times less than `start` to as many times more: (low, high, start)."""
    low, high = sorted((start / factor, start * factor))
    return low, high, start


def defaults(agent: type) -> dict[str, Any]:
    """The default of each of an agent's options."""
    return {name: parameter.default for name, parameter in inspect.signature(agent).parameters.items()}


def around_defaults(agent: type, options: Sequence[str], factor: float = _SEARCHED) -> Ranges:
    """Ranges around the defaults of some of an agent's options."""
    return {name: around(defaults(agent)[name], factor) for name in options}
