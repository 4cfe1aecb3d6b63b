"""A Stable-Baselines3 model sees in a run what its wrappers showed it in training."""

from functools import partial

import gymnasium
import numpy as np
import pytest
from gymnasium import wrappers
from stable_baselines3 import PPO, SAC, TD3
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.vec_env import VecFrameStack, VecMonitor, VecNormalize

import twin
from tests.policies import batch, environment, model_cost, model_on, run_cost

TRAININGS = {
    "plain": (TD3, batch),
    "normalised": (PPO, lambda: VecNormalize(VecMonitor(batch()), clip_obs=2.0)),
    "rewards normalised": (PPO, lambda: VecNormalize(batch(), norm_obs=False)),
    "stacked, then normalised": (SAC, lambda: VecNormalize(VecFrameStack(batch(), 3))),
    "normalised, then stacked": (PPO, lambda: VecFrameStack(VecNormalize(batch()), 2)),
    "stacked by gymnasium": (PPO, lambda: wrappers.FrameStackObservation(environment(), 3)),
    "with options": (PPO, lambda: batch(history=2, residual="pid", residual_scale=0.5)),
}


@pytest.mark.parametrize(("algorithm", "envs"), TRAININGS.values(), ids=TRAININGS)
def test_a_model_costs_what_its_episode_does(algorithm, envs, recwarn):
    model = model_on(algorithm, envs())
    assert run_cost(twin.as_agent(model)) == pytest.approx(model_cost(model), rel=1e-6)
    assert not [warning for warning in recwarn if "learnt" in str(warning.message)]


def test_a_models_method_predict_stands_for_the_model():
    model = model_on(PPO, VecNormalize(batch()))
    agent = twin.as_agent(partial(model.predict, deterministic=True))
    assert run_cost(agent) == pytest.approx(model_cost(model), rel=1e-6)


class Smoothing(ActorCriticPolicy):
    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        action, _ = super().predict(observation, deterministic=deterministic)
        state = np.zeros_like(action) if episode_start[0] else state + 0.05 + action
        return state, state


def test_a_recurrent_model_gets_its_state_back():
    model = PPO(Smoothing, VecNormalize(batch()), n_steps=8, batch_size=8, seed=1000).learn(8)
    assert run_cost(twin.as_agent(model)) == pytest.approx(model_cost(model), rel=1e-6)


@pytest.mark.parametrize("algorithm", [PPO, SAC])
def test_a_loaded_model_needs_its_statistics_only_if_it_had_some(algorithm, tmp_path, recwarn):
    plain = model_on(algorithm, batch())
    plain.save(tmp_path / "plain")
    assert run_cost(twin.as_agent(algorithm.load(tmp_path / "plain"))) == pytest.approx(model_cost(plain), rel=1e-6)
    assert not [warning for warning in recwarn if "learnt" in str(warning.message)]

    model = model_on(algorithm, VecNormalize(batch()))
    model.save(tmp_path / "model")
    model.get_env().save(tmp_path / "statistics")
    with pytest.raises(twin.InputError, match="lacks their statistics"):
        twin.as_agent(algorithm.load(tmp_path / "model"))
    loaded = algorithm.load(tmp_path / "model", env=VecNormalize.load(tmp_path / "statistics", batch()))
    assert run_cost(twin.as_agent(loaded)) == pytest.approx(model_cost(model), rel=1e-6)


def test_a_model_knows_its_options_and_conditions_without_its_environment(tmp_path):
    model = model_on(PPO, batch(residual="pid", residual_scale=0.5))
    model.save(tmp_path / "model")
    for alone in (PPO.load(tmp_path / "model"), model.policy):
        assert run_cost(twin.as_agent(alone)) == pytest.approx(model_cost(model), rel=1e-6)
        with pytest.warns(UserWarning, match="the period is 5 s, not 1"):
            run_cost(twin.as_agent(alone), {"period": 5})


def test_a_loaded_model_without_its_stack_is_refused(tmp_path):
    model_on(PPO, VecFrameStack(batch(), 2)).save(tmp_path / "model")
    with pytest.raises(twin.InputError, match=r"takes 24 entries.*VecFrameStack"):
        run_cost(twin.as_agent(PPO.load(tmp_path / "model")))


@pytest.mark.parametrize(
    "wrapper",
    [
        wrappers.NormalizeObservation,
        partial(wrappers.RescaleAction, min_action=0.0, max_action=1.0),
        partial(wrappers.TransformObservation, func=np.negative, observation_space=None),
    ],
)
def test_a_wrapper_that_cannot_be_repeated_is_refused(wrapper):
    with pytest.raises(twin.InputError, match="cannot be repeated"):
        twin.as_agent(model_on(PPO, wrapper(environment())))


def test_an_unknown_wrapper_another_period_and_other_options_are_warned_of():
    with pytest.warns(UserWarning, match="learnt behind Wrapper"):
        twin.as_agent(model_on(PPO, gymnasium.Wrapper(environment())))
    model = model_on(PPO, batch())
    with pytest.warns(UserWarning, match="the period is 5 s, not 1"):
        run_cost(twin.as_agent(model), {"period": 5})
    with pytest.warns(UserWarning, match="residual='pid' is given"):
        twin.as_agent(model, residual="pid")
