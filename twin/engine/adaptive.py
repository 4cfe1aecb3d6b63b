"""Integration in steps whose length follows their error: explicit while that is cheap, and then implicit.

Each stretch is integrated afresh from the replica's own values, so the result depends on no other replica.
Explicit steps are taken side by side, each lane with its own length. Implicit ones are taken alone.
"""

import math
from typing import Any

from twin.compiler.jit import inner
from twin.engine import dormand_prince, rosenbrock
from twin.engine.dormand_prince import explicit_step, rates_in_step
from twin.engine.lanes import Lanes, alone, entry, side_by_side
from twin.engine.layout import (
    ABSENT,
    CANDIDATE,
    NOT_FINITE,
    STALLED,
    START_RATE,
    STEP_ERROR,
    STEP_LENGTH,
    TOLERANCE,
    TOO_MANY_STEPS,
    TYPICAL_SIZE,
    Arrays,
)
from twin.engine.rosenbrock import differentiate, implicit_step

RELATIVE_TOLERANCE = 1e-7  # the error that a scan may add to a state, as a share of its value
MOST_STEPS = 1_000_000  # tried in one stretch

_STEP_SHARE = 0.1  # of a scan's tolerance, for each adaptive step
_SAFETY = 0.9  # the next step is this share of the longest that should pass
_MOST_SHRINKING = 0.1
_MOST_GROWTH = 6.0
_SHORTEST_STEP = 1e-40  # s
_LAST_STEP_STRETCH = 1.01  # a step may be this much too long, if that ends the stretch
# Going implicit pays once the rest would take more explicit steps than this. A Jacobian costs more with more states.
_EXPLICIT_STEPS = 20
_EXPLICIT_STEPS_PER_STATE = 2

# An equation that switches back and forth, like a relay at its set-point, cannot be followed to the usual tolerance.
# It shows in steps that keep failing. Their count, less a little for each good step, loosens the tolerance.
_FORGIVENESS = 0.05
_HARMLESS_FAILURES = 40.0  # more than one crossing of a switch takes
_NOTABLE_FAILURES = 70.0  # with more, the slack is wide enough to be warned of
_SLACK_GROWTH = 1e-10  # times the cube of the further failures
_MOST_SLACK = 1e-3  # of a state's size, plus what it would move in the whole stretch


@inner
def begin_stretch(stepper: Any, start: float, length: float) -> None:
    """Set a lane to move its states on by `length` seconds, from `start` seconds into its interval."""
    stepper.active = True
    stepper.start = start
    stepper.length = length
    stepper.done = 0.0
    stepper.step = length
    stepper.is_new_point = True
    stepper.implicit = False
    stepper.tries = 0
    stepper.failures = 0.0


@inner
def step_adaptively(arrays: Arrays, replica: int) -> bool:
    """Take a replica alone to the end of its stretch. False in trouble.

    With ABSENT for the replica, take the steps of those side by side, for as long as enough of them have explicit ones.
    """
    is_alone = replica != ABSENT
    lanes = alone(arrays, replica) if is_alone else side_by_side(arrays)
    fewest = 1 if is_alone else arrays.setup[0].fewest_in_lanes
    while _choose_steps(arrays, lanes) >= fewest:
        if not _prepare(arrays, lanes):
            continue
        stepper = lanes.steppers[0]
        if is_alone and stepper.implicit:
            implicit_step(arrays, replica, stepper.start + stepper.done, stepper.step)
        else:
            explicit_step(arrays, lanes)
        for lane in range(lanes.width):
            if _is_stepping(lanes, lane):
                _judge_step(arrays, lanes, lane)
    return not (is_alone and arrays.progress[replica].trouble)


@inner
def _is_stepping(lanes: Lanes, lane: int) -> bool:
    stepper = lanes.steppers[lane]
    return stepper.active != 0 and (lanes.width == 1 or not stepper.implicit)


@inner
def _choose_steps(arrays: Arrays, lanes: Lanes) -> int:
    """Fill the row `STEP_LENGTH`. Returns how many lanes have a step to take."""
    count = 0
    for lane in range(lanes.width):
        if not _is_stepping(lanes, lane):
            continue
        count += 1
        stepper = lanes.steppers[lane]
        stepper.is_last = stepper.step * _LAST_STEP_STRETCH >= stepper.length - stepper.done
        if stepper.is_last:
            stepper.step = stepper.length - stepper.done
        for place in range(arrays.setup[0].state_count):
            lanes.work[STEP_LENGTH, entry(lanes, place, lane)] = stepper.step
    return count


