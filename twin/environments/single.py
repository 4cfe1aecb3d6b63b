"""One plant as a Gymnasium environment."""

from collections.abc import Mapping
from typing import Any

import gymnasium
import numpy as np

from twin.engine.blueprint import Blueprint
from twin.environments.coding import Coding
from twin.errors import InputError
from twin.scenario import ScenarioLike, load_scenario
from twin.simulation import Twin
from twin.streams import keys


class Environment(gymnasium.Env[np.ndarray, np.ndarray]):
    """A scenario, one decision a step. An episode's rewards add up to minus its `cost`."""

    def __init__(
        self, scenario: ScenarioLike, *, settings: Mapping[str, Any] | None = None, plant: str | None = None
    ) -> None:
        self.blueprint = Blueprint(load_scenario(scenario, settings))
        if plant not in (None, self.blueprint.scenario.plant):
            raise InputError(f"'{self.blueprint.scenario.name}' is not a scenario of the plant '{plant}'.")
        self.coding = Coding(self.blueprint)
        self.action_space, self.observation_space = self.coding.action_space, self.coding.observation_space
        self.twin: Twin | None = None
        self._cost = 0.0

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Start the run that `twin run --seed` would. Without a seed, one follows from the last."""
        super().reset(seed=seed)
        if seed is None and self.twin is None:
            seed = int(self.np_random.integers(2**63))
        elif seed is None and self.twin is not None:
            seed = int(keys(self.twin.seeds, ["next episode"])[0, 0]) >> 1
        self.twin, self._cost = Twin(self.blueprint, seed=seed or 0), 0.0
        self.twin.next_decision()
        return self._observation(self.twin), {"time": 0.0}

    def step(self, action: np.ndarray) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        """Apply an action until the next decision."""
        twin = self.twin
        if twin is None or twin.done:
            raise gymnasium.error.ResetNeeded("call reset() to start an episode")
        twin.act(self.coding.commands(action, (len(self.coding.controls),)))
        over = not twin.next_decision()
        terminated = over and twin.time < twin.scenario.duration  # the operations finished their work
        before, self._cost = self._cost, twin.floor.arrays.totals.item(0)
        return self._observation(twin), before - self._cost, terminated, over and not terminated, {"time": twin.time}

    def _observation(self, twin: Twin) -> np.ndarray:
        return self.coding.observations(twin.floor.arrays.held, twin.clock.tick)[0]
