"""`twin serve`."""

import sys
from contextlib import ExitStack, redirect_stdout
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TextIO

from typer import Option

from twin.base.errors import InputError
from twin.base.outputs import check_output
from twin.cli import options
from twin.cli.runs import print_run
from twin.cli.terminal import printing_warnings

if TYPE_CHECKING:
    from twin.engine.simulation import Twin
    from twin.live.desk import Desk
    from twin.live.pacing import Pacer
    from twin.live.serving import LoopThread
    from twin.opcua.security import Security
    from twin.runfile.schema import Header

_MODBUS_PORT = 5020
_ENCODING = "float32"
_BYTE_ORDER = "ABCD"
_TIME_TO_OPEN = 20  # s on the wall clock that a run must last for someone to open its page

ModbusPort = Annotated[
    int | None,
    Option("--port", metavar="N", help="The Modbus TCP port; 0 picks a free one. With no other server, it is 5020."),
]
WebPort = Annotated[
    int | None, Option("--web", metavar="PORT", help="Serve a control room for the browser; 0 picks a free port.")
]
OpcUaPort = Annotated[int | None, Option("--opcua", metavar="PORT", help="Serve OPC UA; 0 picks a free port.")]
OpcUaCertificate = Annotated[
    Path | None, Option(metavar="FILE", help="The server's certificate. OPC UA clients must then sign and encrypt.")
]
OpcUaKey = Annotated[Path | None, Option(metavar="FILE", help="The private key of --opcua-certificate.")]
OpcUaTrust = Annotated[
    Path | None, Option(metavar="PATH", help="A file or folder with the certificates of the clients to let in.")
]
Encoding = Annotated[str, Option("--encoding", metavar="TYPE", help="float32, or uint16 scaled over each range.")]
ByteOrder = Annotated[str, Option("--byte-order", metavar="ORDER", help="Of a float: ABCD, CDAB, BADC or DCBA.")]
ReadOnly = Annotated[bool, Option("--read-only", help="Refuse every write.")]


def serve(
    scenario: options.ScenarioName,
    host: Annotated[str, Option(metavar="ADDRESS", help="The address to listen on.")] = "127.0.0.1",
    port: ModbusPort = None,
    speed: Annotated[float, Option(metavar="X", help="Plant seconds a second: 1 is real time, inf flat out.")] = 60,
    lock_step: Annotated[bool, Option("--lock-step", help="Wait at each decision for a write to twin.step.")] = False,
    silence: Annotated[str, Option(metavar="30s", help="Real time without a write until the agent resumes.")] = "30s",
    encoding: Encoding = _ENCODING,
    byte_order: ByteOrder = _BYTE_ORDER,
    read_only: ReadOnly = False,
    agent: options.AgentName = None,
    estimators: options.EstimatorNames = None,
    seed: options.Seed = 0,
    duration: options.Duration = None,
    assignments: options.Assignments = None,
    out: options.RunOutput = None,
    force: options.Force = False,
    json: options.Json = False,
    web: WebPort = None,
    opcua: OpcUaPort = None,
    opcua_certificate: OpcUaCertificate = None,
    opcua_key: OpcUaKey = None,
    opcua_trust: OpcUaTrust = None,
) -> None:
    """Run a scenario as a live plant, until its end or Ctrl-C."""
    from twin.engine.simulation import Twin
    from twin.live.desk import Desk
    from twin.live.pacing import Pacer
    from twin.live.serving import LOOPBACK
    from twin.live.stopping import stopped_by_signals
    from twin.runs.reader import Run
    from twin.runs.recorder import Recorder, header_of, keep_up_to_date, status_of
    from twin.runs.running import scenario_as_run

    if lock_step and read_only:
        raise InputError("--lock-step waits for writes, which --read-only refuses. Remove one of them.")
    silence_seconds = options.seconds_of("--silence", silence)
    if out is not None:
        check_output(out, force)
    if host == "localhost":
        host = LOOPBACK
    security = _opcua_security(opcua, opcua_certificate, opcua_key, opcua_trust)
    if port is None and web is None and opcua is None:
        port = _MODBUS_PORT
    _require_servers_for_flags(port, opcua, lock_step, encoding, byte_order)
    servers: list[LoopThread] = []
    pace = "in lock-step" if lock_step else f"at speed {speed:g}"
    announce = partial(_announce, scenario, servers, pace, sys.stderr if json else sys.stdout)

    with redirect_stdout(sys.stderr), ExitStack() as stack:  # what a plug-in prints must not spoil --json
        resolved = options.scenario_of(scenario, assignments, duration)
        agent = agent or resolved.agent
        estimator_names = estimators or resolved.estimators
        twin = Twin(resolved, seed=seed, agent=agent, estimators=estimator_names)
        header = header_of(twin, scenario_as_run(resolved, agent, estimator_names))

        desk = Desk(twin.compiled, speed, lock_step, read_only)
        pacer = Pacer(twin, desk, silence_seconds, announce, _log)
        if port is not None:
            servers.append(_modbus_server(desk, host, port, encoding, byte_order))
        if web is not None:
            servers.append(_web_server(twin, header, desk, pacer, host, web))
        if opcua is not None:
            servers.append(_opcua_server(desk, host, opcua, security))
        stack.enter_context(stopped_by_signals(pacer.stop))
        for server in servers:
            stack.enter_context(server)
        if out is not None:
            recorder = stack.enter_context(Recorder(twin, out, force, header))
            pacer.displays.append(partial(keep_up_to_date, recorder))
        pacer.run()

    result = Run(header, status_of(twin), None)
    print_run(result, json, out)