@inner
def _judge_step(arrays: Arrays, lanes: Lanes, lane: int) -> None:
    """Keep a lane's step if its error allows, and decide on the next."""
    count = arrays.setup[0].state_count
    replica = lanes.replicas[lane]
    stepper = lanes.steppers[lane]
    excess, culprit = _worst_error(arrays, lanes, lane)
    stepper.is_new_point = excess <= 1.0
    if stepper.is_new_point:
        for place in range(count):
            index = entry(lanes, place, lane)
            lanes.values[index] = lanes.work[CANDIDATE, index]
        if stepper.is_last:
            stepper.active = False
            return
        stepper.done += stepper.step
        stepper.failures = max(stepper.failures - _FORGIVENESS, 0.0)
    else:
        stepper.failures += 1.0
        if stepper.failures > _NOTABLE_FAILURES:
            _note_chatter(arrays, replica, culprit, stepper.start + stepper.done)

    stepper.step *= _step_factor(excess, stepper.implicit != 0)
    stepper.tries += 1
    is_stalled = stepper.done + stepper.step == stepper.done or stepper.step < _SHORTEST_STEP
    explicit_reach = stepper.step * (_EXPLICIT_STEPS + _EXPLICIT_STEPS_PER_STATE * count)
    if is_stalled or stepper.tries == MOST_STEPS:
        stepper.active = False
        give_up(arrays, replica, STALLED if is_stalled else TOO_MANY_STEPS, culprit, stepper.start + stepper.done)
    elif not stepper.implicit and stepper.length - stepper.done > explicit_reach:
        stepper.implicit = True
        stepper.is_new_point = True


@inner
def give_up(arrays: Arrays, replica: int, trouble: int, culprit: int, elapsed: float) -> bool:
    """Note why a replica cannot go on, `elapsed` seconds into its interval. Returns False."""
    progress = arrays.progress[replica]
    progress.trouble = trouble
    progress.culprit = culprit
    progress.trouble_time = progress.interval_start + elapsed
    return False


@inner
def _note_chatter(arrays: Arrays, replica: int, culprit: int, elapsed: float) -> None:
    progress = arrays.progress[replica]
    if not progress.chattered:
        progress.chattered = True
        progress.chattering_state = culprit
        progress.chatter_time = progress.interval_start + elapsed


@inner
def _prepare(arrays: Arrays, lanes: Lanes) -> bool:
    """Evaluate what every step from the present states needs. False if a lane's rate is not finite, which ends it."""
    first = lanes.steppers[0]
    if lanes.width == 1 and not first.is_new_point:
        return True
    rates = lanes.work[START_RATE]
    rates_in_step(arrays, lanes, 0.0, lanes.values, rates)
    for lane in range(lanes.width):
        if not _is_stepping(lanes, lane):
            continue
        for place in range(arrays.setup[0].state_count):
            if not math.isfinite(rates[entry(lanes, place, lane)]):
                stepper = lanes.steppers[lane]
                stepper.active = False
                return give_up(arrays, lanes.replicas[lane], NOT_FINITE, place, stepper.start + stepper.done)
    if lanes.width == 1 and first.implicit:
        differentiate(arrays, lanes.replicas[0], first.start + first.done, first.step)
    return True


@inner
def _worst_error(arrays: Arrays, lanes: Lanes, lane: int) -> tuple[float, int]:
    """The largest ratio of a state's error to its tolerance, and the place of that state."""
    work = lanes.work
    slack = _slack(lanes.steppers[lane].failures)
    length = lanes.steppers[lane].length
    worst = 0.0
    culprit = 0
    for place in range(arrays.setup[0].state_count):
        index = entry(lanes, place, lane)
        size = max(abs(lanes.values[index]), abs(work[CANDIDATE, index]))
        allowed = _STEP_SHARE * (RELATIVE_TOLERANCE * size + arrays.state_scales[TOLERANCE, place])
        allowed += slack * (arrays.state_scales[TYPICAL_SIZE, place] + abs(work[START_RATE, index]) * length)
        excess = abs(work[STEP_ERROR, index]) / allowed
        if not (math.isfinite(excess) and math.isfinite(work[CANDIDATE, index])):
            return math.inf, place
        if excess > worst:
            worst = excess
            culprit = place
    return worst, culprit


@inner
def _slack(failures: float) -> float:
    further = max(failures - _HARMLESS_FAILURES, 0.0)
    return min(_SLACK_GROWTH * further**3, _MOST_SLACK)


@inner
def _step_factor(excess: float, implicit: bool) -> float:
    order = rosenbrock.ERROR_ORDER if implicit else dormand_prince.ERROR_ORDER
    factor = _SAFETY * excess ** (-1 / order)
    return min(max(factor, _MOST_SHRINKING), _MOST_GROWTH)
