"""A user's table or run file as a record on an even time grid."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from twin import InputError, open_run
from twin.runs.grid import on_grid
from twin.tables import TableOptions, read_table
from twin.tables.times import TimeOptions, read_times

_HDF5 = b"\x89HDF"


class Source(NamedTuple):
    """A record by the names asked for, its period in seconds if it has times, and what the user should know."""

    record: dict[str, np.ndarray]
    period: float | None
    units: dict[str, str]
    notes: list[str]


def load_record(
    path: Path, names: Sequence[str], table_options: TableOptions, time_options: TimeOptions, period: float | None
) -> Source:
    """Read some columns of a table, or some tags and controls of a run. A missing row or cell becomes NaN."""
    if _is_run(path):
        run = open_run(path)
        frame = on_grid(run, names, period)
        spacing = float(frame.index[1]) if len(frame) > 1 else period
        notes = [
            f"'{tag}' is read only every {interval:g} s, and is held in between. "
            f"To fit fresh readings, give --period {interval:g}s."
            for tag, interval in frame.attrs["intervals"].items()
            if interval > 1.5 * (spacing or interval)
        ]
        return Source({name: frame[name].to_numpy() for name in names}, spacing, run.units, notes)
    table = read_table(path, table_options)
    if len(set(map(table.find, names))) < len(names):
        raise InputError(f"{path}: a column is named twice among the inputs and the output. Name each once.")
    record = {name: table.numbers(name) for name in names}
    units = {name: table.units.get(table.find(name), "") for name in names}
    times = read_times(table, time_options)
    if times is None or set(times.columns) & set(map(table.find, names)):
        return Source(record, period, units, table.notes)
    rows = np.flatnonzero(np.isfinite(times.seconds))
    rows = rows[np.argsort(times.seconds[rows], kind="stable")]
    rows = rows[np.diff(times.seconds[rows], append=np.inf) > 0]  # of a repeated stamp, the last
    steps = np.diff(times.seconds[rows])
    if not len(steps):
        raise InputError(f"{path}: too few rows: they all have one time. Name the right column with --time.")
    usual = float(np.sort(steps)[(len(steps) - 1) // 2])
    irregular = np.abs(steps / usual - 1) > 0.3
    if irregular.mean() > 0.3 and len(steps) > 10:
        raise InputError(
            f"{path}: the rows are not evenly spaced in '{times.columns[0]}'. Import the file with twin import, "
            "and identify the run file with --period."
        )
    if period is not None and abs(period / usual - 1) > 0.01:
        raise InputError(
            f"{path}: its rows are {usual:g} s apart, not {period:g} s. To resample, use twin import first."
        )
    if len(rows) < len(table):
        table.notes.append(f"Left out {len(table) - len(rows)} rows whose time is missing or repeated.")
    if irregular.any():
        table.notes.append(f"'{times.columns[0]}' has {irregular.sum()} gaps or uneven steps. No regressor spans one.")
    breaks = np.flatnonzero(irregular) + 1
    record = {name: np.insert(values[rows], breaks, np.nan) for name, values in record.items()}
    return Source(record, usual, units, table.notes)


def _is_run(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return path.is_file() and file.read(len(_HDF5)) == _HDF5
    except OSError:
        return False  # the table reader says why
