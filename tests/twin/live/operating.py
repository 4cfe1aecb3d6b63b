"""A served plant with no server, whose operator acts at set plant times."""

import math

from twin.engine.simulation import Twin
from twin.live.desk import Desk
from twin.live.pacing import Pacer
from twin.runs.recorder import Recorder
from twin.scenario.loading import load_scenario


def operated(scenario, script, *, agent=None, estimators=(), settings=None, seed=0):
    """The run in which each function of `script` is given the desk, once the plant has reached its time."""
    resolved = load_scenario(scenario, settings)
    plant = Twin(resolved, seed=seed, agent=agent or resolved.agent, estimators=estimators)
    plant.records_parameters = True
    desk = Desk(plant.compiled, math.inf)
    pacer = Pacer(plant, desk, silence=1000, ready=lambda: None, tell=lambda _: None)
    waiting = sorted(script, key=lambda entry: entry[0])

    def operate():
        while waiting and waiting[0][0] <= plant.time:
            waiting.pop(0)[1](desk)

    pacer.displays.append(operate)
    with Recorder(plant) as recorder:
        pacer.run()
    assert not waiting
    return recorder.result()


def upset(section, **table):
    return lambda desk: desk.start_upset(section, table)


def shown(compiled, **options):
    """A desk that shows a plant at its start."""
    plant = Twin(compiled)
    desk = Desk(plant.compiled, 1.0, **options)
    desk.show(plant.view(), {name: plant.truth()[name] for name in desk.setpoints})
    return desk
