"""Checks on what a simulation is handed: its seeds, periods and options, and the agent's actions."""

import math
import warnings
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from typing import Any

import numpy as np

from twin.base import plugins
from twin.base.choices import Part, choice_of, label, members, names_in, option_names
from twin.base.durations import seconds
from twin.base.errors import InputError, unknown
from twin.control.construction import found
from twin.control.options import (
    UnusedOptionsWarning,
    explicit_options,
    parameters_of,
    stored_options,
    takes_any_option,
    takes_options,
)
from twin.control.protocols import Failure
from twin.scenario.checks import MOST_EVENTS
from twin.scenario.schema import Scenario

_WHOLE = (int, np.integer)
_LEAST_LIKENESS = 0.6  # of a name to the one that it is a slip for: 'pdi' and 'pid' have 0.67


def checked_seeds(seed: int | Sequence[int]) -> list[int]:
    """One seed or several, as a list."""
    seeds: list[Any] = list(seed) if isinstance(seed, Sequence | np.ndarray) else [seed]
    if not seeds:
        raise _not_a_seed(None)
    for each in seeds:
        if not isinstance(each, _WHOLE) or not 0 <= each < 2**63:
            raise _not_a_seed(each)
    return list(map(int, seeds))


def _not_a_seed(value: object) -> InputError:
    return InputError(f"a seed must be a whole number from 0 to 2**63 - 1, not {value!r}.")


def checked_period(period: object, scenario: Scenario) -> float:
    """A period in seconds, if it is long enough for the run to end in a reasonable time."""
    length = seconds(period)
    if length * MOST_EVENTS < scenario.duration:
        raise InputError(f"a period of {period!r} gives more than the limit of {MOST_EVENTS:,} calls in a run.")
    return length


def period_of(part: Part, scenario: Scenario) -> float:
    """The seconds between the calls of an agent or estimator: its option `period`, or the scenario's period."""
    period = explicit_options(part).get("period")
    if period is None:
        period = stored_options(part, scenario.options).get("period", scenario.period)
    try:
        return checked_period(period, scenario)
    except InputError as error:
        raise InputError(f"options.{label(part)}.period: {error}") from None


def warn_of_misspelt_options(scenario: Scenario, agents: Sequence[Part], estimators: Sequence[Part]) -> None:
    """Options for a part that is not running are no error, but their name may be a slip for one that is."""
    if not scenario.options:
        return
    running = {}  # the kind and the part, by each name of its options
    for kind, parts in (("agent", agents), ("estimator", estimators)):
        for part in parts:
            running.update(dict.fromkeys(option_names(part), (kind, part)))
            for checker in members(part)[1:]:
                running[label(checker)] = ("estimator", checker)
    known = {*running, *names_in([scenario.agent, *scenario.estimators])}
    known.update(plugins.names("agent"), plugins.names("estimator"))
    folded = {name.casefold(): name for name in running}
    for name, options in scenario.options.items():
        if name in known:
            continue
        for close in get_close_matches(name.casefold(), folded, n=1, cutoff=_LEAST_LIKENESS):
            kind, part = running[folded[close]]
            if _would_take(found(kind, part, scenario.plant), options):
                message = f"options.{name} are not used, since nothing of that name runs."
                warnings.warn(f"{message} Did you mean '{folded[close]}'?", UnusedOptionsWarning, stacklevel=3)


def _would_take(factory: Any, options: Mapping[str, Any]) -> bool:
    if "period" in options:
        return True
    if not takes_options(factory):
        return False
    return takes_any_option(factory) or any(key in options for key in parameters_of(factory))


def checked_estimators(given: Sequence[Part], needed: Mapping[Any, Any]) -> list[tuple[Part, Any]]:
    """The estimators that were given, and then the others that an agent needs. Each comes with its default options."""
    given_names = [label(part) for part in given]
    added = {label(part): part for part in needed if label(part) not in given_names}
    defaults = {label(part): options for part, options in needed.items()}
    estimators = []
    for part in [*given, *added.values()]:
        name = label(part)
        if given_names.count(name) > 1:
            raise InputError(f"the estimator '{name}' is given twice. Remove one.")
        check_in_front(part, running=[*given_names, *added])
        estimators.append((part, defaults.get(name)))
    return estimators


def check_in_front(estimator: Part, running: Sequence[str]) -> None:
    """Refuse an estimator that is to get its readings from another, if that other is not running."""
    in_front = choice_of(estimator).estimator
    if in_front is not None and label(in_front) not in running:
        raise InputError(f"'{label(estimator)}' is two estimators. An agent takes one in front of it: AGENT+ESTIMATOR.")


def checked_action(
    action: Any, controls: Sequence[str], last: Mapping[str, float], agent_name: str
) -> list[float] | Failure:
    """The command to each control that an action stands for, or a failure.

    A control that the action leaves out keeps its command in `last`.
    """
    if isinstance(action, Failure):
        return action
    if not isinstance(action, Mapping) or not all(map(_is_number, action.values())):
        example = f"{{'{controls[0]}': {last[controls[0]]:g}}}"
        raise InputError(f"the agent '{agent_name}' must return a dictionary such as {example}, not {action!r:.80}.")
    for name in action:
        if name not in controls:
            raise unknown("control", name, controls, f"the action of '{agent_name}'")
    commands = [float(action.get(name, last[name])) for name in controls]
    if not math.isfinite(sum(commands)):
        return Failure(f"its action {dict(action)} is not finite")
    return commands


def commands_or_fallback(
    action: Any, controls: Sequence[str], last: Mapping[str, float], agent_name: str
) -> tuple[list[float], Failure | None]:
    """The command to each control, and the failure if there was one. After that, its fallback or the last ones."""
    commands = checked_action(action, controls, last, agent_name)
    if not isinstance(commands, Failure):
        return commands, None
    failure = commands
    fallback = {} if failure.fallback is None else failure.fallback
    commands = checked_action(fallback, controls, last, agent_name)
    if isinstance(commands, Failure):
        return [last[name] for name in controls], Failure(f"{failure.reason}, and its fallback is not finite")
    return commands, failure


def _is_number(value: object) -> bool:
    return hasattr(value, "__float__") and getattr(value, "ndim", 0) == 0
