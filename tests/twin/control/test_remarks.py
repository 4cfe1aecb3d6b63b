import json
import math

import pytest

import twin
from tests.lag import scenario


class Talker:
    def __init__(self, briefing):
        self.waiting = ["Ready."]

    def act(self, view):
        if view.time in (10, 50, 100):
            self.waiting.append("Handed over.")
        return {}

    def remarks(self):
        said = self.waiting
        self.waiting = []
        return said


def remarks_of(agent, **arguments):
    events = twin.run(scenario(), agent=agent, **arguments).events
    remarks = events[events["category"] == "remark"]
    return list(zip(remarks["time"], remarks["note"], strict=True))


def test_remarks_become_events_at_their_times():
    assert remarks_of(Talker) == [(0, "Ready."), (10, "Handed over."), (50, "Handed over."), (100, "Handed over.")]


def test_a_wrapper_passes_on_the_remarks_of_the_agent_beneath():
    assert remarks_of("prbs", settings={"options.prbs.agent": Talker}) == remarks_of(Talker)
    assert remarks_of(twin.as_agent(lambda _: [0.0], residual=Talker)) == remarks_of(Talker)


def test_the_command_prints_each_sentence_once_and_keeps_json_clean(command):
    printed = command.exits(0, "run", "tanks-steps", "--agent", f"{__name__}:Talker", "--json")
    assert json.loads(printed.out)["agent"] == "Talker"
    lines = ["Talker: Ready.", "Talker at 10s: Handed over.", "note: said 3 times in all: Handed over."]
    assert printed.err.splitlines() == lines


@pytest.mark.parametrize(
    ("attribute", "count"),
    [
        (["a log"], 0),
        ("a text", 0),
        (list, 0),
        (property(lambda self: 1 / 0), 0),
        (lambda self, topic: [topic], 0),
        (lambda self: None, 0),
        (lambda self: "The same summary each time.", 1),
        (lambda self: 1 / 0, 1),
        (lambda self: [{"time": 0}], 1),
    ],
)
def test_another_use_of_the_name_does_not_stop_a_run(attribute, count):
    agent = type("Old", (), {"act": lambda self, view: {}, "remarks": attribute})
    assert len(remarks_of(agent)) == count


def giving_up(view):
    return twin.Failure("no solution", fallback={"u": 3.0})


@pytest.mark.parametrize(
    ("agent", "settings"),
    [
        (giving_up, {}),
        ("prbs", {"options.prbs": {"agent": giving_up, "amplitude": 0.0}}),
        (twin.as_agent(lambda _: [0.0], residual=giving_up), {}),
    ],
)
def test_a_fallback_is_used_and_its_failure_is_counted(agent, settings):
    run = twin.run(scenario(), agent=agent, settings=settings)
    assert set(run.actions["u"]) == {3.0}
    assert run.kpis["failures"] == 200 / 5


def test_a_fallback_that_is_not_finite_leaves_the_commands():
    run = twin.run(scenario(), agent=lambda view: twin.Failure("no solution", {"u": math.nan}))
    assert set(run.actions["u"]) == {0.0}
    assert run.kpis["failures"] == 200 / 5
    assert set(run.events["note"]) == {"no solution, and its fallback is not finite"}
