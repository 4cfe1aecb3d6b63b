"""Estimators fed with a running plant's scans, each at its own period on the plant's clock."""

import gc
import math
import time
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from twin.base.durations import TICKS_PER_SECOND, ticks
from twin.control.estimator_runner import EstimatorRunner
from twin.control.events import SUSPECT, Event
from twin.control.protocols import Estimate, Failure, View
from twin.replaying.views import HeldViews
from twin.watching.alarms import QUIET_PERIODS, Alarms, alarm, remark
from twin.watching.instruments import least_delay
from twin.watching.parts import Parts, Team, failure_of
from twin.watching.scanning import Scan
from twin.watching.starting import starting_values


class Update(NamedTuple):
    """One call of an estimator."""

    time: float
    estimator: str
    result: Estimate | Failure | None
    seconds: float  # that it took


class Decision(NamedTuple):
    """A turn of the shadow agent."""

    time: float
    view: View  # its time counts from the team's start
    team: Team


class _Stretch:
    """One team's unbroken time with the plant. To the team it is a run, whose time starts at 0.

    It starts at a whole control period of the plant's own clock, since that is when a simulated controller decides.

    Attributes:
        team: The estimators and the agent.
        commands: The last commands that the team was given.
    """

    def __init__(self, parts: Parts, team: Team, first: Scan) -> None:
        self.team = team
        now = ticks(first.time)
        into_period = 0 if math.isnan(first.plant_clock) else ticks(first.plant_clock) % ticks(parts.period)
        self._start = now - into_period
        periods = [runner.period for runner in team.runners]
        self._callees: list[EstimatorRunner | None] = [*team.runners]
        if team.agent is not None:
            periods.append(parts.period)
            self._callees.append(None)
        self._periods = [max(ticks(period), 1) for period in periods]
        self._due = [self._start + math.ceil(into_period / period) * period for period in self._periods]
        self.commands: Mapping[str, float] = {}
        self._views = HeldViews(parts.twin, team.runners)
        self._delays = np.array([least_delay(parts.twin.compiled, tag) for tag in parts.twin.compiled.tags])
        self._unseen = first.arrivals[:0]
        self._stale_after = first.stale_after

    def calls_until(self, last_tick: int) -> Iterator[tuple[int, EstimatorRunner | None]]:
        """Each call that is due, with its tick. The estimators come in order, and then the agent, as None."""
        while (tick := min(self._due)) <= last_tick:
            place = self._due.index(tick)
            self._due[place] += self._periods[place]
            yield tick, self._callees[place]

    def take_readings(self, scan: Scan) -> None:
        """Keep a scan's readings for the coming views, but for those that were sampled before the start.

        Each counts as having arrived when the plant's own controller could have had it, if that was before the poll.
        """
        arrivals = scan.arrivals[scan.arrivals["tag"] < len(self._delays)]
        earliest = arrivals["time"] + self._delays[arrivals["tag"]]
        arrivals["arrival"] = np.minimum(arrivals["arrival"], earliest)
        for column in ("time", "arrival"):
            arrivals[column] = np.round(arrivals[column] - self._start / TICKS_PER_SECOND, 3)
        self._unseen = np.concatenate([self._unseen, arrivals[arrivals["time"] >= 0]])
        self._stale_after = scan.stale_after

    def take_commands(self, scan: Scan) -> None:
        """Hand over the commands of a scan, if they have changed."""
        if scan.commands != self.commands:
            self.commands = scan.commands
            self._views.take(scan.arrivals[:0], [(self._own_time(ticks(scan.time)), dict(scan.commands))])

    def view(self, tick: int) -> View:
        """What the team sees at a tick of the watch."""
        own_time = self._own_time(tick)
        has_arrived = self._unseen["arrival"] <= own_time
        self._views.take(self._unseen[has_arrived], [])
        self._unseen = self._unseen[~has_arrived]
        return self._views.view(own_time, self.commands, self._stale_after)

    def _own_time(self, tick: int) -> float:
        return (tick - self._start) / TICKS_PER_SECOND


