"""Your own controller, beside the built-in ones, on the same disturbances.

From the command line: twin run evaporator-day --agent examples/own_controller.py:BrixPi
"""

import twin


class BrixPi:
    """One PI loop, split over the steam valve and the dilution valve."""

    def __init__(self, briefing: twin.Briefing, gain: float = 6.0, reset_time: float = 400.0) -> None:
        self.gain, self.reset_time, self.period = gain, reset_time, briefing.period
        self.integral = 50.0

    def act(self, view: twin.View) -> dict[str, float]:
        brix = view.readings["syrup_brix"]
        if brix.quality != "good":
            return {}  # the valves stay where they are
        error = view["brix_setpoint"] - brix.value
        self.integral += self.gain * error * self.period / self.reset_time
        self.integral = min(max(self.integral, -70.0), 100.0)
        demand = self.integral + self.gain * error
        return {"v1": max(demand, 30.0), "v2": max(30.0 - demand, 0.0)}  # the actuators clip at their stops


if __name__ == "__main__":
    for agent in ("hold", "plant-pid", "pid", BrixPi):
        run = twin.run("evaporator-day", agent=agent, seed=1, record=False)
        print(f"{run.agent:10} brix_rmse {run.kpis['brix_rmse']:.2f}")
