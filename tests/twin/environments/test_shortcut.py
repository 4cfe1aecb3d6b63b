"""A step in one compiled call gives what the long way gives."""

import numpy as np
import pytest

import twin
from twin.engine.restarting import RestartableTwin


def episodes(scenario, options):
    envs = twin.VectorEnvironment(scenario, 3, **options)
    envs.reset(seed=0)
    rows = []
    for actions in np.random.default_rng(0).uniform(-1.2, 1.2, (130, *envs.action_space.shape)):
        observations, rewards, terminated, truncated, infos = envs.step(actions)
        truth = [list(member.twin.truth().values()) for member in envs.envs]
        rows.append(np.column_stack([observations, rewards, terminated, truncated, infos["time"], truth]))
    return np.array(rows)


@pytest.mark.parametrize(
    ("scenario", "options"),
    [
        ("tanks-steps", {}),
        ("tanks-steps", {"history": 3, "max_episode_steps": 17, "reward": lambda truth, _: truth["level_1"]}),
        ("ph-steps", {}),  # whose dead time's history must grow on the way
    ],
)
def test_the_shortcut_is_taken_and_changes_nothing(scenario, options, monkeypatch):
    taken = []
    reach = RestartableTwin.reach_quiet_decision
    monkeypatch.setattr(RestartableTwin, "reach_quiet_decision", lambda self: taken.append(reach(self)))
    short = episodes(scenario, options)
    assert len(taken) > 100
    monkeypatch.setattr(RestartableTwin, "quiet_decision", lambda _: None)
    np.testing.assert_array_equal(short, episodes(scenario, options))
