"""Lanes, threads and the polls that are left out change no result."""

from functools import cache

import numpy as np
import pytest

import twin
from twin.engine import workspaces
from twin.engine.threads import share


def dynamics(s, p):
    """The level explodes above 4, and `fast` needs short or implicit steps whenever the valve moves."""
    rates = {
        "level": 0.1 * (s.valve + s.load - s.level) + twin.math.maximum(s.level - 4, 0) ** 2,
        "fast": s.pace * (s.valve - s.fast),
    }
    return rates, {"total": s.level + s.fast}


ROUGH = twin.Plant(
    model=twin.Model(
        states=[twin.Signal("level", nominal=1.0, low=-10, high=10), twin.Signal("fast", nominal=1.0, low=-5, high=5)],
        inputs=[twin.Signal("valve", nominal=1.0, low=0, high=2)],
        disturbances=[twin.Signal("load", low=-50, high=50), twin.Signal("pace", nominal=1.0, low=0, high=1e4)],
        outputs=[twin.Signal("total")],
        dynamics=dynamics,
    ),
    sensors={
        "level": twin.Sensor(sigma=0.01, lag=3, uncertainty="2%", group="field"),
        "fast": twin.Sensor(sigma="1%", resolution=0.001, group="field"),
        "total": twin.Sensor(coloured_sigma=0.05, coloured_time=10, dead_time=4, low=-20, high=20, group="field"),
        "valve": twin.Sensor(sigma=0.01, group="slow"),
    },
    bus={
        "field": twin.PollGroup(latency=0.2, jitter=1.5, lost=0.2, late=0.2, late_by=8),
        "slow": twin.PollGroup(period=3, lost=0.3),
    },
    actuators={"valve": twin.Actuator(uncertainty="5%", move_cost=0.1)},
    tally=lambda s, p: {"cost": (s.level - 1) ** 2},
    step=1,
    period=10,
    duration=200,
)
SCENARIO = {
    "plant": f"{__file__}:ROUGH",
    "mismatch": 1,
    "disturbances": [
        {"name": "drifts", "kind": "wander", "signal": "load", "sigma": 0.1, "period": 30},
        {"name": "surge", "kind": "step", "signal": "load", "start": [20, 180], "duration": 15, "size": [0, 6]},
        {"name": "stiffens", "kind": "step", "signal": "pace", "start": [0, 400], "size": [0, 2000]},
    ],
    "faults": [
        {"name": "sticks", "kind": "stuck", "tag": "fast", "every": 40, "duration": [3, 25]},
        {"name": "spikes", "kind": "spike", "tag": "level", "every": 25, "size": 3},
        {"name": "drops", "kind": "dropout", "tag": "level", "every": 60, "duration": 12},
        {"name": "outage", "kind": "outage", "group": "field", "every": 70, "duration": 14},
        {"name": "jams", "kind": "stuck", "input": "valve", "every": 80, "duration": 15},
    ],
}
MOST_REPLICAS = 75
STEPS = 25  # past the end of the first episodes
ACTIONS = np.random.default_rng(0).uniform(-1, 1, (STEPS, MOST_REPLICAS, 1))


def trace(replicas, threads=1, logged=False):
    """All that each of some replicas shows, by replica and step. Replica r has the seed r and its own actions."""
    envs = twin.VectorEnvironment(SCENARIO, len(replicas), threads=threads)
    envs.reset(seed=list(replicas))
    if logged:
        envs.episodes.twin.plant_state.listen(lambda *_: None)
    rows = []
    for actions in ACTIONS[:, replicas]:
        observations, rewards, terminated, truncated, infos = envs.step(actions)
        rows.append(np.column_stack([observations, rewards, truncated, infos["kpis"]["cost"], terminated]))
    return np.stack(rows, axis=1)


@cache
def each_alone():
    return np.concatenate([trace([replica], logged=True) for replica in range(0, MOST_REPLICAS, 3)])


pytestmark = pytest.mark.filterwarnings("ignore:an episode was ended with a penalty")


def test_some_of_these_replicas_diverge_and_most_do_not():
    diverged = each_alone()[:, :, -1].any(axis=1)
    assert 0.05 < diverged.mean() < 0.5


@pytest.mark.parametrize("count", [2, 4, 13, MOST_REPLICAS], ids=["alone", "spare lanes", "two sets", "wide lanes"])
def test_a_replica_in_a_batch_is_as_it_is_alone_with_every_poll_made(count):
    together = trace(range(count))[::3]
    np.testing.assert_array_equal(together, each_alone()[: len(together)])


@pytest.mark.parametrize("helpers_go_first", [False, True])
@pytest.mark.parametrize("count", [30, MOST_REPLICAS])
def test_threads_change_no_result(count, helpers_go_first, monkeypatch):
    offers = []

    def noting_share(own, offered):
        offers.append(len(offered))
        return share(offered[0], [own, *offered[1:]]) if helpers_go_first else share(own, offered)

    monkeypatch.setattr(workspaces, "share", noting_share)
    monkeypatch.setattr(workspaces, "_SECONDS_PER_THREAD", 1e-12)
    together = trace(range(count), threads=3)[::3]
    np.testing.assert_array_equal(together, each_alone()[: len(together)])
    assert len(offers) > STEPS / 2
    assert max(offers) <= 2


@pytest.mark.parametrize(("count", "threads"), [(8, 4), (MOST_REPLICAS, 1)])
def test_a_small_batch_or_a_limit_of_one_asks_no_helper(count, threads, monkeypatch):
    monkeypatch.setattr(workspaces, "share", lambda *_: pytest.fail("a helper was asked"))
    monkeypatch.setattr(workspaces, "_SECONDS_PER_THREAD", 1e-12)
    simulation = twin.Twin("tanks-steps", seed=range(count), threads=threads)
    simulation.advance()
    assert simulation.done


def test_the_run_stops_at_the_first_replica_that_runs_away_whichever_thread_has_it(monkeypatch):
    monkeypatch.setattr(workspaces, "_SECONDS_PER_THREAD", 1e-12)
    surge = {"kind": "step", "signal": "load", "start": 50, "size": 40}
    simulation = twin.Twin({"plant": f"{__file__}:ROUGH", "disturbances": [surge]}, seed=range(7, 80), threads=2)
    with pytest.raises(twin.SimulationError, match="with seed 7"):
        simulation.advance()
