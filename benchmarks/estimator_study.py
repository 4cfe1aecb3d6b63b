"""The figures of docs/estimators.md. Name a part to run it alone: small, classic, evaporator, faults or furnace."""

import sys

import numpy as np
import pandas as pd

import twin

METHODS = ("ekf", "cdkf", "mhe-rk4", "mhe-collocation")
BODIES = [f"{body}_brix" for body in ("ev01", "ev2a", "ev2b", "ev03", "ev04")]
INPUTS = {"tanks-steps": ["inflow"], "reactor-step": ["feed_concentration", "feed_temperature"]}
CLASSIC = ("quadruple-tank-nonminimum", "ph-steps", "column-steps", "tclab-steps")
FIGURES = ["error_ratio", "coverage", "ms_per_update"]


def scores(scenario: str, methods: tuple[str, ...], seeds: range, **settings: object) -> dict[str, list[dict]]:
    """Each method's score under each seed."""
    runs = [twin.run(scenario, estimators=methods, seed=seed, settings=settings, record=False) for seed in seeds]
    return {method: [run.estimators[method] for run in runs] for method in methods}


def summary(found: list[dict], ratios: list[str]) -> dict[str, float]:
    """Means over the seeds, with some tags' own error ratios."""
    frame = pd.DataFrame([score | score["error_ratios"] for score in found])
    return frame[[*FIGURES, "false_alarms", "failures", *ratios]].mean().round(3).to_dict()


def errors(run: twin.Run, method: str, signal: str) -> pd.Series:
    """An estimate less the truth, by time."""
    rows = run.estimates[(run.estimates["estimator"] == method) & (run.estimates["signal"] == signal)]
    return (rows.set_index("time")["value"] - run.truth.set_index("time")[signal]).dropna()


def fault_errors(run: twin.Run) -> pd.DataFrame:
    """Each estimator's RMS error on a faulty tag's signal, while that fault lasts."""
    rows = {}
    for fault in run.events.query("category == 'fault' and kind in ('bias', 'drift', 'stuck')").itertuples():
        during = {method: errors(run, method, fault.target).loc[fault.time : fault.end] for method in run.estimators}
        rows[fault.note] = {method: np.sqrt((error**2).mean()) for method, error in during.items()}
    return pd.DataFrame(rows).T


def small() -> None:
    for scenario, inputs in INPUTS.items():
        for agent in ("hold", "pid"):
            for method, found in scores(scenario, METHODS, range(20), agent=agent).items():
                print(scenario, agent, method, summary(found, inputs))


def classic() -> None:
    for scenario in CLASSIC:
        for agent in ("hold", "pid"):
            found = pd.DataFrame(scores(scenario, ("ekf",), range(5), agent=agent)["ekf"])
            print(scenario, agent, "ekf", found[[*FIGURES[:2], "false_alarms", "failures"]].round(3).to_dict("list"))
        for method, found_once in scores(scenario, METHODS, range(1), agent="pid").items():
            print(scenario, "pid", method, summary(found_once, []))


def evaporator() -> None:
    for method, found in scores("evaporator-day", METHODS, range(2), duration="8h").items():
        print(method, summary(found, BODIES))
    score = scores("evaporator-fouling", ("ekf",), range(1), duration="2d")["ekf"][0]
    print("Fouling, RMS error:", {name: round(error, 4) for name, error in score["rmse"].items() if "clean" in name})


def faults(seeds: range = range(3)) -> None:
    runs = [twin.run("evaporator-faults", estimators=["ekf", "mhe-rk4"], seed=seed) for seed in seeds]
    table = (sum(fault_errors(run) ** 2 for run in runs) / len(runs)) ** 0.5
    print(table.assign(ratio=table["mhe-rk4"] / table["ekf"]).round(3))
    for method in ("ekf", "mhe-rk4"):
        keys = ["faults_found", "detection_delay_s", "false_alarms", *FIGURES]
        print(method, pd.DataFrame([run.estimators[method] for run in runs])[keys].mean().round(3).to_dict())


def furnace() -> None:
    """The true furnace constant is 5 % under the nominal one. The error is the last one before each walk."""
    for scenario in ("furnace-shift", "furnace-delays", "furnace-faults"):
        settings, found = {"parameters.furnace_constant": 3.23e-8}, {"ekf": [], "mhe-rk4": []}
        for seed in range(5):
            run = twin.run(scenario, estimators=list(found), seed=seed, settings=settings)
            for method, values in found.items():
                values += errors(run, method, "discharge_core").asof(run.records("slabs")["discharged"] - 1).tolist()
        print(scenario, {method: f"{np.sqrt(np.mean(np.square(values))):.1f} K" for method, values in found.items()})


if __name__ == "__main__":
    for part in (small, classic, evaporator, faults, furnace):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
