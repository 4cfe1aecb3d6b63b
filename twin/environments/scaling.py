"""Compiled loops between a plant's units and a policy's range of -1 to 1. They run at every step.

Actions, commands, readings and observations have a row for each replica.
"""

import math

import numpy as np

from twin.compiler.jit import lean

# The columns of a table of scales. A control's row has the first two, and an observed tag's row has all three.
LOW = 0
HIGH = 1
STALE_AFTER = 2  # ticks

ALL_FINITE = -1


@lean
def clip_actions(actions: np.ndarray) -> int:
    """Clip actions to ±1 in place. Returns the control of the first that is not finite, or else `ALL_FINITE`."""
    for replica in range(actions.shape[0]):
        for control in range(actions.shape[1]):
            action = actions[replica, control]
            if not abs(action) < math.inf:
                return control
            actions[replica, control] = min(max(action, -1.0), 1.0)
    return ALL_FINITE


@lean
def scale_actions(actions: np.ndarray, scales: np.ndarray, commands: np.ndarray) -> None:
    """Fill `commands` from `actions`. An action of -1 is the control's low stop, and 1 is its high stop."""
    for replica in range(len(actions)):
        for control in range(len(scales)):
            low = scales[control, LOW]
            high = scales[control, HIGH]
            share = 0.5 * (actions[replica, control] + 1.0)
            commands[replica, control] = low + share * (high - low)


@lean
def scale_readings(
    held: np.ndarray,
    now: np.ndarray,
    tag_indices: np.ndarray,
    scales: np.ndarray,
    observations: np.ndarray,
) -> None:
    """Fill the first columns of `observations` with each observed tag's value, and the next with each one's age.

    An age is 0 when the reading is fresh, 0.5 as it turns stale, and 1 if it is bad. `now` has each replica's tick.
    """
    count = len(tag_indices)
    for replica in range(len(held)):
        readings = held[replica]
        values = observations[replica]
        ages = values[count:]
        tick = now[replica]
        for column in range(count):
            reading = readings[np.uint64(tag_indices[column])]  # an index without a sign is quicker
            low = scales[column, LOW]
            high = scales[column, HIGH]
            value = 2.0 * (reading.value - low) / (high - low) - 1.0
            values[column] = min(max(value, -1.0), 1.0)

            age = float(tick - reading.time)
            has_failed = reading.failed > reading.time
            ages[column] = 1.0 if has_failed else age / (age + scales[column, STALE_AFTER])
