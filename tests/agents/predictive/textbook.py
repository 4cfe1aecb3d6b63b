"""Small plants with one difficulty each. The output is `y`, its set-point `r` and the control `u`."""

from dataclasses import dataclass

import twin
from twin import Model, Plant, Sensor, Signal


@dataclass(frozen=True)
class Parameters:
    gain: float = 1.0
    load: float = 0.0
    delay: float = 10.5


def squared_error(s, p):
    return {"cost": (s.y - s.r) ** 2}


def loop(dynamics, states=("y",), outputs=(), delays=(), disturbances=(), control=None, sigma=0.0, **keys):
    model = Model(
        states=[Signal(name) for name in states],
        inputs=[control or Signal("u", low=-5, high=5)],
        disturbances=[Signal(name) for name in ("r", *disturbances)],
        outputs=[Signal(name) for name in outputs],
        delays=delays,
        parameters=Parameters(),
        dynamics=dynamics,
    )
    sensors = {"y": Sensor(sigma=sigma), **{name: Sensor() for name in ("r", *disturbances)}}
    usual = {"sensors": sensors, "setpoints": {"y": "r"}, "tally": squared_error, "step": 1, "period": 1}
    return Plant(model=model, duration=150, **usual | keys)


def lag(s, p):
    return {"y": (p.gain * s.u + p.load - s.y) / 10}, {}


def late_lag(s, p):
    return {"y": (p.gain * s.late + p.load - s.y) / 10}, {}


LAG = loop(lag)
DEAD_TIME = loop(late_lag, delays=[twin.Delay("late", of="u", seconds="delay")])
INTEGRATOR = loop(lambda s, p: ({"y": (p.gain * s.u + p.load) / 20}, {}))
UNSTABLE = loop(lambda s, p: ({"y": (p.gain * s.u + p.load + s.y) / 15}, {}))
LATE_OUTPUT = loop(
    lambda s, p: ({"x": (p.gain * s.u + p.load - s.x) / 10}, {"y": s.seen}),
    states=["x"],
    outputs=["y"],
    delays=[twin.Delay("seen", of="x", seconds=6)],
)
INVERSE = loop(  # (1 - 15 s) / (1 + 3 s)²
    lambda s, p: ({"a": (p.gain * s.u + p.load - s.a) / 3, "b": (s.a - s.b) / 3}, {"y": s.b - 5 * (s.a - s.b)}),
    states=["a", "b"],
    outputs=["y"],
)


def run(plant, agent="nmpc", setpoint=1.0, steps=(), **settings):
    """A run in which the set-point steps after 5 s. `steps` has the signal, the time and the size of more steps."""
    steps = [("r", 5, setpoint), *steps] if setpoint else steps
    upsets = [{"kind": "step", "signal": signal, "start": start, "size": size} for signal, start, size in steps]
    return twin.run(plant, agent=agent, seed=1000, settings={"disturbances": upsets, **settings})


def remarks(result):
    return result.events.query("category == 'remark'").set_index("time")["note"]
