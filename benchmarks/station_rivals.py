"""The cheap ways to run the evaporator station that a sceptic would try, for benchmarks/station_study.py."""

import math
from functools import partial

import numpy as np
from scipy.optimize import minimize

import twin
from agents.pid.parts import Lag, PidLaw, Ranges, around_defaults, clip, is_good
from agents.station import LevelControl, Options, StationPid
from twin import Briefing, View
from twin.engine.compiled_scenario import CompiledScenario

_ONCE = 8 * 3600.0  # s between the decisions of an agent that never moves
_FIRST_STEP = 0.15  # of each control's range
_MOST_ACTIONS = 80  # that the search for the best constant one tries


class Constant:
    """Holds all five controls at the values that are given as its options."""

    def __init__(self, briefing: Briefing, **action: float) -> None:
        self.period = _ONCE
        self._action = action

    def act(self, view: View) -> dict[str, float]:
        """The same at every decision."""
        return self._action


def best_constant(scenario: str, seeds: range) -> dict[str, float]:
    """The constant action of least mean cost under mismatch, by Nelder and Mead's search from the design point."""
    compiled = CompiledScenario(twin.load_scenario(scenario, {"mismatch": 1}))
    controls = compiled.controls

    def action_at(point: np.ndarray) -> dict[str, float]:
        return {control.name: float(value) for control, value in zip(controls, point, strict=True)}

    def mean_cost(point: np.ndarray) -> float:
        twins = twin.Twin(compiled, seed=seeds, agent=partial(Constant, **action_at(point)))
        twins.advance()
        return float(np.mean([twins.kpis(replica)["cost"] for replica in range(len(seeds))]))

    bounds = np.array([(control.low, control.high) for control in controls])
    design = np.array([control.nominal for control in controls])
    first_steps = _FIRST_STEP * np.diag(bounds[:, 1] - bounds[:, 0]) * np.where(design > bounds.mean(axis=1), -1, 1)
    options = {"initial_simplex": [design, *(design + first_steps)], "maxfev": _MOST_ACTIONS}
    return action_at(minimize(mean_cost, design, method="Nelder-Mead", bounds=bounds, options=options).x)


class WideOpen:
    """The trick that wins on the released evaporator: V1 wide open, too much heat, and V2 trimming the Brix.

    It has the level control of `station-pid`. The steam and the vacuum follow the feed, so that it need not boil
    much too hard at any rate.
    """

    def __init__(
        self,
        briefing: Briefing,
        gain: float = 4.0,
        reset_time: float = 120.0,
        steam: float = 2.42,
        steam_slope: float = 0.0014,
        vacuum: float = 0.28,
        vacuum_slope: float = 0.0012,
    ) -> None:
        self._level_control = LevelControl(briefing, Options())
        self._law = PidLaw(gain, reset_time, briefing.period)
        self._feed = Lag(briefing.period, briefing.period)
        self._design_feed = briefing.model["feed_setpoint"].nominal
        self._steam = steam
        self._steam_slope = steam_slope
        self._vacuum = vacuum
        self._vacuum_slope = vacuum_slope

    def act(self, view: View) -> dict[str, float]:
        """All five controls."""
        feed = self._level_control.feed(view, headroom=math.inf)
        turndown = self._design_feed - self._feed.follow(feed)
        v2 = view.commands["v2"]
        if is_good(view, "syrup_brix"):
            v2 += self._law.move(view["syrup_brix"] - view["brix_setpoint"])
        return {
            "v1": 100.0,
            "v2": clip(v2, 0.0, 100.0),
            "feed_setpoint": feed,
            "steam_setpoint": self._steam - self._steam_slope * turndown,
            "vacuum_setpoint": self._vacuum + self._vacuum_slope * turndown,
        }

    @classmethod
    def ranges(cls, briefing: Briefing) -> Ranges:
        """The low end, high end and start of each option that `twin tune` searches."""
        return {
            **around_defaults(cls, ["gain", "reset_time"]),
            "steam": (2.2, 2.5, 2.42),
            "steam_slope": (0.0, 0.005, 0.0014),
            "vacuum": (0.2, 0.4, 0.28),
            "vacuum_slope": (0.0, 0.003, 0.0012),
        }


class VacuumTrim:
    """What the agent `policy` seems to have learnt, by hand: `station-pid`, and a vacuum that follows the Brix.

    The defaults were the best of a 3 by 3 grid on the seeds 500 to 507 of `evaporator-station-faults`.
    """

    def __init__(self, briefing: Briefing, reserve: float = 0.05, gain: float = 0.015) -> None:
        self._pid = StationPid(briefing)
        self._reserve = reserve
        self._gain = gain

    def act(self, view: View) -> dict[str, float]:
        """All five controls."""
        commands = self._pid.act(view)
        error = view["syrup_brix"] - view["brix_setpoint"] if is_good(view, "syrup_brix") else 0.0
        commands["vacuum_setpoint"] += self._reserve + self._gain * error
        return commands
