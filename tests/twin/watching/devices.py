"""Devices to watch. Each is the test's own: on a free port of 127.0.0.1, or with no socket at all."""

import math
import socket
import socketserver
import struct
import threading
from contextlib import suppress

from twin.control.readings import QUALITIES
from twin.engine.compiled_scenario import CompiledScenario
from twin.watching.channels import Wiring
from twin.watching.instruments import as_watched, check_names, poll_period, stored_scenario
from twin.watching.maps import load_watch_map
from twin.watching.scanning import Scanner
from twin.watching.source import Sample

PATIENCE = 90  # s; only a failing test waits so long


def words_of(layout, value):
    data = struct.pack(layout, value)
    return list(struct.unpack(f">{len(data) // 2}H", data))


class Device(socketserver.ThreadingTCPServer):
    """A Modbus server written from the protocol. All its tables are `words`, and an address without one is refused."""

    daemon_threads = True

    def __init__(self, words=None, before_request=None):
        super().__init__(("127.0.0.1", 0), _Connection)
        self.url = f"modbus://127.0.0.1:{self.server_address[1]}"
        self.words = dict(words or {})
        self.requests = []  # the unit, function, address and count of each
        self.before_request = before_request or (lambda: None)
        self.is_down = False
        self.silent_units = set()
        self.spoil = lambda frame: frame

    def put(self, address, layout, value):
        self.words.update(enumerate(words_of(layout, value), address))

    def answer(self, function, address, count):
        wanted = range(address, address + count)
        if not all(place in self.words for place in wanted):
            return bytes([function | 0x80, 2])
        values = [self.words[place] for place in wanted]
        if function in (1, 2):
            data = sum(bit << place for place, bit in enumerate(values)).to_bytes(math.ceil(count / 8), "little")
        else:
            data = struct.pack(f">{count}H", *values)
        return bytes([function, len(data)]) + data

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *exception):
        self.is_down = True
        self.shutdown()
        self.server_close()


class _Connection(socketserver.StreamRequestHandler):
    def handle(self):
        device = self.server
        self.connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
        with suppress(ConnectionError):
            while len(header := self.rfile.read(7)) == 7:
                transaction, _, length, unit = struct.unpack(">HHHB", header)
                function, address, count = struct.unpack(">BHH", self.rfile.read(length - 1)[:5])
                device.requests.append((unit, function, address, count))
                device.before_request()
                if device.is_down:
                    return
                if unit not in device.silent_units:
                    answer = device.answer(function, address, count)
                    self.wfile.write(device.spoil(struct.pack(">HHHB", transaction, 0, len(answer) + 1, unit) + answer))


class Polled:
    """A scanner that is polled by hand. A point is given by its key in the map, without its section."""

    def __init__(self, tags, scheme="modbus", duration=math.inf, **keys):
        table = {"plant": "tanks", "modbus": {"type": "float32"}, "tags": tags, **keys}
        self.loaded = load_watch_map(table)
        check_names(self.loaded)
        compiled = CompiledScenario(as_watched(stored_scenario(self.loaded), self.loaded))
        self.compiled = compiled
        self.wiring = Wiring(self.loaded, compiled, scheme)
        self.scanner = Scanner(self.wiring, compiled, self.loaded.watch_map.clock, poll_period(self.loaded), duration)
        self.scans = []

    def poll(self, wall, **numbers):
        samples = []
        for point in self.wiring.points:
            key = point.where.removeprefix("the map: ").removeprefix("tags.").replace(".", "_")
            number = numbers[key]
            samples.append(number if isinstance(number, Sample) else Sample(number))
        self.scans.append(self.scanner.answered(samples, wall))
        return self.scans[-1]

    def fail(self, wall):
        self.scans.append(self.scanner.failed("it closed the connection", wall))
        return self.scans[-1]

    def readings(self, quality="good"):
        """The sample time and the value of each."""
        rows = [row for scan in self.scans for row in scan.arrivals.tolist()]
        return [(time, value) for time, _, _, value, code in rows if QUALITIES[code] == quality]

    def events(self):
        return [event for scan in self.scans for event in scan.events]

    def kinds(self):
        return [event.kind for event in self.events()]
