"""The address of a running plant, and the source that reads it."""

from collections.abc import Sequence
from urllib.parse import urlsplit

from twin.base.errors import InputError
from twin.watching.maps import WatchMap
from twin.watching.modbus_source import ModbusSource
from twin.watching.source import Endpoint, Point, Source

MODBUS = "modbus"
OPC_UA = "opc.tcp"

_USUAL_PORTS = {MODBUS: 502, OPC_UA: 4840}


def endpoint_of(url: str) -> Endpoint:
    """The parts of `modbus://HOST:PORT` or `opc.tcp://HOST:PORT/PATH`."""
    if "@" in url:  # it is not repeated in the message, and would be stored in the run file
        raise InputError("the address holds a user's name or password. Give the user under [opcua] in the map.")
    try:
        parts = urlsplit(url.strip())
        port = parts.port
        (parts.hostname or "").encode("idna")
    except ValueError:
        raise _not_an_address(url) from None
    if parts.scheme not in _USUAL_PORTS or not parts.hostname or port == 0:
        raise _not_an_address(url)
    if parts.scheme == MODBUS and (parts.path.strip("/") or parts.query):
        raise InputError(f"'{url}': a Modbus address ends with its port. Give 'unit_id' under [modbus] in the map.")
    if port is None:
        port = _USUAL_PORTS[parts.scheme]
        parts = parts._replace(netloc=f"{parts.netloc.rstrip(':')}:{port}")
    return Endpoint(parts.geturl(), parts.scheme, str(parts.hostname), port)


def source_for(endpoint: Endpoint, points: Sequence[Point], watch_map: WatchMap) -> Source:
    """A source that is not yet connected."""
    if endpoint.scheme == MODBUS:
        return ModbusSource(endpoint, points, watch_map)
    from twin.watching.opcua_source import OpcUaSource

    return OpcUaSource(endpoint, points, watch_map)


def _not_an_address(url: str) -> InputError:
    return InputError(f"'{url}' is not a plant's address. Write modbus://HOST:PORT or opc.tcp://HOST:PORT.")
