"""A policy file acts as its network does, and knows the conditions in which it learnt."""

import pickle
import warnings

import numpy as np
import pytest
import torch
from stable_baselines3 import PPO, SAC, TD3
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize
from torch import nn

import twin
from agents import save_policy
from tests.policies import batch, carrying_state, environment, episode_cost, file_cost, model_cost, model_on
from twin.base.tensors import load_tensors, save_tensors


@pytest.fixture
def file(tmp_path):
    torch.manual_seed(0)
    return tmp_path / "policy.safetensors"


class Residual(nn.Module):
    def __init__(self):
        super().__init__()
        self.inner = nn.Sequential(nn.Linear(12, 12), nn.LayerNorm(12), nn.GELU())
        self.head = nn.Linear(12, 1, bias=False)
        self.register_buffer("mean", torch.linspace(-0.5, 0.5, 12))

    def forward(self, observation):
        centred = (observation - self.mean).clamp(-np.inf, 0.3)
        return 0.5 * self.head(centred + self.inner(centred)).tanh() + observation[5] - observation[2]


class Branching(nn.Module):
    def forward(self, observation):
        return observation[:1] if observation[0] > 0 else -observation[:1]


class Counting(nn.Module):
    calls = 0

    def forward(self, observation):
        self.calls += 1
        return observation[:1] * (self.calls > 50)


class Gaussian(nn.Linear):
    def forward(self, observation):
        return torch.distributions.Normal(super().forward(observation), 1.0).mean


class StartingAtOne(nn.Module):
    def forward(self, observation, state=None):
        state = 0.9 * (torch.ones(1) if state is None else state) + 0.1 * observation[:1]
        return state, state


class Remembering(nn.Module):
    """It takes only batches of sequences."""

    def __init__(self, kind):
        super().__init__()
        self.memory = kind(12, 5, num_layers=2)
        self.head = nn.Linear(5, 1)

    def forward(self, observations, hidden):
        outputs, hidden = self.memory(observations, hidden)
        return self.head(outputs[-1, :, :]) / 2, hidden


def squashed(size=12):
    return nn.Sequential(nn.Linear(size, 16), nn.ReLU(), nn.Linear(16, 1), nn.Tanh())


def module_cost(module, **options):
    return episode_cost(lambda observation: module(torch.tensor(observation)).tolist(), **options)


@pytest.mark.parametrize("make", [squashed, Residual, lambda: Gaussian(12, 1)])
def test_a_modules_file_costs_what_its_episode_does(make, file):
    module = make()
    save_policy(file, module, environment().observation_names)
    assert file_cost(file) == pytest.approx(module_cost(module), rel=1e-5)


def test_a_module_that_takes_only_batches_is_saved_in_evaluation_mode(file):
    module = nn.Sequential(nn.BatchNorm1d(12), nn.Dropout(), squashed())
    module(torch.rand(9, 12))
    save_policy(file, module, environment().observation_names)
    assert module.training
    module.eval()
    wanted = episode_cost(lambda observation: module(torch.tensor(observation)[None])[0].tolist())
    assert file_cost(file) == pytest.approx(wanted, rel=1e-5)


@pytest.mark.parametrize(
    ("algorithm", "envs", "options"),
    [
        (PPO, lambda: VecFrameStack(VecNormalize(batch(), clip_obs=2.0), 2), {"activation_fn": nn.ELU}),
        (SAC, lambda: VecNormalize(batch(history=2)), {}),
        (TD3, lambda: batch(residual="pid"), {}),
    ],
)
def test_a_models_file_costs_what_its_episode_does(algorithm, envs, options, file):
    model = model_on(algorithm, envs(), **options)
    save_policy(file, model, model.get_env().get_attr("observation_names")[0])
    assert file_cost(file) == pytest.approx(model_cost(model), rel=1e-5)


def test_a_file_has_the_environments_options(file):
    options = {"history": 2, "residual": "pid", "estimators": ["ekf"], "estimates": {"level_2": (10, 40)}}
    module = squashed(26)
    save_policy(file, module, environment(**options).observation_names)
    assert file_cost(file) == pytest.approx(module_cost(module, **options), rel=1e-5)


def test_linear_layers_alone_have_tanh_between_them(file):
    module = nn.Sequential(nn.Linear(12, 4), nn.Tanh(), nn.Linear(4, 1))
    names = environment().observation_names
    for layers in (module[::2], list(module[::2]), iter(module[::2]), list(module)):
        with warnings.catch_warnings(action="error"):
            save_policy(file, layers, names, force=True)
        assert file_cost(file) == pytest.approx(module_cost(module), rel=1e-5)
    with pytest.warns(UserWarning, match="saved with tanh between them"):
        save_policy(file, nn.Sequential(*module[::2]), names, force=True)


