"""Run the suite `standard`, and rewrite docs/leaderboard.md and the README's picture from it."""

import matplotlib.pyplot as plt

import twin
from benchmarks.beside import ROOT
from twin.report.page import COLOURS, cell

HEAD = """# Leaderboard

The suite `standard`, on the seeds 0 to 4, with no estimator but an agent's own. Each cost is a mean with its 95 %
interval, and lower is better; [benchmarking](benchmarking.md) explains the columns. `make leaderboard` rebuilds
this page, and `twin bench standard --jobs 2 --out standard` gives every KPI and the trends.
"""
SHOWN = {
    "evaporator": ["brix_rmse", "valve_travel"],
    "bof": ["hit_rate"],
    "furnace": ["temperature_rmse", "fuel_per_tonne"],
}


def page(result: twin.Benchmark) -> str:
    """Each scenario's standings, with its plant's headline KPIs in place of the time a move takes."""
    parts = [HEAD]
    for scenario, title, header, rows in result.tables():
        if title.startswith(f"{scenario}, "):
            kpis, summary = SHOWN[scenario.partition("-")[0]], [r for r in result.summary if r["scenario"] == scenario]
            lines = [[*header[:4], *kpis, *header[5:7]], ["---"] * (6 + len(kpis))]
            lines += [
                [*row[:4], *(found["kpis"][k]["mean"] for k in kpis), *row[5:7]]
                for row, found in zip(rows, summary, strict=True)
            ]
            parts += [f"## {title}\n", "".join(f"| {' | '.join(map(cell, line))} |\n" for line in lines)]
    return "\n".join(parts)


def picture() -> None:
    """Six hours of `evaporator-cane-stop` under seed 0."""
    figure, (brix, flows) = plt.subplots(2, figsize=(9, 4.6), sharex=True, height_ratios=[2, 1], layout="constrained")
    for agent, colour in (("plant-pid", "#aab4be"), ("pid", COLOURS[1]), ("nn-mpc", COLOURS[0])):
        truth = twin.run("evaporator-cane-stop", agent=agent, duration="6h").truth
        brix.plot(truth["time"] / 3600, truth["syrup_brix"], color=colour, linewidth=1.1, label=agent)
    for name, colour in (("cane_rate", COLOURS[6]), ("feed_flow", COLOURS[2]), ("water_flow", COLOURS[5])):
        flows.plot(truth["time"] / 3600, truth[name], color=colour, linewidth=1.1, label=name.partition("_")[0])
    for axis, label in ((brix, "Syrup, °Bx"), (flows, "t/h")):
        axis.set(ylabel=label, xlim=(0, 6))
        axis.legend(loc="lower right", ncols=3, frameon=False)
        axis.spines[["top", "right"]].set_visible(False)
    flows.set_xlabel("Hours")
    figure.savefig(ROOT / "docs" / "cane-stop.png", dpi=110)


if __name__ == "__main__":
    standings = twin.bench("standard", jobs=2, out=ROOT / "out" / "standard")
    if standings.errors:
        raise SystemExit(f"{len(standings.errors)} runs failed. The first: {standings.errors[0]}")
    (ROOT / "docs" / "leaderboard.md").write_text(page(standings), encoding="utf-8")
    picture()
