"""Where a number is in a Modbus device, how its bytes are spelt, and which requests fetch a map's numbers."""

import itertools
import struct
from collections.abc import Iterable
from typing import NamedTuple

from twin.base.errors import InputError
from twin.watching.maps import ModbusOptions, Place

BIT_TABLES = ("coil", "discrete")

_FORMATS = {
    "int16": ">h",
    "uint16": ">H",
    "int32": ">i",
    "uint32": ">I",
    "int64": ">q",
    "uint64": ">Q",
    "float32": ">f",
    "float64": ">d",
}
_TABLE_OF_DIGIT = {"1": "discrete", "3": "input", "4": "holding"}  # the first digit of a reference
_REFERENCE_DIGITS = (5, 6)
_ADDRESSES = 0x10000  # in a table
_WORD_BYTES = 2


class Address(NamedTuple):
    """One number in a device. Addresses sort in the order in which they are requested."""

    unit_id: int
    table: str
    first: int  # from 0
    type: str
    byte_order: str

    @property
    def size(self) -> int:
        """In registers, or 1 for a coil or a discrete input."""
        return struct.calcsize(_FORMATS[self.type]) // _WORD_BYTES

    @property
    def end(self) -> int:
        """The address after its last."""
        return self.first + self.size

    def decode(self, sent: bytes) -> float:
        """The number in its registers, as they were sent. A whole number keeps all its 64 bits."""
        words = [sent[start : start + _WORD_BYTES] for start in range(0, len(sent), _WORD_BYTES)]
        if self.byte_order in ("CDAB", "DCBA"):
            words.reverse()
        if self.byte_order in ("BADC", "DCBA"):
            words = [word[::-1] for word in words]
        return struct.unpack(_FORMATS[self.type], b"".join(words))[0]


class Request(NamedTuple):
    """Neighbouring numbers of one table, which are read together."""

    addresses: tuple[Address, ...]

    @property
    def first(self) -> int:
        """The address at which the request starts."""
        return self.addresses[0].first

    @property
    def length(self) -> int:
        """How many registers or bits it asks for."""
        return max(address.end for address in self.addresses) - self.first

    def halves(self) -> list["Request"]:
        """Two requests for the same numbers."""
        middle = len(self.addresses) // 2
        return [Request(self.addresses[:middle]), Request(self.addresses[middle:])]


def address_of(place: Place, options: ModbusOptions, where: str) -> Address:
    """A place of the map, with the defaults of its `[modbus]` table filled in."""
    if place.reference is not None:
        table, first = referred_to(place.reference, where)
    elif place.address is not None:
        table = place.table or options.table
        first = place.address
    else:
        raise InputError(f"{where}: it has only a 'node', which is for OPC UA. For Modbus, give its 'address'.")
    unit_id = options.unit_id if place.unit_id is None else place.unit_id
    if table in BIT_TABLES:
        if place.type is not None or place.bit is not None:
            raise InputError(f"{where}: the table '{table}' holds single bits. Remove 'type' and 'bit'.")
        return Address(unit_id, table, first, "uint16", "ABCD")
    address = Address(unit_id, table, first, _type_of(place, options, where), place.byte_order or options.byte_order)
    if address.end > _ADDRESSES:
        raise InputError(f"{where}: a {address.type} at {first} would end past the last address, {_ADDRESSES - 1}.")
    return address


def requests_for(addresses: Iterable[Address], options: ModbusOptions) -> list[Request]:
    """The fewest requests that split no number, and span no hole larger than the map allows."""
    requests: list[Request] = []
    for _, of_table in itertools.groupby(sorted(set(addresses)), lambda address: (address.unit_id, address.table)):
        request = Request((next(of_table),))
        for address in of_table:  # noqa: B031 - it goes on after the first
            hole = address.first - (request.first + request.length)
            longer = Request((*request.addresses, address))
            if hole <= options.largest_hole and longer.length <= options.largest_request:
                request = longer
            else:
                requests.append(request)
                request = Request((address,))
        requests.append(request)
    return requests


def referred_to(reference: int, where: str) -> tuple[str, int]:
    """The table and the address of a reference such as 40001 or 400001."""
    digits = str(reference)
    if len(digits) in _REFERENCE_DIGITS and digits[0] in _TABLE_OF_DIGIT and 1 <= int(digits[1:]) <= _ADDRESSES:
        return _TABLE_OF_DIGIT[digits[0]], int(digits[1:]) - 1
    raise InputError(
        f"{where}: {reference} is not a reference. Holding registers start at 40001, input registers at 30001 and "
        "discrete inputs at 10001. Or give 'table' and 'address'."
    )


def _type_of(place: Place, options: ModbusOptions, where: str) -> str:
    if place.bit is None:
        number_type = place.type or options.type
        if number_type is None:
            raise InputError(f'{where}: give its \'type\', such as "float32" or "int16", here or under [modbus].')
        return number_type
    whole_type = place.type or "uint16"
    bits = 8 * struct.calcsize(_FORMATS[whole_type])
    if whole_type.startswith("float") or place.bit >= bits:
        raise InputError(f"{where}: a {whole_type} has no bit {place.bit}. Give a whole 'type'; bits count from 0.")
    return whole_type
