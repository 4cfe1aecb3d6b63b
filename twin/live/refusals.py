"""Telling the terminal why requests are refused, since a protocol's codes say little."""

from collections.abc import Callable

_MOST_TOLD = 10


class RefusalLog:
    """Tells of a server's first few refusals, so that a client which keeps trying cannot flood the terminal."""

    def __init__(self, tell: Callable[[str], None]) -> None:
        self._tell = tell
        self._count = 0

    def add(self, request: str, reason: str) -> None:
        """Note that a request, as in "a write at 4", was refused."""
        self._count += 1
        if self._count > _MOST_TOLD:
            return
        message = f"Refused {request}: {reason}."
        if self._count == _MOST_TOLD:
            message += " Further refusals are not shown."
        self._tell(message)
