"""`Run`: the results of a run, whether it has just ended or comes from a file."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from twin.base.errors import InputError, require
from twin.base.outputs import check_output, replacing
from twin.report.summary import Summarised
from twin.runfile.copying import copy_run
from twin.runfile.partial import finished_path
from twin.runfile.schema import TABLES, TEXT, Header, Status
from twin.runfile.store import Contents, Store, opened

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import Categorical, DataFrame

    from twin.report.page import Page


class Run(Summarised):
    """The results of a run: its KPIs and scores, and its tables. Times are in seconds from the start.

    Get one from `twin.run` or `twin.open_run`. A table is a pandas DataFrame, and is read when it is first used.
    A `Run` keeps no file open. If its file is still being written, it goes on showing the run as it was when opened.

    Args:
        header: What was known before the run.
        status: How far the run got, with its KPIs and scores.
        source: The run file's path or its bytes, or None if no tables were recorded.

    Attributes:
        kpis: The key performance indicators, by name. `units` gives their units.
        estimators: Each estimator's scores, by its name. `error_ratio` is its error over that of the raw readings, and
            `coverage` the share of its 95 % intervals that held the truth. `rmse` is by signal. `faults_found`,
            `detection_delay_s`, `false_alarms` and `suspect_share` judge its suspects.
        drawn: With a `mismatch`, how the true plant differed from the model. For each uncertain quantity, by name: its
            `deviation` in standard deviations, its `nominal` value and its true `value`.
        scenario: The scenario's name.
        scenario_toml: The resolved scenario, as the text of a scenario file.
        agent: The name of the agent that ran the plant.
        oracle: Whether that agent saw the truth.
        seed: The seed of the disturbances and noise. It is None for a record of a real plant.
        duration: The seconds recorded.
        complete: Whether the run reached its end.
        reason: Why it did not, if it did not.
        path: The run file, or None if there is none.

    Example:
        >>> import twin
        >>> run = twin.run("tanks-steps", duration=60)
        >>> run.complete, run.duration
        (True, 60.0)
        >>> run.readings.columns.tolist()
        ['time', 'arrival', 'tag', 'value', 'quality', 'error']
        >>> run.export("truth", "truth.csv").name
        'truth.csv'
    """

    _contents: Contents | None = None  # the commit that every table is read from, once the file has been opened

    def __init__(self, header: Header, status: Status, source: Path | bytes | None) -> None:
        self.header = header
        self.scenario = header.scenario
        self.scenario_toml = header.scenario_toml
        self.agent = header.agent
        self.oracle = header.oracle
        self.seed = header.seed
        self.drawn = header.drawn
        self.kpis = status.kpis
        self.estimators = status.estimators
        self.duration = status.duration
        self.complete = status.complete
        self.reason = status.reason
        self.path = source if isinstance(source, Path) else None
        self._source = source

    def __repr__(self) -> str:
        state = "" if self.complete else ", incomplete"
        return f"<Run of {self.scenario!r} under {self.agent!r}, seed {self.seed}, {self.duration:g} s{state}>"

    @cached_property
    def units(self) -> dict[str, str]:
        """The unit of each signal, tag and KPI, by its name."""
        units = dict.fromkeys(self.kpis, "")
        for name, tag in self.header.tags.items():
            units[name] = tag.unit
        for name, signal in self.header.signals.items():
            units[name] = signal.unit
        units.update(self.header.kpi_units)
        return units

    @cached_property
    def truth(self) -> "DataFrame":
        """The plant's true values: `time`, and a column for each signal and each parameter that is disturbed."""
        return self._table("truth")

    @cached_property
    def readings(self) -> "DataFrame":
        """What the instruments reported, in order of arrival.

        The columns are `time` (when it was sampled), `arrival`, `tag`, `value`, `quality` (good, stale or bad),
        and the `error` that a fault put into the value.
        """
        return self._table("readings")

    @cached_property
    def actions(self) -> "DataFrame":
        """The agent's decisions: `time`, and the command to each input. The actual positions are in `truth`."""
        return self._table("actions")

    @cached_property
    def estimates(self) -> "DataFrame":
        """The estimators' results, with a row for each value of each update.

        The columns are `time`, `estimator`, `signal`, `value`, its standard deviation `sigma`, and the `batch`
        that it stands for, if any.
        """
        return self._table("estimates")

    @cached_property
    def suspects(self) -> "DataFrame":
        """A row for each tag that an estimator's update held to be faulty: `time`, `estimator` and `tag`."""
        return self._table("suspects")

    @cached_property
    def events(self) -> "DataFrame":
        """The disturbances, faults, failures and operations, and the agent's remarks.

        The columns are `time`, `end` (which may lie after the run's), `category`, `kind`, `target`, `size`
        and `note`.
        """
        return self._table("events")

    @cached_property
    def tables(self) -> tuple[str, ...]:
        """The names of the tables. The plant's own tables come last."""
        with self._opened() as store:
            return tuple(store.tables)

    def records(self, name: str) -> "DataFrame":
        """Read one of the plant's own tables.

        Args:
            name: The table's name, such as `heats`. `tables` lists the names.

        Returns:
            The whole table.

        Raises:
            InputError: The plant recorded no such table.
        """
        own_tables = self.tables[len(TABLES) :]
        require("record table", name, own_tables)
        return self._table(name)

    def chunks(self, table: str) -> Iterator["DataFrame"]:
        """Read a table in pieces, for a run that is too long to hold in memory.

        Args:
            table: One of the names in `tables`.

        Yields:
            The rows in order, a few megabytes at a time. An empty table gives one empty piece.
        """
        require("table", table, self.tables)
        with self._opened() as store:
            for rows in store.chunks(table):
                yield _to_frame(store, table, rows)

    def summary(self) -> dict[str, Any]:
        """The run's main facts, KPIs and scores, as `twin run --json` prints them."""
        return {
            "scenario": self.scenario,
            "agent": self.agent,
            "seed": self.seed,
            "duration_s": self.duration,
            "oracle": self.oracle,
            "kpis": dict(self.kpis),
            "estimators": dict(self.estimators),
        }

    def export(self, table: str, path: str | Path, force: bool = False) -> Path:
        """Write a table as CSV or Parquet, with every digit.

        The column `error` of the readings and the column `batch` of the estimates are left out.

        Args:
            table: One of the names in `tables`.
            path: The file to write. Its name must end in .csv or .parquet.
            force: Whether to replace a file that exists.

        Returns:
            The path of the new file.
        """
        from twin.runfile.export import export

        require("table", table, self.tables)
        path = self._checked_output(path, force)
        export(self.chunks(table), table, path, force)
        return path

    def report(self, path: str | Path, force: bool = False) -> Path:
        """Write the run's report, as one HTML file that needs no network.

        Args:
            path: The file to write.
            force: Whether to replace a file that exists.

        Returns:
            The path of the new file.
        """
        from twin.report.run import run_page

        path = self._checked_output(path, force)
        return run_page(self).write(path, force)

    def plot(self, signals: str | Sequence[str] | None = None) -> "Figure":
        """Draw the run's trends: the truth, readings, set-points and estimates, with the upsets shaded.

        Args:
            signals: The signals or tags to draw, a panel each. By default, the plant's main trends and its controls.

        Returns:
            A Matplotlib figure.
        """
        from twin.report.run import run_plot

        return run_plot(self, [signals] if isinstance(signals, str) else list(signals or ()))

    def save(self, path: str | Path, force: bool = False) -> Path:
        """Write the run as a file that `twin.open_run` reads.

        Args:
            path: The file to write, such as `run.h5`.
            force: Whether to replace a file that exists.

        Returns:
            The path of the new file.
        """
        if not self.complete:  # its writer would be left with a file that has no name
            self._refuse_own_file(path)
        with replacing(path, force) as temporary, self._opened() as store:
            copy_run(store, temporary)
        return Path(path)

    def _summary_page(self) -> "Page":
        from twin.report.run import run_summary

        return run_summary(self)

    def _table(self, name: str) -> "DataFrame":
        with self._opened() as store:
            rows = np.concatenate(list(store.chunks(name)))
            return _to_frame(store, name, rows)

    def _checked_output(self, path: str | Path, force: bool) -> Path:
        self._refuse_own_file(path)
        return check_output(path, force)

    def _refuse_own_file(self, path: str | Path) -> None:
        if self.path is None:
            return
        own = self.path
        if not own.exists():
            own = finished_path(own) or own
        if Path(path).resolve() == own.resolve():
            raise InputError(f"{path}: this is the run file itself. Choose another name.")

    @contextmanager
    def _opened(self) -> Iterator[Store]:
        if self._source is None:
            raise InputError("this run kept only its KPIs and scores. Run it with record=True for the rest.")
        with ExitStack() as stack:
            try:
                store = self._open(self._source, stack)
            except InputError:
                renamed = self._open_renamed(stack)
                if renamed is None:
                    raise
                store = renamed
            self._contents = store.contents
            yield store

    def _open(self, source: Path | bytes, stack: ExitStack) -> Store:
        store = stack.enter_context(opened(source, self._contents))
        if store.header.id != self.header.id:
            raise InputError(f"{self.path}: another run has replaced this file. Open it again.")
        return store

    def _open_renamed(self, stack: ExitStack) -> Store | None:
        """This run under its final name, if it was opened as a partial file and has been completed since."""
        finished = None if self.path is None else finished_path(self.path)
        if finished is not None:
            with suppress(InputError):
                return self._open(finished, stack)
        return None


