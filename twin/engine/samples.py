"""What a plant's operations have sampled from each batch, against which an estimate of that batch is scored."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

TRUTH = 0  # the row of a sampling's results that holds the true values
READING = 1  # and the one that holds what the sensors read

_BATCHES_KEPT = 64  # how far back an estimate of a batch can still be scored


class Sample(NamedTuple):
    """An on-demand tag's measurement of a batch."""

    truth: float
    reading: float


class Samples:
    """The samples of the recent batches.

    Attributes:
        are_wanted: False if no estimate will be scored, so that none need be added.
    """

    def __init__(self) -> None:
        self.are_wanted = True
        self._samplings: dict[int, list[tuple[Sequence[str], np.ndarray]]] = {}

    def add(self, batch: int, tags: Sequence[str], results: np.ndarray) -> None:
        """Keep one sampling. Its results have the rows `TRUTH` and `READING`, and a column for each tag."""
        self._samplings.setdefault(batch, []).append((tags, results))
        self._samplings.pop(batch - _BATCHES_KEPT, None)

    def first_of(self, batch: int) -> dict[str, Sample]:
        """Each tag's first sample of a batch."""
        first: dict[str, Sample] = {}
        for tags, results in self._samplings.get(batch, []):
            for column, tag in enumerate(tags):
                first.setdefault(tag, Sample(results[TRUTH, column], results[READING, column]))
        return first
