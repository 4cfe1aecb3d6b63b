"""A user's plants with operations, written against the released `Shop`, in which no two replicas keep the same time."""

from dataclasses import replace

import simpy

from tests.twin.environments.runaway import BUSY, RUNAWAY
from twin import PollGroup, Sensor, Signal


def orders(shop):
    """A random number of orders queue for one kettle."""
    kettle = simpy.Resource(shop.clock)
    count = int(shop.stream("orders").uniform(0, 4, 9) * (1 + shop["spare"]))
    for number in range(count):
        latest = shop.start(cook(shop, kettle, number))
        yield shop.clock.timeout(shop.stream("arrival").exponential(number, 4000))  # milliseconds, and not whole
    yield latest
    shop.finish()


def cook(shop, kettle, number):
    with kettle.request() as turn:
        yield turn
        try:
            yield shop.decide()
            yield shop.wait(shop.stream("cooking").uniform(number, 1, 9) + shop.commands["u"])
            for repeat in range(3):
                shop.sample(["lab"], number, repeat)
            shop.jump("charges")
        finally:
            shop.add("cost", shop.clock.now / 1e4)


def rounds(shop):
    """An operator comes by now and then, until the plant is handed over."""
    for number in range(int(shop.stream("rounds").uniform(0, 3, 15))):
        yield shop.wait(round(shop.stream("walk").uniform(number, 1, 9)))
        shop.sample(["lab"], number)
        shop.set({"y": 0.9 * shop["y"], "load": shop["spare"]})
    shop.finish()


TENDED = replace(
    RUNAWAY,
    model=replace(
        RUNAWAY.model.with_values({"growth": 0.12, "spare": 0.1}),
        disturbances=[*RUNAWAY.model.disturbances, Signal("charges")],
        jumps={"charges": lambda s, p: {"y": 0.8 * s.y}},
    ),
    sensors={**RUNAWAY.sensors, "lab": Sensor(signal="y", group="lab", sigma=0.1)},
    bus={"lab": PollGroup(on_demand=True, latency=2, jitter=30)},
    operations=rounds,
)
KETTLE = replace(TENDED, operations=orders, batch=True)

SCENARIOS = {
    "periodic": BUSY | {"plant": "tests.twin.environments.kettle:TENDED"},
    "batch": BUSY | {"plant": "tests.twin.environments.kettle:KETTLE"},
}
