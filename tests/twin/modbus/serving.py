"""Every server here is the test's own, on a free port of 127.0.0.1. The client is written from the protocol."""

import re
import socket
import struct
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import pytest

from twin.engine.simulation import Twin
from twin.live.desk import Desk
from twin.live.pacing import Pacer
from twin.modbus.panel import Panel
from twin.modbus.registers import RegisterMap
from twin.runs.recorder import Recorder
from twin.scenario.loading import load_scenario

pytest.importorskip("pymodbus")
from twin.modbus.server import Server

PATIENCE = 90  # s; only a failing test waits so long
WAITING, ENDED = 1, 2
TWIN = [sys.executable, "-c", "import sys, twin.cli; sys.exit(twin.cli.main())"]


def until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def frame(request, unit=1):
    return struct.pack(">HHHB", 7, 0, len(request) + 1, unit) + request


def writing(address, data):
    return struct.pack(">BHHB", 16, address, len(data) // 2, len(data)) + data


def floats(*values):
    return struct.pack(f">{len(values)}f", *values)


class Client:
    def __init__(self, port, layout):
        self.socket = socket.create_connection(("127.0.0.1", port), timeout=PATIENCE)
        self.address = {(register.table, register.tag): register.address for register in layout.registers}

    def reply(self):
        with self.socket.makefile("rb", buffering=0) as stream:
            return stream.read(struct.unpack(">HHHB", stream.read(7))[2] - 1)

    def ask(self, request, unit=1):
        self.socket.sendall(frame(request, unit))
        return self.reply()

    def code(self, request, unit=1):
        """The exception code of the reply, or 0."""
        reply = self.ask(request, unit)
        return reply[1] if reply[0] & 0x80 else 0

    def raw(self, tag, table="input", count=2):
        return self.ask(struct.pack(">BHH", 4 if table == "input" else 3, self.address[table, tag], count))[2:]

    def read(self, tag, table="input"):
        return struct.unpack(">f", self.raw(tag, table))[0]

    def write(self, tag, value):
        assert self.code(writing(self.address["holding", tag], floats(value))) == 0

    def step(self):
        self.write("twin.step", 1)
        until(lambda: self.read("twin.state") != 0)

    def wait(self, plant_seconds):
        due = self.read("twin.time") + plant_seconds
        until(lambda: self.read("twin.time") >= due)


class Served:
    """`client` while the block lasts, and `run` after it."""

    def __init__(self, scenario="tanks-steps", settings=None, *, agent=None, lock_step=False, **options):
        self.scenario = load_scenario(scenario, {"duration": "10d"} if settings is None else settings)
        self.twin = Twin(self.scenario, agent=agent or self.scenario.agent)
        silence = options.pop("silence", 1000)
        self.desk = Desk(self.twin.compiled, options.pop("speed", 100), lock_step, options.get("read_only", False))
        self.panel = Panel(self.desk, RegisterMap(self.twin.compiled, **options))
        self.ready, self.told = threading.Event(), []
        self.pacer = Pacer(self.twin, self.desk, silence, self.ready.set, self.told.append)

    def connect(self):
        client = Client(self.server.port, self.panel.layout)
        self.sockets.enter_context(client.socket)
        return client

    def __enter__(self):
        with ExitStack() as stack:
            self.server = stack.enter_context(Server(self.panel, "127.0.0.1", 0, self.told.append))
            self.sockets = stack.enter_context(ExitStack())
            self.recorder = stack.enter_context(Recorder(self.twin))
            running = stack.enter_context(ThreadPoolExecutor(1)).submit(self.pacer.run)
            stack.callback(running.result, PATIENCE)
            stack.callback(self.pacer.stop)
            assert self.ready.wait(PATIENCE)
            self.client, self.stack = self.connect(), stack.pop_all()
        return self

    def __exit__(self, *exception):
        self.stack.close()
        self.run = self.recorder.result()

    def events(self, kind):
        events = self.run.events
        return events[events["kind"] == kind]


@contextmanager
def started(*arguments):
    """`twin serve` as a process of its own, and its port."""
    line = [*TWIN, "serve", *map(str, arguments), "--port", "0", "--json"]
    with subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            yield process, int(re.search(r"^Serving \S+ on 127\.0\.0\.1:(\d+)", process.stderr.readline())[1])
        finally:
            process.kill()
