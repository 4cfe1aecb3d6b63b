from typing import ClassVar

import pytest

import twin
from tests.lag import Listener, scenario

ESTIMATE = 7.0


class Checker:
    """Suspects `y` from 50 s to 100 s, but fails from 80 s to 90 s."""

    def __init__(self, briefing, robust=False):
        self.robust = robust

    def update(self, view):
        if 80 <= view.time < 90:
            return twin.Failure("lost")
        return twin.Estimate({"y": ESTIMATE, "robust": self.robust}, suspects=["y"] if 50 <= view.time < 100 else [])


def views_behind(estimator, **keys):
    views = []

    def agent(view):
        views.append(view)
        return {}

    run = twin.run(scenario(**keys), agent=twin.with_estimator(agent, estimator))
    return views[1:], run  # at the start, no reading has arrived


def test_only_suspect_and_bad_readings_are_replaced_and_none_while_the_estimator_fails():
    views, run = views_behind(Checker, faults=[{"tag": "y", "kind": "dropout", "start": 148, "duration": 10}])
    assert [view.time for view in views if view["y"] == ESTIMATE] == [50, 55, 60, 65, 70, 75, 90, 95, 150, 155]
    assert {view.readings["y"].quality for view in views} == {"good"}
    assert run.events.query("category == 'remark'")["time"].tolist() == [50]
    assert (run.agent, run.estimators["Checker"]["failures"]) == ("agent+Checker", 2)


def test_a_stale_reading_is_replaced():
    views, _ = views_behind(Checker, faults=[{"group": "default", "kind": "outage", "start": 110, "duration": 50}])
    (late,) = [view for view in views if view.time == 150]
    assert (late["y"], late.readings["y"].quality, late.readings["load"].quality) == (ESTIMATE, "good", "stale")


@pytest.mark.parametrize(("options", "robust"), [({}, True), ({"Checker": {"robust": False}}, False)])
def test_the_estimator_is_robust_unless_the_scenario_says_otherwise(options, robust):
    views, _ = views_behind(Checker, options=options)
    assert views[0].estimates["Checker"].values["robust"] == robust


def test_an_estimator_without_that_switch_runs_too():
    class Gathering(Checker):
        def __init__(self, briefing, **options):
            super().__init__(briefing)
            (lambda: None)(**options)

    for estimator in (Gathering, Checker(None), lambda view: twin.Estimate({"y": ESTIMATE}, suspects=["y"])):
        views, _ = views_behind(estimator)
        assert ESTIMATE in [view["y"] for view in views]


def test_the_agent_keeps_its_options_period_and_remarks_and_its_estimators_see_mended_readings():
    listener = Listener()

    class Agent:
        estimators: ClassVar = {listener: {}}

        def __init__(self, briefing, level=0.0):
            self.level = level

        def act(self, view):
            return {"u": self.level}

        def remarks(self):
            return ["Hello."]

    options = {"Agent": {"level": 1.0}, "mine": {"period": 40}}
    run = twin.run(scenario(options=options), agent={"mine": twin.with_estimator(Agent, Checker)})
    assert run.actions[["time", "u"]].values.tolist() == [[time, 1] for time in range(0, 200, 40)]
    remarks = run.events.query("category == 'remark'")["note"]
    assert list(remarks) == ["Hello."]
    mended = [reading.time for reading in listener.readings if reading.value == ESTIMATE]
    assert mended == [*range(46, 76), *range(86, 96)]


def test_a_name_with_an_unknown_estimator_is_refused():
    with pytest.raises(twin.InputError, match="Did you mean 'ekf'"):
        twin.load_scenario(scenario(agent="soft=hold+efk"))


def test_a_chain_of_estimators_is_refused():
    with pytest.raises(twin.InputError, match="two estimators"):
        twin.run(scenario(), agent="hold+ekf+cdkf")
