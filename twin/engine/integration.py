"""The compiled integrator, for one replica or for several side by side.

An interval is first crossed in fixed Runge-Kutta steps, which are the quickest. If their stages show that the plant
was far from straight, it is crossed again in adaptive steps. The fixed result stays if the two agree.
"""

from twin.base.durations import TICKS_PER_SECOND
from twin.compiler.hints import seldom
from twin.compiler.jit import call, call_at, inner
from twin.engine.actuation import is_ideal, move
from twin.engine.adaptive import RELATIVE_TOLERANCE, begin_stretch
from twin.engine.lanes import Lanes, entry, from_lane, to_lane
from twin.engine.layout import (
    ABSENT,
    ALLOWANCE,
    COST,
    FIRST_SLOPE,
    FIXED_STATES,
    STEP_SECONDS,
    TOLERANCE,
    TRIAL_STATE,
    Arrays,
)

# The roughness is the error of a method of second order. That of the fourth is at least this many times less,
_RELATIVE_MARGIN = 30.0  # where the whole value moves smoothly,
_ABSOLUTE_MARGIN = 3.0  # and at a kink.


@inner
def forget_steps(arrays: Arrays, lanes: Lanes) -> None:
    """Give every lane a step of 0 seconds. The row of steps is otherwise written only where a step changes."""
    steps = arrays.scratch[STEP_SECONDS]
    for index in range(max(arrays.setup[0].state_count, 1) * lanes.width):
        steps[index] = 0.0


@inner
def integrate(arrays: Arrays, lanes: Lanes) -> None:
    """Move each replica's actuators and states on to its next scan, or to its horizon if that is sooner.

    Any trouble is noted in its progress.
    """
    setup = arrays.setup[0]
    moving_count = 0
    for lane in range(lanes.width):
        replica = lanes.replicas[lane]
        seconds = _start_interval(arrays, lanes, lane, replica) if replica > ABSENT else 0.0
        if seconds > 0.0 and setup.timed:
            call_at(setup.cross_in_pieces, (arrays, replica, seconds))
            continue
        _set_step(arrays, lanes, lane, seconds / setup.substeps)
        moving_count += seconds > 0.0
    if moving_count == 0:
        return

    all_smooth = _runge_kutta(arrays, lanes)
    if all_smooth and moving_count == lanes.width:
        states = arrays.scratch[FIXED_STATES]
        for index in range(setup.state_count * lanes.width):
            lanes.values[index] = states[index]
        return
    if not all_smooth:
        _cross_again(arrays, lanes)
    for lane in range(lanes.width):
        has_moved = arrays.scratch[STEP_SECONDS, lane] > 0.0
        if has_moved and (all_smooth or _is_smooth(arrays, lanes, lane) or _agrees(arrays, lanes, lane)):
            for place in range(setup.state_count):
                index = entry(lanes, place, lane)
                lanes.values[index] = arrays.scratch[FIXED_STATES, index]


@inner
def _start_interval(arrays: Arrays, lanes: Lanes, lane: int, replica: int) -> float:
    """Return the interval's seconds. The actuators move first, and the givens then hold over the interval."""
    progress = arrays.progress[replica]
    until = min(progress.scan * arrays.setup[0].step, progress.horizon)
    if until <= progress.time:
        return 0.0
    seconds = arrays.setup[0].scan_seconds
    if until - progress.time != arrays.setup[0].step:
        seldom()
        seconds = (until - progress.time) / TICKS_PER_SECOND
    progress.interval_start = progress.time / TICKS_PER_SECOND
    progress.time = until
    _move_actuators(arrays, lanes, lane, replica, seconds)
    return seconds


@inner
def _move_actuators(arrays: Arrays, lanes: Lanes, lane: int, replica: int, seconds: float) -> None:
    """Move each input as far as it gets in `seconds`, and charge for the travel."""
    first_input = arrays.setup[0].state_count
    cost = arrays.totals[replica, COST]
    for number in range(len(arrays.actuators)):
        actuator = arrays.actuators[number]
        state = arrays.actuator_states[replica, number]
        index = entry(lanes, first_input + number, lane)
        before = lanes.values[index]
        if state.destination == before and is_ideal(actuator, state):
            continue
        after = move(actuator, state, before, seconds)
        lanes.values[index] = after
        distance = abs(after - before)
        state.travel += distance
        cost += actuator.move_cost * distance
    arrays.totals[replica, COST] = cost


@inner
def _set_step(arrays: Arrays, lanes: Lanes, lane: int, seconds: float) -> None:
    steps = arrays.scratch[STEP_SECONDS]
    if steps[lane] != seconds:
        for place in range(arrays.setup[0].state_count):
            steps[entry(lanes, place, lane)] = seconds


