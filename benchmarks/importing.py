"""How an import's time grows with the file. Run: python -m benchmarks.importing"""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import twin
from benchmarks.beside import Row, print_rows

TAGS = 5


def write_export(path: Path, rows: int, layout: str) -> None:
    """Semicolons, decimal commas and day-first stamps, a second apart."""
    random = np.random.default_rng(0)
    each = TAGS if layout == "long" else 1
    stamps = pd.date_range("2024-03-13", periods=rows // each, freq="s").strftime("%d.%m.%Y %H:%M:%S").repeat(each)
    if layout == "long":
        columns = {"Tag": [f"FT{row % TAGS}" for row in range(rows)], "Value": random.normal(100, 10, rows)}
        columns["Quality"] = np.where(random.random(rows) < 0.01, "Bad", "Good")
    else:
        columns = {f"FT{tag}": random.normal(100, 10, rows) for tag in range(TAGS)}
    pd.DataFrame({"Time": stamps} | columns).round(4).to_csv(path, sep=";", decimal=",", index=False)


def seconds(folder: Path, rows: int, layout: str, repeats: int) -> float:
    """The least processor time of some imports, with the libraries already loaded."""
    write_export(folder / "export.csv", rows, layout)
    spent = []
    for _ in range(repeats):
        started = time.process_time()
        twin.import_record(folder / "export.csv", out=folder / "record.h5", force=True)
        spent.append(time.process_time() - started)
    return min(spent)


def measure() -> Iterator[Row]:
    """A million rows against a hundred thousand, wide and long."""
    with tempfile.TemporaryDirectory() as folder:
        for layout in ("wide", "long"):
            small, large = (seconds(Path(folder), rows, layout, 2) for rows in (100_000, 1_000_000))
            what = f"Importing a million rows, {layout}"
            yield Row(what, f"{large:.1f} s", f"100,000 rows: {small:.2f} s", large / small, "≤ 12")


if __name__ == "__main__":
    print_rows(measure())
