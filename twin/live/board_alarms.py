"""What is abnormal, judged only from what an operator can see: readings and estimates, never the truth."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Literal, NamedTuple

from twin.control.protocols import Briefing, View

_DEAD_BAND = 3.0  # standard deviations by which a value must be back inside its limit, so that noise cannot chatter
_WIDEST_DEAD_BAND = 0.1  # of the room between the limits
_FLOOD = 3  # stale tags of one poll group that make one alarm together

Priority = Literal["high", "low"]


class Alarm(NamedTuple):
    """One abnormal condition.

    Attributes:
        kind: One word for it, such as "high", "stale" or "suspect".
        subject: What it is about: a signal, a tag, a poll group or an estimator.
        priority: "high" if the plant or the view of it is at risk, and "low" for one instrument.
        words: What an operator reads after the subject.
        tags: The tags that it puts in doubt.
    """

    kind: str
    subject: str
    priority: Priority
    words: str
    tags: Sequence[str] = ()


class Estimated(NamedTuple):
    """One signal's estimate, from the first estimator that has one."""

    value: float
    sigma: float
    estimator: str
    is_current: bool  # and not that of an earlier batch


class _Evidence(NamedTuple):
    """A value that an operator can see for a signal."""

    value: float
    sigma: float
    verb: str
    tag: str = ""  # if that is not the signal's name


class Annunciator:
    """Finds the alarms that stand at each instant of one run."""

    def __init__(self, briefing: Briefing, estimators: Sequence[str]) -> None:
        self._briefing = briefing
        self._estimators = estimators
        self._tags_of = tags_by_signal(briefing)
        self._beyond: dict[str, Alarm] = {}  # by signal

    def qualities(self, view: View) -> dict[str, str]:
        """Each tag's quality. It is "waiting" until its first reading arrives or is overdue."""
        qualities: dict[str, str] = {}
        for tag, stale_after in self._briefing.stale_after.items():
            reading = view.readings[tag]
            is_waiting = reading.time == -math.inf and reading.quality != "bad" and view.time <= stale_after
            qualities[tag] = "waiting" if is_waiting else reading.quality
        return qualities

    def judge(self, view: View, qualities: Mapping[str, str], estimates: Mapping[str, Estimated]) -> list[Alarm]:
        """The alarms that stand now."""
        accusers = self._accusers(view)
        for signal in self._briefing.limits:
            evidence = self._evidence(signal, view, qualities, accusers, estimates.get(signal))
            self._judge_limits(signal, evidence)

        alarms = [*self._beyond.values(), *self._poor_readings(qualities)]
        for tag, names in accusers.items():
            alarms.append(Alarm("suspect", tag, "low", f"is suspect, says {' and '.join(names)}", [tag]))
        for name in self._estimators:
            if name in view.failed:
                alarms.append(Alarm("failed", name, "low", "failed at its last update"))
        return alarms

    def _accusers(self, view: View) -> dict[str, list[str]]:
        """For each suspect tag, the estimators that name it."""
        accusers = defaultdict(list)
        for name in self._estimators:
            if name in view.estimates:
                for tag in view.estimates[name].suspects:
                    accusers[tag].append(name)
        return accusers

    def _evidence(
        self,
        signal: str,
        view: View,
        qualities: Mapping[str, str],
        suspects: Mapping[str, object],
        estimate: Estimated | None,
    ) -> list[_Evidence]:
        """The signal's most frequent good reading. Its estimate counts too, unless that reading can be trusted."""
        evidence = []
        good_tags = [tag for tag in self._tags_of.get(signal, ()) if qualities[tag] == "good"]
        if good_tags:
            tag = good_tags[0]
            sigma = self._briefing.sensors[tag].deviation(view[tag])
            evidence.append(_Evidence(view[tag], sigma, "reads", "" if tag == signal else tag))
            is_main_tag = tag == self._tags_of[signal][0]
            if is_main_tag and tag not in suspects:
                return evidence
        if estimate is not None and estimate.is_current:
            evidence.append(_Evidence(estimate.value, estimate.sigma, "is estimated"))
        return evidence

    def _judge_limits(self, signal: str, evidence: Sequence[_Evidence]) -> None:
        """With no evidence an alarm stays as it is, since nothing shows that the signal has come back."""
        if not evidence:
            return
        low, high = self._briefing.limits[signal]
        standing = self._beyond.pop(signal, None)
        was = standing.kind if standing else ""
        for seen in evidence:
            margin = min(_DEAD_BAND * seen.sigma, _WIDEST_DEAD_BAND * (high - low))
            if seen.value > high or (was == "high" and seen.value > high - margin):
                self._beyond[signal] = self._limit_alarm("high", signal, high, seen)
                return
            if seen.value < low or (was == "low" and seen.value < low + margin):
                self._beyond[signal] = self._limit_alarm("low", signal, low, seen)
                return

    def _limit_alarm(self, kind: str, signal: str, limit: float, seen: _Evidence) -> Alarm:
        side = "above" if kind == "high" else "below"
        unit = self._briefing.model[signal].unit
        words = f"{seen.verb} {side} its limit of {limit:g} {unit}".strip()
        if seen.tag:
            words += f", on {seen.tag}"
        return Alarm(kind, signal, "high", words)

    def _poor_readings(self, qualities: Mapping[str, str]) -> Iterator[Alarm]:
        stale_by_group = defaultdict(list)
        for tag, quality in qualities.items():
            if quality == "bad":
                yield Alarm("bad", tag, "low", "reports a failure", [tag])
            elif quality == "stale" and self._briefing.intervals[tag] < math.inf:  # a sample on demand is never due
                stale_by_group[self._briefing.sensors[tag].group].append(tag)
        for group, tags in stale_by_group.items():
            if len(tags) >= _FLOOD:
                yield Alarm("stale", f"poll group {group}", "high", f"has {len(tags)} overdue readings", tags)
            else:
                yield from (Alarm("stale", tag, "low", "is overdue", [tag]) for tag in tags)


def tags_by_signal(briefing: Briefing) -> dict[str, list[str]]:
    """The tags that measure each signal, the most frequently read first."""
    tags = defaultdict(list)
    for tag in sorted(briefing.sensors, key=briefing.intervals.__getitem__):
        tags[str(briefing.sensors[tag].signal)].append(tag)
    return dict(tags)
