import math
from dataclasses import replace

import pytest
import simpy

import twin
from tests.lag import LAG, Listener
from twin import Estimate, PollGroup, Sensor, Signal, Twin


def batches(shop):
    """Three batches queue for one vessel. Each starts from half of what the last one left."""
    vessel = simpy.Resource(shop.clock)

    def batch(number):
        with vessel.request() as turn:
            yield turn
            shop.jump("count")
            yield shop.decide()
            shop.set({"load": shop.commands["u"]})
            yield shop.wait(10.5)
            shop.sample(["y"], number)
            shop.add("cost", 1)
            shop.record("batches", {"number": number, "y": shop["y"]})

    yield simpy.AllOf(shop.clock, [shop.start(batch(number)) for number in range(3)])
    shop.finish()


BATCH = replace(
    LAG,
    model=replace(
        LAG.model.with_values({"gain": 0}),
        disturbances=[*LAG.model.disturbances, Signal("count")],
        jumps={"count": lambda s, p: {"y": s.y / 2}},
    ),
    sensors={"y": Sensor(group="lab", sigma=0.1)},
    bus={"lab": PollGroup(on_demand=True, latency=4)},
    tally=lambda s, p: {"cost": 0},
    operations=batches,
    batch=True,
)
SCENARIO = {"plant": f"{__file__}:BATCH"}
LEFT = math.exp(-10.5 / 20)


def test_operations_queue_jump_and_keep_the_books():
    run = twin.run(SCENARIO, agent=lambda view: {"u": 4})
    expected = [4 * (1 - LEFT)]
    for _ in range(2):
        expected.append(4 + (expected[-1] / 2 - 4) * LEFT)
    assert run.records("batches")["y"].tolist() == pytest.approx(expected, rel=1e-6)
    assert run.actions["time"].tolist() == [0, 10.5, 21]
    assert (run.kpis["cost"], run.duration) == (3, 31.5)


def test_a_late_sample_reaches_the_estimator_after_the_next_batch_has_begun():
    listener = Listener()
    Twin(SCENARIO, agent="hold", estimators=[listener]).advance()
    assert [[(r.time, r.arrival) for r in view.arrivals] for view in listener.views] == [[], [], [(10.5, 14.5)]]


def test_an_estimate_of_a_batch_is_scored_against_that_batch():
    def exact(view):
        return Estimate({"y": 4 * (1 - LEFT)}, batch=0) if view.arrivals else None

    simulation = Twin(SCENARIO, agent=lambda view: {"u": 4}, estimators=[exact])
    simulation.advance()
    assert simulation.scores()["exact"]["error_ratio"] < 1e-3


def test_an_environment_takes_a_step_a_batch_and_terminates():
    env = twin.Environment(SCENARIO)
    env.reset(seed=0)
    assert [env.step([0.0])[1:4] for _ in range(3)] == [(-1, False, False), (-1, False, False), (-1, True, False)]


def changes_seen(settings, waiting):
    """When a loop that looks every 2 s sees each change of `load` in two replicas, and how often it looks."""
    seen = []
    looks = []

    def operations(shop):
        own = []
        seen.append(own)
        while True:
            looks.append(shop.time)
            if not own or own[-1][1] != shop["load"]:
                own.append((shop.time, shop["load"], shop["y"]))
            yield waiting(shop)

    plant = Twin({"plant": replace(LAG, operations=operations), "duration": 100, **settings}, seed=[1, 2], agent="hold")
    plant.advance()
    return seen, len(looks)


STEPS = {"kind": "step", "signal": "load", "every": 20, "duration": 6, "size": [1, 2]}


@pytest.mark.parametrize(
    ("settings", "skips"),
    [
        ({"disturbances": [STEPS, {"kind": "step", "signal": "load", "start": 40, "size": 1}]}, True),
        ({"disturbances": [{"kind": "ramp", "signal": "load", "start": 31, "duration": 10, "size": 1}]}, True),
        ({"disturbances": [{"kind": "wander", "signal": "load", "sigma": 1, "period": 10}]}, False),
        ({"disturbances": [STEPS], "step": 5, "period": 5}, False),
    ],
)
def test_a_watch_sees_each_change_when_a_loop_that_always_looks_does(settings, skips):
    expected, all_looks = changes_seen(settings, lambda shop: shop.wait(2))
    seen, looks = changes_seen(settings, lambda shop: shop.watch(["load"], every=2, longest=math.inf))
    assert seen == expected
    assert len(seen[0]) > 3
    assert (looks < all_looks / 2) if skips else (looks == all_looks)


def test_a_watch_sees_what_a_process_that_wakes_with_it_goes_on_to_change():
    seen = []

    def operations(shop):
        bell = shop.wait(4)

        def meddler():
            yield bell
            yield shop.wait(3)
            shop.set({"load": 1.0})

        shop.start(meddler())
        yield bell
        while not shop["load"]:
            yield shop.watch(["load"], every=2, longest=50)
        seen.append(shop.time)

    Twin({"plant": replace(LAG, operations=operations), "duration": 100}, seed=[1, 2]).advance()
    assert seen == [8, 8]
