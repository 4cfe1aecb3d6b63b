"""What an operator does to a twin while it runs: holds a control by hand, or starts a disturbance or a fault.

Each is reported as an event of the category `operator`, from which a replay does it again.
"""

import json
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from twin.base.durations import TICKS_PER_SECOND
from twin.base.errors import InputError, require
from twin.base.settings import validate
from twin.control.events import BY_HAND, GIVEN_BACK, OPERATOR, UPSET, Event
from twin.engine.compiled_scenario import CompiledScenario
from twin.engine.simulation import Twin
from twin.scenario.checks import check_disturbance, check_fault, expand_disturbance
from twin.scenario.schema import NAMED_LISTS
from twin.scenario.upsets import Disturbance, Fault

_NAME = "operator"  # of an upset, unless it is given one
_KEYS_OF_A_PLAN = ("start", "every", "notice", "enabled")


class LiveUpset(NamedTuple):
    """A checked disturbance or fault, which has no start yet."""

    section: str  # of a scenario, in which it could stand
    table: dict[str, Any]  # its keys there
    shape: str
    upset: Disturbance | Fault


def checked_upset(compiled: CompiledScenario, section: str, table: Mapping[str, Any]) -> LiveUpset:
    """One of "disturbances" or "faults", from its keys in a scenario. It happens once, and with no notice."""
    require("section", section, NAMED_LISTS)
    if not isinstance(table, Mapping):
        raise InputError(f"an upset is a table of keys, not {table!r}.")
    for key in _KEYS_OF_A_PLAN:
        if key in table:
            raise InputError(f"an upset that is started by hand happens once, now. Remove '{key}'.")
    named = {"name": _NAME, **table}
    if section == "faults":
        fault = validate(Fault, named, "the fault")
        check_fault(fault, compiled.scenario, compiled.model, "the fault")
        return LiveUpset(section, _keys_of(fault), fault.kind, fault)
    disturbance = validate(Disturbance, named, "the disturbance")
    check_disturbance(disturbance, compiled.plant)
    shape, expanded = expand_disturbance(disturbance, compiled.plant)
    _check_can_start_now(shape, str(expanded.signal), compiled)
    once = expanded.model_copy(update={"every": None, "notice": None})  # the plant's own kind may have these
    return LiveUpset(section, _keys_of(disturbance), shape, once)


def start_upset(twin: Twin, live: LiveUpset) -> None:
    """Start an upset at the next scan of a twin with one replica. Call this between the twin's advances."""
    event = Event(twin.time, twin.time, OPERATOR, UPSET, live.section, note=json.dumps(live.table))
    twin.report(twin.plant_state.replicas, event)
    step = twin.compiled.step
    next_scan = (twin.clock.tick // step + 1) * step
    upset = live.upset.model_copy(update={"start": next_scan / TICKS_PER_SECOND})
    if isinstance(upset, Disturbance):
        twin.plant_state.add_target(str(upset.signal))
    twin.timed_upsets.start(live.shape, upset)


def upset_in(event: Event, compiled: CompiledScenario) -> LiveUpset:
    """The upset that `start_upset` reported."""
    try:
        table = json.loads(event.note)
    except (ValueError, RecursionError):
        raise InputError("its keys are not JSON.") from None
    return checked_upset(compiled, event.target, table)


def hold_by_hand(twin: Twin, name: str, value: float | None) -> None:
    """Let every later action have this value for a control. None gives the control back."""
    require("control", name, twin.scenario.controls)
    if value is None:
        twin.by_hand.pop(name, None)
        event = Event(twin.time, twin.time, OPERATOR, GIVEN_BACK, name)
    elif math.isfinite(value):
        twin.by_hand[name] = value
        event = Event(twin.time, twin.time, OPERATOR, BY_HAND, name, value)
    else:
        raise InputError(f"'{name}' cannot be held at {value}.")
    twin.report(twin.plant_state.replicas, event)


def _keys_of(upset: Disturbance | Fault) -> dict[str, Any]:
    return upset.model_dump(mode="json", exclude_defaults=True)


def _check_can_start_now(shape: str, signal: str, compiled: CompiledScenario) -> None:
    if shape not in ("step", "ramp"):
        raise InputError(f"a {shape} lasts for the whole run. Put it in the scenario, or start a step or a ramp.")
    is_dead_time = any(delay.seconds == signal for delay in compiled.model.delays)
    if is_dead_time and signal not in compiled.targets:
        raise InputError(
            f"'{signal}' is a dead time, and the history for a longer one has not been kept. "
            "To allow this, give the scenario a step of size 0 on it."
        )
    for _, upset in compiled.disturbances:
        if upset.notice is not None and signal in upset.notice.signals:
            raise InputError(f"'{signal}' counts down to an announced disturbance. Choose another signal.")
