"""The compiled instruments: from a true signal, through a sensor's register and the bus, to a held reading.

Times are in ticks. `draw` is the index of the random numbers that a measurement or a frame uses. Nobody can look
before `horizon`, so a reading that arrives by then is delivered at once.

Most polls between two looks are overwritten by a later one. A draw depends only on its time, so unless the readings are
logged, such a poll leaves out the *plain* sensors: those that have neither coloured noise nor a dead time. That shows
only in the held readings of a replica that runs away before the later poll.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from twin.base.durations import TICKS_PER_SECOND
from twin.compiler.hints import seldom
from twin.compiler.jit import inner, lean
from twin.control.readings import BAD, GOOD, NEVER, STALE
from twin.engine.lanes import Lanes, entry
from twin.engine.layout import ABSENT, ENDLESS, FLOAT32, UINT16, Arrays
from twin.engine.streams import normal, uniform

_TICKS_PER_HOUR = 3600 * TICKS_PER_SECOND


@inner
def scan_instruments(arrays: Arrays, lanes: Lanes, lane: int, replica: int, scan: int, now: int, horizon: int) -> None:
    """Run one scan of every analyser and sensor, and the polls that fall on it. `follow_signals` comes first."""
    if scan > 0:
        for number in range(len(arrays.analysers)):
            _scan_analyser(arrays, lanes, lane, replica, number, scan, now)
    else:
        _start_lags(arrays, lanes, lane)

    sensor_states = arrays.sensor_states[replica]
    for number in range(len(arrays.groups)):
        group = arrays.groups[number]
        group_state = arrays.group_states[replica, number]
        if scan != group_state.next_poll:
            continue
        group_state.next_poll += group.poll_scans
        end = group.end_sensor if scan >= group_state.first_seen else group.first_plain
        if end == group.first_sensor:
            continue
        frame = _frame(group, group_state, now, now, horizon)
        for row in range(group.first_sensor, group.first_polled):
            _transmit(arrays, replica, arrays.sensors[row], sensor_states[row], frame)
        for row in range(group.first_polled, end):
            sensor = arrays.sensors[row]
            state = sensor_states[row]
            if sensor.lag > ABSENT:
                state.signal = lanes.lagged[entry(lanes, sensor.lag, lane)]
            else:
                state.signal = lanes.values[entry(lanes, sensor.place, lane)]
            measure(sensor, state, now, now)
            _transmit(arrays, replica, sensor, state, frame)


# Which polls anyone can see.


@inner
def plan_polls(arrays: Arrays, replica: int) -> None:
    """Find each group's `first_seen`: the last poll, on the way to the replica's goal, that arrives by its horizon."""
    step = arrays.setup[0].step
    progress = arrays.progress[replica]
    for number in range(len(arrays.groups)):
        group = arrays.groups[number]
        state = arrays.group_states[replica, number]
        state.first_seen = 0
        has_two_polls = (state.next_poll + group.poll_scans) * step <= progress.scan_until
        if not has_two_polls or _needs_next_poll(arrays, replica, number):
            continue
        last_scan = progress.scan_until // step
        scan = last_scan - last_scan % group.poll_scans
        while scan > state.next_poll and not _arrives(group, state, scan * step, progress.horizon):
            scan -= group.poll_scans
        state.first_seen = scan


@inner
def _needs_next_poll(arrays: Arrays, replica: int, number: int) -> bool:
    """Whether a group's next poll leaves a mark: in the log, as the value at which a sensor sticks, or by a spike."""
    group = arrays.groups[number]
    is_first = arrays.group_states[replica, number].next_poll <= 0  # or there is none
    if arrays.setup[0].logging or is_first:
        return True
    for row in range(group.first_plain, group.end_sensor):  # noqa: SIM110 (Numba has no `any`)
        if arrays.sensor_states[replica, row].spike_once:
            return True
    return False


@inner
def _arrives(group: Any, state: Any, sent: int, horizon: int) -> bool:
    return sent + _frame_delay(group, state, sent) <= horizon and not _is_lost(group, state, sent)


# From the true signal to the sensor's register.