@inner
def _runge_kutta(arrays: Arrays, lanes: Lanes) -> bool:
    """Take `substeps` steps of the classical fourth-order method, from the lanes' states to `FIXED_STATES`.

    Each entry has its own step length, so that lanes may differ. It also has an `ALLOWANCE`: the roughness up to which
    its fixed steps are surely right. The steps use that up. Returns whether all have some left, which a NaN has not.
    """
    count = arrays.setup[0].state_count * lanes.width
    terms = lanes.terms
    if lanes.width > 1:
        call(arrays.setup[0].lane_terms, lanes.values, lanes.values[count:], terms)
    state = arrays.scratch[FIXED_STATES]
    steps = arrays.scratch[STEP_SECONDS]
    trial = arrays.scratch[TRIAL_STATE]
    allowance = arrays.scratch[ALLOWANCE]
    k1 = arrays.scratch[FIRST_SLOPE]
    k2 = arrays.scratch[FIRST_SLOPE + 1]
    k3 = arrays.scratch[FIRST_SLOPE + 2]
    k4 = arrays.scratch[FIRST_SLOPE + 3]
    for i in range(count):
        state[i] = lanes.values[i]
        relative = _RELATIVE_MARGIN * RELATIVE_TOLERANCE * abs(state[i])
        allowance[i] = relative + _ABSOLUTE_MARGIN * lanes.scales[TOLERANCE, i]

    for _ in range(arrays.setup[0].substeps):
        call(lanes.rates, state, terms, k1)
        for i in range(count):
            trial[i] = state[i] + 0.5 * steps[i] * k1[i]
        call(lanes.rates, trial, terms, k2)
        for i in range(count):
            trial[i] = state[i] + 0.5 * steps[i] * k2[i]
        call(lanes.rates, trial, terms, k3)
        for i in range(count):
            trial[i] = state[i] + steps[i] * k3[i]
        call(lanes.rates, trial, terms, k4)
        for i in range(count):
            sixth = steps[i] * (1 / 6)
            state[i] += sixth * (k1[i] + 2.0 * k2[i] + 2.0 * k3[i] + k4[i])
            # The gap to the midpoint rule is taken in two parts, since their sum is 0 for a lag of a quarter step.
            allowance[i] -= sixth * (abs(k1[i] - k2[i] - k3[i] + k4[i]) + 3.0 * abs(k3[i] - k2[i]))

    smooth = True
    for i in range(count):
        smooth &= allowance[i] > 0.0
    return smooth


@inner
def _cross_again(arrays: Arrays, lanes: Lanes) -> None:
    """Move the states of the lanes that were not smooth, in adaptive steps."""
    seldom()
    setup = arrays.setup[0]
    for lane in range(lanes.width):
        step = arrays.scratch[STEP_SECONDS, lane]
        if step > 0.0 and not _is_smooth(arrays, lanes, lane):
            begin_stretch(lanes.steppers[lane], 0.0, step * setup.substeps)
    call_at(setup.step_adaptively, (arrays, ABSENT if lanes.width > 1 else lanes.replicas[0]))
    for lane in range(lanes.width):
        if lanes.steppers[lane].active:
            _finish_alone(arrays, lanes, lane)


@inner
def _finish_alone(arrays: Arrays, lanes: Lanes, lane: int) -> None:
    """Take the rest of a lane's adaptive steps in its replica's own value vector."""
    setup = arrays.setup[0]
    replica = lanes.replicas[lane]
    values = arrays.values[replica]
    arrays.steppers[0] = lanes.steppers[lane]
    arrays.steppers[0].is_new_point = True
    lanes.steppers[lane].active = False
    from_lane(lanes.values, lanes, lane, values)
    call_at(setup.step_adaptively, (arrays, replica))
    to_lane(values[: setup.state_count], lanes, lane, lanes.values)


@inner
def _is_smooth(arrays: Arrays, lanes: Lanes, lane: int) -> bool:
    """Whether every state in a lane has some allowance left."""
    for place in range(arrays.setup[0].state_count):
        if not arrays.scratch[ALLOWANCE, entry(lanes, place, lane)] > 0.0:
            return False
    return True


@inner
def _agrees(arrays: Arrays, lanes: Lanes, lane: int) -> bool:
    """Whether a lane's adaptive steps got through, and its fixed result is within the tolerance of theirs."""
    if arrays.progress[lanes.replicas[lane]].trouble:
        return False
    for place in range(arrays.setup[0].state_count):
        index = entry(lanes, place, lane)
        value = lanes.values[index]
        error = abs(arrays.scratch[FIXED_STATES, index] - value)
        if not error < RELATIVE_TOLERANCE * abs(value) + arrays.state_scales[TOLERANCE, place]:
            return False
    return True
