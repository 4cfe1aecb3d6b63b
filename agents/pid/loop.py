"""One loop of the general `pid` at work."""

import math

from agents.pid.design import Drive, LoopDesign
from agents.pid.oscillation import OscillationGuard
from agents.pid.parts import PidLaw, clip, is_good
from agents.pid.switching import Switch
from twin import Briefing, View

_SAME_COMMAND = 1e-6  # of a control's span
_NOISE_BAND = 4.0  # standard deviations of a reading


class Output:
    """Turns a law's moves into commands that the actuator can follow.

    The *demand* is what the law asks for. While a stop or the rate limit holds the command back, no integral action
    takes the demand further away. So a kick is not lost, and a long stay at a stop winds nothing up.
    """

    def __init__(self, drive: Drive, briefing: Briefing) -> None:
        gains = drive.gains
        self.control = drive.control
        self.law = PidLaw(gains.gain, gains.reset_time, briefing.period, gains.rate_time, gains.filter_time)
        actuator = briefing.actuators[self.control.name]
        span = self.control.high - self.control.low
        self._reach = span * briefing.period / actuator.travel_time if actuator.travel_time else math.inf
        self._tolerance = _SAME_COMMAND * span
        self._integral_move = 0.0
        self._error = 0.0
        self._switch = Switch(self.control, drive.switching, briefing.period)
        self.start_from(self.control.nominal)

    def start_from(self, command: float) -> None:
        """Go on from a command that is in force."""
        self.demand = command
        self.position = command
        self._sent = command
        self._switch.forget()

    def resume(self, error: float) -> None:
        """Forget the past, and take `error` as the last one."""
        self.law.restart(error)
        self.demand = self.position
        self._switch.forget()

    def ripple(self) -> float:
        """The part of the reading that is due to switching between levels. Ask once in each period."""
        return self._switch.ripple(self._sent - self.position)

    def rests_at(self, command: float) -> bool:
        """Whether both the position and the command in force are there."""
        return self.position == self._sent == command

    def yield_if_overruled(self, view: View) -> bool:
        """If the command in force is not the last that this output gave, go on from it, and say so."""
        command = view.commands[self.control.name]
        is_overruled = abs(command - self._sent) > self._tolerance
        if is_overruled:
            self.start_from(command)
        return is_overruled

    def ask(self, error: float, trend: float, factor: float) -> None:
        """Add the law's move to the demand, with its gain times `factor`."""
        self.demand += factor * self.law.move(error, trend)
        self._error = error
        self._integral_move = factor * self.law.integral_move(error)

    def command(self, low: float, high: float) -> float:
        """The command that is nearest to the demand, between two limits."""
        wanted = clip(self.demand, low, high)
        self.position = clip(wanted, self.position - self._reach, self.position + self._reach)
        self.demand -= clip(self._integral_move, *sorted((0.0, self.demand - self.position)))
        if self.control.levels:
            self._sent = self._switch.level(self.position, self._sent, self._error)
        else:
            self._sent = self.position
        return self._sent


