import json
import re
import shutil
import signal
import socket
import subprocess

import pytest

import twin
from tests.twin.modbus.serving import PATIENCE, Client, started, until
from twin.base.errors import InputError
from twin.engine.simulation import Twin
from twin.modbus.registers import RegisterMap


@pytest.mark.skipif(shutil.which("mbpoll") is None, reason="mbpoll is not installed")
def test_mbpoll_reads_the_first_and_last_register_and_moves_a_valve(command, tmp_path):
    listed = command.json("registers", "evaporator-steady")["registers"]
    inputs = {r["tag"]: r["address"] for r in listed if r["table"] == "input"}
    holding = {r["tag"]: r["address"] for r in listed if r["table"] == "holding"}
    out = tmp_path / "served.h5"
    with started("evaporator-steady", "--duration", "10d", "--speed", 300, "--out", out) as (process, port):

        def mbpoll(table, address, *values):
            line = f"mbpoll -p {port} -0 -1 -B -o 10 -t {table}:float -r {address} 127.0.0.1".split()
            printed = subprocess.run([*line, *values], capture_output=True, text=True, check=True, timeout=PATIENCE)
            return None if values else float(re.search(r"\]:\s+(\S+)", printed.stdout)[1])

        assert mbpoll(3, 0) == pytest.approx(73.5, abs=3)  # syrup_brix
        assert (mbpoll(3, max(inputs.values())), mbpoll(4, max(holding.values()))) == (0, 0)
        mbpoll(4, holding["v1"], "37.5")
        until(lambda: abs(mbpoll(3, inputs["v1"]) - 37.5) < 1)
        assert mbpoll(3, max(inputs.values())) == 1  # twin.client
        process.send_signal(signal.SIGTERM)
        assert process.wait(PATIENCE) == 0
    assert twin.open_run(out).actions["v1"].iloc[-1] == 37.5


@pytest.mark.parametrize("pace", ["--lock-step", "--speed=100"])
def test_ctrl_c_ends_the_run_with_its_kpis_and_a_whole_file(tmp_path, pace):
    out = tmp_path / "served.h5"
    out.write_text("an earlier file")
    with started("tanks-steps", "--duration", "10d", pace, "--out", out, "--force") as (process, port):
        client = Client(port, RegisterMap(Twin("tanks-steps").compiled))
        with client.socket:
            client.step() if pace == "--lock-step" else client.wait(1)
        process.send_signal(signal.SIGINT)
        printed, complaints = process.communicate(timeout=PATIENCE)
    assert (process.returncode, complaints) == (0, "")
    summary = json.loads(printed)
    assert 1 <= summary["duration_s"] < 86400
    assert twin.open_run(out).kpis == summary["kpis"]
    assert list(tmp_path.iterdir()) == [out]


def test_a_port_in_use_is_named_and_leaves_no_file(command, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as own:
        port = own.getsockname()[1]
        message = command.refused("serve", "tanks-steps", "--port", port, "--out", tmp_path / "run.h5")
    assert f"port {port} of 127.0.0.1 is in use" in message
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("host", "warned"), [(None, False), ("localhost", False), ("::1", False), ("0.0.0.0", True), ("", True)]
)
def test_any_host_but_loopback_is_warned_of_before_listening(command, monkeypatch, host, warned):
    def unbound(panel, host, *_):
        raise InputError(f"would listen on <{host}>")

    monkeypatch.setattr("twin.modbus.server.Server", unbound)
    message = command.refused("serve", "tanks-steps", *([] if host is None else ["--host", host]))
    assert ("no authentication" in message) == warned
    assert f"<{'127.0.0.1' if host in (None, 'localhost') else host}>" in message


@pytest.mark.parametrize(
    "arguments",
    [
        "--speed 0",
        "--speed nan",
        "--port 70000",
        "--silence 0",
        "--silence soon",
        "--byte-order ACBD",
        "--encoding int8",
        "--lock-step --read-only",
    ],
)
def test_a_bad_option_is_named(command, arguments):
    assert arguments.split()[0] in command.refused("serve", "tanks-steps", "--port", 0, *arguments.split())


def test_a_kill_while_the_plant_waits_for_a_step_loses_nothing(tmp_path):
    out = tmp_path / "served.h5"
    with started("tanks-steps", "--lock-step", "--silence", "1d", "--out", out) as (process, port):
        client = Client(port, RegisterMap(Twin("tanks-steps").compiled))
        with client.socket:
            for value in (60, 70, 80):
                client.write("inflow", value)
                client.step()
            until(lambda: twin.open_run(out).duration == 3)
            process.kill()
    assert list(twin.open_run(out).actions["inflow"]) == [60, 70, 80]
    assert twin.verify(out) is None
