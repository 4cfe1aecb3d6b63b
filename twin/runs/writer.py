"""Writing a run file from columns of numbers and text, and giving it its name. It knows nothing of plants."""

import io
import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from twin.base.outputs import check_output, put_in_place, replacing
from twin.runfile.appending import Appender, uninterrupted
from twin.runfile.journal import JournaledFile
from twin.runfile.partial import free_partial_path
from twin.runfile.schema import TEXT, Columns, Header, Status, row_type
from twin.runs.reader import Run, open_run

_TEXTS_REMEMBERED = 10_000


class CodedText(NamedTuple):
    """A text column as places in a list of labels."""

    places: np.ndarray
    labels: Sequence[str]


class Writer:
    """A run file in the making, or with no path, one in memory. Use it in a `with` block.

    The file appears at the first `commit`, and always opens as of the latest. An earlier file at `path` stays until
    the block ends well after a complete status; until then the new one is `NAME.partial.h5`.
    """

    def __init__(self, path: str | Path | None, header: Header, force: bool = False) -> None:
        self.header = header
        self.status = Status()
        self._target = None if path is None else check_output(path, force).absolute()
        self.path = self._target
        if self._target is not None and self._target.exists():
            self.path = free_partial_path(self._target)
        self._memory = io.BytesIO()
        self._journal = JournaledFile(self._memory)
        self._file = Appender(self._journal, header, str(self.path))
        self.columns: dict[str, Columns] = {}
        self._texts = _TextCodes()

    @property
    def sound(self) -> bool:
        """True until a write fails, after which nothing more may reach the disk."""
        return self._file.sound

    def add_table(self, name: str, columns: Columns) -> None:
        """Start an empty table."""
        self._file.add_table(name, columns)
        self.columns[name] = dict(columns)

    def append(self, name: str, values: Mapping[str, Any]) -> None:
        """Add rows, given column by column. Text is a sequence of strings, or `CodedText`."""
        columns = self.columns[name]
        arrays = []
        for column, kind in columns.items():
            given = values[column]
            arrays.append(self._texts.encode(given) if kind == TEXT else given)
        rows = np.rec.fromarrays(arrays, dtype=row_type(columns))
        self._file.append(name, np.asarray(rows))

    def commit(self, status: Status) -> None:
        """Make the file hold everything appended so far, with this status."""
        with self._file.writing():
            self._file.append("texts", self._texts.take_new_lines())
            self._file.commit(status)
            if self.path is not None and self._in_memory():
                self._move_to_disk(self.path)
            self.status = status

    def result(self) -> Run:
        """The run as written, once the block has ended."""
        if self.path is None:
            return Run(self.header, self.status, self._memory.getvalue())
        return open_run(self.path)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        with uninterrupted():
            self._file.close()
            if self.path is None or self._target is None or self._in_memory():
                return
            whole = error is None and self.status.complete
            with self._journal.disk as disk:
                if whole:
                    os.fsync(disk.fileno())
            if error is not None:
                error.add_note(f"What was recorded is in {self.path}.")
            if whole and self.path != self._target:  # on Windows, a reader would make a needless rename fail
                put_in_place(self.path, self._target)
                self.path = self._target

    def _in_memory(self) -> bool:
        return self._journal.disk is self._memory

    def _move_to_disk(self, path: Path) -> None:
        """Make the file appear with its first commit already in it."""
        with replacing(path) as temporary:
            temporary.write_bytes(self._memory.getvalue())
        self._journal.disk = path.open("r+b", buffering=0)


class _TextCodes:
    """Gives each text the number of its line in the file's `texts`."""

    def __init__(self) -> None:
        self._codes: dict[str, int] = {}
        self._line_count = 0
        self._new_lines: list[str] = []

    def encode(self, column: CodedText | Sequence[str]) -> np.ndarray:
        """A text column as line numbers."""
        if isinstance(column, CodedText):
            return self.encode(column.labels)[column.places]
        if len(self._codes) > _TEXTS_REMEMBERED:  # a solver's every failure may have its own words
            self._codes.clear()
        for text in dict.fromkeys(column):
            if text not in self._codes:
                self._codes[text] = self._line_count
                self._line_count += 1
                self._new_lines.append(json.dumps(str(text)) + "\n")
        codes = map(self._codes.__getitem__, column)
        return np.fromiter(codes, np.int32, len(column))

    def take_new_lines(self) -> np.ndarray:
        """The bytes of the lines added since the last call."""
        lines = "".join(self._new_lines)
        self._new_lines.clear()
        return np.frombuffer(lines.encode(), "u1")
