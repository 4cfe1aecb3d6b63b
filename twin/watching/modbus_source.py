"""A Modbus TCP client that knows the four functions that read, and no others.

A library's client would bring the functions that write, which a watch must not have.
"""

import math
import socket
import struct
import time
from collections.abc import Sequence

from twin.base.errors import InputError
from twin.control.readings import BAD, STALE
from twin.watching.addresses import BIT_TABLES, Address, Request, address_of, requests_for
from twin.watching.maps import WatchMap
from twin.watching.source import Endpoint, LinkError, Point, Sample

READ_FUNCTIONS = {"coil": 1, "discrete": 2, "holding": 3, "input": 4}

_HEADER = struct.Struct(">HHHB")  # transaction, protocol, the length of what follows it, unit
_QUESTION = struct.Struct(">BHH")  # function, first address, count
_MODBUS = 0  # the protocol's number
_TRANSACTIONS = 0x10000
_ANSWER_LENGTHS = range(3, 255)
_EXCEPTION_FLAG = 0x80
_WRONG_REQUEST = {1: "illegal function", 2: "illegal address", 3: "illegal value"}
_DEVICE_TROUBLE = {4: "device failure", 6: "busy", 10: "no path through the gateway", 11: "no such unit"}
_SMALLEST_REFERENCE = 30001  # of a register


class _RefusedError(Exception):
    """The device says that a request is wrong."""


class _UnansweredError(Exception):
    """One unit gives no numbers for now. Behind a gateway, the others still may."""


class ModbusSource:
    """Reads a map's addresses, in as few requests as the device accepts."""

    def __init__(self, endpoint: Endpoint, points: Sequence[Point], watch_map: WatchMap) -> None:
        self._endpoint = endpoint
        self._options = watch_map.modbus
        self._timeout = watch_map.timeout
        self._addresses = [address_of(point.place, self._options, point.where) for point in points]
        _refuse_overlaps(self._addresses, points)
        self._requests: list[Request] = []
        self._socket: socket.socket | None = None
        self._received = bytearray()
        self._transaction = 0

    def connect(self) -> None:
        """Open the connection."""
        try:
            self._socket = socket.create_connection((self._endpoint.host, self._endpoint.port), self._timeout)
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
        except OSError as error:
            raise LinkError(_cause(error)) from None
        self._received.clear()
        self._requests = requests_for(self._addresses, self._options)

    def read(self) -> list[Sample]:
        """A sample for each point. Those of a unit that does not answer are stale, unless no unit does."""
        samples: dict[Address, Sample] = {}
        silent_units: dict[int, str] = {}
        for request in list(self._requests):
            unit_id = request.addresses[0].unit_id
            if unit_id in silent_units:
                continue
            try:
                samples |= self._fetch(request)
            except _UnansweredError as error:
                silent_units[unit_id] = str(error)
            except OSError as error:
                raise LinkError(_cause(error)) from None
        if silent_units.keys() == {address.unit_id for address in self._addresses}:
            raise LinkError(", and ".join(silent_units.values()))
        return [samples.get(address, Sample(math.nan, STALE)) for address in self._addresses]

    def close(self) -> None:
        """Drop the connection."""
        if self._socket is not None:
            self._socket.close()
            self._socket = None

    def _fetch(self, request: Request) -> dict[Address, Sample]:
        """A refused request is halved for good, until the numbers that the device lacks stand alone."""
        try:
            return _samples_in(self._ask(request), request)
        except _RefusedError as error:
            if len(request.addresses) == 1:
                address = request.addresses[0]
                return {address: Sample(math.nan, BAD, refusal=_refusal(address, str(error)))}
        first, second = request.halves()
        place = self._requests.index(request)
        self._requests[place : place + 1] = [first, second]
        return self._fetch(first) | self._fetch(second)

    def _ask(self, request: Request) -> bytes:
        """The data with which the device answers a request."""
        assert self._socket is not None
        unit_id, table, *_ = request.addresses[0]
        function = READ_FUNCTIONS[table]
        self._transaction = (self._transaction + 1) % _TRANSACTIONS
        header = _HEADER.pack(self._transaction, _MODBUS, 1 + _QUESTION.size, unit_id)
        self._socket.sendall(header + _QUESTION.pack(function, request.first, request.length))
        try:
            answer = self._answer()
        except TimeoutError:
            raise _UnansweredError(f"unit {unit_id} gave no answer in {self._timeout:g} s") from None
        if answer[0] == function | _EXCEPTION_FLAG:
            raise _exception(answer[1], unit_id)
        size = math.ceil(request.length / 8) if table in BIT_TABLES else 2 * request.length
        data = answer[2:]
        if answer[0] != function or answer[1] != size or len(data) != size:
            raise LinkError("its answer does not fit the request")
        return data

    def _answer(self) -> bytes:
        """The answer to the last request, without its header. Late answers to earlier ones are passed over."""
        deadline = time.monotonic() + self._timeout
        while True:
            self._receive(_HEADER.size, deadline)
            transaction, protocol, length, _ = _HEADER.unpack_from(self._received)
            if protocol != _MODBUS or length not in _ANSWER_LENGTHS:
                raise LinkError("its answer is not Modbus TCP")
            end = _HEADER.size + length - 1  # the length counts the unit, which is in the header
            self._receive(end, deadline)
            answer = bytes(self._received[_HEADER.size : end])
            del self._received[:end]
            if transaction == self._transaction:
                return answer

    def _receive(self, size: int, deadline: float) -> None:
        """Wait until so many bytes have come."""
        assert self._socket is not None
        while len(self._received) < size:
            remaining = deadline - time.monotonic()
            if remaining <= 0:
                raise TimeoutError
            self._socket.settimeout(remaining)
            data = self._socket.recv(_HEADER.size + _ANSWER_LENGTHS.stop)
            if not data:
                raise LinkError("it closed the connection")
            self._received += data


