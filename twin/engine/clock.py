"""The SimPy clock, in whole ticks, with a stated order for events at one instant."""

import math
from enum import IntEnum
from heapq import heappush

import simpy
from simpy.events import NORMAL

from twin.base.durations import TICKS_PER_SECOND, ticks


class Turn(IntEnum):
    """Who goes first at one instant. Sampling and delivery come between the plant and the estimators."""

    PLANT = 1  # disturbances, faults and operations; also SimPy's own priority for ordinary events
    ESTIMATORS = 2
    AGENT = 3
    RECORDER = 4


class Clock(simpy.Environment):
    """An environment whose `now` counts ticks."""

    @property
    def tick(self) -> int:
        """The time in ticks."""
        return self._now  # type: ignore[return-value]  # a cast would be a call in every step

    @property
    def time(self) -> float:
        """The time in seconds."""
        return self._now / TICKS_PER_SECOND

    def wait(self, duration: float, turn: Turn = Turn.PLANT) -> simpy.Event:
        """An event `duration` seconds from now."""
        if not 0 <= duration < math.inf:
            raise ValueError(f"cannot wait for {duration} s")
        return self.after(ticks(duration), turn)

    def after(self, delay: int, turn: int) -> simpy.Event:
        """An event `delay` ticks from now."""
        event = simpy.Event(self)
        # Mark it as triggered in the way of simpy.Timeout, which cannot be used because it takes no priority.
        event._ok = True
        event._value = None
        heappush(self._queue, (self._now + delay, turn, next(self._eid), event))  # type: ignore[misc]
        return event

    def schedule(self, event: simpy.Event, priority: int = NORMAL, delay: float = 0) -> None:
        """Queue one of SimPy's own events. A timeout that a plant's operations make is rounded to a whole tick."""
        if delay and delay < math.inf:
            delay = round(delay)
        heappush(self._queue, (self._now + delay, priority, next(self._eid), event))  # type: ignore[misc]
