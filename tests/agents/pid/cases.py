"""Small plants for the general pid."""

import twin
from agents.pid import Pid
from benchmarks.pid_study import Channel, plant_of
from twin import Delay, Model, Plant, Sensor, Signal

LAG = plant_of([[Channel(2, [50], 10)]], stop=2)


def step(signal, start, size, **more):
    return {"kind": "step", "signal": signal, "start": start, "size": size, **more}


def run(plant, *disturbances, **keys):
    return twin.run({"plant": plant, "disturbances": list(disturbances), **keys}, agent="pid", seed=1000)


def agent_for(plant, loops=None, sensitivity=1.6, **keys):
    return Pid(twin.Twin({"plant": plant, **keys}).briefing(), loops, sensitivity)


def said(agent):
    return " ".join(agent.design.remarks)


def one_state(rate, start=0.0, setpoint=0.0, control=None, output=lambda x: x, sensors=None, **keys):
    """dx/dt = rate(s), with the control `u` six seconds late as `s.late`, and the reading y = output(x)."""
    model = Model(
        states=[Signal("x", nominal=start)],
        inputs=[control or Signal("u", low=-5, high=5)],
        disturbances=[Signal("r", nominal=setpoint, low=-4, high=4), Signal("k", nominal=1.0)],
        outputs=[Signal("y")],
        delays=[Delay("late", "u", 6.0), Delay("late_y", "y", 8.0)],
        dynamics=lambda s, p: ({"x": rate(s)}, {"y": output(s.x)}),
    )
    keys = {"setpoints": {"y": "r"}, "step": 1, "period": 2, "duration": 1000} | keys
    sensors = sensors or {"y": Sensor(sigma=0.002), "r": Sensor()}
    return Plant(model=model, sensors=sensors, tally=lambda s, p: {"cost": (s.y - s.r) ** 2}, **keys)


def lag(s):
    return (s.k * s.late - s.x) / 40
