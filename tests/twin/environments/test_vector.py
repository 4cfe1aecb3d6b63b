import copy
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode, SyncVectorEnv

import twin
from tests.environments import NATIVE, same
from tests.twin.environments.kettle import SCENARIOS
from tests.twin.environments.runaway import BUSY, Integral, Sum


@pytest.mark.parametrize("name", NATIVE)
def test_the_native_vector_environment_equals_the_synchronous_one_across_episode_ends(name):
    native, synchronous = (gymnasium.make_vec(name, 9, mode, **NATIVE[name]) for mode in (None, "sync"))
    assert isinstance(native, twin.VectorEnvironment)
    same(native.reset(seed=3), synchronous.reset(seed=3))
    ends = 0
    for actions in np.random.default_rng(0).uniform(-1, 1, (90, *native.action_space.shape)).astype(np.float32):
        same(step := native.step(actions), synchronous.step(actions))
        ends += step[3][0]
    assert ends == 2
    same(copy.deepcopy(native).step(actions), native.step(actions))


WITH_MEMORY = {"history": 2, "estimators": [Sum], "residual": Integral, "residual_scale": 0.5}
DRAWN = {"randomise": {"spare": 0.9, "growth": 0.3}, "max_episode_steps": 6}


@pytest.mark.filterwarnings("ignore:an episode was ended")
@pytest.mark.parametrize(
    ("scenario", "mode", "options"),
    [
        *[(BUSY, mode, {"max_episode_steps": 19}) for mode in AutoresetMode],
        (BUSY, AutoresetMode.NEXT_STEP, WITH_MEMORY),
        (SCENARIOS["batch"], AutoresetMode.NEXT_STEP, WITH_MEMORY),
        (SCENARIOS["batch"], AutoresetMode.DISABLED, DRAWN),
        (SCENARIOS["periodic"], AutoresetMode.SAME_STEP, WITH_MEMORY),
    ],
)
def test_replicas_end_and_restart_one_by_one_as_separate_environments_do(scenario, mode, options):
    count = 9  # more than one set of lanes
    native = twin.VectorEnvironment(scenario, count, autoreset_mode=mode, **options)
    separate = SyncVectorEnv([lambda: twin.Environment(scenario, **options)] * count, autoreset_mode=mode)
    late = {"start_time": (0, 12)}
    same(native.reset(seed=3, options=late), separate.reset(seed=3, options=late))
    random = np.random.default_rng(0)
    ends = np.zeros(3, int)
    for number in range(70 if scenario is BUSY else 40):
        actions = random.uniform(-1, 1, (count, 1))
        same_steps(step := native.step(actions), separate.step(actions))
        reasons = step[4].get("final_info", step[4])["divergence"]
        ends += step[2].sum(), step[3].sum(), sum(map(bool, reasons))
        mask = random.random(count) < 0.02
        if mode is AutoresetMode.DISABLED:
            mask |= step[2] | step[3]
        if mask.any():
            reset = {"reset_mask": mask, "parameters": {"growth": 0.02}}
            if scenario is not BUSY:  # a plant with operations can start late in some replicas only
                reset["start_time"] = (0, 5)
            same(native.reset(options=reset), separate.reset(options=reset))
        if number % 10 == 0:
            native = pickle.loads(pickle.dumps(native)) if number % 20 else copy.deepcopy(native)
    assert ends.min() > 2


def same_steps(first, second):
    for step in (first, second):
        if "final_obs" in step[4]:
            step[4]["final_obs"] = list(step[4]["final_obs"])
    same(first, second)


def test_make_vec_limits_the_steps_and_without_autoreset_an_ended_episode_needs_a_reset():
    envs = gymnasium.make_vec("twin/Tanks-v0", 2, max_episode_steps=3, autoreset_mode="Disabled")
    assert envs.metadata["autoreset_mode"] is AutoresetMode.DISABLED
    envs.reset(seed=0)
    steps = [envs.step(np.zeros((2, 1))) for _ in range(3)]
    assert [step[3].tolist() for step in steps] == [[False, False], [False, False], [True, True]]
    assert steps[-1][4]["kpis"]["cost"] == pytest.approx(-sum(step[1] for step in steps))
    with pytest.raises(gymnasium.error.ResetNeeded, match="reset_mask"):
        envs.step(np.zeros((2, 1)))
    with pytest.raises(twin.InputError, match="2 truth values"):
        envs.reset(options={"reset_mask": [0, 1]})
    with pytest.raises(twin.InputError, match="a reset of all"):
        envs.reset(options={"reset_mask": np.array([True, False]), "start_time": 5})
