"""Whether `AGENT+ESTIMATOR` should replace healthy readings too: python -m benchmarks.mending_study (two minutes)."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

import twin
from twin.control.construction import build

SEEDS = range(1000, 1003)
CASES: list[tuple[str, dict[str, Any]]] = [
    ("evaporator-day", {"duration": "4h"}),
    ("reactor-step", {}),
    ("quadruple-tank-minimum", {}),
    ("quadruple-tank-minimum", {"options.ekf.period": "1min"}),
]


class OnEstimates:
    """`pid`, with the estimate in place of every reading that has one."""

    estimators: ClassVar[dict[str, dict[str, Any]]] = {"ekf": {"robust": True}}

    def __init__(self, briefing: twin.Briefing) -> None:
        self._pid = build("agent", "pid", briefing)
        self._signals = {tag: str(sensor.signal) for tag, sensor in briefing.sensors.items()}
        self.period = getattr(self._pid, "period", None)

    def act(self, view: twin.View) -> Any:
        """The commands of `pid`."""
        values = view.estimates["ekf"].values
        stand_ins = {tag: values[signal] for tag, signal in self._signals.items() if signal in values}
        return self._pid.act(replace(view, readings=view.readings.replaced(stand_ins)))


def mean_cost(scenario: str, settings: dict[str, Any], agent: Any) -> float:
    """The mean over the seeds."""
    runs = [twin.run(scenario, agent=agent, seed=seed, settings=settings, record=False) for seed in SEEDS]
    return float(np.mean([run.kpis["cost"] for run in runs]))


if __name__ == "__main__":
    print("scenario, settings, and the cost of pid, of pid+ekf, and of pid on estimates alone")
    for scenario, settings in CASES:
        costs = [mean_cost(scenario, settings, agent) for agent in ("pid", "pid+ekf", OnEstimates)]
        print(scenario, settings, *(f"{cost:.3g}" for cost in costs), flush=True)
