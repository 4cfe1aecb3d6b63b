"""The compiled part of what a plant's operations do: sampling several tags, and applying a jump."""

import math

import numpy as np

from twin.compiler.jit import call, lean
from twin.compiler.packing import unpacked
from twin.engine import kernel
from twin.engine.layout import ARRAYS_TYPE
from twin.engine.samples import READING, TRUTH

# The columns of a table of tags.
GROUP_ROW = 0
SENSOR_ROW = 1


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
