import math
import tracemalloc

import numpy as np
import pytest

from tests.lag import scenario
from twin import Estimate, Failure, Twin
from twin.control.events import Event
from twin.live.board import MOST_EVENTS, Board
from twin.live.board_feed import board_for, refresh
from twin.live.board_history import History
from twin.runs.recorder import header_of

EXACT = {"y": {"sigma": 0}}


class Watched:
    """The lag with a board, which is refreshed each second."""

    def __init__(self, agent="hold", estimators=(), **keys):
        self.twin = Twin(scenario(**keys), agent=agent, estimators=estimators)
        self.board = board_for(self.twin, header_of(self.twin))
        self.second = 0

    def until(self, last):
        while self.second <= last:
            self.twin.advance(self.second)
            refresh(self.board, self.twin)
            self.second += 1
        return self

    def alarms(self):
        return [(alarm["kind"], alarm["subject"]) for alarm in self.board.news().now["alarms"]]

    def logged(self, category):
        return [event for event in self.board.news().now["events"] if event["category"] == category]

    def column(self, source, name):
        news = self.board.news()
        return news.times, news.rows[:, self.board.columns.index((source, name))]


def load(size, **keys):
    return [{"kind": "step", "signal": "load", "size": size, **keys}]


def test_the_history_follows_the_lags_step_response():
    times, truth = Watched(disturbances=load(4)).until(100).column("truth", "y")
    assert times[-1] == 100
    assert truth == pytest.approx(4 * (1 - np.exp(-times / 20)), abs=1e-4)


@pytest.mark.parametrize(("size", "kind"), [(10, "high"), (-10, "low")])
def test_a_limit_alarm_comes_and_goes_when_the_reading_crosses_it(size, kind):
    watched = Watched(disturbances=load(size, duration=100), sensors=EXACT).until(200)
    peak = 10 * (1 - math.exp(-5))
    assert [(event["kind"], event["time"]) for event in watched.logged("alarm")] == [
        (kind, math.ceil(20 * math.log(2)))
    ]
    assert [event["time"] for event in watched.logged("cleared")] == [math.ceil(100 + 20 * math.log(peak / 5))]


def test_alarms_are_judged_on_readings_and_never_on_the_truth():
    lies_high = Watched(faults=[{"kind": "bias", "tag": "y", "size": 7}]).until(5)
    hides_it = Watched(disturbances=load(10), faults=[{"kind": "stuck", "tag": "y", "start": 2}]).until(100)
    assert lies_high.alarms() == [("high", "y")]
    assert hides_it.twin.truth()["y"] > 9
    assert hides_it.alarms() == []


def test_noise_about_a_limit_does_not_make_its_alarm_chatter():
    watched = Watched(initial={"y": 5.05, "load": 5.05}).until(200)
    _, readings = watched.column("reading", "y")
    crossings = np.count_nonzero(np.diff(readings > 5))
    assert crossings > 20
    assert len(watched.logged("alarm")) == 1


def test_an_estimate_is_judged_once_the_gauge_is_suspect():
    class Doubter:
        def update(self, view):
            return Estimate({"y": 9.0}, suspects=["y"] if view.time >= 10 else [])

    watched = Watched(estimators=[Doubter()])
    assert watched.until(9).alarms() == []
    assert watched.until(10).alarms() == [("high", "y"), ("suspect", "y")]


def test_a_failed_gauge_is_an_alarm_and_a_gap_in_its_trend():
    watched = Watched(faults=[{"kind": "dropout", "tag": "y", "start": 10, "duration": 20}])
    assert watched.until(20).alarms() == [("bad", "y")]
    times, readings = watched.until(40).column("reading", "y")
    assert watched.alarms() == []
    assert np.array_equal(np.isnan(readings), (times >= 10) & (times < 30))


def test_an_outage_is_one_alarm_and_a_reading_not_yet_due_is_none():
    sensors = {tag: {"group": "slow"} for tag in ("y", "load", "double")}
    outage = {"kind": "outage", "group": "slow", "start": 30}
    watched = Watched(sensors=sensors, bus={"slow": {"period": 5, "latency": 10}}, faults=[outage])
    assert watched.until(5).alarms() == []
    assert watched.until(100).alarms() == [("stale", "poll group slow")]


def test_a_sample_on_demand_is_never_overdue():
    bus = {"probe": {"on_demand": True, "stale_after": 5}}
    assert Watched(sensors={"y": {"group": "probe"}}, bus=bus).until(20).alarms() == []


def test_the_course_of_each_heat_is_kept_and_watching_it_changes_nothing():
    watched = Twin("bof-campaign", agent="hold")
    alone = Twin("bof-campaign", agent="hold")
    board = board_for(watched, header_of(watched))
    watched.advance("2h")
    alone.advance("2h")
    carbon = board.news().rows[:, board.columns.index(("truth", "carbon"))]
    assert np.count_nonzero((carbon > 1) & (carbon < 3)) > 10
    assert [record["table"] for record in board.news().now["records"]] == ["heats"] * int(alone.kpis()["heats"])
    assert watched.truth() == alone.truth()


def test_an_agent_that_keeps_failing_is_one_alarm_until_it_recovers():
    watched = Watched(agent=lambda view: Failure("no solution") if view.time < 50 else {}).until(49)
    assert [kind for kind, _ in watched.alarms()] == ["failed"]
    assert [event["note"] for event in watched.logged("failure")] == ["no solution"]
    assert watched.until(60).alarms() == []


def test_a_board_without_truth_takes_proposals_and_an_alarm_of_its_fillers_own():
    twin = Twin(scenario())
    twin.advance(1)
    board = Board(header_of(twin), twin.briefing(), shadow="pid")
    board.show(twin.view(), proposals={"u": 3.0})
    board.raise_alarm("link", "is down")
    now = board.news().now
    assert dict(zip(board.columns, now["row"], strict=True))["proposal", "u"] == 3
    assert [source for source, _ in board.columns if source == "truth"] == []
    assert [alarm["words"] for alarm in now["alarms"]] == ["is down"]
    board.clear_alarm("link")
    assert board.news().now["alarms"] == []


def test_a_reader_that_follows_the_news_has_what_a_late_one_gets(monkeypatch):
    monkeypatch.setattr("twin.live.board_history._MOST_ROWS", 16)
    watched = Watched(disturbances=load(10, every=10, duration=30))
    cursor = None
    times = []
    events = []
    for second in np.cumsum(np.random.default_rng(0).integers(0, 9, 45)):
        news = watched.until(second).board.news(cursor)
        cursor = news.cursor
        times[news.first_row :] = news.times
        events += news.now["events"]
    late = watched.board.news()
    assert cursor.edition > 2
    assert times == late.times.tolist()
    assert events == late.now["events"] != []


def test_a_full_history_keeps_its_newest_rows_whole_and_the_rest_evenly():
    history = History(width=4000, spacing=1)
    for time in range(5000):
        history.add(time, np.full(4000, time))
    times, rows = history.rows_from(0)
    newest = history.capacity // 2
    assert times[0] == 0
    assert times[-newest:].tolist() == list(range(5000 - newest, 5000))
    assert np.diff(times).max() <= 8 * 5000 / history.capacity
    assert np.array_equal(rows[:, -1], times)


def test_events_and_records_take_no_more_memory_once_the_board_is_full():
    board = Watched().board

    def fill():
        for number in range(2 * MOST_EVENTS):
            board.on_event(Event(number, number, "remark", "agent", note=str(number) * 1000))
            board.on_record("heats", {"heat": number})
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        assert fill() == pytest.approx(fill(), rel=0.05)
    finally:
        tracemalloc.stop()