def _require_servers_for_flags(
    port: int | None, opcua: int | None, lock_step: bool, encoding: str, byte_order: str
) -> None:
    """Refuse a flag that none of the chosen servers would act on."""
    if lock_step and port is None and opcua is None:
        raise InputError("--lock-step waits for a client's steps, which a page cannot give. Add --port or --opcua.")
    if port is None and (encoding != _ENCODING or byte_order != _BYTE_ORDER):
        raise InputError("--encoding and --byte-order are for Modbus, which is not being served. Add --port.")


def _announce(scenario: str, servers: "list[LoopThread]", pace: str, stream: TextIO) -> None:
    """Print each server's address. They must be open, so that their ports are known."""
    for server in servers:
        comma = "" if server.flag == "--web" else ","  # it would be copied with the link
        line = f"Serving {scenario} on {server.address}{comma} {pace}. Ctrl-C ends the run."
        print(line, file=stream, flush=True)


def _modbus_server(desk: "Desk", host: str, port: int, encoding: str, byte_order: str) -> "LoopThread":
    from twin.modbus.panel import Panel
    from twin.modbus.registers import RegisterMap
    from twin.modbus.server import Server

    register_map = RegisterMap(desk.compiled, encoding, byte_order, desk.read_only)
    _warn_if_exposed("Modbus has no authentication", host, desk)
    return Server(Panel(desk, register_map), host, port, _log)


def _web_server(twin: "Twin", header: "Header", desk: "Desk", pacer: "Pacer", host: str, port: int) -> "LoopThread":
    from twin.control_room.server import ControlRoom
    from twin.live.board_feed import board_for, refresh

    _warn_if_exposed("the control room is plain HTTP, so its token can be overheard", host, desk)
    lasts = twin.scenario.duration / desk.speed
    if lasts < _TIME_TO_OPEN and not desk.lock_step:
        _log(f"note: this run may end in {lasts:.2g} s. For time to watch it, lower --speed or lengthen --duration.")
    twin.records_parameters = not desk.read_only
    board = board_for(twin, header)
    pacer.displays.append(partial(refresh, board, twin))
    with printing_warnings():
        return ControlRoom(board, desk, host, port)


def _opcua_security(
    port: int | None, certificate: Path | None, key: Path | None, trust: Path | None
) -> "Security | None":
    """What the flags of OPC UA's secure mode ask for. None is the open mode."""
    if certificate is None and key is None and trust is None:
        return None
    if port is None:
        raise InputError("--opcua-certificate, --opcua-key and --opcua-trust are for OPC UA. Add --opcua PORT.")
    if certificate is None or key is None:
        raise InputError("the secure mode of OPC UA needs both --opcua-certificate and --opcua-key.")
    from twin.opcua.security import load_security

    return load_security(certificate, key, trust)


def _opcua_server(desk: "Desk", host: str, port: int, security: "Security | None") -> "LoopThread":
    from twin.live.serving import is_loopback
    from twin.opcua.server import Server

    if security is None:
        _warn_if_exposed("without --opcua-certificate, OPC UA has no authentication", host, desk)
    elif security.trusted is None:
        _warn_if_exposed("without --opcua-trust, OPC UA lets in any certificate", host, desk)
    elif not is_loopback(host):
        _log(f"warning: other machines can reach OPC UA on '{host}'. Only those in --opcua-trust are let in.")
    return Server(desk, host, port, security, _log)


def _log(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def _warn_if_exposed(weakness: str, host: str, desk: "Desk") -> None:
    from twin.live.serving import is_loopback

    if is_loopback(host):
        return
    access = "read the plant" if desk.read_only else "read the plant and move its valves"
    _log(f"warning: {weakness}. Anyone who can reach '{host}' can {access}.")
