"""The evaporator's conventional control: the mill's own, and a fair baseline."""

import math

from twin import Briefing, InputError, View

FORWARD = {
    "ev04_outflow": 0.00117,
    "vapour2_pressure": -4.53,
    "vapour4_pressure": -2.11,
    "steam_flow": 0.00423,
    "feed_flow": -9.37e-05,
}


def _check(briefing: Briefing, name: str, tags: tuple[str, ...], *times: float) -> None:
    if not {"v1", "v2"} <= {control.name for control in briefing.controls}:
        raise InputError(f"{name} moves 'v1' and 'v2'. List both in the scenario's controls.")
    if missing := [tag for tag in tags if tag not in briefing.sensors]:
        raise InputError(f"{name} needs the sensor '{missing[0]}'. Enable it.")
    if not min(times) > 0:
        raise InputError(f"options.{name}: its gains and times must be above 0.")


def _clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


class PlantPid:
    """The mill's scheme: two high-gain loops that work nearly on-off (Benne 1999).

    V1 stays between 30 and 70 %, and V2 between 0 and 75 %. Both follow one PI signal of the gauge, which is
    smoothed over `smoothing` seconds; V2 opens as V1 nears its least. `gain` is in % of V1 for each Brix. The
    defaults were set so that the syrup scatters as it does in the mill's records.
    """

    def __init__(
        self, briefing: Briefing, gain: float = 300.0, reset_time: float = 300.0, smoothing: float = 180.0
    ) -> None:
        _check(briefing, "plant-pid", ("syrup_brix", "brix_setpoint"), gain, reset_time, smoothing)
        self._gain, self._reset = gain, briefing.period / reset_time
        self._blend = -math.expm1(-briefing.period / smoothing)
        self._error, self._integral = 0.0, 50.0

    def act(self, view: View) -> dict[str, float]:
        """Both valves. They stay put while the gauge is not good."""
        if view.readings["syrup_brix"].quality != "good":
            return {}
        self._error += self._blend * (view["brix_setpoint"] - view["syrup_brix"] - self._error)
        self._integral = _clip(self._integral + self._gain * self._reset * self._error, 30, 70)
        demand = self._integral + self._gain * self._error
        return {"v1": _clip(demand, 30, 70), "v2": _clip(7.5 * (45 - demand), 0, 75)}


class SplitRangePid:
    """A well-tuned conventional controller: split range, anti-windup and feed-forward.

    One demand for heat shuts V2 and then opens V1; as it falls, V1 closes to `split`, then V2 opens, by `dilution`
    % for each unit. At the tuned split of 100, V1 mostly stays open and the faster V2 trims. V1's effect
    flattens as it opens, so the demand is its logarithm. The loop is in velocity form and starts from the last
    commands, so it cannot wind up and takes over without a bump. `forward` is the demand for each unit of change
    in a tag. benchmarks/evaporator_tuning.py found the defaults.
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
        self._forward = FORWARD | (forward or {})
        _check(briefing, "pid", ("syrup_brix", "brix_setpoint"), gain, reset_time, split, dilution, forward_lag)
        self._forward = {tag: size for tag, size in self._forward.items() if tag in briefing.sensors}
        self._gain, self._reset, self._rate = gain, briefing.period / reset_time, rate_time / briefing.period
        self._split, self._dilution, self._period = split, dilution, briefing.period
        self._blend = -math.expm1(-briefing.period / forward_lag)
        self._errors: list[float] = []
        self._smoothed: dict[str, float] = {}
        self._last_call = -math.inf

    def act(self, view: View) -> dict[str, float]:
        """Both valves. While the gauge is not good, only the feed-forward moves them."""
        if view.time - self._last_call > 1.5 * self._period:
            self._errors, self._smoothed = [], {}
        self._last_call = view.time
        change = self._feedback(view) + sum(size * self._change(view, tag) for tag, size in self._forward.items())
        v1, v2 = max(view.commands["v1"], 1.0), view.commands["v2"]
        if change > 0:  # shut off the dilution before asking for more heat
            shut = min(change * self._dilution, v2)
            return {"v1": v1 * math.exp(min(change - shut / self._dilution, 10)), "v2": v2 - shut}
        closing = min(-change, max(math.log(v1 / self._split), 0.0))
        opening = min((-change - closing) * self._dilution, 100 - v2)
        closing = -change - opening / self._dilution  # with V2 wide open, V1 closes further
        return {"v1": v1 * math.exp(-closing), "v2": v2 + opening}

    def _feedback(self, view: View) -> float:
        if view.readings["syrup_brix"].quality != "good":
            self._errors = []
            return 0.0
        error = view["brix_setpoint"] - view["syrup_brix"]
        older, last = self._errors or (error, error)
        self._errors = [last, error]
        return self._gain * (error - last + self._reset * error + self._rate * (error - 2 * last + older))

    def _change(self, view: View, tag: str) -> float:
        if view.readings[tag].quality != "good":
            return 0.0
        change = self._blend * (view[tag] - self._smoothed.setdefault(tag, view[tag]))
        self._smoothed[tag] += change
        return change
