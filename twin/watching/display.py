"""Fills a control room's board with what a watch sees."""

from dataclasses import replace

from twin.control.events import ALARM, GAP, SUSPECT, Event, cleared
from twin.control.protocols import Estimate, Failure
from twin.engine.simulation import Twin
from twin.live.board import Board
from twin.replaying.views import HeldViews
from twin.watching.estimating import Update
from twin.watching.scanning import LINK, Scan
from twin.watching.shadowing import Proposal

# The alarms that a board cannot tell from the readings, and its words for them.
_RAISED = {
    "lost": "is lost, so all readings are stale",
    "stopped": "of the plant stands still",
    "behind": "cannot keep up with the plant",
    "frozen": "is frozen",
    "implausible": "reads an implausible value",
}
_ENDED = {cleared(kind) for kind in _RAISED}
_JUDGED_BY_BOARD = {name for kind in (SUSPECT, "bad", "stale") for name in (kind, cleared(kind))}


class Display:
    """Shows each scan at once, with the latest estimates and proposals, however far behind those are."""

    def __init__(self, board: Board, twin: Twin, known_inputs: set[str]) -> None:
        self._board = board
        self._views = HeldViews(twin)
        self._sensor_count = len(twin.compiled.tags)
        self._known_inputs = known_inputs
        self._estimates: dict[str, Estimate] = {}
        self._failed: set[str] = set()
        self._proposals: dict[str, float] = {}

    def add(self, news: Scan | Update | Proposal | Event) -> None:
        """Take in one piece of news."""
        match news:
            case Scan():
                self._show(news)
            case Update(result=Estimate() as estimate):
                self._estimates[news.estimator] = estimate
                self._failed.discard(news.estimator)
            case Update(result=Failure()):
                self._failed.add(news.estimator)
            case Proposal():
                self._proposals = news.commands
            case Event():
                self._log(news)

    def _show(self, scan: Scan) -> None:
        if not scan.follows_on:
            self._estimates.clear()
        commands = {name: value for name, value in scan.commands.items() if name in self._known_inputs}
        if not scan.is_linked:
            commands = {}
            self._proposals = {}
        self._views.take(scan.arrivals[scan.arrivals["tag"] < self._sensor_count], [])
        view = self._views.view(scan.time, commands, scan.stale_after)
        view = replace(view, estimates=dict(self._estimates), failed=tuple(self._failed))
        self._board.show(view, proposals=self._proposals)

    def _log(self, event: Event) -> None:
        """A board logs its own alarms as they come and go."""
        kind = event.kind if event.category == ALARM else ""
        if kind in _RAISED:
            self._board.raise_alarm(event.target, _RAISED[kind], kind)
        elif kind in _ENDED:
            self._board.clear_alarm(event.target)
        elif kind not in _JUDGED_BY_BOARD:
            self._board.on_event(event)
        if kind == GAP:
            self._board.clear_alarm(LINK)
