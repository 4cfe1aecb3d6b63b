"""A hook of MkDocs, which writes parts of the reference from the code.

A page asks for a part with a line such as `<!-- from the code: commands -->`.
"""

import contextlib
import html
import inspect
import io
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, get_args, get_origin

import gymnasium
import typer
from pydantic import BaseModel
from pydantic.fields import FieldInfo

import twin
from twin.cli import application
from twin.cli.catalogue import list_all

_MARKER = re.compile(r"^<!-- from the code: ([\w ]+) -->$", re.MULTILINE)
_ATTRIBUTE = re.compile(r"^    (\w+): (.+(?:\n        .+)*)", re.MULTILINE)


def on_page_markdown(markdown: str, **_: Any) -> str:
    """A page with each of its markers replaced."""
    parts = {"commands": _commands, "scenario keys": _scenario_keys, "names": _names}
    return _MARKER.sub(lambda marker: "\n\n".join(parts[marker[1]]()), markdown)


def _commands() -> Iterator[str]:
    group: Any = typer.main.get_command(application())
    for name, command in sorted(group.commands.items()):
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        usage = " ".join(["twin", name, *map(_spelling, arguments), "[OPTIONS]"])
        rows = [(f"`{_spelling(each)}`", each.help or "", _flag_default(each)) for each in command.params]
        yield f"## twin {name}"
        yield inspect.cleandoc(command.help)
        yield f"```text\n{usage}\n```"
        yield _table(["Argument or flag", "Meaning", "Default"], rows)


def _spelling(parameter: Any) -> str:
    value = parameter.metavar or parameter.name.upper()
    if parameter.param_type_name == "argument":
        return value
    flags = ", ".join([*parameter.opts, *parameter.secondary_opts])
    return flags if parameter.is_flag else f"{flags} {value}"


def _flag_default(parameter: Any) -> str:
    if parameter.required:
        return "required"
    if parameter.default is True:
        return "on"
    if parameter.default is None or parameter.default is False or parameter.default == "":
        return ""
    return f"`{parameter.default}`"


def _scenario_keys(model: type[BaseModel] = twin.Scenario, path: str = "", heading: str = "Top level") -> Iterator[str]:
    """The table of one model's keys, and then those of the models inside it."""
    meanings = _meanings(model)
    rows = [(f"`{key}`", meanings[key], _key_default(field, path)) for key, field in model.model_fields.items()]
    yield f"## {heading}"
    if path:
        yield inspect.cleandoc(model.__doc__ or "").partition("\n\n")[0]
    yield _table(["Key", "Meaning", "Default"], rows)
    for key, field in model.model_fields.items():
        for inner in _models_in(field.annotation):
            container = get_origin(field.annotation)
            inner_path = f"{path}{key}.NAME" if container is dict else path + key
            header = f"[[{inner_path}]]" if container is tuple else f"[{inner_path}]"
            yield from _scenario_keys(inner, f"{inner_path}.", f"`{header}`")


def _meanings(model: type) -> dict[str, str]:
    """What the docstrings of a class and its bases say of each attribute."""
    meanings: dict[str, str] = {}
    for kind in reversed(model.__mro__):
        attributes = inspect.cleandoc(kind.__doc__ or "").partition("Attributes:\n")[2]
        meanings |= _ATTRIBUTE.findall(attributes.partition("\n\n")[0])
    return meanings


def _key_default(field: FieldInfo, path: str) -> str:
    if field.is_required():
        return "required" if path else ""  # at the top level, the plant or the file's name gives it
    if not isinstance(field.default, str | int | float) or field.default == "":
        return ""
    return f"`{json.dumps(field.default)}`"


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if get_origin(annotation) is None and inspect.isclass(annotation) and issubclass(annotation, BaseModel):
        yield annotation
    for part in get_args(annotation):
        yield from _models_in(part)


def _names() -> Iterator[str]:
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        list_all(json=True)
    for kind, entries in json.loads(printed.getvalue()).items():
        rows = []
        for entry in entries:
            only = f" Only for {', '.join(entry['plants'])}." if entry.get("plants") else ""
            rows.append((f"`{entry['name']}`", f"{entry['description'].rstrip('.')}.{only}"))
        yield f"## {kind.capitalize()}"
        yield _table(["Name", "What it is"], rows)
    ours = [spec for spec in gymnasium.registry.values() if spec.namespace == "twin"]
    yield "## Gymnasium environments"
    yield _table(["Id", "Default scenario"], [(f"`{spec.id}`", f"`{spec.kwargs['scenario']}`") for spec in ours])


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(_cell, line))} |" for line in lines)


def _cell(text: str) -> str:
    """Text on one line, in which only code is read as Markdown."""
    pieces = " ".join(text.split()).split("`")
    for place in range(0, len(pieces), 2):
        pieces[place] = re.sub(r"([|*\[\]])", r"\\\1", html.escape(pieces[place], quote=False))
    return "`".join(pieces)
