"""The time of a watch: the plant's seconds since the first poll. It never goes back."""

import math
from typing import Protocol

from twin.base.durations import briefly

_SPEED_WINDOW = 0.25  # s on the wall clock, over which the speed is measured
_SETBACK = 1.0  # s that a clock may go back, as when it is trimmed, before it has started again
_SMALLEST_JUMP = 900.0  # s
_JUMP_FACTOR = 4.0  # times what the plant's speed explains
_CATCHING_UP = 2.0  # s on the wall clock that a simulator may make up at once


class Clock(Protocol):
    """Gives each poll its time. `wall` is always the computer's monotonic clock, in seconds.

    Attributes:
        time: The time of the last poll.
        speed: The plant's seconds in a second of the wall clock. Infinite until it is known.
    """

    time: float
    speed: float

    def follow(self, reading: float, wall: float) -> str:
        """Move on to a poll at which the plant's clock showed `reading`. Returns a clause if that clock broke."""

    def coast(self, wall: float) -> None:
        """Move on to a poll that failed."""

    def stood_still(self, wall: float) -> float:
        """The seconds of the wall clock since the plant's clock last moved."""


class WallClock:
    """A real plant's time. Setting the computer's date, or a change to summer time, does not move it."""

    def __init__(self) -> None:
        self.time = 0.0
        self.speed = 1.0
        self._start: float | None = None

    def follow(self, reading: float, wall: float) -> str:
        self.coast(wall)
        return ""

    def coast(self, wall: float) -> None:
        if self._start is None:
            self._start = wall
        self.time = round(wall - self._start, 3)

    def stood_still(self, wall: float) -> float:
        return 0.0


class PlantClock:
    """The time that a device counts itself, at any speed.

    While the link is lost, time passes as on the wall clock, since the plant may be standing still. If the device's
    clock has run on, time catches up with it afterwards.
    """

    def __init__(self) -> None:
        self.time = 0.0
        self.speed = math.inf
        self._reading = math.nan  # at the last move
        self._time_then = 0.0
        self._wall_then = math.nan
        self._window = (math.nan, math.nan)  # the reading and the wall clock at its start

    def follow(self, reading: float, wall: float) -> str:
        if math.isnan(self._reading):
            self._start_again(reading, wall)
            return ""
        step = reading - self._reading
        if fault := self._fault_in(step, wall):
            self.coast(wall)
            self._start_again(reading, wall)
            return fault
        if step > 0:
            self._measure_speed(reading, wall)
            self._time_then = max(self._time_then + step, self.time)
            self._reading = reading
            self._wall_then = wall
            self.time = round(self._time_then, 3)
        return ""

    def coast(self, wall: float) -> None:
        elapsed = (wall - self._wall_then) * min(self.speed, 1.0)
        self.time = max(round(self._time_then + elapsed, 3), self.time)
        self._window = (math.nan, math.nan)

    def stood_still(self, wall: float) -> float:
        return wall - self._wall_then

    def _fault_in(self, step: float, wall: float) -> str:
        if step < -_SETBACK:
            return f"went back by {briefly(-step)}"
        explained = max(self.speed, 1.0) * (wall - self._wall_then + _CATCHING_UP)
        if step > max(_JUMP_FACTOR * explained, _SMALLEST_JUMP):
            return f"jumped ahead by {briefly(step)}"
        return ""

    def _start_again(self, reading: float, wall: float) -> None:
        self.speed = math.inf
        self._reading = reading
        self._time_then = self.time
        self._wall_then = wall
        self._window = (reading, wall)

    def _measure_speed(self, reading: float, wall: float) -> None:
        """The speed rises at once, but falls by halves, so that polls are still quick when a pause ends."""
        first_reading, first_wall = self._window
        if wall - first_wall < _SPEED_WINDOW:
            return
        self._window = (reading, wall)
        if math.isnan(first_wall):
            return
        measured = (reading - first_reading) / (wall - first_wall)
        self.speed = measured if math.isinf(self.speed) else max(measured, self.speed / 2)
