"""A watch's link to an OPC UA server. Once it has a session, the only request that it makes is Read."""

import asyncio
import logging
import math
import threading
from collections.abc import Coroutine, Sequence
from contextlib import suppress
from datetime import datetime
from typing import Any, TypeVar

from twin.base.errors import InputError, extra
from twin.control.readings import BAD, GOOD, STALE
from twin.watching.maps import WatchMap
from twin.watching.opcua_nodes import MappedNode
from twin.watching.opcua_sign_in import SignIn
from twin.watching.source import Endpoint, LinkError, Point, Sample

with extra("opcua"):
    from asyncua import Client, ua
    from asyncua.ua.ua_binary import struct_from_binary

_CLIENT_NAME = "Plant Twin watch"
_CLIENT_URI = "urn:plant-twin:watch"  # in the secure mode, the certificate gives it
_SESSION_TIMEOUT = 60.0  # s; short, so that a watch that was killed soon frees one of a PLC's few sessions
_FAREWELL = 1.0  # s to wait for the server to close the session
_MOST_NODES = 1000  # in one request, if the server states no lower limit
_NO_TIME_YEARS = (1601, 9999)  # the ends of the protocol's time, which stand for none

_NAMESPACES = ua.NodeId(ua.ObjectIds.Server_NamespaceArray)
_READ_LIMIT = ua.NodeId(ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead)
_TOO_MUCH = ("BadTooManyOperations", "BadRequestTooLarge", "BadResponseTooLarge", "BadEncodingLimitsExceeded")
_REFUSALS = {
    "BadNodeIdUnknown": "the server has no node '{}'",
    "BadNodeIdInvalid": "the server has no node '{}'",
    "BadAttributeIdInvalid": "the node '{}' is not a variable",
    "BadNotReadable": "the node '{}' cannot be read",
    "BadUserAccessDenied": "this user may not read the node '{}'",
    "BadSecurityModeInsufficient": "the node '{}' can be read only in the secure mode",
}

T = TypeVar("T")


