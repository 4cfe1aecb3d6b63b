"""The conditions in which a policy learnt, and how those of a scenario differ from them."""

import math
import warnings
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, fields
from typing import Any, Self

from twin.base.choices import as_text, names_in
from twin.base.durations import seconds
from twin.base.errors import InputError
from twin.control.protocols import Briefing
from twin.environments.options import PolicyOptions, Span
from twin.scenario.checks import errors_at
from twin.scenario.merging import dotted

_MOST_LISTED = 4  # differences in one message
_NAMES_KEPT = 1024  # environments whose names `save_policy` can still trace back
_DEFAULT = "at its default"
_SPACE_ATTRIBUTE = "twin_names"


@dataclass(frozen=True)
class Conditions:
    """What gives observations and actions their meaning, apart from their names.

    Attributes:
        period: The seconds between decisions. None in a batch plant, whose operations call for each decision.
        stops: For each control, the commands that the actions -1 and 1 stand for.
        spans: For each observed tag and estimate, the values that are shown as -1 and 1.
        stale_after: For each observed tag, the age in seconds that is shown as 0.5.
        tunings: The scenario's options for the policy's estimators and underlying agent, as text by dotted key. None
            if a file did not record them.
    """

    period: float | None
    stops: dict[str, Span]
    spans: dict[str, Span]
    stale_after: dict[str, float]
    tunings: dict[str, str] | None

    @classmethod
    def of(cls, briefing: Briefing, estimate_spans: Mapping[str, Span], options: PolicyOptions) -> Self:
        """The conditions of a scenario, for a policy with these options."""
        spans = dict(briefing.observed)
        spans.update({f"{name}.estimate": span for name, span in estimate_spans.items()})
        table = {
            "period": None if briefing.batch else briefing.period,
            "stops": {control.name: (control.low, control.high) for control in briefing.controls},
            "spans": spans,
            "stale_after": {tag: briefing.stale_after[tag] for tag in briefing.observed},
            "tunings": _tunings(briefing, options),
        }
        return cls.from_table(table)

    @classmethod
    def from_table(cls, table: Mapping[str, Any]) -> Self:
        """The conditions that `dataclasses.asdict` wrote down."""
        return cls(
            period=None if table["period"] is None else float(table["period"]),
            stops=_as_spans(table["stops"]),
            spans=_as_spans(table["spans"]),
            stale_after={tag: float(age) for tag, age in dict(table["stale_after"]).items()},
            tunings=None if table.get("tunings") is None else dict(table["tunings"]),
        )

    def differences(self, now: "Conditions") -> str:
        """How other conditions differ from these, in words. Empty if they do not."""
        learnt = self._figures()
        found = []
        for subject, figures in now._figures().items():
            if subject in learnt and not all(map(math.isclose, figures, learnt[subject])):
                found.append(f"{subject.format(_in_words(figures))}, not {_in_words(learnt[subject])}")
        found += self._other_tunings(now)
        if len(found) > _MOST_LISTED:
            found[_MOST_LISTED:] = [f"and {len(found) - _MOST_LISTED} more"]
        return "; ".join(found)

    def _other_tunings(self, now: "Conditions") -> list[str]:
        if self.tunings is None or now.tunings is None:
            return []
        found = []
        for key in self.tunings | now.tunings:
            learnt = self.tunings.get(key, _DEFAULT)
            given = now.tunings.get(key, _DEFAULT)
            if given != learnt:
                found.append(f"{key} is {given}, not {learnt}")
        return found

    def _figures(self) -> dict[str, tuple[float, ...]]:
        """Each figure or pair of figures, under a clause that has a place for it."""
        figures: dict[str, tuple[float, ...]] = {}
        if self.period is not None:
            figures["the period is {} s"] = (self.period,)
        figures.update({f"the stops of '{name}' are {{}}": stops for name, stops in self.stops.items()})
        figures.update({f"the span of '{name}' is {{}}": span for name, span in self.spans.items()})
        figures.update({f"'{tag}' is stale after {{}} s": (age,) for tag, age in self.stale_after.items()})
        return figures


