"""The table in docs/mpc.md: python -m benchmarks.mpc_study [FOLDER [SCENARIO...]].

`pid` is tuned by `twin.tune` on seeds from 1000, and all agents are then compared on seeds from 0. The tuned scenarios
are kept in FOLDER, and one that is there already is not tuned again.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

import twin

SCENARIOS = ("quadruple-tank-minimum", "quadruple-tank-nonminimum", "ph-steps", "column-steps", "tclab-steps")
AGENTS = ("pid", "tuned pid", "mpc", "nmpc", "oracle")
SEEDS = range(5)
TRIALS = 100


def tuned_scenario(scenario: str, folder: Path) -> Path:
    """The scenario with the best `pid` that the search finds."""
    path = folder / f"{scenario}.toml"
    if not path.exists():
        twin.tune(scenario, agent="pid", trials=TRIALS, seeds=2, out=path)
    return path


def row(scenario: str, folder: Path) -> str:
    """Each agent's mean cost with any failures, and on how many seeds `nmpc` costs less than the tuned `pid`."""
    tuned = tuned_scenario(scenario, folder)
    costs = {}
    cells = [f"`{scenario}`"]
    for agent in AGENTS:
        source = tuned if agent == "tuned pid" else scenario
        runs = [twin.run(source, agent=agent.split()[-1], seed=seed, record=False).kpis for seed in SEEDS]
        costs[agent] = np.array([kpis["cost"] for kpis in runs])
        failures = sum(kpis["failures"] for kpis in runs)
        cells.append(f"{costs[agent].mean():.4g}" + (f" ({failures} failures)" if failures else ""))
    cells.append(f"{(costs['nmpc'] < costs['tuned pid']).sum()} of {len(SEEDS)}")
    return f"| {' | '.join(cells)} |"


def main() -> None:
    """Print a Markdown table."""
    print(f"| Scenario | {' | '.join(AGENTS)} | nmpc wins |\n{'|---' * (len(AGENTS) + 2)}|")
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(sys.argv[1] if sys.argv[1:] else temporary)
        folder.mkdir(exist_ok=True)
        for scenario in sys.argv[2:] or SCENARIOS:
            print(row(scenario, folder), flush=True)


if __name__ == "__main__":
    main()