@inner
def follow_signals(arrays: Arrays, lanes: Lanes) -> None:
    """In all lanes, pass the true values through the sensors' first-order lags."""
    for number in range(len(arrays.lags)):
        place = arrays.lags[number].place
        gain = arrays.lags[number].gain
        for lane in range(lanes.width):
            signal = lanes.lagged[entry(lanes, number, lane)]
            true_value = lanes.values[entry(lanes, place, lane)]
            lanes.lagged[entry(lanes, number, lane)] = signal + gain * (true_value - signal)


@inner
def _start_lags(arrays: Arrays, lanes: Lanes, lane: int) -> None:
    """They start at rest."""
    seldom()
    for number in range(len(arrays.lags)):
        lanes.lagged[entry(lanes, number, lane)] = lanes.values[entry(lanes, arrays.lags[number].place, lane)]


@inner
def _scan_analyser(arrays: Arrays, lanes: Lanes, lane: int, replica: int, number: int, scan: int, now: int) -> None:
    """Let the present sample flow through the measuring cell, and measure it at the end of its slot."""
    analyser = arrays.analysers[number]
    cell = arrays.analyser_states[replica, number]
    slots_done = (scan - 1) // analyser.slot_scans
    slot = arrays.slots[analyser.first_slot + slots_done % analyser.slot_count]

    sample = 0.0  # wash water
    if slot.place != ABSENT:
        sample = lanes.values[entry(lanes, slot.place, lane)]
    cell.signal += analyser.lag_gain * (sample - cell.signal)

    if slot.sensor != ABSENT and scan % analyser.slot_scans == 0:
        since_cleaning = now % analyser.cleaning
        state = arrays.sensor_states[replica, slot.sensor]
        state.signal = cell.signal + analyser.fouling * since_cleaning / _TICKS_PER_HOUR
        measure(arrays.sensors[slot.sensor], state, now, now)


@inner
def measure(sensor: Any, state: Any, now: int, draw: int) -> None:
    """Put a fresh value in a sensor's register."""
    noisy = _add_noise(sensor, state, now, draw)
    healthy = _digitise(sensor, noisy)
    reading = healthy
    state.quality = GOOD
    if state.faulty:
        seldom()
        reading = _faulty_reading(sensor, state, noisy, now, draw)
        if state.dropped:
            state.quality = BAD
    state.value = reading
    state.error = reading - healthy
    state.sampled_at = now
    state.pending = 1


@inner
def _add_noise(sensor: Any, state: Any, now: int, draw: int) -> float:
    """The sensor's signal with its calibration error, and white and coloured noise."""
    value = state.signal
    value += state.offset + state.gain_error * value
    sigma = sensor.sigma + sensor.relative_sigma * abs(value)
    if sigma > 0.0:
        value += sigma * normal(state.white_key, draw)
    if sensor.coloured_sigma > 0.0:
        seldom()
        correlation = sensor.usual_correlation
        if now - state.coloured_at != sensor.usual_gap:
            correlation = math.exp((state.coloured_at - now) / sensor.coloured_time)
        innovation_sigma = sensor.coloured_sigma * math.sqrt(1.0 - correlation * correlation)
        innovation = innovation_sigma * normal(state.coloured_key, draw)
        state.coloured = correlation * state.coloured + innovation
        state.coloured_at = now
        value += state.coloured
    return value


@inner
def _faulty_reading(sensor: Any, state: Any, value: float, now: int, draw: int) -> float:
    """What the sensor reads in place of `value`, with its bias, drift and spikes, or while it is stuck."""
    value += state.bias + state.drift * now
    if state.spike_once or uniform(state.spike_key, draw) < state.spike_probability:
        value += state.spike
        state.spike_once = 0
    if state.stuck and state.sampled_at != NEVER:
        return state.value
    return _digitise(sensor, value)


@inner
def _digitise(sensor: Any, value: float) -> float:
    """Round a value to the sensor's resolution, and keep it within the sensor's range."""
    if sensor.resolution > 0.0:
        seldom()
        value = np.rint(value / sensor.resolution) * sensor.resolution
    return min(max(value, sensor.low), sensor.high)


# From the register to the control room.


class _Frame(NamedTuple):
    """What the readings of one poll share."""

    arrival: int
    is_lost: bool
    encoding: int
    horizon: int


@inner
def poll_one(arrays: Arrays, replica: int, number: int, row: int, now: int, draw: int, horizon: int) -> None:
    """Send a frame of the group `number`, with the fresh value in one row of `sensors`."""
    frame = _frame(arrays.groups[number], arrays.group_states[replica, number], now, draw, horizon)
    _transmit(arrays, replica, arrays.sensors[row], arrays.sensor_states[replica, row], frame)