def _samples_in(data: bytes, request: Request) -> dict[Address, Sample]:
    samples = {}
    for address in request.addresses:
        place = address.first - request.first
        if address.table in BIT_TABLES:
            byte, bit = divmod(place, 8)
            samples[address] = Sample(data[byte] >> bit & 1)
        else:
            samples[address] = Sample(address.decode(data[2 * place : 2 * (place + address.size)]))
    return samples


def _exception(code: int, unit_id: int) -> Exception:
    if code in _WRONG_REQUEST:
        return _RefusedError(f"exception {code}, {_WRONG_REQUEST[code]}")
    meaning = _DEVICE_TROUBLE.get(code, "of its maker's own")
    return _UnansweredError(f"unit {unit_id} answered with exception {code}, {meaning}")


def _refusal(address: Address, exception: str) -> str:
    words = f"the device refuses address {address.first} of the table '{address.table}' ({exception})"
    if address.first >= _SMALLEST_REFERENCE:
        return f"{words}. If its manual counts from 30001 or 40001, write reference = {address.first}"
    return f"{words}. Addresses count from 0"


def _refuse_overlaps(addresses: Sequence[Address], points: Sequence[Point]) -> None:
    """Numbers that share only some of their registers come from a slip, and one of them would be nonsense."""
    owners: dict[tuple[int, str, int], tuple[Address, Point]] = {}
    for address, point in zip(addresses, points, strict=True):
        if point.place.bit is not None:
            continue
        for register in range(address.first, address.end):
            other, other_point = owners.setdefault((address.unit_id, address.table, register), (address, point))
            if (other.first, other.end) != (address.first, address.end):
                other_key = other_point.where.rpartition(": ")[2]
                raise InputError(
                    f"{point.where}: its {address.type} at {address.first} overlaps the {other.type} of {other_key} "
                    f"at {other.first}. Mend an address or a type."
                )


def _cause(error: OSError) -> str:
    return (error.strerror or str(error)).lower()
