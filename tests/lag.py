"""A first-order lag, whose every response has a closed form."""

from dataclasses import dataclass

from twin import Model, Plant, Sensor, Signal, Twin


@dataclass(frozen=True)
class Parameters:
    tau: float = 20.0
    gain: float = 2.0


def dynamics(s, p):
    return {"y": (p.gain * s.u + s.load - s.y) / p.tau}, {"double": 2 * s.y}


LAG = Plant(
    model=Model(
        states=[Signal("y", "m", 0.0, -100, 100)],
        inputs=[Signal("u", "%", 0.0, -10, 10)],
        disturbances=[Signal("load", "m", 0.0, -100, 100)],
        outputs=[Signal("double", "m", low=-200, high=200)],
        parameters=Parameters(),
        dynamics=dynamics,
    ),
    sensors={"y": Sensor(sigma=0.1), "load": Sensor()},
    step=1,
    period=5,
    duration=200,
    tally=lambda s, p: {"cost": s.y**2, "y_mean": s.y},
    limits={"y": (-5, 5)},
)


def scenario(**keys):
    return {"plant": "tests.lag:LAG"} | keys


class Listener:
    """An estimator that keeps every reading it is handed."""

    def __init__(self):
        self.readings, self.views = [], []

    def update(self, view):
        self.views.append(view)
        self.readings += view.arrivals


def readings(tag, seed=0, agent="hold", **keys):
    """Every reading of a tag in a run."""
    listener = Listener()
    Twin(scenario(**keys), seed=seed, agent=agent, estimators=[listener]).advance()
    return [reading for reading in listener.readings if reading.tag == tag]
