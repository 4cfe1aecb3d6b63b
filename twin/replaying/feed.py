"""A run's table, handed out in order of time, so that a long run never has to fit in memory."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from twin.runs.reader import Run


class Feed:
    """The rows of one table as record arrays. A text is its place in `texts`, which grows as it is read."""

    def __init__(self, run: Run, table: str, texts: list[str] | None = None) -> None:
        self.key = "arrival" if table == "readings" else "time"
        self.texts = [] if texts is None else texts
        self._chunks = run.chunks(table)
        self._rows = self._array(next(self._chunks))

    @property
    def columns(self) -> Sequence[str]:
        """The table's column names."""
        return self._rows.dtype.names or ()

    def until(self, time: float) -> np.ndarray:
        """The rows up to and including a time that have not been handed out yet."""
        while not len(self._rows) or self._rows[self.key][-1] <= time:
            if (chunk := next(self._chunks, None)) is None:
                break
            self._rows = np.concatenate([self._rows, self._array(chunk)])
        count = np.searchsorted(self._rows[self.key], time, side="right")
        rows, self._rows = self._rows[:count], self._rows[count:]
        return rows

    def _array(self, chunk: pd.DataFrame) -> np.ndarray:
        kinds = [(name, "f8" if kind == "float64" else "i4") for name, kind in chunk.dtypes.items()]
        rows = np.empty(len(chunk), np.dtype(kinds, align=True))
        for name, kind in kinds:
            if kind == "f8":
                rows[name] = chunk[name].to_numpy()
            else:
                labels = chunk[name].cat.categories
                self.texts += list(labels[~labels.isin(self.texts)])
                rows[name] = pd.Index(self.texts).get_indexer(labels)[chunk[name].cat.codes]
        return rows
