"""The plant as its loops see it: its design point, and how the readings answer the commands there."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import casadi
import numpy as np

from agents.pid.options import WHERE, Options
from agents.pid.parts import clip
from agents.pid.targets import Target, measured_targets, reading_delay, setpoint_signal
from twin import Briefing, InputError, Model, Signal
from twin.modelling.linear_analysis import steady_gains
from twin.modelling.linear_model import LinearModel
from twin.modelling.linearisation import linearise_model
from twin.modelling.spectrum import spectrum
from twin.modelling.steady_state import steady_state

_AT_A_STOP = 1e-4  # of a control's span
_OFF_THE_STOP = 0.05
_USUAL_MOVE = 0.2  # of an actuator's travel; half of the time that this takes is allowed for as dead time


@dataclass(frozen=True)
class Process:
    """What the design works from.

    Attributes:
        briefing: The plant's data sheets.
        model: Its equations, with the design point as their nominal point.
        targets: The signals that can be held.
        controls: The controls that move some target.
        linear: The model from the commands of those controls to the readings of those targets, by their signals.
        prices: What the plant's cost charges for each target's squared error, or None unless it charges for all.
        remarks: What the user should know of these choices.
    """

    briefing: Briefing
    model: Model
    targets: tuple[Target, ...]
    controls: tuple[Signal, ...]
    linear: LinearModel
    prices: np.ndarray | None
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
    setpoints = {signal: setpoint_signal(briefing, signal).nominal for signal in wanted}
    at_setpoints = steady_state(model, names, setpoints)
    if at_setpoints is not None:
        yield _off_the_stops(model.with_values(at_setpoints), briefing.controls), ""
    yield _off_the_stops(_at_rest(model), briefing.controls), ""
    halfway = model.with_values({control.name: (control.low + control.high) / 2 for control in briefing.controls})
    remark = "The plant has no usable gain at its nominal point, so the loops are tuned with each control half open."
    yield _at_rest(halfway), remark


def _off_the_stops(model: Model, controls: Sequence[Signal]) -> Model:
    """A loop cannot work at a stop, and a gain often vanishes there. So settle with such controls opened a little."""
    inside = {}
    for control in controls:
        span = control.high - control.low
        share = (model[control.name].nominal - control.low) / span
        if not _AT_A_STOP < share < 1 - _AT_A_STOP:
            inside[control.name] = control.low + span * clip(share, _OFF_THE_STOP, 1 - _OFF_THE_STOP)
    return _at_rest(model.with_values(inside)) if inside else model


def _at_rest(model: Model) -> Model:
    """The model at its nearest steady state, if it has one."""
    return model.with_values(steady_state(model) or {})


def _process_at(briefing: Briefing, options: Options, model: Model, wanted: Sequence[str], remark: str) -> Process:
    measured, left_out = measured_targets(briefing, options, model, wanted)
    names = [control.name for control in briefing.controls]
    whole = linearise_model(model, names, [target.measured for target in measured])
    targets = []
    useful: set[str] = set()
    for target, movers in zip(measured, _movers(whole), strict=True):
        useful |= {*movers, *_chosen_control(options, target, movers)}
        if movers:
            targets.append(target)
        else:
            left_out.append(
                f"none of the controls ({', '.join(names)}) has a lasting effect on '{target.signal}'. "
                "List an input that has one in `controls`, or give the plant a nominal point where one does."
            )
    if not targets:
        raise InputError(f"the agent 'pid' cannot close a loop: {left_out[0]}")

    controls = [control for control in briefing.controls if control.name in useful]
    linear = whole.part([control.name for control in controls], [target.measured for target in targets])
    remarks = [remark] if remark else []
    remarks += [f"One loop is left open: {reason}" for reason in left_out]
    remarks += [sentence for target in targets for sentence in target.remarks]
    if len(spectrum(whole).unstable) > len(spectrum(linear).unstable):
        remarks.append("The plant is UNSTABLE in a part that no loop reaches. Give a signal there a set-point.")
    linear = _with_instruments(linear, briefing, controls, targets)
    prices = _prices(briefing, model, targets)
    return Process(briefing, model, tuple(targets), tuple(controls), linear, prices, tuple(remarks))


def _movers(linear: LinearModel) -> list[list[str]]:
    """For each output, the inputs that have a lasting effect on it."""
    if not linear.outputs:
        return []
    return [list(itertools.compress(linear.inputs, row)) for row in steady_gains(linear).leading]


def _chosen_control(options: Options, target: Target, movers: Sequence[str]) -> list[str]:
    """The control that the user has paired with a target, if any."""
    wish = options.loop(target.signal)
    if wish.control is None:
        return []
    if movers and wish.control not in movers and wish.gain is None:
        raise InputError(
            f"{WHERE}.loops.{target.signal}.control: '{wish.control}' has no lasting effect on '{target.signal}'. "
            f"Choose from: {', '.join(movers)}."
        )
    return [wish.control]


def _prices(briefing: Briefing, model: Model, targets: Sequence[Target]) -> np.ndarray | None:
    """The curvature of the plant's cost in each set-point."""
    if briefing.tally is None or len(targets) == 1:
        return None
    values = casadi.SX.sym("values", len(model.index))
    cost = casadi.SX(model.call(briefing.tally, values)["cost"])
    curvature, _ = casadi.hessian(cost, values)
    places = [model.index[target.setpoint.name] for target in targets]
    prices = casadi.Function("prices", [values], [casadi.diag(curvature)[places]])(model.nominal).full().ravel()
    return prices if (prices > 0).all() and np.isfinite(prices).all() else None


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
        linear = linear.seen_through(target.measured, reading_delay(briefing, target.tag), lag)
    return linear
