"""Watches of `twin serve`'s own servers, and of pymodbus's."""

import asyncio
import threading
import tomllib

import pytest

import twin
from tests.twin.modbus.serving import PATIENCE, Served


def assert_readings_are_the_plants(watched, served, tolerance):
    start = watched.header.details["watch"]["plant_clock_at_start_s"]
    for tag, rows in watched.readings.query("quality == 'good' and time > 0").groupby("tag"):
        true = served.readings[served.readings["tag"] == tag].set_index("time")["value"]
        nearby = [true.loc[start + time - 1 : start + time + 1] for time in rows["time"]]
        assert max((near - value).abs().min() for near, value in zip(nearby, rows["value"], strict=True)) <= tolerance
    assert set(watched.readings["tag"]) == set(served.readings["tag"])
    assert watched.header.controls == ["inflow"]
    assert served.events.query("category == 'operation'").empty  # as any write would leave


@pytest.fixture
def served_map(command, tmp_path):
    def write(*options):
        command("registers", "tanks-steps", "--map", tmp_path / "map.toml", *options)
        return tomllib.loads((tmp_path / "map.toml").read_text("utf-8")) | {"timeout": PATIENCE}

    return write


@pytest.mark.parametrize(("encoding", "order", "tolerance"), [("float32", "CDAB", 1e-4), ("uint16", "DCBA", 0.01)])
def test_the_written_map_reads_twin_serve_over_modbus(served_map, encoding, order, tolerance):
    watch_map = served_map("--encoding", encoding, "--byte-order", order)
    with Served(encoding=encoding, byte_order=order) as served:
        run = twin.watch(f"modbus://127.0.0.1:{served.server.port}", watch_map, duration=30)
    assert_readings_are_the_plants(run, served.run, tolerance)


def test_the_same_map_reads_it_over_opc_ua(served_map):
    from tests.twin.opcua import serving

    with serving.Served(twin.load_scenario("tanks-steps", {"duration": "10d"}), speed=100) as served, served.running():
        run = twin.watch(served.server.address, served_map(), duration=30)
    assert_readings_are_the_plants(run, served.run, 1e-9)


def test_a_written_map_finds_its_scenario_and_keeps_the_settings(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "maps").mkdir()
    (tmp_path / "mine.toml").write_text('extends = "tanks-steps"\nsensors."odd \\"tag".signal = "level_1"')
    arguments = ["registers", "mine.toml", "--set", "sensors.flow_1.enabled=false", "--map", "maps/map.toml"]
    command(*arguments)
    assert "this file exists" in command.refused(*arguments)
    assert "already reads" in command.refused("registers", "mine.toml", "--map", "mine.toml", "--force")
    written = tomllib.loads((tmp_path / "maps" / "map.toml").read_text("utf-8"))
    assert (written["scenario"], written["set"]) == ("../mine.toml", {"sensors.flow_1.enabled": False})
    assert 'odd "tag' in written["tags"]
    assert "flow_1" not in written["tags"]


@pytest.fixture
def pymodbus_port():
    """pymodbus's own server and data store, as unit 17, with holes between its registers."""
    from pymodbus.client import ModbusTcpClient
    from pymodbus.server import ModbusTcpServer
    from pymodbus.simulator import DataType, SimData, SimDevice

    def at(address, value, kind):
        words = ModbusTcpClient.convert_to_registers(value, ModbusTcpClient.DATATYPE[kind], word_order="little")
        return SimData(address, values=words, datatype=DataType.REGISTERS)

    async def listen():
        registers = [at(0, 2512, "INT16"), at(1, -1234, "INT16"), at(50, 47.25, "FLOAT32"), at(60, 612345, "INT32")]
        server = ModbusTcpServer(SimDevice(17, simdata=registers), address=("127.0.0.1", 0))
        await server.serve_forever(background=True)
        return server

    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()
    server = asyncio.run_coroutine_threadsafe(listen(), loop).result(PATIENCE)
    yield server.transport.sockets[0].getsockname()[1]
    asyncio.run_coroutine_threadsafe(server.shutdown(), loop).result(PATIENCE)
    loop.call_soon_threadsafe(loop.stop)
    thread.join()
    loop.close()


def test_another_makers_server_is_read_on_the_wall_clock(pymodbus_port):
    watch_map = {
        "plant": "tanks",
        "period": "100ms",
        "timeout": PATIENCE,
        "modbus": {"unit_id": 17, "byte_order": "CDAB"},
        "tags": {
            "level_1": {"reference": 40001, "type": "int16", "scale": 0.01},
            "level_2": {"reference": 40002, "type": "int16", "scale": 0.01, "offset": 40},
            "flow_1": {"address": 50, "type": "float32"},
        },
        "controls": {"inflow": {"address": 60, "type": "int32", "scale": 1e-4}},
    }
    run = twin.watch(f"modbus://127.0.0.1:{pymodbus_port}", watch_map, duration=0.3)
    values = dict(run.readings[["tag", "value"]].to_numpy().tolist())
    assert values == pytest.approx({"level_1": 25.12, "level_2": 27.66, "flow_1": 47.25, "inflow": 61.2345})
    assert run.actions["inflow"].tolist() == [pytest.approx(61.2345)]
    assert run.duration == 0.3
