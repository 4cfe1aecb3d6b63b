"""The evaporator's conventional control: the mill's own, and a fair baseline."""

import math
from collections.abc import Sequence

from agents.pid.parts import Lag, PidLaw, Ranges, Takeover, around_defaults, clip, is_good
from twin import Briefing, InputError, View

FORWARD = {
    "ev04_outflow": 0.00117,
    "vapour2_pressure": -4.53,
    "vapour4_pressure": -2.11,
    "steam_flow": 0.00423,
    "feed_flow": -9.37e-05,
}
_LARGEST_FORWARD = {  # that `twin tune` tries, of either sign
    "ev04_outflow": 0.08,
    "vapour2_pressure": 8.0,
    "vapour4_pressure": 20.0,
    "steam_flow": 0.04,
    "feed_flow": 0.016,
}

# The mill's scheme, in % of each valve's travel.
_MILL_V1 = (30.0, 70.0)
_MILL_V2 = (0.0, 75.0)
_MILL_START = 50.0  # of the demand
_MILL_DILUTES_BELOW = 45.0  # the demand at which V2 begins to open
_MILL_DILUTION = 7.5  # of V2, for each unit of demand below that

_WIDE_OPEN = 100.0  # %
_LEAST_V1 = 1.0  # %; a shut V1 has no logarithm
_LARGEST_RISE = 10.0  # in that logarithm, which is more than the whole travel


def _check(briefing: Briefing, name: str, positive: Sequence[float]) -> None:
    if not {"v1", "v2"} <= {control.name for control in briefing.controls}:
        raise InputError(f"{name} moves 'v1' and 'v2'. List both in the scenario's controls.")
    for tag in ("syrup_brix", "brix_setpoint"):
        if tag not in briefing.sensors:
            raise InputError(f"{name} needs the sensor '{tag}'. Enable it.")
    if not min(positive) > 0:
        raise InputError(f"options.{name}: its gains and times must be above 0.")


class PlantPid:
    """The mill's scheme: two high-gain loops that work nearly on-off (Benne 1999).

    V1 stays between 30 and 70 %, and V2 between 0 and 75 %. Both follow one PI signal of the gauge, which is
    smoothed over `smoothing` seconds; V2 opens as V1 nears its least. `gain` is in % of V1 for each Brix. The
    defaults were set so that the syrup scatters as it does in the mill's records.
    """

    def __init__(
        self, briefing: Briefing, gain: float = 300.0, reset_time: float = 300.0, smoothing: float = 180.0
    ) -> None:
        _check(briefing, "plant-pid", [gain, reset_time, smoothing])
        self._gain = gain
        self._reset_share = briefing.period / reset_time
        self._error = Lag(smoothing, briefing.period, 0.0)
        self._integral = _MILL_START

    def act(self, view: View) -> dict[str, float]:
        """Both valves. They stay put while the gauge is not good."""
        if not is_good(view, "syrup_brix"):
            return {}
        error = self._error.follow(view["brix_setpoint"] - view["syrup_brix"])
        # Only the integral is held within V1's limits. The demand goes far past them, and that makes it on-off.
        self._integral = clip(self._integral + self._gain * self._reset_share * error, *_MILL_V1)
        demand = self._integral + self._gain * error
        dilution = _MILL_DILUTION * (_MILL_DILUTES_BELOW - demand)
        return {"v1": clip(demand, *_MILL_V1), "v2": clip(dilution, *_MILL_V2)}

    @classmethod
    def ranges(cls, briefing: Briefing) -> Ranges:
        """The low end, high end and start of each option that `twin tune` searches."""
        return around_defaults(cls, ["gain", "reset_time", "smoothing"], factor=30.0)


class SplitRangePid:
    """A well-tuned conventional controller: split range, anti-windup and feed-forward.

    One demand for heat shuts V2 and then opens V1; as it falls, V1 closes to `split`, then V2 opens, by `dilution`
    % for each unit. At the tuned split of 100, V1 mostly stays open and the faster V2 trims. V1's effect
    flattens as it opens, so the demand is its logarithm. The loop is in velocity form and starts from the last
    commands, so it cannot wind up and takes over without a bump. `forward` is the demand for each unit of change
    in a tag. The defaults were tuned for cost, on seeds from 1000.
    """

    def __init__(
        self,
        briefing: Briefing,
        gain: float = 0.11,
        reset_time: float = 30.7,
        rate_time: float = 6.54,
        split: float = 100.0,
        dilution: float = 20.7,
        forward: dict[str, float] | None = None,
        forward_lag: float = 18.9,
    ) -> None:
        _check(briefing, "pid", [gain, reset_time, split, dilution, forward_lag])
        sizes = FORWARD | (forward or {})
        self._forward = {tag: size for tag, size in sizes.items() if tag in briefing.sensors}
        self._smoothed = {tag: Lag(forward_lag, briefing.period) for tag in self._forward}
        self._law = PidLaw(gain, reset_time, briefing.period, rate_time)
        self._takeover = Takeover(briefing.period)
        self._split = split
        self._dilution = dilution

    def act(self, view: View) -> dict[str, float]:
        """Both valves. While the gauge is not good, only the feed-forward moves them."""
        if self._takeover.happens(view):
            self._law.restart()
            for lag in self._smoothed.values():
                lag.value = None
        change = self._feedback(view) + self._feed_forward(view)
        v1 = max(view.commands["v1"], _LEAST_V1)
        v2 = view.commands["v2"]
        if change > 0:
            return self._more_heat(change, v1, v2)
        return self._less_heat(-change, v1, v2)

    @classmethod
    def ranges(cls, briefing: Briefing) -> Ranges:
        """The low end, high end and start of each option that `twin tune` searches."""
        ranges = around_defaults(cls, ["gain", "reset_time", "rate_time", "dilution", "forward_lag"])
        ranges["split"] = (20.0, _WIDE_OPEN, _WIDE_OPEN)
        for tag, largest in _LARGEST_FORWARD.items():
            if tag in briefing.sensors:
                ranges[f"forward.{tag}"] = (-largest, largest, FORWARD[tag])
        return ranges

    def _feedback(self, view: View) -> float:
        if not is_good(view, "syrup_brix"):
            self._law.restart()
            return 0.0
        return self._law.move(view["brix_setpoint"] - view["syrup_brix"])

    def _feed_forward(self, view: View) -> float:
        good = [tag for tag in self._forward if is_good(view, tag)]
        return sum(self._forward[tag] * self._smoothed[tag].change(view[tag]) for tag in good)

    def _more_heat(self, rise: float, v1: float, v2: float) -> dict[str, float]:
        """Shut off the dilution before asking for more steam."""
        shut = min(rise * self._dilution, v2)
        opening = min(rise - shut / self._dilution, _LARGEST_RISE)
        return {"v1": v1 * math.exp(opening), "v2": v2 - shut}

    def _less_heat(self, fall: float, v1: float, v2: float) -> dict[str, float]:
        """Close V1 to the split, then open V2. With V2 wide open, V1 closes further."""
        to_the_split = min(fall, max(math.log(v1 / self._split), 0.0))
        opening = min((fall - to_the_split) * self._dilution, _WIDE_OPEN - v2)
        closing = fall - opening / self._dilution
        return {"v1": v1 * math.exp(-closing), "v2": v2 + opening}
