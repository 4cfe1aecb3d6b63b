"""Durations as people write them, and the clock's whole ticks."""

import re

from twin.base.errors import InputError

TICKS_PER_SECOND = 1000

_FEW_SECONDS = 5.0
_MINUTE = 60.0  # s
_HOUR = 3600.0  # s
_DAY = 86400.0  # s
LONGEST = 100 * 365 * _DAY  # s; keeps tick arithmetic far inside 64 bits

_SECONDS_PER_UNIT = {
    **dict.fromkeys(["d", "day", "days"], _DAY),
    **dict.fromkeys(["h", "hr", "hour", "hours"], _HOUR),
    **dict.fromkeys(["min", "m", "minute", "minutes"], _MINUTE),
    **dict.fromkeys(["s", "sec", "second", "seconds"], 1.0),
    "ms": 0.001,
}
_LONGEST_TEXT = 100  # characters
_NUMBER = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)"
_NUMBER_AND_UNIT = re.compile(rf"({_NUMBER})\s*([a-z]+)\s*")


def seconds(duration: object) -> float:
    """The seconds in a duration, to the nearest tick. It is a number of seconds, or text such as "1h30min"."""
    if isinstance(duration, str):
        value = _parse(duration)
    elif isinstance(duration, int | float) and not isinstance(duration, bool):
        value = duration
    else:
        raise _not_a_duration(duration)
    if value < 0:
        raise InputError(f"a duration cannot be negative, and {duration!r} is. Remove the minus sign.")
    if not value <= LONGEST:  # written so that NaN is refused too
        raise InputError(f"{duration!r} is not a duration between 0 and 100 years.")
    return ticks(value) / TICKS_PER_SECOND


def ticks(time: float) -> int:
    """The nearest whole tick to a time in seconds."""
    return round(time * TICKS_PER_SECOND)


def spell(time: float) -> str:
    """A time in seconds as text that `seconds` reads back exactly."""
    remaining = ticks(time)
    parts = []
    for unit in ("d", "h", "min"):
        count, remainder = divmod(remaining, ticks(_SECONDS_PER_UNIT[unit]))
        if unit == "d" and count < 2:  # people write 36h, not 1d12h
            continue
        if count:
            parts.append(f"{count}{unit}")
            remaining = remainder
    if remaining or not parts:
        parts.append(f"{remaining / TICKS_PER_SECOND:g}s")
    return "".join(parts)


def roughly(time: float) -> str:
    """A time in seconds as text for people. A time of over an hour is rounded to the minute."""
    if time > _HOUR:
        time = _MINUTE * round(time / _MINUTE)
    return spell(time)


def briefly(time: float) -> str:
    """As `roughly`, for a time that was measured: past a few seconds, it has no fraction."""
    return roughly(round(time) if time > _FEW_SECONDS else time)


def _parse(written: str) -> float:
    """The seconds in a text. They may be negative, so that the caller can say what is wrong."""
    text = written.strip().lower()
    if len(text) > _LONGEST_TEXT:
        raise _not_a_duration(written[:20] + "…")
    sign = -1 if text.startswith("-") else 1
    text = text.removeprefix("-")
    if re.fullmatch(_NUMBER, text):
        return sign * float(text)

    parts = _NUMBER_AND_UNIT.findall(text)
    leftover = _NUMBER_AND_UNIT.sub("", text)
    if not parts or leftover:
        raise _not_a_duration(written)
    lengths = []
    for number, unit in parts:
        if unit not in _SECONDS_PER_UNIT:
            raise _not_a_duration(written)
        lengths.append(float(number) * _SECONDS_PER_UNIT[unit])
    return sign * sum(lengths)


def _not_a_duration(written: object) -> InputError:
    return InputError(f'{written!r} is not a duration. Write it like "30s", "40min", "1h30min" or "2d".')
