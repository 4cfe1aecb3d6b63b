"""Your own estimator, scored beside a built-in one on the same readings.

From the command line: twin run tanks-steps --estimator examples/own_estimator.py:Smoother
"""

import math

import twin


class Smoother:
    """A first-order filter on each level."""

    def __init__(self, briefing: twin.Briefing, time_constant: float = 0.7) -> None:
        self.sensors, self.time_constant = briefing.sensors, time_constant
        self.times: dict[str, float] = {}
        self.values: dict[str, float] = {}

    def update(self, view: twin.View) -> twin.Estimate:
        for reading in view.arrivals or ():  # all that came since the last update, late ones too
            elapsed = reading.time - self.times.get(reading.tag, -math.inf)
            if reading.tag in ("level_1", "level_2") and reading.quality == "good" and elapsed > 0:
                kept = math.exp(-elapsed / self.time_constant)
                self.values[reading.tag] = kept * self.values.get(reading.tag, 0.0) + (1 - kept) * reading.value
                self.times[reading.tag] = reading.time
        sigmas = {tag: self.sensors[tag].deviation(value) for tag, value in self.values.items()}
        return twin.Estimate(dict(self.values), sigmas)  # named after the plant's signals, so they are scored


if __name__ == "__main__":
    run = twin.run("tanks-steps", estimators=[Smoother, "ekf"], seed=1)
    for name, score in run.estimators.items():
        print(f"{name:10} error_ratio {score['error_ratio']:.2f}, coverage {score['coverage']:.2f}")
