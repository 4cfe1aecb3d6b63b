"""Which polls are readings, and at what time."""

import itertools

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.twin.watching.devices import Polled
from twin.control.readings import STALE
from twin.watching.clocks import PlantClock
from twin.watching.source import Sample

AT = {"address": 0}
CLOCK = {"address": 8}
LAB = {"every": "60s", "delay": "20s"}
EPOCH = 1.7e9


def with_clock(**keys):
    return Polled({"level_1": AT}, clock=CLOCK, **keys)


def test_a_laboratory_value_is_one_reading_at_the_time_of_its_sample():
    polled = Polled({"level_1": AT | LAB})
    for second in range(150):
        polled.poll(second, level_1=30.0 + (second + 10) // 60)
    assert polled.readings() == [(30, 31.0), (90, 32.0)]
    assert polled.readings("stale") == [(0, 30.0)]  # from before the start


def test_an_age_tells_equal_results_apart_and_dates_them():
    polled = Polled({"level_1": AT | LAB | {"age": {"address": 2, "scale": 0.5}}})
    for second in range(150):
        polled.poll(second, level_1=30.0, level_1_age=2 * (5 + (second + 10) % 60))
    assert polled.readings() == [(45, 30.0), (105, 30.0)]


def test_an_age_that_wavers_against_the_clock_makes_no_second_reading():
    polled = Polled({"level_1": AT | LAB | {"age": {"address": 2}}})
    for second in range(30, 60):
        polled.poll(second, level_1=30.0, level_1_age=second - 30 - 10 * (second > 45 and second % 2))
    assert polled.readings() == [(0, 30.0)]


def test_a_laboratory_that_stops_turns_stale():
    polled = Polled({"level_1": AT | LAB})
    for second in range(300):
        polled.poll(second, level_1=30.0 + (second >= 30))
    overdue = 10 + 20 + 3 * 60
    assert polled.readings() == [(10, 31.0)]
    assert polled.readings("stale")[1][0] == pytest.approx(overdue, abs=2)
    assert polled.kinds() == ["stale"]


def test_a_continuous_sensor_is_read_once_an_interval_however_often_it_is_polled():
    polled = Polled({"level_1": AT}, period="250ms")
    for poll in range(13):
        polled.poll(poll / 4, level_1=30.0)
    assert [time for time, _ in polled.readings()] == [0, 1, 2, 3]


def test_a_frozen_sensor_is_named_but_a_steady_setpoint_is_not():
    polled = Polled({"level_1": AT | {"sigma": 0.1}, "level_setpoint": {"address": 2}})
    for second in range(80):
        polled.poll(second, level_1=30.0 if second < 50 else second / 2, level_setpoint=25.0)
    assert [(event.time, event.kind, event.target) for event in polled.events()] == [
        (30, "frozen", "level_1"),
        (60, "no longer frozen", "level_1"),
    ]


def stamped(value, source_time, now):
    return Sample(value, source_time=EPOCH + source_time, server_time=EPOCH + now)


def over_opc_ua(entry):
    return Polled({"level_1": {"node": "i=1"} | entry}, "opc.tcp")


def test_a_source_time_dates_a_result_and_tells_it_from_an_equal_one():
    polled = over_opc_ua(LAB)
    for second in range(160):
        polled.poll(second, level_1=stamped(30.0, (second - 30) // 60 * 60, second))
    assert polled.readings() == [(0, 30.0), (60, 30.0), (120, 30.0)]


def test_a_server_that_stamps_every_read_does_not_multiply_a_result():
    polled = over_opc_ua(LAB)
    for second in range(150):
        polled.poll(second, level_1=stamped(30.0 + (second >= 50), second, second))
    assert polled.readings() == [(30, 31.0)]


def test_a_server_that_stamps_only_changes_keeps_a_steady_value_good():
    polled = over_opc_ua({})
    for second in range(5):
        polled.poll(second, level_1=stamped(30.0, -86400, second))
    assert polled.readings() == [(second, 30.0) for second in range(5)]


@pytest.mark.parametrize("offset", [-7200, 7200])
def test_a_device_whose_clock_is_hours_off_still_gives_right_times(offset):
    polled = over_opc_ua({})
    for second in range(5):
        polled.poll(second, level_1=stamped(30.0 + second, second + offset, second))
    assert polled.readings() == [(second, 30.0 + second) for second in range(5)]


def test_time_follows_the_plants_clock_at_any_speed_and_stands_still_with_it():
    polled = with_clock()
    for poll in range(61):
        polled.poll(poll / 60, level_1=30.0 + poll / 10, clock=5000 + poll)
    assert polled.scanner.clock.speed == pytest.approx(60)
    for wall in range(2, 10):
        polled.poll(wall, level_1=31.0, clock=5060)
    polled.poll(10, level_1=32.0, clock=5061)
    assert [time for time, _ in polled.readings()] == list(range(62))
    assert polled.kinds() == ["stopped", "no longer stopped"]


def test_a_lost_link_gives_stale_readings_an_alarm_and_a_gap():
    polled = Polled({"level_1": AT})
    polled.poll(100, level_1=30.0)
    lost = [polled.fail(wall) for wall in (101, 102)]
    back = polled.poll(105, level_1=31.0)
    assert [(event.time, event.end, event.kind) for event in polled.events()] == [(1, 1, "lost"), (0, 5, "gap")]
    assert polled.readings("stale") == [(1, 30.0), (2, 30.0)]
    assert lost[0].stale_after[0] < 0 < back.stale_after[0]
    assert back.follows_on


def test_a_plant_that_ran_on_during_a_gap_is_caught_up_with():
    polled = with_clock()
    for poll in range(31):
        polled.poll(poll / 60, level_1=30.0 + poll / 10, clock=poll)
    assert polled.fail(3.5).time == 33
    back = polled.poll(60.5, level_1=30.0, clock=3630)
    assert (back.time, back.follows_on) == (3630, False)
    assert polled.kinds() == ["lost", "gap"]


@pytest.mark.parametrize(("reading", "words"), [(0, "went back by 1h"), (7202, "jumped ahead by 1h")])
def test_time_goes_on_when_the_plants_clock_breaks(reading, words):
    polled = with_clock()
    for second in range(3):
        polled.poll(second, level_1=30.0, clock=3598 + second)
    scans = [polled.poll(3 + second, level_1=30.0, clock=reading + second) for second in range(2)]
    assert [(scan.time, scan.follows_on) for scan in scans] == [(3, False), (4, True)]
    (event,) = polled.events()
    assert words in event.note


def test_a_watch_that_was_held_up_marks_a_gap():
    polled = Polled({"level_1": AT})
    for wall in (0, 1, 2, 40, 41):
        polled.poll(wall, level_1=float(wall))
    assert [(event.time, event.end, event.kind) for event in polled.events()] == [(2, 40, "gap")]


def test_a_plant_that_is_too_fast_to_follow_is_named_once():
    polled = with_clock()
    for poll in range(200):
        polled.poll(poll / 100, level_1=poll / 10, clock=30 * poll)
    assert polled.kinds() == ["slow"]


def test_the_watch_ends_at_its_duration_or_when_a_fast_plant_has_long_gone():
    polled = with_clock(duration=1000)
    for poll in range(31):
        polled.poll(poll / 60, level_1=30.0 + poll / 10, clock=poll)
    polled.fail(1)
    polled.fail(50)
    assert not polled.scanner.is_over
    polled.fail(62)
    assert polled.scanner.is_over

    polled = with_clock(duration=10)
    polled.poll(0, level_1=30.0, clock=0)
    last = polled.poll(1, level_1=31.0, clock=12)
    assert (last.time, len(last.arrivals), polled.scanner.is_over) == (10, 0, True)


def test_a_device_that_calls_a_value_stale_is_believed_at_once():
    polled = Polled({"level_1": AT})
    polled.poll(0, level_1=30.0)
    assert polled.poll(1, level_1=Sample(30.0, STALE)).stale_after[0] < 0


@settings(max_examples=50)
@given(st.lists(st.tuples(st.floats(0.001, 100), st.none() | st.floats(0, 1e6)), max_size=30))
def test_time_never_goes_back_whatever_the_plants_clock_does(polls):
    clock = PlantClock()
    clock.follow(0.0, 0.0)
    wall = 0.0
    times = [clock.time]
    for wait, reading in polls:
        wall += wait
        clock.coast(wall) if reading is None else clock.follow(reading, wall)
        times.append(clock.time)
    assert all(earlier <= later for earlier, later in itertools.pairwise(times))
