"""An interval of a plant with dead times or lagging valves, crossed in pieces.

A piece ends wherever a delay moves on to the next segment of its history, so no step straddles a delayed jump. Where a
source moves during the interval, each piece is sampled into a new segment, and is shortened until that segment is true.
"""

import math

from twin.compiler.jit import call, call_at, inner
from twin.engine import histories
from twin.engine.adaptive import RELATIVE_TOLERANCE, begin_stretch, give_up
from twin.engine.histories import SAME_TIME
from twin.engine.layout import (
    MOST_PIECES,
    NEGATIVE_DEAD_TIME,
    NEW_SEGMENT,
    PIECE_START,
    RESTLESS_SOURCE,
    SAMPLES,
    Arrays,
)
from twin.engine.rates import set_givens

_SHORTEST_PIECE = 1e-6  # s; it is kept whatever its error, as it must be at a jump in a source
_SHORT_DEAD_TIME = 1 / 16  # of the interval; a piece may outlast a shorter one, and its history is then extrapolated
_ERROR_PER_DIFFERENCE = 1 / 16  # a generous bound on a segment's error, from the fourth difference of its samples
_SAFETY = 0.8
_MOST_SHRINKING = 0.1
_MOST_GROWTH = 4.0
# A source that chatters is remembered less finely: past this many pieces, the tolerance grows with their fourth power.
_USUAL_PIECES = 64
_MOST_LOOSENING = 1000.0


@inner
def cross_in_pieces(arrays: Arrays, replica: int, seconds: float) -> bool:
    """Integrate a replica over its present interval, and add to its delays' histories. False in trouble."""
    if not _open_histories(arrays, replica):
        return False
    done = 0.0
    wanted = seconds
    kept = 0
    while done < seconds:
        end = _end_of_piece(arrays, replica, done, done + wanted, seconds)
        length = end - done
        if not arrays.setup[0].sampled:
            if not _integrate(arrays, replica, done, length):
                return False
            done = end
            continue

        if not _sample_piece(arrays, replica, done, length):
            return False
        loosening = min(1 + (kept / _USUAL_PIECES) ** 4, _MOST_LOOSENING)
        excess, culprit = _worst_segment(arrays, replica, loosening)
        factor = min(max(_SAFETY * excess**-0.25, _MOST_SHRINKING), _MOST_GROWTH)
        if excess > 1.0 and length > 2 * _SHORTEST_PIECE:
            _undo_piece(arrays, replica)
            wanted = max(length * factor, _SHORTEST_PIECE)
            continue
        if kept == MOST_PIECES:
            return give_up(arrays, replica, RESTLESS_SOURCE, culprit, done)
        _keep_piece(arrays, replica, loosening)
        kept += 1
        done = end
        wanted = max(length * factor, wanted * min(factor, 1.0), _SHORTEST_PIECE)
    set_givens(arrays, replica, seconds)
    return True


@inner
def _integrate(arrays: Arrays, replica: int, start: float, length: float) -> bool:
    begin_stretch(arrays.steppers[0], start, length)
    return call_at(arrays.setup[0].step_adaptively, (arrays, replica))


@inner
def _open_histories(arrays: Arrays, replica: int) -> bool:
    """Set each delay up for a new interval. False if a dead time has become negative."""
    now = arrays.progress[replica].interval_start
    for delay in range(len(arrays.delays)):
        dead_time = histories.dead_time(arrays, replica, delay)
        if not 0.0 <= dead_time < math.inf:
            return give_up(arrays, replica, NEGATIVE_DEAD_TIME, delay, 0.0)
        arrays.delay_states[replica, delay].interval_start = now - dead_time
        histories.forget(arrays, replica, delay, now)
        if not arrays.delays[delay].sampled:
            histories.remember_held(arrays, replica, delay, now)
    return True