@inner
def _frame(group: Any, state: Any, now: int, draw: int, horizon: int) -> _Frame:
    return _Frame(now + _frame_delay(group, state, draw), _is_lost(group, state, draw), group.encoding, horizon)


@inner
def _transmit(arrays: Arrays, replica: int, sensor: Any, state: Any, frame: _Frame) -> None:
    """Send the value in a sensor's register, if it is fresh."""
    if not state.pending:
        return
    arrival = frame.arrival + sensor.dead_time
    if frame.is_lost:  # the register keeps its value for the next poll
        seldom()
        if state.sent_time != NEVER:
            _send(arrays, replica, sensor.tag, state.sent_time, arrival, STALE, state.sent_value, 0.0, frame.horizon)
        return
    state.pending = 0
    if state.quality == BAD:
        seldom()
        _send(arrays, replica, sensor.tag, state.sampled_at, arrival, BAD, math.nan, 0.0, frame.horizon)
        return
    value = _encode(sensor, frame.encoding, state.value)
    state.sent_value = value
    state.sent_time = state.sampled_at
    _send(arrays, replica, sensor.tag, state.sampled_at, arrival, GOOD, value, state.error, frame.horizon)


@inner
def _frame_delay(group: Any, state: Any, draw: int) -> int:
    delay = group.latency
    if group.jitter:
        delay += int(uniform(state.jitter_key, draw) * (group.jitter + 1))
    if group.late > 0.0:
        # One draw decides both whether the frame is late and by how much: below 1, this ratio is uniform too.
        lateness = uniform(state.late_key, draw) / group.late
        if lateness < 1.0:
            delay += int(lateness * (group.late_by + 1))
    return delay


@inner
def _is_lost(group: Any, state: Any, draw: int) -> bool:
    if state.down:
        return True
    return group.lost > 0.0 and uniform(state.lost_key, draw) < group.lost


@inner
def _encode(sensor: Any, encoding: int, value: float) -> float:
    """What is left of a value after the bus has encoded and decoded it."""
    if encoding == UINT16:
        counts = np.rint((value - sensor.low) * sensor.register_gain)
        return sensor.low + counts * sensor.register_step
    if encoding == FLOAT32:
        return np.float64(np.float32(value))
    return value


@inner
def _send(
    arrays: Arrays,
    replica: int,
    tag: int,
    time: int,
    arrival: int,
    quality: int,
    value: float,
    error: float,
    horizon: int,
) -> None:
    """Deliver and log a reading if it arrives by `horizon`. Otherwise keep it in transit."""
    setup = arrays.setup[0]
    if arrival <= horizon:
        update_held(arrays.held[replica, tag], time, arrival, quality, value)
        if not setup.logging:
            return
        seldom()
        reading = arrays.log[setup.log_count]
        setup.log_count += 1
    else:
        progress = arrays.progress[replica]
        reading = arrays.in_transit[replica, progress.transit_count]
        progress.transit_count += 1
        progress.next_arrival = min(progress.next_arrival, arrival)
    reading.replica = replica
    reading.tag = tag
    reading.time = time
    reading.arrival = arrival
    reading.quality = quality
    reading.value = value
    reading.error = error


@lean
def update_held(held: Any, time: int, arrival: int, quality: int, value: float) -> None:
    """Update a held reading. A late frame never replaces a newer one, so the order does not matter."""
    if quality == GOOD and time > held.time:
        held.value = value
        held.time = time
        held.arrival = arrival
    elif quality == BAD:
        held.failed = max(held.failed, time)


@inner
def deliver_arrivals(arrays: Arrays, replica: int, horizon: int) -> None:
    """Deliver the readings in transit that arrive by `horizon`. The others move up to close the gaps."""
    progress = arrays.progress[replica]
    if progress.next_arrival > horizon:
        return
    count = progress.transit_count
    progress.transit_count = 0
    progress.next_arrival = ENDLESS
    for number in range(count):
        sent = arrays.in_transit[replica, number]
        _send(arrays, replica, sent.tag, sent.time, sent.arrival, sent.quality, sent.value, sent.error, horizon)
