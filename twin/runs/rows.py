"""Rows that come one at a time, and are written many at a time."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

from twin.control.protocols import Estimate
from twin.runs.writer import Writer


class WaitingRows:
    """The rows of any tables, until they are appended. `count` is how many are waiting."""

    def __init__(self) -> None:
        self.count = 0
        self._rows: dict[str, list[Sequence[Any]]] = defaultdict(list)

    def add(self, table: str, rows: Iterable[Sequence[Any]]) -> None:
        """Add rows, each with a value for every column of the table."""
        for row in rows:
            self._rows[table].append(row)
            self.count += 1

    def add_estimate(self, time: float, estimator: str, estimate: Estimate) -> None:
        """Add an estimate's rows to `estimates` and `suspects`."""
        batch = math.nan if estimate.batch is None else estimate.batch
        rows = []
        for signal, value in estimate.values.items():
            sigma = estimate.sigmas.get(signal, math.nan)
            rows.append((time, estimator, signal, float(value), float(sigma), batch))
        self.add("estimates", rows)
        self.add("suspects", [(time, estimator, tag) for tag in estimate.suspects])

    def append_to(self, writer: Writer) -> None:
        """Hand all rows to a writer."""
        self.count = 0
        while self._rows:
            table, rows = self._rows.popitem()
            by_column = zip(*rows, strict=True)
            writer.append(table, dict(zip(writer.columns[table], by_column, strict=True)))
