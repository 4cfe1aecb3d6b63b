"""Many stations in pairs. Both stations of a pair have the same true plant, and meet the same upsets and faults."""

from pathlib import Path

import gymnasium
import numpy as np
import torch
from torch import Tensor

import twin
from plants.evaporator.parameters import DUTIES

SCENARIO = Path(__file__).with_name("training.toml")
SHAPING = {"residual": "station-pid", "residual_scale": 0.3}
FIRST_SEED = 1000  # those below are kept for benchmarks and tuning

_HOUR = 3600.0  # s
_FOULED_SHARE = 0.125  # of the stations
_CLEANLINESS = (0.74, 0.95)  # of their tubes
_STEAM_PER_CANE = 0.56  # t/t, about what any agent needs
_REWARD_UNIT = 10.0  # $


class PairedShifts:
    """A batch in which the replicas 0 and 1 share a seed, as do 2 and 3, and so on. All episodes start together.

    Attributes:
        observations: The latest observation of each replica.
        is_over: Whether the episodes have ended, so that `start` is due.
    """

    def __init__(self, pairs: int) -> None:
        self.envs = gymnasium.make_vec("twin/EvaporatorStation-v0", 2 * pairs, scenario=SCENARIO, **SHAPING)
        self._pairs = pairs
        self._next_seed = FIRST_SEED
        self._random = np.random.default_rng(FIRST_SEED)
        self.envs.reset(seed=FIRST_SEED)  # a mask needs a batch that has started
        self.start()

    @property
    def twin(self) -> twin.Twin:
        """The simulation of all replicas."""
        return self.envs.episodes.running()

    def start(self) -> None:
        """Start an episode on new seeds in every pair. Some of them have fouled tubes."""
        seeds = np.repeat(self._next_seed + np.arange(self._pairs), 2).tolist()
        self._next_seed += self._pairs
        is_fouled = np.arange(len(seeds)) < _FOULED_SHARE * len(seeds)
        cleanliness = self._random.uniform(*_CLEANLINESS)
        initial = {f"{body}_cleanliness": cleanliness for body in DUTIES}
        self.envs.reset(seed=seeds, options={"reset_mask": is_fouled, "initial": initial})
        observations, _ = self.envs.reset(seed=seeds, options={"reset_mask": ~is_fouled})
        self.observations = torch.from_numpy(observations)
        self.is_over = False

    def step(self, actions: Tensor) -> Tensor:
        """Apply actions. A reward leaves out the steam that follows the cane on offer, since no action changes it."""
        steam = _STEAM_PER_CANE * self._true("cane_supply") * self.twin.period / _HOUR
        observations, rewards, terminated, truncated, infos = self.envs.step(actions.numpy())
        if terminated.any():
            raise RuntimeError(f"a station diverged: {infos['divergence'][terminated][0]}")
        self.observations = torch.from_numpy(observations)
        self.is_over = bool(truncated.all())
        avoidable = rewards + steam * self._true("prices.steam")
        return torch.tensor(avoidable / _REWARD_UNIT, dtype=torch.float32)

    def truths(self) -> Tensor:
        """Every true signal and parameter of each replica, and then its observation."""
        values = torch.tensor(self.twin.plant_state.arrays.values, dtype=torch.float32)
        return torch.cat([values, self.observations], dim=1)

    def _true(self, name: str) -> np.ndarray:
        return self.twin.plant_state.arrays.values[:, self.twin.compiled.model.index[name]].copy()
