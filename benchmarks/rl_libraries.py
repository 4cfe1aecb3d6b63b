"""Short trainings with each RL library, for docs/policies.md: python -m benchmarks.rl_libraries [NAME...].

Each trained policy plays an episode with its own library's tools. The same seed is then benchmarked through
`as_agent` and from a policy file, and the program fails unless the three costs agree. It needs the extra `rl`, and
the packages `sb3-contrib` and `torchrl`.
"""

import argparse
import math
import tempfile
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from typing import Any

import torch

import twin
from agents import save_policy
from benchmarks.trainings import SCENARIO, SEED, Trained

TRAININGS = {  # the file in benchmarks/trainings, its function, and the package that it tries
    "ppo": ("stable_baselines", "ppo", "stable-baselines3"),
    "sac": ("stable_baselines", "sac", "stable-baselines3"),
    "recurrent-ppo": ("stable_baselines", "recurrent_ppo", "sb3-contrib"),
    "cleanrl": ("single_file", "ppo", "gymnasium"),
    "torchrl": ("torch_rl", "ppo", "torchrl"),
    "torchrl-batch": ("torch_rl", "ppo_on_a_batch", "torchrl"),
}
_TOLERANCE = 1e-4  # of the cost. Libraries keep rewards and networks in single precision


def benchmark_cost(agent: Any, **settings: Any) -> float:
    """An agent's cost on the seed of the episode."""
    result = twin.bench(SCENARIO, agents=[agent], seeds=1, first_seed=SEED, settings=settings, jobs=1)
    if result.errors:
        raise SystemExit(str(result.errors[0]))
    return result.summary[0]["kpis"]["cost"]["mean"]


def costs_of(trained: Trained) -> list[float]:
    """Minus the episode's return, the cost as an agent, and the cost from a file."""
    with tempfile.TemporaryDirectory() as folder:
        file = save_policy(Path(folder) / "policy.safetensors", trained.policy, trained.observation_names)
        from_file = benchmark_cost("policy", options={"policy": {"file": str(file)}})
    return [-trained.episode_return, benchmark_cost(twin.as_agent(trained.policy, "trained")), from_file]


def main() -> None:
    """Run the named trainings, or all, and print a row for each."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=", ".join(TRAININGS))
    names = parser.parse_args().names or TRAININGS
    torch.set_num_threads(1)

    print(f"{SCENARIO}, seed {SEED}: hold costs {benchmark_cost('hold'):.6g}, and pid {benchmark_cost('pid'):.6g}")
    print("| Training | Package | Minus the return | `as_agent` | `save_policy` |")
    for name in names:
        file, function, package = TRAININGS[name]
        train = getattr(import_module(f"benchmarks.trainings.{file}"), function)
        costs = costs_of(train())
        cells = [name, f"{package} {version(package)}", *(f"{cost:.6g}" for cost in costs)]
        print(f"| {' | '.join(cells)} |", flush=True)
        if not all(math.isclose(cost, costs[0], rel_tol=_TOLERANCE) for cost in costs):
            raise SystemExit(f"the costs of {name} differ")


if __name__ == "__main__":
    main()
