"""What a cell's text means."""

import re

import numpy as np
import pandas as pd

MISSING_WORDS = (
    *("bad input", "no data", "i/o timeout", "comm fail", "scan off", "calc failed", "intf shut", "pt created"),
    *("over range", "under range", "not connect", "no result", "out of serv", "bad value", "not available"),
    *("bad", "shutdown", "configure", "error", "missing", "nan", "na", "n/a", "n.a.", "null", "none", "nat"),
    *("#n/a", "#na", "#nv", "#value!", "#div/0!", "#ref!", "#num!", "#name?", "#null!", "?", "inf", "-inf"),
)
"""What historians and spreadsheets write for no value. Other text among numbers is missing too."""

_EXPONENT = r"(?:[eEdD][+-]?[0-9]+)?"
_WRAPPING = r'^(?:\'|="?)|"$|\s*%$'  # a spreadsheet's guards, and a per cent sign
_GAPS = "[ \u00a0\u202f\u2009'\u2019]"  # between groups of three digits
_MONTH = r"[^\W\d]{3,9}\.?"
_DATE = re.compile(rf"\d{{1,4}}[-/. ](?:\d\d?|{_MONTH})[-/. ]+\d{{1,4}}|\d\d?:\d\d|{_MONTH} \d\d?,? \d{{4}}")
_UNIT_PART = (
    r"(?:[kMGmcµμuhd]?(?:g|m|l|L|s|Pa|W|Wh|J|V|A|Hz|N|bar[ag]?|mol|t|cal)|Nm|K|[°º]\s?[CFB]x?|deg\.? ?[CF]|C|F|"
    r"h|hr|min|sec|d|psi[ag]?|ppm|ppb|rpm|lb|ft|in|gal|gpm|Btu|[Bb]rix|Bx|pH|wt|vol|%|1|units?|"
    r"seconds?|minutes?|hours?|days?)[23²³]?"
)
_UNIT = re.compile(rf"[\[(].*[\])]|[-–—]*|{_UNIT_PART}(?:[/ ·.*]?{_UNIT_PART}){{0,3}}|[dmyhs:/. -]{{5,}}|UTC")


def _pattern(decimal: str, thousands: str) -> str:
    decimal, thousands = re.escape(decimal), re.escape(thousands)
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:(?:{thousands}|{_GAPS})[0-9]{{3}})+)"
    return rf"[+-]?(?:{whole}(?:{decimal}[0-9]*)?|[0-9]*{decimal}[0-9]+{_EXPONENT}|[0-9]+{decimal}?{_EXPONENT})"


NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}
"""A number's spelling, for each decimal mark."""
_ANY_NUMBER = re.compile(f"{NUMBER['.']}|{NUMBER[',']}")


def is_value(cell: str) -> bool:
    """Whether a cell is a number, a date or a time."""
    cell = re.sub(_WRAPPING, "", cell[:80]).replace("−", "-").strip("()")
    return bool(_ANY_NUMBER.fullmatch(cell) or _DATE.match(cell) or _DATE.match(cell.partition(" ")[2]))


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, or a known way of saying that there is no value."""
    return not cell.strip("-–—") or cell.casefold() in MISSING_WORDS


def is_unit(cell: str) -> bool:
    """Whether a cell could stand in a row of units."""
    return len(cell) < 40 and bool(_UNIT.fullmatch(cell))


def unwrapped(cells: pd.Series) -> pd.Series:
    """Cells without what people put around a number, and with any way of writing a minus made plain."""
    cells = cells.str.normalize("NFKC") if cells.str.contains("[０-９]").any() else cells
    cells = cells.str.replace(_WRAPPING, "", regex=True).str.replace("[−–]", "-", regex=True)
    return cells.str.replace(r"^\(([0-9.,]+)\)$", r"-\1", regex=True).str.replace(r"^([0-9.,]+)-$", r"-\1", regex=True)


def spelt_with(cells: pd.Series, decimal: str) -> np.ndarray:
    """Which unwrapped cells are numbers under a decimal mark."""
    return cells.str.fullmatch(f"(?:{NUMBER[decimal]})").to_numpy(bool)


def to_numbers(cells: pd.Series, decimal: str) -> np.ndarray:
    """Cells that are all numbers under a decimal mark, as floats."""
    thousands = "," if decimal == "." else r"\."
    plain = cells.str.replace(f"{thousands}|{_GAPS}", "", regex=True).str.replace(",", ".")
    return plain.str.replace("[dD]", "e", regex=True).astype("float64").to_numpy()
