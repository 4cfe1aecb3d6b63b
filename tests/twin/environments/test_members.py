import gymnasium
import numpy as np
import pytest

import twin
from tests.environments import same
from tests.twin.environments.kettle import SCENARIOS
from tests.twin.environments.runaway import Sum


class Follower:
    """An agent that needs an estimator which the environment does not run."""

    estimators = {Sum: {}}  # noqa: RUF012

    def act(self, view):
        return {"u": -0.1 * view.estimates["Sum"].values["y"]}


def shown(envs):
    """What a program that was written for `SyncVectorEnv` reads from each environment."""
    plants = [env.unwrapped.twin for env in envs.envs]
    figures = [(plant.kpis(), plant.truth(), plant.time, plant.done, plant.seeds, plant.period) for plant in plants]
    return figures, envs.get_attr("action_names"), [plant.view()["y"] for plant in envs.get_attr("twin")]


@pytest.mark.parametrize("kind", SCENARIOS)
def test_a_batch_shows_its_replicas_and_plays_agents_in_them_as_separate_environments_do(kind):
    scenario = SCENARIOS[kind] | {"parameters": {"growth": -0.1}}
    native = twin.VectorEnvironment(scenario, 3)
    separate = gymnasium.vector.SyncVectorEnv([lambda: twin.Environment(scenario)] * 3)
    histories = []
    for envs in (native, separate):
        envs.reset(seed=1)
        envs.step(np.full((3, 1), 0.5))
        policies = envs.call("policy", Follower)
        steps = [(envs.step([policy(None) for policy in policies]), shown(envs)) for _ in range(22)]
        histories.append(steps)
    same(*histories)
    assert any(step[2].any() for step, _ in steps)


def test_a_replica_takes_attributes_but_cannot_step_alone():
    envs = twin.VectorEnvironment("tanks-steps", 2)
    envs.set_attr("label", ["a", "b"])
    assert envs.get_attr("label") == ("a", "b")
    with pytest.raises(twin.InputError, match='vectorization_mode="sync"'):
        envs.envs[0].step([0.0])


def test_a_twin_that_was_kept_never_shows_the_next_episode():
    envs = twin.VectorEnvironment("tanks-steps", 2)
    envs.reset(seed=0)
    rewards = envs.step(np.zeros((2, 1)))[1]
    restarted, kept = envs.get_attr("twin")
    envs.reset(options={"reset_mask": np.array([True, False])})
    envs.reset()
    assert kept.kpis()["cost"] == -rewards[1] != 0
    with pytest.raises(twin.InputError, match="begun another episode"):
        restarted.kpis()
