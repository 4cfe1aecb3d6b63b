"""Keeps a link to the plant and polls it, on a thread that waits for nothing else."""

import threading
import time
from collections.abc import Callable, Sequence

from twin.base.errors import InputError
from twin.watching.scanning import Scan, Scanner
from twin.watching.source import LinkError, Point, Sample, Source
from twin.watching.workers import start_thread

_SHORTEST_WAIT = 0.01  # s on the wall clock from one poll to the next
_FIRST_RETRY = 0.1  # s; each wait is twice the last
_LONGEST_RETRY = 1.0  # s
_IDLE = 5.0  # s between polls


class Poller:
    """Polls a source until the watch is over, or until `close`."""

    def __init__(self, source: Source, scanner: Scanner) -> None:
        self._source = source
        self._scanner = scanner
        self._stop = threading.Event()
        self._is_connected = False
        self._last_read = time.monotonic()
        self._thread: threading.Thread | None = None

    def first_samples(self, url: str, points: Sequence[Point], patience: float) -> Sequence[Sample]:
        """Connect and read once. A plant that is just starting gets `patience` seconds.

        Raises:
            InputError: If the device refuses a point.
            ConnectionError: If it cannot be read.
        """
        deadline = time.monotonic() + patience
        while True:
            try:
                samples = self._read()
                _raise_refusal(points, samples)
                self._scanner.clock_reading(samples)
                return samples
            except LinkError as error:
                self._disconnect()
                if time.monotonic() > deadline:
                    mend = "Check the address, any unit_id in the map, and that the plant's server is running."
                    raise ConnectionError(f"{url}: cannot be read: {error}. {mend}") from None
                time.sleep(_FIRST_RETRY)

    def start(self, deliver: Callable[[Scan | Exception], None]) -> None:
        """From now on, hand over a scan for each poll, and reconnect whenever the link is lost."""
        self._thread = start_thread("twin watch: polls", lambda: self._run(deliver))

    @property
    def is_running(self) -> bool:
        """Whether more scans may come."""
        return self._thread is not None and self._thread.is_alive()

    def close(self) -> None:
        """Stop polling, and drop the link. A poll that is under way ends first, on its own thread."""
        self._stop.set()
        if self._thread is None:
            self._disconnect()

    def _run(self, deliver: Callable[[Scan | Exception], None]) -> None:
        try:
            self._poll(deliver)
        except Exception as error:
            deliver(error)
        finally:
            self._disconnect()

    def _poll(self, deliver: Callable[[Scan], None]) -> None:
        scanner = self._scanner
        retry = _FIRST_RETRY
        due = time.monotonic() + self._wait()
        while not scanner.is_over and not self._stop.wait(due - time.monotonic()):
            try:
                samples = self._read()
                scan = scanner.answered(samples, time.monotonic())
                due = max(due + self._wait(), time.monotonic())
                retry = _FIRST_RETRY
            except (LinkError, InputError) as error:  # a password that was right may be so again
                scan = scanner.failed(str(error).rstrip("."), time.monotonic())
                self._disconnect()
                due = time.monotonic() + retry
                retry = min(2 * retry, _LONGEST_RETRY)
            deliver(scan)

    def _disconnect(self) -> None:
        self._source.close()
        self._is_connected = False

    def _read(self) -> Sequence[Sample]:
        """Many devices close a connection that has been idle. That is no lost link, if a new one is answered."""
        was_idle = time.monotonic() - self._last_read > _IDLE
        self._last_read = time.monotonic()
        if self._is_connected:
            try:
                return self._source.read()
            except LinkError:
                if not was_idle:
                    raise
                self._disconnect()
        self._source.connect()
        self._is_connected = True
        return self._source.read()

    def _wait(self) -> float:
        """The seconds of the wall clock until the next poll, which does not come after the end."""
        scanner = self._scanner
        plant_seconds = min(scanner.poll_period, scanner.remaining)
        return max(plant_seconds / max(scanner.clock.speed, 1.0), _SHORTEST_WAIT)


def _raise_refusal(points: Sequence[Point], samples: Sequence[Sample]) -> None:
    for point, sample in zip(points, samples, strict=True):
        if sample.refusal:
            raise InputError(f"{point.where}: {sample.refusal.rstrip('.')}.")
