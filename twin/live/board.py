"""`Board`: all that a control room's page shows of one run, kept in a bounded amount of memory."""

import math
import threading
from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from twin.control.events import Event
from twin.control.protocols import Briefing, Estimate, View
from twin.live.board_alarms import Alarm, Annunciator, Estimated
from twin.live.board_history import History
from twin.live.board_sheet import columns_of, describe, followed_signals, on_levels
from twin.runfile.schema import Header

MOST_EVENTS = 500
MOST_RECORDS = 100  # rows of the plant's own tables, all told
_LONGEST_NOTE = 500  # characters
_ROWS_IN_A_PERIOD = 3
_PERIODS_OF_FAILURE_ALARM = 1.5  # so that it stands until the next decision has gone well
_NOTHING: Mapping[str, float] = {}


class Cursor(NamedTuple):
    """How much of a board a reader has seen."""

    edition: int = -1  # of the history
    rows: int = 0
    events: int = 0
    records: int = 0


class News(NamedTuple):
    """What a reader has not seen yet.

    Attributes:
        cursor: What to pass to `Board.news` next time.
        now: The present values and alarms, and the new events and records, as plain data.
        first_row: How many of its rows of history the reader keeps, before these.
        times: The time of each new row, in seconds.
        rows: The new rows of history, with a value for each of the board's `columns`.
    """

    cursor: Cursor
    now: dict[str, Any]
    first_row: int
    times: np.ndarray
    rows: np.ndarray


