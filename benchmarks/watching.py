"""`twin watch` against `twin serve` in another process, as in docs/watch.md.

python -m benchmarks.watching faults    a biased gauge on a mismatched plant, whose server is killed and restarted
python -m benchmarks.watching memory    the watch's memory over ten plant days (Linux)
"""

import json
import select
import socket
import socketserver
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from asyncua.ua import ObjectIdNames

import twin
from benchmarks.memory import LIMIT

TWIN = [sys.executable, "-c", "import sys, twin.cli; sys.exit(twin.cli.main())"]
PATIENCE = 900  # s
SEED = 100
DAY = 86400  # s

FAULT_START = 1800  # s
FAULTY = f"""
extends = "evaporator-day"
mismatch = 1
faults = [{{ tag = "syrup_brix", kind = "bias", size = 3.0, start = {FAULT_START}, duration = "1d" }}]
"""
READING = {"function 3", "function 4", "Read"}
LINKING = {"channel", "GetEndpoints", "CreateSession", "ActivateSession", "CloseSession"}
MEMORY_SPEED = 3000


@contextmanager
def running(folder: Path, name: str, *arguments: object) -> Iterator[subprocess.Popen[bytes]]:
    """A `twin` command, whose outputs are added to NAME.out and NAME.log."""
    with (folder / f"{name}.out").open("ab") as out, (folder / f"{name}.log").open("ab") as log:
        process = subprocess.Popen([*TWIN, *map(str, arguments)], cwd=folder, stdout=out, stderr=log)
        try:
            yield process
        finally:
            process.kill()
            process.wait()


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


class Relay(socketserver.ThreadingTCPServer):
    """Stands before a server's port, and counts the requests that pass by their Modbus function or OPC UA service."""

    daemon_threads = True

    def __init__(self, server_port: int) -> None:
        super().__init__(("127.0.0.1", 0), _RelayedConnection)
        self.port = self.server_address[1]
        self.server_port = server_port
        self.requests: Counter[str] = Counter()
        threading.Thread(target=self.serve_forever, daemon=True).start()


class _RelayedConnection(socketserver.BaseRequestHandler):
    server: Relay

    def handle(self) -> None:
        """Both clients send a request in one piece, and wait for its answer."""
        with suppress(OSError), _connect_when_up(self.server.server_port) as upstream:
            while ready := select.select([self.request, upstream], [], [], PATIENCE)[0]:
                data = ready[0].recv(1 << 16)
                if not data:
                    return
                if ready[0] is upstream:
                    self.request.sendall(data)
                else:
                    self.server.requests[_kind_of(data)] += 1
                    upstream.sendall(data)


def _connect_when_up(port: int) -> socket.socket:
    deadline = time.monotonic() + PATIENCE
    while time.monotonic() < deadline:
        with suppress(ConnectionRefusedError):
            return socket.create_connection(("127.0.0.1", port))
        time.sleep(0.1)
    raise TimeoutError(f"nothing listens on port {port}")


def _kind_of(request: bytes) -> str:
    if request[:3] in (b"HEL", b"OPN", b"CLO"):
        return "channel"
    if request[:3] == b"MSG":
        service = int.from_bytes(request[26:28], "little")  # the number of the node id that follows the headers
        return ObjectIdNames[service].removesuffix("Request_Encoding_DefaultBinary")
    return f"function {request[7]}"


def write_map(folder: Path, *settings: str) -> None:
    """The map names the nominal plant. Its long timeout lets a watch start before its server."""
    subprocess.run([*TWIN, "registers", "evaporator-day", "--map", "map.toml", *settings], cwd=folder, check=True)
    path = folder / "map.toml"
    path.write_text(f"timeout = {PATIENCE}\n{path.read_text()}")


def await_words(path: Path, words: str) -> None:
    deadline = time.monotonic() + PATIENCE
    while words not in path.read_text():
        if time.monotonic() > deadline:
            raise TimeoutError(f"{path.name} never said: {words}")
        time.sleep(0.1)


