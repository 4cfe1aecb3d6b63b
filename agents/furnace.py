"""The furnace's conventional control. Its options were tuned for cost by benchmarks/furnace_tuning.py."""

import math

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
MOST_TRIM, MOST_ERROR = 80.0, 25.0  # K; the second keeps a reading through scale or steam from upsetting the trim
SHARES = {"preheat": 1.0, "heating": 1.0, "soak": 0.25}  # of a setback or a change of pace: the soak zone stays ready
HANDOVER = 300.0  # s, the time constant with which a loop leaves the temperature at which it took over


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
        if missing := [tag for tag in TAGS if tag not in briefing.sensors]:
            raise InputError(f"the agent 'pid' needs the sensor '{missing[0]}'. Enable it, or give it a dropout fault.")
        if not min(gain, oxygen, setback_time, recovery_time) > 0:
            raise InputError("options.pid: gain, oxygen, setback_time and recovery_time must be above 0.")
        self.gain, self.oxygen, self.pace_gain, self.trim_gain, self.skin = gain, oxygen, pace_gain, trim_gain, skin
        self.setback, self.setback_time, self.recovery_time = setback, setback_time, recovery_time
        model, shifts = briefing.model, {"preheat": preheat_shift, "heating": 0.0, "soak": soak_shift}
        design = model.evaluate()[1]
        self.profile = {z: design[f"{z}_temperature"] + shifts[z] - model["discharge_setpoint"].nominal for z in ZONES}
        self.design_pace, self.air_demand = model["pace"].nominal, briefing.knowledge["air_demand"]
        self.hottest = briefing.knowledge["hottest"]
        self.controls, self.interval = {control.name: control for control in briefing.controls}, briefing.period
        self.trim, self.held_back, self.ratio = 0.0, 0.0, math.nan
        self.errors: dict[str, float] = {}
        self.offsets: dict[str, float] = {}
        self.last_call, self.last_slab = -math.inf, -math.inf

    def act(self, view: View) -> dict[str, float]:
        """The three fuel flows and the air ratio."""
        if view.time - self.last_call > 1.5 * self.interval:  # the first call, or the first since another had control
            self.errors, self.ratio = {}, view.commands["air_ratio"]
        self.last_call = view.time
        self._follow_line(view)
        self._trim_oxygen(view)
        wanted = {zone: self._zone_loop(zone, view) for zone in ZONES if f"{zone}_fuel" in self.controls}
        commands = self._cross_limit(wanted, view)
        return {name: value for name, value in commands.items() if name in self.controls}

    def setpoint(self, zone: str, view: View) -> float:
        """A zone's set-point now, °C."""
        pace = self.pace_gain * SHARES[zone] * math.log(self.design_pace / view["pace"])
        wanted = view["discharge_setpoint"] + self.profile[zone] + self.trim + pace
        return min(wanted, self.hottest[zone] - 15.0) - self.setback * SHARES[zone] * self.held_back

    def _follow_line(self, view: View) -> None:
        delayed = view["mill_delay"] > 0.5
        lag = self.setback_time if delayed else self.recovery_time
        self.held_back += (delayed - self.held_back) * -math.expm1(-self.interval / lag)
        slab = view.readings["pyrometer"]
        if slab.quality == "good" and slab.time > self.last_slab and view.time - slab.time <= 2 * self.interval:
            error = _clip(view["discharge_setpoint"] + self.skin - slab.value, -MOST_ERROR, MOST_ERROR)
            self.trim, self.last_slab = _clip(self.trim + self.trim_gain * error, -MOST_TRIM, MOST_TRIM), slab.time

    def _trim_oxygen(self, view: View) -> None:
        if view.readings["flue_oxygen"].quality == "good":
            error = _clip(self.oxygen - view["flue_oxygen"], -1.0, 2.0)
            low, high = min(RATIOS[0], self.ratio), max(RATIOS[1], self.ratio)
            self.ratio = _clip(self.ratio + OXYGEN_GAIN * self.interval * error, low, high)

    def _zone_loop(self, zone: str, view: View) -> float:
        """PI in velocity form. Without a good thermocouple the fuel stays where it is."""
        fuel, tag = self.controls[f"{zone}_fuel"], f"{zone}_temperature"
        if view.readings[tag].quality != "good":
            self.errors.pop(zone, None)
            return view.commands[fuel.name]
        error, (gain, reset) = self.setpoint(zone, view) - view[tag], LOOPS[zone]
        if zone not in self.errors:
            self.offsets[zone], self.errors[zone] = error, 0.0
        error -= self.offsets[zone]
        self.offsets[zone] *= math.exp(-self.interval / HANDOVER)
        move = self.gain * gain * (error - self.errors[zone] + error * self.interval / reset)
        self.errors[zone] = error
        return _clip(view.commands[fuel.name] + move, fuel.low, fuel.high)

    def _cross_limit(self, wanted: dict[str, float], view: View) -> dict[str, float]:
        """Gas rises only as far as the measured air allows, and the air is raised ahead of it.

        On the way down the air trails the gas by itself.
        """
        commands, lead = {}, 0.0
        for zone, fuel in wanted.items():
            name, air = f"{zone}_fuel", view.readings[f"{zone}_air"]
            last = view.commands[name]
            allowed = air.value / (self.air_demand * RICHEST) if air.quality == "good" else last
            commands[name] = min(fuel, max(allowed, last))
            lead = max(lead, (fuel - commands[name]) / sum(wanted.values()))
        return commands | {"air_ratio": self.ratio + min(lead, LEAD)}


def _clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)
