"""An agent's or estimator's options: where they come from, which of them wins, and whether they fit."""

import inspect
import math
from collections.abc import Callable, Mapping
from functools import partial
from inspect import Parameter
from typing import Any

from twin.base.choices import Part, choice_of, option_names, unwrapped
from twin.base.errors import InputError, require
from twin.scenario.merging import merged

_GATHERING = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)


class UnusedOptionsWarning(UserWarning):
    """Some options of a scenario seem to be meant for an agent or estimator that runs, and do not reach it."""


def stored_options(part: Part, tables: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """What a scenario's `options` hold for a part: those under its label, on top of those under its own name."""
    options: dict[str, Any] = {}
    for name in option_names(part):
        options = merged(options, dict(tables.get(name, {})))
    return options


def explicit_options(part: Part) -> dict[str, Any]:
    """The keywords that `functools.partial` has bound. They win over a scenario's."""
    own = choice_of(part).part
    return dict(own.keywords) if isinstance(own, partial) else {}


def takes_options(part: Part) -> bool:
    """Whether a part is a name, a class or a function. An instance has had its arguments already."""
    own = unwrapped(part)
    return isinstance(own, str | type) or inspect.isroutine(own)


def takes_briefing(factory: Callable[..., Any]) -> bool:
    """Whether a class has a first argument for the briefing, or a function one for the view."""
    parameters = list(inspect.signature(factory).parameters.values())
    return bool(parameters) and parameters[0].kind is not Parameter.KEYWORD_ONLY


def parameters_of(factory: Callable[..., Any]) -> dict[str, Parameter]:
    """The options that the signature of a class or a function names."""
    parameters = list(inspect.signature(factory).parameters.values())
    own = parameters[1:] if takes_briefing(factory) else parameters
    return {parameter.name: parameter for parameter in own if parameter.kind not in _GATHERING}


def takes_any_option(factory: Callable[..., Any]) -> bool:
    """Whether a class or a function gathers keywords, and so checks their names itself."""
    parameters = inspect.signature(factory).parameters.values()
    return any(parameter.kind is Parameter.VAR_KEYWORD for parameter in parameters)


def check_options(factory: Callable[..., Any], options: Mapping[str, Any], where: str) -> None:
    """Raise unless each option is known and of the right kind, and none that is needed is missing."""
    parameters = parameters_of(factory)
    if not takes_any_option(factory):
        for key, value in options.items():
            require("option", key, parameters, where)
            _check_kind(f"{where}.{key}", value, parameters[key].default)
    for name, parameter in parameters.items():
        if parameter.default is Parameter.empty and name not in options:
            key = f"{where}.{name}"
            raise InputError(f"{key}: this option is needed. Give it with --set {key}=…")


def _check_kind(key: str, value: Any, default: Any) -> None:
    """An option's default shows what kind of value it takes."""
    if type(default) is bool and not isinstance(value, bool):
        raise InputError(f"{key}: this must be true or false, not {value!r}.")
    is_number = isinstance(value, int) or (isinstance(value, float) and not math.isnan(value))
    if type(default) in (int, float) and not is_number:
        raise InputError(f"{key}: this must be a number, not {value!r}.")
