import gc
from dataclasses import replace

import numpy as np
import pytest

import twin
from tests.lag import LAG
from tests.twin.environments.kettle import SCENARIOS
from tests.twin.environments.runaway import Integral, Sum
from twin import Twin

SEEDS = range(3, 14)  # more than one set of lanes
CALM = {"parameters": {"growth": -0.1}}


def outcome(plant, replica=0):
    view = plant.view(replica)
    estimates = {name: estimate.values for name, estimate in view.estimates.items()}
    return plant.kpis(replica), plant.truth(replica), view.time, dict(view.readings), view.commands, estimates


@pytest.mark.parametrize("kind", SCENARIOS)
def test_each_replica_runs_under_its_agent_as_it_would_alone(kind):
    scenario = twin.load_scenario(SCENARIOS[kind] | CALM)
    batch = Twin(scenario, seed=SEEDS, agent=Integral, estimators=[Sum])
    alone = [Twin(scenario, seed=seed, agent=Integral, estimators=[Sum]) for seed in SEEDS]
    for until in (7.3, 20, None):
        batch.advance(until)
        for replica, plant in enumerate(alone):
            plant.advance(until)
            np.testing.assert_equal(outcome(batch, replica), outcome(plant))
        assert batch.done == all(plant.done for plant in alone)
        assert batch.time == max(plant.time for plant in alone)
    assert len({plant.time for plant in alone}) > 3
    assert batch.decisions == sum(plant.decisions for plant in alone)


def test_a_replica_that_has_finished_takes_no_more_commands():
    def run(seed):
        plant = Twin(SCENARIOS["batch"] | CALM, seed=seed)
        decisions = 0
        while plant.next_decision():
            decisions += 1
            plant.act({"u": 0.1 * decisions})
        return plant

    batch = run(SEEDS)
    for replica, seed in enumerate(SEEDS):
        np.testing.assert_equal(outcome(batch, replica), outcome(run(seed)))
    assert len({batch.view(replica).commands["u"] for replica in range(len(SEEDS))}) > 1


def test_a_replica_that_runs_away_stops_the_run_and_names_its_seed():
    batch = Twin(SCENARIOS["periodic"], seed=[4, 5])
    batch.next_decision()
    batch.command(np.array([[0.0], [1.0]]))
    with pytest.raises(twin.SimulationError, match="with seed 5"):
        batch.advance()


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("furnace-delays", {"duration": "40min"}),
        ("bof-faults", {"parameters.campaign.heats": 3}),
        ("bof-sublance", {"parameters.campaign.heats": 2}),
    ],
)
def test_a_replica_of_a_built_in_plant_does_not_depend_on_the_size_of_its_batch(name, settings):
    scenario = twin.load_scenario(name, settings)
    outcomes = []
    for others in (0, 2, 18):
        plant = Twin(scenario, seed=[*range(100, 100 + others), 99], agent="hold")
        plant.advance()
        outcomes.append(outcome(plant, others))
    np.testing.assert_equal(outcomes[1:], [outcomes[0]] * 2)


def test_the_finally_of_an_abandoned_run_does_not_reach_the_next():
    def operations(shop):
        try:
            yield shop.wait(1000)
        finally:
            shop.set({"load": 50.0})

    envs = twin.VectorEnvironment(replace(LAG, operations=operations), 2)
    envs.reset(seed=0)
    envs.step(np.zeros((2, 1)))
    envs.reset(options={"reset_mask": np.array([True, False])})
    gc.collect()  # which closes the old generator
    assert [plant.truth()["load"] for plant in envs.get_attr("twin")] == [0, 0]
