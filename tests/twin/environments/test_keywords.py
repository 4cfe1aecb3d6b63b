import gymnasium
import pytest
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from gymnasium.wrappers import ClipAction

import twin

BOF = "twin/BOF-v0"


@pytest.mark.parametrize(
    "arguments",
    [
        {"wrappers": [ClipAction]},
        {"vector_kwargs": {"autoreset_mode": AutoresetMode.SAME_STEP}},
        {"disable_env_checker": True},
        {"render_mode": "rgb_array_list"},
        {"max_episode_steps": -1},
    ],
)
def test_make_vec_gives_separate_environments_for_what_only_they_can_do(arguments):
    envs = gymnasium.make_vec(BOF, 2, **arguments)
    assert isinstance(envs, SyncVectorEnv)
    assert isinstance(envs.envs[0], ClipAction) == ("wrappers" in arguments)
    assert isinstance(gymnasium.make_vec(BOF, 2, wrappers=[], vector_kwargs={}), twin.VectorEnvironment)


def test_a_mode_that_is_named_stands():
    with pytest.raises(gymnasium.error.Error, match="with the wrappers argument"):
        gymnasium.make_vec(BOF, 2, "vector_entry_point", wrappers=[ClipAction])


def test_the_spec_of_an_environment_makes_a_batch_with_its_wrappers():
    env = gymnasium.make(BOF)
    assert isinstance(gymnasium.make_vec(env.spec, 2), twin.VectorEnvironment)
    assert isinstance(gymnasium.make_vec(ClipAction(env).spec, 2).envs[0], ClipAction)
    assert gymnasium.envs.registration.EnvSpec.from_json(env.spec.to_json()) == env.spec
