"""The records and arrays that the compiled kernel works on.

Times are in ticks. A *scan* is a point of the fixed grid on which the plant moves. A *place* is an index into the
model's value vector. A *key* names a stream of random numbers.
"""

from typing import Annotated, Any, NamedTuple

import numpy as np

from twin.compiler.packing import tuple_type
from twin.control.readings import HELD

LANES = 8  # replicas that fit side by side in one of the processor's vector registers
ABSENT = -1  # in a field that holds an index or a scan: there is none
ENDLESS = 2**62  # as the last tick of a replica's run: it goes on for as long as the clock does
HALTED = -1  # as the same: the replica is not run any further

ENCODINGS = ("float64", "float32", "uint16")
FLOAT64, FLOAT32, UINT16 = range(len(ENCODINGS))
REGISTER_STEPS = 65535  # between the ends of a uint16 register

# The rows of `Arrays.scratch`. Of replicas side by side, each entry's lanes lie together.
TRIAL_STATE = 0  # where a Runge-Kutta stage evaluates the rates
FIRST_SLOPE = 1  # the rates at the first of the four stages; those of the others follow
STEP_SECONDS = 5  # the length of a Runge-Kutta step, for each entry of the state
ALLOWANCE = 6  # how much further the steps of a scan may be from straight, before their error is in doubt
FIXED_STATES = 7  # the states as the fixed steps leave them
TALLY_RATES = 8  # each tally's rate per second, at this scan
SCRATCH_ROWS = 9

# The rows of `Arrays.work`, for adaptive steps. Each has an entry for each state, in each lane.
PIECE_START = 0  # the states from which a piece starts again, if it was too long
CANDIDATE = 1  # where a stage evaluates the rates, and at last the step's result
STEP_ERROR = 2  # the estimate of that result's error
TIME_SLOPE = 3  # the rates' derivative in time
PIVOTS = 4  # of the LU factors
STEP_LENGTH = 5  # in seconds
START_RATE = 6  # the rates at the step's start
FIRST_STAGE = 7  # the first of six rows for the stages
FIRST_MATRIX = 13  # the first of the rows for the LU factors, which only a replica alone has

# The rows of `Arrays.state_scales`.
LOWEST = 0  # a state's lower bound, less its span: past this it has run away
HIGHEST = 1  # its upper bound, plus its span
TYPICAL_SIZE = 2  # of its values
TOLERANCE = 3  # the error that a scan may add to it, on top of a share of its value

SAMPLES = 5  # in a segment of a delay's history
MOST_PIECES = 1024  # segments that one interval may add to a history

# A delay's rows of `Arrays.drafts`.
NEW_SEGMENT = 0
MERGED_SEGMENT = 1

# Why a replica cannot go on. 0 means that it can.
NOT_FINITE = 1  # a rate is not finite
STALLED = 2  # no step is short enough
TOO_MANY_STEPS = 3
NEGATIVE_DEAD_TIME = 4
RESTLESS_SOURCE = 5  # a delay's source needs more than `MOST_PIECES`

COST = 0  # the column of `Arrays.totals` that holds the cost
TRUTH_TIME = 0  # the column of `Arrays.truth` that holds the time in seconds
TRUTH_VALUES = 1  # the column at which its value vector starts

_INTEGER = "i8"
_INDEX = "u4"  # without a sign, it needs no check for counting from the end
_FLAG = "i8"  # 0 or 1
_BYTE = "i1"  # for a flag or a code in a record of which a batch has thousands
_REAL = "f8"
_KEY = "u8"


def _record(fields: list[tuple[Any, ...]]) -> np.dtype:
    return np.dtype(fields, align=True)


# What is fixed for a scenario.