class Loop:
    """Holds one reading at its set-point. While the reading is not good, its controls stay where they are."""

    def __init__(self, design: LoopDesign, briefing: Briefing) -> None:
        self._target = design.target
        self._scale = design.scale or float
        self._main = Output(design.drive, briefing)
        self._reserve = None if design.reserve is None else Output(design.reserve, briefing)
        self._outputs = [output for output in (self._main, self._reserve) if output is not None]
        self._memory = max(design.drive.gains.reset_time, 2 * briefing.period)
        self._last_good = -math.inf
        self._setpoint = self._target.setpoint.nominal
        self._is_at_the_start = False  # of the run, with no reading yet
        tag = self._target.setpoint_tag
        self._setpoint_due = 0.0 if tag is None else briefing.delays[tag] + briefing.intervals[tag]
        self._home = 0.0  # where the reserve rests
        self._helping = 0.0  # the sign of the error that the reserve is helping against, or 0
        control = design.drive.control
        self._band = _NOISE_BAND * briefing.sensors[self._target.tag].deviation(self._setpoint)
        self._guard = OscillationGuard(design.longest_swing, self._band, control.high - control.low, briefing.period)
        self._has_backed_off = False
        self.remarks: list[str] = []

    def take_over(self, view: View) -> None:
        """Start from the commands in force."""
        for output in self._outputs:
            output.start_from(view.commands[output.control.name])
        self._home = self._outputs[-1].position
        self._helping = 0.0
        self._guard.forget()
        self._last_good = -math.inf
        self._setpoint = self._read_setpoint(view)
        self._is_at_the_start = not view.time

    def act(self, view: View) -> dict[str, float]:
        """This period's commands."""
        self._main.yield_if_overruled(view)
        if self._reserve is not None and self._reserve.yield_if_overruled(view):
            self._home = self._reserve.position
        ripple = sum(output.ripple() for output in self._outputs)
        if not is_good(view, self._target.tag) or self._awaits_setpoint(view):
            return {}
        if view.time - self._last_good >= self._memory:
            self._resume(view)
            ripple = 0.0
        reading = self._scale(view[self._target.tag] - ripple)
        self._last_good = view.time
        self._follow_setpoint(view)
        self._watch_for_oscillation(view)
        error = self._scale(self._setpoint) - reading
        for output in self._outputs:
            output.ask(error, -reading, self._guard.factor)
        control = self._main.control
        if self._reserve is None:
            return {control.name: self._main.command(control.low, control.high)}
        return self._split(error)

    def _awaits_setpoint(self, view: View) -> bool:
        """Whether the set-point's first reading is still on its way."""
        tag = self._target.setpoint_tag
        return tag is not None and view.time < self._setpoint_due and not is_good(view, tag)

    def _resume(self, view: View) -> None:
        """At the start of a run, a set-point that is not nominal is a step only as far as the reading has yet to go."""
        reading = view[self._target.tag]
        if self._is_at_the_start:
            self._setpoint = clip(reading, *sorted((self._target.setpoint.nominal, self._read_setpoint(view))))
            self._is_at_the_start = False
        for output in self._outputs:
            output.resume(self._scale(self._setpoint) - self._scale(reading))

    def _follow_setpoint(self, view: View) -> None:
        setpoint = self._read_setpoint(view)
        if abs(setpoint - self._setpoint) > self._band:
            self._guard.forget()
        self._setpoint = setpoint

    def _watch_for_oscillation(self, view: View) -> None:
        middle = self._guard.watch(self._setpoint - view[self._target.tag], self._main.position)
        signal = self._target.signal
        if middle is not None:
            self._main.demand = middle
            if not self._has_backed_off:
                self.remarks.append(f"'{signal}' oscillates, so its loop's gain is cut until it is calm.")
            self._has_backed_off = True
        elif self._has_backed_off and self._guard.factor == 1:
            self.remarks.append(f"'{signal}' is calm, and its loop has its full gain again.")
            self._has_backed_off = False

    def _read_setpoint(self, view: View) -> float:
        tag = self._target.setpoint_tag
        return self._setpoint if tag is None else view[tag]

    def _split(self, error: float) -> dict[str, float]:
        """Split range: the reserve leaves home once the main control is at a stop, and that waits until it is back."""
        main = self._main
        reserve = self._reserve
        assert reserve is not None
        side = self._helping or math.copysign(1.0, error)
        stop = main.control.high if side * main.law.gain > 0 else main.control.low
        far_end = reserve.control.high if side * reserve.law.gain > 0 else reserve.control.low
        commands = {}
        if main.position == stop:
            commands[reserve.control.name] = reserve.command(*sorted((self._home, far_end)))
        self._helping = 0.0 if reserve.rests_at(self._home) else side
        if self._helping:
            return commands | {main.control.name: main.command(stop, stop)}
        reserve.demand = self._home
        return commands | {main.control.name: main.command(main.control.low, main.control.high)}
