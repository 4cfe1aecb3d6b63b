"""The furnace's conventional control. Its options were tuned for cost, on seeds from 1000."""

import math

from agents.pid.parts import Lag, PidLaw, Ranges, Takeover, around_defaults, clip, defaults, is_good
from twin import Briefing, InputError, View

ZONES = ("preheat", "heating", "soak")
TAGS = (
    *("discharge_setpoint", "pace", "mill_delay", "pyrometer", "flue_oxygen"),
    *(f"{zone}_{part}" for zone in ZONES for part in ("temperature", "air")),
)
LOOPS = {"preheat": (14.0, 240.0), "heating": (18.0, 240.0), "soak": (7.0, 240.0)}  # m³/h per K, and reset time in s
RICHEST = 1.0  # air ratio below which the cross-limit lets no burner go
LEAD = 0.15  # most air ratio added, to bring the air up ahead of the gas
RATIOS = (1.02, 1.3)  # within which the oxygen trim works
OXYGEN_GAIN = 1.2e-4  # air ratio a second, for each % of oxygen
OXYGEN_ERRORS = (-1.0, 2.0)  # %, the most of either sign that the trim answers
MOST_TRIM = 80.0  # K
MOST_ERROR = 25.0  # K; this keeps a reading through scale or steam from upsetting the trim
BELOW_HOTTEST = 15.0  # K by which a set-point stays under its zone's limit
SHARES = {"preheat": 1.0, "heating": 1.0, "soak": 0.25}  # of a setback or a change of pace: the soak zone stays ready
HANDOVER = 300.0  # s, the time constant with which a loop leaves the temperature at which it took over
TUNED_WITHIN = {
    "oxygen": (0.5, 4.0),
    "setback": (0.0, 300.0),
    "pace_gain": (0.0, 200.0),
    "trim_gain": (0.0, 1.5),
    "skin": (0.0, 30.0),
    "preheat_shift": (-180.0, 60.0),
    "soak_shift": (-30.0, 30.0),
}


class _ZoneLoop:
    """One zone's PI loop. The error at which it took over fades in, so that the fuel moves without a bump."""

    def __init__(self, gain: float, reset_time: float, period: float, first_error: float) -> None:
        self._law = PidLaw(gain, reset_time, period)
        self._excused = first_error
        self._fading = math.exp(-period / HANDOVER)

    def move(self, error: float) -> float:
        error -= self._excused
        self._excused *= self._fading
        return self._law.move(error)


