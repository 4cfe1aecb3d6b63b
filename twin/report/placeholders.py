"""The places in a flowsheet that stand for a signal's value, such as `{level}` and `{level:.1f}`."""

import html
import re
from collections.abc import Iterable

_PLAIN_NAME = r"[\w.]+"
_FORMAT = r"\+?,?\.\d[efg%]"


def placeholder_pattern(signals: Iterable[str]) -> re.Pattern[str]:
    """A pattern with the groups `signal` and `format`.

    A name with other characters than letters, digits, dots and underscores matches only if it is among `signals`,
    since style sheets have braces too. It may stand as it is or as XML spells it, which `html.unescape` undoes.
    """
    odd_names = [name for name in signals if not re.fullmatch(_PLAIN_NAME, name)]
    spellings = {*odd_names, *(html.escape(name, quote=False) for name in odd_names)}
    names = "|".join([*map(re.escape, sorted(spellings)), _PLAIN_NAME])
    return re.compile(rf"\{{(?P<signal>{names})(?::(?P<format>{_FORMAT}))?\}}")


def drawn_signals(flowsheet: str, signals: Iterable[str]) -> list[str]:
    """The names in a flowsheet's placeholders, in order. `signals` are the plant's."""
    return [html.unescape(found["signal"]) for found in placeholder_pattern(signals).finditer(flowsheet)]
