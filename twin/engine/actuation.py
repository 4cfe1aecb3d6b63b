"""The compiled actuators: from a command to an input's value.

A command becomes a *setting* once it has been rounded and has waited for the dead time; `valves` does that part. A
setting that overcomes the stiction becomes the destination. The drive moves there through the rate limit and the lag,
and takes the input along once the backlash is used up.

Each function takes an `ACTUATOR` and its `ACTUATOR_STATE`, so that an estimator can replay commands as the plant does.
"""

import math
from typing import Any

from twin.compiler.hints import seldom
from twin.compiler.jit import lean


@lean
def take_command(actuator: Any, state: Any, command: float) -> None:
    """Note a command. Unless it must be relayed, it is the new setting too."""
    state.command = min(max(command, actuator.low), actuator.high)
    if not actuator.relayed:
        take_setting(actuator, state, state.command)


@lean
def take_setting(actuator: Any, state: Any, setting: float) -> None:
    """Take a setting. An actuator with stiction ignores a small change, unless it is sent to a stop."""
    state.setting = setting
    at_a_stop = setting == actuator.low or setting == actuator.high
    slips = abs(setting - state.destination) > max(actuator.stiction, state.stiction)
    if slips or at_a_stop:
        state.destination = setting


@lean
def is_ideal(actuator: Any, state: Any) -> bool:
    """Whether an actuator goes straight to its destination, at its full speed."""
    return not (actuator.lag or actuator.backlash or state.faulty or state.size_error)


@lean
def move(actuator: Any, state: Any, position: float, seconds: float) -> float:
    """Move on from `position` for `seconds`, and return the new position."""
    if is_ideal(actuator, state):
        reach = actuator.speed * seconds
        return min(max(state.destination, position - reach), position + reach)
    seldom()
    state.start_position = position
    state.start_drive = position + state.play
    after = position_during(actuator, state, seconds)
    state.play = _drive_during(actuator, state, seconds) - after
    return after


@lean
def position_during(actuator: Any, state: Any, elapsed: float) -> float:
    """The position of an actuator that is not ideal, `elapsed` seconds into its last `move`."""
    if state.stuck:
        return state.start_position
    drive = _drive_during(actuator, state, elapsed)
    half_play = actuator.backlash / 2
    position = min(max(state.start_position, drive - half_play), drive + half_play)
    return min(max(position, actuator.low), actuator.high)


@lean
def _drive_during(actuator: Any, state: Any, elapsed: float) -> float:
    """The drive runs at full speed until the lag asks for less, and then closes the rest of the gap exponentially."""
    if state.stuck or elapsed <= 0.0:
        return state.start_drive
    goal = _goal(actuator, state)
    gap = abs(goal - state.start_drive)
    gap_at_full_speed = actuator.speed * actuator.lag if actuator.lag else 0.0
    seconds_at_full_speed = max(gap - gap_at_full_speed, 0.0) / actuator.speed
    if elapsed < seconds_at_full_speed:
        left = gap - actuator.speed * elapsed
    elif actuator.lag:
        left = min(gap, gap_at_full_speed) * math.exp((seconds_at_full_speed - elapsed) / actuator.lag)
    else:
        left = 0.0
    return goal - math.copysign(left, goal - state.start_drive)


@lean
def _goal(actuator: Any, state: Any) -> float:
    """Where the drive is heading. At a stop it presses on through the backlash, so that a valve can shut."""
    goal = state.gain * state.destination + state.bias
    goal += state.size_error * (goal - state.size_origin)
    if goal <= actuator.low:
        return actuator.low - actuator.backlash / 2
    if goal >= actuator.high:
        return actuator.high + actuator.backlash / 2
    return goal
