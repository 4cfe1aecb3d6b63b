"""How an agent or estimator is chosen: `LABEL=AGENT+ESTIMATOR`, and the same from Python objects."""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from twin.base import plugins
from twin.base.errors import InputError

Part = Any
"""An agent or estimator: its name, its class, an instance of it, a plain function of the view, or a `Choice`."""

_LABELLED = re.compile(r"([^=:/\\]+)=(.*)")
_CODE_PLUS = re.compile(r"((?:.+?\.py|[\w.]+):\w+)\+(.*)")
_NAME_PLUS = re.compile(r"([\w-]+)\+(.*)")


@dataclass(frozen=True, eq=False)
class Choice:
    """An agent or estimator, the estimator that checks its readings if any, and the label of this tuning if any."""

    part: Part
    estimator: Part = None
    label: str | None = None


def with_estimator(agent: Part, estimator: Part) -> Choice:
    """Put an estimator in front of an agent, as `AGENT+ESTIMATOR` does for names.

    The agent then sees checked readings. A tag that the estimator suspects, or that is bad or stale, is replaced by
    the estimate of its signal, with good quality. While the estimator fails, the raw readings pass.

    Args:
        agent: The controller: a name, a class, an instance, or a function of the view.
        estimator: The estimator, in any of the same forms. If it has the switch `robust`, that is on by default.

    Returns:
        An agent for `twin.run`, `twin.bench`, `twin.tune` or `twin.Twin`.

    Raises:
        InputError: If the agent is behind an estimator already.

    Example:
        >>> import twin
        >>> def proportional(view):
        ...     return {"inflow": 50 + 2 * (25 - view["level_2"])}
        >>> run = twin.run("tanks-steps", agent=twin.with_estimator(proportional, "ekf"), duration=60)
        >>> run.agent, list(run.estimators)
        ('proportional+ekf', ['ekf'])
    """
    choice = choice_of(agent)
    if choice.estimator is not None:
        raise InputError(f"'{label(agent)}' is behind an estimator already. An agent takes one.")
    return Choice(choice.part, estimator, choice.label)


def labelled(name: str, part: Part) -> Choice:
    """A part under a label, in place of any that it has."""
    if not isinstance(name, str) or not name:
        raise InputError(f"a label must be some text, not {name!r}.")
    choice = choice_of(part)
    return Choice(choice.part, choice.estimator, name)


def labelled_parts(parts: Any) -> list[Choice]:
    """The parts in a dictionary, each under its key as its label."""
    return [labelled(name, part) for name, part in parts.items()]


def is_table_of_labels(given: Any) -> bool:
    """Whether something is a dictionary of parts by label."""
    return isinstance(given, dict) and not hasattr(given, "act")


def choice_of(given: Part, folder: Path = Path()) -> Choice:
    """Any way to give a part, taken apart. A path that holds `=` or `+` is known by its file, from `folder`."""
    if isinstance(given, Choice):
        return given
    if isinstance(given, str):
        return _parsed(given, folder)
    if not is_table_of_labels(given):
        return Choice(given)
    if len(given) != 1:
        raise InputError(f"a run takes one agent, and this dictionary has {len(given)}. To compare, use twin.bench.")
    ((name, part),) = given.items()
    return labelled(name, part)


def label(given: Part) -> str:
    """What an agent or estimator is called in results."""
    return option_names(given)[-1]


def option_names(given: Part) -> list[str]:
    """The names under which a scenario's `options` hold a part's. Each table goes on top of the one before."""
    choice = choice_of(given)
    names = [_own_name(choice.part)]
    if choice.estimator is not None:
        names.append(f"{names[0]}+{label(choice.estimator)}")
    if choice.label is not None:
        names.append(choice.label)
    return names


def names_in(parts: Iterable[Part]) -> set[str]:
    """Every name under which some parts take options, with those of the estimators in front of them."""
    names = set()
    for part in parts:
        names.update(option_names(part))
        estimator = choice_of(part).estimator
        if estimator is not None:
            names.update(names_in([estimator]))
    return names


def members(given: Part) -> list[Part]:
    """The part itself, and then the estimator in front of it if it has one."""
    choice = choice_of(given)
    if choice.estimator is None:
        return [choice.part]
    return [choice.part, *members(choice.estimator)]


def with_members_changed(given: Part, change: Callable[[Part], Part], folder: Path = Path()) -> Part:
    """A part with a function applied to each of its `members`. Text stays text."""
    choice = choice_of(given, folder)
    if choice.estimator is None and choice.label is None:
        return change(choice.part)
    estimator = choice.estimator
    if estimator is not None:
        estimator = with_members_changed(estimator, change, folder)
    changed = Choice(change(choice.part), estimator, choice.label)
    return _joined(changed) if isinstance(given, str) else changed


def as_text(given: Part) -> str | None:
    """A part as a scenario would name it. None if it holds a Python object, or a label that text cannot."""
    if isinstance(given, str):
        return given
    choice = choice_of(given)
    if not all(isinstance(member, str) for member in members(choice)):
        return None
    if choice.label is not None and not is_plain_label(choice.label):
        return None
    return _joined(choice)


def is_plain_label(name: str) -> bool:
    """Whether a label can be written as `LABEL=AGENT`."""
    match = _LABELLED.fullmatch(f"{name}=")
    return match is not None and match[1] == name


def unwrapped(part: Part) -> Any:
    """The class or function beneath a `functools.partial`, or else the part itself."""
    return part.func if isinstance(part, partial) else part


def _own_name(part: Part) -> str:
    if isinstance(part, str):
        return part.rpartition(":")[2]
    part = unwrapped(part)
    return str(getattr(part, "__name__", type(part).__name__))


def _joined(choice: Choice) -> str:
    text = choice.part
    if choice.estimator is not None:
        text = f"{text}+{as_text(choice.estimator)}"
    if choice.label is not None:
        text = f"{choice.label}={text}"
    return text


def _parsed(text: str, folder: Path) -> Choice:
    if "=" not in text and "+" not in text:
        return Choice(text)
    whole = _without_label(text, folder)
    match = _LABELLED.fullmatch(text)
    holder = whole.part if "=" in whole.part else whole.estimator or ""  # of the first "=", if that is in a path
    if match is None or ("=" in holder and _exists(holder, folder)):
        return whole
    rest = _without_label(match[2], folder)
    return Choice(rest.part, rest.estimator, match[1])


def _without_label(text: str, folder: Path) -> Choice:
    if _exists(text, folder):
        return Choice(text)
    match = _CODE_PLUS.fullmatch(text)
    if match is None:
        match = _NAME_PLUS.fullmatch(text)
        if match is None or (plugins.is_reference(text) and not _exists(match[1], folder)):
            return Choice(text)
    return Choice(match[1], match[2])


def _exists(text: str, folder: Path) -> bool:
    """Whether a text is a registered name, or `file.py:Name` with a file that is there."""
    if text in plugins.names("agent") or text in plugins.names("estimator"):
        return True
    file = plugins.file_of(text)
    if file and text.rpartition(":")[2].isidentifier():
        with suppress(OSError, ValueError):  # not every text can be a path
            return (folder / file).is_file()
    return False
