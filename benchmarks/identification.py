"""Maximum likelihood beside SIPPY, and its cost against the record's length."""

import statistics
import time
from collections.abc import Iterator

import numpy as np

from benchmarks.beside import Row, peer, print_rows
from benchmarks.identification_study import TRUE, coefficients, gentil
from estimators.identification import identify


def timed(record: dict[str, np.ndarray]) -> tuple[float, np.ndarray]:
    """The seconds that a fit takes, and its coefficients."""
    started = time.process_time()
    model = identify(record, "u", "y", "ml", na=2, nb=2, nk=1, nc=2)
    return time.process_time() - started, coefficients(model)


def measure() -> Iterator[Row]:
    """Gentil's system, with output noise of 0.9."""
    records = [gentil(0.9, seed) for seed in range(40)]
    timed(records[0])
    seconds, thetas = zip(*map(timed, records), strict=True)
    fits = peer("sippy_armax", input=records[0]["u"].tolist(), outputs=[r["y"].tolist() for r in records])["fits"]
    ours, theirs = statistics.median(seconds), statistics.median(fit["seconds"] for fit in fits)
    errors = [np.sqrt(np.mean((np.array(found) - TRUE) ** 2)) for found in (thetas, [fit["theta"] for fit in fits])]
    yield Row(
        "`ml`, 2000 samples",
        f"{1000 * ours:.1f} ms, error {errors[0]:.4f}",
        f"SIPPY, {1000 * theirs:.0f} ms, error {errors[1]:.4f}",
        theirs / ours,
        "≥ 20",
    )
    short, long = (statistics.median(timed(gentil(0.9, s, n))[0] for s in range(5)) for n in (100_000, 1_000_000))
    yield Row("`ml`, a million samples", f"{long:.2f} s", f"100,000 samples, {short:.3f} s", long / short, "≤ 12")


if __name__ == "__main__":
    print_rows(measure())
