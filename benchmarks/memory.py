"""Peak memory of a recorded ten-day run against a one-day run's, and what their files and reports cost.

python -m benchmarks.memory [SCENARIO]
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import twin

LIMIT = 1.2
_PEAK_UNIT = 1 if sys.platform == "darwin" else 1024  # bytes


def record(scenario: str, duration: str, path: Path | None) -> tuple[float, float]:
    """A run's CPU seconds, and its process's peak in MB."""
    twin.run(scenario, duration="1min", record=False)  # imports and compiled code are not the run's time
    started = time.process_time()
    twin.run(scenario, duration=duration, out=path, record=path is not None)
    return time.process_time() - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * _PEAK_UNIT / 1e6


def report(path: Path) -> float:
    """The CPU seconds that a run's report takes."""
    started = time.process_time()
    twin.open_run(path).report(path.with_suffix(".html"))
    return time.process_time() - started


def afresh(work: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function in a new process, whose peak is then its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def main(scenario: str = "evaporator-cane-stop") -> int:
    """Print the table. The result is 1 if the limit is missed."""
    afresh(record, scenario, "1min", None)  # a first compilation would set the peak
    print("| Days | Peak, MB | Run, s | Unrecorded, s | File, MB | Report, s | Report, MB |\n" + "|---" * 7 + "|")
    peaks = []
    with tempfile.TemporaryDirectory() as folder:
        for days in (1, 10):
            path = Path(folder) / f"{days}.h5"
            seconds, peak = afresh(record, scenario, f"{days}d", path)
            bare, reporting = afresh(record, scenario, f"{days}d", None)[0], afresh(report, path)
            file, page = (each.stat().st_size / 1e6 for each in (path, path.with_suffix(".html")))
            print(f"| {days} | {peak:.0f} | {seconds:.1f} | {bare:.1f} | {file:.0f} | {reporting:.1f} | {page:.1f} |")
            peaks.append(peak)
    print(f"Ten days peak at {peaks[1] / peaks[0]:.3f} times one day. The limit is {LIMIT}.")
    return int(peaks[1] > LIMIT * peaks[0])


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
