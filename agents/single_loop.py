"""One PI loop from a controlled signal to a control, for the small plants."""

from twin import Briefing, InputError, View


class _SingleLoop:
    """PI in velocity form, which cannot wind up and takes over without a bump. It holds on a poor reading."""

    def __init__(self, briefing: Briefing, control: str, gain: float, reset_time: float) -> None:
        if control not in [signal.name for signal in briefing.controls]:
            raise InputError(f"this pid moves '{control}'. List it in the scenario's controls.")
        if not reset_time > 0:
            raise InputError("options.pid.reset_time: this must be above 0.")
        ((self._tag, self._setpoint),) = briefing.setpoints.items()
        self._control, self._gain, self._share = control, gain, briefing.period / reset_time
        self._error: float | None = None

    def act(self, view: View) -> dict[str, float]:
        """The last command, plus this step's move."""
        if view.readings[self._tag].quality != "good":
            self._error = None
            return {}
        error = view[self._setpoint] - view[self._tag]
        change, self._error = 0.0 if self._error is None else error - self._error, error
        return {self._control: view.commands[self._control] + self._gain * (change + self._share * error)}


class TanksPid(_SingleLoop):
    """Holds the second level with the inflow. Skogestad's (2003) rules give the gains, for a response in 3 s."""

    def __init__(self, briefing: Briefing, gain: float = 4.0, reset_time: float = 13.0) -> None:
        super().__init__(briefing, "inflow", gain, reset_time)


class ReactorPid(_SingleLoop):
    """Holds the temperature with the coolant. Skogestad's (2003) rules give the gains, for a response in 20 s."""

    def __init__(self, briefing: Briefing, gain: float = 9.4, reset_time: float = 67.0) -> None:
        super().__init__(briefing, "coolant_temperature", gain, reset_time)