SETUP = _record(
    [
        ("step", _INTEGER),  # ticks from one scan to the next
        ("scan_seconds", _REAL),  # the same in seconds
        ("substeps", _INTEGER),  # Runge-Kutta steps in a scan
        ("state_count", _INTEGER),  # the states come first in the value vector
        ("given_count", _INTEGER),  # then the givens, and then the outputs
        ("rates", _INTEGER),  # the address of the compiled rates
        ("jacobian", _INTEGER),  # the address of the compiled non-zeros of the rates' Jacobian in the states
        ("outputs", _INTEGER),  # the address of the compiled outputs
        ("tally", _INTEGER),  # the address of the compiled tallies
        ("width", _INTEGER),  # how many replicas may run side by side
        ("fewest_in_lanes", _INTEGER),  # fewer than these are quicker one by one
        ("lane_terms", _INTEGER),  # for that width, the address of the terms of the rates that only the givens move
        ("lane_rates", _INTEGER),  # that of the rates, from the states and those terms
        ("lane_outputs", _INTEGER),  # that of the outputs
        ("lane_tally", _INTEGER),  # and that of the tallies
        ("run_all", _INTEGER),  # the address of that function
        ("step_adaptively", _INTEGER),  # of that one
        ("cross_in_pieces", _INTEGER),  # and of that one, which is compiled only for a timed scenario
        ("timed", _FLAG),  # whether givens move during an interval: there is a delay, or an actuator with a lag
        ("sampled", _FLAG),  # whether any delay is sampled
        ("spare_segments", _INTEGER),  # the room that a history must have before each interval
        ("logging", _FLAG),  # whether delivered readings are kept in `log`
        ("log_count", _INTEGER),  # the rows of `log` in use
        ("truth_every", _INTEGER),  # scans from one row of `truth` to the next; 0 keeps none
        ("truth_count", _INTEGER),  # the rows of `truth` in use
    ]
)

ACTUATOR = _record(
    [
        ("speed", _REAL),  # the rate limit, in the input's unit per second
        ("stiction", _REAL),  # a command must be further off than this to move it
        ("low", _REAL),  # the lower stop
        ("high", _REAL),  # the upper stop
        ("move_cost", _REAL),  # added to the cost for each unit travelled
        ("lag", _REAL),  # its time constant, in seconds
        ("backlash", _REAL),  # the travel that is lost in a reversal
        ("relayed", _FLAG),  # whether its commands are rounded or delayed before they become settings
    ]
)

DELAY = _record(
    [
        ("place", _INDEX),  # of the delayed signal
        ("source", _INTEGER),  # the place of its source
        ("seconds", _REAL),  # the dead time, if it is fixed
        ("parameter", _INTEGER),  # the place of the parameter that holds it, or ABSENT
        ("may_grow", _FLAG),  # whether that parameter can change during a run, so that no history may be dropped
        ("sampled", _FLAG),  # whether the source moves during an interval; otherwise it holds its value
        ("of_disturbance", _FLAG),  # whether the source is a disturbance
    ]
)

# A given that some disturbance moves.
TARGET = _record(
    [
        ("place", _INDEX),  # of the given
        ("low", _REAL),  # the disturbed value is kept above this
        ("high", _REAL),  # and below this
    ]
)

# A disturbance that changes at every scan: a sine, or a wander, which is a first-order Gauss-Markov process.
FLUCTUATION = _record(
    [
        ("target", _INDEX),  # the row of `targets` that it moves
        ("correlation", _REAL),  # of a wander, between one scan and the next
        ("innovation", _REAL),  # the standard deviation of a wander's new part in each scan
        ("amplitude", _REAL),  # of a sine
        ("frequency", _REAL),  # of a sine, in radians per tick; 0 for a wander
    ]
)

ANALYSER = _record(
    [
        ("first_slot", _INTEGER),  # its first row of `slots`
        ("slot_count", _INTEGER),  # the samples and washes in a cycle
        ("slot_scans", _INTEGER),  # scans spent on each of them
        ("cleaning", _INTEGER),  # ticks from one cleaning to the next
        ("lag_gain", _REAL),  # the share of the gap to the sample that closes in one scan
        ("fouling", _REAL),  # error gained per hour since the last cleaning
    ]
)

# One sample or wash in an analyser's cycle.
SLOT = _record(
    [
        ("place", _INTEGER),  # of the signal that is sampled; ABSENT for a wash
        ("sensor", _INTEGER),  # the row of `sensors` that gets the result; ABSENT for a wash or a disabled tag
    ]
)

