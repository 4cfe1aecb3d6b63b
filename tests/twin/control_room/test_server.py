import http.client
import re
import socket
import sys
from contextlib import closing
from dataclasses import replace

import pytest

from tests import lag
from tests.lag import scenario
from tests.twin.control_room.rooms import PATIENCE, ControlRoom, Page, aiohttp, running, served, until
from twin import Signal
from twin.base.errors import InputError, SimulationError
from twin.control_room import gate, link, server
from twin.control_room.actions import desk_status
from twin.control_room.origins import is_own_host

LAG = scenario(duration="10d")


@pytest.fixture
def plant():
    with served(LAG) as plant:
        yield plant


def fetch(room, path="/", method="GET", body=None, **headers):
    with closing(http.client.HTTPConnection("127.0.0.1", room.port, timeout=PATIENCE)) as connection:
        connection.request(method, path, body, headers)
        response = connection.getresponse()
        response.text = response.read().decode()
        return response


def connect(room):
    return socket.create_connection(("127.0.0.1", room.port), timeout=PATIENCE)


def test_the_page_comes_with_a_strict_policy_and_without_the_token(plant):
    response = fetch(plant.room)
    policy = response.headers["Content-Security-Policy"]
    assert response.status == 200
    assert "default-src 'none'" in policy and "frame-ancestors 'none'" in policy
    assert "unsafe" not in policy and "*" not in policy
    assert plant.room.token not in response.text
    with Page(plant.room) as page:
        assert plant.room.token not in str(page.receive("sheet"))


@pytest.mark.parametrize(
    ("asked", "status"),
    [
        ({"Host": "other.example"}, 403),
        ({"Origin": "http://other.example"}, 403),
        ({"Origin": "null"}, 403),
        ({"path": "/live"}, 403),
        ({"path": "/../server.py"}, 404),
        ({"method": "DELETE"}, 405),
        ({"method": "POST", "body": "x" * 100}, 413),
        ({"Cookie": "x" * 9000}, 400),
    ],
)
def test_a_request_that_is_not_the_pages_own_is_refused_quietly(plant, caplog, asked, status):
    assert fetch(plant.room, **asked).status == status
    assert caplog.text == ""


def test_a_page_from_another_port_of_this_machine_gets_no_link(plant):
    with pytest.raises(aiohttp.WSServerHandshakeError, match="403"), Page(plant.room, origin="http://127.0.0.1:1"):
        pass


@pytest.mark.parametrize(
    ("header", "listening_on", "is_own"),
    [
        ("LOCALHOST:9000", "127.0.0.1", True),
        ("[::1]:8000", "::1", True),
        ("192.0.2.7:8000", "0.0.0.0", True),
        ("192.0.2.8:8000", "0.0.0.0", False),
        ("plant.example", "plant.example", True),
        ("localhost.example", "127.0.0.1", False),
        ("127.0.0.1.example:8000", "127.0.0.1", False),
        ("other.example@127.0.0.1", "127.0.0.1", False),
        ("", "", False),
    ],
)
def test_a_host_header_must_name_this_server(header, listening_on, is_own):
    assert is_own_host(header, listening_on, reached_at="192.0.2.7") == is_own


@pytest.mark.parametrize("token", [None, "", "wrong", "é", 7])
def test_an_action_without_the_token_changes_nothing(plant, token):
    with Page(plant.room) as page:
        assert "token" in page.act("pause", token=token)
        assert not plant.desk.paused
        assert page.act("pause") == ""
        assert plant.desk.paused


def test_a_read_only_room_refuses_even_its_own_token_and_prints_none():
    with served(LAG, read_only=True) as plant, Page(plant.room) as page:
        assert page.receive("sheet")["offers"] is None
        assert "--read-only" in page.act("take", name="u", value=1)
        assert "token" not in plant.room.address
        assert plant.desk.now().by_hand == set()


def test_a_bad_action_gets_its_reason_and_the_link_goes_on(plant):
    with Page(plant.room) as page:
        assert "-10 to 10" in page.act("take", name="u", value=11)
        assert "-10 to 10" in page.act("take", name="u", value=float("nan"))
        assert "no such action" in page.act("take", name=["u"], value=1)
        assert "above 0" in page.act("speed", value=0)
        assert "'size'" in page.act("upset", section="faults", table={"kind": "bias", "tag": "y"})
        assert page.act("take", name="u", value=3) == ""
    until(lambda: plant.desk.now().view.commands["u"] == 3)


@pytest.mark.parametrize(("message", "code"), [("x" * (link.LARGEST_MESSAGE + 1), 1009), ("[" * 4000, 1008)])
def test_a_message_that_is_too_large_or_not_the_pages_ends_the_link(plant, message, code):
    with Page(plant.room) as page:
        page.send(message)
        assert page.receive("close")["code"] == code


