"""One PI loop from a controlled signal to a control, for the small plants."""

from agents.pid.parts import PidLaw, Ranges, Takeover, around_defaults, is_good
from twin import Briefing, InputError, View


class _SingleLoop:
    """A PI loop with fixed gains. It holds on a poor reading, and takes over from another agent without a bump."""

    def __init__(self, briefing: Briefing, control: str, gain: float, reset_time: float) -> None:
        if control not in [signal.name for signal in briefing.controls]:
            raise InputError(f"this pid moves '{control}'. List it in the scenario's controls.")
        if not reset_time > 0:
            raise InputError("options.pid.reset_time: this must be above 0.")
        ((self._tag, self._setpoint),) = briefing.setpoints.items()
        self._control = control
        self._law = PidLaw(gain, reset_time, briefing.period)
        self._takeover = Takeover(briefing.period)
        self._sent: float | None = None

    def act(self, view: View) -> dict[str, float]:
        """The last command, plus this step's move."""
        command = view.commands[self._control]
        if self._takeover.happens(view) and command != self._sent:
            self._law.restart()
        if not is_good(view, self._tag):
            self._law.restart()
            return {}
        self._sent = command + self._law.move(view[self._setpoint] - view[self._tag])
        return {self._control: self._sent}

    @classmethod
    def ranges(cls, briefing: Briefing) -> Ranges:
        """The low end, high end and start of each option that `twin tune` searches."""
        return around_defaults(cls, ["gain", "reset_time"])


class TanksPid(_SingleLoop):
    """Holds the second level with the inflow. Skogestad's (2003) rules give the gains, for a response in 3 s."""

    def __init__(self, briefing: Briefing, gain: float = 4.0, reset_time: float = 13.0) -> None:
        super().__init__(briefing, "inflow", gain, reset_time)


class ReactorPid(_SingleLoop):
    """Holds the temperature with the coolant. Skogestad's (2003) rules give the gains, for a response in 20 s."""

    def __init__(self, briefing: Briefing, gain: float = 9.4, reset_time: float = 67.0) -> None:
        super().__init__(briefing, "coolant_temperature", gain, reset_time)
