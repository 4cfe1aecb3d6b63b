"""The Modbus TCP server. No other module knows pymodbus, whose interface changes often.

pymodbus keeps the connections and finds the frames, and `Device` answers them. pymodbus's own answers will not do:
it carries out the write of function 23 before it checks the read, and claims success for coils that are not there.
"""

import asyncio
import logging
import time
from collections.abc import Callable
from typing import Any, cast

from twin.base.errors import extra
from twin.live.allowance import RequestAllowance
from twin.live.desk import State
from twin.live.serving import LoopThread, wait_until
from twin.modbus.device import MOST_REQUESTS_A_SECOND, Device
from twin.modbus.panel import Panel
from twin.modbus.registers import UNIT_ID

with extra("modbus"):
    from pymodbus.pdu import DecodePDU, ModbusPDU
    from pymodbus.server import ModbusTcpServer
    from pymodbus.server.requesthandler import ServerRequestHandler
    from pymodbus.simulator import DataType, SimData, SimDevice

_LINGER = 2.0  # s for clients to see that the run has ended
_FRAME_GAP = 1.0  # s after which the rest of a frame is no longer expected
_LARGEST_BURST = 200  # requests that are answered at once
_LONGEST_WAIT = 0.1  # s for a request's turn; only a client that does not wait for its replies can exceed it
MOST_CONNECTIONS = 256


class _Message(ModbusPDU):
    """A request or a reply, which pymodbus carries without looking inside."""

    def __init__(self, content: bytes, device: Device) -> None:
        super().__init__()
        self.function_code = content[0]
        self.wait: float | None = 0.0  # s until a request's turn, or None if it is refused
        self._data = content[1:]
        self._device = device

    def x_encode(self) -> bytes:
        return self._data

    def x_decode(self, data: bytes) -> None:
        self._data = data

    @classmethod
    def x_calculateRtuFrameSize(cls, data: bytes) -> int:
        raise NotImplementedError("only a serial line needs this")

    async def datastore_update(self, context: Any, device_id: int) -> ModbusPDU:
        """pymodbus sends what this returns, with the request's transaction and unit."""
        reply = await self._device.answer(device_id, self.function_code, self._data, self.wait)
        return _Message(reply, self._device)


class _Decoder(DecodePDU):
    def __init__(self, device: Device) -> None:
        super().__init__(is_server=True)
        self._device = device

    def decode(self, frame: bytes) -> ModbusPDU:
        return _Message(frame, self._device)


class _Connection(ServerRequestHandler):
    """One client."""

    def __init__(self, listener: "_Listener") -> None:
        super().__init__(listener, None, None, None)
        self._last_received = 0.0  # on the monotonic clock
        self._allowance = RequestAllowance(MOST_REQUESTS_A_SECOND, _LARGEST_BURST)

    def callback_connected(self) -> None:
        super().callback_connected()
        if len(self.server.active_connections) > MOST_CONNECTIONS:
            self.close()

    def handle_later(self, pdu: ModbusPDU, addr: tuple[Any, ...] | None) -> None:
        cast(_Message, pdu).wait = self._allowance.book(_LONGEST_WAIT)
        super().handle_later(pdu, addr)

    def data_received(self, data: bytes) -> None:
        if time.monotonic() - self._last_received > _FRAME_GAP:
            self.recv_buffer = b""  # or the next request's header would pass for the missing bytes of a value
        super().data_received(data)
        self._last_received = time.monotonic()

    def pause_writing(self) -> None:
        """A client that does not read its replies is not heard either, so they cannot pile up."""
        cast(asyncio.Transport, self.transport).pause_reading()

    def resume_writing(self) -> None:
        if self.transport:  # it may have closed meanwhile
            cast(asyncio.Transport, self.transport).resume_reading()


class _Listener(ModbusTcpServer):
    def __init__(self, device: Device, host: str, port: int) -> None:
        unused_store = SimDevice(UNIT_ID, [SimData(0, datatype=DataType.REGISTERS)])  # pymodbus insists on one
        super().__init__(unused_store, address=(host, port))
        self.decoder = _Decoder(device)

    def callback_new_connection(self) -> _Connection:
        return _Connection(self)


class Server(LoopThread):
    """Answers from a panel. `tell` is called with the reasons for the first few refusals."""

    def __init__(self, panel: Panel, host: str, port: int, tell: Callable[[str], None]) -> None:
        super().__init__(host, port)
        self._desk = panel.desk
        self._device = Device(panel, tell)

    @property
    def address(self) -> str:
        return f"{super().address}, unit {UNIT_ID}"

    async def _listen(self) -> None:
        logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # it dumps frames for every client's mistake
        self._server = _Listener(self._device, self.host, self.port)
        listener = await self._server.call_create()  # `listen` would swallow the reason for a failure
        self._server.transport = listener
        self._server.is_listener = True
        self.port = listener.sockets[0].getsockname()[1]

    async def _close(self) -> None:
        if self._desk.state is State.ENDED:
            await wait_until(lambda: not self._server.active_connections, _LINGER, pause=0.01)
        await self._server.shutdown()
