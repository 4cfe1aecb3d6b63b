"""Which reading stands for each controlled signal, and for its set-point."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from agents.pid.options import WHERE, Options
from twin import Briefing, Model, Signal
from twin.modelling.linear_analysis import steady_gains
from twin.modelling.linearisation import linearise_model

_SAME = 1e-6  # the relative gap within which two figures are one


@dataclass(frozen=True)
class Target:
    """A signal that a loop can hold.

    Attributes:
        signal: The signal with the set-point.
        tag: The reading that stands for it.
        measured: The signal behind that tag.
        setpoint: The set-point's signal.
        setpoint_tag: The reading of the set-point, if there is one.
    """

    signal: str
    tag: str
    measured: str
    setpoint: Signal
    setpoint_tag: str | None

    @property
    def remarks(self) -> list[str]:
        """What the user should know of its readings."""
        remarks = []
        if self.measured != self.signal:
            remarks.append(f"The reading '{self.tag}' stands in for '{self.signal}'.")
        if self.setpoint_tag is None:
            remarks.append(
                f"The set-point '{self.setpoint.name}' has no sensor, so it is taken to stay at "
                f"{self.setpoint.nominal:g}. If it changes, give it one."
            )
        return remarks


def setpoint_signal(briefing: Briefing, signal: str) -> Signal:
    """The set-point of a controlled signal. A plant may name it by its own name, or by that of its tag."""
    name = briefing.setpoints[signal]
    if name not in briefing.model.index and name in briefing.sensors:
        name = str(briefing.sensors[name].signal)
    return briefing.model[name]


def measured_targets(
    briefing: Briefing, options: Options, model: Model, wanted: Sequence[str]
) -> tuple[list[Target], list[str]]:
    """The signals that have a reading, and why each other one has no loop."""
    targets: list[Target] = []
    left_out = []
    for signal in wanted:
        tag = options.loop(signal).tag or _best_tag(briefing, [signal])
        tag = tag or _best_tag(briefing, _followers(briefing, model, signal))
        if tag is None or math.isinf(briefing.intervals[tag]):
            left_out.append(
                f"no regular reading shows '{signal}'. Give it a sensor, "
                f"or name a tag to hold at its set-point with --set {WHERE}.loops.{signal}.tag=TAG."
            )
            continue
        measured = str(briefing.sensors[tag].signal)
        if any(target.measured == measured for target in targets):
            left_out.append(f"the reading '{tag}' is already held by another loop. Give '{signal}' its own sensor.")
            continue
        setpoint = setpoint_signal(briefing, signal)
        targets.append(Target(signal, tag, measured, setpoint, _best_tag(briefing, [setpoint.name])))
    return targets, left_out


def _best_tag(briefing: Briefing, signals: Sequence[str]) -> str | None:
    """The quickest regular reading of any of some signals, and the least noisy of equally quick ones."""

    def merit(tag: str) -> tuple[float, float]:
        sensor = briefing.sensors[tag]
        delay = reading_delay(briefing, tag) + sensor.lag
        return delay, sensor.deviation(briefing.model[str(sensor.signal)].nominal)

    tags = [tag for tag, sensor in briefing.sensors.items() if sensor.signal in signals]
    return min((tag for tag in tags if math.isfinite(briefing.intervals[tag])), key=merit, default=None)


def _followers(briefing: Briefing, model: Model, signal: str) -> list[str]:
    """The measured signals that equal `signal` in every steady state, such as a delayed or lagged copy of it."""
    causes = [cause.name for cause in (*model.inputs, *model.disturbances)]
    measured = dict.fromkeys(str(sensor.signal) for sensor in briefing.sensors.values())
    value = model.nominal[model.index[signal]]
    alike = [name for name in measured if math.isclose(model.nominal[model.index[name]], value, rel_tol=_SAME)]
    alike = [name for name in alike if name not in (*causes, signal)]
    gains = steady_gains(linearise_model(model, causes, [signal, *alike])).leading
    return [name for name, row in zip(alike, gains[1:], strict=True) if np.allclose(row, gains[0], _SAME, 0.0)]


def reading_delay(briefing: Briefing, tag: str) -> float:
    """How old a reading is when it is used, on average. One that is older than `stale_after` is not used."""
    interval = briefing.intervals[tag]
    delay = min(briefing.delays[tag], briefing.stale_after[tag])
    periods = briefing.period / interval
    if periods >= 1 and math.isclose(periods, round(periods)):  # each decision comes just after a poll
        return math.ceil(delay / interval - _SAME) * interval
    return delay + interval / 2
