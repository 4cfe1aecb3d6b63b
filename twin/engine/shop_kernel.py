"""The compiled part of what a plant's operations do: looking, sampling several tags, and applying a jump."""

import math

import numpy as np

from twin.compiler.jit import call, lean
from twin.compiler.packing import unpacked
from twin.engine import kernel
from twin.engine.disturbing import apply_disturbances
from twin.engine.lanes import alone
from twin.engine.layout import ARRAYS_TYPE
from twin.engine.samples import READING, TRUTH
from twin.engine.scanning import refresh_replica

# The columns of a table of tags.
GROUP_ROW = 0
SENSOR_ROW = 1

# What `refresh_briefly` returns.
UNSETTLED = 0  # the replica is not at that tick, or has run away; nothing was done
WITHOUT_OUTPUTS = 1
WITH_OUTPUTS = 2


@lean
def refresh_briefly(block: np.ndarray, replica: int, tick: int) -> int:
    """As `kernel.refresh`, at a tick of a replica's own run. If a scan is yet to run at that tick, the outputs wait."""
    arrays = unpacked(block, ARRAYS_TYPE)
    progress = arrays.progress[replica]
    if progress.time != tick or progress.ran_away:
        return UNSETTLED
    if progress.scan * arrays.setup[0].step != tick or len(arrays.delays):
        refresh_replica(arrays, replica)
        return WITH_OUTPUTS
    lanes = alone(arrays, replica)
    apply_disturbances(arrays, lanes, lanes.width - 1, replica, tick)  # its only lane
    return WITHOUT_OUTPUTS


@lean
def resting_position(block: np.ndarray, replica: int, row: int) -> float:
    """Where the input in a row comes to rest under its last command, unless its actuator is stuck."""
    arrays = unpacked(block, ARRAYS_TYPE)
    state = arrays.actuator_states[replica, row]
    goal = state.gain * state.command + state.bias
    goal += state.size_error * (goal - state.size_origin)
    return min(max(goal, arrays.actuators[row].low), arrays.actuators[row].high)


@lean
def sample_tags(block: np.ndarray, replica: int, tags: np.ndarray, draw: int, kept: int, results: np.ndarray) -> bool:
    """Measure a table of on-demand tags in a settled replica, and fill `results` as `Samples.add` takes them.

    `kept` entries of `in_transit` are for the polled tags. If the rest may not do, nothing is done, and it is False.
    """
    arrays = unpacked(block, ARRAYS_TYPE)
    progress = arrays.progress[replica]
    if progress.transit_count + len(tags) + kept > arrays.in_transit.shape[1]:
        return False
    for column in range(len(tags)):
        group = tags[column, GROUP_ROW]
        row = tags[column, SENSOR_ROW]
        results[TRUTH, column] = arrays.values[replica, arrays.sensors[row].place]
        results[READING, column] = kernel.sample(block, replica, group, row, progress.time, draw)
    return True


@lean
def apply_jump(block: np.ndarray, replica: int, jump: int, after: np.ndarray) -> bool:
    """Apply the compiled jump at an address to a replica's states, by way of `after`. False if it is not finite."""
    arrays = unpacked(block, ARRAYS_TYPE)
    values = arrays.values[replica]
    call(jump, values, values[len(after) :], after)
    for place in range(len(after)):
        if not abs(after[place]) < math.inf:
            return False
    for place in range(len(after)):
        values[place] = after[place]
    return True