@pytest.mark.parametrize(
    ("network", "message"),
    [
        (Branching(), "reads a tensor's value"),
        (Counting(), "would not act as this network does"),
        (StartingAtOne(), "a state other than zeros"),
        (nn.Linear(12, 2), "an entry for each control"),
        (nn.Linear(11, 1), "cannot take an observation of 12"),
        (np.tanh, "give a torch module"),
    ],
)
def test_what_a_file_cannot_repeat_is_not_written(network, message, file):
    with pytest.raises(twin.InputError, match=message):
        save_policy(file, network, environment().observation_names)
    assert not file.exists()


@pytest.mark.parametrize("kind", [nn.GRU, nn.LSTM])
def test_a_recurrent_modules_file_costs_what_its_episode_does(kind, file):
    module = Remembering(kind)

    def step(observation, state):
        action, state = module(torch.tensor(observation)[None, None], state)
        return action[0].tolist(), state

    save_policy(file, module, environment().observation_names)
    wanted = episode_cost(carrying_state(step))
    assert [file_cost(file), file_cost(file)] == pytest.approx([wanted, wanted], rel=1e-5)
    assert episode_cost(lambda observation: step(observation, None)[0]) != pytest.approx(wanted, rel=1e-3)
    with pytest.raises(twin.InputError, match="of version 3"):
        load_tensors(file, "policy", 2, "")


def test_the_names_of_a_pickled_environment_bring_its_options(file):
    module = squashed()
    env = pickle.loads(pickle.dumps(environment(residual="pid")))
    save_policy(file, module, env.observation_names)
    assert file_cost(file) == pytest.approx(module_cost(module, residual="pid"), rel=1e-5)


def test_other_options_for_a_policys_own_estimator_are_warned_of(file):
    tuned = {"options.ekf.period": 2}
    env = twin.Environment("tanks-steps", estimators=["ekf"], settings=tuned)
    save_policy(file, nn.Linear(len(env.observation_names), 1), env.observation_names)
    with warnings.catch_warnings(action="error"):
        file_cost(file, {"options.ekf.period": "2s"})
    with pytest.warns(UserWarning, match=r"options\.ekf\.period is at its default, not 2"):
        file_cost(file)


def test_an_option_that_is_code_is_refused(file):
    names = environment(residual=lambda view: {}).observation_names
    with pytest.raises(twin.InputError, match="Python object as `residual`"):
        save_policy(file, squashed(), names)
    with pytest.raises(twin.InputError, match="holds no code"):
        save_policy(file, squashed(), names, residual="mine.py:Mine")


@pytest.mark.parametrize("network", [nn.Linear(12, 1), [nn.Linear(12, 1)]])
@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"period": 5}, "the period is 5 s, not 1"),
        ({"options.policy.period": 5}, "the period is 5 s, not 1"),
        ({"actuators.inflow.high": 100}, "stops of 'inflow' are 0 to 100, not 0 to 150"),
        ({"sensors.level_2.high": 77}, "span of 'level_2' is 0 to 77"),
    ],
)
def test_other_conditions_are_warned_of(network, settings, message, file):
    save_policy(file, network, environment().observation_names)
    with warnings.catch_warnings(action="error"):
        file_cost(file, {"mismatch": 1})
    with pytest.warns(UserWarning, match=message):
        file_cost(file, settings)


def test_names_without_their_environment_are_warned_of(file):
    with pytest.warns(UserWarning, match="will not know its period"):
        save_policy(file, nn.Linear(12, 1), list(environment().observation_names))


def test_the_shipped_policy_knows_its_period():
    with warnings.catch_warnings(action="error"):
        twin.run("evaporator-faults", agent="policy", duration=60, record=False)
    with pytest.warns(UserWarning, match="the period is 300 s, not 30"):
        twin.run("evaporator-day", agent="policy", duration=300, settings={"period": 300}, record=False)


@pytest.mark.parametrize("scenario", ["evaporator-station", "evaporator-station-faults", "evaporator-station-fouling"])
def test_the_stations_shipped_policy_stays_near_the_pid_that_it_corrects(scenario):
    with warnings.catch_warnings(action="error"):
        kpis = twin.run(scenario, agent="policy", duration="30min", record=False).kpis
    underneath = twin.run(scenario, agent="station-pid", duration="30min", record=False).kpis["cost"]
    assert kpis["failures"] == 0
    assert underneath != kpis["cost"] == pytest.approx(underneath, rel=0.05)


@pytest.mark.parametrize("row", [(999, 0, 0), (0, 500, 0), (3, 10**6, 0)])
def test_a_formula_that_makes_no_sense_is_called_damaged(row, file):
    save_policy(file, nn.Linear(12, 1), environment().observation_names)
    description, tensors = load_tensors(file, "policy", 2, "")
    tensors["0.formula"] = np.vstack([row, tensors["0.formula"]])
    save_tensors(file, "policy", 2, description, tensors, force=True)
    with pytest.raises(twin.InputError, match="damaged"):
        file_cost(file)


def test_an_environments_names_are_a_plain_tuple_that_any_safe_writer_takes():
    assert type(twin.Environment("tanks-steps").observation_names) is tuple
