"""The OPC UA server: its endpoints, what it says of itself, and its life on a thread of its own."""

import asyncio
import gc
import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from importlib.metadata import version

from twin.base.errors import extra
from twin.live.desk import Desk, State
from twin.live.serving import LoopThread, wait_until
from twin.opcua import limits
from twin.opcua.connections import Connection, turn_away
from twin.opcua.security import SECURE_POLICIES, Security
from twin.opcua.sessions import Application
from twin.opcua.tags import NAMESPACE

with extra("opcua"):
    import asyncua
    from asyncua import ua

_PRODUCT = "Plant Twin"
_PRODUCT_URI = "urn:plant-twin"
_OPEN_APPLICATION_URI = "urn:plant-twin:server"  # in the secure mode, the certificate gives it
_LINGER = 2.0  # s for clients to see that the run has ended

# What clients read to keep within the limits, under Server/ServerCapabilities.
_CAPABILITIES = {
    "MaxSessions": limits.MOST_SESSIONS,
    "MaxSubscriptionsPerSession": limits.MOST_SUBSCRIPTIONS,
    "MaxMonitoredItems": limits.MOST_ITEMS,
    "MaxMonitoredItemsPerSubscription": limits.MOST_SESSION_ITEMS,
    "MaxMonitoredItemsQueueSize": limits.LONGEST_QUEUE,
    "OperationLimits_MaxNodesPerRead": limits.MOST_NODES,
    "OperationLimits_MaxNodesPerWrite": limits.MOST_NODES,
    "OperationLimits_MaxNodesPerBrowse": limits.MOST_NODES,
    "OperationLimits_MaxNodesPerTranslateBrowsePathsToNodeIds": limits.MOST_NODES,
    "OperationLimits_MaxMonitoredItemsPerCall": limits.MOST_NODES,
}
# The standard has withdrawn these two, and each is larger than any request.
_TYPE_DICTIONARIES = (ua.ObjectIds.OpcUa_BinarySchema, ua.ObjectIds.OpcUa_XmlSchema)


class Server(LoopThread):
    """Answers from a desk. With no `security`, its one endpoint is open. `tell` hears of the first few refusals."""

    flag = "--opcua"

    def __init__(
        self, desk: Desk, host: str, port: int, security: Security | None, tell: Callable[[str], None]
    ) -> None:
        super().__init__(host, port)
        self._desk = desk
        self._security = security
        self._application = Application(tell)
        self._library = asyncua.Server(self._application)
        self._connections: set[Connection] = set()

    @property
    def address(self) -> str:
        """The endpoint's URL."""
        return f"opc.tcp://{super().address}"

    async def _listen(self) -> None:
        logging.getLogger("asyncua").setLevel(logging.CRITICAL + 1)  # it logs a traceback for every client's mistake
        self._listener = await asyncio.start_server(self._serve, self.host, self.port, start_serving=False)
        try:
            self.port = self._listener.sockets[0].getsockname()[1]
            await self._add_nodes()
            await self._add_endpoints()
            await self._application.start()
            await self._listener.start_serving()
        except BaseException:
            self._listener.close()
            raise
        self._sampler = asyncio.create_task(self._sample())

    async def _add_nodes(self) -> None:
        library = self._library
        with _no_collection_of_garbage():
            await library.init()
        await library.set_application_uri(self._security.identity.uri if self._security else _OPEN_APPLICATION_URI)
        await library.register_namespace(NAMESPACE)
        await library.set_build_info(_PRODUCT_URI, _PRODUCT, _PRODUCT, version("plant-twin"), "", datetime.now(UTC))
        for name, most in _CAPABILITIES.items():
            node = library.get_node(getattr(ua.ObjectIds, f"Server_ServerCapabilities_{name}"))
            await node.write_value(most, ua.VariantType.UInt32)
        for dictionary in _TYPE_DICTIONARIES:
            await library.get_node(dictionary).write_value(b"", ua.VariantType.ByteString)
        self._application.add_plant(self._desk)

    async def _add_endpoints(self) -> None:
        library = self._library
        library.name = _PRODUCT
        library.product_uri = _PRODUCT_URI
        library.application_type = ua.ApplicationType.Server
        library.set_endpoint(self.address)
        if self._security is None:
            library.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        else:
            library.set_security_policy(list(SECURE_POLICIES))
            self._application.certificate = self._security.identity.certificate
            self._application.private_key = self._security.identity.key
        await library._setup_server_nodes()

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if len(self._connections) >= limits.MOST_CONNECTIONS:
            reason = f"{limits.MOST_CONNECTIONS} connections are open"
            self._application.tell_refusal("a connection", reason)
            turn_away(writer, ua.StatusCodes.BadTcpServerTooBusy, reason)
            return
        connection = Connection(self._application, self._security, self._library._policies, writer)
        self._connections.add(connection)
        try:
            await connection.serve(reader)
        finally:
            self._connections.remove(connection)

    async def _sample(self) -> None:
        """Feed the monitored items. If there are so many that this takes long, it is done less often."""
        while True:
            began = time.monotonic()
            if self._application.item_count():
                await self._application.variables.sample()
            spent = time.monotonic() - began
            await asyncio.sleep(max(limits.SAMPLING_INTERVAL - spent, spent))

    async def _close(self) -> None:
        if self._desk.state is State.ENDED:
            await wait_until(lambda: not self._connections, _LINGER, pause=0.01)
        self._listener.close()
        for connection in self._connections:
            connection.drop()
        await wait_until(lambda: not self._connections, _LINGER, pause=0.001)


@contextmanager
def _no_collection_of_garbage() -> Iterator[None]:
    """The standard's 6,000 nodes are 400,000 objects, which the collector would search again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
