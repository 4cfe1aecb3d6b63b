"""The general `pid` on textbook plants, beside PI loops that are tuned by SIMC: python -m benchmarks.pid_study.

Each loop in turn gets a step in its set-point, and then one in a load at its input. Times are in seconds.
"""

import math
import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.signal import tf2ss

import twin
from agents.pid import Pid

SEED = 1000
PERIOD = 2.0
DETUNINGS = (1.0, 1.5, 2.0, 3.0, 5.0)  # of SIMC's response time; with several loops, the rival takes the best


class Channel(NamedTuple):
    """A transfer function. An infinite lag is an integrator, a negative one is unstable, and so for the leads."""

    gain: float
    lags: Sequence[complex]
    dead_time: float = 0.0
    leads: Sequence[float] = ()


INTEGRATOR = math.inf
CASES = {
    "Long lag": [[Channel(1, [200], 10)]],
    "Lag equal to dead time, negative gain": [[Channel(-3, [20], 20)]],
    "Long dead time": [[Channel(1, [5], 60)]],
    "Two lags": [[Channel(2, [100, 40], 5)]],
    "Four equal lags": [[Channel(1, [10, 10, 10, 10])]],
    "Inverse response": [[Channel(1, [10, 10, 10], leads=[-20])]],
    "Integrator with dead time": [[Channel(0.05, [INTEGRATOR], 10)]],
    "Integrator with inverse response": [[Channel(0.02, [INTEGRATOR, 10], leads=[-15])]],
    "2×2, relative gain 3": [
        [Channel(2, [60], 8), Channel(1.6, [70], 14)],
        [Channel(2.5, [90], 30), Channel(3, [50], 16)],
    ],
    "2×2, relative gain 0.6": [
        [Channel(1.5, [40], 4), Channel(-1, [30], 12)],
        [Channel(2, [80], 6), Channel(2, [100, 20], 20)],
    ],
    "2×2, a level and a mixture": [
        [Channel(0.02, [INTEGRATOR], 4), Channel(0.01, [INTEGRATOR], 10)],
        [Channel(-1, [40], 16), Channel(2, [40], 12)],
    ],
    "2×2, one output ten times as large": [
        [Channel(1, [40], 6), Channel(0.4, [50], 10)],
        [Channel(-8, [30], 14), Channel(10, [60], 12)],
    ],
    "3×3": [
        [Channel(1, [50], 10), Channel(0.7, [70], 20), Channel(0.3, [90], 30)],
        [Channel(0.6, [60], 16), Channel(1.2, [40, 10], 6), Channel(0.5, [50], 14)],
        [Channel(-0.4, [80], 24), Channel(0.8, [60], 12), Channel(1.5, [30], 4)],
    ],
}


def plant_of(channels: Sequence[Sequence[Channel | None]], noise: float = 0.01, stop: float = 20.0) -> twin.Plant:
    """A plant with the outputs y0, y1, …, their set-points r0, r1, …, and the inputs u0, u1, … with their loads."""
    rows = range(len(channels))
    columns = range(len(channels[0]))
    paths = {(row, column): each for row in rows for column in columns if (each := channels[row][column])}
    systems = {place: _state_space(channel) for place, channel in paths.items()}
    states = {
        (row, column): [f"x{row}{column}_{n}" for n in range(len(a))] for (row, column), (a, *_) in systems.items()
    }

    def dynamics(s: twin.Signals, p: None) -> tuple[dict, dict]:
        rates = {}
        outputs = {f"y{row}": 0.0 for row in rows}
        for (row, column), (a, b, c, d) in systems.items():
            values = [s[name] for name in states[row, column]]
            arriving = s[f"arriving{row}{column}"]
            for place, name in enumerate(states[row, column]):
                rates[name] = np.dot(a[place], values) + b[place, 0] * arriving
            outputs[f"y{row}"] += np.dot(c[0], values) + d[0, 0] * arriving
        return rates, outputs | {f"sent{column}": s[f"u{column}"] + s[f"load{column}"] for column in columns}

    setpoints = {f"y{row}": f"r{row}" for row in rows}
    model = twin.Model(
        states=[twin.Signal(name) for names in states.values() for name in names],
        inputs=[twin.Signal(f"u{column}", low=-stop, high=stop) for column in columns],
        disturbances=[twin.Signal(name) for name in (*setpoints.values(), *(f"load{column}" for column in columns))],
        outputs=[twin.Signal(name) for name in (*setpoints, *(f"sent{column}" for column in columns))],
        delays=[twin.Delay(f"arriving{i}{j}", f"sent{j}", channel.dead_time) for (i, j), channel in paths.items()],
        dynamics=dynamics,
    )
    return twin.Plant(
        model=model,
        sensors={name: twin.Sensor(sigma=noise) for name in setpoints}
        | dict.fromkeys(setpoints.values(), twin.Sensor()),
        setpoints=setpoints,
        tally=lambda s, p: {"cost": sum((s[name] - s[setpoint]) ** 2 for name, setpoint in setpoints.items())},
        step=PERIOD / 2,
        period=PERIOD,
        duration=2000 * len(channels),
    )