# A poll group: sensors whose readings travel in one frame.
GROUP = _record(
    [
        ("first_sensor", _INDEX),  # its first row of `sensors`
        ("first_polled", _INDEX),  # the first that no analyser serves, so that each poll measures it
        ("first_plain", _INDEX),  # the first of those with neither coloured noise nor a dead time
        ("end_sensor", _INDEX),  # the row after its last
        ("poll_scans", _INTEGER),  # scans from one poll to the next
        ("latency", _INTEGER),  # the delay of every frame
        ("jitter", _INTEGER),  # the most that is added to it at random
        ("late_by", _INTEGER),  # the most that a late frame adds again
        ("encoding", _INTEGER),  # FLOAT64, FLOAT32 or UINT16
        ("lost", _REAL),  # the probability that a frame is lost
        ("late", _REAL),  # the probability that a frame is late
    ]
)

SENSOR = _record(
    [
        ("place", _INDEX),  # of the signal that it measures
        ("tag", _INDEX),  # its column of `held`
        ("lag", _INTEGER),  # its row of `lags`, or ABSENT
        ("dead_time", _INTEGER),  # added to the delay of its frame
        ("sigma", _REAL),  # the standard deviation of the white noise
        ("relative_sigma", _REAL),  # more of the same, as a share of the value
        ("coloured_sigma", _REAL),  # the standard deviation of the coloured noise
        ("coloured_time", _REAL),  # its correlation time
        ("usual_gap", _INTEGER),  # from one poll to the next
        ("usual_correlation", _REAL),  # of the coloured noise over that gap
        ("low", _REAL),  # the lower end of its range
        ("high", _REAL),  # the upper end
        ("resolution", _REAL),  # readings are whole multiples of this; 0 for no rounding
        ("register_step", _REAL),  # the value of one count of a uint16 register
        ("register_gain", _REAL),  # its inverse
    ]
)

# The first-order lag of a sensor.
LAG = _record(
    [
        ("place", _INDEX),  # of the signal that it follows
        ("gain", _REAL),  # the share of the gap to the true value that closes in one scan
    ]
)


# What changes during a run. Each replica has its own.

PROGRESS = _record(
    [
        ("origin", _INTEGER),  # the clock's tick at which its run began; all its other times count from there
        ("last", _INTEGER),  # the tick past which it is not run
        ("time", _INTEGER),  # up to which the states have been integrated
        ("scan", _INTEGER),  # the number of the next scan
        ("transit_count", _INTEGER),  # the entries of `in_transit` in use
        ("next_arrival", _INTEGER),  # the earliest of their arrivals
        # Its goal in the present call of the kernel.
        ("horizon", _INTEGER),  # the earliest time at which anyone can look at it or change it
        ("scan_until", _INTEGER),  # the scans up to and including this time are to be run
        ("move_until", _INTEGER),  # and the states are to get at least this far
        # How its integration is going.
        ("interval_start", _REAL),  # in seconds, of the interval that ends at `time`
        ("ran_away", _FLAG),  # whether it cannot go on: it is in trouble, or a value or a total is not sound
        ("trouble", _INTEGER),  # why the integration gave up, or 0
        ("culprit", _INTEGER),  # the number of the state or the delay that made it
        ("trouble_time", _REAL),  # when, in seconds
        ("chattered", _FLAG),  # whether a switch in the equations has ever made it loosen its tolerance
        ("chattering_state", _INTEGER),  # the number of the state that first did
        ("chatter_time", _REAL),  # when, in seconds
    ]
)

# How far a lane's adaptive steps have got. Times are in seconds.
STEPPER = _record(
    [
        ("active", _FLAG),  # whether it has further to go
        ("start", _REAL),  # of its stretch, from that of the interval
        ("length", _REAL),  # of its stretch
        ("done", _REAL),  # the part of that which lies behind it
        ("step", _REAL),  # the length to try next
        ("is_last", _FLAG),  # whether that ends the stretch
        ("is_new_point", _FLAG),  # whether the rates at its start are yet to be computed
        ("implicit", _FLAG),  # whether it has gone over to implicit steps
        ("tries", _INTEGER),  # the steps tried so far
        ("failures", _REAL),  # those that failed, less a little for each that did not
    ]
)

# A stretch of the history of a delay's source.
SEGMENT = _record(
    [
        ("start", _REAL),  # in seconds
        ("length", _REAL),  # the seconds from its first sample to its last; infinite for a value that is held
        ("error", _REAL),  # the most that merging has moved it
        ("samples", _REAL, (SAMPLES,)),  # of the source, evenly spaced
    ]
)

