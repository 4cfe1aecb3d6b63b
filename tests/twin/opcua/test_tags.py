import random
from types import SimpleNamespace

from twin import Sensor, Signal
from twin.opcua.tags import tags_of

NAMES = ["", "a", "b", "a.command", "a.reading", "a.setpoint", "twin.time", "a.command.command"]


def nodes_of(sensors, controls, setpoints):
    compiled = SimpleNamespace(
        sensors={name: Sensor(signal="y") for name in sensors},
        controls=[Signal(name, low=0, high=1) for name in controls],
        plant=SimpleNamespace(setpoints={f"held {name}": name for name in setpoints}),
        model={name: Signal(name) for name in ("y", *setpoints)},
    )
    return {(tag.role, tag.name): tag.node for tag in tags_of(compiled)}


def test_a_sensor_keeps_a_name_that_a_control_or_a_set_point_has_too():
    nodes = nodes_of(["v", "r"], ["v", "w"], ["r"])
    assert (nodes["sensor", "v"], nodes["control", "v"], nodes["control", "w"]) == ("v", "v.command", "w")
    assert (nodes["sensor", "r"], nodes["set-point", "r"]) == ("r", "r.setpoint")


def test_every_tag_has_a_node_of_its_own_and_no_name_leads_to_another_tag():
    draws = random.Random(0)
    for _ in range(200):
        sensors, controls, setpoints = (draws.sample(NAMES, draws.randrange(6)) for _ in range(3))
        nodes = nodes_of(sensors, controls, setpoints)
        assert len(set(nodes.values()) - {""}) == len(sensors) + len(controls) + len(setpoints) + 4
        assert nodes["status", "twin.time"] == "twin.time"
        names_by_node = {node: name for (_, name), node in nodes.items()}
        for name in {*sensors, *controls, *setpoints} - {""}:
            assert names_by_node[name] == name
