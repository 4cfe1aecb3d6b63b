"""A loop's answer to a plant whose gain has risen far above the model's, as that of a pH does without its buffer."""

import math
from dataclasses import dataclass

_SWINGS = 3  # half cycles in a row that make an oscillation
_NOT_DECAYING = 0.7  # a peak, as a share of the one a cycle earlier
_VIOLENT = 0.2  # the control's swing from which an oscillation is answered, as a share of its span
_CUT = 0.25  # of the gain, for each cycle that the oscillation goes on
_LEAST_FACTOR = _CUT**4
_CALM_SWINGS = 3  # the time without a swing, in longest swings, after which the gain is doubled again


@dataclass
class _Swing:
    """Half a cycle of the error."""

    sign: float
    seconds: float = 0.0
    peak: float = 0.0
    travelled: float = 0.0  # the integral of the control's position
    lowest: float = math.inf  # of its positions
    highest: float = -math.inf


class OscillationGuard:
    """Cuts a loop's gain while it oscillates, and restores it step by step afterwards.

    It answers only an oscillation so quick that feedback makes it worse, even if its cause is outside the loop.

    Args:
        longest_swing: The seconds of half a cycle, at the frequency above which the loop amplifies an upset.
        band: The error within which a change of sign may be noise.
        span: The span of the control.
        period: The seconds between decisions.

    Attributes:
        factor: The share of the designed gain to use.
    """

    def __init__(self, longest_swing: float, band: float, span: float, period: float) -> None:
        self._longest_swing = longest_swing
        self._band = band
        self._span = span
        self._period = period
        self.factor = 1.0
        self.forget()

    def forget(self) -> None:
        """Start counting afresh, as when a change of set-point explains the next swing."""
        self._swings = [_Swing(0.0)]
        self._calm = 0.0

    def watch(self, error: float, position: float) -> float | None:
        """Take in one period. If it cuts the gain, it returns the control's mean over the last cycle, to go on from."""
        middle = None
        if abs(error) > self._band and error * self._swings[-1].sign <= 0:
            middle = self._end_swing()
            self._swings = [*self._swings[1 - _SWINGS :], _Swing(math.copysign(1.0, error))]
        swing = self._swings[-1]
        swing.seconds += self._period
        swing.peak = max(swing.peak, abs(error))
        swing.travelled += position * self._period
        swing.lowest = min(swing.lowest, position)
        swing.highest = max(swing.highest, position)

        self._calm += self._period
        if self._calm > _CALM_SWINGS * self._longest_swing:
            self.factor = min(2 * self.factor, 1.0)
            self._calm = 0.0
        return middle

    def _end_swing(self) -> float | None:
        swings = self._swings
        if len(swings) < _SWINGS or not all(swing.sign and swing.seconds <= self._longest_swing for swing in swings):
            return None
        self._calm = 0.0
        *_, older, old, last = swings
        stroke = max(old.highest, last.highest) - min(old.lowest, last.lowest)
        if last.peak < _NOT_DECAYING * older.peak or stroke < _VIOLENT * self._span * self.factor:
            return None
        self.factor = max(_CUT * self.factor, _LEAST_FACTOR)
        self._swings = [last]
        return (old.travelled + last.travelled) / (old.seconds + last.seconds)
