"""A served plant with its control room, on a free port of 127.0.0.1, and a page that needs no browser."""

import asyncio
import json
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial
from threading import Event
from types import SimpleNamespace

import pytest

from twin.engine.simulation import Twin
from twin.live.board_feed import board_for, refresh
from twin.live.desk import Desk
from twin.live.pacing import Pacer
from twin.runs.recorder import header_of

aiohttp = pytest.importorskip("aiohttp")
from twin.control_room.server import ControlRoom  # noqa: E402

PATIENCE = 90  # s; only a failing test waits so long


def until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@contextmanager
def running(scenario, speed=100, agent="hold", estimators=(), read_only=False):
    """A plant that runs on a thread of its own, with a `desk` and a `board`."""
    twin = Twin(scenario, agent=agent, estimators=estimators)
    desk = Desk(twin.compiled, speed, read_only=read_only)
    ready = Event()
    pacer = Pacer(twin, desk, PATIENCE, ready.set, tell=lambda _: None)
    board = board_for(twin, header_of(twin))
    pacer.displays.append(partial(refresh, board, twin))
    with ThreadPoolExecutor(1) as pool:
        run = pool.submit(pacer.run)
        try:
            until(lambda: ready.is_set() or run.done())
            yield SimpleNamespace(twin=twin, desk=desk, board=board)
        finally:
            pacer.stop()
            run.result(PATIENCE)


@contextmanager
def served(scenario, **options):
    """The same, with its `room`."""
    with ExitStack() as stack:
        plant = stack.enter_context(running(scenario, **options))
        plant.room = stack.enter_context(ControlRoom(plant.board, plant.desk, "127.0.0.1", 0))
        yield plant


class Page:
    """Speaks the page's messages, for as long as a `with` block lasts."""

    def __init__(self, room, origin=None):
        self._address = f"http://127.0.0.1:{room.port}"
        self._origin = origin or self._address
        self._token = room.token
        self._runner = asyncio.Runner()

    def __enter__(self):
        try:
            self._runner.run(self._connect())
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *exception):
        self._runner.run(self._session.close())
        self._runner.close()

    async def _connect(self):
        self._session = aiohttp.ClientSession()
        self._socket = await self._session.ws_connect(f"{self._address}/live", origin=self._origin)

    def send(self, message):
        text = message if isinstance(message, str) else json.dumps(message)
        self._runner.run(self._socket.send_str(text))

    def receive(self, wanted):
        """The next message of a type. A closing has the type "close", with its code and reason."""
        while True:
            received = self._runner.run(self._socket.receive(PATIENCE))
            if received.type is aiohttp.WSMsgType.BINARY:
                continue
            if received.type is not aiohttp.WSMsgType.TEXT:
                assert wanted == "close"
                return {"code": received.data, "reason": received.extra}
            message = json.loads(received.data)
            if message["type"] == wanted:
                return message

    def act(self, action, **keys):
        """The reason for the action's refusal, or ""."""
        self.send({"type": "action", "id": 1, "token": self._token, "action": action, **keys})
        return self.receive("answer")["refusal"]
