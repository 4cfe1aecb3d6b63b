"""`twin.verify`: whether a run's actions still give its results, to the last bit."""

import math
import tempfile
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from twin.base.durations import spell
from twin.base.errors import InputError, SimulationError
from twin.control.events import OPERATOR
from twin.replaying.cursor import TEXT_CODE, TableCursor
from twin.replaying.playback import JUST_BEFORE, Progress, is_imported, name_of, playback
from twin.runfile.schema import TABLES
from twin.runs.reader import Run, open_run
from twin.runs.recorder import Recorder
from twin.runs.running import advance
from twin.runs.stored import stored_scenario

_TIMED_TABLES = ("actions", "truth", "readings", "events")
_SUBJECT_COLUMNS = {"readings": "tag", "events": "kind"}  # which say what a row is about
# Agents, estimators, clients and the operator do not run again. What they did to the plant is compared all the same.
_UNREPEATED_EVENTS = ("failure", "hand-over", "remark", OPERATOR)
_WINDOW_PERIODS = 1000  # compared at a time


@dataclass(frozen=True)
class Difference:
    """The first place where a replay differs from its file. Printed, it is a sentence that says so.

    Attributes:
        time: When the difference arises, in seconds. For a KPI or one of the plant's own tables, it is the run's end.
        table: The table that differs, or `"kpis"`. It may be followed by the column or the row.
        signal: The signal, tag, kind of event or KPI that differs.
        recorded: What the file holds there, or None if it has no such row or column.
        replayed: What the replay gives there, or None if it has no such row or column.
        action_time: The time of the last action that could have caused the difference, in seconds. It is None if
            there is no such action, and for a KPI.
    """

    time: float
    table: str
    signal: str
    recorded: float | str | None
    replayed: float | str | None
    action_time: float | None = None

    def __str__(self) -> str:
        place = f"at {_spelt_time(self.time)}, '{self.signal}' in {self.table}"
        text = f"{place} is {_spelt_value(self.recorded)} in the file and {_spelt_value(self.replayed)} replayed."
        if self.action_time is not None:
            text += f" The last action before it is at {_spelt_time(self.action_time)}."
        return text


def verify(run: Run | str | Path, *, trust: bool = False, progress: Progress | None = None) -> Difference | None:
    """Run a file's actions again, and check that they give the file's results to the last bit.

    The truth, the readings, the actions, the events, the plant's own tables and the KPIs are compared. The agent and
    the estimators do not run. An incomplete run is compared up to where it stopped.

    Args:
        run: A simulated run, or the path of its file.
        trust: Whether the run's scenario may load the code that it names, as a plant of your own needs.
        progress: A function that is called from time to time with the share that is done, from 0 to 1.

    Returns:
        None if everything agrees. Otherwise the first difference, with its `time` in seconds, its `table` and `signal`,
        the `recorded` and `replayed` values, and the `action_time` of the last action that could have caused it.

    Raises:
        InputError: If the run cannot be read, needs `trust` or is a plant's imported record, or if one of its actions
            is out of order or is not a number.

    Example:
        >>> import twin
        >>> run = twin.run("tanks-steps", agent="pid", duration=100)
        >>> twin.verify(run) is None
        True
        >>> run.kpis["cost"] = 0.0
        >>> print(twin.verify(run))
        at 100 s (1min40s), 'cost' in kpis is 0.0 in the file and ... replayed.
    """
    if not isinstance(run, Run):
        run = open_run(run)
    if is_imported(run):
        raise InputError(f"{name_of(run)}: a plant's record cannot be verified. Leave out --verify to simulate it.")
    twin = playback(run, stored_scenario(run, trust))
    with tempfile.TemporaryDirectory() as folder:
        # If the integration fails, it should have failed at the same place in the file.
        with suppress(SimulationError), Recorder(twin, Path(folder) / "replay.h5") as recorder:
            advance(twin, progress)
        again = recorder.result()
        difference = _in_timed_tables(run, again) or _in_plants_tables(run, again)
        if difference is None:
            return _in_kpis(run, again)
    return replace(difference, action_time=_last_action_time(run, difference))


def _last_action_time(run: Run, difference: Difference) -> float | None:
    times = np.concatenate([chunk["time"] for chunk in run.chunks("actions")])
    if difference.table == "actions":
        count = np.searchsorted(times, difference.time, side="right")
    else:  # a command moves nothing in its own instant
        count = np.searchsorted(times, difference.time, side="left")
    return float(times[count - 1]) if count else None


def _in_timed_tables(run: Run, again: Run) -> Difference | None:
    """The earliest difference. The tables are compared a window at a time, so that neither run is loaded whole."""
    texts = list(_UNREPEATED_EVENTS)  # shared, so that a text has one code in both runs
    cursors = {}
    for table in _TIMED_TABLES:
        cursors[table] = (TableCursor(run, table, texts), TableCursor(again, table, texts))
    for table, (recorded, replayed) in cursors.items():
        if difference := _in_column_names(table, recorded, replayed):
            return difference
    for end in _window_ends(run):
        found = []
        for table, (recorded, replayed) in cursors.items():
            old = _comparable(table, recorded.until(end))
            new = _comparable(table, replayed.until(end))
            if difference := _in_cells(table, old, new, texts) or _in_row_counts(table, old, new, texts):
                found.append(difference)
        if found:
            return min(found, key=lambda difference: difference.time)
    return None