DELAY_STATE = _record(
    [
        ("oldest", _INTEGER),  # the number of the first segment that is kept
        ("newest", _INTEGER),  # that of the last
        ("reading", _INTEGER),  # that of the one from which the delayed signal now comes
        ("interval_start", _REAL),  # the start of the present interval less the dead time, in seconds
        ("peak", _REAL),  # the largest size that the source has had
    ]
)

# An actuator's position is its input's entry in the value vector.
ACTUATOR_STATE = _record(
    [
        ("command", _REAL),  # the last one, kept between the stops
        ("setting", _REAL),  # the last command that has reached it, rounded
        ("destination", _REAL),  # where it is moving to: the last setting that overcame the stiction
        ("travel", _REAL),  # the distance moved so far
        ("play", _REAL),  # how far the drive is ahead of the input, within the backlash
        ("start_position", _REAL),  # of the input, at the start of the last move
        ("start_drive", _REAL),  # of the drive
        ("size_error", _REAL),  # the share by which it is larger than its data sheet says
        ("size_origin", _REAL),  # the position from which that is counted
        # Its faults.
        ("faulty", _FLAG),  # whether it has one now
        ("stuck", _FLAG),  # whether it cannot move
        ("stiction", _REAL),  # the largest of the active stictions
        ("bias", _REAL),  # the sum of the active biases
        ("gain", _REAL),  # the product of the active gains
    ]
)

# A target's value is (base + offset + slope · tick + fluctuation) · factor.
TARGET_STATE = _record(
    [
        ("base", _REAL),  # the undisturbed value
        ("offset", _REAL),  # the sum of the active steps, and of the active ramps at tick 0
        ("slope", _REAL),  # the sum of the active ramps' slopes, per tick
        ("factor", _REAL),  # the product of the active factors
        ("fluctuation", _REAL),  # the sum of its sines and wanders
    ]
)

FLUCTUATION_STATE = _record(
    [
        ("value", _REAL),  # at the latest scan
        ("key", _KEY),  # for a wander's innovations
    ]
)

ANALYSER_STATE = _record(
    [
        ("signal", _REAL),  # what is in the measuring cell, which lags behind the sample
    ]
)

GROUP_STATE = _record(
    [
        ("down", _FLAG),  # whether an outage loses every frame
        ("next_poll", _INTEGER),  # the scan of the next poll; ABSENT for an on-demand group
        ("first_seen", _INTEGER),  # the scan of the first poll, in this call, whose plain readings anyone can see
        ("jitter_key", _KEY),  # for each frame's jitter
        ("lost_key", _KEY),  # for which frames are lost
        ("late_key", _KEY),  # for which frames are late, and by how much
    ]
)

SENSOR_STATE = _record(
    [
        # The healthy sensor.
        ("signal", _REAL),  # the true value after any lag, at the latest measurement
        ("offset", _REAL),  # its calibration error
        ("gain_error", _REAL),  # more of the same, as a share of the value
        ("white_key", _KEY),  # for the white noise
        # Its register, which the bus polls.
        ("value", _REAL),  # the latest measurement
        ("error", _REAL),  # the part of it that is due to faults
        ("sampled_at", _INTEGER),  # when it was taken
        ("sent_value", _REAL),  # the last good value that was sent; a lost frame repeats it as stale
        ("sent_time", _INTEGER),  # when that value was sampled
        ("quality", _BYTE),  # of the latest measurement: GOOD or BAD
        ("pending", _BYTE),  # whether that has yet to be sent
        # Its faults.
        ("faulty", _BYTE),  # whether it has ever had one; if not, the rest of this part is skipped
        ("spike_once", _BYTE),  # whether the next measurement has a spike
        ("stuck", _BYTE),  # whether it repeats its last value
        ("dropped", _BYTE),  # whether it reports bad quality
        ("bias", _REAL),  # the sum of the active biases, and of the active drifts at tick 0
        ("drift", _REAL),  # the sum of the active drifts' slopes, per tick
        ("spike", _REAL),  # the size of a spike
        ("spike_probability", _REAL),  # that any measurement has one
        ("spike_key", _KEY),  # for which do
        # Its coloured noise.
        ("coloured", _REAL),  # the latest value
        ("coloured_at", _INTEGER),  # when that was drawn
        ("coloured_key", _KEY),  # for its innovations
    ]
)

