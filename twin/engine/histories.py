"""The compiled memory of the dead times: each delay's source, as a chain of segments in time.

A segment is a quartic through five evenly spaced samples, and lasts until the next one starts. So a jump in the source
comes out as sharp as it went in. Neighbours that one quartic can stand for are merged. Without that, each joint would
travel round a recycle for ever, and the segments would multiply.

Times are in seconds. Segments are numbered from the start of the run, and kept in a ring.
"""

import math
from typing import Any

from twin.compiler.jit import inner
from twin.engine.layout import (
    MERGED_SEGMENT,
    NEW_SEGMENT,
    SAMPLES,
    Arrays,
)

SAME_TIME = 1e-7  # s; instants that are closer than this differ only by rounding

_CHECKS = 3  # stretches into which each of two segments is cut, at whose ends their merger is checked


@inner
def segment(arrays: Arrays, replica: int, delay: int, number: int) -> Any:
    """The `SEGMENT` that has a number in a delay's history."""
    ring = arrays.segments[replica, delay]
    return ring[number % len(ring)]


@inner
def value_at(segment: Any, time: float) -> float:
    """A segment's polynomial at any time, by Newton's forward differences. They keep a constant exact."""
    samples = segment.samples
    position = (SAMPLES - 1) * (time - segment.start) / segment.length
    rise_1 = samples[1] - samples[0]
    rise_2 = samples[2] - samples[1]
    rise_3 = samples[3] - samples[2]
    second = rise_2 - rise_1
    third = (rise_3 - rise_2) - second
    value = third + (position - 3) / 4 * fourth_difference(segment)
    value = second + (position - 2) / 3 * value
    value = rise_1 + (position - 1) / 2 * value
    return samples[0] + position * value


@inner
def fourth_difference(segment: Any) -> float:
    """Of a segment's samples. It is 0 if they lie on a cubic."""
    samples = segment.samples
    outer = (samples[0] - samples[2]) + (samples[4] - samples[2])
    inner = (samples[1] - samples[2]) + (samples[3] - samples[2])
    return outer - 4 * inner


@inner
def dead_time(arrays: Arrays, replica: int, delay: int) -> float:
    """A delay's present length, in seconds."""
    record = arrays.delays[delay]
    if record.parameter < 0:
        return record.seconds
    return arrays.values[replica, record.parameter]


@inner
def seek(arrays: Arrays, replica: int, delay: int, time: float) -> Any:
    """Make the segment that holds a time the one that the delay reads, and return it."""
    state = arrays.delay_states[replica, delay]
    number = max(state.reading, state.oldest)
    while number > state.oldest and segment(arrays, replica, delay, number).start > time:
        number -= 1
    while number < state.newest and segment(arrays, replica, delay, number + 1).start <= time:
        number += 1
    state.reading = number
    return segment(arrays, replica, delay, number)


@inner
def read_delays(arrays: Arrays, replica: int, now: float) -> None:
    """Write each delayed signal into the value vector.

    At the instant of a step, a disturbance already has its new value and an input still has its old one. Their
    delayed signals do likewise.
    """
    values = arrays.values[replica]
    for delay in range(len(arrays.delays)):
        record = arrays.delays[delay]
        then = now - dead_time(arrays, replica, delay)
        if record.of_disturbance and then > now - SAME_TIME:
            values[record.place] = values[record.source]
            continue
        nudge = SAME_TIME if record.of_disturbance else -SAME_TIME
        values[record.place] = value_at(seek(arrays, replica, delay, then + nudge), then)


@inner
def forget(arrays: Arrays, replica: int, delay: int, now: float) -> None:
    """Drop the segments that have passed through the delay."""
    if arrays.delays[delay].may_grow:
        return
    state = arrays.delay_states[replica, delay]
    passed = now - dead_time(arrays, replica, delay) - 2 * SAME_TIME
    while state.oldest < state.newest and segment(arrays, replica, delay, state.oldest + 1).start < passed:
        state.oldest += 1


@inner
def has_room(arrays: Arrays, replica: int) -> bool:
    """Whether the rings can take all the segments that one interval may add."""
    for delay in range(len(arrays.delays)):
        state = arrays.delay_states[replica, delay]
        if state.newest - state.oldest + arrays.setup[0].spare_segments >= arrays.segments.shape[2]:
            return False
    return True


@inner
def remember_held(arrays: Arrays, replica: int, delay: int, now: float) -> None:
    """Note the value that a source holds from now on."""
    value = arrays.values[replica, arrays.delays[delay].source]
    new = arrays.drafts[delay, NEW_SEGMENT]
    new.start = now
    new.length = math.inf
    new.error = 0.0
    for sample in range(SAMPLES):
        new.samples[sample] = value
    state = arrays.delay_states[replica, delay]
    if segment(arrays, replica, delay, state.newest).samples[0] != value:
        _append(arrays, replica, delay)


@inner
def remember_sampled(arrays: Arrays, replica: int, delay: int, allowed_error: float) -> None:
    """Add the delay's drafted segment to its history, merged with the last one if the error allows."""
    last = segment(arrays, replica, delay, arrays.delay_states[replica, delay].newest)
    new = arrays.drafts[delay, NEW_SEGMENT]
    merged = arrays.drafts[delay, MERGED_SEGMENT]
    if last.length < math.inf:  # the value from before the run stays as it is
        _merge(last, new, merged)
        if merged.error <= allowed_error:
            _copy(merged, last)
            return
    _append(arrays, replica, delay)


@inner
def _merge(first: Any, second: Any, merged: Any) -> None:
    """Fit one segment to two. Its error adds to that of earlier mergers, so that many small ones cannot creep."""
    start = first.start
    length = second.start + second.length - start
    merged.start = start
    merged.length = length
    for sample in range(SAMPLES):
        time = start + length * sample / (SAMPLES - 1)
        holder = first if time < second.start else second
        merged.samples[sample] = value_at(holder, time)
    gap = max(largest_gap(first, merged), largest_gap(second, merged))
    merged.error = first.error + gap


@inner
def largest_gap(part: Any, other: Any) -> float:
    """How far another segment's polynomial strays from `part`, over the time of `part`."""
    gap = 0.0
    for check in range(_CHECKS + 1):
        time = part.start + part.length * check / _CHECKS
        gap = max(gap, abs(value_at(other, time) - value_at(part, time)))
    return gap


@inner
def _append(arrays: Arrays, replica: int, delay: int) -> None:
    state = arrays.delay_states[replica, delay]
    state.newest += 1
    _copy(arrays.drafts[delay, NEW_SEGMENT], segment(arrays, replica, delay, state.newest))


@inner
def _copy(source: Any, target: Any) -> None:
    target.start = source.start
    target.length = source.length
    target.error = source.error
    for sample in range(SAMPLES):
        target.samples[sample] = source.samples[sample]
