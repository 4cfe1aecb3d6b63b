"""The tables in docs/station.md: python -m benchmarks.station_study FOLDER [AGENT...] [--scenario S] [--seeds N].

Each named agent is benchmarked with `mismatch = 1`, into a folder of its own under FOLDER. The tables are then made
from every agent that FOLDER holds, so the agents can be run one at a time, and with none named nothing is run again.
The agents `constant` and `wide-open` are tuned first, unless FOLDER has the result.
"""

import argparse
import json
from pathlib import Path

import pandas as pd

import twin
from benchmarks.evaporator_study import imbalances
from benchmarks.station_rivals import Constant, WideOpen, best_constant
from plants.evaporator import EVAPORATOR, STATION
from plants.evaporator.station.costs import PRICED
from twin.benchmarking.statistics import interval

HOUR = 3600
DAY = 24 * HOUR
BASELINE = "station-pid"
MISMATCH = {"mismatch": 1}
PARTS = (*PRICED, "wear")
RIVALS = {"constant": Constant, "wide-open": WideOpen}
TUNING = {"trials": 60, "seeds": 8, "first_seed": 100}
CONSTANT_SEEDS = range(100, 108)
SHARES = ("v1_wide_open", "v2_shut", "in_band", "violations")


def benchmark(scenario: str, agent: str, seeds: int, folder: Path) -> None:
    """Run one agent, after any tuning that it needs."""
    agents = {agent: RIVALS[agent]} if agent in RIVALS else [agent]
    settings: dict[str, object] = dict(MISMATCH)
    if agent in RIVALS:
        settings[f"options.{agent}"] = tuned_options(scenario, agent, folder)
    twin.bench(scenario, agents=agents, seeds=seeds, settings=settings, timeout="10min", out=folder / agent, force=True)


def tuned_options(scenario: str, rival: str, folder: Path) -> dict[str, float]:
    """A rival's best options, on seeds that the benchmark does not use."""
    file = folder / f"{rival}.json"
    if file.exists():
        return json.loads(file.read_text())
    if rival == "constant":
        options = best_constant(scenario, CONSTANT_SEEDS)
    else:
        options = twin.tune(scenario, agent=RIVALS[rival], settings=MISMATCH, **TUNING).options
    file.write_text(json.dumps(options))
    return options


def stored_runs(folder: Path) -> dict[str, pd.DataFrame]:
    """Each agent's KPIs, with a row for each seed. The cheapest agent comes first."""
    runs = {}
    for file in folder.glob("*/results.json"):
        results = json.loads(file.read_text())["results"]
        for failed in (result for result in results if result["error"]):
            raise SystemExit(f"{file}: seed {failed['seed']} failed. {failed['error']}")
        runs[file.parent.name] = pd.DataFrame({result["seed"]: result["kpis"] for result in results}).T
    return dict(sorted(runs.items(), key=lambda item: item[1]["cost"].mean()))


def difference(costs: pd.Series, baseline: pd.Series) -> str:
    """The mean paired difference, with half of its 95 % interval."""
    mean, _, high = interval((costs - baseline).dropna().tolist())
    return f"{mean:+,.0f} ± {high - mean:,.0f}"


def cost_table(runs: dict[str, pd.DataFrame]) -> list[list[str]]:
    """Where each agent's money went, in $ a run."""
    rows = [["Agent", "Seeds", "Cost", f"Minus `{BASELINE}`", *PARTS]]
    for agent, kpis in runs.items():
        parts = [f"{kpis[f'{part}_cost'].mean():,.0f}" for part in PARTS]
        against = difference(kpis["cost"], runs[BASELINE]["cost"])
        rows.append([f"`{agent}`", str(len(kpis)), f"{kpis['cost'].mean():,.0f}", against, *parts])
    return rows


def conduct_table(runs: dict[str, pd.DataFrame]) -> list[list[str]]:
    """How each agent used the valves, and kept to the band and the limits."""
    rows = [["Agent", *SHARES, "cane_mean", "failures"]]
    for agent, kpis in runs.items():
        shares = [f"{100 * kpis[share].mean():.1f} %" for share in SHARES]
        rows.append([f"`{agent}`", *shares, f"{kpis['cane_mean'].mean():.1f}", f"{kpis['failures'].sum():.0f}"])
    return rows


