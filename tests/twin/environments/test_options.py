import gymnasium
import numpy as np
import pytest

import twin


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"histroy": 2}, "Did you mean 'history'"),
        ({"scenario": "reactor-step"}, "not a scenario of the plant 'tanks'"),
        ({"randomise": {"area_3": 0.1}}, "unknown disturbance or parameter"),
        ({"estimates": ["level_1"]}, "need an estimator"),
        ({"residual_scale": "half"}, "from 0 to 1"),
        ({"reward": 3}, "must be a function"),
        ({"divergence_penalty": -1}, "from 0 up"),
    ],
)
def test_a_bad_option_is_refused(options, message):
    with pytest.raises(twin.InputError, match=message):
        gymnasium.make("twin/Tanks-v0", **options)


def test_an_unknown_keyword_is_the_type_error_that_libraries_probe_for():
    with pytest.raises(TypeError, match="unexpected keyword argument 'from_pixels'"):
        gymnasium.make("twin/Tanks-v0", from_pixels=False)


def test_numpy_numbers_mean_what_python_s_do():
    def episode(whole, real):
        options = {"history": whole(3), "settings": {"duration": whole(50)}, "randomise": {"area_1": real(0.125)}}
        env = twin.Environment("tanks-steps", max_episode_steps=whole(1), **options)
        env.reset(seed=whole(2), options={"initial": {"level_1": real(10)}, "start_time": whole(4)})
        return env.step([0.0])

    np.testing.assert_equal(episode(np.int64, np.float32), episode(int, float))
