"""The map with which `twin watch` reads what `twin serve` serves."""

import json
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from twin.base import plugins
from twin.control.readings import GOOD, STALE
from twin.engine.compiled_scenario import CompiledScenario
from twin.modbus.registers import TIME, UNIT_ID, Register, RegisterMap
from twin.opcua.tags import tags_of

_BOTH_PROTOCOLS = "# A map for twin watch. It serves for both modbus:// and opc.tcp://."
_MODBUS_ALONE = "# A map for twin watch. Its scales are those of --encoding uint16, so it serves for modbus:// alone."
_BARE_KEY = re.compile(r"[A-Za-z0-9_-]+")


def map_text(
    compiled: CompiledScenario, layout: RegisterMap, scenario: str, settings: Mapping[str, Any], folder: Path
) -> str:
    """The text of a map that is to lie in `folder`. `scenario` and `settings` are as the user gave them."""
    is_scaled = layout.encoding == "uint16"
    registers = {(register.role, register.tag): register for register in layout.registers}
    nodes: dict[tuple[str, str], str] = {}
    if not is_scaled:
        nodes = {(tag.role, tag.name): tag.address for tag in tags_of(compiled)}

    def place(register: Register, role: str = "") -> dict[str, Any]:
        return _place(register, layout.encoding, nodes.get((role, register.tag)))

    head = {"version": 1, "scenario": _as_seen_from(folder, scenario)}
    options = {"unit_id": UNIT_ID, "table": "input", "type": layout.encoding, "byte_order": layout.byte_order}
    tables = [_MODBUS_ALONE if is_scaled else _BOTH_PROTOCOLS, _lines(head)]
    if settings:
        tables.append(_table(["set"], settings))
    tables.append(_table(["modbus"], options))
    tables.append(_table(["clock"], place(registers["status", TIME], "status")))
    for tag in compiled.tags:
        entry = place(registers["value", tag], "sensor")
        entry["quality"] = place(registers["quality", f"{tag}.quality"]) | {"good": GOOD, "stale": STALE}
        entry["age"] = place(registers["age", f"{tag}.age"])
        tables.append(_table(["tags", tag], entry))
    for (role, name), register in registers.items():
        if role == "set-point" and name not in compiled.tags:
            tables.append(_table(["tags", name], place(register, "set-point")))
        elif role == "actuator":
            tables.append(_table(["controls", name], place(register, "control")))
    return "\n\n".join(tables) + "\n"


def _place(register: Register, encoding: str, node: str | None) -> dict[str, Any]:
    """A register's keys, without those that `[modbus]` gives. The server swaps no bytes in a whole number."""
    keys: dict[str, Any] = {} if node is None else {"node": node}
    if register.table != "input":
        keys["table"] = register.table
    keys["address"] = register.address
    if register.type != encoding:
        keys["type"] = register.type
    if register.type == "uint16" and register.byte_order in ("BADC", "DCBA"):
        keys["byte_order"] = "ABCD"
    if register.type == "uint16" and (register.scale, register.low) != (1.0, 0.0):
        keys.update(scale=register.scale, offset=register.low)
    return keys


def _as_seen_from(folder: Path, scenario: str) -> str:
    """A built-in scenario's name, or the path of a file from the map's folder."""
    if scenario in plugins.packaged() or not Path(scenario).is_file():
        return scenario
    path = Path(scenario).resolve()
    try:
        return Path(os.path.relpath(path, folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return path.as_posix()


def _table(path: list[str], keys: Mapping[str, Any]) -> str:
    return f"[{'.'.join(map(_key, path))}]\n{_lines(keys)}"


def _lines(keys: Mapping[str, Any], separator: str = "\n") -> str:
    return separator.join(f"{_key(key)} = {_value(value)}" for key, value in keys.items())


def _key(key: str) -> str:
    return key if _BARE_KEY.fullmatch(key) else _value(key)


def _value(value: Any) -> str:
    """As TOML, with an inner table on one line, which tomli_w would give a heading of its own."""
    if isinstance(value, Mapping):
        return f"{{ {_lines(value, ', ')} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_value, value))}]"
    return repr(value) if isinstance(value, float) else json.dumps(value, ensure_ascii=False)
