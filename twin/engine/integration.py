"""The compiled integrator, for one replica or for `LANES` of them side by side.

Both do the same operations in the same order, so a replica has the same bits in a lane as it has alone.
"""

import numpy as np

from twin.base.durations import TICKS_PER_SECOND
from twin.compiler.jit import call, lean
from twin.engine.actuation import move
from twin.engine.layout import (
    COST,
    LANE_GIVENS,
    LANE_STATES,
    LANES,
    RATE_SUM,
    STAGE_RATE,
    STEP_SECONDS,
    TRIAL_STATE,
    Arrays,
)


@lean
def integrate(arrays: Arrays, replica: int, until: int) -> None:
    """Move one replica's actuators and states on to the tick `until`."""
    seconds = _start_interval(arrays, replica, until)
    if seconds <= 0.0:
        return
    setup = arrays.setup[0]
    steps = arrays.scratch[STEP_SECONDS]
    for place in range(setup.state_count):
        steps[place] = seconds / setup.substeps
    values = arrays.values[replica]
    givens = values[setup.state_count :]
    _runge_kutta(arrays, setup.rates, values, givens, setup.state_count)


@lean
def load_lane_parameters(arrays: Arrays, first: int) -> None:
    """Copy the parameters of the replicas from `first` on into their lanes. Once serves for many scans."""
    setup = arrays.setup[0]
    givens = arrays.scratch[LANE_GIVENS]
    for lane in range(LANES):
        values = arrays.values[first + lane]
        for given in range(setup.varying_count, setup.given_count):
            givens[given * LANES + lane] = values[setup.state_count + given]


@lean
def integrate_lanes(arrays: Arrays, first: int, scan: int) -> None:
    """Integrate the replicas from `first` on up to a scan, in their lanes. `store_lane` fetches each result.

    A replica that is already past this scan gets a step of 0 seconds.
    """
    setup = arrays.setup[0]
    for lane in range(LANES):
        replica = first + lane
        seconds = 0.0
        if arrays.progress[replica].scan == scan:
            seconds = _start_interval(arrays, replica, scan * setup.step)
        _load_lane(arrays, replica, lane, seconds)
    states = arrays.scratch[LANE_STATES]
    givens = arrays.scratch[LANE_GIVENS]
    _runge_kutta(arrays, setup.lane_rates, states, givens, setup.state_count * LANES)


@lean
def store_lane(arrays: Arrays, replica: int, lane: int) -> None:
    """Copy a lane's states back to its replica, if it took a step."""
    if arrays.scratch[STEP_SECONDS, lane] <= 0.0:
        return
    states = arrays.scratch[LANE_STATES]
    for place in range(arrays.setup[0].state_count):
        arrays.values[replica, place] = states[place * LANES + lane]


@lean
def _load_lane(arrays: Arrays, replica: int, lane: int, seconds: float) -> None:
    """Copy into a lane all that may have changed since the last scan."""
    setup = arrays.setup[0]
    values = arrays.values[replica]
    states = arrays.scratch[LANE_STATES]
    givens = arrays.scratch[LANE_GIVENS]
    steps = arrays.scratch[STEP_SECONDS]
    for place in range(setup.state_count):
        states[place * LANES + lane] = values[place]
        steps[place * LANES + lane] = seconds / setup.substeps
    for given in range(setup.varying_count):
        givens[given * LANES + lane] = values[setup.state_count + given]
    for number in range(len(arrays.targets)):
        place = arrays.targets[number].place
        given = place - setup.state_count
        givens[given * LANES + lane] = values[place]


@lean
def _start_interval(arrays: Arrays, replica: int, until: int) -> float:
    """Return the seconds up to `until`. The actuators move first, and the givens then hold over the interval."""
    progress = arrays.progress[replica]
    seconds = (until - progress.time) / TICKS_PER_SECOND
    progress.time = until
    if seconds > 0.0:
        _move_actuators(arrays, replica, seconds)
    return seconds


@lean
def _move_actuators(arrays: Arrays, replica: int, seconds: float) -> None:
    """Move each input as far as it gets in `seconds`, and charge for the travel."""
    positions = arrays.values[replica, arrays.setup[0].state_count :]
    for number in range(len(arrays.actuators)):
        actuator = arrays.actuators[number]
        state = arrays.actuator_states[replica, number]
        before = positions[number]
        positions[number] = move(actuator, state, before, seconds)
        distance = abs(positions[number] - before)
        state.travel += distance
        arrays.totals[replica, COST] += actuator.move_cost * distance


@lean
def _runge_kutta(arrays: Arrays, rates: int, state: np.ndarray, givens: np.ndarray, count: int) -> None:
    """Take `substeps` steps of the classical fourth-order method, on the first `count` entries of `state`.

    `rates` is the address of the compiled equations. Each entry has its own step length, so that lanes may differ.
    """
    steps = arrays.scratch[STEP_SECONDS]
    trial = arrays.scratch[TRIAL_STATE]
    rate = arrays.scratch[STAGE_RATE]
    rate_sum = arrays.scratch[RATE_SUM]
    for _ in range(arrays.setup[0].substeps):
        call(rates, state, givens, rate_sum)  # k1
        for i in range(count):
            trial[i] = state[i] + 0.5 * steps[i] * rate_sum[i]
        for next_stage_at in (0.5, 1.0):
            call(rates, trial, givens, rate)  # k2, then k3
            for i in range(count):
                rate_sum[i] += 2.0 * rate[i]
                trial[i] = state[i] + next_stage_at * steps[i] * rate[i]
        call(rates, trial, givens, rate)  # k4
        for i in range(count):
            state[i] += steps[i] * (1 / 6) * (rate_sum[i] + rate[i])