def price_table(runs: dict[str, pd.DataFrame]) -> list[list[str]]:
    """Each agent's cost minus the baseline's, when the same runs are paid for at another price."""
    others = [agent for agent in runs if agent != BASELINE]
    rows = [["Price", *(f"`{agent}`" for agent in others), "Order"]]
    for part in PARTS:
        for factor in (0.5, 2.0):
            costs = {agent: kpis["cost"] + (factor - 1) * kpis[f"{part}_cost"] for agent, kpis in runs.items()}
            order = sorted(costs, key=lambda agent: costs[agent].mean())
            differences = [difference(costs[agent], costs[BASELINE]) for agent in others]
            rows.append([f"{part} × {factor:g}", *differences, "same" if order == list(runs) else ", ".join(order)])
    return rows


def fouling_table(agent: str, seeds: int) -> list[list[str]]:
    """How an agent fares on each day of the fouling scenario, as means over the seeds."""
    scenario = twin.load_scenario("evaporator-station-fouling", MISMATCH)
    twins = twin.Twin(scenario, seed=range(seeds), agent=agent)
    rows = [["Day", "in_band", "violations", "Cane, t/h", "Steam, t/t", "Cane not crushed, $", "Syrup, $"]]
    means = ["in_band", "violations", "cane_mean"]
    before = 0.0
    for day in range(1, round(scenario.duration / DAY) + 1):
        twins.advance(day * DAY)
        so_far = pd.DataFrame([twins.kpis(replica) for replica in range(seeds)]).mean()
        so_far[means] *= day
        today = so_far - before
        before = so_far
        steam = today["steam_cost"] / STATION.model["prices.steam"].nominal / (today["cane_mean"] * DAY / HOUR)
        shares = [f"{100 * today[share]:.1f} %" for share in ("in_band", "violations")]
        dollars = [f"{today[cost]:,.0f}" for cost in ("cane_cost", "syrup_cost")]
        rows.append([str(day), *shares, f"{today['cane_mean']:.0f}", f"{steam:.3f}", *dollars])
    return rows


def worst_imbalances(scenario: str, model: twin.Model, seeds: int) -> dict[str, float]:
    """The largest share of the water, solids and energy that is unaccounted for, in a shift of each drawn plant."""
    shares = []
    for seed in range(seeds):
        run = twin.run(scenario, seed=seed, duration=STATION.duration, settings={**MISMATCH, "record_every": 3})
        parameters = {name: draw["value"] for name, draw in run.drawn.items() if name in model.index}
        shares.append(imbalances(run.truth, model.with_values(parameters).parameters))
    return pd.DataFrame(shares).abs().max().to_dict()


def print_table(rows: list[list[str]]) -> None:
    """Print rows as Markdown, with the first as the heading."""
    for cells in [rows[0], ["---"] * len(rows[0]), *rows[1:]]:
        print(f"| {' | '.join(cells)} |")
    print()


def main() -> None:
    """Run the named agents, and print the tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("agents", nargs="*")
    parser.add_argument("--scenario", default="evaporator-station")
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--balances", action="store_true", help="also check the balances under the scenario's agent")
    parser.add_argument("--fouling", metavar="AGENT", help="also follow this agent through the days of fouling")
    arguments = parser.parse_args()

    folder = arguments.folder.resolve() / arguments.scenario
    folder.mkdir(parents=True, exist_ok=True)
    missing = [] if (folder / BASELINE / "results.json").exists() else [BASELINE]
    for agent in dict.fromkeys([*missing, *arguments.agents]):
        benchmark(arguments.scenario, agent, arguments.seeds, folder)
    runs = stored_runs(folder)
    for table in (cost_table, conduct_table, price_table):
        print_table(table(runs))
    if arguments.fouling:
        print_table(fouling_table(arguments.fouling, arguments.seeds))
    if arguments.balances:
        for scenario, plant in {arguments.scenario: STATION, "evaporator-cane-stop": EVAPORATOR}.items():
            for name, share in worst_imbalances(scenario, plant.model, arguments.seeds).items():
                print(f"{scenario}, {name}: {100 * share:.5f} % unaccounted for, at worst")


if __name__ == "__main__":
    main()
