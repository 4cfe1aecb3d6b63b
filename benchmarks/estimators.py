"""The moving windows beside do-mpc, and the estimators against the evaporator's clock."""

from collections.abc import Iterator

import numpy as np

import twin
from benchmarks.beside import Row, peer, print_rows

TAGS = ["concentration", "temperature", "feed_concentration", "feed_temperature"]
WINDOWS = ("mhe-rk4", "mhe-collocation")


def beside_do_mpc() -> Iterator[Row]:
    """The error is the ratio to the readings' own, on the two states. do-mpc gets the best of three tunings."""
    twin.run("reactor-step", estimators=WINDOWS, record=False)
    runs = [
        twin.run("reactor-step", estimators=WINDOWS, seed=seed, settings={"record_every": 2.5}) for seed in range(3)
    ]
    readings = [run.readings.pivot(index="time", columns="tag", values="value")[TAGS].to_numpy() for run in runs]
    truths = [run.truth[TAGS[:2]].to_numpy() for run in runs]
    start = [twin.Twin("reactor-step").briefing().model[tag].nominal for tag in TAGS]
    tunings = peer("dompc_window", runs=[rows.tolist() for rows in readings], start=start).values()

    def error(results: list[dict]) -> float:
        triples = zip(results, readings, truths, strict=True)
        norms = [[np.linalg.norm(v - true, axis=0) for v in (r["estimates"], read[:, :2])] for r, read, true in triples]
        return float(np.mean([own / raw for own, raw in norms]))

    best = min(tunings, key=error)
    theirs = 1000 * min(np.mean([result["seconds"] for result in results]) for results in tunings)
    for name in WINDOWS:
        ours = np.mean([run.estimators[name]["ms_per_update"] for run in runs])
        ratio = np.mean([run.estimators[name]["error_ratios"][tag] for run in runs for tag in TAGS[:2]])
        against = f"do-mpc, {theirs:.1f} ms, error {error(best):.2f}"
        yield Row(f"`{name}` on the reactor", f"{ours:.2f} ms, error {ratio:.2f}", against, theirs / ours, "≥ 5")


def measure() -> Iterator[Row]:
    """A window of 12 in every case."""
    yield from beside_do_mpc()
    targets = {"ekf": "≥ 2000", "cdkf": "", "mhe-rk4": "≥ 200", "mhe-collocation": "≥ 200"}
    twin.run("evaporator-day", estimators=list(targets), duration="2min", record=False)
    run = twin.run("evaporator-day", estimators=list(targets), duration="3h", record=False)
    for name, target in targets.items():
        spent = run.estimators[name]["ms_per_update"]
        yield Row(f"`{name}` on the evaporator", f"{spent:.1f} ms an update", "real time, 30 s", 30_000 / spent, target)


if __name__ == "__main__":
    print_rows(measure())
