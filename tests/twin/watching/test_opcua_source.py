"""Against a plain asyncua server, as another maker's, and against `twin serve`'s. All are on 127.0.0.1."""

import math
import socket
import threading
from contextlib import closing
from datetime import UTC, datetime, timedelta
from urllib.parse import urlsplit

import pytest

from tests import lag
from tests.twin.modbus.serving import PATIENCE
from tests.twin.opcua.serving import Served, certified, quick_start, sync, ua
from twin.base.errors import InputError
from twin.control.readings import BAD, GOOD, STALE
from twin.opcua.security import load_security
from twin.watching.maps import OpcUaOptions, Place, WatchMap
from twin.watching.opcua_sign_in import SignIn
from twin.watching.opcua_source import OpcUaSource
from twin.watching.source import Endpoint, LinkError, Point

URI = "urn:maker;plc"
LEVEL = "nsu=urn:maker%3Bplc;s=Level"
SECURE = [ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt]


class Users:
    def get_user(self, iserver, username=None, password=None, certificate=None):
        from asyncua.crypto.permission_rules import User, UserRole

        return User(UserRole.User) if (username, password) == ("anna", "pässword") else None


class Plc:
    """Each of its namespaces has a `Level`, which is 1.5 in the maker's own and -1 in any other."""

    def __init__(self, namespaces=(URI,), port=0, files=None, has_users=False):
        with quick_start():
            self.server = sync.Server(sync_wrapper_timeout=PATIENCE)
        self.inside = self.server.aio_obj.iserver
        self.server.disable_clock()
        self.server.set_endpoint(f"opc.tcp://127.0.0.1:{port}/maker/")
        self.server.set_security_policy(SECURE if files else [ua.SecurityPolicyType.NoSecurity])
        if files:
            self.server.load_certificate(files[0])
            self.server.load_private_key(files[1])
        if has_users:
            self.inside.set_user_manager(Users())
            self.inside.supported_tokens = (ua.UserNameIdentityToken,)
        for uri in namespaces:
            self.add_namespace(uri)

    def add_namespace(self, uri):
        self.add(ua.NodeId("Level", self.server.register_namespace(uri)), 1.5 if uri == URI else -1.0)

    def add(self, node, value):
        return self.server.nodes.objects.add_variable(node, str(node.Identifier), value)

    def __enter__(self):
        self.server.start()
        self.port = self.server.aio_obj.bserver.port
        self.url = f"opc.tcp://127.0.0.1:{self.port}/maker/"
        return self

    def __exit__(self, *exception):
        self.server.stop()


def endpoint_at(url):
    parts = urlsplit(url)
    return Endpoint(url, "opc.tcp", parts.hostname, parts.port)


def source_of(url, nodes, timeout=PATIENCE, **options):
    points = [Point(f"map.toml: tags.t{place}", Place(node=node)) for place, node in enumerate(nodes)]
    watch_map = WatchMap(plant="tanks", tags={"unused": "i=1"}, timeout=timeout, opcua=options)
    return closing(OpcUaSource(endpoint_at(url), points, watch_map))


def samples_of(url, nodes, **options):
    with source_of(url, nodes, **options) as source:
        source.connect()
        return source.read()


def test_every_form_of_node_id_and_every_type_of_number_is_read():
    nodes = {
        "ns=2;i=70000": ua.Variant(-7, ua.VariantType.Int16),
        'ns=2;s="DB 1"."a;b=c"': ua.Variant(0.25, ua.VariantType.Float),
        "ns=2;g=09087e75-8e5e-499b-954f-f2a9603db28a": ua.Variant(True),
        "ns=2;b=AQID": ua.Variant(2**63 + 1, ua.VariantType.UInt64),
    }
    with Plc() as plc:
        for node, value in nodes.items():
            plc.server.nodes.objects.add_variable(ua.NodeId.from_string(node), "2:any", value)
        samples = samples_of(plc.url, [LEVEL, "ns=2;s=Level", *nodes])
    assert [sample.value for sample in samples] == [1.5, 1.5, -7, 0.25, 1, 2**63 + 1]
    assert {(sample.quality, sample.refusal) for sample in samples} == {(GOOD, "")}


