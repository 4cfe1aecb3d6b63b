"""From what a user names or hands over to a working agent or estimator."""

import copy
import inspect
import math
import sys
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from types import SimpleNamespace
from typing import Any

from twin.base import plugins
from twin.base.choices import Part, choice_of, label, option_names, unwrapped, with_members_changed
from twin.base.errors import InputError, require
from twin.base.inputs import file_of_module
from twin.base.installed import is_built_in
from twin.control.mending import MendedAgent, MendedEstimator, Preferred
from twin.control.options import (
    UnusedOptionsWarning,
    check_options,
    explicit_options,
    parameters_of,
    stored_options,
    takes_any_option,
    takes_briefing,
    takes_options,
)
from twin.control.protocols import Action, Briefing, Failure, View
from twin.control.remarks import Remarks

_METHODS = {"agent": "act", "estimator": "update"}
_BEHIND_ESTIMATOR = {"agent": MendedAgent, "estimator": MendedEstimator}


def build(kind: str, part: Part, briefing: Briefing, options: Mapping[str, Any] | None = None) -> Any:
    """The `agent` or `estimator` for one run. A class gets the briefing.

    `options` are defaults. The scenario's go on top of them, and the keywords of a `partial` on top of those.
    """
    choice = choice_of(part)
    name = label(choice)
    stored = stored_options(choice, briefing.options)
    if stored:  # a part that looks under its own name finds those of its label too
        own_name = option_names(choice)[0]
        briefing = replace(briefing, options={**briefing.options, own_name: stored})

    made = found(kind, choice, briefing.plant)
    if takes_options(made):
        made = _with_options(made, briefing, {**(options or {}), **stored}, f"options.{_table_name(choice)}")
    elif stored:
        message = f"options.{name} are not used, since '{name}' is an instance. To use them, give its class."
        warnings.warn(message, UnusedOptionsWarning, stacklevel=2)

    method = _METHODS[kind]
    if callable(made) and not hasattr(made, method):
        made = _as_object(made, method)
    if not callable(getattr(made, method, None)):
        raise InputError(f"the {kind} '{name}' needs a method {method}(view), or to be a function of the view.")
    if choice.estimator is None:
        return made
    return _BEHIND_ESTIMATOR[kind](made, choice.estimator, briefing)


def found(kind: str, part: Part, plant: str) -> Any:
    """The class, function or instance that a part stands for, without its label or the estimator in front of it."""
    own = choice_of(part).part
    return plugins.find(kind, own, plant) if isinstance(own, str) else own


def fresh(part: Part) -> Part:
    """A copy of an instance, so that replicas and episodes do not share its memory. Anything else as it is."""
    return part if isinstance(part, str) else with_members_changed(part, _fresh_member)


class Underlying:
    """An agent beneath something that adds to its commands. It is shown its own, or it would integrate the rest."""

    def __init__(self, agent: Any, briefing: Briefing) -> None:
        self.agent = agent
        self.remarks = Remarks(agent)
        self.commands: dict[str, float] = {}
        self._controls = {control.name: control for control in briefing.controls}

    def act(self, view: View) -> Failure | None:
        """Bring `commands` up to date. After a failure they are its fallback, or else stay as they were."""
        if not self.commands:
            self.commands = {name: view.commands[name] for name in self._controls}
        own_view = replace(view, commands={**view.commands, **self.commands})
        action = self.agent.act(own_view)
        if not isinstance(action, Failure):
            return self._follow(action)
        if action.fallback is None or self._follow(action.fallback) is None:
            return action
        return Failure(f"{action.reason}, and its fallback is not finite")

    def _follow(self, action: Action) -> Failure | None:
        if not math.isfinite(sum(action.values())):
            return Failure(f"its action {dict(action)} is not finite")
        for name, value in action.items():
            require("control", name, self._controls, "the underlying agent's action")
            control = self._controls[name]
            self.commands[name] = min(max(value, control.low), control.high)
        return None


def _fresh_member(part: Part) -> Part:
    if isinstance(part, str | type | partial) or inspect.isroutine(part):
        return part
    return copy.deepcopy(part)


def _table_name(part: Part) -> str:
    """The table of `options` to name in a message."""
    return choice_of(part).label or option_names(part)[0]


def _as_object(function: Callable[[View], Any], method: str) -> SimpleNamespace:
    members = {method: function}
    for attribute in ("period", "oracle", "remarks"):
        for holder in (unwrapped(function), function):
            if hasattr(holder, attribute):
                members[attribute] = getattr(holder, attribute)
    return SimpleNamespace(**members)


def _with_options(factory: Callable[..., Any], briefing: Briefing, options: dict[str, Any], where: str) -> Any:
    """An instance of a class, or a function with its options bound."""
    explicit = explicit_options(factory)
    factory = _without_engines_keyword(factory)
    given = {key: value for key, value in options.items() if key not in explicit}
    preferred = {key: value.value for key, value in given.items() if isinstance(value, Preferred)}
    needed = {key: value for key, value in given.items() if key not in preferred}
    switches = {key: value for key, value in preferred.items() if _may_have_switch(factory, key)}
    try:
        return _called(factory, briefing, needed | switches, where)
    except (InputError, TypeError) as error:
        if not any(key in str(error) for key in switches):
            raise
    return _called(factory, briefing, needed, where)  # it gathers keywords, and this is not one of them


def _without_engines_keyword(factory: Callable[..., Any]) -> Callable[..., Any]:
    """The engine acts on a `partial`'s `period`, so it is only handed on to a part that names it."""
    if not isinstance(factory, partial) or "period" not in factory.keywords:
        return factory
    keywords = {key: value for key, value in factory.keywords.items() if key != "period"}
    without = partial(factory.func, *factory.args, **keywords)
    is_wanted = "period" in parameters_of(without) or (takes_any_option(without) and _is_users(factory.func))
    return factory if is_wanted else without


def _is_users(factory: Callable[..., Any]) -> bool:
    return not is_built_in(file_of_module(sys.modules.get(factory.__module__)) or "")


def _may_have_switch(factory: Callable[..., Any], key: str) -> bool:
    parameter = parameters_of(factory).get(key)
    if parameter is None:
        return takes_any_option(factory)
    return parameter.default is None or isinstance(parameter.default, bool)


def _called(factory: Callable[..., Any], briefing: Briefing, options: dict[str, Any], where: str) -> Any:
    is_class = isinstance(unwrapped(factory), type)
    if not (is_class or options):
        return factory
    check_options(factory, options, where)
    if not is_class:
        return partial(factory, **options)
    if takes_briefing(factory):
        return factory(briefing, **options)
    return factory(**options)
