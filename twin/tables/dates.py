"""Dates and times as people and historians write them."""

import datetime
import re
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

DAY = 86400.0
_EPOCH = datetime.date(1970, 1, 1).toordinal()
_MONTHS = (
    "jan ene gen", "feb fév fev", "mar mär mrz mrt", "apr avr abr", "may mai mei mag", "jun juin giu",
    "jul juil lug", "aug aoû aou ago", "sep set", "oct okt ott out", "nov", "dec déc dez dic",
)  # fmt: skip
_ZONES = {"": np.nan, "z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2}
_ZONES |= {"eet": 2, "eest": 3, "est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_STAMP = (
    r"^(?P<date>|.*?[ t_,])(?P<hour>\d{1,3}):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))?"
    r" ?(?P<half>[ap]\.?m\.?)? ?(?P<zone>[a-z]{0,4} ?(?:[+-]\d{1,2}(?::?\d\d)?)?)$"
)


class Stamps(NamedTuple):
    """Each stamp's date as written, its seconds after midnight, and its offset from UTC in seconds, or NaN."""

    dates: pd.Categorical
    clock: np.ndarray
    offsets: np.ndarray


def split_stamps(texts: pd.Series) -> Stamps:
    """Take stamps apart. One without a time of day is all date, and one with an unknown zone has no clock."""
    texts = texts.str.lower().str.replace("[\\s\u00a0\u202f]+", " ", regex=True)
    texts = texts.str.replace(r"^(\d{8})[t _]?([01]\d|2[0-3])([0-5]\d)([0-5]\d)", r"\1 \2:\3:\4", regex=True)
    parts = pc.extract_regex(pa.array(texts.str.strip("' ")), _STAMP)

    def part(name: str) -> pd.Series:
        return pd.Series(pc.struct_field(parts, name), dtype="str")

    def number(name: str) -> np.ndarray:
        return part(name).fillna("").replace("", "0").str.replace(",", ".").astype(float).to_numpy()

    hours, half = number("hour"), part("half").fillna("")
    hours = np.where(half == "", hours, hours % 12 + 12 * half.str.startswith("p").to_numpy(bool))
    codes, zones = pd.factorize(part("zone").fillna(""))
    offsets = np.array([_offset(zone) for zone in zones])[codes]
    clock = np.where(np.isinf(offsets), np.nan, 3600 * hours + 60 * number("minute") + number("second"))
    dates = part("date").str.replace(r"(?:[ _,]|\bt)*$", "", regex=True).str.replace(r"(\d)t$", r"\1", regex=True)
    return Stamps(pd.Categorical(dates.fillna(texts.reset_index(drop=True))), clock, offsets)


def midnight(date: str, day_first: bool) -> float:
    """Seconds from 1970 to the start of a date, or NaN. The order matters only where it is all small numbers."""
    if len(date) > 50:
        return np.nan
    date = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", date))
    numbers, words = re.findall(r"[0-9]+", date), re.findall(r"[^\W\d_]{3,}", date)
    named = [n for word in words for n, stems in enumerate(_MONTHS, 1) if word.startswith(tuple(stems.split()))]
    if named and len(numbers) == 2:
        (day, year), month = numbers[:: -1 if len(numbers[0]) == 4 else 1], str(named[-1])
    elif len(numbers) == 3 and len(numbers[0]) == 4:
        year, month, day = numbers
    elif len(numbers) == 3:
        (day, month), year = numbers[:2][:: 1 if day_first else -1], numbers[2]
    else:
        return np.nan
    if len(year) not in (2, 4):
        return np.nan
    century = 0 if len(year) == 4 else 2000 if int(year) < 70 else 1900
    try:
        return (datetime.date(century + int(year), int(month), int(day)).toordinal() - _EPOCH) * DAY
    except (ValueError, OverflowError):
        return np.nan


def _offset(zone: str) -> float:
    """In seconds: NaN if there is none, and infinite if it is not understood."""
    match = re.fullmatch(r"([a-z]*) ?(?:([+-])(\d{1,2}):?(\d\d)?)?", zone)
    if match is None or match[1] not in _ZONES:
        return np.inf
    if match[2]:
        return (3600 * int(match[3]) + 60 * int(match[4] or 0)) * (1 if match[2] == "+" else -1)
    return 3600.0 * _ZONES[match[1]]
