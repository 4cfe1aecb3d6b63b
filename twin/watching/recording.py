"""The run file of a watch. It is a plant's record, as an import makes, with what the estimators and agent said."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from twin.control.events import Event
from twin.control.protocols import Estimate, Failure
from twin.control.readings import QUALITIES
from twin.engine.simulation import Twin
from twin.report.watched import SHADOW
from twin.runfile.schema import NUMBER, RECORDS, TABLES, Header, Status, TagSheet
from twin.runs.recorder import header_of
from twin.runs.rows import WaitingRows
from twin.runs.writer import CodedText, Writer
from twin.scenario.schema import Scenario
from twin.watching.channels import Wiring
from twin.watching.estimating import Update
from twin.watching.scanning import Scan
from twin.watching.shadowing import Proposal


def header_for(twin: Twin, stored: Scenario, wiring: Wiring, origin: str, details: dict[str, Any]) -> Header:
    """The header of a record: it has no seed, and does not say who was in control."""
    header = header_of(twin, stored)
    tags = {}
    for name in wiring.tags:
        tags[name] = header.tags.get(name) or TagSheet(signal=name, unit=header.signals[name].unit)
    as_watched = {
        "description": f"A record of the plant at {details['address']}",
        "origin": origin,
        "tags": tags,
        "controls": [name for name in stored.controls if name in wiring.commanded],
        "trends": _trends_of(header, {sheet.signal for sheet in tags.values()}),
        "agent": "",
        "seed": None,
        "period": None,
        "details": {"watch": details},
    }
    return header.model_copy(update=as_watched)


def _trends_of(header: Header, recorded: set[str]) -> list[tuple[str, list[str]]]:
    """The plant's trends, with the signals that are recorded and with their set-points."""
    trends = []
    for title, names in header.trends:
        setpoints = [header.setpoints[name] for name in names if name in header.setpoints]
        kept = [name for name in dict.fromkeys([*names, *setpoints]) if name in recorded]
        if kept:
            trends.append((title, kept))
    return trends


@dataclass
class _Tally:
    """What one estimator has done. With no truth, that is all that can be scored."""

    updates: int = 0
    failures: int = 0
    seconds: float = 0.0
    suspects: dict[str, dict[str, float]] = field(default_factory=dict)

    def add(self, update: Update) -> None:
        self.updates += 1
        self.failures += isinstance(update.result, Failure)
        self.seconds += update.seconds
        for tag in update.result.suspects if isinstance(update.result, Estimate) else ():
            entry = self.suspects.setdefault(tag, {"first_s": update.time, "last_s": update.time, "updates": 0})
            entry["last_s"] = update.time
            entry["updates"] += 1

    def figures(self) -> dict[str, Any]:
        return {
            "updates": self.updates,
            "failures": self.failures,
            "ms_per_update": 1000 * self.seconds / max(self.updates, 1),
            "suspects": self.suspects,
        }


class Recording:
    """Gathers what a watch sees, and puts it in the file at each `commit`.

    Args:
        writer: The open run file.
        inputs: The plant's inputs.
        estimators: The names of the estimators whose results are recorded.
        proposed: The controls of the shadow agent, if there is one.
    """

    def __init__(
        self, writer: Writer, inputs: Sequence[str], estimators: Sequence[str], proposed: Sequence[str]
    ) -> None:
        self._writer = writer
        self._tags = list(writer.header.tags)
        self._tallies = {name: _Tally() for name in estimators}
        self._rows = WaitingRows()
        self._arrivals: list[np.ndarray] = []
        self._commands: Mapping[str, float] = {}
        self._time = 0.0
        tables = TABLES | {"actions": dict.fromkeys(["time", *inputs], NUMBER)}
        if proposed:
            tables[RECORDS + SHADOW] = dict.fromkeys(["time", *proposed], NUMBER)
        for name, columns in tables.items():
            writer.add_table(name, columns)

    @property
    def has_news(self) -> bool:
        """Whether anything waits for a commit."""
        return bool(self._arrivals or self._rows.count)

    def add(self, news: Scan | Update | Proposal | Event) -> None:
        """Take in one piece of news."""
        match news:
            case Scan():
                self._add_scan(news)
            case Update():
                self._tallies[news.estimator].add(news)
                if isinstance(news.result, Estimate):
                    self._rows.add_estimate(news.time, news.estimator, news.result)
            case Proposal():
                self._rows.add(RECORDS + SHADOW, [(news.time, *news.commands.values())])
            case Event():
                self._rows.add("events", [news])

    def commit(self, reason: str | None = None) -> None:
        """Make the file hold everything so far. `reason` says why the watch ended, and is empty if all went well."""
        self._append_readings()
        self._rows.append_to(self._writer)
        scores = {name: tally.figures() for name, tally in self._tallies.items()}
        status = Status(duration=self._time, estimators=scores)
        if reason is not None:
            status.complete = not reason
            status.reason = reason
        self._writer.commit(status)

    def _add_scan(self, scan: Scan) -> None:
        self._time = scan.time
        if len(scan.arrivals):
            self._arrivals.append(scan.arrivals)
        if scan.commands != self._commands:
            self._commands = scan.commands
            self._rows.add("actions", [(scan.time, *scan.commands.values())])

    def _append_readings(self) -> None:
        if not self._arrivals:
            return
        rows = np.concatenate(self._arrivals)
        self._arrivals = []
        columns = {
            "time": rows["time"],
            "arrival": rows["arrival"],
            "tag": CodedText(rows["tag"], self._tags),
            "value": rows["value"],
            "quality": CodedText(rows["quality"], QUALITIES),
            "error": np.full(len(rows), math.nan),
        }
        self._writer.append("readings", columns)