def open_run(path: str | Path) -> Run:
    """Open a run file, whether or not the run is complete. No code that the file names is imported.

    The file may still be being written. The tables, KPIs and duration are then all those of its latest update,
    however much later they are read. Open the file again to see more.

    Args:
        path: A file written by `twin run --out`, `twin import` or the like.

    Returns:
        The run. Its tables are read when they are first used.

    Raises:
        InputError: The file is missing, is damaged, or is not a run file that this release reads.

    Example:
        >>> import twin
        >>> _ = twin.run("tanks-steps", agent="pid", seed=3, duration=60, out="run.h5")
        >>> twin.open_run("run.h5")
        <Run of 'tanks-steps' under 'pid', seed 3, 60 s>
    """
    path = Path(path)
    with opened(path) as store:
        status = store.contents.status.model_copy(deep=True)  # the caller may change a run's KPIs
        run = Run(store.header, status, path.absolute())
        run._contents = store.contents
        return run


def _to_frame(store: Store, table: str, rows: np.ndarray) -> "DataFrame":
    import pandas as pd

    columns = {}
    for name, kind in store.tables[table].items():
        columns[name] = _to_categorical(rows[name], store.texts) if kind == TEXT else rows[name]
    return pd.DataFrame(columns)


def _to_categorical(codes: np.ndarray, texts: list[str]) -> "Categorical":
    """A text column whose categories are the texts in use, sorted. Several codes may stand for the same text."""
    import pandas as pd

    used_codes = np.flatnonzero(np.bincount(codes))
    used_texts = np.array([texts[code] for code in used_codes], object)
    labels, places = np.unique(used_texts, return_inverse=True)
    place_of_code = np.zeros(len(texts), np.int32)
    place_of_code[used_codes] = places
    categories = pd.Index(labels, dtype="str")
    return pd.Categorical.from_codes(place_of_code[codes], categories)
