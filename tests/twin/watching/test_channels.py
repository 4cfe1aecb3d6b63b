import math
from dataclasses import replace

import numpy as np
import pytest

from tests.twin.watching.devices import Polled
from twin import InputError, Signal
from twin.control.readings import QUALITIES
from twin.watching.maps import load_watch_map

AT = {"address": 0}


def read(entry, tag="level_1", keys=None, **numbers):
    polled = Polled({tag: AT | entry}, **(keys or {}))
    ((_, _, _, value, quality),) = polled.poll(0, **numbers).arrivals.tolist()
    return value, QUALITIES[quality]


def test_a_count_is_scaled_and_then_converted_to_the_plants_unit():
    entry = {"type": "int16", "scale": 0.1, "offset": -40, "unit": "degF"}
    assert read(entry, "T1", {"plant": "tclab"}, T1=1620) == (pytest.approx(50.0), "good")


@pytest.mark.parametrize(
    ("entry", "number"),
    [
        ({}, math.nan),
        ({}, -math.inf),
        ({}, 3.4e38),
        ({}, -9999.0),
        ({"bad_values": 12.3}, float(np.float32(12.3))),
        ({"type": "int16", "scale": 0.001, "bad_values": 0x8001}, -32767),
        ({"type": "uint16", "scale": 0.01}, 65535),
    ],
)
def test_a_code_for_no_value_is_a_bad_reading(entry, number):
    value, quality = read(entry, level_1=number)
    assert math.isnan(value)
    assert quality == "bad"


def test_a_well_known_code_is_a_value_if_it_is_in_range_or_the_map_lists_its_own():
    assert read({"type": "uint16", "scale": 0.001}, level_1=32767) == (32.767, "good")
    assert read({}, keys={"bad_values": []}, level_1=-9999.0) == (-9999.0, "good")


@pytest.mark.parametrize(("code", "quality"), [(192, "good"), (216, "good"), (64, "stale"), (0, "bad"), (7, "bad")])
def test_a_status_gives_the_quality(code, quality):
    entry = {"quality": {"address": 2, "good": [192, 216], "stale": 64}}
    assert read(entry, level_1=20.0, level_1_quality=code)[1] == quality


def test_one_bit_of_a_long_word_gives_the_quality():
    entry = {"quality": {"address": 2, "type": "uint64", "bit": 0, "good": 0}}
    assert read(entry, level_1=20.0, level_1_quality=2**63)[1] == "good"
    assert read(entry, level_1=20.0, level_1_quality=2**63 + 1)[1] == "bad"


@pytest.mark.parametrize("where", [{"address": 0, "table": "input"}, {"reference": 30001}])
def test_a_quality_lies_in_the_unit_and_table_of_its_value(where):
    polled = Polled({"level_1": where | {"unit_id": 7, "quality": {"address": 2, "good": 0}}})
    place = polled.wiring.points[1].place
    assert (place.table, place.unit_id) == ("input", 7)


@pytest.mark.parametrize("number", [2.4e-41, 5000.0, -300.0])
def test_a_value_that_the_plant_cannot_have_points_to_the_map(number):
    polled = Polled({"level_1": AT})
    polled.poll(0, level_1=number)
    (event,) = polled.events()
    assert (event.kind, event.target) == ("implausible", "level_1")
    assert "byte_order" in event.note


def test_a_command_comes_from_its_control_and_not_from_the_position_sensor():
    polled = Polled({"inflow": AT}, controls={"inflow": {"address": 2}})
    assert polled.poll(0, inflow=41.0, controls_inflow=45.0).commands == {"inflow": 45.0}
    assert polled.poll(1, inflow=42.0, controls_inflow=math.nan).commands == {"inflow": 45.0}
    assert polled.readings() == [(0, 41.0), (1, 42.0)]


def test_two_signals_in_one_register_are_pointed_out():
    tags = {"level_1": {"address": 101}, "level_2": {"reference": 40102}, "inflow": AT}
    notes = Polled(tags, controls={"inflow": AT}).wiring.notes
    assert notes == ["'level_1' and 'level_2' are read from the same place. Check the map."]


def test_a_switch_between_its_levels_is_implausible():
    channel = Polled({"level_1": AT}, controls={"inflow": {"address": 2}}).wiring.channels[-1]
    switch = replace(channel, signal=Signal("pump", "", 1.0, levels=(0, 1)))
    assert [switch.is_plausible(value) for value in (0, 0.4, 1)] == [True, False, True]


def test_an_input_among_the_tags_is_its_own_command():
    assert Polled({"inflow": AT}).poll(0, inflow=41.0).commands == {"inflow": 41.0}


@pytest.mark.parametrize(
    ("tags", "keys", "words"),
    [
        ({"levl_1": AT}, {}, "tags: unknown tag or signal of the plant 'levl_1'. Did you mean 'level_1'"),
        ({"level_1": {"adress": 0}}, {}, "tags.level_1: unknown key 'adress'. Did you mean 'address'"),
        ({"level_1": {"scale": 2}}, {}, "tags.level_1: give its 'address'"),
        ({"level_1": AT | {"type": "real"}}, {}, "tags.level_1.type: .*'float32'"),
        ({"level_1": AT | {"scale": 0}}, {}, "'scale' of 0"),
        ({"level_1": AT | {"reference": 40001}}, {}, "one or the other"),
        ({"level_1": AT | {"quality": {"address": 2}}}, {}, "tags.level_1.quality.good: this key is missing"),
        ({"T1": AT | {"unit": "bar"}}, {"plant": "tclab"}, "tags.T1: 'bar' and .* do not measure the same"),
        ({"level_1": AT}, {"controls": {"inflw": AT}}, "Did you mean 'inflow'"),
        ({"level_1": AT}, {"controls": {"level_2": AT}}, r"Put it under \[tags\]"),
        ({"level_1": AT}, {"scheme": "opc.tcp"}, "For OPC UA, give its 'node'"),
        ({"level_1": AT}, {"plant": None}, "name the model"),
        ({"level_1": AT}, {"version": 2}, "Upgrade"),
        ({"level_1": AT}, {"set": {"perod": 2}}, "set: .*Did you mean 'period'"),
        ({"FV-101": {"OP": AT}}, {}, "tags.FV-101: if '.OP' is part of this name, put the whole name in quotes"),
        ({}, {}, "tags"),
    ],
)
def test_a_mistake_in_a_map_is_named(tags, keys, words):
    with pytest.raises(InputError, match=f"the map: .*{words}"):
        Polled(tags, **keys)


def test_the_paths_in_a_map_count_from_its_folder(tmp_path):
    (tmp_path / "mine.toml").write_text('extends = "tanks-steps"\nperiod = "2s"')
    text = 'scenario = "mine.toml"\nset.options.ekf.period = 4\nopcua.key = "key.pem"\ntags.level_1 = "i=7"'
    (tmp_path / "map.toml").write_text(text, "utf-16")
    loaded = load_watch_map(tmp_path / "map.toml")
    assert (loaded.scenario.period, loaded.scenario.options["ekf"]["period"]) == (2, 4)
    assert loaded.watch_map.opcua.key == tmp_path / "key.pem"
