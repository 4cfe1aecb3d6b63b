from datetime import UTC, datetime

import pytest

from tests import lag
from tests.twin.opcua.serving import Served, ua

ODD_NAMES = ["TI 101/PV", "a;ns=0;i=85", "2:Füllstand °C", "17", "EURange"]


def test_values_are_the_readings_with_the_times_of_their_samples():
    sensors = {"y": {"dead_time": 3}}
    with Served(lag.scenario(sensors=sensors)) as served:
        client = served.connect()
        assert client.data("y").StatusCode.name == "BadWaitingForInitialData"
        served.advance(0)
        first = client.data("y")
        assert (first.StatusCode.name, first.Value.Value) == ("UncertainInitialValue", 0.0)

        served.advance(50)
        reading = served.twin.view().readings["y"]
        data = client.data("y")
        assert (data.StatusCode.name, data.Value.Value) == ("Good", reading.value)
        assert (data.SourceTimestamp - first.SourceTimestamp).total_seconds() == reading.time == 47
        assert (client.data("twin.time").SourceTimestamp - data.SourceTimestamp).total_seconds() == 3
        assert client.read("twin.time") == 50
        assert first.SourceTimestamp <= data.ServerTimestamp <= datetime.now(UTC)


def test_in_real_time_a_source_time_is_on_the_wall_clock():
    with Served(speed=1) as served:
        client = served.connect()
        served.advance(50)
        before = datetime.now(UTC)
        assert before <= client.data("twin.time").SourceTimestamp <= datetime.now(UTC)


@pytest.mark.parametrize(
    ("fault", "status", "has_value"),
    [
        ({"kind": "outage", "group": "default"}, "UncertainLastUsableValue", True),
        ({"kind": "dropout", "tag": "y"}, "BadSensorFailure", False),
    ],
)
def test_a_fault_shows_in_the_status_code_while_it_lasts(fault, status, has_value):
    with Served(lag.scenario(faults=[fault | {"start": 10, "duration": 50}])) as served:
        client = served.connect()
        served.advance(50)
        data = client.data("y")
        assert (data.StatusCode.name, data.Value.Value is not None) == (status, has_value)
        served.advance(70)
        assert client.data("y").StatusCode.name == "Good"


def test_browsing_finds_every_tag_under_its_own_name_with_its_unit_and_range():
    sensors = {name: {"signal": "y"} for name in ODD_NAMES}
    sensors["u"] = {"signal": "u"}
    with Served(lag.scenario(sensors=sensors)) as served:
        served.advance(5)
        client = served.connect()
        assert client.get_namespace_index("urn:plant-twin:tags") == 2
        found = {}
        for folder in ("Sensors", "Controls", "Setpoints", "Twin"):
            nodes = client.nodes.objects.get_child(f"2:{folder}").get_children()
            found[folder] = {node.read_browse_name().Name for node in nodes}
            assert found[folder] == {node.nodeid.Identifier for node in nodes}
        assert found["Sensors"] == {"y", "load", "u", *ODD_NAMES}
        assert found["Controls"] == {"u.command"}
        assert [client.read(name) for name in ODD_NAMES] == [served.twin.view()[name] for name in ODD_NAMES]

        valve = client.tag("u.command")
        assert valve.get_child("0:EURange").read_value() == ua.Range(-10, 10)
        unit = valve.get_child("0:EngineeringUnits").read_value()
        assert (unit.DisplayName.Text, unit.UnitId) == ("%", 20529)  # from the OPC Foundation's table of units
        assert ua.AccessLevel.CurrentWrite in valve.get_user_access_level()
        assert ua.AccessLevel.CurrentWrite not in client.tag("y").get_user_access_level()
        assert [node.read_browse_name().Name for node in client.tag("twin.time").get_properties()] == [
            "EngineeringUnits"
        ]


def test_a_name_of_both_a_sensor_and_a_control_reads_the_one_and_moves_the_other():
    with Served(lag.scenario(sensors={"u": {}})) as served:
        served.advance(5)
        client = served.connect()
        assert ua.AccessLevel.CurrentWrite in client.tag("u").get_user_access_level()
        assert client.write({"u": 1.0}) == ["Good"]
        assert (client.read("u"), client.read("u.command")) == (0.0, 1.0)
        assert served.desk.take_writes(with_commands=True).commands == {"u": 1.0}
