"""Whether a request was meant for this server, and came from its own page."""

import re
import socket

from twin.live.serving import is_loopback

_HOST_HEADER = re.compile(r"(?:\[(?P<ipv6>[0-9a-f:.]+)\]|(?P<name>[\w.-]+))(?::\d{1,5})?")


def is_own_host(header: str, listening_on: str, reached_at: str) -> bool:
    """Whether a Host header names this server. Another site's name that resolves to its address does not.

    The port is not compared, so that a tunnel may have another.

    Args:
        header: The request's Host header.
        listening_on: The name or address that the server was given.
        reached_at: The address of this machine at which the request arrived.
    """
    parts = _HOST_HEADER.fullmatch(header.lower())
    if parts is None:
        return False
    name = parts["ipv6"] or parts["name"]
    own_names = {"localhost", listening_on.lower(), reached_at}
    if not is_loopback(listening_on):
        own_names.add(socket.gethostname().lower())
    return name in own_names or is_loopback(name)


def is_own_origin(origin: str, host_header: str) -> bool:
    """Whether an Origin header is that of the page at this Host, port and all."""
    return origin.lower() == f"http://{host_header.lower()}"