def test_status_codes_become_qualities():
    codes = ua.StatusCodes
    cases = [
        (2.0, codes.GoodLocalOverride, GOOD),
        (2.0, codes.Good | 0x0600, GOOD),  # at its high limit
        (2.0, codes.UncertainLastUsableValue, STALE),
        (2.0, codes.BadSensorFailure, BAD),
        (math.nan, codes.Good, BAD),
    ]
    with Plc() as plc, source_of(plc.url, [LEVEL]) as source:
        source.connect()
        for value, code, quality in cases:
            plc.server.write_attribute_value(ua.NodeId("Level", 2), ua.DataValue(value, ua.StatusCode(code)))
            [sample] = source.read()
            assert (sample.quality, sample.refusal, math.isnan(sample.value)) == (quality, "", quality == BAD)


def test_both_times_are_on_the_servers_clock_however_wrong_it_is(monkeypatch):
    from asyncua.server.uaprocessor import UaProcessor

    then = datetime(2001, 1, 1, tzinfo=UTC)
    send = UaProcessor.send_response

    def send_with_wrong_clock(processor, handle, header, response, *rest):
        response.ResponseHeader.Timestamp = then
        send(processor, handle, header, response, *rest)

    monkeypatch.setattr(UaProcessor, "send_response", send_with_wrong_clock)
    with Plc() as plc, source_of(plc.url, [LEVEL]) as source:
        source.connect()
        sampled = then - timedelta(seconds=7)
        plc.server.write_attribute_value(ua.NodeId("Level", 2), ua.DataValue(1.0, SourceTimestamp=sampled))
        [sample] = source.read()
        assert (sample.server_time, sample.source_time) == (978_307_200, 978_307_193)
        plc.server.write_attribute_value(ua.NodeId("Level", 2), ua.DataValue(1.0, SourceTimestamp=ua.get_win_epoch()))
        assert source.read()[0].source_time is None


def test_a_wrong_node_is_refused_with_its_cause_and_the_others_are_read():
    refusals = {
        "ns=2;s=Levle": "the server has no node 'ns=2;s=Levle'",
        "ns=9;i=1": "the server has no node 'ns=9;i=1'",
        "nsu=urn:other;s=Level": "the server has no namespace 'urn:other', only",
        "i=85": "the node 'i=85' is not a variable",
        "i=2255": "the node 'i=2255' holds an array",
        "i=2261": "the node 'i=2261' holds a value of type String",
    }
    with Plc() as plc:
        level, *samples = samples_of(plc.url, [LEVEL, *refusals])
    assert level.value == 1.5
    for sample, refusal in zip(samples, refusals.values(), strict=True):
        assert (sample.quality, sample.refusal[: len(refusal)]) == (BAD, refusal)


@pytest.mark.parametrize("node", ["Level", "ns=2", "ns=x;i=1", "NS=2;i=2258", "ns=2;i=-1", "ns=70000;i=1", "svr=1;i=1"])
def test_text_that_is_no_node_id_names_its_key(node):
    with pytest.raises(InputError, match=r"map\.toml: tags\.t1: .* is not a node id"):
        source_of("opc.tcp://127.0.0.1:1", [LEVEL, node])  # it is never connected


@pytest.mark.parametrize("is_stated", [True, False])
def test_reads_keep_within_the_servers_limit(is_stated):
    with Plc() as plc:
        for number in range(1, 12):
            plc.add(ua.NodeId(number, 2), float(number))
        limit = plc.server.get_node(ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead)
        limit.write_value(4 if is_stated else 0, ua.VariantType.UInt32)
        read = plc.inside.attribute_service.read
        refused = []

        def read_a_few(parameters):
            if len(parameters.NodesToRead) > 4:
                refused.append(parameters)
                raise ua.uaerrors.BadTooManyOperations
            return read(parameters)

        plc.inside.attribute_service.read = read_a_few
        samples = samples_of(plc.url, [f"ns=2;i={number}" for number in range(1, 12)])
    assert [sample.value for sample in samples] == list(range(1, 12))
    assert bool(refused) != is_stated


def test_a_restarted_server_is_read_again_though_its_namespaces_have_moved_and_come_late():
    threads = threading.active_count()
    with Plc() as plc:
        link = source_of(plc.url, [LEVEL, "ns=2;s=Level"])
        source = link.thing
        source.connect()
        assert [sample.value for sample in source.read()] == [1.5, 1.5]
    with link:
        with pytest.raises(LinkError, match="it closed the connection"):
            source.read()
        source.close()
        with Plc(["urn:other"], plc.port) as restarted:
            source.connect()
            assert [sample.quality for sample in source.read()] == [BAD, BAD]
            restarted.add_namespace(URI)
            assert [sample.value for sample in source.read()] == [1.5, 1.5]
    assert threading.active_count() <= threads


