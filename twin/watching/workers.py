"""Work that follows the polls on a thread of its own, so that it can never hold up the recording."""

import contextvars
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

from twin.base.durations import briefly
from twin.control.events import ALARM, Event, cleared
from twin.watching.alarms import alarm

MOST_WAITING = 10_000  # jobs
LONGEST_LAG = 120.0  # s on the wall clock, past which the waiting jobs are dropped
_NOTABLE_LAG = 10.0  # s on the wall clock

Job = TypeVar("Job")


class _Waiting(NamedTuple, Generic[Job]):
    job: Job
    time: float  # the plant's
    since: float  # on the wall clock
    follows_on: bool  # whether no job was dropped just before it


def start_thread(name: str, work: Callable[[], None]) -> threading.Thread:
    """A thread that sees the caller's context, and that cannot keep the program from ending."""
    context = contextvars.copy_context()
    thread = threading.Thread(target=context.run, args=(work,), name=name, daemon=True)
    thread.start()
    return thread


class Worker(Generic[Job]):
    """Does jobs in order. When it falls too far behind, it drops those that wait, and says so.

    Args:
        who: What to call it in a sentence, such as "the estimators".
        work: Is called with each job, and with whether the one before it was done.
        tell: Is called with each alarm, and with an error that `work` lets out, from any thread.
    """

    def __init__(self, who: str, work: Callable[[Job, bool], None], tell: Callable[[Event | Exception], None]) -> None:
        self._who = who
        self._work = work
        self._tell = tell
        self._changed = threading.Condition()
        self._waiting: deque[_Waiting[Job]] = deque()  # the first is being worked on
        self._is_behind = False
        self._is_closed = False
        start_thread(f"twin watch: {who}", self._run)

    @property
    def is_idle(self) -> bool:
        """Whether every job is done."""
        return not self._waiting

    def submit(self, job: Job, plant_time: float) -> None:
        """Add a job. This never waits for the work."""
        now = time.monotonic()
        with self._changed:
            if self._is_closed:
                return
            lag = now - self._waiting[1].since if len(self._waiting) > 1 else 0.0
            must_drop = lag > LONGEST_LAG or len(self._waiting) > MOST_WAITING
            if must_drop:
                self._skip(1, "could not keep up")
            else:
                self._note_lag(lag, plant_time)
            self._waiting.append(_Waiting(job, plant_time, now, follows_on=not must_drop))
            self._changed.notify()

    def close(self) -> None:
        """Drop what is not done, and let the thread end."""
        with self._changed:
            self._is_closed = True
            if self._waiting:
                self._skip(0, "had not finished when the watch ended")
            self._changed.notify()

    def _skip(self, kept: int, reason: str) -> None:
        start = self._waiting[kept].time
        end = self._waiting[-1].time
        while len(self._waiting) > kept:
            self._waiting.pop()
        sentence = (
            f"{self._who.capitalize()} {reason}, and did not see the plant from {briefly(start)} to {briefly(end)}. "
            "The readings are in the file, for twin replay."
        )
        self._tell(Event(start, end, ALARM, "skipped", self._who, end - start, sentence))

    def _note_lag(self, lag: float, plant_time: float) -> None:
        if lag > _NOTABLE_LAG and not self._is_behind:
            self._is_behind = True
            sentence = f"The results of {self._who} come over {_NOTABLE_LAG:g} s late. The recording goes on."
            self._tell(alarm(plant_time, "behind", self._who, sentence))
        elif self._is_behind and not self._waiting:
            self._is_behind = False
            self._tell(
                alarm(plant_time, cleared("behind"), self._who, f"The results of {self._who} are on time again.")
            )

    def _run(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting or self._is_closed)
                if self._is_closed:
                    return
                current = self._waiting[0]
            try:
                self._work(current.job, current.follows_on)
            except Exception as error:
                self._tell(error)
            with self._changed:
                if self._waiting:
                    self._waiting.popleft()
