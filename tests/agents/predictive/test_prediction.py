from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import twin
from tests.agents.predictive.textbook import loop
from twin import Actuator
from twin.math import tanh


def rates(fast, y, u):
    return (tanh(u) - fast) / 0.001, (2 * fast - y - 0.2 * y**3) / 10


@pytest.mark.parametrize("seed", range(2))
def test_a_stiff_path_behind_a_slow_valve_has_scipys_cost_and_gradient(seed):
    plant = loop(lambda s, p: (dict(zip(["fast", "y"], rates(s.fast, s.y, s.u), strict=True)), {}), ["fast", "y"])
    plant = replace(plant, actuators={"u": Actuator(dead_time=2.5, lag=3)})
    running = twin.Twin(twin.load_scenario(plant, {"nominal.r": 1.0}), agent="oracle")
    running.advance(0)
    planner = running.agents[0].planner
    timing = planner.timing
    random = np.random.default_rng(seed)
    levels = random.uniform(0.5, 0.6, planner.plan.levels.shape)
    direction = random.uniform(size=levels.shape)

    def exact_cost(levels):
        def derivatives(time, vector, command):
            valve, fast, y, _ = vector
            return [(command - valve) / 3, *rates(fast, y, valve), (y - 1) ** 2]

        vector = np.zeros(4)
        edges = [0, *np.add(timing.starts, 2.5), timing.horizon]
        for start, end, command in zip(edges, edges[1:], [0, *(10 * levels.ravel() - 5)], strict=False):
            vector = solve_ivp(derivatives, (start, end), vector, "LSODA", args=(command,), rtol=1e-8, atol=1e-9).y[
                :, -1
            ]
        return vector[-1]

    expansion = planner._predictor.expand(levels)
    slope = (exact_cost(levels + 1e-3 * direction) - exact_cost(levels - 1e-3 * direction)) / 2e-3
    assert expansion.cost == pytest.approx(exact_cost(levels), rel=0.01)
    assert expansion.gradient @ direction.ravel() == pytest.approx(slope, rel=0.03, abs=0.3)
