import math
import re
import struct
from contextlib import closing, contextmanager

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.conftest import ROOT
from tests.twin.watching.devices import PATIENCE, Device
from twin import InputError
from twin.control.readings import BAD, GOOD, STALE
from twin.watching.addresses import Address, address_of, requests_for
from twin.watching.endpoints import endpoint_of
from twin.watching.maps import ModbusOptions, Place, WatchMap
from twin.watching.modbus_source import READ_FUNCTIONS, ModbusSource
from twin.watching.source import LinkError, Point


def source_of(url, places, timeout=PATIENCE, **options):
    watch_map = WatchMap(plant="tanks", tags={"x": "n"}, timeout=timeout, modbus={"type": "uint16", **options})
    points = [Point(f"map: tags.t{number}", Place(**place)) for number, place in enumerate(places)]
    return ModbusSource(endpoint_of(url), points, watch_map)


@contextmanager
def connected(device, places, **options):
    with device, closing(source_of(device.url, places, **options)) as source:
        source.connect()
        yield source


@pytest.mark.parametrize(
    ("kind", "order", "sent", "value"),
    [
        ("float32", "ABCD", "47F1 2000", 123456.0),
        ("float32", "CDAB", "2000 47F1", 123456.0),
        ("float32", "BADC", "F147 0020", 123456.0),
        ("float32", "DCBA", "0020 F147", 123456.0),
        ("int16", "CDAB", "FFFE", -2),
        ("uint16", "ABCD", "FFFE", 65534),
        ("uint16", "DCBA", "3412", 0x1234),
        ("int32", "CDAB", "1DC0 FFFE", -123456),
        ("uint32", "BADC", "3412 7856", 0x12345678),
        ("int64", "ABCD", "FFFF FFFF FFFF FFFD", -3),
        ("uint64", "CDAB", "CDEF 89AB 4567 F123", 0xF123456789ABCDEF),
        ("float64", "DCBA", "182D 4454 FB21 0940", math.pi),
    ],
)
def test_a_number_is_read_in_any_order_of_its_bytes(kind, order, sent, value):
    assert Address(1, "input", 0, kind, order).decode(bytes.fromhex(sent)) == value


@pytest.mark.parametrize(
    ("reference", "table", "first"),
    [(40001, "holding", 0), (30010, "input", 9), (465536, "holding", 65535), (10003, "discrete", 2)],
)
def test_a_reference_counts_from_one(reference, table, first):
    address = address_of(Place(reference=reference), ModbusOptions(type="int16"), "")
    assert (address.table, address.first) == (table, first)


@given(
    st.lists(st.tuples(st.integers(0, 60), st.sampled_from(["int16", "float32", "float64"])), min_size=1),
    st.integers(0, 5),
    st.integers(4, 125),
)
def test_requests_fetch_each_number_once_within_their_limits(places, hole, most):
    addresses = {Address(1, "input", 4 * slot, kind, "ABCD") for slot, kind in dict(places).items()}
    requests = requests_for(addresses, ModbusOptions(largest_hole=hole, largest_request=most))
    assert sorted(address for request in requests for address in request.addresses) == sorted(addresses)
    mapped = {word for address in addresses for word in range(address.first, address.end)}
    for request in requests:
        words = "".join("x" if word in mapped else "." for word in range(request.first, request.first + request.length))
        assert len(words) <= most
        assert "." * (hole + 1) not in words


def test_each_table_is_read_by_its_own_function_and_holes_are_left_alone():
    device = Device({0: 1, 1: 0, 2: 1, 10: 7, 11: 8, 13: 9})
    places = [{"address": 10}, {"address": 11}, {"address": 13}, {"address": 13, "table": "input", "unit_id": 5}]
    places += [{"address": bit, "table": "coil"} for bit in range(3)] + [{"reference": 10002}]
    with connected(device, places) as source:
        assert [sample.value for sample in source.read()] == [7, 8, 9, 9, 1, 0, 1, 0]
    assert sorted(device.requests) == [(1, 1, 0, 3), (1, 2, 1, 1), (1, 3, 10, 2), (1, 3, 13, 1), (5, 4, 13, 1)]


