"""Stable-Baselines3 and sb3-contrib, on a native batch and on the library's own vector environment."""

from typing import Any

import gymnasium
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import VecFrameStack, VecMonitor, VecNormalize

import twin
from benchmarks.trainings import DISCOUNT, ID, SEED, TRAINING_SEED, Trained

_REPLICAS = 16


def ppo() -> Trained:
    """PPO on a native batch, with a history, normalisation and frame stacking."""
    envs = twin.Sb3VecEnv(gymnasium.make_vec(ID, _REPLICAS, history=2))
    envs = VecFrameStack(VecNormalize(VecMonitor(envs), gamma=DISCOUNT), 2)
    model = PPO("MlpPolicy", envs, n_steps=64, batch_size=256, gamma=DISCOUNT, learning_rate=1e-3, seed=TRAINING_SEED)
    return _played(model.learn(30_000))


def sac() -> Trained:
    """SAC on `make_vec_env`, with actions that are added to those of `pid`."""
    envs = VecNormalize(make_vec_env(ID, 4, env_kwargs={"residual": "pid"}), gamma=DISCOUNT)
    small = {"net_arch": [64, 64]}
    model = SAC("MlpPolicy", envs, gamma=DISCOUNT, learning_rate=2e-3, policy_kwargs=small, seed=TRAINING_SEED)
    return _played(model.learn(4_000))


def recurrent_ppo() -> Trained:
    """PPO with an LSTM, on a native batch with normalisation."""
    from sb3_contrib import RecurrentPPO

    envs = VecNormalize(VecMonitor(twin.Sb3VecEnv(gymnasium.make_vec(ID, _REPLICAS))), gamma=DISCOUNT)
    options = {"n_steps": 55, "batch_size": 220, "n_epochs": 5, "gamma": DISCOUNT, "learning_rate": 2e-3}
    model = RecurrentPPO("MlpLstmPolicy", envs, policy_kwargs={"lstm_hidden_size": 32}, seed=TRAINING_SEED, **options)
    return _played(model.learn(20_000))


def _played(model: Any) -> Trained:
    """The first replica's episode, with the statistics frozen."""
    envs = model.get_env()
    model.get_vec_normalize_env().training = False
    envs.seed(SEED)
    returns = {}

    def keep_return(variables: dict[str, Any], _: Any) -> None:
        if variables["done"]:
            returns[variables["i"]] = float(variables["info"]["episode"]["r"])

    evaluate_policy(model, envs, n_eval_episodes=envs.num_envs, callback=keep_return)
    return Trained(model, envs.get_attr("observation_names")[0], returns[0])
