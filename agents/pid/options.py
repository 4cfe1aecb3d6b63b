"""What a user may set of the general `pid`."""

import math
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import Field, field_validator

from twin import Briefing, InputError
from twin.base.errors import require
from twin.base.settings import Duration, Number, Period, Settings, validate

WHERE = "options.pid"
SENSITIVITY = 1.6  # as SIMC gives for a lag with dead time (Skogestad 2003)


class LoopOptions(Settings):
    """The options of the loop that holds one signal. Whatever is None is chosen by the design."""

    enabled: bool = True
    control: str | None = None
    tag: str | None = None
    gain: Number | None = None
    reset_time: Period | None = None
    rate_time: Duration | None = None
    scheduled: bool | None = None
    reserve: bool = True
    back_off: bool | None = None

    @field_validator("gain")
    @classmethod
    def _not_zero(cls, gain: float | None) -> float | None:
        if gain == 0:
            raise InputError("this must not be 0. To switch the loop off, set enabled = false.")
        return gain

    @field_validator("reset_time", mode="wrap")
    @classmethod
    def _may_be_endless(cls, time: Any, as_period: Any) -> Any:
        return math.inf if time in (math.inf, "inf") else as_period(time)

    @property
    def adaptations(self) -> dict[str, bool]:
        """Whether `scheduled` and `back_off` are on. Both alter the gain, so one that is given must ask for them."""
        asked = {"scheduled": self.scheduled, "back_off": self.back_off}
        return {name: self.gain is None if wish is None else wish for name, wish in asked.items()}

    @property
    def settings(self) -> tuple[float | None, float | None, float | None]:
        """The gain, reset time and rate time. Who gives just the first two means a PI loop, or a P loop."""
        if self.reset_time == math.inf or None not in (self.gain, self.reset_time):
            return self.gain, self.reset_time, self.rate_time or 0.0
        return self.gain, self.reset_time, self.rate_time


class Options(Settings):
    """All of the agent's options."""

    loops: dict[str, LoopOptions] = Field(default_factory=dict)
    sensitivity: Annotated[Number, Field(ge=1.1, le=10)] = SENSITIVITY

    def loop(self, signal: str) -> LoopOptions:
        """The options of one signal's loop."""
        return self.loops.get(signal, LoopOptions())


def checked_options(briefing: Briefing, table: Mapping[str, Any]) -> Options:
    """The options, once every name in them is known to be the plant's."""
    options = validate(Options, table, WHERE)
    moved_by: dict[str, str] = {}
    for signal, loop in options.loops.items():
        require("signal with a set-point", signal, briefing.setpoints, f"{WHERE}.loops")
        where = f"{WHERE}.loops.{signal}"
        if loop.tag is not None:
            require("tag", loop.tag, briefing.sensors, f"{where}.tag")
        if loop.control is None or not loop.enabled:
            continue
        require("control", loop.control, [control.name for control in briefing.controls], f"{where}.control")
        if loop.control in moved_by:
            raise InputError(f"{where}.control: '{loop.control}' already holds '{moved_by[loop.control]}'. Change one.")
        moved_by[loop.control] = signal
    return options
