"""From what a user names or hands over to a working agent or estimator."""

import copy
import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from inspect import Parameter
from types import SimpleNamespace
from typing import Any

from twin.base import plugins
from twin.base.errors import InputError, require
from twin.control.protocols import Action, Briefing, Failure, View
from twin.control.remarks import Remarks

Part = Any
"""An agent or estimator: its name, its class, an instance of it, or a plain function of the view."""

_METHODS = {"agent": "act", "estimator": "update"}


def label(part: Part) -> str:
    """What an agent or estimator is called in results, and in a scenario's `options`."""
    if isinstance(part, str):
        return part.rpartition(":")[2]
    part = unwrapped(part)
    return str(getattr(part, "__name__", type(part).__name__))


def build(kind: str, part: Part, briefing: Briefing, options: Mapping[str, Any] | None = None) -> Any:
    """The `agent` or `estimator` for one run. A class gets the briefing, and `options` under the scenario's own."""
    name = label(part)
    method = _METHODS[kind]
    options = {**(options or {}), **briefing.options.get(name, {})}
    if isinstance(part, str):
        part = plugins.find(kind, part, briefing.plant)
    if isinstance(unwrapped(part), type):
        part = _construct(part, briefing, options, f"options.{name}")
    elif options:
        raise InputError(f"options.{name}: only a class takes options, and '{name}' is not one.")
    if callable(part) and not hasattr(part, method):
        part = _as_object(part, method)
    if not callable(getattr(part, method, None)):
        raise InputError(f"the {kind} '{name}' needs a method {method}(view), or to be a function of the view.")
    return part


def fresh(part: Part) -> Part:
    """A copy of an instance, so that replicas and episodes do not share its memory. Anything else as it is."""
    if isinstance(part, str | type | partial) or inspect.isroutine(part):
        return part
    return copy.deepcopy(part)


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


def unwrapped(part: Part) -> Any:
    """The class or function beneath a `functools.partial`, or else the part itself."""
    return part.func if isinstance(part, partial) else part


def _as_object(function: Callable[[View], Any], method: str) -> SimpleNamespace:
    members = {method: function}
    for attribute in ("period", "oracle"):
        if hasattr(function, attribute):
            members[attribute] = getattr(function, attribute)
    return SimpleNamespace(**members)


def _construct(factory: Callable[..., Any], briefing: Briefing, options: dict[str, Any], where: str) -> Any:
    parameters = list(inspect.signature(factory).parameters.values())
    takes_briefing = bool(parameters) and parameters[0].kind is not Parameter.KEYWORD_ONLY
    own = parameters[1:] if takes_briefing else parameters
    takes_any_option = any(parameter.kind is Parameter.VAR_KEYWORD for parameter in parameters)
    if not takes_any_option:
        _check_known(options, own, where)
    _check_needed(options, own, where)
    if takes_briefing:
        return factory(briefing, **options)
    return factory(**options)


def _check_known(options: Mapping[str, Any], parameters: list[Parameter], where: str) -> None:
    defaults = {parameter.name: parameter.default for parameter in parameters}
    for key, value in options.items():
        require("option", key, defaults, where)
        _check_kind(f"{where}.{key}", value, defaults[key])


def _check_needed(options: Mapping[str, Any], parameters: list[Parameter], where: str) -> None:
    for parameter in parameters:
        gathers = parameter.kind in (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)
        if parameter.default is Parameter.empty and not gathers and parameter.name not in options:
            key = f"{where}.{parameter.name}"
            raise InputError(f"{key}: this option is needed. Give it with --set {key}=…")


def _check_kind(key: str, value: Any, default: Any) -> None:
    """An option's default shows what kind of value it takes."""
    if type(default) is bool and not isinstance(value, bool):
        raise InputError(f"{key}: this must be true or false, not {value!r}.")
    is_number = isinstance(value, int) or (isinstance(value, float) and not math.isnan(value))
    if type(default) in (int, float) and not is_number:
        raise InputError(f"{key}: this must be a number, not {value!r}.")
