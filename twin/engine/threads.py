"""The threads that help to step large batches. All simulations of a process share them, and an idle one soon ends."""

import os
import queue
import threading
import time
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from twin.base.errors import InputError
from twin.compiler.jit import lean
from twin.compiler.sharing import release_gil, take_gil, take_numbers

Work = Callable[[], object]

_IDLE_SECONDS = 1.0  # after which a helper ends
_AWAKE_SECONDS = 0.002  # for which a helper polls for work, since waking a virtual processor can take as long
_TIMED_POLLS = 20_000


def checked_threads(threads: object) -> int | None:
    """A user's limit on the number of threads, or None for the default."""
    if threads is None:
        return None
    if isinstance(threads, bool) or not isinstance(threads, int | np.integer) or threads < 1:
        raise InputError(f"threads must be a whole number from 1 up, or None for the default, not {threads!r}.")
    return int(threads)


def processor_count() -> int:
    """How many processors this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def default_threads() -> int:
    """One for each processor, but no more than `OMP_NUM_THREADS` if that is set."""
    processors = processor_count()
    outermost = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    if outermost.isdecimal() and int(outermost) >= 1:
        return min(processors, int(outermost))
    return processors


def share(own: Work, offered: Sequence[Work]) -> int:
    """Do some work here, and offer more to helpers. Returns how many threads took part.

    An offer that no helper has taken by the end of `own` is withdrawn, so `own` must be able to do everything. No
    helper is still at work when this returns or raises.
    """
    offers = [_Offer(work) for work in offered]
    try:
        _helpers.post(offers)
        own()
    finally:
        _close(offers)
    for offer in offers:
        if offer.error is not None:
            raise offer.error
    return 1 + sum(offer.was_taken for offer in offers)


class _Offer:
    """Work for whichever helper comes first."""

    def __init__(self, work: Work) -> None:
        self.made_at = time.perf_counter()
        self.was_taken = False
        self.error: Exception | None = None
        self._work: Work | None = work
        self._busy = threading.Lock()

    def take(self) -> None:
        """Do the work, unless the offer is closed."""
        with self._busy:
            try:
                if self._work is not None:
                    self.was_taken = True
                    self._work()
            except Exception as error:
                self.error = error

    def close(self) -> None:
        """Withdraw the offer, or wait for the helper that has taken it."""
        with self._busy:
            self._work = None


def _close(offers: list[_Offer]) -> None:
    """Ctrl-C has to wait for this, or a helper could still be writing while its simulation is used again."""
    try:
        for offer in offers:
            offer.close()
    except BaseException:
        _close(offers)
        raise


class _Helpers:
    """As many threads as the largest number of offers that were lately made at once."""

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        """Start with no threads, as a fork does."""
        self._offers: queue.SimpleQueue[_Offer] = queue.SimpleQueue()
        self._threads: list[threading.Thread] = []
        self._posts = np.zeros(1, np.int64)  # how many there have been

    def post(self, offers: list[_Offer]) -> None:
        """Hand out some offers. Where the system allows no more threads, there are fewer helpers."""
        self._threads = [thread for thread in self._threads if thread.is_alive()]
        while len(self._threads) < len(offers):
            thread = threading.Thread(target=self._help, args=(_most_polls(),), name="twin helper", daemon=True)
            try:
                thread.start()
            except RuntimeError:
                break
            self._threads.append(thread)
        for offer in offers[: len(self._threads)]:
            self._offers.put(offer)
        self._posts[0] += 1

    def _help(self, most_polls: int) -> None:
        """A helper stays awake for the next offer only if the last one came quickly. Otherwise it costs nothing."""
        stays_awake = True
        while True:
            idle_since = time.perf_counter()
            posts = int(self._posts[0])
            if stays_awake and self._offers.empty():
                _poll(self._posts, posts, most_polls)
            try:
                offer = self._offers.get(timeout=_IDLE_SECONDS)
            except queue.Empty:
                return
            stays_awake = offer.made_at - idle_since < _AWAKE_SECONDS
            offer.take()


@cache
def _most_polls() -> int:
    """How many polls this processor makes in the time that a helper stays awake."""
    counter = np.zeros(1, np.int64)
    timings = []
    for _ in range(3):  # the first loads the code
        started = time.perf_counter()
        _poll(counter, 0, _TIMED_POLLS)
        timings.append(time.perf_counter() - started)
    return int(_TIMED_POLLS * _AWAKE_SECONDS / min(timings))


@lean
def _poll(counter: np.ndarray, seen: int, most: int) -> None:
    """Wait until a counter has moved on from `seen`, for at most so many looks. Other threads run Python meanwhile."""
    thread_state = release_gil()
    for _ in range(most):
        if take_numbers(counter, 0) != seen:
            break
    take_gil(thread_state)


_helpers = _Helpers()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_helpers.forget)
