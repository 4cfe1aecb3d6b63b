"""Where a watch gets its readings: a link to a device, which can be read and nothing else."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from twin.control.readings import GOOD
from twin.watching.maps import Place


class LinkError(Exception):
    """The device cannot be reached, or has stopped answering. The message is a clause, such as "it did not answer"."""


class Endpoint(NamedTuple):
    """A device's address."""

    url: str  # such as opc.tcp://127.0.0.1:4840, with any path
    scheme: str  # modbus or opc.tcp
    host: str
    port: int


class Point(NamedTuple):
    """One number to read."""

    where: str  # what to call it in a message, such as "map.toml: tags.level"
    place: Place  # it has an address for Modbus, and a node for OPC UA


class Sample(NamedTuple):
    """A point's number as the device has it, before the map's scale, unit and bad values.

    The two times are POSIX seconds on the device's own clock, so only their differences are used.
    """

    value: float  # NaN if there is none. A truth value is 0 or 1
    quality: int = GOOD  # what the protocol says: GOOD, STALE (uncertain) or BAD
    source_time: float | None = None  # when the value was sampled
    server_time: float | None = None  # when it was read
    refusal: str = ""  # why the map may be wrong here, such as "the server has no such node". It is then BAD


class Source(Protocol):
    """A link to a device. Its class is called as `Source(endpoint, points, watch_map)`, which does not connect.

    One thread makes all the calls, and none waits much longer than the map's `timeout` for an answer. A sample with a
    `refusal` in the first read ends the watch as bad input. Later on, it is a bad reading.
    """

    def connect(self) -> None:
        """Open the link, for the first time or after `close`.

        Raises:
            LinkError: If another try may succeed.
            InputError: If it cannot, as with a wrong password.
        """

    def read(self) -> Sequence[Sample]:
        """A sample for each point, in their order, and as nearly as can be of one instant.

        Raises:
            LinkError: If the link is lost. `close` and `connect` follow.
        """

    def close(self) -> None:
        """Drop the link, in whatever state it is. This never raises."""