class ZonePid:
    """Zone temperature loops with cross-limited fuel and air, an oxygen trim, a delay setback and a pyrometer trim.

    Each loop starts from the last command and the present temperature, so it takes over without a bump.

    `gain` scales the zone loops. `oxygen` is the flue's set-point in %. In a delay the zones are set back by up to
    `setback` K, with the time constant `setback_time`, and they come back with `recovery_time`. `pace_gain` is the K
    by which they are raised for a pace that is e times as fast. Each pyrometer reading moves them by `trim_gain` of
    its error against the discharge set-point plus `skin`, the K by which a surface is hotter than the mean.
    `preheat_shift` and `soak_shift` move those zones from the design profile, in K.
    """

    def __init__(
        self,
        briefing: Briefing,
        gain: float = 1.0,
        oxygen: float = 1.8,
        setback: float = 140.0,
        setback_time: float = 900.0,
        recovery_time: float = 1200.0,
        pace_gain: float = 40.0,
        trim_gain: float = 0.75,
        skin: float = 13.0,
        preheat_shift: float = -60.0,
        soak_shift: float = 0.0,
    ) -> None:
        for tag in TAGS:
            if tag not in briefing.sensors:
                raise InputError(f"the agent 'pid' needs the sensor '{tag}'. Enable it, or give it a dropout fault.")
        if not min(gain, oxygen, setback_time, recovery_time) > 0:
            raise InputError("options.pid: gain, oxygen, setback_time and recovery_time must be above 0.")
        self.gain = gain
        self.oxygen = oxygen
        self.setback = setback
        self.setback_time = setback_time
        self.recovery_time = recovery_time
        self.pace_gain = pace_gain
        self.trim_gain = trim_gain
        self.skin = skin

        model = briefing.model
        _, design = model.evaluate()
        shifts = {"preheat": preheat_shift, "heating": 0.0, "soak": soak_shift}
        discharge = model["discharge_setpoint"].nominal
        self.profile = {zone: design[f"{zone}_temperature"] + shifts[zone] - discharge for zone in ZONES}
        self.design_pace = model["pace"].nominal
        self.air_demand = briefing.knowledge["air_demand"]
        self.hottest = briefing.knowledge["hottest"]
        self.controls = {control.name: control for control in briefing.controls}
        self.interval = briefing.period

        self.trim = 0.0  # K, from the pyrometer
        self.held_back = 0.0  # the share of the setback that is in force
        self.ratio = math.nan  # of air to fuel, as the oxygen trim has it
        self.last_slab = -math.inf
        self.loops: dict[str, _ZoneLoop] = {}  # a zone that has none gets a new one, which takes over
        self._takeover = Takeover(briefing.period)

    def act(self, view: View) -> dict[str, float]:
        """The three fuel flows and the air ratio."""
        if self._takeover.happens(view):
            self.loops = {}
            self.ratio = view.commands["air_ratio"]
        self._follow_delay(view)
        self._trim_setpoints(view)
        self._trim_oxygen(view)
        wanted = {zone: self._zone_loop(zone, view) for zone in ZONES if f"{zone}_fuel" in self.controls}
        commands = self._cross_limit(wanted, view)
        return {name: value for name, value in commands.items() if name in self.controls}

    def setpoint(self, zone: str, view: View) -> float:
        """A zone's set-point now, °C."""
        pace = self.pace_gain * SHARES[zone] * math.log(self.design_pace / view["pace"])
        wanted = view["discharge_setpoint"] + self.profile[zone] + self.trim + pace
        return min(wanted, self.hottest[zone] - BELOW_HOTTEST) - self.setback * SHARES[zone] * self.held_back

    @classmethod
    def ranges(cls, briefing: Briefing) -> Ranges:
        """The low end, high end and start of each option that `twin tune` searches."""
        ranges = around_defaults(cls, ["gain", "setback_time", "recovery_time"])
        for name, (low, high) in TUNED_WITHIN.items():
            ranges[name] = (low, high, defaults(cls)[name])
        return ranges

    def _follow_delay(self, view: View) -> None:
        is_delayed = view["mill_delay"] > 0.5
        time_constant = self.setback_time if is_delayed else self.recovery_time
        self.held_back = Lag(time_constant, self.interval, self.held_back).follow(float(is_delayed))

    def _trim_setpoints(self, view: View) -> None:
        slab = view.readings["pyrometer"]
        is_new = slab.time > self.last_slab and view.time - slab.time <= 2 * self.interval
        if not (is_new and is_good(view, "pyrometer")):
            return
        error = clip(view["discharge_setpoint"] + self.skin - slab.value, -MOST_ERROR, MOST_ERROR)
        self.trim = clip(self.trim + self.trim_gain * error, -MOST_TRIM, MOST_TRIM)
        self.last_slab = slab.time

    def _trim_oxygen(self, view: View) -> None:
        if not is_good(view, "flue_oxygen"):
            return
        error = clip(self.oxygen - view["flue_oxygen"], *OXYGEN_ERRORS)
        # A ratio that was taken over from outside the trim's range comes back gradually.
        low = min(RATIOS[0], self.ratio)
        high = max(RATIOS[1], self.ratio)
        self.ratio = clip(self.ratio + OXYGEN_GAIN * self.interval * error, low, high)

    def _zone_loop(self, zone: str, view: View) -> float:
        """The fuel that a zone asks for. Without a good thermocouple it stays where it is."""
        fuel = self.controls[f"{zone}_fuel"]
        tag = f"{zone}_temperature"
        if not is_good(view, tag):
            self.loops.pop(zone, None)
            return view.commands[fuel.name]
        error = self.setpoint(zone, view) - view[tag]
        if zone not in self.loops:
            gain, reset_time = LOOPS[zone]
            self.loops[zone] = _ZoneLoop(self.gain * gain, reset_time, self.interval, error)
        return clip(view.commands[fuel.name] + self.loops[zone].move(error), fuel.low, fuel.high)

    def _cross_limit(self, wanted: dict[str, float], view: View) -> dict[str, float]:
        """Gas rises only as far as the measured air allows, and the air is raised ahead of it.

        On the way down the air trails the gas by itself.
        """
        commands = {}
        lead = 0.0
        for zone, fuel in wanted.items():
            name = f"{zone}_fuel"
            allowed = view.commands[name]
            if is_good(view, f"{zone}_air"):
                allowed = max(view[f"{zone}_air"] / (self.air_demand * RICHEST), allowed)
            commands[name] = min(fuel, allowed)
            lead = max(lead, (fuel - commands[name]) / sum(wanted.values()))
        return commands | {"air_ratio": self.ratio + min(lead, LEAD)}
