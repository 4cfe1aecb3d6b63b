"""The accounts of each replica's episode: its time, its rewards and violations, and how it ended."""

import numpy as np

from twin.base.durations import TICKS_PER_SECOND
from twin.compiler.jit import lean
from twin.compiler.packing import unpacked
from twin.engine.layout import ARRAYS_TYPE, COST, ENDLESS, HALTED
from twin.engine.restarting import RestartableTwin

# The rows of `Ledger.book`, which has a column for each replica.
REWARD = 0  # of the latest step
VIOLATION = 1  # the seconds of that step outside the operating limits
TIME = 2  # in seconds
STEPS = 3  # that the episode has taken
STATUS = 4
LOWEST_REWARD = 5  # of any step so far, or 0
SCAN = 6  # the number of the next one, at the last decision at which the plant was sound
TOTALS = 7  # the first of a row for each tally, with its integral at that decision

# The entries of `Ledger.terms`.
_MOST_STEPS = 0  # of an episode
_VIOLATIONS = 1  # the number of that tally
_END = 2  # the tick at which the time is up

# The values of `STATUS`.
RUNNING = 0.0
ENDING = 1.0  # the latest step was its last
OVER = 2.0


class Ledger:
    """The accounts of a batch. One compiled call brings them up to date after a step.

    Attributes:
        book: The rows that this module names.
        ticks: The time of each replica's run.
        terms: The entries that this module names.
        over_count: How many episodes are over.
    """

    def __init__(self, count: int, tallies: tuple[str, ...], most_steps: int | None) -> None:
        self.book = np.zeros((TOTALS + len(tallies), count))
        self.ticks = np.zeros(count, np.int64)
        self.over_count = 0
        self.most_steps = float(most_steps or np.inf)
        self.terms = np.array([min(self.most_steps, ENDLESS), tallies.index("violations"), ENDLESS], np.int64)

    @property
    def over(self) -> np.ndarray:
        """For each replica, whether its episode is over."""
        return self.book[STATUS] == OVER

    def open(self, twin: RestartableTwin, replicas: list[int], counts_so_far: bool) -> None:
        """Begin some episodes now. With `counts_so_far`, the first reward includes the cost before its decision."""
        arrays = twin.plant_state.arrays
        self.terms[_END] = twin.plant_state.last
        chosen = np.array(replicas, int)
        book = np.zeros((len(self.book), len(replicas)))
        ticks = twin.clock.tick - arrays.progress["origin"][chosen]
        book[TIME] = ticks / TICKS_PER_SECOND
        if not counts_so_far:
            book[SCAN] = arrays.progress["scan"][chosen]
            book[TOTALS:] = np.nan_to_num(arrays.totals[chosen].T, posinf=0.0, neginf=0.0)
        self.book[:, chosen] = book
        self.ticks[chosen] = ticks
        self.over_count = int(np.count_nonzero(self.over))

    def enter_step(self, twin: RestartableTwin) -> int:
        """Enter the step that has just been taken. Returns how many episodes are `ENDING`."""
        return enter(twin.plant_state.packed.block, twin.clock.tick, self.terms, self.book, self.ticks)

    def close(self, replicas: list[int]) -> None:
        """Note that some episodes are over."""
        self.book[STATUS, replicas] = OVER
        self.over_count += len(replicas)

    def charge(self, twin: RestartableTwin, replica: int, cost: float) -> None:
        """Put a diverged replica's totals back to its last sound decision, and add a cost to them."""
        arrays = twin.plant_state.arrays
        arrays.totals[replica] = self.book[TOTALS:, replica]
        arrays.totals[replica, COST] += cost
        arrays.progress["scan"][replica] = self.book[SCAN, replica]


@lean
def enter(block: np.ndarray, now: int, terms: np.ndarray, book: np.ndarray, ticks: np.ndarray) -> int:
    """The compiled part of `Ledger.enter_step`."""
    arrays = unpacked(block, ARRAYS_TYPE)
    most_steps = terms[_MOST_STEPS]
    violations = terms[_VIOLATIONS]
    end = terms[_END]
    ending_count = 0
    for replica in range(len(ticks)):
        book[REWARD, replica] = 0.0
        book[VIOLATION, replica] = 0.0
        if book[STATUS, replica] == OVER:
            continue
        progress = arrays.progress[replica]
        ticks[replica] = min(now - progress.origin, end)
        book[TIME, replica] = ticks[replica] / TICKS_PER_SECOND
        book[STEPS, replica] += 1.0

        has_diverged = progress.last == HALTED
        if has_diverged or ticks[replica] == end or book[STEPS, replica] >= most_steps:
            book[STATUS, replica] = ENDING
            ending_count += 1
        if has_diverged:
            continue

        totals = arrays.totals[replica]
        book[REWARD, replica] = book[TOTALS + COST, replica] - totals[COST]
        book[VIOLATION, replica] = totals[violations] - book[TOTALS + violations, replica]
        book[LOWEST_REWARD, replica] = min(book[LOWEST_REWARD, replica], book[REWARD, replica])
        book[SCAN, replica] = progress.scan
        for tally in range(len(totals)):
            book[TOTALS + tally, replica] = totals[tally]
    return ending_count
