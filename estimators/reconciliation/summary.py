"""A table's reconciliation in brief, for scripts and for people."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from estimators.reconciliation.problem import Problem
from estimators.reconciliation.results import Reconciled

LEVEL = 0.05  # of the global test

Tables = dict[str, tuple[list[str], list[Sequence[object]]]]


def summarise(problem: Problem, readings: pd.DataFrame, results: Sequence[Reconciled]) -> dict[str, Any]:
    """Counts over all rows, and the estimates of the last row that was solved."""
    solved = [result for result in results if result.ok]
    place = max((place for place, result in enumerate(results) if result.ok), default=0)
    last = results[place]
    variables = {
        name: {
            "class": last.classes.get(name),
            "reading": float(readings[name].iloc[place]) if name in readings else math.nan,
            "value": last.values[name],
            "sigma": last.sigmas[name],
            "score": last.scores.get(name, math.nan),
            "gross_rows": sum(name in result.gross for result in solved),
        }
        for name in problem.variables
    }
    warnings = []
    for name in last.values:
        if count := sum(math.isnan(result.values[name]) for result in solved):
            warnings.append(f"{name} is unobservable in {count} of {len(results)} rows, and has no value there.")
    for names, count in Counter(result.ambiguous for result in solved if result.ambiguous).most_common(5):
        warnings.append(f"in {count} of {len(results)} rows, a gross error could be in {' or '.join(names)}.")
    if solved and not any(result.degrees_of_freedom for result in solved):
        warnings.append("no reading is redundant, so none was corrected or tested. Measure more, or add an equation.")
    return {
        "rows": len(results),
        "failed_rows": len(results) - len(solved),
        "gross_rows": sum(bool(result.gross or result.ambiguous) for result in solved),
        "rejected_rows": sum(result.p_value < LEVEL for result in solved),
        "last_row": place + 1,
        "chi_square": last.chi_square,
        "degrees_of_freedom": last.degrees_of_freedom,
        "p_value": last.p_value,
        "variables": variables,
        "parameters": {name: {"value": last.values[name], "sigma": last.sigmas[name]} for name in problem.estimated},
        "warnings": warnings,
    }


def tables(summary: Mapping[str, Any]) -> Tables:
    """By title, the header and rows that tell of a summary."""
    at = f" in row {summary['last_row']}" if summary["rows"] > 1 else ""
    header = ["variable", "class", "reading", "reconciled", "sigma", "measurement test", "rows flagged"]
    found: Tables = {f"Variables{at}": (header, [(name, *v.values()) for name, v in summary["variables"].items()])}
    if summary["parameters"]:
        rows: list[Sequence[object]] = [(name, *entry.values()) for name, entry in summary["parameters"].items()]
        found[f"Parameters{at}"] = ["parameter", "estimate", "sigma"], rows
    if summary["degrees_of_freedom"]:
        verdict = "the readings disagree with the model" if summary["p_value"] < LEVEL else "passed"
        test = summary["chi_square"], summary["degrees_of_freedom"], summary["p_value"], verdict
        found[f"Global test{at}"] = ["chi-square", "degrees of freedom", "p", "at 5 %"], [test]
    if summary["rows"] > 1:
        counts = [summary[key] for key in ("rows", "gross_rows", "rejected_rows", "failed_rows")]
        found["All rows"] = ["rows", "with a gross error", "fail the global test", "not solved"], [counts]
    return found
