"""The plant as its loops see it: which readings to hold, and how they answer the commands."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from agents.pid.options import WHERE, Options
from twin import Briefing, InputError, Model, Signal
from twin.modelling.linear_analysis import steady_gains
from twin.modelling.linear_model import LinearModel
from twin.modelling.linearisation import linearise_model
from twin.modelling.steady_state import steady_state

_OFF_THE_STOP = 1e-4  # of an input's span, since equations often have a corner at the stop itself
_USUAL_MOVE = 0.2  # of an actuator's travel; the time that this takes is allowed for as a lag
_SAME = 1e-6  # the relative gap within which two signals are one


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


@dataclass(frozen=True)
class Process:
    """What the design works from.

    Attributes:
        briefing: The plant's data sheets.
        model: Its equations, with the design point as their nominal point.
        targets: The signals that can be held.
        controls: The controls that move some target.
        linear: The model from the commands of those controls to the readings of those targets, by their signals.
        remarks: What the user should know of these choices.
    """

    briefing: Briefing
    model: Model
    targets: tuple[Target, ...]
    controls: tuple[Signal, ...]
    linear: LinearModel
    remarks: tuple[str, ...]

    def noise(self, output: int) -> float:
        """The standard deviation of a target's reading."""
        target = self.targets[output]
        return self.briefing.sensors[target.tag].deviation(self.value(target.measured))

    def value(self, name: str) -> float:
        """A signal's value at the design point."""
        return float(self.model.nominal[self.model.index[name]])


def find_process(briefing: Briefing, options: Options) -> Process:
    """The process at the first design point where the controls move the most targets."""
    _check_suitable(briefing, options)
    wanted = [signal for signal in briefing.setpoints if options.loop(signal).enabled]
    found = []
    refusal = None
    for model, remark in _design_points(briefing, wanted):
        try:
            found.append(_process_at(briefing, options, model, wanted, remark))
        except InputError as error:
            refusal = refusal or error
            continue
        if len(found[-1].targets) == len(wanted):
            break
    if not found:
        assert refusal is not None
        raise refusal
    return max(found, key=lambda process: len(process.targets))


def _check_suitable(briefing: Briefing, options: Options) -> None:
    if briefing.batch:
        raise InputError(
            "the agent 'pid' needs a continuous plant, and this one works in batches. Choose another agent."
        )
    if not briefing.setpoints:
        raise InputError(
            "the agent 'pid' has nothing to hold: the plant has no set-points. Add a disturbance signal for each, "
            'give it a sensor, and declare it as in Plant(setpoints={"level": "level_setpoint"}).'
        )
    if not any(options.loop(signal).enabled for signal in briefing.setpoints):
        raise InputError(f"{WHERE}.loops: every loop is switched off. Enable one, or use the agent 'hold'.")


def _design_points(briefing: Briefing, wanted: Sequence[str]) -> Iterator[tuple[Model, str]]:
    """The points at which to try the design, best first, each with what to say if it is used."""
    model = briefing.model
    names = [control.name for control in briefing.controls]
    setpoints = {signal: _setpoint_signal(briefing, signal).nominal for signal in wanted}
    at_setpoints = steady_state(model, names, setpoints)
    if at_setpoints is not None:
        yield _off_the_stops(model.with_values(at_setpoints)), ""
    at_rest = steady_state(model)
    yield _off_the_stops(model.with_values(at_rest or {})), ""
    halfway = model.with_values({control.name: (control.low + control.high) / 2 for control in briefing.controls})
    remark = "The plant has no usable gain at its nominal point, so the loops are tuned with each control half open."
    yield halfway.with_values(steady_state(halfway) or {}), remark


def _off_the_stops(model: Model) -> Model:
    """The model with each input that is at a stop moved a little, and at rest there if it can be."""
    inside = {}
    for signal in model.inputs:
        margin = _OFF_THE_STOP * (signal.high - signal.low)
        if not signal.low + margin / 2 < signal.nominal < signal.high - margin / 2:
            inside[signal.name] = min(max(signal.nominal, signal.low + margin), signal.high - margin)
    return model.with_values(inside)


