"""Train the station's policy: python -m benchmarks.station_policy FILE [--rounds N].

The result that ships is scenarios/policies/evaporator-station.safetensors. docs/station.md describes it.
"""

import argparse
import time
from pathlib import Path

import numpy as np
import torch

import twin
from agents import save_policy
from benchmarks.station_policy.networks import Actor
from benchmarks.station_policy.paired_ppo import PairedPpo
from benchmarks.station_policy.shifts import FIRST_SEED, SHAPING, PairedShifts

_ROUNDS = 28  # each an episode in every pair
_PAIRS = 32
_ROUNDS_PER_REPORT = 4
_TRIAL_SCENARIOS = ("evaporator-station", "evaporator-station-faults")
_TRIAL_SEEDS = range(500, 508)  # neither the benchmark's nor the training's


@torch.no_grad()
def trial_cost(actor: Actor, envs: twin.VectorEnvironment) -> float:
    """The mean cost of a shift, with no exploration."""
    observations, infos = envs.reset(seed=_TRIAL_SEEDS)
    state = None
    while not infos["has_kpis"].all():
        actions, state = actor(torch.from_numpy(observations), state)
        observations, _, _, _, infos = envs.step(actions.numpy())
    return float(np.mean(infos["kpis"]["cost"]))


def train(file: Path, rounds: int) -> None:
    """Every few rounds, save the policy and print its costs. Those of round 0 are `station-pid`'s."""
    torch.set_num_threads(1)
    torch.manual_seed(FIRST_SEED)
    shifts = PairedShifts(_PAIRS)
    training = PairedPpo(shifts)
    actor = training.averaged.module
    options = {"settings": {"mismatch": 1}, **SHAPING}
    trials = {name: twin.VectorEnvironment(name, len(_TRIAL_SEEDS), **options) for name in _TRIAL_SCENARIOS}
    for done in range(rounds + 1):
        if done:
            training.learn_from_an_episode()
        if done % _ROUNDS_PER_REPORT == 0 or done == rounds:
            save_policy(file, actor, shifts.envs.observation_names, force=done > 0)
            costs = ", ".join(f"{name} {trial_cost(actor, envs):,.0f} $" for name, envs in trials.items())
            print(f"round {done}, after {time.process_time():.0f} s of processor time: {costs}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("--rounds", type=int, default=_ROUNDS)
    arguments = parser.parse_args()
    train(arguments.file, arguments.rounds)
