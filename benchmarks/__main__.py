"""Every speed benchmark beside its peer, as the table in docs/speed.md. Name some to run only those."""

import importlib
import sys

from benchmarks.beside import print_rows

PARTS = ("steps", "estimators", "nmpc", "nn_mpc", "reconciliation", "identification", "importing", "jobs")

print_rows(row for part in sys.argv[1:] or PARTS for row in importlib.import_module(f"benchmarks.{part}").measure())
