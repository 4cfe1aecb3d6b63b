"""One open page: what it is sent, and what it may ask.

A page asks for each update once it has the last. So nothing piles up for one that is slow or has stalled.
"""

import asyncio
import json
import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from aiohttp import WSCloseCode, WSMsgType, web

from twin.control_room.actions import carry_out, desk_status
from twin.live.allowance import RequestAllowance
from twin.live.board import Board, Cursor
from twin.live.desk import Desk, RefusedError

LARGEST_MESSAGE = 4096  # bytes from a page
MESSAGES_A_SECOND = 50
ACTIONS_A_SECOND = 10
_BURST = 3  # seconds' worth of messages or actions that may come at once
_UPDATE_INTERVAL = 0.5  # s
_HISTORY_RATE = 2e6  # bytes a second to one page, since a plant that runs flat out renews its history all the time


class Link:
    """The WebSocket of one page.

    Args:
        socket: The open WebSocket.
        board: What the page shows.
        desk: What its actions go to, if there is anything to act on.
        opening: The first message to the page, as JSON.
        why_barred: From a page's token, the reason why it may not act, or "" if it may.
        heard: Is called at each message from the page.
    """

    def __init__(
        self,
        socket: web.WebSocketResponse,
        board: Board,
        desk: Desk | None,
        opening: str,
        why_barred: Callable[[object], str],
        heard: Callable[[], None],
    ) -> None:
        self._socket = socket
        self._board = board
        self._desk = desk
        self._opening = opening
        self._why_barred = why_barred
        self._heard = heard
        self._messages = RequestAllowance(MESSAGES_A_SECOND, _BURST * MESSAGES_A_SECOND)
        self._actions = RequestAllowance(ACTIONS_A_SECOND, _BURST * ACTIONS_A_SECOND)
        self._cursor = Cursor()
        self._is_asked = asyncio.Event()
        self._is_finishing = asyncio.Event()

    async def serve(self) -> None:
        """Answer the page until either side closes the socket."""
        updates = asyncio.create_task(self._send_updates())
        try:
            with suppress(ConnectionError):
                await self._listen()
        finally:
            updates.cancel()

    def finish(self) -> None:
        """Send a last update, whether or not the page has asked for one. The page then closes the socket."""
        self._is_finishing.set()
        self._is_asked.set()

    async def _listen(self) -> None:
        async for received in self._socket:
            if received.type is WSMsgType.ERROR:  # such as a message past the limit; the socket is already closed
                return
            if not self._messages.take():
                await self._dismiss(f"A page may send {MESSAGES_A_SECOND} messages a second.")
                return
            self._heard()
            if received.type is WSMsgType.PING:
                await self._socket.pong(received.data)
                continue
            match _parsed(received.data):
                case {"type": "next"}:
                    self._is_asked.set()
                case {"type": "hello"} as hello:
                    await self._send({"type": "rights", "barred": self._why_barred(hello.get("token"))})
                case {"type": "action", "id": int(number)} as action:
                    await self._send({"type": "answer", "id": number, "refusal": self._act(action)})
                case _:
                    await self._dismiss("That is not a message of the control room's page.")

    def _act(self, action: dict[str, Any]) -> str:
        """Carry out an action. Returns the reason for refusing it, or "" if it was taken."""
        if not self._actions.take():
            return f"a page may take {ACTIONS_A_SECOND} actions a second"
        barred = self._why_barred(action.get("token"))
        if barred or self._desk is None:
            return barred
        try:
            carry_out(self._desk, action)
        except RefusedError as refusal:
            return str(refusal)
        return ""

    async def _send_updates(self) -> None:
        with suppress(ConnectionError):
            await self._socket.send_str(self._opening)
            while not self._is_finishing.is_set():
                self._is_asked.clear()
                history_bytes = await self._send_update()
                await self._rest(_UPDATE_INTERVAL + history_bytes / _HISTORY_RATE)
                await self._is_asked.wait()
            await self._send_update()

    async def _send_update(self) -> int:
        """Send the new rows of history, and then the present values. Returns the size of the rows."""
        news = self._board.news(self._cursor)
        self._cursor = news.cursor
        history = news.times.astype("<f8").tobytes() + news.rows.astype("<f4").tobytes()
        if history:
            await self._socket.send_bytes(history)
        await self._send({"type": "now", **news.now, "firstRow": news.first_row, "desk": desk_status(self._desk)})
        return len(history)

    async def _rest(self, seconds: float) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self._is_finishing.wait()

    async def _send(self, message: dict[str, Any]) -> None:
        await self._socket.send_str(as_json(message))

    async def _dismiss(self, reason: str) -> None:
        await self._socket.close(code=WSCloseCode.POLICY_VIOLATION, message=reason.encode())


def as_json(message: dict[str, Any]) -> str:
    """A message as JSON, in which null stands for a number that is not finite."""
    return json.dumps(_finite(message), separators=(",", ":"), default=float)


def _finite(value: Any) -> Any:
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    return value


def _parsed(text: str | bytes) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return None
