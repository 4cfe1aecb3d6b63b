import math
import random
import socket
import struct
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np

import twin
from tests.twin.modbus.serving import PATIENCE, Served, floats, frame, writing


def test_bad_requests_get_exceptions_and_never_reach_the_plant():
    requests = [  # the holding registers: inflow at 0, level_setpoint at 2, twin.step at 4
        (struct.pack(">BHH", 4, 42, 1), 2),
        (struct.pack(">BHH", 4, 40, 3), 2),
        (struct.pack(">BHH", 3, 65535, 2), 2),
        (struct.pack(">BHH", 4, 0, 0), 3),
        (writing(6, floats(1)), 2),
        (writing(0, floats(60, 30, 0, 1)), 2),
        *((writing(0, floats(value)), 3) for value in (-0.001, 150.001, math.nan, math.inf, -math.inf)),
        (writing(2, floats(101)), 3),
        (writing(0, floats(60, math.nan)), 3),  # the good half goes with the bad
        (writing(0, floats(60, 30, 2)), 3),
        (writing(0, floats(60)[:2]), 2),
        (writing(1, floats(60)), 2),
        (writing(0, floats(60, 30)[:6]), 2),
        (struct.pack(">BHH", 6, 0, 0x4270), 2),
        (struct.pack(">BHH", 6, 1, 0), 2),
        (writing(0, floats(60))[:-1], 3),
        (struct.pack(">BHHHHB", 23, 0, 2, 0, 2, 4) + floats(math.nan), 3),
        (struct.pack(">BHHH", 22, 0, 0, 0x4270), 1),
        (struct.pack(">BHH", 5, 0, 0xFF00), 1),
        (struct.pack(">BHH", 1, 0, 1), 1),
    ]
    with Served(settings={"duration": "30s"}, agent="pid", lock_step=True) as served:
        for _ in range(30):
            assert [served.client.code(request) for request, _ in requests] == [code for _, code in requests]
            assert served.client.code(writing(0, floats(60)), unit=2) == 11
            served.client.step()
    inside = twin.run("tanks-steps", agent="pid", duration="30s")
    assert served.run.truth.equals(inside.truth)
    assert served.run.events.empty
    assert len(served.told) == 10


def test_a_read_only_server_refuses_every_write():
    with Served(read_only=True) as served:
        assert [served.client.code(writing(address, floats(1))) for address in (0, 2, 4)] == [1, 1, 1]
        served.client.wait(2)
    assert 1 not in set(served.run.actions["inflow"])


def test_twenty_clients_are_all_served_among_broken_frames_and_dropped_connections():
    def poll(client):
        times = [client.read("twin.time") for _ in range(50)]
        client.wait(2)
        return times

    chance, whole = random.Random(0), frame(writing(0, floats(7)))
    broken = [whole[:cut] for cut in range(1, len(whole))] + [chance.randbytes(size) for size in range(1, 400, 20)]
    broken += [frame(b""), frame(b"\x10"), frame(b"\xff\x00"), b"\x00\x07\x00\x00\xff\xff\x01\x04", b"\x00" * 40]
    with Served() as served, ThreadPoolExecutor(20) as pool:
        polls = [pool.submit(poll, served.connect()) for _ in range(20)]
        for data in broken:
            served.connect().socket.sendall(data)  # and then it hangs on
            dropping = served.connect().socket
            dropping.sendall(frame(struct.pack(">BHH", 4, 0, 2)) + data)
            dropping.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))  # close with a reset
            dropping.close()
        assert all(np.all(np.diff(poll.result(PATIENCE)) >= 0) for poll in polls)
        served.connect().wait(2)
    assert served.events("hand-over").empty
    assert served.run.kpis == twin.run("tanks-steps", duration=served.twin.time).kpis


def test_a_write_cut_short_is_not_completed_by_the_next_request():
    with Served() as served:
        served.client.socket.sendall(frame(writing(0, floats(7)))[:-2])
        time.sleep(1.5)
        served.client.wait(2)
    assert served.events("hand-over").empty


def test_a_client_that_does_not_wait_for_replies_is_refused_past_its_rate(monkeypatch):
    monkeypatch.setattr("twin.modbus.server.MOST_REQUESTS_A_SECOND", 10)
    request = struct.pack(">BHH", 4, 0, 2)
    with Served() as served:
        served.client.socket.sendall(frame(request) * 300)
        replies = [served.client.reply() for _ in range(300)]
        assert served.connect().code(request) == 0
    refusals = [reply for reply in replies if reply[0] & 0x80]
    assert set(refusals) == {bytes([0x84, 6])}
    assert len(refusals) <= 100  # the first 200 are a burst
    assert "requests a second" in served.told[0]


def test_a_connection_past_the_limit_is_closed(monkeypatch):
    monkeypatch.setattr("twin.modbus.server.MOST_CONNECTIONS", 1)
    with Served() as served:
        served.client.wait(0)
        assert served.connect().socket.recv(1) == b""
        served.client.wait(1)
