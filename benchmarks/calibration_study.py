"""How well a day's export gives back the evaporator's coefficients. Run: python -m benchmarks.calibration_study"""

import tempfile
import time
from pathlib import Path

import numpy as np

import twin
from tests.historian import export_day, perturbed

SEEDS = range(10)


def main() -> None:
    """Print each coefficient's errors over the seeds, and how often two standard errors covered them."""
    errors, deviations, spent = [], [], 0.0
    with tempfile.TemporaryDirectory() as folder:
        for seed in SEEDS:
            true = perturbed(seed)
            record = twin.import_record(export_day(Path(folder) / "day.csv", seed, true), {"plant": "evaporator"})
            started = time.process_time()
            found = twin.calibrate(record, list(true)).parameters
            spent += time.process_time() - started
            errors.append([abs(found[name]["value"] / value - 1) for name, value in true.items()])
            deviations.append([found[name]["std"] / value for name, value in true.items()])
    covered = np.array(errors) <= 2 * np.array(deviations)
    print("| Parameter | Mean error | Worst error | Within two standard errors |\n|---|---|---|---|")
    for name, own, hits in zip(true, np.array(errors).T, covered.T, strict=True):
        print(f"| `{name}` | {100 * own.mean():.1f} % | {100 * own.max():.1f} % | {hits.sum()} of {len(hits)} |")
    print(f"A fit took {spent / len(SEEDS):.0f} s.")


if __name__ == "__main__":
    main()
