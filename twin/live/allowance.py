"""A limit on the rate of one client's requests."""

import time
from collections.abc import Callable


class RequestAllowance:
    """A token bucket: `rate` requests a second in the long run, of which `burst` may come at once."""

    def __init__(self, rate: float, burst: float, clock: Callable[[], float] = time.monotonic) -> None:
        self._rate = rate
        self._burst = burst
        self._clock = clock
        self._tokens = burst
        self._counted_at = clock()

    def take(self) -> bool:
        """Whether a request may be answered now. If so, it is counted."""
        return self.book(patience=0.0) is not None

    def book(self, patience: float) -> float | None:
        """Count a request, and return the seconds until its turn. If that is beyond `patience`, return None."""
        now = self._clock()
        earned = (now - self._counted_at) * self._rate
        self._tokens = min(self._tokens + earned, self._burst)
        self._counted_at = now
        wait = max(1 - self._tokens, 0.0) / self._rate
        if wait > patience:
            return None
        self._tokens -= 1
        return wait