def test_a_server_that_is_silent_or_not_listening_is_a_lost_link():
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        url = f"opc.tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(LinkError, match="it refused the connection"):
            samples_of(url, [LEVEL])
        silent.listen()
        with pytest.raises(LinkError, match="it did not answer"):
            samples_of(url, [LEVEL], timeout=0.05)


def test_a_password_comes_from_the_environment_and_is_in_no_message(monkeypatch):
    monkeypatch.delenv("TWIN_OPCUA_PASSWORD", raising=False)
    with Plc(has_users=True) as plc:
        with pytest.raises(InputError, match=r"needs a user\. Give opcua\.user"):
            samples_of(plc.url, [LEVEL])
        with pytest.raises(InputError, match="in the environment variable TWIN_OPCUA_PASSWORD"):
            samples_of(plc.url, [LEVEL], user="anna")
        monkeypatch.setenv("TWIN_OPCUA_PASSWORD", "mistyped")
        with pytest.raises(InputError, match="refused the user 'anna'") as wrong:
            samples_of(plc.url, [LEVEL], user="anna")
        with pytest.raises(InputError, match="must not hold a user or a password") as in_address:
            samples_of(plc.url.replace("//", "//anna:mistyped@"), [LEVEL])
        assert "mistyped" not in f"{wrong.value} {in_address.value}"
        monkeypatch.setenv("PLC", "pässword")
        assert samples_of(plc.url, [LEVEL], user="anna", password_variable="PLC")[0].value == 1.5


def test_the_secure_mode_checks_the_server_and_never_falls_back_to_the_open_one(tmp_path, monkeypatch):
    monkeypatch.setenv("TWIN_OPCUA_PASSWORD", "pässword")
    server_files = certified(tmp_path, "server")
    certificate, key = certified(tmp_path, "client")
    options = {"certificate": certificate, "key": key, "user": "anna"}
    with Plc(files=server_files, has_users=True) as plc:
        assert samples_of(plc.url, [LEVEL], server_certificate=server_files[0], **options)[0].value == 1.5
        with pytest.raises(InputError, match="has another certificate than"):
            samples_of(plc.url, [LEVEL], server_certificate=certificate, **options)
        with pytest.raises(InputError, match="has no open endpoint"):
            samples_of(plc.url, [LEVEL], user="anna")
    with Plc(has_users=True) as plc, pytest.raises(InputError, match="offers only the security policies: None"):
        samples_of(plc.url, [LEVEL], **options)


def test_a_password_that_would_cross_a_network_as_plain_text_gets_a_warning(monkeypatch):
    import asyncua

    monkeypatch.setenv("TWIN_OPCUA_PASSWORD", "pässword")
    url = "opc.tcp://192.0.2.1:4840"  # it is never connected
    offer = ua.EndpointDescription(url, SecurityPolicyUri="http://opcfoundation.org/UA/SecurityPolicy#None")
    with pytest.warns(UserWarning, match="is sent the password as plain text"):
        SignIn(endpoint_at(url), OpcUaOptions(user="anna")).prepare(asyncua.Client(url), [offer])


def test_a_served_twin_is_read_securely_with_ages_in_plant_seconds_and_sees_only_reads(tmp_path, monkeypatch):
    from twin.opcua.connections import Connection

    services = set()
    process = Connection._process_message

    def noting(connection, typeid, *request):
        services.add(ua.ObjectIdNames[typeid.Identifier].partition("Request")[0])
        return process(connection, typeid, *request)

    monkeypatch.setattr(Connection, "_process_message", noting)
    certificate, key = certified(tmp_path, "client")
    security = load_security(*certified(tmp_path, "server"), certificate)
    nodes = ["nsu=urn:plant-twin:tags;s=y", "nsu=urn:plant-twin:tags;s=twin.time"]
    with Served(lag.scenario(sensors={"y": {"dead_time": 3}}), security=security) as served:
        served.advance(50)
        level, clock = samples_of(served.server.address, nodes, certificate=certificate, key=key)
        stranger, stranger_key = certified(tmp_path, "stranger")
        with pytest.raises(InputError, match=r"Have the server trust .*stranger\.der"):
            samples_of(served.server.address, nodes, certificate=stranger, key=stranger_key)
    assert (level.value, clock.value, clock.source_time - level.source_time) == (served.twin.view()["y"], 50, 3)
    assert services == {"GetEndpoints", "CreateSession", "ActivateSession", "Read", "CloseSession"}
