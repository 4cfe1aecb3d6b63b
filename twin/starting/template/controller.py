"""Your own controller. Name it on the command line as controller.py:Pi."""

from typing import ClassVar

import twin


class Pi:
    """A PI loop that holds the water's temperature with the steam valve.

    Args:
        briefing: What a controller is told before the run, such as its valves and its period.
        gain: How far the valve opens for each kelvin of error, in %.
        reset_time: The integral time, in seconds.
    """

    # The options that `twin tune` searches, each with its lowest and highest value.
    ranges: ClassVar = {"gain": (0.2, 5.0), "reset_time": (20.0, 400.0)}

    def __init__(self, briefing: twin.Briefing, gain: float = 0.6, reset_time: float = 100.0) -> None:
        self.gain = gain
        self.reset_time = reset_time
        self.period = briefing.period
        self.valve = briefing.controls[0]
        self.integral = self.valve.nominal

    def act(self, view: twin.View) -> dict[str, float]:
        """Return the commands for this period. `view` holds the readings, and never the true values."""
        if view.readings["temperature"].quality != "good":
            return {}  # the valve stays where it is

        error = view["target"] - view["temperature"]
        self.integral += self.gain * error * self.period / self.reset_time
        self.integral = min(max(self.integral, self.valve.low), self.valve.high)  # so that it cannot wind up
        return {self.valve.name: self.integral + self.gain * error}
