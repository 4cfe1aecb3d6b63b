"""One client's connection. asyncua decodes and answers the requests, and this decides which reach it, and when.

asyncua's own connections buffer a frame of any size, and pile up replies for a client that does not read them.
"""

import asyncio
import time
from collections.abc import Sequence
from typing import Any

from twin.base.errors import extra
from twin.live.allowance import RequestAllowance
from twin.opcua import limits
from twin.opcua.security import Security
from twin.opcua.sessions import Application

with extra("opcua"):
    from asyncua import ua
    from asyncua.common.connection import TransportLimits
    from asyncua.common.utils import Buffer, ServiceError
    from asyncua.server.uaprocessor import UaProcessor
    from asyncua.ua.ua_binary import header_from_binary, uatcp_to_binary

_HEADER_SIZE = 8  # bytes: three of the frame's type, one of the chunk's, and four of the size
_FRAME_TYPES = (b"HEL", b"OPN", b"MSG", b"CLO")
_SMALLEST_CHUNK = 8192  # bytes; the standard's least buffer
_CHECKS_OF_SESSION = 10  # in each span that a connection may be without one


def _requests(*services: str) -> set[ua.NodeId]:
    return {ua.NodeId(getattr(ua.ObjectIds, f"{service}Request_Encoding_DefaultBinary")) for service in services}


_CREATE_SESSION = _requests("CreateSession")
_DISCOVERY = _requests("FindServers", "GetEndpoints", "CloseSecureChannel")
_SERVED = (
    _DISCOVERY
    | _requests("CreateSession", "ActivateSession", "CloseSession")
    | _requests("Browse", "TranslateBrowsePathsToNodeIds", "RegisterNodes", "UnregisterNodes", "Read", "Write")
    | _requests("CreateSubscription", "ModifySubscription", "SetPublishingMode", "DeleteSubscriptions")
    | _requests("CreateMonitoredItems", "ModifyMonitoredItems", "SetMonitoringMode", "DeleteMonitoredItems")
    | _requests("Publish", "Republish")
)


def turn_away(writer: asyncio.StreamWriter, code: int, reason: str) -> None:
    """Close a connection with an error message."""
    message = ua.ErrorMessage(ua.StatusCode(code), reason)
    writer.write(uatcp_to_binary(ua.MessageType.Error, message))
    writer.close()


class Connection(UaProcessor):
    """It has one session at a time, which ends with it. `policies` are asyncua's, of the server's endpoints."""

    def __init__(
        self, application: Application, security: Security | None, policies: Sequence[Any], writer: asyncio.StreamWriter
    ) -> None:
        most_chunks = limits.LARGEST_REQUEST // _SMALLEST_CHUNK + 1
        sizes = TransportLimits(limits.LARGEST_CHUNK, limits.LARGEST_CHUNK, most_chunks, limits.LARGEST_REQUEST)
        super().__init__(application, writer.transport, sizes)
        self.set_policies(policies)
        self._application = application
        self._security = security
        self._writer = writer
        self._allowance = RequestAllowance(limits.REQUESTS_A_SECOND, limits.REQUESTS_A_SECOND)
        self._is_too_fast = False  # whether the request in hand is past the rate

    async def serve(self, reader: asyncio.StreamReader) -> None:
        """Answer requests, until either side ends the connection."""
        watchdog = asyncio.create_task(self._drop_when_sessionless())
        try:
            await self._answer_all(reader)
        except (ServiceError, ua.UaStatusCodeError) as error:
            turn_away(self._writer, error.code, ua.StatusCode(error.code).doc)
        except Exception:  # asyncua has no one error for a frame that it cannot decode or verify
            turn_away(self._writer, ua.StatusCodes.BadSecurityChecksFailed, "The message could not be read.")
        finally:
            watchdog.cancel()
            self.drop()
            await self.close()

    def drop(self) -> None:
        """End the connection at once. A gentler close would wait for ever for a client that does not read."""
        self._writer.transport.abort()

    async def _answer_all(self, reader: asyncio.StreamReader) -> None:
        received = bytearray()
        while data := await reader.read(limits.LARGEST_CHUNK):
            received += data
            arrival = time.monotonic()
            frames = self._take_frames(received)
            waits = [self._allowance.book(limits.LONGEST_WAIT) for _ in frames]
            for frame, wait in zip(frames, waits, strict=True):
                self._is_too_fast = wait is None
                await asyncio.sleep(arrival + (wait or 0.0) - time.monotonic())  # other clients have a turn here too
                if not await self.process(header_from_binary(frame), frame):
                    return
                await self._writer.drain()  # a client that does not read its replies is not heard either

    def _take_frames(self, received: bytearray) -> list[Buffer]:
        """Remove and return the frames that are whole."""
        frames = []
        while len(received) >= _HEADER_SIZE:
            size = int.from_bytes(received[4:_HEADER_SIZE], "little")
            if received[:3] not in _FRAME_TYPES or size <= _HEADER_SIZE:
                code = ua.StatusCodes.BadTcpMessageTypeInvalid
                raise self._application.refusal(code, "a connection", "its client speaks another protocol")
            if size > limits.LARGEST_CHUNK:
                reason = f"it has a chunk of {size:,} bytes, and the limit is {limits.LARGEST_CHUNK:,}"
                raise self._application.refusal(ua.StatusCodes.BadTcpMessageTooLarge, "a request", reason)
            if len(received) < size:
                break
            frames.append(Buffer(bytes(received[:size])))
            del received[:size]
        return frames

    async def _process_message(self, typeid: ua.NodeId, *request: Any) -> bool:
        """asyncua calls this with each whole request, and answers a `ServiceError` with its code."""
        if self._is_too_fast:
            reason = f"its client sends more than {limits.REQUESTS_A_SECOND:,} a second"
            raise self._application.refusal(ua.StatusCodes.BadServerTooBusy, "a request", reason)
        if typeid not in _SERVED:
            raise ServiceError(ua.StatusCodes.BadServiceUnsupported)
        if not self._connection.is_open():
            raise ServiceError(ua.StatusCodes.BadSecureChannelIdInvalid)
        if typeid in _CREATE_SESSION:
            await self._make_way_for_session()
        elif typeid not in _DISCOVERY and self.session not in self._application.sessions:
            raise ServiceError(ua.StatusCodes.BadSessionIdInvalid)
        return await super()._process_message(typeid, *request)

    async def _make_way_for_session(self) -> None:
        objection = self._security and self._security.objection(self._connection.security_policy)
        if objection:
            code, reason = objection
            raise self._application.refusal(code, "a session", reason)
        if self.session in self._application.sessions:
            raise self._application.refusal(ua.StatusCodes.BadTooManySessions, "a session", "its connection has one")
        await self.close()  # whatever an earlier session left

    def get_publish_request(self, subscription_id: Any) -> Any:
        """asyncua notes here each subscription that waits for the client, and would keep those that are deleted."""
        if self.session is not None:
            for deleted in self._publish_results_subs.keys() - self.session.subscription_service.subscriptions.keys():
                del self._publish_results_subs[deleted]
        return super().get_publish_request(subscription_id)

    async def _drop_when_sessionless(self) -> None:
        misses = 0
        while misses < _CHECKS_OF_SESSION:
            await asyncio.sleep(limits.SESSIONLESS_SECONDS / _CHECKS_OF_SESSION)
            is_active = self.session is not None and self.session.is_activated()
            misses = 0 if is_active else misses + 1
        self.drop()
