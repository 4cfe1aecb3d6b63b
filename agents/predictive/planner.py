"""One decision of the general controller: from the present values of a model's signals to its next commands."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from agents.predictive.commanded import Commanded, routes_of
from agents.predictive.design import Design, soft_limits
from agents.predictive.goals import Goals
from agents.predictive.models import names_of
from agents.predictive.options import Options
from agents.predictive.plans import Controls, Plan
from agents.predictive.predictor import Predictor
from agents.predictive.timing import timing_for
from twin import Briefing, Model, Signal

_CHECK_EVERY = 5  # decisions between two looks at whether the plant has turned unstable
_SWITCH_WEIGHT = 0.01  # of the usual weight, for a control with levels, which the whole weight would hold at one
_RETIME_FACTOR = 1.5  # by how much the time of instability must change before the timing does
_UNSTABLE_WITHIN = 0.25  # a mode that needs more than this share of the stable horizon to grow e times is harmless


class Planner:
    """Plans a model's controls towards its goals.

    Args:
        briefing: The plant's actuators, and the period.
        model: The model. Its only delays are those of inputs and disturbances.
        controls: The controls to move.
        goals: The goals, traced on that model.
        design: The defaults that follow from the model.
        options: The user's changes to them.
        sees_truth: Whether the values that it is given are the true ones.

    Attributes:
        timing: The horizon, the blocks and the integration steps now in use.
        plan: The latest plan. Its levels run from 0 at a control's lower stop to 1 at its upper one.
    """

    def __init__(
        self,
        briefing: Briefing,
        model: Model,
        controls: Sequence[Signal],
        goals: Goals,
        design: Design,
        options: Options,
        sees_truth: bool,
    ) -> None:
        self._briefing = briefing
        self._model = model
        self._controls = controls
        self._design = design
        self._options = options
        self._sees_truth = sees_truth
        self._names = names_of(controls)
        self._state_names = names_of(model.states)
        self._given_names = names_of(model.givens)
        self._lows = np.array([control.low for control in controls], float)
        self._spans = np.array([control.high - control.low for control in controls], float)
        self._describe_actuators()

        self._pace = design.pace
        self._routes = routes_of(model, briefing, controls, {})
        self._set_timing()
        starting = {route.source: model[route.source].nominal for route in self._routes}
        self._commanded = Commanded(self._routes, controls, starting, self.timing)
        limits = soft_limits(goals, design, options.margin, is_noisy=not sees_truth)
        self._predictor = Predictor(model, goals, design.scales, limits, self._commanded)
        self._predictor.retime(self.timing)
        self._last_time = -briefing.period
        self._decisions = 0

    @property
    def last_levels(self) -> np.ndarray:
        """The controls' levels in the period that has just ended."""
        return self._commanded.last

    def forget(self) -> None:
        """Start the next plan from the commands as they then are."""
        self.plan.forget()

    def record(self, time: float, commands: Mapping[str, float], values: Mapping[str, float]) -> None:
        """Note the commands that have held until now. This is needed at each decision, whoever has control."""
        last = np.array([commands[name] for name in self._names], float)
        for control, allowed in self._allowed.items():
            allowed = self._lows[control] + self._spans[control] * allowed
            last[control] = allowed[np.abs(allowed - last[control]).argmin()]
        others = [values[name] for name in self._commanded.sources[len(last) :]]
        periods = round((time - self._last_time) / self._briefing.period)
        for _ in range(min(max(periods, 1), self.timing.horizon)):  # an operator may have had control meanwhile
            self._commanded.record(last, others, self._rates * self._spans)
        self._last_time = time

    def decide(self, values: Mapping[str, float]) -> tuple[dict[str, float], bool]:
        """The first move of the best plan, and whether its optimisation converged."""
        self._begin(values)
        if self._decisions % _CHECK_EVERY == 0 and self._has_changed_pace():
            self._retime()
            self._begin(values)
        self._decisions += 1

        plan = self.plan
        converged = plan.optimise(self._predictor.expand, self._options.iterations)
        if self._allowed:
            plan.round_first_moves(self._allowed)
        commands = self._lows + self._spans * plan.levels[0]
        return dict(zip(self._names, commands.tolist(), strict=True)), converged

    def foreseen(self, seconds: float) -> np.ndarray:
        """The watched signals some time ahead, or at the horizon, in the latest prediction."""
        path = self._predictor.path
        return path[min(int(np.searchsorted(self.timing.edges[1:], seconds)), len(path) - 1)]

    def _begin(self, values: Mapping[str, float]) -> None:
        offsets = None
        if self._sees_truth:
            routes = routes_of(self._model, self._briefing, self._controls, values)
            if routes != self._routes:
                self._routes = routes
                self._retime()
            positions = np.array([values[name] for name in self._names])
            offsets = self._commanded.departures(positions, self._briefing.step)
        self._commanded.begin(offsets)
        state = np.array([values[name] for name in self._state_names], float)
        givens = np.array([values[name] for name in self._given_names], float)
        self._predictor.begin(state, givens)
        self.plan.restart(self._commanded.last)

    def _has_changed_pace(self) -> bool:
        """Follow how unstable the plant is where it is now, since that limits the horizon and the blocks."""
        pace = self._pace
        growth = self._predictor.growth_rate(self.plan.levels)
        harmless = _UNSTABLE_WITHIN * pace.settling
        unstable = min(1 / growth if growth > 0 else math.inf, harmless)
        in_use = min(pace.unstable, harmless)
        if in_use / _RETIME_FACTOR <= unstable <= in_use * _RETIME_FACTOR:
            return False
        self._pace = pace._replace(unstable=unstable if unstable < harmless else math.inf)
        return True

    def _retime(self) -> None:
        self._set_timing()
        self._commanded.retime(self._routes, self.timing)
        self._predictor.retime(self.timing)

    def _set_timing(self) -> None:
        dead_times = sorted({route.dead_time for route in self._routes if route.source in self._names})
        options = self._options
        self.timing = timing_for(self._pace, self._briefing.period, dead_times, options.horizon, options.blocks)
        # A move after a long block stands for many small ones, which would cost less together.
        gaps = np.diff(self.timing.starts, prepend=-1)
        weights = self._move_weights / gaps[:, None]
        zeros = np.zeros(len(self._names))
        controls = Controls(zeros, zeros + 1, self._rates, weights, self._move_prices)
        self.plan = Plan(self.timing.starts, self.timing.horizon, controls)

    def _describe_actuators(self) -> None:
        period = self._briefing.period
        actuators = [self._briefing.actuators[name] for name in self._names]
        self._rates = np.array([period / (actuator.travel_time or period) for actuator in actuators])
        self._move_prices = self._spans * [actuator.move_cost for actuator in actuators]

        factors = self._options.move_weight
        if not isinstance(factors, dict):
            factors = dict.fromkeys(self._names, factors)
        self._move_weights = self._design.move_weights * [factors.get(name, 1.0) for name in self._names]

        self._allowed: dict[int, np.ndarray] = {}  # the levels of each control that has only a few
        for place, control in enumerate(self._controls):
            if control.levels:
                inside = np.unique(np.clip(control.levels, control.low, control.high))
                self._allowed[place] = (inside - control.low) / self._spans[place]
                self._rates[place] = 1.0  # a command cannot creep from one level to the next
                self._move_weights[place] *= _SWITCH_WEIGHT