def _window_ends(run: Run) -> list[float]:
    window = _WINDOW_PERIODS * (run.header.period or run.duration)
    last = math.inf if run.complete else run.duration - JUST_BEFORE  # the instant of a stop may be half written
    return [*np.arange(window, run.duration, window), last]


def _comparable(table: str, rows: np.ndarray) -> np.ndarray:
    """The rows that a replay must repeat, in a fixed order. That within an instant depends on who was watching."""
    if table == "events":
        lowest_code = np.minimum(rows["category"], rows["kind"])
        rows = rows[lowest_code >= len(_UNREPEATED_EVENTS)]  # those have the first codes
        order = np.lexsort((rows["target"], rows["kind"], rows["time"]))
        return rows[order]
    if table == "readings":
        order = np.lexsort((rows["quality"], rows["time"], rows["tag"], rows["arrival"]))
        return rows[order]
    return rows


def _in_column_names(table: str, recorded: TableCursor, replayed: TableCursor) -> Difference | None:
    unshared = set(recorded.columns) ^ set(replayed.columns)
    if not unshared:
        return None
    name = min(unshared)
    if name in recorded.columns:
        return Difference(0.0, table, name, recorded="a column", replayed=None)
    return Difference(0.0, table, name, recorded=None, replayed="a column")


def _in_cells(table: str, old: np.ndarray, new: np.ndarray, texts: list[str]) -> Difference | None:
    """The first cell that differs, in the rows that both have."""
    count = min(len(old), len(new))
    columns = old.dtype.names or ()
    unequal = np.array([_unequal(old[name][:count], new[name][:count]) for name in columns])
    if not unequal.any():
        return None
    place = int(unequal.any(axis=0).argmax())
    column = columns[int(unequal[:, place].argmax())]
    old_row = old[place]
    new_row = new[place]
    time = float(min(old_row["time"], new_row["time"]))
    recorded = _cell_value(old_row[column], texts)
    replayed = _cell_value(new_row[column], texts)
    if table not in _SUBJECT_COLUMNS:
        return Difference(time, table, column, recorded, replayed)
    subject = texts[old_row[_SUBJECT_COLUMNS[table]]]
    where = table if column == "value" else f"{table} ({column})"
    return Difference(time, where, subject, recorded, replayed)


def _in_row_counts(table: str, old: np.ndarray, new: np.ndarray, texts: list[str]) -> Difference | None:
    """The first row that only one has."""
    if len(old) == len(new):
        return None
    only_recorded = len(old) > len(new)
    row = old[len(new)] if only_recorded else new[len(old)]
    time = float(row["time"])
    subject = texts[row[_SUBJECT_COLUMNS[table]]] if table in _SUBJECT_COLUMNS else "time"
    if only_recorded:
        return Difference(time, table, subject, recorded="a row", replayed=None)
    return Difference(time, table, subject, recorded=None, replayed="a row")


def _in_plants_tables(run: Run, again: Run) -> Difference | None:
    """The plant's own tables have no time but the run's end."""
    for table in again.tables[len(TABLES) :]:
        new = again.records(table)
        old = run.records(table).reindex(columns=new.columns) if table in run.tables else new.head(0)
        count = min(len(old), len(new))
        unequal = _unequal(old.to_numpy()[:count], new.to_numpy()[:count])
        if unequal.any():
            row, column = np.argwhere(unequal)[0]
            recorded = float(old.iat[row, column])
            replayed = float(new.iat[row, column])
            return Difference(run.duration, f"{table}, row {row + 1}", new.columns[column], recorded, replayed)
        if run.complete and len(old) != len(new):
            return Difference(run.duration, table, "rows", len(old), len(new))
    return None


def _in_kpis(run: Run, again: Run) -> Difference | None:
    if not run.complete:
        return None
    for name, replayed in again.kpis.items():
        if name == "failures":  # of the agent and the estimators
            continue
        recorded = run.kpis.get(name, math.nan)
        if _unequal(np.array(recorded), np.array(replayed)):
            return Difference(run.duration, "kpis", name, run.kpis.get(name), replayed)
    return None


def _unequal(old: np.ndarray, new: np.ndarray) -> np.ndarray:
    both_missing = np.isnan(old) & np.isnan(new)
    return (old != new) & ~both_missing


def _cell_value(cell: np.number, texts: list[str]) -> float | str:
    return texts[int(cell)] if cell.dtype == TEXT_CODE else float(cell)


def _spelt_value(value: float | str | None) -> str:
    return "nothing" if value is None else repr(value)


def _spelt_time(time: float) -> str:
    if 60 <= time < math.inf:
        return f"{time:.10g} s ({spell(time)})"
    return f"{time:g} s"
