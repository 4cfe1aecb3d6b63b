"""Every server here is the test's own, on a free port of 127.0.0.1."""

import functools
import math
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime, timedelta
from unittest import mock

import pytest

from tests import lag
from tests.twin.modbus.serving import PATIENCE
from twin.engine.simulation import Twin
from twin.live.desk import Desk
from twin.live.pacing import Pacer
from twin.runs.recorder import Recorder
from twin.scenario.loading import load_scenario

pytest.importorskip("asyncua")
from asyncua import sync, ua
from asyncua.server.address_space import AddressSpace, AttributeValue, NodeData, NodeManagementService
from asyncua.server.internal_server import InternalServer
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa

from twin.opcua.server import Server


@functools.cache
def _standard_nodes():
    from asyncua.server.standard_address_space.standard_address_space import fill_address_space

    nodes = AddressSpace()
    fill_address_space(NodeManagementService(nodes))
    return nodes._nodes


class _CopiedOnUse(dict):
    def __getitem__(self, node_id):
        node = super().__getitem__(node_id)
        if node is _standard_nodes().get(node_id):
            original = node
            node = self[node_id] = NodeData(node_id)
            node.attributes = {key: AttributeValue(each.value) for key, each in original.attributes.items()}
            node.references = list(original.references)
        return node

    def get(self, node_id, default=None):
        return self[node_id] if node_id in self else default  # noqa: SIM401


def quick_start():
    """asyncua takes seconds to build the standard's nodes. Meanwhile, its servers get a copy of those built once."""

    async def load(server, _shelf=None):
        server.aspace._nodes = _CopiedOnUse(_standard_nodes())

    return mock.patch.object(InternalServer, "load_standard_address_space", load)


class Client(sync.Client):
    def __init__(self, url):
        super().__init__(url, timeout=PATIENCE, sync_wrapper_timeout=PATIENCE, watchdog_intervall=PATIENCE)

    def tag(self, name):
        return self.get_node(ua.NodeId(name, 2))

    def read(self, name):
        return self.tag(name).read_value()

    def data(self, name):
        return self.tag(name).read_data_value(raise_on_bad_status=False)

    def ask(self, service, *parameters):
        return self.tloop.post(getattr(self.aio_obj.uaclient, service)(*parameters))

    def write(self, values):
        """The name of each value's status code, from one request."""
        items = []
        for name, value in values.items():
            data = value if isinstance(value, ua.DataValue) else ua.DataValue(value)
            items.append(ua.WriteValue(ua.NodeId(name, 2), ua.AttributeIds.Value, Value=data))
        return [code.name for code in self.ask("write", ua.WriteParameters(items))]


class Served:
    """A server with a desk. Its plant is moved by hand with `advance`, or by a pacer in `running`."""

    def __init__(self, scenario=None, *, security=None, **options):
        resolved = load_scenario(scenario or lag.scenario())
        self.twin = Twin(resolved, agent=resolved.agent)
        self.desk = Desk(self.twin.compiled, options.pop("speed", math.inf), **options)
        self.told = []
        self.server = Server(self.desk, "127.0.0.1", 0, security, self.told.append)
        self.stack = ExitStack()

    def __enter__(self):
        with quick_start():
            self.stack.enter_context(self.server)
        return self

    def __exit__(self, *exception):
        self.stack.close()

    def client(self):
        """One that has not connected yet."""
        client = Client(self.server.address)
        self.stack.callback(lambda: client.tloop.is_alive() and client.disconnect())
        return client

    def connect(self):
        client = self.client()
        client.connect()
        return client

    def advance(self, time):
        self.twin.advance(time)
        self.desk.show(self.twin.view(), {name: self.twin.truth()[name] for name in self.desk.setpoints})

    @contextmanager
    def running(self, silence=1000):
        ready = threading.Event()
        pacer = Pacer(self.twin, self.desk, silence, ready.set, self.told.append)
        with Recorder(self.twin) as recorder, ThreadPoolExecutor(1) as pool:
            job = pool.submit(pacer.run)
            try:
                assert ready.wait(PATIENCE)
                yield
            finally:
                pacer.stop()
                job.result(PATIENCE)
        self.run = recorder.result()


@functools.cache
def _key(name):
    return rsa.generate_private_key(65537, 2048)


def certified(folder, name, *, days=30, has_uri=True):
    """The files of a self-signed certificate and its key, which is the same for each name."""
    key = _key(name)
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])
    end = datetime.now(UTC) + timedelta(days=days)
    builder = x509.CertificateBuilder(subject, subject, key.public_key(), 1, end - timedelta(days=60), end)
    if has_uri:
        names = x509.SubjectAlternativeName([x509.UniformResourceIdentifier(f"urn:test:{name}")])
        builder = builder.add_extension(names, critical=False)
    folder.mkdir(exist_ok=True)
    certificate_file = folder / f"{name}.der"
    certificate_file.write_bytes(builder.sign(key, hashes.SHA256()).public_bytes(serialization.Encoding.DER))
    key_file = folder / f"{name}-key.pem"
    layout = serialization.PrivateFormat.PKCS8
    key_file.write_bytes(key.private_bytes(serialization.Encoding.PEM, layout, serialization.NoEncryption()))
    return certificate_file, key_file
