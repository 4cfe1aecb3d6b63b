"""Whether a well-formed scenario makes sense on its plant."""

import math
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager

from twin.base.durations import spell, ticks
from twin.base.errors import InputError, require
from twin.modelling.doubts import FURTHEST_DRAW, Doubt, is_doubtful
from twin.modelling.instruments import Actuator, PollGroup, Sensor
from twin.modelling.model import Model, Signal
from twin.modelling.plant import Plant
from twin.modelling.signals import names_of
from twin.scenario.doubts import doubts_of
from twin.scenario.schema import Scenario
from twin.scenario.upsets import DISTURBANCE_KINDS, Disturbance, Fault, Notice, Upset

MOST_STEPS = 10**9  # Runge-Kutta steps in a run
MOST_EVENTS = 10**7  # decisions, or occurrences of one upset, in a run
MOST_IN_FLIGHT = 10**5  # readings of one tag that are on their way at once


def check(scenario: Scenario, plant: Plant) -> None:
    """Raise, naming the key, unless every name exists and every time fits the plant's scan."""
    _check_times(scenario)
    _check_values(scenario, plant.model)
    _check_tolerances(plant)
    _check_inputs(scenario, plant.model)
    _check_sensors(scenario, plant.model)
    _check_analysers(scenario)
    _check_disturbances(scenario, plant)
    _check_notices(scenario, plant)
    _check_faults(scenario, plant.model)
    _check_doubts(scenario, plant)
    _check_names_and_rates("disturbances", scenario.disturbances, scenario.duration)
    _check_names_and_rates("faults", scenario.faults, scenario.duration)


def expand_disturbance(disturbance: Disturbance, plant: Plant) -> tuple[str, Disturbance]:
    """A disturbance's built-in shape, and its keys with those of the plant's own kind filled in."""
    kind = disturbance.kind
    require("disturbance kind", kind, [*DISTURBANCE_KINDS, *plant.disturbances])
    keys = dict(plant.disturbances.get(kind, {}))
    shape = keys.pop("kind", kind)
    keys.update(disturbance.model_dump(exclude_defaults=True))
    return shape, Disturbance(**keys)


def sensor_range(tag: str, sensor: Sensor, model: Model) -> tuple[float, float]:
    """A sensor's range: its own, or its signal's bounds."""
    signal = model[sensor.signal or tag]
    low = signal.low if sensor.low is None else sensor.low
    high = signal.high if sensor.high is None else sensor.high
    return low, high


def poll_groups(scenario: Scenario) -> dict[str, PollGroup]:
    """The poll groups, with the ideal one that carries a sensor which names none."""
    return {"default": PollGroup()} | scenario.bus


