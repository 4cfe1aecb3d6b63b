"""Replicas that began their runs at the same instant, and so share the processes of their upsets and estimators."""

from collections.abc import Sequence

import numpy as np

from twin.engine.clock import Clock
from twin.engine.layout import ENDLESS


class Cohort:
    """The replicas whose runs begin now. One that later starts again leaves, and these processes then pass it by.

    Attributes:
        members: For each replica of the batch, whether it belongs.
        clock: The clock that they live by.
        is_paused: While this is true the processes keep time, and change nothing.
    """

    def __init__(self, clock: Clock, members: np.ndarray, last: int = ENDLESS) -> None:
        """`last` is the tick of their own runs after which nothing more happens to them."""
        self.members = members
        self.is_paused = False
        self.clock = clock
        self._origin = clock.tick
        self._last = last
        self._stretches = stretches(members)

    @property
    def tick(self) -> int:
        """The ticks since their runs began."""
        return self.clock.tick - self._origin

    @property
    def is_over(self) -> bool:
        """Whether their time is up, or all have left."""
        return self.tick > self._last or not self._stretches

    def numbers(self) -> list[int]:
        """The number of each member."""
        return np.flatnonzero(self.members).tolist()

    def present(self, replica: int | None = None) -> list[range]:
        """The stretches of replicas that a process acts on now: all members, or only one if it still belongs."""
        if self.is_paused or self.is_over:
            return []
        if replica is None:
            return self._stretches
        return [range(replica, replica + 1)] if self.members[replica] else []

    def release(self, replicas: np.ndarray) -> None:
        """Let some replicas leave."""
        self.members[replicas] = False
        self._stretches = stretches(self.members)


def mask_of(replicas: Sequence[int], count: int) -> np.ndarray:
    """For each of `count` replicas, whether it is among some."""
    chosen = np.zeros(count, bool)
    chosen[replicas] = True
    return chosen


def stretches(chosen: np.ndarray) -> list[range]:
    """The unbroken stretches of true entries in a mask."""
    if chosen.all():
        return [range(len(chosen))]
    if not chosen.any():
        return []
    edges = np.flatnonzero(np.diff(chosen, prepend=False, append=False)).tolist()
    return [range(first, end) for first, end in zip(edges[::2], edges[1::2], strict=True)]