class OpcUaSource:
    """A `Source` that polls the nodes of a map. A thread of its own keeps the session alive between polls."""

    def __init__(self, endpoint: Endpoint, points: Sequence[Point], watch_map: WatchMap) -> None:
        logging.getLogger("asyncua").setLevel(logging.CRITICAL + 1)  # it logs a traceback for every lost link
        self._url = endpoint.url
        self._timeout = watch_map.timeout
        self._sign_in = SignIn(endpoint, watch_map.opcua)
        self._nodes = [MappedNode(point) for point in points]
        self._namespaces: list[str] = []
        self._ids: list[ua.NodeId | None] = []
        self._most_nodes = _MOST_NODES
        self._loop: asyncio.AbstractEventLoop | None = None

    def connect(self) -> None:
        """Open a session, and find the map's namespaces."""
        self.close()
        self._client = self._new_client()
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, name="opcua source", daemon=True)
        self._thread.start()
        try:
            self._run(self._connect())
        except BaseException:
            self.close()
            raise

    def read(self) -> Sequence[Sample]:
        """A sample for each point, in their order."""
        return self._run(self._read())

    def close(self) -> None:
        """Drop the link, in whatever state it is."""
        if self._loop is None:
            return
        with suppress(LinkError):
            self._run(self._disconnect())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()
        self._loop = None

    def _run(self, job: Coroutine[Any, Any, T]) -> T:
        if self._loop is None:
            job.close()
            raise LinkError("it is not connected")
        try:
            return asyncio.run_coroutine_threadsafe(job, self._loop).result()
        except (InputError, LinkError):
            raise
        except Exception as error:  # asyncua has no one error for an answer that it cannot decode
            raise LinkError(_cause_of(error)) from None

    def _new_client(self) -> Client:
        client = Client(self._url, timeout=self._timeout, watchdog_intervall=self._timeout)
        client.name = _CLIENT_NAME
        client.description = _CLIENT_NAME
        client.application_uri = _CLIENT_URI
        client.session_timeout = round(max(_SESSION_TIMEOUT, 4 * self._timeout) * 1000)
        return client

    async def _connect(self) -> None:
        offers = await self._client.connect_and_get_server_endpoints()
        if not offers:
            raise LinkError("it offers no endpoint yet")
        self._client = self._new_client()
        self._sign_in.prepare(self._client, offers)
        try:
            await self._client.connect()
        except ua.UaStatusCodeError as error:
            raise self._sign_in.explain(_name_of(error.code)) or error from None
        stated_limit = await self._value_of(_READ_LIMIT)
        if isinstance(stated_limit, int) and stated_limit > 0:
            self._most_nodes = min(stated_limit, _MOST_NODES)
        await self._find_nodes()

    async def _find_nodes(self) -> None:
        self._namespaces = await self._value_of(_NAMESPACES) or []
        self._ids = [node.resolve(self._namespaces) for node in self._nodes]

    async def _read(self) -> list[Sample]:
        if None in self._ids:  # a server that is starting may add its namespaces late
            await self._find_nodes()
        answers = await self._read_all([each for each in dict.fromkeys(self._ids) if each is not None])
        samples = []
        for node, node_id in zip(self._nodes, self._ids, strict=True):
            if node_id is None:
                samples.append(Sample(math.nan, BAD, refusal=node.why_unresolved(self._namespaces)))
            else:
                samples.append(_sample_of(node.text, *answers[node_id]))
        return samples

    async def _read_all(self, ids: list[ua.NodeId]) -> dict[ua.NodeId, tuple[ua.DataValue, datetime]]:
        """Each node's value, and the server's time as it answered, in as few requests as the server allows."""
        answers: dict[ua.NodeId, tuple[ua.DataValue, datetime]] = {}
        while batch := ids[len(answers) : len(answers) + self._most_nodes]:
            try:
                response = await self._request(batch)
            except ua.UaStatusCodeError as error:
                if _name_of(error.code) not in _TOO_MUCH or len(batch) == 1:
                    raise
                self._most_nodes = len(batch) // 2  # it has a limit that it does not state
                continue
            for node_id, value in zip(batch, response.Results, strict=True):
                answers[node_id] = (value, response.ResponseHeader.Timestamp)
        return answers

    async def _value_of(self, node_id: ua.NodeId) -> Any:
        response = await self._request([node_id])
        return response.Results[0].Value.Value

    async def _request(self, ids: list[ua.NodeId]) -> Any:
        """The whole response, whose header has the server's time. A value's own may be that of its last change."""
        request = ua.ReadRequest()
        request.Parameters.TimestampsToReturn = ua.TimestampsToReturn.Both
        request.Parameters.NodesToRead = [ua.ReadValueId(each, ua.AttributeIds.Value) for each in ids]
        link = self._client.uaclient.protocol
        if link is None:
            raise ConnectionError
        response = struct_from_binary(ua.ReadResponse, await link.send_request(request))
        response.ResponseHeader.ServiceResult.check()
        if len(response.Results) != len(ids):
            raise LinkError(f"it answered with {len(response.Results)} values for {len(ids)} nodes")
        return response

    async def _disconnect(self) -> None:
        others = asyncio.all_tasks() - {asyncio.current_task()}
        with suppress(TimeoutError):
            await asyncio.wait_for(self._client.disconnect(), _FAREWELL)
        self._client.disconnect_socket()
        for task in others:
            task.cancel()
        await asyncio.gather(*others, return_exceptions=True)
        await asyncio.sleep(0)  # the socket closes on the loop's next turn


def _sample_of(node: str, answer: Any, answered_at: datetime) -> Sample:
    status = answer.StatusCode or ua.StatusCode()
    value = answer.Value.Value
    source_time = _seconds(answer.SourceTimestamp)
    server_time = _seconds(answered_at) or _seconds(answer.ServerTimestamp)
    if status.is_bad() or value is None:
        refusal = _REFUSALS.get(_name_of(status.value), "").format(node)
        return Sample(math.nan, BAD, source_time, server_time, refusal)
    if not isinstance(value, int | float):
        kind = "an array" if isinstance(value, list) else f"a value of type {answer.Value.VariantType.name}"
        return Sample(math.nan, BAD, source_time, server_time, f"the node '{node}' holds {kind}, not one number")
    if not math.isfinite(value):
        return Sample(math.nan, BAD, source_time, server_time)
    number = value if isinstance(value, float) else int(value)  # as a float, a 64-bit word would lose its low bits
    return Sample(number, GOOD if status.is_good() else STALE, source_time, server_time)


def _seconds(moment: datetime | None) -> float | None:
    if moment is None or moment.year in _NO_TIME_YEARS:
        return None
    return moment.timestamp()


def _name_of(code: int) -> str:
    """The name of a status code, whose lower half holds flags."""
    return ua.StatusCode(code & 0xFFFF_0000).name


def _cause_of(error: Exception) -> str:
    """Why a link failed, as a clause."""
    if isinstance(error, TimeoutError):
        return "it did not answer"
    if isinstance(error, ua.UaStatusCodeError):
        return f"it answered {_name_of(error.code)}"
    if isinstance(error, ConnectionRefusedError):
        return "it refused the connection"
    if isinstance(error, ConnectionError):
        return "it closed the connection"
    if isinstance(error, OSError):
        return f"it cannot be reached ({error.strerror or error})"
    return f"its answer could not be understood ({error})"
