"""Small plants whose linear models are known in closed form."""

from twin import Delay, Model, Plant, Sensor, Signal
from twin.math import maximum


def plant(dynamics, states, inputs, delays=(), outputs=()):
    model = Model(
        states=[Signal(name, "m", nominal=value) for name, value in states.items()],
        inputs=[Signal(name, nominal=value, low=0, high=2) for name, value in inputs.items()],
        outputs=[Signal(name) for name in outputs],
        delays=delays,
        dynamics=dynamics,
    )
    sensors = {name: Sensor() for name in outputs or states}
    return Plant(model=model, sensors=sensors, tally=lambda s, p: {"cost": 0}, step=1, period=1, duration=10)


MIXER = plant(
    lambda s, p: ({"level": (s.hot + s.cold - 2) / 50, "heat": (s.hot - 3 * s.cold + 2 - s.heat) / 20}, {}),
    states={"level": 1.0, "heat": 0.0},
    inputs={"hot": 1.0, "cold": 1.0},
)
RECYCLE = plant(
    lambda s, p: ({"x": s.arriving - s.x + 0.5 * s.back}, {}),
    states={"x": 2.0},
    inputs={"u": 1.0},
    delays=[Delay("arriving", "u", 3.0), Delay("back", "x", 4.0)],
)
OVERCORRECTED = plant(  # stable without its dead time, and unstable with one above π/2
    lambda s, p: ({"x": s.u - s.back}, {}), states={"x": 1.0}, inputs={"u": 1.0}, delays=[Delay("back", "x", 2.0)]
)
RINGING = plant(  # unstable at 1 rad/s, where its dead time has turned by 30 radians
    lambda s, p: ({"x": s.v, "v": s.u - s.x - 0.4 * s.v + 0.5 * s.back}, {}),
    states={"x": 0.0, "v": 0.0},
    inputs={"u": 0.0},
    delays=[Delay("back", "x", 30.0)],
)
ECHO = plant(  # its recycle has a gain of 1 at every frequency
    lambda s, p: ({"x": s.u - s.x}, {"y": s.x - s.back}),
    states={"x": 0.0},
    inputs={"u": 0.0},
    delays=[Delay("back", "y", 3.0)],
    outputs=["y"],
)
BYPASS = plant(
    lambda s, p: ({"x": s.u - s.x}, {"y": s.x + 0.5 * s.late}),
    states={"x": 1.0},
    inputs={"u": 1.0},
    delays=[Delay("late", "x", 2.0)],
    outputs=["y"],
)
WEIR = plant(lambda s, p: ({"x": s.u - maximum(s.x - 1, 0)}, {}), states={"x": 1.0}, inputs={"u": 0.0})