def _state_space(channel: Channel) -> tuple[np.ndarray, ...]:
    numerator = np.poly1d([channel.gain])
    denominator = np.poly1d([1.0])
    for lead in channel.leads:
        numerator *= np.poly1d([lead, 1])
    for lag in channel.lags:
        denominator *= np.poly1d([1, 0] if lag == INTEGRATOR else [lag, 1])
    return tf2ss(numerator.coeffs, denominator.coeffs.real)


def scenario_of(plant: twin.Plant) -> dict[str, Any]:
    """Unit steps in each set-point and each load, 1000 s apart."""
    signals = [name for loop in range(len(plant.setpoints)) for name in (f"r{loop}", f"load{loop}")]
    starts = PERIOD + 1000 * np.arange(len(signals))
    steps = [
        {"kind": "step", "signal": name, "start": start, "size": 1} for name, start in zip(signals, starts, strict=True)
    ]
    return {"plant": plant, "disturbances": steps}


def simc(channel: Channel, detuning: float) -> dict[str, float]:
    """Skogestad's (2003) PI settings by the half rule, for a response time of `detuning` dead times."""
    first, second, *rest = [*sorted(np.real(channel.lags), reverse=True), 0.0]
    lag = first + second / 2
    delay = channel.dead_time + second / 2 + sum(rest) - sum(channel.leads) + PERIOD / 2
    slope = channel.gain if first == INTEGRATOR else channel.gain / lag
    time_constant = (1 + detuning) * delay
    return {"gain": 1 / (slope * time_constant), "reset_time": min(lag, 4 * time_constant)}


def trial(scenario: dict[str, Any], loops: dict[str, Any]) -> tuple[float, float, float]:
    """The cost, the peak of sensitivity, and the processor seconds that the design took."""
    briefing = twin.Twin(scenario).briefing()
    started = time.process_time()
    agent = Pid(briefing, loops)
    seconds = time.process_time() - started
    cost = twin.run(scenario, agent=agent, seed=SEED, record=False).kpis["cost"]
    return cost, agent.design.sensitivity, seconds


def main() -> None:
    """Print a row for each plant."""
    print("| Plant | SIMC's cost | Its peak | `pid`'s cost | Its peak | Design, s |\n|---|---|---|---|---|---|")
    for name, channels in CASES.items():
        scenario = scenario_of(plant_of(channels))
        rivals = []
        for detuning in DETUNINGS if len(channels) > 1 else DETUNINGS[:1]:
            loops = {
                f"y{n}": {"control": f"u{n}", "back_off": False, **simc(row[n], detuning)}
                for n, row in enumerate(channels)
            }
            rivals.append(trial(scenario, loops))
        rival_cost, rival_peak, _ = min(rivals)
        cost, peak, seconds = trial(scenario, {})
        print(f"| {name} | {rival_cost:.3g} | {rival_peak:.2f} | {cost:.3g} | {peak:.2f} | {seconds:.2f} |", flush=True)


if __name__ == "__main__":
    main()
