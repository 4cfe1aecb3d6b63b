"""One compiled scan, of a replica alone or of several side by side. Those may each be at a different time."""

import math
from typing import Any

from twin.base.durations import TICKS_PER_SECOND
from twin.compiler.hints import seldom
from twin.compiler.jit import call, inner
from twin.engine.disturbing import advance_fluctuations, apply_disturbances
from twin.engine.histories import read_delays
from twin.engine.integration import integrate
from twin.engine.lanes import Lanes, alone, entry, leave
from twin.engine.layout import ABSENT, HIGHEST, LOWEST, TALLY_RATES, TRUTH_TIME, TRUTH_VALUES, Arrays
from twin.engine.sensing import follow_signals, scan_instruments


@inner
def has_work(progress: Any, step: int) -> bool:
    """Whether a replica is short of its goal, and can go on."""
    is_short = progress.scan * step <= progress.scan_until or progress.time < progress.move_until
    return is_short and not progress.ran_away


@inner
def run_scan(arrays: Arrays, lanes: Lanes) -> None:
    """Take each replica through its next scan, or to its goal if that is sooner. One that has got there leaves."""
    integrate(arrays, lanes)
    if _move_givens(arrays, lanes):
        _compute_outputs(arrays, lanes)
        _use_values(arrays, lanes)


@inner
def refresh_replica(arrays: Arrays, replica: int) -> None:
    """After a change, recompute a replica's disturbed givens and its outputs."""
    lanes = alone(arrays, replica)
    _write_givens(arrays, lanes, lanes.width - 1, replica)  # its only lane
    _compute_outputs(arrays, lanes)


@inner
def _move_givens(arrays: Arrays, lanes: Lanes) -> bool:
    """Move the givens of each replica whose states have got to a scan. The rest leave. Returns whether any stays."""
    any_stays = False
    for lane in range(lanes.width):
        replica = lanes.replicas[lane]
        if replica <= ABSENT:
            continue
        progress = arrays.progress[replica]
        if progress.trouble or progress.time > progress.scan_until:
            progress.ran_away = progress.trouble != 0
            leave(arrays, lanes, lane)
            continue
        advance_fluctuations(arrays, replica, progress.scan, progress.time)
        _write_givens(arrays, lanes, lane, replica)
        any_stays = True
    return any_stays


@inner
def _write_givens(arrays: Arrays, lanes: Lanes, lane: int, replica: int) -> None:
    now = arrays.progress[replica].time
    apply_disturbances(arrays, lanes, lane, replica, now)
    if lanes.width == 1:  # as it is for any plant with delays
        read_delays(arrays, replica, now / TICKS_PER_SECOND)


@inner
def _compute_outputs(arrays: Arrays, lanes: Lanes) -> None:
    setup = arrays.setup[0]
    givens = lanes.values[setup.state_count * lanes.width :]
    outputs = givens[setup.given_count * lanes.width :]
    call(lanes.outputs, lanes.values, givens, outputs)


@inner
def _use_values(arrays: Arrays, lanes: Lanes) -> None:
    """Check each replica's values, tally them and let its instruments sense them. That completes its scan."""
    all_sound = _are_all_sound(arrays, lanes)
    follow_signals(arrays, lanes)
    rates = arrays.scratch[TALLY_RATES]
    unused = rates[:0]
    call(lanes.tally, lanes.values, unused, rates)

    for lane in range(lanes.width):
        replica = lanes.replicas[lane]
        if replica <= ABSENT:
            continue
        progress = arrays.progress[replica]
        is_sound = all_sound or _is_sound(arrays, lanes, lane)
        if is_sound and (progress.scan == 0 or _add_tallies(arrays, lanes, lane, replica)):
            scan_instruments(arrays, lanes, lane, replica, progress.scan, progress.time, progress.horizon)
            if replica == 0:
                _keep_truth(arrays, lanes, lane, progress.scan, progress.time)
            progress.scan += 1
        else:
            progress.ran_away = True
        if not has_work(progress, arrays.setup[0].step):
            leave(arrays, lanes, lane)


@inner
def _are_all_sound(arrays: Arrays, lanes: Lanes) -> bool:
    """As `_is_sound`, of all lanes. There is no early return, so that the loops can use vector instructions."""
    setup = arrays.setup[0]
    outputs = lanes.values[(setup.state_count + setup.given_count) * lanes.width :]
    sound = True
    for index in range(setup.state_count * lanes.width):
        sound &= _is_within_extremes(lanes, index)
    for index in range(len(outputs)):
        sound &= abs(outputs[index]) < math.inf
    return sound


@inner
def _is_sound(arrays: Arrays, lanes: Lanes, lane: int) -> bool:
    """Whether a lane's states are within their extremes, and its outputs are finite."""
    seldom()
    setup = arrays.setup[0]
    for place in range(setup.state_count):
        if not _is_within_extremes(lanes, entry(lanes, place, lane)):
            return False
    for place in range(setup.state_count + setup.given_count, arrays.values.shape[1]):
        if not abs(lanes.values[entry(lanes, place, lane)]) < math.inf:
            return False
    return True


@inner
def _is_within_extremes(lanes: Lanes, index: int) -> bool:
    """A NaN fails each comparison."""
    value = lanes.values[index]
    return (lanes.scales[LOWEST, index] < value) & (value < lanes.scales[HIGHEST, index])


@inner
def _add_tallies(arrays: Arrays, lanes: Lanes, lane: int, replica: int) -> bool:
    """Add the scan that has just ended to the totals, at the rates of its end. False if a total is not finite."""
    rates = arrays.scratch[TALLY_RATES]
    scan_seconds = arrays.setup[0].scan_seconds
    totals = arrays.totals[replica]
    finite = True
    for tally in range(len(totals)):
        totals[tally] += rates[entry(lanes, tally, lane)] * scan_seconds
        finite &= abs(totals[tally]) < math.inf
    return finite


@inner
def _keep_truth(arrays: Arrays, lanes: Lanes, lane: int, scan: int, now: int) -> None:
    """Copy replica 0's values to a new row of `truth`, if this scan is one to keep."""
    setup = arrays.setup[0]
    if setup.truth_every == 0 or scan % setup.truth_every != 0:
        return
    row = arrays.truth[setup.truth_count]
    row[TRUTH_TIME] = now / TICKS_PER_SECOND
    for place in range(arrays.values.shape[1]):
        row[TRUTH_VALUES + place] = lanes.values[entry(lanes, place, lane)]
    setup.truth_count += 1
