"""An environment's twin can be asked for from another process, which pickles it."""

import pickle

import pytest

import twin


@pytest.mark.parametrize("scenario", ["tanks-steps", "bof-campaign"])
def test_a_pickled_twin_has_the_figures_of_its_moment(scenario):
    env = twin.Environment(scenario, reward=lambda truth, cost: -cost)
    env.reset(seed=4)
    action = env.action_space.high / 4
    _, reward, _, _, info = env.step(action)
    truth = env.twin.truth()
    readout = pickle.loads(pickle.dumps(env.twin))
    env.step(action)

    assert readout.kpis()["cost"] == pytest.approx(-reward)
    assert readout.truth() == truth != env.twin.truth()
    assert (readout.time, readout.seeds, readout.done) == (info["time"], [4], False)
    with pytest.raises(AttributeError, match="copy the environment"):
        readout.advance()
