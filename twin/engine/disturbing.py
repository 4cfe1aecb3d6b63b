"""The compiled part of the disturbances. `upset_processes` starts and ends the steps and ramps."""

import math

from twin.compiler.jit import inner
from twin.engine.lanes import Lanes, entry
from twin.engine.layout import Arrays
from twin.engine.streams import normal


@inner
def advance_fluctuations(arrays: Arrays, replica: int, scan: int, now: int) -> None:
    """Move every sine and wander on to this scan, and sum them for each target. A wander starts at 0."""
    for number in range(len(arrays.fluctuations)):
        target = arrays.fluctuations[number].target
        arrays.target_states[replica, target].fluctuation = 0.0

    for number in range(len(arrays.fluctuations)):
        fluctuation = arrays.fluctuations[number]
        state = arrays.fluctuation_states[replica, number]
        if fluctuation.frequency > 0.0:
            state.value = fluctuation.amplitude * math.sin(fluctuation.frequency * now)
        elif scan > 0:
            innovation = fluctuation.innovation * normal(state.key, now)
            state.value = fluctuation.correlation * state.value + innovation
        arrays.target_states[replica, fluctuation.target].fluctuation += state.value


@inner
def apply_disturbances(arrays: Arrays, lanes: Lanes, lane: int, replica: int, now: int) -> None:
    """Write each target's disturbed value into the value vector."""
    for number in range(len(arrays.targets)):
        target = arrays.targets[number]
        state = arrays.target_states[replica, number]
        shifted = state.base + state.offset + state.slope * now + state.fluctuation
        value = shifted * state.factor
        lanes.values[entry(lanes, target.place, lane)] = min(max(value, target.low), target.high)