def faults(folder: Path) -> int:
    """Both protocols watch one server. It is killed once both have named the gauge."""
    (folder / "faulty.toml").write_text(FAULTY)
    write_map(folder)
    modbus_port = free_port()
    opcua_port = free_port()
    relays = {"modbus": Relay(modbus_port), "opc.tcp": Relay(opcua_port)}
    addresses = {name: f"{name}://127.0.0.1:{relay.port}" for name, relay in relays.items()}
    serve = ["serve", "faulty.toml", "--seed", SEED, "--speed", 60, "--port", modbus_port, "--opcua", opcua_port]
    with ExitStack() as stack:
        watches = []
        for name, address in addresses.items():
            options = ["--map", "map.toml", "--estimator", "ekf", "--agent", "pid", "--duration", "100min", "--json"]
            watches.append(
                stack.enter_context(running(folder, name, "watch", address, *options, "--out", f"{name}.h5"))
            )
        with running(folder, "server", *serve):
            for name in addresses:
                await_words(folder / f"{name}.log", "'syrup_brix' is suspect")
        with running(folder, "server", *serve):
            statuses = [watch.wait(PATIENCE) for watch in watches]

    print("| Protocol | Joined at, s | Named after, s | Gap, s | Named again after the gap, s | Other suspects |")
    print("|---" * 6 + "|")
    for name in addresses:
        _print_faults_row(folder, name)
    requests = sum((relay.requests for relay in relays.values()), Counter[str]())
    print(f"The server's requests: {dict(requests)}. The watches exited with {statuses}.")
    return int(any(statuses) or not requests.keys() <= READING | LINKING)


def _print_faults_row(folder: Path, name: str) -> None:
    summary = json.loads((folder / f"{name}.out").read_text())
    joined = summary["plant_clock_at_start_s"]
    gap = max(summary["gaps"], key=lambda gap: gap["end_s"] - gap["start_s"])
    named = twin.open_run(folder / f"{name}.h5").suspects.query("tag == 'syrup_brix'")["time"]
    delay = joined + named.min() - FAULT_START
    again = named[named > gap["end_s"]].min() - gap["end_s"]
    others = [f"{entry['tag']} ({entry['share']:.0%})" for entry in summary["suspects"] if entry["tag"] != "syrup_brix"]
    figures = [f"{figure:.0f}" for figure in (joined, delay, gap["end_s"] - gap["start_s"], again)]
    print(f"| {name} | {' | '.join(figures)} | {', '.join(others) or 'none'} |")


def memory(folder: Path) -> int:
    """The resident memory at the end of each plant day, with an estimator, an agent and the page's board."""
    write_map(folder, "--set", "options.ekf.period=600")
    port = free_port()
    watch = ["watch", f"modbus://127.0.0.1:{port}", "--map", "map.toml", "--estimator", "ekf", "--agent", "pid"]
    serve = ["serve", "evaporator-day", "--seed", SEED, "--speed", MEMORY_SPEED, "--port", port, "--duration", "20d"]
    out = folder / "long.h5"
    sizes = []
    with running(folder, "watch", *watch, "--web", 0, "--out", out) as process, running(folder, "server", *serve):
        await_words(folder / "watch.out", "Watching")
        print("| Day | Memory, MB | File, MB |\n|---|---|---|")
        for day in range(1, 11):
            _await_duration(out, day * DAY)
            sizes.append(_resident_megabytes(process.pid))
            print(f"| {day} | {sizes[-1]:.0f} | {out.stat().st_size / 1e6:.0f} |", flush=True)
    run = twin.open_run(out)
    readings = sum(len(chunk) for chunk in run.chunks("readings"))
    alarms = dict(Counter(run.events.query("category == 'alarm'")["kind"]))
    print(f"After a kill, the file has {readings:,} readings. The alarms, by kind: {alarms}.")
    print(f"The tenth day has {sizes[-1] / sizes[0]:.3f} times the first's memory. The limit is {LIMIT}.")
    return int(sizes[-1] > LIMIT * sizes[0])


def _await_duration(path: Path, seconds: float) -> None:
    deadline = time.monotonic() + PATIENCE
    while twin.open_run(path).duration < seconds:
        if time.monotonic() > deadline:
            raise TimeoutError(f"the watch did not reach {seconds} s")
        time.sleep(1)


def _resident_megabytes(pid: int) -> float:
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.partition("VmRSS:")[2].split()[0]) * 1024 / 1e6


def main(study: str, kept: str | None = None) -> int:
    """Run one study. Its files stay in the folder `kept`, if one is named."""
    with tempfile.TemporaryDirectory() as temporary:
        return {"faults": faults, "memory": memory}[study](Path(kept or temporary).absolute())


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
