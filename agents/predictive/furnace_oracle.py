"""Nonlinear predictive control of the furnace on its true model and state."""

from collections.abc import Mapping, Sequence

import casadi
import numpy as np

from agents.predictive.furnace_planner import Planner, Predictor, limits_inside
from agents.predictive.supervisor import Decision, supervisor_for
from estimators.dynamic.functions import compile_with_jacobian
from twin import Briefing, InputError, Model, View
from twin.modelling.signals import names_of

_MARGIN = 3.0  # K, since a limit is a penalty and is only sampled
_STABLE_STEP = 3.5  # s: Euler's stable step in a slab that is
_THINNEST = 0.14  # this many m thick. It grows as the square of the thickness
_LONGEST_STEP = 10.0  # s


class FurnaceOracle:
    """Nonlinear MPC on the true model and state. It is the yardstick for the others.

    It does not know the future: slabs to come are like the last one charged, and a delay ends in `delay` seconds.
    The flue is given `excess` times the air that its gas needs, and the gas rises only as far as leaves `least_excess`.
    """

    oracle = True

    def __init__(
        self,
        briefing: Briefing,
        horizon: int = 160,
        delay: float = 600.0,
        move_weight: float = 0.05,
        excess: float = 1.025,
        least_excess: float = 1.005,
    ) -> None:
        if not 0.9 < least_excess < excess:
            raise InputError("options.oracle: least_excess must be above 0.9, and excess above it.")
        self.period = briefing.period
        self.model = briefing.model
        self._substeps = briefing.substeps
        self._excess = excess
        self._least_excess = least_excess
        self._air_demand = briefing.knowledge["air_demand"]
        self._zones = list(briefing.knowledge["hottest"])
        self._controls = names_of(briefing.controls)
        self._thicknesses = [name for name in self.model.index if "thickness" in name and "." not in name]

        fuels = [control for control in briefing.controls if control.name != "air_ratio"]
        limits = limits_inside(briefing, _MARGIN)
        predictor = _true_predictor(self.model, names_of(fuels), list(limits))
        self.planner = Planner(
            briefing, predictor, fuels, list(limits.values()), horizon=horizon, delay=delay, move_weight=move_weight
        )
        self._supervisor = supervisor_for(briefing, self.period, None, self.planner.plan.forget)

    def act(self, view: View) -> Decision:
        """The first move of the plan."""
        return self._supervisor.decide(view, None, lambda: self._move(view))

    def remarks(self) -> list[str]:
        """The changes of who has control since the last call."""
        return self._supervisor.remarks()

    def _move(self, view: View) -> dict[str, float]:
        assert view.truth is not None
        fuels = {f"{zone}_fuel": view.commands[f"{zone}_fuel"] for zone in self._zones}
        fired = sum(fuels.values())
        truth = {**view.truth, "air_ratio": self._air_ratio(fired, fired, view.truth)}
        state = np.array([truth[signal.name] for signal in self.model.states])
        givens = np.array([truth[signal.name] for signal in self.model.givens])
        thinnest = min(truth[name] for name in self._thicknesses)
        step = min(_STABLE_STEP * (thinnest / _THINNEST) ** 2, _LONGEST_STEP) / self._substeps

        wanted = fuels | self.planner.decide(state, givens, truth, view.commands, step)
        commands = self._within_air(wanted, fuels, truth)
        commands["air_ratio"] = self._air_ratio(sum(wanted.values()), sum(commands.values()), truth)
        return {name: value for name, value in commands.items() if name in self._controls}

    def _within_air(
        self, wanted: Mapping[str, float], fuels: Mapping[str, float], truth: Mapping[str, float]
    ) -> dict[str, float]:
        """The wanted fuels, with their rises held back to what the air that flows now can burn."""
        leak = min(truth["air_leak"], self.model["air_leak"].nominal)
        air = sum(truth[f"{zone}_air"] for zone in self._zones) + leak
        burnable = air / (self._least_excess * self._air_demand * truth["gas_strength"])
        surplus = max(sum(wanted.values()) - burnable, 0.0)
        rises = {name: max(wanted[name] - fuels[name], 0.0) for name in fuels}
        withheld = min(surplus / (sum(rises.values()) + 1e-9), 1.0)
        return {name: wanted[name] - withheld * rises[name] for name in fuels}

    def _air_ratio(self, wanted: float, fired: float, truth: Mapping[str, float]) -> float:
        """The air ratio that, while only `fired` m³/h of gas flow, brings the air for `wanted`."""
        needed = self._air_demand * truth["gas_strength"] * wanted
        air = max(self._excess * needed - truth["air_leak"], self._least_excess * needed)  # a leaking door may be shut
        ratio = self.model["air_ratio"]
        return min(max(air / (self._air_demand * fired), ratio.low), ratio.high)


def _true_predictor(model: Model, fuels: Sequence[str], limited: Sequence[str]) -> Predictor:
    state = casadi.SX.sym("state", len(model.states))
    known = casadi.SX.sym("known", len(model.givens))
    moved = {name: casadi.SX.sym(name) for name in fuels}
    givens = casadi.vertcat(*(moved.get(signal.name, known[place]) for place, signal in enumerate(model.givens)))

    rates, outputs = model.function(state, givens)
    output_names = names_of(model.outputs)
    report = outputs[[output_names.index(name) for name in ("discharge_mean", "heat_input", *limited)]]
    walk = model.jump_functions["walks"](state, givens)
    unknowns = casadi.vertcat(state, *moved.values())
    return Predictor(*(compile_with_jacobian(result, unknowns, known) for result in (rates, report, walk)))
