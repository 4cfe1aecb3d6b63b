"""The named quantities of a model: its signals, and its parameters seen as signals."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import MISSING, dataclass, field, fields, is_dataclass, replace
from operator import attrgetter
from typing import Any, Literal

from twin.base.errors import InputError, unknown
from twin.base.settings import check_sigma
from twin.math import Scalar
from twin.roots.graphs import column


@dataclass(frozen=True)
class Signal:
    """A named quantity of a model: a state, an input, a disturbance or an output.

    Attributes:
        name: Its name, which no other signal or parameter of the model may have.
        unit: Its unit, for reports. Nothing is converted.
        nominal: Its value at the start. An output's is computed instead.
        low: Its lower bound. An input needs finite bounds. A state is not clipped to its bounds, but stops the run
            if it leaves them by more than their span.
        high: Its upper bound.
        about: A few words on what it is.
        levels: The only values that an input can take, such as (0, 1) for a pump that is off or on. A command goes to
            the nearest. The lowest and the highest are the input's bounds.
        uncertainty: How far a disturbance may start from its nominal value, as a standard deviation: a number, or a
            share of the value such as "5%".
    """

    name: str
    unit: str = ""
    nominal: float = 0.0
    low: float = -math.inf
    high: float = math.inf
    about: str = ""
    levels: Sequence[float] = ()
    uncertainty: float | str | None = None

    def __post_init__(self) -> None:
        if isinstance(self.unit, int | float):
            written = f'Signal("{self.name}", nominal={self.unit})'
            raise InputError(f"the unit of '{self.name}' must be text. For a starting value, write {written}.")
        if self.uncertainty is not None:
            _check_uncertainty(self.name, self.uncertainty)
        levels = _checked_levels(self)
        object.__setattr__(self, "levels", levels)
        if levels and self.low == -math.inf:
            object.__setattr__(self, "low", levels[0])
        if levels and self.high == math.inf:
            object.__setattr__(self, "high", levels[-1])


def _check_uncertainty(name: str, uncertainty: object) -> None:
    """Raise unless the uncertainty of a signal or parameter is a standard deviation."""
    try:
        check_sigma(uncertainty)
    except InputError as error:
        raise InputError(f"the uncertainty of '{name}': {error}") from None


def _checked_levels(signal: Signal) -> tuple[float, ...]:
    """A signal's levels, in rising order."""
    try:
        levels = tuple(sorted({float(level) for level in signal.levels}))
    except (TypeError, ValueError):
        raise InputError(f"the levels of '{signal.name}' must be numbers, such as levels=(0, 1).") from None
    if len(levels) == 1 or not all(map(math.isfinite, levels)):
        raise InputError(f"'{signal.name}' needs at least two different, finite levels.")
    return levels


class Signals:
    """The `s` that a plant's equations get: the present value of each signal, as `s.level` or `s["level"]`.

    An unknown name raises an `InputError` that offers the nearest known one.

    Args:
        values: Each signal's value, by name.
    """

    def __init__(self, values: Mapping[str, Scalar]) -> None:
        self.__dict__.update(values)

    def __getattr__(self, name: str) -> Scalar:
        if name.startswith("__"):  # copying and pickling ask for special methods, and expect this error
            raise AttributeError(name)
        raise unknown("signal", name, self.__dict__, "the plant's equations")

    def __getitem__(self, name: str) -> Scalar:
        return getattr(self, name)


def parameter(
    default: Any = MISSING,
    *,
    unit: str = "",
    source: Literal["published", "derived", "assumed"] = "assumed",
    about: str = "",
    uncertainty: float | str | None = None,
) -> Any:
    """Declare a field of a model's frozen parameter dataclass, with its unit, its origin and how well it is known.

    Args:
        default: The nominal value. Without one, the value must be given when the dataclass is made.
        unit: Its unit, for reports. Nothing is converted.
        source: Whether the value is published, derived from published ones, or assumed.
        about: A few words on what it is.
        uncertainty: How far the true value may be from the nominal one, as a standard deviation: a number in its unit,
            or a share such as "15%". Estimators allow for it, and a scenario's `mismatch` draws from it. Once any
            parameter has one, those without are exact. If none has one, each is doubted by about 10 %.

    Returns:
        The dataclass field.

    Example:
        >>> from dataclasses import dataclass
        >>> import twin
        >>> @dataclass(frozen=True)
        ... class Tank:
        ...     area: float = twin.parameter(2.5, unit="m²", about="cross-section", uncertainty="5%")
        >>> Tank().area
        2.5
    """
    metadata = {"unit": unit, "source": source, "about": about, "uncertainty": uncertainty}
    return field(default=default, metadata=metadata)


def parameter_signals(parameters: Any, prefix: str = "") -> Iterator[Signal]:
    """Each float field of a parameter dataclass and of those nested in it, named by its dotted path."""
    if parameters is None:
        return
    if not is_dataclass(parameters) or isinstance(parameters, type):
        raise InputError("a model's parameters must be an instance of a dataclass, such as Parameters().")
    for entry in fields(parameters):
        path = prefix + entry.name
        value = getattr(parameters, entry.name)
        if is_dataclass(value):
            yield from parameter_signals(value, f"{path}.")
        elif isinstance(value, float) or entry.type in (float, "float"):
            unit = entry.metadata.get("unit", "")
            about = entry.metadata.get("about", "")
            yield Signal(path, unit, float(value), about=about, uncertainty=entry.metadata.get("uncertainty"))
        elif entry.metadata.get("uncertainty") is not None:
            raise InputError(f"the parameter '{path}' has an uncertainty, but is not a float. Annotate it as one.")


def moved_parameter_signals(signals: Iterable[Signal], parameters: Any) -> tuple[Signal, ...]:
    """Some parameters' signals, with the values that they have in another instance of the same dataclass."""
    return tuple(with_nominal(signal, float(attrgetter(signal.name)(parameters))) for signal in signals)


def with_nominal(signal: Signal, nominal: float) -> Signal:
    """A signal with another nominal value. Its other fields have been checked, so this is quicker than `replace`."""
    moved = object.__new__(type(signal))
    vars(moved).update(vars(signal), nominal=nominal)
    return moved


def replace_parameters(parameters: Any, values: Mapping[str, Scalar], prefix: str = "") -> Any:
    """A copy of a parameter dataclass, with the fields whose dotted paths are in `values` replaced."""
    if parameters is None:
        return None
    changes = {}
    for entry in fields(parameters):
        path = prefix + entry.name
        value = getattr(parameters, entry.name)
        if is_dataclass(value):
            changes[entry.name] = replace_parameters(value, values, f"{path}.")
        elif path in values:
            changes[entry.name] = values[path]
    return replace(parameters, **changes)


def names_of(signals: Iterable[Signal]) -> list[str]:
    """The signals' names, in order."""
    return [signal.name for signal in signals]


def by_name(signals: Iterable[Signal], values: Iterable[Scalar]) -> dict[str, Scalar]:
    """One value for each signal, under its name."""
    return dict(zip(names_of(signals), values, strict=True))


def column_of(signals: Iterable[Signal], values: Mapping[str, Scalar] | Signals) -> Scalar:
    """The signals' values as a symbolic vector."""
    return column([values[signal.name] for signal in signals])
