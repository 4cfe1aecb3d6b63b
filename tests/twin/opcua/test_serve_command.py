import socket

import pytest

from tests.twin.opcua.serving import certified, quick_start
from twin.cli import serve
from twin.engine.simulation import Twin
from twin.live.desk import Desk
from twin.opcua.security import load_security


def test_with_opcua_alone_no_modbus_server_is_started(command):
    with quick_start():
        printed = command.exits(0, "serve", "tanks-steps", "--opcua", 0, "--speed", "inf", "--duration", "1min")
    [announcement] = [line for line in printed.out.splitlines() if line.startswith("Serving")]
    assert announcement.startswith("Serving tanks-steps on opc.tcp://127.0.0.1:")
    assert printed.err == ""


def test_a_port_in_use_names_the_flag(command):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "Give another --opcua" in command.refused("serve", "tanks-steps", "--opcua", taken.getsockname()[1])


@pytest.mark.parametrize(
    ("flags", "mend"),
    [
        (["--opcua-certificate", "a.pem", "--opcua-key", "b.pem"], "Add --opcua PORT"),
        (["--opcua", 0, "--opcua-certificate", "a.pem"], "needs both"),
        (["--opcua", 0, "--opcua-trust", "clients"], "needs both"),
    ],
)
def test_half_a_secure_mode_is_refused_and_not_served_open(command, flags, mend):
    assert mend in command.refused("serve", "tanks-steps", *flags)


def test_any_address_but_loopback_gets_a_warning(tmp_path, capsys):
    certificate, key = certified(tmp_path, "server")
    desk = Desk(Twin("tanks-steps").compiled, 1.0)
    modes = {
        "has no authentication": None,
        "lets in any certificate": load_security(certificate, key, None),
        "Only those in --opcua-trust": load_security(certificate, key, certificate),
    }
    for warning, security in modes.items():
        serve._opcua_server(desk, "127.0.0.1", 0, security)
        assert capsys.readouterr().err == ""
        serve._opcua_server(desk, "192.0.2.1", 0, security)  # it is never opened
        assert warning in capsys.readouterr().err
