import pytest

import twin
from tests.environments import episode
from tests.twin.environments.runaway import QUIET


@pytest.mark.parametrize(
    ("name", "parameter", "settings"),
    [
        ("furnace-shift", "load.thickness_spread", {}),
        ("bof-campaign", "campaign.scatter", {}),
        ("bof-campaign", "heat_loss", {"parameters": {"campaign.drift": 0, "campaign.scatter": 0}}),  # which they set
    ],
)
def test_a_random_parameter_acts_on_the_operations_as_a_set_one_does(name, parameter, settings):
    def value_and_cost(more_settings, **options):
        env = twin.Environment(name, settings={"duration": "2h"} | settings | more_settings, **options)
        steps = episode(env, lambda _: [0.0] * len(env.action_names), 1)
        return env.twin.truth()[parameter], steps[-1][4]["kpis"]["cost"]

    drawn, cost = value_and_cost({}, randomise={parameter: 0.5})
    assert value_and_cost({})[1] != cost == value_and_cost({f"parameters.{parameter}": drawn})[1]


def test_a_count_can_be_random():
    env = twin.Environment("bof-campaign", settings={"parameters.campaign.heats": 3}, randomise={"campaign.heats": 0.5})
    assert {len(episode(env, lambda _: [0.0, 0.0], seed)) for seed in range(10)} == {2, 3, 4}


def test_a_factor_on_zero_is_warned_of():
    with pytest.warns(UserWarning, match="'spare' is 0"):
        twin.Environment(QUIET, randomise={"spare": 0.1})


def test_a_misspelt_parameter_is_blamed_on_randomise():
    with pytest.raises(twin.InputError, match=r"^randomise: unknown .* 'growht'.*'growth'"):
        twin.Environment(QUIET, randomise={"growht": 0.1})
