import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import twin
from tests.lag import scenario

IDS = [name for name in gymnasium.registry if name.startswith("twin/")]


@pytest.mark.parametrize("name", IDS)
def test_gymnasium_s_checker_passes_with_no_warning(name):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gymnasium.make(name).unwrapped)


def test_rewards_add_up_to_minus_the_cost_of_the_same_run():
    settings = {"duration": "3h"}
    env = gymnasium.make("twin/Evaporator-v0", scenario="evaporator-cane-stop", settings=settings)
    env.reset(seed=3)
    steps = [env.step(np.array([0.5, -0.75], np.float32)) for _ in range(360)]
    run = twin.run("evaporator-cane-stop", agent=lambda v: {"v1": 75, "v2": 12.5}, seed=3, settings=settings)
    assert sum(step[1] for step in steps) == pytest.approx(-run.kpis["cost"], rel=1e-12)
    assert [step[3] for step in steps] == [False] * 359 + [True]
    assert not any(step[2] for step in steps)
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step(env.action_space.sample())


def test_an_observation_is_scaled_readings_and_their_ages():
    faults = [{"kind": "dropout", "tag": "y"}, {"kind": "outage", "group": "default", "start": "3s"}]
    env = twin.Environment(scenario(initial={"load": 50}, faults=faults))
    env.reset(seed=0)
    assert env.step([0.0])[0].tolist() == [0, 0.5, 1, 0.5]


@pytest.mark.parametrize(("action", "message"), [([0, 0], "shape"), ([np.nan], "not finite"), ("open", "numbers")])
def test_a_bad_action_is_refused_and_the_episode_goes_on(action, message):
    env = twin.Environment(scenario())
    env.reset(seed=0)
    with pytest.raises(twin.InputError, match=message):
        env.step(action)
    assert env.step([0.0])[4]["time"] == 5