@inner
def _end_of_piece(arrays: Arrays, replica: int, start: float, end: float, seconds: float) -> float:
    """Point each delay at the segment that it reads from `start` on. Returns how far they all hold, up to `end`."""
    for delay in range(len(arrays.delays)):
        state = arrays.delay_states[replica, delay]
        histories.seek(arrays, replica, delay, state.interval_start + start + SAME_TIME)
        dead_time = histories.dead_time(arrays, replica, delay)
        if state.reading < state.newest:
            following = histories.segment(arrays, replica, delay, state.reading + 1)
            end = min(end, following.start - state.interval_start)
        elif arrays.delays[delay].sampled and dead_time >= _SHORT_DEAD_TIME * seconds:
            end = min(end, start + dead_time)
    return seconds if end > seconds - SAME_TIME else end


@inner
def _sample_piece(arrays: Arrays, replica: int, start: float, length: float) -> bool:
    """Integrate a piece in equal parts, and draft a segment of each moving source. False in trouble."""
    for place in range(arrays.setup[0].state_count):
        arrays.work[PIECE_START, place] = arrays.values[replica, place]
    for delay in range(len(arrays.delays)):
        draft = arrays.drafts[delay, NEW_SEGMENT]
        draft.start = arrays.progress[replica].interval_start + start
        draft.length = length
        draft.error = 0.0

    part = length / (SAMPLES - 1)
    for sample in range(SAMPLES):
        elapsed = start + sample * part
        _sample_sources(arrays, replica, elapsed, sample)
        if sample < SAMPLES - 1 and not _integrate(arrays, replica, elapsed, part):
            return False
    return True


@inner
def _sample_sources(arrays: Arrays, replica: int, elapsed: float, sample: int) -> None:
    setup = arrays.setup[0]
    values = arrays.values[replica]
    set_givens(arrays, replica, elapsed)
    call(setup.outputs, values, values[setup.state_count :], values[setup.state_count + setup.given_count :])
    for delay in range(len(arrays.delays)):
        value = values[arrays.delays[delay].source]
        arrays.drafts[delay, NEW_SEGMENT].samples[sample] = value


@inner
def _worst_segment(arrays: Arrays, replica: int, loosening: float) -> tuple[float, int]:
    """The largest ratio of a drafted segment's error to its tolerance, and the number of that delay."""
    worst = 0.0
    culprit = 0
    for delay in range(len(arrays.delays)):
        if not arrays.delays[delay].sampled:
            continue
        draft = arrays.drafts[delay, NEW_SEGMENT]
        error = _ERROR_PER_DIFFERENCE * abs(histories.fourth_difference(draft))
        if draft.length > histories.dead_time(arrays, replica, delay) + SAME_TIME:
            extrapolated = histories.segment(arrays, replica, delay, arrays.delay_states[replica, delay].reading)
            error = max(error, histories.largest_gap(draft, extrapolated))
        excess = error / (loosening * _allowed_error(arrays, replica, delay))
        if excess > worst:
            worst = excess
            culprit = delay
    return worst, culprit


@inner
def _allowed_error(arrays: Arrays, replica: int, delay: int) -> float:
    return RELATIVE_TOLERANCE * _peak(arrays, replica, delay)


@inner
def _peak(arrays: Arrays, replica: int, delay: int) -> float:
    """The largest size that a source has had, its drafted segment included."""
    peak = arrays.delay_states[replica, delay].peak
    for sample in range(SAMPLES):
        peak = max(peak, abs(arrays.drafts[delay, NEW_SEGMENT].samples[sample]))
    return peak


@inner
def _undo_piece(arrays: Arrays, replica: int) -> None:
    for place in range(arrays.setup[0].state_count):
        arrays.values[replica, place] = arrays.work[PIECE_START, place]


@inner
def _keep_piece(arrays: Arrays, replica: int, loosening: float) -> None:
    for delay in range(len(arrays.delays)):
        if arrays.delays[delay].sampled:
            arrays.delay_states[replica, delay].peak = _peak(arrays, replica, delay)
            histories.remember_sampled(arrays, replica, delay, loosening * _allowed_error(arrays, replica, delay))
