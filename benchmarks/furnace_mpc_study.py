"""The table in docs/furnace-mpc.md: python -m benchmarks.furnace_mpc_study [SEEDS [SCENARIO [AGENT...]]]."""

import sys
import time

import numpy as np

import twin

SCENARIOS = ("furnace-delays", "furnace-shift", "furnace-faults")
AGENTS = ("pid", "nn-mpc", "nn-mpc-adaptive", "oracle")
KPIS = ("cost", "temperature_rmse", "fuel_per_tonne", "violations", "failures")


def study(scenario: str, agents: list[str], seeds: int) -> None:
    """Each agent's mean KPIs, and on how many seeds it costs less than the first agent."""
    first = None
    for agent in agents:
        twin.run(scenario, agent=agent, duration="2min", record=False)  # compiles
        began = time.process_time()
        rows = [twin.run(scenario, agent=agent, seed=seed, record=False).kpis for seed in range(seeds)]
        spent, costs = (time.process_time() - began) / seeds, np.array([row["cost"] for row in rows])
        first = costs if first is None else first
        means = ", ".join(f"{name} {np.mean([row[name] for row in rows]):.4g}" for name in KPIS)
        wins = f"below {agents[0]} on {(costs < first).sum()} of {seeds}"
        print(f"{scenario} {agent}: {means}; {wins}; {spent:.1f} s a shift", flush=True)


if __name__ == "__main__":
    for name in sys.argv[2:3] or SCENARIOS:
        study(name, sys.argv[3:] or list(AGENTS), int(sys.argv[1]) if sys.argv[1:] else 20)
