"""A clock, the replicas that live by it, and the loop that runs its events up to a decision."""

import simpy

from twin.engine.clock import Clock, Turn
from twin.engine.samples import Samples
from twin.modelling.operations import Process


class Timeline:
    """All replicas share one timeline, unless the plant has operations. Each replica then has its own.

    Attributes:
        replicas: Those that live by its clock.
        end: The tick at which it stops. A plant's operations may bring it forward.
        is_deciding: Whether it has stopped at a decision.
        is_halted: Whether it is not to be run any further.
        samples: What its operations have sampled from their recent batches.
        settled_at: The tick up to which its operations have last brought the plant, or None.
        next_decision: The event of its next periodic decision, once it has made one.
    """

    def __init__(self, replicas: range, end: int) -> None:
        self.clock = Clock()
        self.replicas = replicas
        self.end = end
        self.is_deciding = False
        self.is_halted = False
        self.samples = Samples()
        self.settled_at: int | None = None
        self.next_decision: simpy.Event | None = None
        self._decision_series = 0

    @property
    def is_over(self) -> bool:
        """Whether it has reached its end."""
        return self.clock.tick >= self.end

    def run(self, last: int) -> bool:
        """Run the events up to and including the tick `last`, but stop at a decision. Returns whether it did."""
        clock = self.clock
        self.is_deciding = False
        while (tick := clock.peek()) <= last and tick <= self.end:
            clock.step()
            if self.is_deciding:
                return True
        self.wind(last)
        return False

    def wind(self, last: int) -> None:
        """Move the clock on to the tick `last`, or to the end if that comes first. No event may be due by then."""
        self.clock.tick = max(self.clock.tick, min(last, self.end))

    def halt(self) -> None:
        """Stop for good."""
        self.is_halted = True
        self.is_deciding = False
        self.settled_at = None

    def wait_until_disturbed(self, period: int, most_periods: int) -> simpy.Event:
        """An event after one period, since anyone may add events to a shared clock. See `OwnTimeline` for more."""
        return self.clock.after(period, Turn.PLANT)

    def start_decisions(self, period: int) -> None:
        """Decide now and after each period, which is in ticks. Any earlier series of decisions ends."""
        self._decision_series += 1
        self.next_decision = None
        self.clock.process(self._decide_periodically(period, self._decision_series))

    def _decide_periodically(self, period: int, series: int) -> Process:
        clock = self.clock
        turn = int(Turn.AGENT)  # since an enumeration is slow to look up
        yield clock.after(0, turn)
        while clock.tick < self.end and series == self._decision_series:
            self.is_deciding = True
            self.next_decision = clock.after(period, turn)
            yield self.next_decision
