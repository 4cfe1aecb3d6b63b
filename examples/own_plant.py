"""Your own plant: a stirred, heated tank, with a slow and noisy thermometer.

In a scenario file: plant = "own_plant.py:HEATER"
"""

from dataclasses import dataclass

import twin
from twin import Actuator, Model, Plant, Sensor, Signal, Signals
from twin.math import Scalar


@dataclass(frozen=True)
class Tank:
    mass: float = twin.parameter(200.0, unit="kg", source="assumed")
    cp: float = twin.parameter(4.18, unit="kJ/(kg K)", source="published")


def dynamics(s: Signals, p: Tank) -> tuple[dict[str, Scalar], dict[str, Scalar]]:
    carried_off = s.flow * p.cp * (s.temperature - s.inlet)
    return {"temperature": (s.power - carried_off) / (p.mass * p.cp)}, {"carried_off": carried_off}


HEATER = Plant(
    model=Model(
        states=[Signal("temperature", "°C", 60.0, low=0, high=100)],
        inputs=[Signal("power", "kW", 83.6, low=0, high=200)],
        disturbances=[Signal("flow", "kg/s", 0.5, low=0), Signal("inlet", "°C", 20.0), Signal("target", "°C", 60.0)],
        outputs=[Signal("carried_off", "kW")],
        parameters=Tank(),
        dynamics=dynamics,
    ),
    sensors={"temperature": Sensor(sigma=0.2, lag=10), "flow": Sensor(sigma="1%"), "target": Sensor()},
    actuators={"power": Actuator(travel_time=20)},
    setpoints={"temperature": "target"},
    tally=lambda s, p: {"cost": (s.temperature - s.target) ** 2 / 3600, "mean_power": s.power},
    step=1,
    period=10,
    duration=3600,
)


def thermostat(view: twin.View) -> dict[str, float]:
    return {"power": 167.2 * view["flow"] + 15 * (view["target"] - view["temperature"])}


if __name__ == "__main__":
    scenario = {
        "plant": f"{__file__}:HEATER",
        "disturbances": [{"kind": "step", "signal": "flow", "start": "10min", "factor": 1.4}],
        "faults": [{"kind": "stuck", "tag": "temperature", "start": "30min", "duration": "5min"}],
    }
    for agent in ("hold", thermostat):
        run = twin.run(scenario, agent=agent)
        print(f"{run.agent:10} cost {run.kpis['cost']:.3f}, ends at {run.truth['temperature'].iloc[-1]:.1f} °C")
