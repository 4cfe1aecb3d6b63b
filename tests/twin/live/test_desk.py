import math
import time
from dataclasses import replace

import pytest

from tests.lag import LAG
from tests.twin.live.operating import shown
from twin import Signal
from twin.live.allowance import RequestAllowance
from twin.live.desk import MOST_WAITING_ORDERS, Reason, RefusedError, State

BIAS = {"kind": "bias", "tag": "level_1", "size": 1.0}
ACTIONS = [
    lambda desk: desk.write({"inflow": 60}),
    lambda desk: desk.move_setpoint("level_setpoint", 30),
    lambda desk: desk.take_by_hand("inflow", 60),
    lambda desk: desk.give_back("inflow"),
    lambda desk: desk.pause(),
    lambda desk: desk.set_speed(2),
    lambda desk: desk.start_upset("faults", BIAS),
]


def refusal(desk, action):
    before = desk.now()
    with pytest.raises(RefusedError) as caught:
        action(desk)
    assert desk.now() == before
    assert desk.take_writes(with_commands=True) == ({}, {}, {})
    assert desk.take_orders() == []
    return caught.value


def test_a_read_only_desk_refuses_every_action():
    desk = shown("tanks-steps", read_only=True)
    assert {refusal(desk, action).reason for action in ACTIONS} == {Reason.READ_ONLY}


def test_nothing_is_taken_after_the_end():
    desk = shown("tanks-steps")
    desk.state = State.ENDED
    assert {refusal(desk, action).reason for action in ACTIONS} == {Reason.BUSY}


@pytest.mark.parametrize(
    ("action", "cause"),
    [
        (lambda desk: desk.write({"inflow": 60}, {"level_setpoint": math.nan}), "level_setpoint"),
        (lambda desk: desk.write(step=True), "--lock-step"),
        (lambda desk: desk.take_by_hand("inflow", 151), "0 to 150"),
        (lambda desk: desk.take_by_hand("inflow", True), "True"),
        (lambda desk: desk.take_by_hand("inflow", "60"), "'60'"),
        (lambda desk: desk.take_by_hand("inflow", 10**400), "0 to 150"),
        (lambda desk: desk.take_by_hand("inflo", 60), "inflow"),
        (lambda desk: desk.give_back("inflow"), "not held"),
        (lambda desk: desk.set_speed(math.nan), "above 0"),
        (lambda desk: desk.start_upset("fault", BIAS), "faults"),
        (lambda desk: desk.start_upset("faults", [BIAS]), "table"),
        (lambda desk: desk.start_upset("faults", BIAS | {"tag": "level_9"}), "level_9"),
        (lambda desk: desk.start_upset("faults", BIAS | {"size": math.inf}), "size"),
        (lambda desk: desk.start_upset("faults", BIAS | {"start": 5}), "Remove 'start'"),
        (lambda desk: desk.start_upset("disturbances", {"kind": "step", "signal": "inflow", "size": 1}), "an input"),
        (
            lambda desk: desk.start_upset(
                "disturbances", {"kind": "sine", "signal": "level_setpoint", "size": 1, "period": 9}
            ),
            "whole run",
        ),
    ],
)
def test_a_bad_value_is_refused_with_its_cause(action, cause):
    error = refusal(shown("tanks-steps"), action)
    assert error.reason is Reason.BAD_VALUE
    assert cause in str(error)


def test_a_client_reads_back_the_value_of_a_control_that_is_held_by_hand():
    desk = shown("tanks-steps")
    desk.take_by_hand("inflow", 70)
    desk.write({"inflow": 20})
    assert desk.now().commands == {"inflow": 70}


def test_actions_cannot_pile_up_but_a_pause_can_always_be_ended():
    desk = shown("tanks-steps")
    desk.pause()
    for _ in range(MOST_WAITING_ORDERS - 1):
        desk.set_speed(2)
    with pytest.raises(RefusedError, match="already waiting"):
        desk.set_speed(3)
    desk.resume()
    assert (desk.now().speed, desk.now().paused) == (2, False)


def test_an_allowance_gives_its_burst_and_then_its_rate():
    now = [0.0]
    allowance = RequestAllowance(rate=8, burst=3, clock=lambda: now[0])
    assert [allowance.take() for _ in range(4)] == [True, True, True, False]
    assert [allowance.book(patience=0.25) for _ in range(3)] == [0.125, 0.25, None]
    now[0] = 100.0
    assert sum(allowance.take() for _ in range(10)) == 3


def test_the_operator_cannot_ask_for_more_than_the_controlled_signal_can_be():
    model = replace(LAG.model, disturbances=[Signal("load", "m")])
    desk = shown({"plant": replace(LAG, model=model, setpoints={"y": "load"})})
    assert "'y' can only be from -100 to 100" in str(refusal(desk, lambda desk: desk.move_setpoint("load", 615)))
    desk.move_setpoint("load", 100)
    assert desk.now().setpoints == {"load": 100}


def test_a_pause_does_not_count_as_a_clients_silence():
    desk = shown("tanks-steps")
    desk.pause()
    desk.resume()
    assert desk.last_heard == math.inf  # no client yet
    desk.write({"inflow": 60})
    desk.pause()
    desk.last_heard -= 1000
    end_of_pause = time.monotonic()
    desk.resume()
    assert desk.last_heard >= end_of_pause
