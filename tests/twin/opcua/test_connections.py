import asyncio
import socket
import struct

import pytest

from tests.twin.modbus.serving import PATIENCE, until
from tests.twin.opcua.serving import Served, ua
from twin.opcua import limits

HELLO = b"HELF" + struct.pack("<6Ii", 32, 0, 65535, 65535, 0, 0, -1)


@pytest.fixture
def served():
    with Served() as served:
        served.advance(0)
        yield served


def plain_socket(served):
    return served.stack.enter_context(socket.create_connection(("127.0.0.1", served.server.port), timeout=PATIENCE))


def error_on(link):
    kind, _, code = struct.unpack("<4sII", link.recv(12))
    assert kind == b"ERRF"
    return ua.StatusCode(code).name


def reading(count, name="y"):
    return ua.ReadParameters(NodesToRead=[ua.ReadValueId(ua.NodeId(name, 2), ua.AttributeIds.Value)] * count)


def test_the_one_endpoint_is_open_and_anonymous_and_on_loopback(served):
    [endpoint] = served.connect().get_endpoints()
    assert endpoint.EndpointUrl == f"opc.tcp://127.0.0.1:{served.server.port}"
    assert endpoint.SecurityMode == ua.MessageSecurityMode.None_
    assert [token.TokenType for token in endpoint.UserIdentityTokens] == [ua.UserTokenType.Anonymous]
    assert [each.getsockname()[0] for each in served.server._listener.sockets] == ["127.0.0.1"]


def test_there_is_no_administrator(served):
    client = served.client()
    client.set_user("admin")
    client.set_password("admin")
    with pytest.raises(ua.uaerrors.BadIdentityTokenRejected):
        client.connect()


def test_nodes_cannot_be_added_or_deleted_nor_methods_called(served):
    client = served.connect()
    with pytest.raises(ua.uaerrors.BadServiceUnsupported):
        client.nodes.objects.add_folder(2, "mine")
    with pytest.raises(ua.uaerrors.BadServiceUnsupported):
        client.delete_nodes([client.tag("y")])
    with pytest.raises(ua.uaerrors.BadServiceUnsupported):
        client.nodes.server.call_method(ua.NodeId(ua.ObjectIds.Server_GetMonitoredItems), 1)
    assert client.read("y") == served.twin.view()["y"]


def test_a_request_may_name_as_many_nodes_as_the_server_states(served):
    client = served.connect()
    most = client.get_node(ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead).read_value()
    assert len(client.ask("read", reading(most))) == 1000
    with pytest.raises(ua.uaerrors.BadTooManyOperations):
        client.ask("read", reading(most + 1))
    with pytest.raises(ua.uaerrors.BadResponseTooLarge):
        crowded = ua.BrowseDescription(ua.NodeId(ua.ObjectIds.Structure))
        client.ask("browse", ua.BrowseParameters(NodesToBrowse=[crowded] * most))


def test_a_request_that_is_too_large_ends_its_connection_and_no_other(served):
    other = served.connect()
    with pytest.raises((ua.uaerrors.BadRequestTooLarge, ConnectionError)):
        served.connect().ask("read", reading(1, "y" * 262_144))
    assert other.read("twin.time") == 0


@pytest.mark.parametrize(
    ("sent", "status"),
    [(b"MSGF" + struct.pack("<I", 65_536), "BadTcpMessageTooLarge"), (b"GET / HTTP/1.1", "BadTcpMessageTypeInvalid")],
)
def test_a_wrong_frame_is_refused_from_its_header(served, sent, status):
    link = plain_socket(served)
    link.sendall(sent)
    assert error_on(link) == status


def test_a_frame_may_come_in_pieces(served):
    link = plain_socket(served)
    link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    link.sendall(HELLO[:5])
    served.connect().read("y")  # the server has had its turn
    link.sendall(HELLO[5:])
    assert link.recv(4) == b"ACKF"


def test_past_its_rate_a_client_is_refused_only_if_it_does_not_wait_for_replies(served, monkeypatch):
    monkeypatch.setattr(limits, "REQUESTS_A_SECOND", 50)
    client = served.connect()

    async def all_at_once():
        reads = [client.aio_obj.uaclient.read(reading(1)) for _ in range(300)]
        return await asyncio.gather(*reads, return_exceptions=True)

    kinds = {type(reply) for reply in client.tloop.post(all_at_once())}
    assert kinds == {list, ua.uaerrors.BadServerTooBusy}
    assert [client.read("twin.time") for _ in range(10)] == [0] * 10
    assert len(served.told) == 10


def test_sessions_and_connections_are_limited(served, monkeypatch):
    monkeypatch.setattr(limits, "MOST_SESSIONS", 1)
    first = served.connect()
    with pytest.raises(ua.uaerrors.BadTooManySessions):
        served.connect()
    first.disconnect()
    assert served.connect().read("twin.time") == 0
    until(lambda: len(served.server._connections) == 1)
    monkeypatch.setattr(limits, "MOST_CONNECTIONS", 1)
    assert error_on(plain_socket(served)) == "BadTcpServerTooBusy"


def test_a_silent_connection_is_dropped(served, monkeypatch):
    monkeypatch.setattr(limits, "SESSIONLESS_SECONDS", 0.05)
    assert plain_socket(served).recv(1) == b""


def test_replies_do_not_pile_up_for_a_client_that_does_not_read_them(served):
    stalled = served.connect()
    [connection] = served.server._connections
    outgoing = connection._writer.transport
    link = stalled.aio_obj.uaclient.protocol
    outgoing.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4096)
    link.transport.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)

    async def ask_without_reading():
        link.transport.pause_reading()
        request = ua.ReadRequest()
        request.Parameters.NodesToRead = [ua.ReadValueId(ua.NodeId(ua.ObjectIds.Server_ServerStatus), 13)] * 20
        for _ in range(300):  # about 1 MB of replies
            link._send_request(request).cancel()

    stalled.tloop.post(ask_without_reading())
    _, high_water = outgoing.get_write_buffer_limits()
    until(lambda: outgoing.get_write_buffer_size() > high_water)
    other = served.connect()
    for _ in range(50):  # each would give the stalled connection a turn
        assert other.read("twin.time") == 0
    assert outgoing.get_write_buffer_size() < high_water + 10_000
    stalled.tloop.loop.call_soon_threadsafe(link.transport.abort)
    until(lambda: len(served.server._connections) == 1)