class ObservationNames(tuple[str, ...]):
    """The names of an observation's entries, which bring to `save_policy` what else it must know of their environment.

    Attributes:
        conditions: The environment's period, stops and spans.
        shaping: Those of its `PolicyOptions` that are not at their defaults. One that holds a Python object is None.
    """

    conditions: Conditions
    shaping: dict[str, Any]

    @classmethod
    def of(cls, names: Iterable[str], conditions: Conditions, options: PolicyOptions) -> Self:
        """The names in an environment with these conditions and options."""
        described = cls(names)
        described.conditions = conditions
        defaults = as_data(PolicyOptions())
        described.shaping = {key: value for key, value in as_data(options).items() if value != defaults[key]}
        return described

    @classmethod
    def from_space(cls, space: Any) -> Self | None:
        """The names that `write_on` has left on an observation space, if any."""
        table = getattr(space, _SPACE_ATTRIBUTE, None)
        if table is None:
            return None
        described = cls(table["names"])
        described.conditions = Conditions.from_table(table["conditions"])
        described.shaping = dict(table["shaping"])
        return described

    def write_on(self, space: Any) -> None:
        """Leave all this on an observation space, which a Stable-Baselines3 model keeps even in its file.

        It is plain data, so that such a file loads without this package.
        """
        table = {"names": list(self), "conditions": asdict(self.conditions), "shaping": self.shaping}
        setattr(space, _SPACE_ATTRIBUTE, table)

    def as_plain(self) -> tuple[str, ...]:
        """The names as users get them. YAML and torch's safe loader take nothing but a plain tuple."""
        self._plain = tuple(self)
        _handed_out.append((self._plain, self))
        return self._plain

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "_plain" in state:  # so that the names of a pickled environment can be traced back too
            _handed_out.append((self._plain, self))


_handed_out: deque[tuple[tuple[str, ...], ObservationNames]] = deque(maxlen=_NAMES_KEPT)


def with_conditions(names: Sequence[str]) -> Sequence[str]:
    """The `ObservationNames` behind an environment's own `observation_names`. Any other names come back as they are."""
    return next((described for plain, described in _handed_out if plain is names), names)


def completed_shaping(given: Mapping[str, Any], names: Iterable[str] | None) -> dict[str, Any]:
    """The options that a user gave for a policy, and for the rest those of the environment that the names are from."""
    if not isinstance(names, ObservationNames):
        return dict(given)
    for key, value in names.shaping.items():
        if value is None and key not in given:
            raise InputError(
                f"this policy learnt with a Python object as `{key}`. Give that option here too. "
                "For a file it must be a registered name."
            )
    shaping = names.shaping | dict(given)
    learnt = as_data(PolicyOptions()) | names.shaping
    for key, value in as_data(PolicyOptions.from_keywords(shaping)).items():
        if None not in (value, learnt[key]) and value != learnt[key]:
            message = f"{key}={value!r} is given, but the policy's environment has {learnt[key] or 'none'}."
            warnings.warn(f"{message} Leave the option out to use the environment's.", stacklevel=3)
    return shaping


def as_data(options: PolicyOptions) -> dict[str, Any]:
    """The options in the types of JSON. Those that hold a Python object are None, and those not in use are empty."""
    table = {field.name: getattr(options, field.name) for field in fields(PolicyOptions)}
    estimators = [as_text(part) for part in options.estimators]
    table["estimators"] = None if None in estimators else estimators
    table["residual"] = "" if options.residual is None else as_text(options.residual)
    if isinstance(options.estimates, Mapping):
        table["estimates"] = {name: list(span) for name, span in _as_spans(options.estimates).items()}
    else:
        table["estimates"] = list(options.estimates or ())
    table["history"] = int(options.history)
    table["residual_scale"] = float(options.residual_scale)
    return table


def _tunings(briefing: Briefing, options: PolicyOptions) -> dict[str, str]:
    parts = [part for part in (*options.estimators, options.residual) if part is not None]
    tables = {name: dict(briefing.options.get(name, {})) for name in sorted(names_in(parts))}
    for name in tables.keys() & briefing.periods.keys():
        with errors_at(f"options.{name}.period"):
            tables[name]["period"] = seconds(briefing.periods[name])
    values = dotted(tables, "options.")
    return {key: _in_words((value,)) if isinstance(value, int | float) else str(value) for key, value in values.items()}


def _as_spans(table: Mapping[str, Any]) -> dict[str, Span]:
    return {name: (float(low), float(high)) for name, (low, high) in dict(table).items()}


def _in_words(figures: tuple[float, ...]) -> str:
    return " to ".join(f"{figure:.10g}" for figure in figures)