def test_each_rate_has_a_refusal_that_names_it(monkeypatch):
    monkeypatch.setattr(link, "ACTIONS_A_SECOND", 0.01)
    monkeypatch.setattr(link, "MESSAGES_A_SECOND", 0.04)
    monkeypatch.setattr(link, "_BURST", 100)
    monkeypatch.setattr(server, "REQUESTS_A_SECOND", 0.01)
    monkeypatch.setattr(server, "_REQUEST_BURST", 1)
    with served(LAG) as plant, Page(plant.room) as page:
        assert fetch(plant.room).status == 429
        assert page.act("pause") == ""
        assert "0.01 actions a second" in page.act("resume")
        for _ in range(3):
            page.send({"type": "next"})
        assert "0.04 messages a second" in page.receive("close")["reason"]


def test_a_page_past_the_limit_is_told_so_and_a_closed_one_frees_its_place(plant, monkeypatch):
    monkeypatch.setattr(server, "MOST_PAGES", 1)
    with Page(plant.room) as first:
        first.receive("now")
        with Page(plant.room) as second:
            assert "at most 1 pages" in second.receive("close")["reason"]
    until(lambda: not plant.room._links)
    with Page(plant.room) as third:
        assert third.act("pause") == ""


def test_a_connection_past_the_limit_is_refused_and_an_open_page_still_acts(plant, monkeypatch):
    monkeypatch.setattr(gate, "MOST_CONNECTIONS", 1)
    with Page(plant.room) as page, connect(plant.room) as extra:
        assert extra.recv(100).startswith(b"HTTP/1.1 503")
        assert page.act("pause") == ""


def test_a_connection_that_never_finishes_its_request_is_cut(plant, monkeypatch):
    monkeypatch.setattr(gate, "REQUEST_PATIENCE", 0.2)
    with connect(plant.room) as slow:
        slow.sendall(b"GET / HT")
        assert slow.recv(100) == b""


def test_a_page_that_falls_silent_is_cut(plant, monkeypatch):
    monkeypatch.setattr(server, "PAGE_PATIENCE", 0.2)
    with Page(plant.room) as page:
        page.receive("close")


def test_a_stalled_page_is_sent_nothing_more_and_then_catches_up(plant):
    with Page(plant.room) as stalled, Page(plant.room) as lively:
        first = stalled.receive("now")
        for _ in range(3):
            lively.send({"type": "next"})
            latest = lively.receive("now")
        stalled.send({"type": "next"})
        assert stalled.receive("now")["time"] >= latest["time"] > first["time"]


def test_a_page_hears_why_the_run_stopped_without_asking(monkeypatch):
    monkeypatch.setattr(server, "_FAREWELL", 0.5)
    with running(LAG) as plant:
        room = ControlRoom(plant.board, plant.desk, "127.0.0.1", 0).__enter__()
        with Page(room) as page:
            page.receive("now")
            room.__exit__(SimulationError, SimulationError("y ran away"), None)
            last = page.receive("now")
    assert (last["ended"], last["failure"]) == (True, "y ran away")


def test_the_command_prints_one_address_with_a_token_and_ends_with_the_run(command):
    printed = command.exits(0, "serve", "tanks-steps", "--web", 0, "--speed", "inf")
    assert len(re.findall(r"Serving .* on (\S+)", printed.out)) == 1
    assert re.search(r" http://127\.0\.0\.1:\d+/#token=[\w-]{32} ", printed.out)
    assert "lower --speed" in printed.err


@pytest.mark.parametrize("option", ["--lock-step", "--encoding=uint16", "--byte-order=CDAB"])
def test_an_option_that_needs_another_server_is_refused(command, option):
    assert "Add --port" in command.refused("serve", "tanks-steps", "--web", 0, option)


def test_a_command_to_an_on_off_control_is_shown_where_the_plant_takes_it():
    model = replace(lag.LAG.model, inputs=[Signal("u", levels=(0, 1))])
    relay = replace(lag.LAG, model=model)
    with running({"plant": relay, "duration": "10d"}, speed=5) as plant:
        plant.desk.write({"u": 0.6})
        assert desk_status(plant.desk)["commands"] == [("u", 1.0)]

        def shown(source):
            return plant.board.news().now["row"][plant.board.columns.index((source, "u"))]

        until(lambda: shown("truth") > 0)
        assert shown("command") == shown("truth") == 1


def test_a_port_in_use_names_the_option(command):
    with socket.create_server(("127.0.0.1", 0)) as own:
        assert "another --web" in command.refused("serve", "tanks-steps", "--web", own.getsockname()[1])


@pytest.mark.parametrize(("host", "warned"), [("localhost", False), ("0.0.0.0", True)])
def test_any_host_but_loopback_is_warned_of_before_listening(command, monkeypatch, host, warned):
    def unbound(*_):
        raise InputError("not listening")

    monkeypatch.setattr(server, "ControlRoom", unbound)
    assert ("warning:" in command.refused("serve", "tanks-steps", "--web", 0, "--host", host)) == warned


def test_a_missing_extra_names_its_command(command, monkeypatch):
    monkeypatch.delitem(sys.modules, server.__name__)
    monkeypatch.setitem(sys.modules, "aiohttp", None)
    assert '".[web]"' in command.refused("serve", "tanks-steps", "--web", 0)
