"""The search that tuned the evaporator's `pid`, for least cost on seeds that no benchmark uses."""

import json

import numpy as np
from scipy.optimize import minimize

import twin

SEEDS = range(1000, 1004)
SCENARIOS = ("evaporator-day", "evaporator-cane-stop")
START = {"gain": 0.2, "reset_time": 400.0, "rate_time": 15.0, "split": 35.0, "dilution": 40.0, "forward_lag": 60.0}
FORWARD_SCALES = {
    "ev04_outflow": 0.02,
    "vapour2_pressure": 2,
    "vapour4_pressure": 5,
    "steam_flow": 0.01,
    "feed_flow": 0.004,
}


def options(point: np.ndarray) -> dict:
    """The positive options move by factors, and the feed-forward gains from 0."""
    factors, gains = np.split(point, [len(START)])
    found = {name: float(f"{value * np.exp(x):.3g}") for (name, value), x in zip(START.items(), factors, strict=True)}
    return found | {
        "forward": {t: float(f"{s * x:.3g}") for (t, s), x in zip(FORWARD_SCALES.items(), gains, strict=True)}
    }


def cost(point: np.ndarray) -> float:
    """The mean over scenarios and seeds."""
    costs = []
    for name in SCENARIOS:
        runs = twin.Twin(twin.load_scenario(name, {"options.pid": options(point)}), seed=SEEDS, agent="pid")
        runs.advance()
        costs += [runs.kpis(replica)["cost"] for replica in range(len(SEEDS))]
    return float(np.mean(costs))


if __name__ == "__main__":
    size = len(START) + len(FORWARD_SCALES)
    search = {"maxfev": 250, "initial_tr_radius": 0.5, "final_tr_radius": 0.02}
    best = minimize(cost, np.zeros(size), method="COBYQA", bounds=[(-4, 4)] * size, options=search)
    print(f"cost {best.fun:.2f} after {best.nfev} trials:", json.dumps(options(best.x)))
