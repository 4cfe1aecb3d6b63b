"""The SimPy clock, in whole ticks, with a stated order for events at one instant."""

import math
from collections.abc import Callable
from enum import IntEnum
from heapq import heappop, heappush, heapreplace
from typing import Any

import simpy
from simpy.events import NORMAL, URGENT

from twin.base.durations import TICKS_PER_SECOND


class Turn(IntEnum):
    """Who goes first at one instant. Sampling and delivery come between the plant and the estimators."""

    PLANT = 1  # disturbances, faults and operations; also SimPy's own priority for ordinary events
    ESTIMATORS = 2
    AGENT = 3
    RECORDER = 4


_PLANT = int(Turn.PLANT)  # since an enumeration is slow to compare


class _Alarm(simpy.Event):
    """An event that is triggered from the start, as a `simpy.Timeout` is. That class takes no priority."""

    _ok = True
    _value = None


class Clock(simpy.Environment):
    """An environment whose `now` counts ticks.

    Attributes:
        tick: The time in ticks. SimPy keeps it, under the name `_now`.
        queue: SimPy's heap of (tick, turn, serial number, event).
    """

    tick: int

    def __init__(self) -> None:
        super().__init__()
        self.queue: list[Any] = self._queue

    @property
    def _now(self) -> int:
        return self.tick

    @_now.setter
    def _now(self, tick: int) -> None:
        self.tick = tick

    @property
    def time(self) -> float:
        """The time in seconds."""
        return self.tick / TICKS_PER_SECOND

    def step(self) -> None:
        """Run the next event, as SimPy does, but on `tick`. There must be one."""
        self.tick, _, _, event = heappop(self.queue)
        callbacks = event.callbacks
        event.callbacks = None
        for callback in callbacks:
            callback(event)
        if not event._ok and not event.defused:
            raise event._value

    def wait(self, duration: float, turn: int = _PLANT) -> simpy.Event:
        """An event `duration` seconds from now."""
        if not 0 <= duration < math.inf:
            raise ValueError(f"cannot wait for {duration} s")
        event = _Alarm(self)  # as in `after`; operations wait often enough for a call to count
        heappush(self.queue, (self.tick + round(duration * TICKS_PER_SECOND), turn, next(self._eid), event))
        return event

    def after(self, delay: int, turn: int) -> simpy.Event:
        """An event `delay` ticks from now."""
        event = _Alarm(self)
        heappush(self.queue, (self.tick + delay, turn, next(self._eid), event))
        return event

    def tick_if_next(self, event: simpy.Event | None) -> int | None:
        """The tick of an event, if no other comes before it."""
        queue = self.queue
        if queue and queue[0][3] is event:
            return queue[0][0]
        return None

    def put_off_next(self, delay: int) -> None:
        """Move on to the next event. It does not happen, but is queued again `delay` ticks later."""
        self.tick, turn, _, event = self.queue[0]
        heapreplace(self.queue, (self.tick + delay, turn, next(self._eid), event))

    def after_looking_ahead(self, delay: Callable[[float], int]) -> simpy.Event:
        """An event of the plant's, whose delay is a function of the tick of the next event, or of infinity.

        That is asked once the present event has run, and has queued all that it will.
        """
        event = _Alarm(self)
        serial_number = next(self._eid)  # which keeps its place among events that are queued meanwhile

        def queue_it(_: simpy.Event) -> None:
            heappush(self.queue, (self.tick + delay(self.peek()), _PLANT, serial_number, event))

        self.after(0, URGENT).callbacks.append(queue_it)
        return event

    def schedule(self, event: simpy.Event, priority: int = NORMAL, delay: float = 0) -> None:
        """Queue one of SimPy's own events. A timeout that a plant's operations make is rounded to a whole tick."""
        if delay and delay < math.inf:
            delay = round(delay)
        heappush(self.queue, (self.tick + delay, priority, next(self._eid), event))
