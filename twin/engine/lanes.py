"""The value vectors that the kernel is working on: one replica's own, or a copy of several side by side.

Side by side, the equations work on all lanes at once in the processor's vector registers. A lane does the same
operations in the same order as a replica alone, and so gives the same bits.
"""

from typing import Any, NamedTuple

import numpy as np

from twin.compiler.jit import inner
from twin.engine.layout import ABSENT, Arrays


class Lanes(NamedTuple):
    """Room for some replicas, each in a lane."""

    width: int  # the number of lanes
    replicas: np.ndarray  # the one in each lane, or ABSENT
    values: np.ndarray  # the value vector, with each place's lanes side by side
    terms: np.ndarray  # what the rates take beside the states: the givens, or side by side the terms made of them
    lagged: np.ndarray  # the sensors' lagged signals, arranged like the values
    scales: np.ndarray  # and `state_scales`
    work: np.ndarray  # the rows for adaptive steps
    steppers: np.ndarray  # each lane's progress in those
    rates: int  # the address of the compiled rates for this width
    outputs: int  # that of the outputs
    tally: int  # and that of the tallies


@inner
def alone(arrays: Arrays, replica: int) -> Lanes:
    """One replica, which is worked on in place."""
    setup = arrays.setup[0]
    replicas = arrays.lane_replicas[:1]
    replicas[0] = replica
    return Lanes(
        int(np.int64(1)),  # a plain constant would have a type of its own, for which all would be compiled again
        replicas,
        arrays.values[replica],
        arrays.values[replica, setup.state_count :],
        arrays.lagged[replica],
        arrays.state_scales,
        arrays.work,
        arrays.steppers[:1],
        setup.rates,
        setup.outputs,
        setup.tally,
    )


@inner
def side_by_side(arrays: Arrays) -> Lanes:
    """The lanes of a thread. An empty one is computed all the same, on whatever it last held."""
    setup = arrays.setup[0]
    return Lanes(
        setup.width,
        arrays.lane_replicas[1:],
        arrays.lane_values,
        arrays.lane_terms,
        arrays.lane_lagged,
        arrays.lane_scales,
        arrays.lane_work,
        arrays.steppers[1:],
        setup.lane_rates,
        setup.lane_outputs,
        setup.lane_tally,
    )


@inner
def entry(lanes: Lanes, place: int, lane: int) -> Any:
    """Where a lane's place lies in `values`, or in any vector of that arrangement."""
    return np.uint64(place * lanes.width + lane)  # an index without a sign needs no check for counting from the end


@inner
def enter(arrays: Arrays, lanes: Lanes, lane: int, replica: int) -> None:
    """Put a replica in an empty lane."""
    lanes.replicas[lane] = replica
    if lanes.width > 1:
        to_lane(arrays.values[replica], lanes, lane, lanes.values)
        to_lane(arrays.lagged[replica], lanes, lane, lanes.lagged)


@inner
def leave(arrays: Arrays, lanes: Lanes, lane: int) -> None:
    """Take a replica out of its lane, and bring its own arrays up to date."""
    replica = lanes.replicas[lane]
    lanes.replicas[lane] = ABSENT
    if lanes.width > 1:
        from_lane(lanes.values, lanes, lane, arrays.values[replica])
        from_lane(lanes.lagged, lanes, lane, arrays.lagged[replica])


@inner
def to_lane(own: np.ndarray, lanes: Lanes, lane: int, joint: np.ndarray) -> None:
    """Copy a replica's own vector into its lane of a joint one."""
    for place in range(len(own)):
        joint[entry(lanes, place, lane)] = own[place]


@inner
def from_lane(joint: np.ndarray, lanes: Lanes, lane: int, own: np.ndarray) -> None:
    """Copy a lane of a joint vector into a replica's own."""
    for place in range(len(own)):
        own[place] = joint[entry(lanes, place, lane)]
