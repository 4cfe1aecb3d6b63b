"""The values behind the trends, in a fixed amount of memory however long the run is."""

import math
from collections.abc import Sequence

import numpy as np

_MOST_VALUES = 1_000_000
_MOST_ROWS = 4096
_FEWEST_ROWS = 256
_LARGEST = float(np.finfo(np.float32).max)


class History:
    """Rows of values against time. When it is full, the older half is thinned to even steps of time.

    Attributes:
        capacity: The most rows that it holds.
        count: The rows that it holds now.
        edition: How often it has been thinned. Within one edition, rows are only added.
    """

    def __init__(self, width: int, spacing: float) -> None:
        """It keeps at most one row of `width` values in each `spacing` seconds."""
        self.capacity = min(max(_MOST_VALUES // width, _FEWEST_ROWS), _MOST_ROWS)
        self.count = 0
        self.edition = 0
        self._spacing = spacing
        self._times = np.zeros(self.capacity)
        self._rows = np.zeros((self.capacity, width), np.float32)

    def is_due(self, time: float) -> bool:
        """Whether it is time for another row."""
        if not self.count:
            return True
        last = self._times[self.count - 1]
        return math.floor(time / self._spacing) > math.floor(last / self._spacing)

    def add(self, time: float, row: Sequence[float]) -> None:
        """Keep a row. NaN stands for a value that is not known."""
        if self.count == self.capacity:
            self._thin()
        self._times[self.count] = time
        self._rows[self.count] = np.clip(row, -_LARGEST, _LARGEST)
        self.count += 1

    def rows_from(self, first: int) -> tuple[np.ndarray, np.ndarray]:
        """Copies of the times and of the rows, from the row `first` on."""
        wanted = slice(first, self.count)
        return self._times[wanted].copy(), self._rows[wanted].copy()

    def _thin(self) -> None:
        """The step is a power of two, so that each thinning keeps rows which the one before it kept."""
        half = self.capacity // 2
        older = self._times[:half]
        least_step = (older[-1] - older[0]) / (half // 2)
        step = 2.0 ** math.ceil(math.log2(least_step))
        _, first_of_each_step = np.unique(older // step, return_index=True)
        kept = np.concatenate([first_of_each_step, np.arange(half, self.count)])
        self.count = len(kept)
        self._times[: self.count] = self._times[kept]
        self._rows[: self.count] = self._rows[kept]
        self.edition += 1
