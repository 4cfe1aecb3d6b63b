"""A TorchRL actor costs what its own rollout does. TorchRL is no dependency, so these tests may be skipped."""

import pytest
import torch

import twin
from agents import save_policy
from tests.policies import SEED, SHORT, environment, file_cost, run_cost

envs = pytest.importorskip("torchrl.envs")
modules = pytest.importorskip("torchrl.modules")
nn = pytest.importorskip("tensordict.nn")


def stochastic(size=12, key="observation"):
    network = torch.nn.Sequential(torch.nn.Linear(size, 2), nn.NormalParamExtractor())
    return modules.ProbabilisticActor(
        nn.TensorDictModule(network, [key], ["loc", "scale"]),
        in_keys=["loc", "scale"],
        distribution_class=modules.TanhNormal,
        default_interaction_type=envs.ExplorationType.RANDOM,
        return_log_prob=True,
    )


def recurrent():
    memory = modules.LSTMModule(input_size=12, hidden_size=4, in_key="observation", out_key="features")
    return nn.TensorDictSequential(memory, stochastic(4, "features"))


@pytest.mark.parametrize("make", [stochastic, recurrent])
def test_an_actor_and_its_file_cost_what_its_deterministic_rollout_does(make, tmp_path):
    torch.manual_seed(0)
    actor = make()
    env = envs.TransformedEnv(envs.GymWrapper(environment()), envs.InitTracker())
    if make is recurrent:
        env.append_transform(actor[0].make_tensordict_primer())
    with envs.set_exploration_type(envs.ExplorationType.DETERMINISTIC), torch.no_grad():
        episode = env.rollout(SHORT["duration"], actor, auto_reset=False, tensordict=env.reset(seed=SEED))
    wanted = -episode["next", "reward"].sum().item()

    file = save_policy(tmp_path / "policy.safetensors", actor, environment().observation_names)
    assert [run_cost(twin.as_agent(actor)), file_cost(file)] == pytest.approx([wanted, wanted], rel=1e-5)


def test_an_actor_that_reads_another_key_is_refused():
    with pytest.raises(twin.InputError, match="must read 'observation'"):
        run_cost(twin.as_agent(stochastic(key="normalised")))
