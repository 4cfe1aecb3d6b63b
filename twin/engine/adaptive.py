"""Integration in steps whose length follows their error: explicit while that is cheap, and then implicit.

Each stretch is integrated afresh from the replica's own values, so the result depends on no other replica.
"""

import math

from twin.compiler.jit import inner
from twin.engine import dormand_prince, rosenbrock
from twin.engine.dormand_prince import explicit_step
from twin.engine.layout import (
    CANDIDATE,
    NOT_FINITE,
    STALLED,
    START_RATE,
    STEP_ERROR,
    TOLERANCE,
    TOO_MANY_STEPS,
    TYPICAL_SIZE,
    Arrays,
)
from twin.engine.rates import rates_at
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
def integrate_adaptively(arrays: Arrays, replica: int, start: float, length: float) -> bool:
    """Move a replica's states on by `length` seconds, from `start` seconds into its interval. False in trouble."""
    count = arrays.setup[0].state_count
    failures = 0.0
    done = 0.0
    step = length
    implicit = False
    is_new_point = True
    culprit = 0
    for _ in range(MOST_STEPS):
        is_last = step * _LAST_STEP_STRETCH >= length - done
        if is_last:
            step = length - done
        if is_new_point and not _prepare(arrays, replica, start + done, step, implicit):
            return False
        if implicit:
            implicit_step(arrays, replica, start + done, step)
        else:
            explicit_step(arrays, replica, start + done, step)

        excess, culprit = _worst_error(arrays, replica, _slack(failures), length)
        is_new_point = excess <= 1.0
        if is_new_point:
            for place in range(count):
                arrays.values[replica, place] = arrays.work[CANDIDATE, place]
            if is_last:
                return True
            done += step
            failures = max(failures - _FORGIVENESS, 0.0)
        else:
            failures += 1.0
            if failures > _NOTABLE_FAILURES:
                _note_chatter(arrays, replica, culprit, start + done)

        step *= _step_factor(excess, implicit)
        if done + step == done or step < _SHORTEST_STEP:
            return give_up(arrays, replica, STALLED, culprit, start + done)
        if not implicit and length - done > step * (_EXPLICIT_STEPS + _EXPLICIT_STEPS_PER_STATE * count):
            implicit = True
            is_new_point = True
    return give_up(arrays, replica, TOO_MANY_STEPS, culprit, start + done)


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
def _prepare(arrays: Arrays, replica: int, elapsed: float, step: float, implicit: bool) -> bool:
    """Evaluate what every step from the present states needs. False if a rate is not finite."""
    rates = arrays.work[START_RATE]
    rates_at(arrays, replica, elapsed, arrays.values[replica], rates)
    for place in range(arrays.setup[0].state_count):
        if not math.isfinite(rates[place]):
            return give_up(arrays, replica, NOT_FINITE, place, elapsed)
    if implicit:
        differentiate(arrays, replica, elapsed, step)
    return True


@inner
def _worst_error(arrays: Arrays, replica: int, slack: float, length: float) -> tuple[float, int]:
    """The largest ratio of a state's error to its tolerance, and the place of that state."""
    work = arrays.work
    worst = 0.0
    culprit = 0
    for place in range(arrays.setup[0].state_count):
        size = max(abs(arrays.values[replica, place]), abs(work[CANDIDATE, place]))
        allowed = _STEP_SHARE * (RELATIVE_TOLERANCE * size + arrays.state_scales[TOLERANCE, place])
        allowed += slack * (arrays.state_scales[TYPICAL_SIZE, place] + abs(work[START_RATE, place]) * length)
        excess = abs(work[STEP_ERROR, place]) / allowed
        if not (math.isfinite(excess) and math.isfinite(work[CANDIDATE, place])):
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
