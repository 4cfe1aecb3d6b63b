"""Which numbers of an agent's options are searched, and the options that a point of the search stands for."""

import inspect
import numbers
import re
from collections.abc import Iterator, Mapping, Sequence
from inspect import Parameter
from typing import Any

from twin.base.choices import Part, label, unwrapped
from twin.base.errors import InputError, require, unknown
from twin.benchmarking.tuning.ranges import Range, checked_bounds, is_number
from twin.control.construction import found
from twin.control.options import explicit_options, parameters_of, stored_options, takes_any_option, takes_options
from twin.control.protocols import Briefing

Point = Mapping[str, float]
"""A value for each range, by its name."""

Asked = Mapping[str, Sequence[float] | None]
"""The low and high end of each option to search, or None for those that the agent declares."""

_SUGGESTED_FACTOR = 10  # either side of a default, in the message for an agent that declares no ranges
_MOST_SUGGESTIONS = 6


class SearchSpace:
    """The ranges of one agent on one scenario."""

    def __init__(self, agent: Part, briefing: Briefing, asked: Asked | None) -> None:
        self._name = label(agent)
        self._factory = found("agent", agent, briefing.plant)
        if not takes_options(self._factory):
            raise InputError(f"'{self._name}' is an instance, and its arguments are fixed. Give its class to tune.")
        self._parameters = parameters_of(self._factory)
        self._present = self._present_options(agent, briefing)
        self._declared = _declared_ranges(self._factory, briefing)
        wanted = self._wanted(asked) if asked else self._declared
        if not wanted:
            raise InputError(f"'{self._name}' declares no ranges to search. {self._suggestion()}")
        self.ranges = [self._range(name, bounds) for name, bounds in wanted.items()]
        self.options_at({each.name: each.low for each in self.ranges})  # raises if a list would have a gap

    def start(self) -> dict[str, float]:
        """The present value of each range, where it is known."""
        return {each.name: each.start for each in self.ranges if each.start is not None}

    def starting_options(self) -> dict[str, Any]:
        """The options that are searched, as they are now. One with an unknown value is left out."""
        unknown_keys = {each.name.partition(".")[0] for each in self.ranges if each.start is None}
        known = {name: value for name, value in self.start().items() if name.partition(".")[0] not in unknown_keys}
        return self.options_at(known)

    def options_at(self, point: Point) -> dict[str, Any]:
        """Each option that holds a value of the point, whole: the other entries of its table or list are kept."""
        options: dict[str, Any] = {}
        for name in sorted(point, key=_in_order_of_entries):
            key, *path = name.split(".")
            if key not in options:
                options[key] = self._present_whole(key) if path else None
            options[key] = _with_value(options[key], path, point[name], name)
        return options

    def _present_options(self, agent: Part, briefing: Briefing) -> dict[str, Any]:
        present: dict[str, Any] = {"period": briefing.period}
        for name, parameter in self._parameters.items():
            if parameter.default is not Parameter.empty and parameter.default is not None:
                present[name] = parameter.default
        present |= stored_options(agent, briefing.options) | explicit_options(agent)
        present = {name: _plain(value) for name, value in present.items()}
        spell_out = getattr(unwrapped(self._factory), "starting_options", None)
        return present | spell_out(briefing, present) if inspect.isroutine(spell_out) else present

    def _present_whole(self, key: str) -> Any:
        """An option's present value. One number that stands for all of its declared entries is spelt out."""
        value = self._present.get(key)
        if not is_number(value):
            return value
        spelt_out = None
        for name in sorted(_entries_of(key, self._declared), key=_in_order_of_entries):
            spelt_out = _with_value(spelt_out, name.split(".")[1:], value, name)
        return spelt_out

    def _wanted(self, asked: Asked) -> dict[str, tuple[float, ...]]:
        """The bounds of each single number. A list or a table stands for each of its entries."""
        wanted: dict[str, tuple[float, ...]] = {}
        for name in sorted(asked, key=lambda name: name.count(".")):  # so that an entry overrules its list
            bounds = asked[name]
            if bounds is None:
                entries = [name] if name in self._declared else _entries_of(name, self._declared)
                if not entries:
                    raise InputError(f"'{self._name}' declares no range for '{name}'. Write {name}=LOW:HIGH.")
                wanted |= {entry: self._declared[entry] for entry in entries}
            else:
                wanted |= dict.fromkeys(self._numbers_under(name), checked_bounds(name, bounds))
        return wanted

    def _numbers_under(self, name: str) -> list[str]:
        value = self._value_of(name)
        if isinstance(value, dict | list) and (entries := dict(_numbers_in(value, name))):
            return list(entries)
        return [name]

    def _value_of(self, name: str) -> Any:
        """The present value at a dotted path, or None if it has none yet."""
        key, *path = name.split(".")
        if key != "period" and not takes_any_option(self._factory):
            require("option", key, self._parameters, f"'{self._name}'")
        value = self._present.get(key)
        for step in path:
            if is_number(value) and name in self._declared:
                break
            value = self._entry(value, step, name)
        return value

    def _entry(self, holder: Any, step: str, name: str) -> Any:
        if holder is None:
            return None
        if isinstance(holder, list):
            require("entry", step, map(str, range(len(holder))), name)
            return holder[int(step)]
        if not isinstance(holder, dict):
            raise InputError(f"{name}: {holder!r:.40} has no entries. Search a number, or one in a list or a table.")
        is_fixed = holder and not self._declared and not takes_any_option(self._factory)
        if step not in holder and is_fixed:
            raise unknown("entry", step, holder, name)
        return holder.get(step)

    def _range(self, name: str, bounds: tuple[float, ...]) -> Range:
        low, high, *start = bounds
        value = self._value_of(name)
        if isinstance(value, bool | dict | list):
            raise InputError(f"the option '{name}' is {value!r:.40}, and only numbers can be searched. Use --set.")
        starts = [value, *start, *self._declared.get(name, ())[2:]]
        known = next(filter(is_number, starts), None)
        return Range(name, low, high, self._is_whole(name, (low, high), known), known)

    def _is_whole(self, name: str, bounds: tuple[float, float], start: float | None) -> bool:
        """Whether the agent takes a whole number. An annotation tells best, since a file may write 2 for 2.0."""
        if name in self._declared:
            return _are_whole(self._declared[name][:2]) and all(float(end).is_integer() for end in bounds)
        if not _are_whole(bounds):
            return False
        parameter = self._parameters.get(name.partition(".")[0])
        if parameter is None:
            return _are_whole([start])
        types = set(re.findall(r"\b(?:int|float)\b", str(parameter.annotation)))
        if types:
            return types == {"int"}
        defaults = dict(_numbers_in(_plain(parameter.default), parameter.name))
        return _are_whole([defaults.get(name, start)])

    def _suggestion(self) -> str:
        flags = []
        for key in self._parameters:
            for name, value in _numbers_in(self._present.get(key), key):
                low, high = sorted((value / _SUGGESTED_FACTOR, value * _SUGGESTED_FACTOR))
                if value:
                    flags.append(f"--option {name}={low:g}:{high:g}")
        example = " ".join(flags[:_MOST_SUGGESTIONS]) or "--option NAME=LOW:HIGH"
        return f"Name some, as in {example}, or give it an attribute `ranges`."


