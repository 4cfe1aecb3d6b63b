"""Runs replicas up to the decisions at which their episodes begin, for the option `start_time` of `reset`."""

import math
from collections.abc import Sequence
from typing import Protocol

from twin.base.durations import spell, ticks
from twin.base.errors import InputError
from twin.engine.restarting import RestartableTwin
from twin.environments.starts import Start

Steps = dict[int, int]
"""The steps that each of some replicas takes before its episode."""


class Batch(Protocol):
    """What a late start needs of `Episodes`."""

    twin: RestartableTwin | None

    def running(self) -> RestartableTwin: ...
    def begin(self, replicas: list[int], seeds: Sequence[int], start: Start) -> RestartableTwin: ...
    def wait(self, replicas: list[int]) -> None: ...


def run_to_start(batch: Batch, replicas: list[int], start: Start) -> RestartableTwin:
    """Run replicas that have just begun to the last decision by their starting times. Returns their twin."""
    twin = batch.running()
    if twin.compiled.plant.batch:
        steps = _steps_by_trial(batch, replicas, start)
        batch.begin(replicas, [twin.seeds[replica] for replica in replicas], start)
    else:
        steps = _steps_by_period(twin, replicas, start)
    if twin.has_operations:
        _stop_in_turn(batch, steps)
    else:
        _set_out_in_turn(batch, steps, start)
    return batch.running()


def _steps_by_period(twin: RestartableTwin, replicas: list[int], start: Start) -> Steps:
    period = ticks(twin.period)
    last_step = math.ceil(twin.plant_state.last / period) - 1
    steps = {}
    for replica in replicas:
        time = start.time(twin.seeds[replica], twin.scenario.duration)
        steps[replica] = min(ticks(time) // period, last_step)
    return steps


def _steps_by_trial(batch: Batch, replicas: list[int], start: Start) -> Steps:
    """A plant that calls for its own decisions is run once, to find out when they are."""
    twin = batch.running()
    clocks = {replica: twin.timeline_of(replica).clock for replica in replicas}
    latest = math.inf if start.times is None else start.times[1]
    later_decisions: dict[int, list[float]] = {replica: [] for replica in replicas}
    going = replicas
    while going := [replica for replica in going if clocks[replica].time <= latest]:
        batch.wait(going)
        going = [replica for replica in going if twin.timeline_of(replica).is_deciding]
        for replica in going:
            later_decisions[replica].append(clocks[replica].time)

    steps = {}
    for replica, clock in clocks.items():
        if start.times is not None and twin.timeline_of(replica).is_over and clock.time <= start.times[0]:
            batch.twin = None
            raise InputError(f"start_time: the plant's operations finish at {spell(clock.time)}. Give an earlier time.")
        time = start.time(twin.seeds[replica], clock.time)
        steps[replica] = sum(decision <= time for decision in later_decisions[replica])
    return steps


def _stop_in_turn(batch: Batch, steps: Steps) -> None:
    """Replicas on their own clocks each stop once they have taken their steps."""
    for taken in range(max(steps.values())):
        batch.wait([replica for replica, count in steps.items() if taken < count])


def _set_out_in_turn(batch: Batch, steps: Steps, start: Start) -> None:
    """Replicas on one clock must arrive together, so those with less far to go set out later."""
    seeds = batch.running().seeds
    for steps_left in reversed(range(max(steps.values()))):
        batch.wait(list(steps))
        if late := [replica for replica, count in steps.items() if count == steps_left]:
            batch.begin(late, [seeds[replica] for replica in late], start)
