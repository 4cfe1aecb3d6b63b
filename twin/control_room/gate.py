"""Limits on connections, whatever is said on them: how many are open, and how long one may be silent."""

import asyncio
from collections.abc import Callable
from typing import cast

MOST_CONNECTIONS = 256  # a browser opens up to six to load a page, and keeps one
REQUEST_PATIENCE = 10.0  # s in which a connection must finish a request

_SENTENCE = f"The control room takes at most {MOST_CONNECTIONS} connections.\n"
_FULL = (
    "HTTP/1.1 503 Service Unavailable\r\n"
    "Content-Type: text/plain\r\n"
    f"Content-Length: {len(_SENTENCE)}\r\n"
    "Connection: close\r\n"
    f"\r\n{_SENTENCE}"
).encode()


class Gate:
    """Stands before a web server's protocol. It refuses connections past the limit, and cuts those that are silent."""

    def __init__(self, new_handler: Callable[[], asyncio.Protocol]) -> None:
        self._new_handler = new_handler
        self._deadlines: dict[asyncio.Transport, asyncio.TimerHandle] = {}

    def new_protocol(self) -> asyncio.Protocol:
        """What `loop.create_server` calls for each connection."""
        return _Connection(self)

    def extend(self, transport: asyncio.Transport | None, patience: float) -> None:
        """Let a connection live for so many seconds from now."""
        if transport in self._deadlines:
            self._deadlines[transport].cancel()
            self._set_deadline(transport, patience)

    def cut_all(self) -> None:
        """End every connection at once."""
        for transport in list(self._deadlines):
            transport.abort()

    def admit(self, transport: asyncio.Transport) -> asyncio.Protocol | None:
        """The handler of a new connection, or None if there is no room for it."""
        if len(self._deadlines) >= MOST_CONNECTIONS:
            return None
        self._set_deadline(transport, REQUEST_PATIENCE)
        return self._new_handler()

    def forget(self, transport: asyncio.Transport) -> None:
        """Free the place of a connection that has ended."""
        self._deadlines.pop(transport).cancel()

    def _set_deadline(self, transport: asyncio.Transport, patience: float) -> None:
        self._deadlines[transport] = asyncio.get_running_loop().call_later(patience, transport.abort)


class _Connection(asyncio.Protocol):
    """Passes everything on to the web server's handler, if the gate has admitted the connection."""

    def __init__(self, gate: Gate) -> None:
        self._gate = gate
        self._handler = asyncio.Protocol()  # which ignores all that it is told
        self._admitted: asyncio.Transport | None = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        stream = cast(asyncio.Transport, transport)
        handler = self._gate.admit(stream)
        if handler is None:
            stream.write(_FULL)
            stream.close()
            return
        self._admitted = stream
        self._handler = handler
        handler.connection_made(stream)

    def connection_lost(self, error: Exception | None) -> None:
        if self._admitted is not None:
            self._gate.forget(self._admitted)
        self._handler.connection_lost(error)

    def data_received(self, data: bytes) -> None:
        self._handler.data_received(data)

    def eof_received(self) -> bool | None:
        return self._handler.eof_received()

    def pause_writing(self) -> None:
        self._handler.pause_writing()

    def resume_writing(self) -> None:
        self._handler.resume_writing()
