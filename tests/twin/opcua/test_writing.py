import math
from dataclasses import replace

import pytest

import twin
from tests import lag
from tests.twin.modbus.serving import until
from tests.twin.opcua.serving import Served, ua
from twin import Signal

NARROW = replace(lag.LAG, model=replace(lag.LAG.model, inputs=[Signal("u", "%", 0.0, -0.1, 0.1)]))


@pytest.fixture(scope="module")
def served():
    with Served(lag.scenario(plant=NARROW)) as served:
        served.advance(0)
        yield served


@pytest.fixture(scope="module")
def client(served):
    return served.connect()


@pytest.mark.parametrize(
    ("name", "value", "status"),
    [
        ("u", 0.1001, "BadOutOfRange"),
        ("u", math.nan, "BadOutOfRange"),
        ("u", -math.inf, "BadOutOfRange"),
        ("u", "0", "BadTypeMismatch"),
        ("u", False, "BadTypeMismatch"),
        ("u", [0.0], "BadTypeMismatch"),
        ("u", None, "BadTypeMismatch"),
        ("u", ua.DataValue(0.0, ua.StatusCode(ua.StatusCodes.BadSensorFailure)), "BadWriteNotSupported"),
        ("y", 0.0, "BadNotWritable"),
        ("twin.time", 0.0, "BadNotWritable"),
        ("twin.step", 0.5, "BadOutOfRange"),
        ("twin.step", 1, "BadOutOfRange"),
        ("nothing", 0.0, "BadNodeIdUnknown"),
    ],
)
def test_a_wrong_write_gets_its_status_code_and_changes_nothing(served, client, name, value, status):
    assert client.write({name: value}) == [status]
    assert not any(served.desk.take_writes(with_commands=True))
    assert served.desk.last_heard == math.inf


def test_a_request_is_taken_whole_or_not_at_all(served, client):
    assert client.write({"u": 0.05, "y": 1.0}) == ["BadOperationAbandoned", "BadNotWritable"]
    assert not any(served.desk.take_writes(with_commands=True))


def test_no_other_attribute_or_node_can_be_written(client):
    with pytest.raises(ua.uaerrors.BadNotWritable):
        client.tag("u").write_attribute(ua.AttributeIds.DisplayName, ua.DataValue(ua.LocalizedText("mine")))
    with pytest.raises(ua.uaerrors.BadNotWritable):
        client.tag("u").get_child("0:EURange").write_value(ua.Range(0, 1000))
    with pytest.raises(ua.uaerrors.BadNotWritable):
        client.get_node(ua.ObjectIds.Server_ServerDiagnostics_EnabledFlag).write_value(True)


def test_any_type_of_number_is_taken_and_a_bound_is_in_range_as_a_32_bit_float():
    with Served(lag.scenario(plant=NARROW)) as served:
        client = served.connect()
        assert client.write({"u": 0.0}) == ["BadInvalidState"]
        served.advance(0)
        assert client.write({"u": ua.Variant(0.1, ua.VariantType.Float)}) == ["Good"]
        assert client.read("u") == 0.1
        assert client.write({"u": ua.Variant(0, ua.VariantType.Int16)}) == ["Good"]
        assert client.read("u") == 0.0


def test_a_read_only_server_says_so_and_takes_no_write():
    with Served(read_only=True) as served:
        served.advance(0)
        client = served.connect()
        assert client.tag("u").get_user_access_level() == {ua.AccessLevel.CurrentRead}
        assert client.write({"u": 1.0, "twin.step": 0}) == ["BadNotWritable"] * 2
        assert not any(served.desk.take_writes(with_commands=True))
        assert served.told == ["Refused a write over OPC UA: the server is read-only."]


def test_a_controller_in_lock_step_gets_the_bits_that_it_gets_as_an_agent():
    class Proportional:
        def act(self, view):
            return {"u": 1 - view["y"]}

    scenario = lag.scenario(duration=50)
    with Served(scenario, lock_step=True) as served, served.running():
        client = served.connect()
        while client.read("twin.state") != 2:
            assert client.write({"u": 1 - client.read("y"), "twin.step": True}) == ["Good", "Good"]
            until(lambda: client.read("twin.state") != 0)
        assert client.write({"u": 0.0}) == ["BadInvalidState"]
    assert served.run.kpis["cost"] == twin.run(scenario, agent=Proportional()).kpis["cost"]


def test_a_set_point_leaves_the_agent_in_control_and_a_command_takes_it_until_silence():
    with Served({"extends": "tanks-steps", "duration": "10d"}, speed=100) as served, served.running(silence=0.05):
        client = served.connect()
        [setpoint] = served.desk.setpoints
        [control] = served.desk.controls
        level = client.read(setpoint) * 1.01
        assert client.write({setpoint: level}) == ["Good"]
        until(lambda: served.twin.truth()[setpoint] == level)
        assert served.desk.last_heard == math.inf
        assert client.write({control: client.read(control)}) == ["Good"]
        until(lambda: any("no write for" in line for line in served.told))
    events = served.run.events
    assert list(events[events["kind"] == "hand-over"]["target"]) == ["client", "agent"]
