"""Each kind of policy costs as an agent what it costs in its environment."""

import numpy as np
import pytest
import torch
from torch import nn

import twin
from tests.policies import Predicting, carrying_state, episode_cost, integrating, run_cost


class Forwarding:
    def predict(self, observation, **keywords):
        return integrating(observation, keywords.get("state"))


class Memory(nn.Module):
    def __init__(self):
        super().__init__()
        self.lstm = nn.LSTM(12, 1)

    def forward(self, observation, hidden):
        return self.lstm(observation, hidden)


class TakesArrays(nn.Linear):
    def forward(self, observation):
        return super().forward(torch.from_numpy(observation))


@pytest.mark.parametrize("policy", [integrating, Predicting(), Forwarding()])
def test_a_recurrent_policy_gets_its_state_back_and_starts_each_run_without_one(policy):
    wanted = episode_cost(carrying_state(integrating))
    assert wanted != pytest.approx(episode_cost(lambda observation: integrating(observation)[0]))
    agent = twin.as_agent(policy)
    assert [run_cost(agent), run_cost(agent)] == pytest.approx([wanted, wanted])


def test_a_recurrent_module_gets_its_state_back():
    torch.manual_seed(0)
    module = Memory()

    def step(observation, state):
        action, state = module(torch.tensor(observation)[None], state)
        return action[0].tolist(), state

    assert run_cost(twin.as_agent(module)) == pytest.approx(episode_cost(carrying_state(step)))


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("first", [nn.Identity(), nn.Dropout(0.5), nn.BatchNorm1d(12), nn.Flatten()])
def test_a_module_runs_on_tensors_in_evaluation_mode_and_is_left_as_it_was(first, dtype):
    torch.manual_seed(0)
    module = nn.Sequential(first, nn.Linear(12, 1), nn.Tanh()).to(dtype).train()
    cost = run_cost(twin.as_agent(module))
    assert module.training
    module.eval()
    wanted = episode_cost(lambda observation: module(torch.tensor(observation, dtype=dtype)[None])[0].tolist())
    assert cost == pytest.approx(wanted)


def test_a_module_that_takes_arrays_gets_arrays():
    module = TakesArrays(12, 1)
    assert run_cost(twin.as_agent(module)) == pytest.approx(episode_cost(lambda seen: module(seen).tolist()))


FORMS = [
    np.array,
    list,
    tuple,
    lambda values: torch.tensor(values, requires_grad=True),
    lambda values: [torch.tensor(value, requires_grad=True) for value in values],
]


@pytest.mark.parametrize("form", FORMS)
def test_a_bad_action_is_handled_alike_in_every_form(form):
    def run(values):
        return twin.run("tanks-steps", agent=twin.as_agent(lambda _: form(values)), duration=3)

    assert [run([value]).kpis["failures"] for value in (np.nan, np.inf)] == [3, 3]
    assert set(run([7.0]).actions["inflow"]) == {150}
    with pytest.raises(twin.InputError, match=r"shape \(1,\)"):
        run([np.nan, 0.0])


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (nn.Linear(24, 1), "cannot take an observation of 12 entries"),
        (lambda observation: (np.zeros(1), np.ones(1)), "must return the action alone"),
        (lambda observation: {"inflow": 1.0}, "array of numbers"),
        (nn.GRUCell(12, 1), "does not tell its action from its state"),
        (lambda observation, hidden: [0.0], "does not return it"),
        (nn.ModuleDict({"actor": nn.Linear(12, 1)}), "has no method forward"),
        (lambda observation: torch.distributions.Normal(0.0, 1.0), "returns a distribution"),
        (3, "must be a function"),
    ],
)
def test_what_cannot_be_run_is_refused(policy, message):
    with pytest.raises(twin.InputError, match=message):
        run_cost(twin.as_agent(policy))


@pytest.mark.filterwarnings("ignore:.*torch.jit")
def test_a_scripted_module_costs_what_the_module_does():
    module = nn.Linear(12, 1)
    assert run_cost(twin.as_agent(torch.jit.script(module))) == pytest.approx(run_cost(twin.as_agent(module)))


def test_a_module_that_samples_its_action_is_warned_of():
    class Sampling(nn.Module):
        def forward(self, observation):
            return torch.randn(1)

    with pytest.warns(UserWarning, match="draws random numbers"):
        run_cost(twin.as_agent(Sampling()))


def test_a_state_that_has_no_way_back_is_warned_of():
    class Unusual:
        def predict(self, observation, so_far=None):
            return integrating(observation, so_far)

    with pytest.warns(UserWarning, match="not handed back"):
        run_cost(twin.as_agent(Unusual()))