def _process_at(briefing: Briefing, options: Options, model: Model, wanted: Sequence[str], remark: str) -> Process:
    remarks = [remark] if remark else []
    targets, left_out = _measured_targets(briefing, options, model, wanted)
    names = [control.name for control in briefing.controls]
    linear = linearise_model(model, names, [target.measured for target in targets])
    moves = _has_effect(linear)
    for target, moved in zip(targets, moves.any(axis=1), strict=True):
        chosen = options.loop(target.signal).control
        if not moved:
            left_out.append(
                f"none of the controls ({', '.join(names)}) has a lasting effect on '{target.signal}' at the nominal "
                "point. List an input that has one in `controls`, or give the plant a nominal point where one does."
            )
        elif chosen is not None and not moves[targets.index(target), names.index(chosen)]:
            remarks.append(f"By itself, '{chosen}' has no lasting effect on '{target.signal}'.")
    targets = [target for target, moved in zip(targets, moves.any(axis=1), strict=True) if moved]
    if not targets:
        raise InputError(f"the agent 'pid' cannot close a loop: {left_out[0]}")
    remarks += [f"One loop is left open: {reason}" for reason in left_out]
    remarks += [sentence for target in targets for sentence in _on_the_readings(target)]

    chosen_controls = {options.loop(target.signal).control for target in targets}
    useful = zip(briefing.controls, moves.any(axis=0), strict=True)
    controls = [control for control, moving in useful if moving or control.name in chosen_controls]
    linear = linear.part([control.name for control in controls], [target.measured for target in targets])
    linear = _with_instruments(linear, briefing, controls, targets)
    return Process(briefing, model, tuple(targets), tuple(controls), linear, tuple(remarks))


def _has_effect(linear: LinearModel) -> np.ndarray:
    if not linear.outputs:
        return np.zeros((0, len(linear.inputs)), bool)
    return steady_gains(linear).leading != 0


def _on_the_readings(target: Target) -> list[str]:
    remarks = []
    if target.measured != target.signal:
        remarks.append(f"The reading '{target.tag}' stands in for '{target.signal}'.")
    if target.setpoint_tag is None:
        setpoint = target.setpoint
        remarks.append(
            f"The set-point '{setpoint.name}' has no sensor, so it is taken to stay at {setpoint.nominal:g}. "
            "If it changes, give it one."
        )
    return remarks


def _setpoint_signal(briefing: Briefing, signal: str) -> Signal:
    name = briefing.setpoints[signal]
    if name not in briefing.model.index and name in briefing.sensors:
        name = str(briefing.sensors[name].signal)
    return briefing.model[name]


def _measured_targets(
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
        setpoint = _setpoint_signal(briefing, signal)
        targets.append(Target(signal, tag, measured, setpoint, _best_tag(briefing, [setpoint.name])))
    return targets, left_out


def _best_tag(briefing: Briefing, signals: Sequence[str]) -> str | None:
    """The quickest regular reading of any of some signals, and the least noisy of equally quick ones."""

    def merit(tag: str) -> tuple[float, float]:
        sensor = briefing.sensors[tag]
        delay = _reading_delay(briefing, tag) + sensor.lag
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


def _reading_delay(briefing: Briefing, tag: str) -> float:
    """How old a reading is when it is used, on average. One that is older than `stale_after` is not used."""
    interval = briefing.intervals[tag]
    delay = min(briefing.delays[tag], briefing.stale_after[tag])
    periods = briefing.period / interval
    if periods >= 1 and math.isclose(periods, round(periods)):  # each decision comes just after a poll
        return math.ceil(delay / interval - _SAME) * interval
    return delay + interval / 2


def _with_instruments(
    linear: LinearModel, briefing: Briefing, controls: Sequence[Signal], targets: Sequence[Target]
) -> LinearModel:
    for control in controls:
        actuator = briefing.actuators[control.name]
        # A rate limit is no lag that a derivative could cancel, so it counts as the dead time of half a usual move.
        dead_time = actuator.dead_time + _USUAL_MOVE * actuator.travel_time / 2
        if control.levels:
            dead_time += briefing.period  # what one period rounds off is made up in the next
        linear = linear.behind(control.name, dead_time, actuator.lag)
    for target in targets:
        lag = briefing.sensors[target.tag].lag
        linear = linear.seen_through(target.measured, _reading_delay(briefing, target.tag), lag)
    return linear
