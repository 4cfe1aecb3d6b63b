"""What a watch has to tell: conditions that come and go, as events."""

from collections.abc import Mapping

from twin.control.events import ALARM, Event, cleared

QUIET_PERIODS = 10  # control periods without a condition, after which its alarm is cleared


def alarm(time: float, kind: str, target: str, sentence: str) -> Event:
    """The event of an alarm that comes or goes."""
    return Event(time, time, ALARM, kind, target, note=sentence)


def remark(time: float, sentence: str) -> Event:
    """The event of something that the watch assumed or did."""
    return Event(time, time, "remark", "watch", note=sentence)


class Alarms:
    """Names a tag's condition at once, and clears it after `patience` seconds without, so that it cannot chatter."""

    def __init__(self, patience: float) -> None:
        self._patience = patience
        self._last_seen: dict[tuple[str, str], float] = {}

    def update(self, time: float, present: Mapping[tuple[str, str], str]) -> list[Event]:
        """The alarms that come and go now. `present` has a sentence for each kind and tag, such as ("bad", "flow")."""
        events = []
        for (kind, tag), sentence in present.items():
            if (kind, tag) not in self._last_seen:
                events.append(alarm(time, kind, tag, sentence))
            self._last_seen[kind, tag] = time
        for (kind, tag), seen in list(self._last_seen.items()):
            if time - seen > self._patience:
                del self._last_seen[kind, tag]
                events.append(alarm(time, cleared(kind), tag, f"'{tag}' is {cleared(kind)}."))
        return events

    def clear(self, time: float, reason: str) -> list[Event]:
        """End every alarm now. `reason` is a clause."""
        ended = self._last_seen
        self._last_seen = {}
        return [alarm(time, cleared(kind), tag, f"'{tag}' is {cleared(kind)}, {reason}.") for kind, tag in ended]
