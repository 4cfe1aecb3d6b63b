"""Two plants from the literature that are not built in, under each general controller and a published PI.

Run: python -m benchmarks.unseen_plants
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import twin
from twin import Actuator, Briefing, Delay, Model, Plant, Sensor, Signal, Signals, View
from twin.math import Scalar

MINUTE = 60  # s
SEEDS = 5

Equations = tuple[dict[str, Scalar], dict[str, Scalar]]


@dataclass(frozen=True)
class Loop:
    """A published PI loop. Its reset time is in minutes."""

    control: str
    gain: float
    reset_time: float


class PublishedPi:
    """Plain PI loops, whose integrals stay between the stops."""

    def __init__(self, briefing: Briefing, loops: Mapping[str, Loop]) -> None:
        self._briefing = briefing
        self._loops = loops
        self._integrals = {control.name: control.nominal for control in briefing.controls}

    def act(self, view: View) -> dict[str, float]:
        commands = {}
        for name, loop in self._loops.items():
            control = self._briefing.model[loop.control]
            proportional = loop.gain * (view[self._briefing.setpoints[name]] - view[name])
            integral = self._integrals[loop.control] + proportional * self._briefing.period / MINUTE / loop.reset_time
            self._integrals[loop.control] = min(max(integral, control.low), control.high)
            commands[loop.control] = self._integrals[loop.control] + proportional
        return commands


def step(signal: str, minute: float, size: float) -> dict[str, Any]:
    return {"kind": "step", "signal": signal, "start": minute * MINUTE, "size": size}


# The methanol column of Wood and Berry (1973), in deviations from its operating point. It has unequal dead times.
# Each path has its source, its gain, and its time constant and dead time in minutes.
PATHS = {
    "top_reflux": ("reflux", 12.8, 16.7, 1.0),
    "top_steam": ("steam", -18.9, 21.0, 3.0),
    "top_feed": ("feed", 3.8, 14.9, 8.1),
    "bottom_reflux": ("reflux", 6.6, 10.9, 7.0),
    "bottom_steam": ("steam", -19.4, 14.4, 3.0),
    "bottom_feed": ("feed", 4.9, 13.2, 3.4),
}


def column_dynamics(s: Signals, p: None) -> Equations:
    rates = {}
    for path, (_, gain, lag, _) in PATHS.items():
        rates[path] = (gain * s[f"{path}_late"] - s[path]) / (lag * MINUTE)
    top = s.top_reflux + s.top_steam + s.top_feed
    bottom = s.bottom_reflux + s.bottom_steam + s.bottom_feed
    return rates, {"top": top, "bottom": bottom}


def column_tally(s: Signals, p: None) -> dict[str, Scalar]:
    return {"cost": ((s.top - s.top_setpoint) ** 2 + (s.bottom - s.bottom_setpoint) ** 2) / MINUTE}


COLUMN = Plant(
    model=Model(
        states=[Signal(path, "%") for path in PATHS],
        inputs=[Signal("reflux", "lb/min", 0.0, -0.5, 0.5), Signal("steam", "lb/min", 0.0, -0.5, 0.5)],
        disturbances=[Signal("feed", "lb/min"), Signal("top_setpoint", "%"), Signal("bottom_setpoint", "%")],
        outputs=[Signal("top", "%"), Signal("bottom", "%")],
        delays=[Delay(f"{path}_late", source, late * MINUTE) for path, (source, _, _, late) in PATHS.items()],
        dynamics=column_dynamics,
    ),
    sensors={
        "top": Sensor(sigma=0.01),
        "bottom": Sensor(sigma=0.01),
        "top_setpoint": Sensor(),
        "bottom_setpoint": Sensor(),
    },
    setpoints={"top": "top_setpoint", "bottom": "bottom_setpoint"},
    tally=column_tally,
    step=6,
    period=30,
    duration=450 * MINUTE,
)
COLUMN_STEPS = [step("top_setpoint", 10, 1.0), step("bottom_setpoint", 150, 1.0), step("feed", 300, 0.34)]
COLUMN_PI = {"top": Loop("reflux", 0.375, 8.29), "bottom": Loop("steam", -0.075, 23.6)}  # Luyben (1986)


# The forced-circulation evaporator of Newell and Lee (1989), in kg, kPa, °C and minutes. Its level integrates.
@dataclass(frozen=True)
class Evaporator:
    circulation: float = 50.0
    feed_temperature: float = 40.0
    water_temperature: float = 25.0
    heat_capacity: float = 0.07
    latent_heat: float = 38.5
    condenser: float = 6.84  # its area times its coefficient
    holdup: float = 20.0  # also the separator's, for each metre
    vapour_capacity: float = 4.0


def evaporator_dynamics(s: Signals, p: Evaporator) -> Equations:
    liquid_temperature = 0.5616 * s.pressure + 0.3126 * s.product + 48.43
    vapour_temperature = 0.507 * s.pressure + 55.0
    steam_temperature = 0.1538 * s.steam + 90.0
    heating = 0.16 * (s.feed + p.circulation) * (steam_temperature - liquid_temperature)
    boiled = (heating - s.feed * p.heat_capacity * (liquid_temperature - p.feed_temperature)) / p.latent_heat
    water_capacity = 2 * p.heat_capacity * s.water
    cooling = p.condenser * water_capacity * (vapour_temperature - p.water_temperature) / (water_capacity + p.condenser)
    per_minute = {
        "level": (s.feed - boiled - s.outflow) / p.holdup,
        "product": (s.feed * s.feed_strength - s.outflow * s.product) / p.holdup,
        "pressure": (boiled - cooling / p.latent_heat) / p.vapour_capacity,
    }
    return {name: rate / MINUTE for name, rate in per_minute.items()}, {}


# The error in each signal that costs 1 a minute.
COSTLY_ERRORS = {"level": 0.1, "product": 1.0, "pressure": 2.0}


def evaporator_tally(s: Signals, p: Evaporator) -> dict[str, Scalar]:
    squares = [((s[name] - s[f"{name}_setpoint"]) / error) ** 2 for name, error in COSTLY_ERRORS.items()]
    return {"cost": sum(squares) / MINUTE}


EVAPORATOR = Plant(
    model=Model(
        states=[
            Signal("level", "m", 1.0, 0, 2),
            Signal("product", "%", 25.0, 0, 50),
            Signal("pressure", "kPa", 50.5, 0, 100),
        ],
        inputs=[
            Signal("outflow", "kg/min", 2.0, 0, 4),
            Signal("steam", "kPa", 194.7, 0, 400),
            Signal("water", "kg/min", 208.0, 0, 400),
        ],
        disturbances=[
            Signal("feed", "kg/min", 10.0),
            Signal("feed_strength", "%", 5.0),
            Signal("level_setpoint", "m", 1.0),
            Signal("product_setpoint", "%", 25.0),
            Signal("pressure_setpoint", "kPa", 50.5),
        ],
        parameters=Evaporator(),
        dynamics=evaporator_dynamics,
    ),
    sensors={
        **{name: Sensor(sigma=error / 20) for name, error in COSTLY_ERRORS.items()},
        **{f"{name}_setpoint": Sensor() for name in COSTLY_ERRORS},
    },
    actuators=dict.fromkeys(["outflow", "steam", "water"], Actuator(lag=1.2 * MINUTE)),
    setpoints={name: f"{name}_setpoint" for name in COSTLY_ERRORS},
    tally=evaporator_tally,
    step=10,
    period=MINUTE,
    duration=750 * MINUTE,
)
EVAPORATOR_STEPS = [
    step("level_setpoint", 10, 0.2),
    step("product_setpoint", 150, 2.0),
    step("pressure_setpoint", 300, 4.0),
    step("feed", 450, 0.5),
    step("feed_strength", 600, -0.5),
]
EVAPORATOR_PI = {  # Newell and Lee (1989)
    "level": Loop("outflow", -5.6, 8.84),
    "product": Loop("steam", 1.64, 12.5),
    "pressure": Loop("water", -176.0, 9.77),
}

CASES = {
    "Wood and Berry": ({"plant": COLUMN, "disturbances": COLUMN_STEPS}, COLUMN_PI),
    "Newell and Lee": ({"plant": EVAPORATOR, "disturbances": EVAPORATOR_STEPS}, EVAPORATOR_PI),
}


def mean_cost(scenario: Mapping[str, Any], agent: Any) -> tuple[float, int]:
    """The mean cost over the seeds, and the failures in all."""
    results = [twin.run(scenario, agent=agent, seed=seed, record=False).kpis for seed in range(SEEDS)]
    return sum(kpis["cost"] for kpis in results) / SEEDS, sum(int(kpis["failures"]) for kpis in results)


def main() -> None:
    """Print each controller's cost, and its ratio to the published PI's."""
    print("| Plant | Agent | Cost | Over the published PI's | Failures |\n|---|---|---|---|---|")
    for name, (scenario, loops) in CASES.items():
        published, _ = mean_cost(scenario, partial(PublishedPi, loops=loops))
        print(f"| {name} | published PI | {published:.3g} | | |")
        for agent in ("pid", "mpc", "nmpc"):
            cost, failures = mean_cost(scenario, agent)
            print(f"| {name} | `{agent}` | {cost:.3g} | {cost / published:.2f} | {failures} |")


if __name__ == "__main__":
    main()
