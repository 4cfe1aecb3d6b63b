"""Every public name, signature, field, flag and registered name, as lines of text."""

import dataclasses
import functools
import importlib
import inspect

import gymnasium
import typer
from pydantic import BaseModel

import twin
from tests.compatibility.pins import signature
from twin.base import plugins
from twin.cli import application

PACKAGES = ["twin", "twin.math", "twin.report", "twin.tables", "agents"]
PACKAGES += [f"plants.{name}" for name in ("evaporator", "bof", "furnace", "tanks", "reactor")]
PACKAGES += [f"plants.{name}" for name in ("quadruple_tank", "ph", "column", "tclab")]
PACKAGES += [f"estimators.{name}" for name in ("dynamic", "identification", "neural", "reconciliation", "state_space")]
INTERNAL = {
    "Twin": {"briefing_for", "build", "decision", "evidence", "fail", "report", "oracle", "end", "timeline_of"},
    "Model": {"call"},
    "Recorder": {"attach", "on_action", "on_event", "on_estimate", "on_record"},
}


def public_names():
    """Each public name in full, with its value."""
    for package in PACKAGES:
        module = importlib.import_module(package)
        for name in module.__all__:
            yield f"{package}.{name}", getattr(module, name)
    yield "twin.Sb3VecEnv", twin.Sb3VecEnv


def public_members(kind):
    """A class's own public methods and properties, by name."""
    for member, part in vars(kind).items():
        shown = inspect.isfunction(part) or isinstance(part, property | functools.cached_property)
        if shown and not member.startswith("_") and member not in INTERNAL.get(kind.__name__, ()):
            yield member, part


def interface():
    for name, value in public_names():
        yield from _described(name, value)
    yield from _flags()
    yield from _registered()
    yield from _environments()


def _described(name, value):
    if inspect.isclass(value) and issubclass(value, BaseModel):
        yield from (f"{name} has the key {key}" for key in value.model_fields)
    elif callable(value):
        yield name + signature(value)
    else:
        yield name
    if not inspect.isclass(value):
        return
    for field in _fields(value):
        yield f"{name} has the field {field}"
    for member, part in public_members(value):
        yield f"{name}.{member}{signature(part)}"


def _fields(kind):
    if dataclasses.is_dataclass(kind):
        return [field.name for field in dataclasses.fields(kind) if not field.name.startswith("_")]
    return getattr(kind, "_fields", ())


def _flags():
    for name, command in typer.main.get_command(application()).commands.items():
        for parameter in command.params:
            yield from (f"twin {name} {option}" for option in parameter.opts)


def _registered():
    for kind in ("plant", "agent", "estimator"):
        for name, point in plugins.registered(kind).items():
            if point.dist.name != "plant-twin":
                continue
            yield f"{kind} {name}"
            yield f"{kind} {name} is at {point.value}"  # a scenario or a run file may name it so
            options = [] if kind == "plant" else list(inspect.signature(point.load()).parameters)[1:]
            yield from (f"{kind} {name} has the option {option}" for option in options)
    yield from (f"scenario {name}" for name in plugins.packaged() | plugins.packaged("suites"))


def _environments():
    for name in [name for name in gymnasium.registry if name.startswith("twin/")]:
        env = gymnasium.make(name).unwrapped
        tags = [tag for tag in env.observation_names if not tag.endswith(".age")]
        yield f"environment {name}: {' '.join(tags)} -> {' '.join(env.action_names)}"
        yield f"environment {name} is at {gymnasium.spec(name).entry_point}"  # a Minari dataset stores this