READING = _record(
    [
        ("replica", _INDEX),  # that it belongs to
        ("tag", _INDEX),  # its column of `held`
        ("time", _INTEGER),  # when it was sampled
        ("arrival", _INTEGER),  # when it reaches the control room
        ("quality", _INTEGER),  # GOOD, STALE or BAD
        ("value", _REAL),  # as the bus encodes it; NaN if the quality is BAD
        ("error", _REAL),  # the part of the value that is due to faults
    ]
)


class Arrays(NamedTuple):
    """Everything that the kernel reads and writes, each with its kind of entry and its number of axes.

    From `progress` on, the first axis is the replica.
    """

    setup: Annotated[np.ndarray, SETUP, 1]  # one record
    actuators: Annotated[np.ndarray, ACTUATOR, 1]  # one for each input
    state_scales: Annotated[np.ndarray, float, 2]  # a column for each state
    slope_places: Annotated[np.ndarray, np.int64, 2]  # the row and the column of each non-zero of the Jacobian
    delays: Annotated[np.ndarray, DELAY, 1]
    targets: Annotated[np.ndarray, TARGET, 1]
    fluctuations: Annotated[np.ndarray, FLUCTUATION, 1]
    analysers: Annotated[np.ndarray, ANALYSER, 1]
    slots: Annotated[np.ndarray, SLOT, 1]  # sorted by analyser
    groups: Annotated[np.ndarray, GROUP, 1]
    sensors: Annotated[np.ndarray, SENSOR, 1]  # sorted by group
    lags: Annotated[np.ndarray, LAG, 1]
    lane_scales: Annotated[np.ndarray, float, 2]  # `state_scales`, with a column for each state in each lane
    replicas_taken: Annotated[np.ndarray, np.int64, 1]  # one number: how many the threads of this call have taken
    scratch: Annotated[np.ndarray, float, 2]  # working space, since the kernel cannot allocate; one for each thread
    lane_values: Annotated[np.ndarray, float, 1]  # more of it, for the value vectors of replicas side by side
    lane_terms: Annotated[np.ndarray, float, 1]  # for the terms of their rates
    lane_lagged: Annotated[np.ndarray, float, 1]  # for their lagged signals
    lane_replicas: Annotated[np.ndarray, np.int64, 1]  # for the replica that runs alone, and then that in each lane
    work: Annotated[np.ndarray, float, 2]  # and for adaptive steps
    lane_work: Annotated[np.ndarray, float, 2]  # for those side by side
    steppers: Annotated[np.ndarray, STEPPER, 1]  # for their progress, in the order of `lane_replicas`
    slopes: Annotated[np.ndarray, float, 1]  # and for the non-zeros of the Jacobian
    drafts: Annotated[np.ndarray, SEGMENT, 2]  # and for each delay's next segment
    log: Annotated[np.ndarray, READING, 1]  # those delivered since the last `publish`
    truth: Annotated[np.ndarray, float, 2]  # of replica 0, a row for each scan that is kept

    progress: Annotated[np.ndarray, PROGRESS, 1]
    values: Annotated[np.ndarray, float, 2]  # the model's value vector
    totals: Annotated[np.ndarray, float, 2]  # the integral of each tally
    lagged: Annotated[np.ndarray, float, 2]  # the true value after each of `lags`
    actuator_states: Annotated[np.ndarray, ACTUATOR_STATE, 2]
    delay_states: Annotated[np.ndarray, DELAY_STATE, 2]
    segments: Annotated[np.ndarray, SEGMENT, 3]  # for each delay, a ring
    target_states: Annotated[np.ndarray, TARGET_STATE, 2]
    fluctuation_states: Annotated[np.ndarray, FLUCTUATION_STATE, 2]
    analyser_states: Annotated[np.ndarray, ANALYSER_STATE, 2]
    group_states: Annotated[np.ndarray, GROUP_STATE, 2]
    sensor_states: Annotated[np.ndarray, SENSOR_STATE, 2]
    in_transit: Annotated[np.ndarray, READING, 2]  # those that have been sent and have not arrived
    held: Annotated[np.ndarray, HELD, 2]  # one for each tag


PER_REPLICA = Arrays._fields[Arrays._fields.index("progress") :]
ARRAYS_TYPE = tuple_type(Arrays)
