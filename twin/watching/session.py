"""The loop of a watch. The poller, the estimators and the agent each have a thread, and all report to this one."""

import queue
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress

from twin.base.errors import ending
from twin.control.events import Event
from twin.watching.alarms import remark
from twin.watching.estimating import Decision, Estimation, Update
from twin.watching.parts import Parts
from twin.watching.polling import Poller
from twin.watching.recording import Recording
from twin.watching.scanning import Scan, Scanner
from twin.watching.shadowing import Proposal, Shadow
from twin.watching.workers import Worker

LAST_WAIT = 60.0  # s on the wall clock for the estimators and the agent, once the duration is over
LAST_WAIT_AFTER_STOP = 5.0  # s, after Ctrl-C
_COMMIT_INTERVAL = 0.5  # s on the wall clock
_LONGEST_SLEEP = 0.05  # s; on Windows, Ctrl-C does not end a wait
_MOST_NEWS = 5000  # pieces that are taken between two looks at the time
_RETELLING = 600.0  # s on the wall clock, before the failures or remarks of one part are told again

News = Scan | Update | Proposal | Event
Inbox = queue.SimpleQueue[News | Exception]


class Session:
    """Records all news, and then passes it on. So an event is in the file before anyone hears of it.

    Args:
        inbox: Where the poller puts its scans.
        parts: The estimators and the agent.
        recording: The run file.
        displays: Functions that are given each piece of news.
        on_event: Is given the events that a person should hear of.
        stop: Ends the watch when it is set.
    """

    def __init__(
        self,
        inbox: Inbox,
        parts: Parts,
        recording: Recording,
        displays: Sequence[Callable[[News], None]],
        on_event: Callable[[Event], object],
        stop: threading.Event,
    ) -> None:
        self._recording = recording
        self._displays = displays
        self._on_event = on_event
        self._stop = stop
        self._inbox = inbox
        self._untold: list[Event] = []
        self._told_at: dict[tuple[str, ...], float] = {}
        self._committed_at = -_COMMIT_INTERVAL
        self._has_work = parts.has_work
        tell = self._inbox.put
        self._agent: Worker[Decision] = Worker("the agent", Shadow(parts, tell).take, tell)
        self._estimators: Worker[Scan] = Worker(
            "the estimators", Estimation(parts, tell, self._agent.submit).take, tell
        )

    def run(self, poller: Poller, scanner: Scanner, notes: Sequence[str]) -> None:
        """Watch until the duration is over or `stop` is set, and leave a complete file."""
        try:
            for note in notes:
                self._take(remark(0.0, note))
            while poller.is_running and not self._stop.is_set():
                self._take_news()
            poller.close()
            self._await_workers(poller)
            self._end(scanner.open_gap())
        except BaseException as error:
            self._end_early(error)
            raise
        finally:
            self._close_workers()

    def _await_workers(self, poller: Poller) -> None:
        deadline = time.monotonic() + LAST_WAIT
        while time.monotonic() < deadline:
            if self._stop.is_set():
                deadline = min(deadline, time.monotonic() + LAST_WAIT_AFTER_STOP)
            if not poller.is_running and self._estimators.is_idle and self._agent.is_idle and self._inbox.empty():
                return
            self._take_news()

    def _end(self, last_events: Sequence[Event]) -> None:
        self._close_workers()
        for event in last_events:
            self._inbox.put(event)
        while not self._inbox.empty():
            self._take_news()
        self._commit(reason="")

    def _end_early(self, error: BaseException) -> None:
        reason = "it was interrupted" if isinstance(error, KeyboardInterrupt) else ending(error)
        with suppress(OSError):  # the first error is the one to tell of
            self._recording.commit(reason)

    def _close_workers(self) -> None:
        self._estimators.close()
        self._agent.close()

    def _take_news(self) -> None:
        """Wait briefly for news, take what has come, and commit if that is due."""
        with suppress(queue.Empty):
            self._take(self._inbox.get(timeout=_LONGEST_SLEEP))
            for _ in range(_MOST_NEWS):
                self._take(self._inbox.get_nowait())
        is_due = time.monotonic() - self._committed_at >= _COMMIT_INTERVAL
        if is_due and self._recording.has_news:
            self._commit()

    def _take(self, news: News | Exception) -> None:
        if isinstance(news, Exception):
            raise news
        self._recording.add(news)
        for display in self._displays:
            display(news)
        if isinstance(news, Event) and self._is_worth_telling(news):
            self._untold.append(news)
        if isinstance(news, Scan):
            for event in news.events:
                self._take(event)
            if self._has_work:
                self._estimators.submit(news, news.time)

    def _is_worth_telling(self, event: Event) -> bool:
        """A part may fail, or have something to say, at every call. The file has each time."""
        if event.kind not in ("agent", "estimator"):
            return True
        speaker = (event.category, event.kind, event.target)
        now = time.monotonic()
        if speaker in self._told_at and now - self._told_at[speaker] < _RETELLING:
            return False
        self._told_at[speaker] = now
        return True

    def _commit(self, reason: str | None = None) -> None:
        self._recording.commit(reason)
        self._committed_at = time.monotonic()
        untold = self._untold
        self._untold = []
        for event in untold:
            self._on_event(event)
