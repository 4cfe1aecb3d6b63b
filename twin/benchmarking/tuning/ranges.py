"""The range of one option: how it is written, and how the search moves in it."""

import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from twin.base.errors import InputError

_LOG_RATIO = 10  # a range whose ends differ by this factor is searched on a log scale
_DIGITS = 4  # to which a value is rounded, as a share of the range or on a log scale of itself


@dataclass(frozen=True)
class Range:
    """What is searched of one number among an agent's options.

    Attributes:
        name: The option's dotted path.
        low: The least value to try.
        high: The greatest.
        whole: Whether only whole numbers are tried.
        start: The value that the agent has now, or None if only the agent knows it.
    """

    name: str
    low: float
    high: float
    whole: bool
    start: float | None

    @property
    def is_logarithmic(self) -> bool:
        """Whether the range keeps to one sign, and spans so much that ratios matter more than differences."""
        near, far = sorted((abs(self.low), abs(self.high)))
        return self.low * self.high > 0 and far >= _LOG_RATIO * near

    def distribution(self) -> Any:
        """The range as Optuna takes it. A log scale needs positive numbers, so a negative range is mirrored."""
        from optuna.distributions import FloatDistribution, IntDistribution

        low, high = sorted((self.to_search(self.low), self.to_search(self.high)))
        if self.whole:
            return IntDistribution(int(low), int(high), log=self.is_logarithmic)
        return FloatDistribution(low, high, log=self.is_logarithmic)

    def to_search(self, value: float) -> float:
        """A value as the search sees it."""
        return abs(value) if self.is_logarithmic else value

    def from_search(self, position: float) -> float:
        """The value for a position of the search, with no more digits than matter."""
        value = math.copysign(position, self.low) if self.is_logarithmic else position
        if self.whole:
            return int(value)
        size = self.high - self.low
        if self.is_logarithmic:
            size = abs(value)
        rounded = round(value, _DIGITS - 1 - math.floor(math.log10(size)))
        return float(min(max(rounded, self.low), self.high))

    def holds(self, value: float | None) -> bool:
        """Whether the search could have tried a value."""
        return value is not None and self.low <= value <= self.high and (not self.whole or value == int(value))

    @property
    def scale(self) -> str:
        """How the range is searched, in words."""
        scale = "log" if self.is_logarithmic else "linear"
        return f"{scale}, whole numbers" if self.whole else scale


def is_number(value: object) -> bool:
    """Whether a value is a real number, and not a truth value."""
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def checked_bounds(name: str, bounds: Any) -> tuple[float, ...]:
    """The low end, the high end and any starting value of an option's range."""
    is_well_formed = isinstance(bounds, Sequence) and len(bounds) in (2, 3) and all(map(is_number, bounds))
    if not is_well_formed or not math.isfinite(bounds[1] - bounds[0]):
        raise InputError(f"the range of '{name}' must be two finite numbers, low and high, not {bounds!r}.")
    if bounds[0] >= bounds[1]:
        raise InputError(f"the range of '{name}' must have its low end first, and not {bounds[0]:g}:{bounds[1]:g}.")
    return tuple(bounds)


def parse_ranges(texts: Sequence[str]) -> dict[str, tuple[float, float] | None]:
    """NAME=LOW:HIGH texts as ranges by name. A name alone stands for the range that the agent declares."""
    ranges: dict[str, tuple[float, float] | None] = {}
    for text in texts:
        name, equals, bounds = (piece.strip() for piece in text.partition("="))
        if name in ranges:
            raise InputError(f"--option {name} is given twice. Remove one.")
        try:
            ranges[name] = _parsed_bounds(bounds) if equals else None
        except ValueError:
            raise InputError(f"--option {text}: write NAME=LOW:HIGH, such as gain=0.1:10.") from None
    return ranges


def _parsed_bounds(text: str) -> tuple[float, float]:
    low, high = text.split(":")
    try:
        return int(low), int(high)
    except ValueError:
        return float(low), float(high)
