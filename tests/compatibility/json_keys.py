"""The keys that each command prints with --json, as dotted paths."""

import contextlib
import io
import json

from tests.compatibility.pins import V1
from tests.conftest import ROOT
from tests.twin.watching.devices import Device
from twin.cli import main

SAMPLES = ROOT / "scenarios" / "samples"
FIT = ["--input", "inflow", "--output", "level_2", "--na", "1", "--nb", "1", "--nk", "1"]
DEVICE = "the address of the device"
DEVICE_MAP = """
plant = "tanks"
period = "0.1s"
timeout = "90s"
set = { period = "0.1s", step = "0.1s" }
modbus.type = "int16"
tags = { level_2.address = 0, level_setpoint.address = 1 }
controls.inflow.address = 2
"""

# Each is run in turn in one folder, so a later one may read what an earlier one wrote.
COMMANDS = {
    "new": ["new", "heater"],
    "list": ["list"],
    "run": ["run", V1 / "scenario.toml", "--out", "run.h5"],
    "run under prbs": ["run", "tanks-steps", "--agent", "prbs", "--out", "prbs.h5"],
    "run of the evaporator": ["run", "evaporator-day", "--duration", "10min"],
    "run of the bof": ["run", "bof-campaign", "--agent", "bof-static", "--duration", "6h"],
    "run of the furnace": ["run", "furnace-shift", "--duration", "1h"],
    "run of the reactor": ["run", "reactor-step"],
    "replay": ["replay", "run.h5"],
    "replay --verify": ["replay", "run.h5", "--verify"],
    "replay --agent": ["replay", "run.h5", "--agent", "hold"],
    "replay --estimator": ["replay", "run.h5", "--estimator", "cdkf"],
    "import": ["import", V1 / "record.csv", "--map", V1 / "map.toml", "--out", "unplaced.h5"],
    "import with a plant": ["import", "tanks.csv", "--map", "tanks.toml", "--out", "record.h5"],
    "replay of a record": ["replay", "record.h5"],
    "calibrate": ["calibrate", "record.h5", "--parameter", "outlet_2"],
    "serve": ["serve", "tanks-steps", "--port", "0", "--speed", "inf", "--duration", "5s"],
    "registers": ["registers", "tanks-steps"],
    "registers --encoding uint16": ["registers", "tanks-steps", "--encoding", "uint16"],
    "watch": ["watch", DEVICE, "--map", "plc.toml", "--agent", "pid", "--duration", "0.5s", "--out", "watched.h5"],
    "bench": ["bench", V1 / "scenario.toml", "--agent", "pid", "--agent", "hold", "--seeds", "2"],
    "linearise": ["linearise", "tanks-steps"],
    "tune": ["tune", "tanks-steps", "--agent", "pid", "--trials", "2", "--seeds", "1", "--out", "tuned.toml"],
    "stress": ["stress", "tanks-steps", "--agent", "pid", "--trials", "10", "--no-oracle", "--out", "stressed"],
    "run of the station": ["run", "evaporator-station", "--duration", "10min"],
    "run with the sublance": ["run", "bof-sublance", "--agent", "bof-static", "--duration", "6h"],
    "identify": ["identify", "prbs.h5", *FIT, "--validate", "prbs.h5"],
    "identify --method ls": ["identify", "prbs.h5", *FIT, "--method", "ls"],
    "identify --method narx": ["identify", "prbs.h5", *FIT, "--method", "narx", "--hidden", "1"],
    "train": ["train", "tanks-steps", "--recipe", V1 / "recipe.toml", "--out", "model.safetensors"],
    "reconcile": ["reconcile", SAMPLES / "five-variable.toml", SAMPLES / "five-variable.csv"],
}


def json_keys(folder):
    """A line for each key of each command. `folder` must be empty."""
    write_tanks_record(folder)
    lines = set()
    (folder / "plc.toml").write_text(DEVICE_MAP)
    with contextlib.chdir(folder), Device({0: 25, 1: 25, 2: 50}) as device:
        for label, words in COMMANDS.items():
            arguments = [device.url if word == DEVICE else word for word in words]
            lines |= {f"{label}: {path}" for path in _paths(_printed(arguments))}
    return lines


def write_tanks_record(folder):
    """A historian's export of the tanks near rest, and its map."""
    rows = "".join(f"{second},50,{25 + second % 3 / 10}\n" for second in range(100))
    (folder / "tanks.csv").write_text(f"time_s,inflow,level_2\n{rows}")
    (folder / "tanks.toml").write_text('plant = "tanks"\n[tags]\ninflow = "inflow"\nlevel_2 = "level_2"\n')
    return folder / "tanks.csv", folder / "tanks.toml"


def _printed(arguments):
    with contextlib.redirect_stdout(io.StringIO()) as output:
        status = main([*map(str, arguments), "--json"])
    assert status == 0, arguments
    return json.loads(output.getvalue())


def _paths(value, prefix=""):
    if isinstance(value, dict):
        for key, item in value.items():
            path = f"{prefix}.{key}" if prefix else key
            yield path
            yield from _paths(item, path)
    elif isinstance(value, list):
        for item in value:
            yield from _paths(item, f"{prefix}[]")
