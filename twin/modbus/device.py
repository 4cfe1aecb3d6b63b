"""Answers each request from the panel. Every check comes before the write, so a refusal changes nothing."""

import asyncio
from collections.abc import Callable

from twin.live.desk import Reason, RefusedError, State
from twin.live.refusals import RefusalLog
from twin.live.serving import wait_until
from twin.modbus.panel import Panel
from twin.modbus.registers import UNIT_ID, Code, RefusalError
from twin.modbus.requests import WRITING_FUNCTIONS, Request, exception_reply, parse_request, read_reply, write_reply

# The Modbus TCP implementation guide gives 255, and also 0, for a device that is not behind a gateway.
_UNITS = (UNIT_ID, 255, 0)
_STEP_REPLY = 0.5  # s that the reply to a step waits for the next decision; clients commonly give up after 1 s
_CODES = {Reason.READ_ONLY: Code.ILLEGAL_FUNCTION, Reason.BAD_VALUE: Code.ILLEGAL_VALUE, Reason.BUSY: Code.BUSY}


MOST_REQUESTS_A_SECOND = 2000  # on one connection


class Device:
    """The twin as its clients see it. `tell` is called with the reasons for the first few refusals."""

    def __init__(self, panel: Panel, tell: Callable[[str], None]) -> None:
        self._panel = panel
        self._refusals = RefusalLog(tell)

    async def answer(self, unit: int, function: int, data: bytes, wait: float | None) -> bytes:
        """The reply to a request, from its function code on. `wait` is the time until its turn, if it has one."""
        request = None
        try:
            await _await_turn(wait)
            request = self._parse(unit, function, data)
            return await self._carry_out(request)
        except RefusalError as refusal:
            self._refusals.add(_describe(request), str(refusal))
            return exception_reply(function, refusal.code)
        except RefusedError as refusal:
            self._refusals.add(_describe(request), str(refusal))
            return exception_reply(function, _CODES[refusal.reason])

    def _parse(self, unit: int, function: int, data: bytes) -> Request:
        """The protocol checks the function before the counts, and the counts before the addresses."""
        if unit not in _UNITS:
            raise RefusalError(Code.NO_SUCH_UNIT, f"it is for unit {unit}, and this is unit {UNIT_ID}")
        if function in WRITING_FUNCTIONS:
            self._panel.layout.check_writable()
        return parse_request(function, data)

    async def _carry_out(self, request: Request) -> bytes:
        """A request with both parts writes first and then reads, but its read is checked before its write."""
        panel = self._panel
        function, read, write = request
        if read is not None:
            panel.layout.check_range(*read)
        if write is not None:
            is_step = panel.write(write.address, write.words)
            if is_step:
                await wait_until(lambda: panel.desk.state is not State.RUNNING, _STEP_REPLY, pause=0.001)
        if read is not None:
            return read_reply(function, panel.read(*read))
        assert write is not None
        return write_reply(function, write)


async def _await_turn(wait: float | None) -> None:
    if wait is None:
        raise RefusalError(Code.BUSY, f"its client sends more than {MOST_REQUESTS_A_SECOND} requests a second")
    if wait:
        await asyncio.sleep(wait)


def _describe(request: Request | None) -> str:
    if request is None:
        return "a request"
    parts = []
    if request.write is not None:
        parts.append(f"a write at {request.write.address}")
    if request.read is not None:
        parts.append(f"a read at {request.read.address}")
    return " with ".join(parts)