def test_a_refused_request_is_split_until_the_missing_address_stands_alone():
    device = Device({0: 5, 2: 6})
    with connected(device, [{"address": 0}, {"address": 2}, {"address": 3}], largest_hole=1) as source:
        samples = source.read()
        device.requests.clear()
        device.words[3] = 7
        assert [sample.value for sample in source.read()] == [5, 6, 7]
    assert [sample.quality for sample in samples] == [GOOD, GOOD, BAD]
    assert "address 3 of the table 'holding' (exception 2" in samples[2].refusal
    assert len(device.requests) == 3


def test_a_silent_unit_leaves_only_its_own_tags_stale():
    device = Device({0: 5})
    device.silent_units = {2}
    with connected(device, [{"address": 0}, {"address": 0, "unit_id": 2}], timeout=1) as source:
        assert [sample.quality for sample in source.read()] == [GOOD, STALE]


def test_a_late_answer_is_not_taken_for_the_next():
    device = Device({0: 5})
    device.spoil = lambda frame: struct.pack(">HHHBBBH", 999, 0, 5, 1, 3, 2, 666) + frame
    with connected(device, [{"address": 0}]) as source:
        assert source.read()[0].value == 5


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda frame: b"HTTP/1.1 400 Bad Request\r\n", "not Modbus TCP"),
        (lambda frame: frame[:7] + b"\x04" + frame[8:], "does not fit"),
        (lambda frame: frame[:4] + b"\x00\x04" + frame[6:-1], "does not fit"),
        (lambda frame: frame[:4] + b"\x00\x03\x01\x83\x0b", "unit 1 answered with exception 11"),
        (lambda frame: frame[:-1], "no answer"),
    ],
)
def test_a_wrong_answer_loses_the_link_and_gives_no_number(spoil, cause):
    device = Device({0: 5})
    device.spoil = spoil
    timeout = 0.05 if cause == "no answer" else PATIENCE
    with connected(device, [{"address": 0}], timeout=timeout) as source, pytest.raises(LinkError, match=cause):
        source.read()


@pytest.mark.parametrize(
    ("places", "words"),
    [
        ([{"address": 0, "type": "float32"}, {"address": 1}], "t1: its uint16 at 1 overlaps the float32 of tags.t0"),
        ([{"node": "i=1"}], "For Modbus, give its 'address'"),
        ([{"reference": 40000}], "40000 is not a reference"),
        ([{"address": 65535, "type": "int32"}], "past the last address"),
        ([{"address": 0, "bit": 16}], "a uint16 has no bit 16"),
        ([{"address": 0, "bit": 1, "type": "float32"}], "a float32 has no bit 1"),
        ([{"address": 0, "table": "coil", "type": "int16"}], "single bits"),
    ],
)
def test_an_impossible_address_is_refused_before_any_connection(places, words):
    with pytest.raises(InputError, match=words):
        source_of("modbus://127.0.0.1:1", places)


@pytest.mark.parametrize(
    "url", ["127.0.0.1:502", "http://127.0.0.1", "modbus://", "modbus://127.0.0.1:70000", "modbus://127.0.0.1/3"]
)
def test_a_wrong_url_is_refused(url):
    with pytest.raises(InputError, match=re.escape(f"'{url}'")):
        endpoint_of(url)


def test_a_password_in_a_url_is_refused_without_being_repeated():
    with pytest.raises(InputError) as refusal:
        endpoint_of("opc.tcp://me:secret@127.0.0.1")
    assert "secret" not in str(refusal.value)


def test_the_watch_has_no_code_that_could_write():
    sources = {path.name: path.read_text("utf-8") for path in (ROOT / "twin" / "watching").glob("*.py")}
    code = "\n".join(sources.values())
    assert sorted(READ_FUNCTIONS.values()) == [1, 2, 3, 4]
    assert "pymodbus" not in code
    assert re.findall(r"\.(?:write\w*|set_\w*(?:value|attribute)\w*|call_method|call|history_update)\(", code) == []
    assert set(re.findall(r"ua\.(\w+)(?:Request|Parameters)\b", code)) == {"Read"}
    assert re.findall(r"\.send\w*\(.*", code.replace(sources["opcua_source.py"], "")) == [
        ".sendall(header + _QUESTION.pack(function, request.first, request.length))"
    ]
    assert re.findall(r"\bfunction = .*", sources["modbus_source.py"]) == ["function = READ_FUNCTIONS[table]"]
