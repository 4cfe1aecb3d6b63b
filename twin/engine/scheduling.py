"""The compiled loop that brings replicas to their goals: side by side while there are enough of them, and then alone.

A lane whose replica has got there takes the next one that has work, so replicas may have different distances to go.
Threads take the replicas in sets, so that no two write to neighbouring memory.
"""

from typing import Any

import numpy as np

from twin.compiler.jit import inner
from twin.compiler.packing import unpacked
from twin.compiler.sharing import take_numbers
from twin.engine.histories import has_room
from twin.engine.integration import forget_steps
from twin.engine.lanes import Lanes, alone, enter, leave, side_by_side
from twin.engine.layout import ABSENT, ARRAYS_TYPE, LANES, Arrays
from twin.engine.scanning import has_work, run_scan
from twin.engine.sensing import deliver_arrivals, plan_polls

# The goals.
THROUGH_NOW = 0  # every scan and delivery up to and including now, so that someone can look
BEFORE_NOW = 1  # the scans before now, so that an instrument can change; the states get to the grid's last point
EXACTLY_TO_NOW = 2  # the same scans, and the states get to now, so that the plant can change


@inner
def own_tick(progress: Any, now: int) -> int:
    """The clock's tick `now` as a tick of a replica's own run, and no later than its last."""
    return min(now - progress.origin, progress.last)


@inner
def run_all(block: np.ndarray, first: int, end: int, now: int, goal: int) -> bool:
    """Run those replicas from `first` up to `end` that no other thread takes. False if a history must first grow."""
    arrays = unpacked(block, ARRAYS_TYPE)
    setup = arrays.setup[0]
    lanes = side_by_side(arrays)
    for lane in range(lanes.width):
        lanes.replicas[lane] = ABSENT
    set_size = max(lanes.width, LANES)
    replica = first  # the next to look at
    set_end = first  # of the set that this thread has taken
    forget_steps(arrays, lanes)
    while True:
        occupied = 0
        for lane in range(lanes.width):
            while lanes.replicas[lane] == ABSENT and replica < end:
                if replica == set_end:
                    replica = first + take_numbers(arrays.replicas_taken, set_size)
                    set_end = replica + set_size
                    continue
                if _set_goal(arrays, replica, now, goal):
                    enter(arrays, lanes, lane, replica)
                replica += 1
            occupied += lanes.replicas[lane] != ABSENT

        if occupied == 0:
            return True
        if occupied >= setup.fewest_in_lanes:
            run_scan(arrays, lanes)
        elif not _run_each_alone(arrays, lanes):  # these are the last, or the width is 1
            return False


@inner
def _set_goal(arrays: Arrays, replica: int, now: int, goal: int) -> bool:
    """Set a replica's goal, and deliver the readings that arrive by then. Returns whether it has any scans or moves."""
    step = arrays.setup[0].step
    progress = arrays.progress[replica]
    tick = own_tick(progress, now)
    progress.horizon = tick
    progress.scan_until = tick if goal == THROUGH_NOW else tick - 1
    progress.move_until = 0
    if goal != THROUGH_NOW:
        progress.move_until = tick if goal == EXACTLY_TO_NOW else tick - tick % step
    deliver_arrivals(arrays, replica, tick)
    if not has_work(progress, step):
        return False
    plan_polls(arrays, replica)
    return True


@inner
def _run_each_alone(arrays: Arrays, lanes: Lanes) -> bool:
    """Take the replicas out of their lanes, and bring each to its goal. False if a history must first grow."""
    for lane in range(lanes.width):
        replica = lanes.replicas[lane]
        if replica <= ABSENT:
            continue
        leave(arrays, lanes, lane)
        own = alone(arrays, replica)
        forget_steps(arrays, own)
        while own.replicas[0] != ABSENT:
            if not has_room(arrays, replica):
                return False
            run_scan(arrays, own)
    return True
