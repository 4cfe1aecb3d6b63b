import gymnasium
import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common import vec_env
from stable_baselines3.common.monitor import Monitor

import twin
from tests.environments import same
from tests.twin.environments.runaway import BUSY


@pytest.mark.filterwarnings("ignore:an episode was ended")
@pytest.mark.parametrize("mode", gymnasium.vector.AutoresetMode)
def test_the_adapter_equals_stable_baselines_own_vector_environment_with_monitors(mode):
    ours = twin.Sb3VecEnv(twin.VectorEnvironment(BUSY, 3, autoreset_mode=mode))
    theirs = vec_env.DummyVecEnv([lambda: Monitor(twin.Environment(BUSY))] * 3)
    for envs in (ours, theirs):
        envs.seed(4)
        envs.set_options([{}, {"initial": {"y": 0.5}}, {}])
    same(ours.reset(), theirs.reset())
    lengths = set()
    for actions in np.random.default_rng(0).uniform(-1, 1, (60, 3, 1)).astype(np.float32):
        *found, infos = ours.step(actions)
        *expected, their_infos = theirs.step(actions)
        same(found, expected)
        for info, their_info in zip(infos, their_infos, strict=True):
            statistics = info.pop("episode", None)
            same(info, {key: their_info[key] for key in info})
            assert ("terminal_observation" in info) == ("episode" in their_info) == (statistics is not None)
            if statistics:
                assert statistics["r"] == pytest.approx(their_info["episode"]["r"])
                assert statistics["l"] == their_info["episode"]["l"]
                lengths.add(statistics["l"])
    assert len(lengths) > 1


def test_a_training_logs_its_episodes():
    envs = gymnasium.make_vec("twin/Tanks-v0", 2, max_episode_steps=7)
    model = PPO("MlpPolicy", twin.Sb3VecEnv(envs), n_steps=16, batch_size=32, n_epochs=1).learn(32)
    assert [episode["l"] for episode in model.ep_info_buffer] == [7] * 4


def test_each_replica_has_its_own_twin():
    envs = twin.Sb3VecEnv(twin.VectorEnvironment("tanks-steps", 2))
    envs.reset()
    _, rewards, _, _ = envs.step(np.array([[-1.0], [1.0]]))
    assert [-replica.kpis()["cost"] for replica in envs.get_attr("twin")] == pytest.approx(rewards, rel=1e-6)
    assert rewards[0] != rewards[1]