class Board:
    """The present values, history, alarms and events of one run. One thread fills it, and any may read it.

    Call `show` as often as the values should change, and `end` at the end. A board is also a `Watcher`.

    Args:
        header: What the run's file says of the run. With an `origin`, the page shows the time of day.
        briefing: What an agent is told of the plant.
        estimators: The names of the estimators to show. Of several estimates of one signal, the first is shown.
        truth: Whether `show` will be given the true values.
        shadow: The name of an agent whose `proposals` will be given to `show`, if there is one.
        duration: The planned length of the run, in seconds.

    Attributes:
        columns: The source and the name of each value in a row.
        flowsheet: The plant's drawing, as its author wrote it.
        sheet: What does not change in the run, as plain data.
    """

    def __init__(
        self,
        header: Header,
        briefing: Briefing,
        estimators: Sequence[str] = (),
        *,
        truth: bool = False,
        shadow: str = "",
        duration: float = math.inf,
    ) -> None:
        signals = followed_signals(header, briefing)
        tags = list(briefing.sensors)
        self.columns = columns_of(
            header, signals, tags, estimates=bool(estimators), truth=truth, proposals=bool(shadow)
        )
        self.flowsheet = header.flowsheet
        self.sheet = describe(header, briefing, signals)
        self.sheet.update(columns=self.columns, estimators=list(estimators), truth=truth, shadow=shadow)
        self.sheet.update(run=header.id, duration=duration, mostEvents=MOST_EVENTS, mostRecords=MOST_RECORDS)

        self._period = briefing.period
        self._controls = briefing.controls
        self._estimators = list(estimators)
        self._signals = set(signals)
        self._tag_of_signal = {str(briefing.sensors[tag].signal): tag for tag in tags}
        self._setpoints = list(header.setpoints.values())
        self._annunciator = Annunciator(briefing, self._estimators)
        spacing = briefing.step if briefing.batch else max(briefing.step, briefing.period / _ROWS_IN_A_PERIOD)

        self._lock = threading.Lock()
        self._time = 0.0
        self._present: dict[str, Any] = {}
        self._history = History(len(self.columns), spacing)
        self._events = _Log(MOST_EVENTS)
        self._records = _Log(MOST_RECORDS)
        self._judged: list[Alarm] = []
        self._raised: dict[str, Alarm] = {}  # by the board's filler
        self._standing: dict[tuple[str, str], tuple[Alarm, float]] = {}  # each with the time that it came
        self._agent_failure: Event | None = None
        self._ending: str | None = None

    def show(
        self,
        view: View,
        setpoints: Mapping[str, float] | None = None,
        *,
        truth: Mapping[str, float] = _NOTHING,
        kpis: Mapping[str, float] = _NOTHING,
        proposals: Mapping[str, float] = _NOTHING,
    ) -> None:
        """Take in one instant, and judge its alarms. Whatever is missing or NaN is shown as not known.

        Args:
            view: The readings, the commands in force and the estimates.
            setpoints: The value of each set-point's signal. By default, the readings of those that have a tag.
            truth: The true values, by signal.
            kpis: The KPIs so far, among them the `cost`.
            proposals: What the shadow agent would command.
        """
        qualities = self._annunciator.qualities(view)
        estimates = self._estimates(view)
        good_readings = {tag: view[tag] for tag, quality in qualities.items() if quality == "good"}
        sources = {
            "kpi": kpis,
            "reading": good_readings,
            "setpoint": self._read_setpoints(good_readings) if setpoints is None else setpoints,
            "command": on_levels(view.commands, self._controls),
            "proposal": on_levels(proposals, self._controls),
            "estimate": {name: estimate.value for name, estimate in estimates.items()},
            "truth": truth,
        }
        row = [float(sources[source].get(name, math.nan)) for source, name in self.columns]
        judged = self._annunciator.judge(view, qualities, estimates)
        present = {"view": view, "row": row, "qualities": qualities, "estimates": estimates, "kpis": dict(kpis)}

        with self._lock:
            self._time = view.time
            self._present = present
            self._judged = judged
            self._update_alarms()
            if self._history.is_due(view.time):
                self._history.add(view.time, row)

    def raise_alarm(self, subject: str, words: str, kind: str = "lost") -> None:
        """Start an alarm of high priority that the readings cannot show, as in `raise_alarm("link", "is down")`."""
        with self._lock:
            self._raised[subject] = Alarm(kind, subject, "high", words)
            self._update_alarms()

    def clear_alarm(self, subject: str) -> None:
        """End the alarm that `raise_alarm` started for a subject, if it stands."""
        with self._lock:
            self._raised.pop(subject, None)
            self._update_alarms()

    def end(self, failure: str = "") -> None:
        """Mark the run as over. `failure` is the reason, if it did not end in good order."""
        with self._lock:
            self._ending = failure

    def on_event(self, event: Event) -> None:
        """Log an event."""
        with self._lock:
            if event.category == "failure":
                self._note_failure(event)
            else:
                self._log(event)

    def on_record(self, table: str, row: Mapping[str, float]) -> None:
        """Keep a row of one of the plant's own tables, such as a finished heat."""
        with self._lock:
            self._records.add({"table": table, "cells": [(name, float(value)) for name, value in row.items()]})

    def on_action(self, time: float, commands: Mapping[str, float]) -> None:
        """Nothing to do: `show` brings the commands."""

    def on_estimate(self, time: float, estimator: str, estimate: Estimate) -> None:
        """Nothing to do: `show` brings the estimates."""

    def news(self, seen: Cursor | None = None) -> News:
        """What has changed since a cursor. Without one, everything."""
        seen = seen or Cursor()
        with self._lock:
            history = self._history
            first_row = seen.rows if seen.edition == history.edition else 0
            times, rows = history.rows_from(first_row)
            cursor = Cursor(history.edition, history.count, self._events.total, self._records.total)
            present = self._present
            now = {
                "time": self._time,
                "ended": self._ending is not None,
                "failure": self._ending or "",
                "alarms": [{**alarm._asdict(), "since": since} for alarm, since in self._standing.values()],
                "events": self._events.after(seen.events),
                "records": self._records.after(seen.records),
            }
        now.update(_plain_values(**present) if present else {"row": [], "readings": [], "estimates": [], "kpis": []})
        return News(cursor, now, first_row, times, rows)

    def _read_setpoints(self, good_readings: Mapping[str, float]) -> dict[str, float]:
        tags = {name: self._tag_of_signal.get(name, "") for name in self._setpoints}
        return {name: good_readings.get(tag, math.nan) for name, tag in tags.items()}

    def _estimates(self, view: View) -> dict[str, Estimated]:
        """Each followed signal's estimate. That of an estimator which has since failed is too old to show."""
        estimates = {}
        for estimator in reversed(self._estimators):
            estimate = view.estimates.get(estimator)
            if estimate is None or estimator in view.failed:
                continue
            for name in self._signals.intersection(estimate.values):
                value = float(estimate.values[name])
                sigma = float(estimate.sigmas.get(name, 0.0))
                estimates[name] = Estimated(value, sigma, estimator, is_current=estimate.batch is None)
        return estimates

    def _note_failure(self, event: Event) -> None:
        """A part may fail at every call, so its failures make one alarm and do not flood the log."""
        was_failing = ("failed", event.target) in self._standing
        if not was_failing:
            self._log(event)
        if event.kind == "agent":
            self._agent_failure = event
            self._update_alarms()

    def _update_alarms(self) -> None:
        alarms = [*self._raised.values(), *self._judged]
        failure = self._agent_failure
        if failure is not None and self._time - failure.time < _PERIODS_OF_FAILURE_ALARM * self._period:
            alarms.append(Alarm("failed", failure.target, "high", f"failed: {failure.note[:_LONGEST_NOTE]}"))

        before = self._standing
        self._standing = {}
        for alarm in alarms:
            key = (alarm.kind, alarm.subject)
            if key in before:
                _, since = before.pop(key)
            else:
                since = self._time
                self._log(Event(since, since, "alarm", alarm.kind, alarm.subject, note=alarm.words))
            self._standing[key] = (alarm, since)
        for alarm, _ in before.values():
            self._log(Event(self._time, self._time, "cleared", alarm.kind, alarm.subject))

    def _log(self, event: Event) -> None:
        self._events.add({**event._asdict(), "note": event.note[:_LONGEST_NOTE]})


class _Log:
    """The newest entries of a list that would otherwise grow without end."""

    def __init__(self, capacity: int) -> None:
        self.total = 0
        self._entries: deque[dict[str, Any]] = deque(maxlen=capacity)

    def add(self, entry: dict[str, Any]) -> None:
        self._entries.append(entry)
        self.total += 1

    def after(self, seen: int) -> list[dict[str, Any]]:
        """Those that it still has, of the entries after the first `seen`."""
        unseen = self.total - seen
        return list(self._entries)[-unseen:] if unseen else []


def _plain_values(
    view: View,
    row: list[float],
    qualities: Mapping[str, str],
    estimates: Mapping[str, Estimated],
    kpis: Mapping[str, float],
) -> dict[str, Any]:
    """One instant as plain data. This is left to the reader's thread, since most instants are never read."""
    readings = []
    for tag, quality in qualities.items():
        reading = view.readings[tag]
        has_arrived = reading.time > -math.inf
        readings.append((reading.value if has_arrived else math.nan, quality, view.time - reading.time))
    return {
        "row": row,
        "readings": readings,
        "estimates": [(name, estimate.sigma, estimate.estimator) for name, estimate in estimates.items()],
        "kpis": list(kpis.items()),
    }
