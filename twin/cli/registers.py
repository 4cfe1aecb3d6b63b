"""`twin registers`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from twin.base.outputs import check_outputs, replacing
from twin.cli import options
from twin.cli.serve import ByteOrder, Encoding, ReadOnly
from twin.cli.terminal import print_json, print_table, print_written

MapOutput = Annotated[Path | None, Option("--map", metavar="MAP.toml", help="Write a map for twin watch.")]


def registers(
    scenario: options.ScenarioName,
    encoding: Encoding = "float32",
    byte_order: ByteOrder = "ABCD",
    read_only: ReadOnly = False,
    assignments: options.Assignments = None,
    json: options.Json = False,
    map_file: MapOutput = None,
    force: options.Force = False,
) -> None:
    """Print the Modbus registers that `twin serve` has with the same options, or write a map for `twin watch`."""
    from twin.engine.compiled_scenario import CompiledScenario
    from twin.modbus.registers import UNIT_ID, RegisterMap
    from twin.watching.served_maps import map_text

    check_outputs([map_file], force, inputs=[scenario])
    compiled = CompiledScenario(options.scenario_of(scenario, assignments))
    register_map = RegisterMap(compiled, encoding, byte_order, read_only)
    entries = [register.sheet() for register in register_map.registers]
    order = register_map.byte_order
    if map_file is not None:
        text = map_text(compiled, register_map, scenario, options.settings_of(assignments), map_file.parent)
        with replacing(map_file, force) as temporary:
            temporary.write_text(text, encoding="utf-8")
    if json:
        print_json({"unit_id": UNIT_ID, "byte_order": order, "registers": entries})
        return
    if map_file is not None:
        print_written(map_file)
        return

    scaled = encoding == "uint16"
    holding_functions = "3" if read_only else "3, write with 6, 16 or 23"
    _print_registers(entries, "input", "4", scaled)
    _print_registers(entries, "holding", holding_functions, scaled)
    print(f"Unit {UNIT_ID}. Addresses count from 0. Floats are {order}. Quality: 0 good, 1 stale, 2 bad.")
    if scaled:
        print("A uint16 stands for low + scale × word. --json gives the scales in full.")


def _print_registers(entries: list[dict[str, Any]], table: str, functions: str, scaled: bool) -> None:
    """Print the registers of one Modbus table: `input` or `holding`."""
    columns = ["address", "tag", "type", "unit", "low", "high"]
    if scaled:
        columns.append("scale")
    rows = []
    for entry in entries:
        if entry["table"] == table:
            rows.append([entry[column] for column in columns])
    title = f"{table.capitalize()} registers (read with function {functions})"
    print_table(title, columns, rows)