def _declared_ranges(factory: Any, briefing: Briefing) -> dict[str, tuple[float, ...]]:
    declared = getattr(unwrapped(factory), "ranges", None)
    if inspect.isroutine(declared):
        try:
            inspect.signature(declared).bind(briefing)
        except TypeError:
            raise InputError("an agent's method `ranges` must be a classmethod that takes the briefing.") from None
        declared = declared(briefing)
    if declared is None:
        return {}
    if not isinstance(declared, Mapping):
        raise InputError(f'an agent\'s `ranges` must be like {{"gain": (0.1, 10.0)}}, not {declared!r:.60}.')
    return {name: checked_bounds(name, bounds) for name, bounds in declared.items()}


def _are_whole(values: Sequence[Any]) -> bool:
    return all(isinstance(value, numbers.Integral) for value in values)


def _entries_of(name: str, ranges: Mapping[str, Any]) -> list[str]:
    return [entry for entry in ranges if entry.startswith(f"{name}.")]


def _in_order_of_entries(name: str) -> list[tuple[int, str]]:
    """A key by which entry 10 of a list sorts after entry 9."""
    return [(int(step) if step.isdecimal() else -1, step) for step in name.split(".")]


def _plain(value: Any) -> Any:
    """A value in the tables and lists of a scenario file."""
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list) or type(value) is tuple:
        return [_plain(item) for item in value]
    return value


def _numbers_in(value: Any, name: str) -> Iterator[tuple[str, float]]:
    """Each number in some nested tables and lists, after its dotted path."""
    if is_number(value):
        yield name, value
    elif isinstance(value, dict | list):
        for step, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _numbers_in(item, f"{name}.{step}")


def _with_value(holder: Any, path: Sequence[str], value: Any, name: str) -> Any:
    """A copy of nested tables and lists with a value at a path. Those that are missing on the way are made."""
    if not path:
        return value
    step, *rest = path
    if not isinstance(holder, dict | list):
        holder = [] if step.isdecimal() else {}
    if isinstance(holder, dict):
        return holder | {step: _with_value(holder.get(step), rest, value, name)}
    place = int(step)
    if place > len(holder):
        raise InputError(f"{name}: the entries before this one have no values. Search them too, or --set the list.")
    entry = holder[place] if place < len(holder) else None
    return [*holder[:place], _with_value(entry, rest, value, name), *holder[place + 1 :]]
