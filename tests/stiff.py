"""Stiff problems from the literature (Hairer and Wanner 1996), and a plant from any list of rates."""

from dataclasses import dataclass

import twin
from twin import Model, Plant, Sensor, Signal


@dataclass(frozen=True)
class Lag:
    tau: float = 1.0


def plant(rates, start, step, duration, **bounds):
    """`rates(y, s, p)` lists the rates of the states y0, y1 and so on."""
    names = [f"y{number}" for number in range(len(start))]

    def dynamics(s, p):
        return dict(zip(names, rates([s[name] for name in names], s, p), strict=True)), {}

    states = [Signal(name, "", value, **bounds) for name, value in zip(names, start, strict=True)]
    model = Model(states=states, inputs=[Signal("u", "", 0.0, -10, 10)], parameters=Lag(), dynamics=dynamics)
    return Plant(
        model=model,
        sensors={"y0": Sensor(sigma=0.1)},
        tally=lambda s, p: {"cost": s.y0**2},
        step=step,
        period=step,
        duration=duration,
    )


def truth(plant, agent="hold", **table):
    run = twin.run({"plant": plant, "record_every": plant.step, **table}, agent=agent)
    return run.truth["time"].to_numpy(), run.truth[[state.name for state in plant.model.states]].to_numpy()


def robertson(y, *_):
    slow = 0.04 * y[0] - 1e4 * y[1] * y[2]
    fast = 3e7 * y[1] ** 2
    return [-slow, slow - fast, fast]


def hires(y, *_):
    bound = 280 * y[5] * y[7]
    return [
        -1.71 * y[0] + 0.43 * y[1] + 8.32 * y[2] + 0.0007,
        1.71 * y[0] - 8.75 * y[1],
        -10.03 * y[2] + 0.43 * y[3] + 0.035 * y[4],
        8.32 * y[1] + 1.71 * y[2] - 1.12 * y[3],
        -1.745 * y[4] + 0.43 * y[5] + 0.43 * y[6],
        -bound + 0.69 * y[3] + 1.71 * y[4] - 0.43 * y[5] + 0.69 * y[6],
        bound - 1.81 * y[6],
        -bound + 1.81 * y[6],
    ]


def van_der_pol(y, *_):
    return [y[1], 1000 * (1 - y[0] ** 2) * y[1] - y[0]]


def oregonator(y, *_):
    return [
        77.27 * (y[1] + y[0] * (1 - 8.375e-6 * y[0] - y[1])),
        (y[2] - (1 + y[0]) * y[1]) / 77.27,
        0.161 * (y[0] - y[2]),
    ]


# The rates, the starting states, the step and the duration.
PROBLEMS = {
    "Robertson": (robertson, [1, 0, 0], 1000, 100_000),
    "HIRES": (hires, [1, 0, 0, 0, 0, 0, 0, 0.0057], 10, 320),
    "Van der Pol": (van_der_pol, [2, 0], 100, 2000),
    "Oregonator": (oregonator, [1, 2, 3], 30, 360),
}