class Estimation:
    """Calls each estimator when it is due, and passes the agent's turns on.

    Args:
        parts: What builds the estimators and the agent.
        tell: Is called with each update and event.
        ask_agent: Is called with each of the agent's turns, and its time.
    """

    def __init__(
        self, parts: Parts, tell: Callable[[Update | Event], None], ask_agent: Callable[[Decision, float], None]
    ) -> None:
        self._parts = parts
        self._tell = tell
        self._ask_agent = ask_agent
        self._is_batch_plant = parts.twin.compiled.plant.batch
        self._has_started = False
        self._must_start = True
        self._stretch: _Stretch | None = None
        self._suspects: dict[str, tuple[str, ...]] = {}  # by estimator
        self._alarms = Alarms(QUIET_PERIODS * parts.twin.period)
        self._was_linked = True

    def take(self, scan: Scan, follows_on: bool) -> None:
        """Make the calls that are due by a scan."""
        if not (follows_on and scan.follows_on):
            self._stretch = None
            self._suspects.clear()
            for event in self._alarms.clear(scan.time, "only because the estimators must start afresh"):
                self._tell(event)
            self._must_start = True
        if self._must_start and scan.is_linked:
            self._must_start = False
            self._start(scan)
        if self._stretch is not None:
            if self._is_batch_plant:
                self._follow_batches(self._stretch, scan)
            else:
                self._follow_periods(self._stretch, scan)
        self._was_linked = scan.is_linked

    def _start(self, scan: Scan) -> None:
        if self._has_started:
            who = "The agent and any estimators" if self._parts.agent_name else "The estimators"
            self._tell(remark(scan.time, f"{who} start afresh, since they have not seen what the plant did."))
            gc.collect()  # old estimators are large and refer to themselves, and Python would let many pile up
        self._has_started = True
        try:
            team = self._parts.new_team(starting_values(self._parts.twin.compiled, scan))
            self._stretch = _Stretch(self._parts, team, scan)
        except BaseException as error:
            sentence = f"The estimators and any agent could not be built: {failure_of(error).reason}."
            self._tell(alarm(scan.time, "unbuilt", "the estimators", f"{sentence} The recording goes on without them."))
            return
        self._stretch.take_commands(scan)

    def _follow_periods(self, stretch: _Stretch, scan: Scan) -> None:
        """No call sees the scan's commands, which may be the plant's own answer to the same readings."""
        stretch.take_readings(scan)
        for tick, runner in stretch.calls_until(ticks(scan.time)):
            is_seen = scan.is_linked and (self._was_linked or tick == ticks(scan.time))
            if runner is not None:
                self._update(stretch, runner, tick)
            elif is_seen:  # if not, there are no commands to set a proposal beside
                self._pass_turn(stretch, tick)
        stretch.take_commands(scan)

    def _follow_batches(self, stretch: _Stretch, scan: Scan) -> None:
        """A batch plant shows that it has asked for a decision by a change of its commands."""
        stretch.take_readings(scan)
        if scan.commands == stretch.commands:
            return
        now = ticks(scan.time)
        for runner in stretch.team.runners:
            self._update(stretch, runner, now)
        if stretch.team.agent is not None:
            self._pass_turn(stretch, now)
        stretch.take_commands(scan)

    def _pass_turn(self, stretch: _Stretch, tick: int) -> None:
        now = tick / TICKS_PER_SECOND
        self._ask_agent(Decision(now, stretch.view(tick), stretch.team), now)

    def _update(self, stretch: _Stretch, runner: EstimatorRunner, tick: int) -> None:
        now = tick / TICKS_PER_SECOND
        view = stretch.view(tick)
        started = time.perf_counter()
        try:
            result = runner.update(view)
            if isinstance(result, Estimate):
                result = _plain_copy(result)
        except BaseException as error:
            result = failure_of(error)
            runner.has_failed = True
        if not runner.private:
            self._tell(Update(now, runner.name, result, time.perf_counter() - started))
        if isinstance(result, Failure):
            self._tell(Event(now, now, "failure", "estimator", runner.name, note=str(result.reason)))
        elif result is not None and not runner.private:
            self._suspects[runner.name] = tuple(result.suspects)
            self._name_suspects(now)

    def _name_suspects(self, now: float) -> None:
        accusers: dict[str, list[str]] = {}
        for estimator, tags in self._suspects.items():
            for tag in tags:
                accusers.setdefault(tag, []).append(estimator)
        present = {
            (SUSPECT, tag): f"'{tag}' is suspect, says {' and '.join(names)}." for tag, names in accusers.items()
        }
        for event in self._alarms.update(now, present):
            self._tell(event)


def _plain_copy(estimate: Estimate) -> Estimate:
    """An estimate that another thread can record, whatever the estimator put in it or does with it later."""
    values = {str(name): float(value) for name, value in estimate.values.items()}
    sigmas = {str(name): float(sigma) for name, sigma in estimate.sigmas.items()}
    suspects = tuple(str(tag) for tag in estimate.suspects)
    batch = None if estimate.batch is None or not math.isfinite(estimate.batch) else int(estimate.batch)
    return Estimate(values, sigmas, suspects, batch)
