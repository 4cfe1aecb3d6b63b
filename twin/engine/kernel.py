"""The compiled step, for any plant and any number of replicas: the functions that Python calls.

The plant moves on a fixed grid of scans. Looking at it never cuts a step short; only a change to that
replica does. So a trajectory depends neither on who watches nor on the other replicas.

Times are in ticks. These functions take the `Arrays` as a `Packed` block, and the clock's tick as `now`. Each replica
counts from its own origin. One that runs away stays as it is, and every call reports it until it is halted.
"""

import math
from typing import Any

import numpy as np

from twin.compiler.jit import call_at, inner, lean
from twin.compiler.packing import packer_for, unpacked
from twin.compiler.sharing import release_gil, take_gil
from twin.engine.actuation import take_command, take_setting
from twin.engine.layout import ARRAYS_TYPE, HALTED
from twin.engine.scanning import refresh_replica
from twin.engine.scheduling import own_tick
from twin.engine.sensing import measure, poll_one

# What is returned in place of the number of a replica that has run away.
ALL_SOUND = -1
NOT_A_NUMBER = -2  # by `command`, which has then changed nothing
OUT_OF_ROOM = -3  # when the delays' histories must grow; the call can then be repeated
UNSETTLED = -4  # by `command`, likewise, when the replicas must first be advanced

pack = packer_for(ARRAYS_TYPE)


@lean
def advance(block: np.ndarray, first: int, end: int, now: int, goal: int, is_shared: bool) -> int:
    """Advance the replicas from `first` up to `end`. Returns the first that has run away, or ALL_SOUND.

    `goal` says how far, as `scheduling` names it. With `is_shared`, several threads make this call at once, each with
    a workspace of its own. `replicas_taken` must then start at 0, and only a later call that is not shared reports.
    """
    arrays = unpacked(block, ARRAYS_TYPE)
    thread_state = 0
    if is_shared:
        thread_state = release_gil()
    else:
        arrays.replicas_taken[0] = 0
    has_room = call_at(arrays.setup[0].run_all, (block, np.int64(first), end, now, np.int64(goal)))
    if is_shared:
        take_gil(thread_state)
        return ALL_SOUND

    if not has_room:
        return OUT_OF_ROOM
    for replica in range(first, end):
        if _is_unreported(arrays.progress[replica]):
            return replica
    return ALL_SOUND


@lean
def scans_due(block: np.ndarray, now: int) -> float:
    """About how many scans all the replicas have to run, to get to now."""
    arrays = unpacked(block, ARRAYS_TYPE)
    ticks = 0.0
    for replica in range(len(arrays.progress)):
        progress = arrays.progress[replica]
        ticks += max(own_tick(progress, now) - progress.time, 0)
    return ticks / arrays.setup[0].step


@lean
def command(block: np.ndarray, first: int, now: int, inputs: np.ndarray, commands: np.ndarray) -> int:
    """Give each replica from `first` on its row of commands to `inputs`. Returns ALL_SOUND if that was done."""
    arrays = unpacked(block, ARRAYS_TYPE)
    for row in range(len(commands)):
        for column in range(len(inputs)):
            if math.isnan(commands[row, column]):
                return NOT_A_NUMBER
    for replica in range(first, first + len(commands)):
        progress = arrays.progress[replica]
        if progress.time < own_tick(progress, now) or _is_unreported(progress):
            return UNSETTLED
    for row in range(len(commands)):
        for column in range(len(inputs)):
            actuator = arrays.actuators[inputs[column]]
            state = arrays.actuator_states[first + row, inputs[column]]
            take_command(actuator, state, commands[row, column])
    return ALL_SOUND


@lean
def set_actuator(block: np.ndarray, first: int, row: int, settings: np.ndarray) -> None:
    """Give one actuator a setting in each replica from `first` on. Those replicas must be settled."""
    arrays = unpacked(block, ARRAYS_TYPE)
    for offset in range(len(settings)):
        take_setting(arrays.actuators[row], arrays.actuator_states[first + offset, row], settings[offset])


@lean
def refresh(block: np.ndarray, first: int, end: int) -> None:
    """After a change, recompute the disturbed givens and the outputs of the replicas from `first` up to `end`."""
    arrays = unpacked(block, ARRAYS_TYPE)
    for replica in range(first, end):
        refresh_replica(arrays, replica)


@lean
def sample(block: np.ndarray, replica: int, group: int, row: int, now: int, draw: int) -> float:
    """Measure the sensor in a row of an on-demand group, and send the reading. Returns what it read."""
    arrays = unpacked(block, ARRAYS_TYPE)
    sensor = arrays.sensors[row]
    state = arrays.sensor_states[replica, row]
    state.signal = arrays.values[replica, sensor.place]
    measure(sensor, state, now, draw)
    poll_one(arrays, replica, group, row, now, draw, now - 1)
    return state.value


@inner
def _is_unreported(progress: Any) -> bool:
    """Whether a replica has run away, and has yet to be halted."""
    return progress.ran_away != 0 and progress.last != HALTED