@contextmanager
def errors_at(place: str) -> Iterator[None]:
    """Put a file or a key before the message of any `InputError` that is raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _check_times(scenario: Scenario) -> None:
    duration = scenario.duration
    _check_whole_scans("record_every", scenario.record_every, scenario.step)
    if duration < scenario.step:
        raise InputError(f"duration: shorter than one scan of the plant. Give at least {spell(scenario.step)}.")
    scans = duration / scenario.step
    if scans * scenario.substeps > MOST_STEPS:
        raise InputError(f"duration: more than the limit of {MOST_STEPS:,} integration steps. Shorten it.")
    decisions = duration / scenario.period
    if decisions > MOST_EVENTS:
        raise InputError(f"period: more than the limit of {MOST_EVENTS:,} decisions in a run. Lengthen it.")


def _check_whole_scans(key: str, time: float | None, scan: float) -> None:
    if time is None:
        return
    remainder = ticks(time) % ticks(scan)
    if remainder or time < scan:
        raise InputError(
            f"{key}: {spell(time)} is not a whole number of the plant's scans of {spell(scan)}. "
            "Change it, or set a shorter 'step'."
        )


def _check_values(scenario: Scenario, model: Model) -> None:
    varying = (*model.states, *model.inputs, *model.disturbances)
    _check_table("parameters", scenario.parameters, "parameter", model.constants)
    _check_table("initial", scenario.initial, "signal", varying)
    _check_table("nominal", scenario.nominal, "signal", (*varying, *model.constants))
    for key in ("nominal", "parameters"):
        _check_dead_times(key, getattr(scenario, key), model)


def _check_dead_times(key: str, values: Mapping[str, float], model: Model) -> None:
    for delay in model.delays:
        if isinstance(delay.seconds, str) and values.get(delay.seconds, 0.0) < 0:
            raise InputError(f"{key}.{delay.seconds}: this is the dead time of '{delay.name}', and cannot be below 0.")


def _check_tolerances(plant: Plant) -> None:
    """A name that is no state does no harm, and is left over where a copy of a plant has been given another model."""
    for name, tolerance in plant.tolerances.items():
        if not 0 < tolerance < math.inf:
            raise InputError(f"the plant's tolerances: that of '{name}' must be above 0, not {tolerance!r}.")


def _check_table(key: str, values: Mapping[str, float], noun: str, signals: Iterable[Signal]) -> None:
    """Raise unless each value is for one of these signals, and inside its bounds."""
    by_name = {signal.name: signal for signal in signals}
    for name, value in values.items():
        require(noun, name, by_name, key)
        _check_bounds(f"{key}.{name}", value, by_name[name])


def _check_bounds(key: str, value: float, signal: Signal) -> None:
    if not signal.low <= value <= signal.high:
        raise InputError(f"{key}: {value:g} is out of bounds. Give a value from {signal.low:g} to {signal.high:g}.")


def _check_inputs(scenario: Scenario, model: Model) -> None:
    """The controls, the actuators and the schedule."""
    inputs = {signal.name: signal for signal in model.inputs}
    for name in scenario.controls:
        require("input", name, inputs, "controls")
    for name in scenario.actuators:
        require("input", name, inputs, "actuators")
    if len(set(scenario.controls)) < len(scenario.controls):
        raise InputError("controls: an input is listed twice. Remove one.")

    for name, actuator in scenario.actuators.items():
        for stop in (actuator.low, actuator.high):
            if stop is not None:
                _check_bounds(f"actuators.{name}", stop, inputs[name])
        _check_actuator(f"actuators.{name}", actuator, inputs[name])
    starts = scenario.nominal | scenario.initial
    for name, signal in inputs.items():
        _check_level(f"the starting value of '{name}'", starts.get(name, signal.nominal), signal)
    for place, move in enumerate(scenario.schedule):
        key = f"schedule.{place}"
        require("input", move.input, inputs, f"{key}.input")
        _check_bounds(f"{key}.value", move.value, inputs[move.input])
        _check_level(f"{key}.value", move.value, inputs[move.input])


def _check_actuator(key: str, actuator: Actuator, signal: Signal) -> None:
    low = signal.low if actuator.low is None else actuator.low
    high = signal.high if actuator.high is None else actuator.high
    if signal.levels and sum(low <= level <= high for level in signal.levels) < 2:
        raise InputError(f"{key}: its stops leave fewer than two of the input's levels. Widen them.")
    if signal.levels and (actuator.resolution or actuator.backlash):
        raise InputError(f"{key}: an input with levels can have no resolution or backlash. Remove that key.")
    if signal.levels and is_doubtful(actuator.uncertainty):
        raise InputError(f"{key}.uncertainty: an input with levels has no size to doubt. Doubt a parameter instead.")
    for name, size in (("resolution", actuator.resolution), ("backlash", actuator.backlash)):
        if size > high - low:
            raise InputError(f"{key}.{name}: {size:g} is more than the whole travel. Give it in the input's unit.")


def _check_level(key: str, value: float, signal: Signal) -> None:
    if signal.levels and value not in signal.levels:
        levels = ", ".join(f"{level:g}" for level in signal.levels)
        raise InputError(f"{key}: {value:g} is not one of its levels. Choose from: {levels}.")


def _check_sensors(scenario: Scenario, model: Model) -> None:
    """The poll groups, and the sensors in them."""
    bus = poll_groups(scenario)
    for name, group in bus.items():
        _check_whole_scans(f"bus.{name}.period", group.period, scenario.step)

    # A sensor that names no signal may be a misspelling of a signal, or of a tag that has a name of its own.
    own_tags = [tag for tag, sensor in scenario.sensors.items() if sensor.signal]
    known_tags = [*model.index, *own_tags]
    for tag, sensor in scenario.sensors.items():
        with errors_at(f"sensors.{tag}"):
            if sensor.signal is None:
                require("tag", tag, known_tags)
            require("poll group", sensor.group, bus)
            group = bus[sensor.group]
            low, high = sensor_range(tag, sensor, model)
            _check_range(low, high, group)
            _check_delay(sensor, group, scenario.step)


def _check_range(low: float, high: float, group: PollGroup) -> None:
    if low >= high:
        raise InputError(f"the range runs from {low:g} to {high:g}. Put low below high.")
    if group.encoding == "uint16" and math.isinf(high - low):
        raise InputError("a 16-bit register needs a range. Give low and high.")


def _check_delay(sensor: Sensor, group: PollGroup, scan: float) -> None:
    longest_delay = sensor.dead_time + group.latency + group.jitter + group.late_by
    poll_period = group.period or scan
    if longest_delay / poll_period > MOST_IN_FLIGHT:
        raise InputError(f"its delay is over the limit of {MOST_IN_FLIGHT:,} polls. Shorten it.")


def _check_analysers(scenario: Scenario) -> None:
    slots: Counter[str] = Counter()
    for analyser in scenario.analysers.values():
        slots.update(analyser.tags)
    for name, analyser in scenario.analysers.items():
        key = f"analysers.{name}"
        _check_whole_scans(f"{key}: each slot of its cycle", analyser.slot, scenario.step)
        for tag in analyser.tags:
            require("tag", tag, scenario.sensors, f"{key}.tags")
            if slots[tag] > 1:
                raise InputError(f"{key}.tags: '{tag}' is in more than one slot. Keep one.")


def _check_disturbances(scenario: Scenario, plant: Plant) -> None:
    for place, disturbance in enumerate(scenario.disturbances):
        with errors_at(f"disturbances.{place}"):
            check_disturbance(disturbance, plant)


def check_disturbance(disturbance: Disturbance, plant: Plant) -> None:
    """Raise unless a disturbance has the keys of its kind, and moves something that a disturbance may move."""
    model = plant.model
    shape, expanded = expand_disturbance(disturbance, plant)
    expanded.check(shape)
    if expanded.signal in names_of(model.inputs):
        raise InputError(f"'{expanded.signal}' is an input. Move it with a [[schedule]] entry.")
    require("disturbance or parameter", str(expanded.signal), names_of([*model.disturbances, *model.constants]))


def _check_notices(scenario: Scenario, plant: Plant) -> None:
    """Each signal of a notice must be free to count down to 0."""
    upsets = [expand_disturbance(disturbance, plant)[1] for disturbance in scenario.disturbances]
    signals = {signal.name: signal for signal in plant.model.disturbances}
    taken = {upset.signal for upset in upsets if upset.enabled}
    for place, upset in enumerate(upsets):
        if upset.notice is None or not upset.enabled:
            continue
        key = f"disturbances.{place}.notice"
        for name in upset.notice.signals:
            require("disturbance", name, signals, key)
            if name in taken:
                raise InputError(
                    f"{key}: something else moves '{name}' too, and a countdown needs a signal of its own. "
                    "Turn the other off with enabled = false, or announce only one of them."
                )
            _check_countdown(key, signals[name], upset.notice)
            taken.add(name)
        if not any((sensor.signal or tag) in upset.notice.signals for tag, sensor in scenario.sensors.items()):
            raise InputError(f"{key}: no sensor reads its signals, so no agent would get the notice. Add one for each.")


def _check_countdown(key: str, signal: Signal, notice: Notice) -> None:
    if signal.low != 0 or signal.nominal != 0:
        raise InputError(f"{key}: '{signal.name}' must rest at 0. Declare it with nominal=0 and low=0.")
    if signal.unit not in ("", "s"):
        raise InputError(f"{key}: '{signal.name}' counts seconds, but its unit is '{signal.unit}'. Make that \"s\".")
    if signal.high < notice.ahead:
        raise InputError(f"{key}.ahead: '{signal.name}' can count only from {signal.high:g} s. Raise its upper bound.")


def _check_faults(scenario: Scenario, model: Model) -> None:
    for place, fault in enumerate(scenario.faults):
        check_fault(fault, scenario, model, f"faults.{place}")


def check_fault(fault: Fault, scenario: Scenario, model: Model, key: str) -> None:
    """Raise, naming the fault by `key`, unless the scenario has what it strikes."""
    if fault.input is not None:
        require("input", fault.input, names_of(model.inputs), f"{key}.input")
    elif fault.tag is None:
        require("poll group", str(fault.group), poll_groups(scenario), f"{key}.group")
    else:
        tags = [tag for tag, sensor in scenario.sensors.items() if sensor.enabled or not fault.enabled]
        require("tag", fault.tag, tags, f"{key}.tag")


def _check_doubts(scenario: Scenario, plant: Plant) -> None:
    model = plant.model
    doubtable = names_of([*model.constants, *model.disturbances])
    for name in scenario.uncertainty:
        if name.startswith(("sensors.", "actuators.")) and name not in doubtable:
            raise InputError(f"uncertainty.{name}: an instrument has its own key. Write {name}.uncertainty.")
        require("parameter or disturbance", name, doubtable, "uncertainty")
    if scenario.draws and not scenario.mismatch:
        raise InputError("draws: these do nothing while mismatch is 0. Set mismatch = 1, or remove them.")
    if not scenario.mismatch:
        return
    doubts = doubts_of(scenario, plant)
    if not doubts:
        raise InputError('mismatch: nothing is in doubt. Declare an uncertainty, as with uncertainty.NAME = "10%".')
    for name in scenario.draws:
        require("uncertain quantity", name, doubts, "draws")
    for doubt in doubts.values():
        if doubt.kind == "parameter":
            _warn_if_sign_may_turn(doubt, scenario, model)


def _warn_if_sign_may_turn(doubt: Doubt, scenario: Scenario, model: Model) -> None:
    """Most parameters make no sense on the other side of 0, and yet the equations may run there."""
    centre = (scenario.nominal | scenario.parameters).get(doubt.target, model[doubt.target].nominal)
    reach = scenario.mismatch * max(FURTHEST_DRAW, abs(scenario.draws.get(doubt.name, 0.0)))
    towards_zero = doubt.value_at(centre, -math.copysign(reach, centre))
    if centre * towards_zero < 0:
        warnings.warn(
            f"'{doubt.name}' is {centre:g} with an uncertainty of {doubt.sigma}, so a draw can take it past 0. "
            'If it cannot change its sign, give the uncertainty as a share, such as "30%".',
            stacklevel=1,
        )


def _check_names_and_rates(key: str, upsets: Sequence[Upset], duration: float) -> None:
    """Raise if two upsets share a name, or if one recurs too often."""
    uses = Counter(upset.name for upset in upsets)
    for place, upset in enumerate(upsets):
        if uses[upset.name] > 1:
            raise InputError(f"{key}.{place}.name: '{upset.name}' is used twice. Rename one.")
        if upset.every is not None and duration / upset.every > MOST_EVENTS:
            raise InputError(f"{key}.{place}.every: over the limit of {MOST_EVENTS:,} in a run. Lengthen it.")
