"""What happens during a run, and those who are told of it."""

import math
from collections.abc import Mapping
from typing import NamedTuple, Protocol

from twin.control.protocols import Estimate

ALARM = "alarm"
"""The category of what a watch of a running plant found: a suspect sensor, a lost link, a gap."""

# Some of its kinds.
SUSPECT = "suspect"
GAP = "gap"
LASTING_ALARMS = (SUSPECT, "bad", "stale", "frozen", "implausible", "stopped", "behind")  # each until it is `cleared`

OPERATOR = "operator"
"""The category of what a person did in the control room."""

# Some of its kinds.
BY_HAND = "by hand"
GIVEN_BACK = "given back"
UPSET = "upset"


def cleared(kind: str) -> str:
    """The kind of the event that ends an alarm of some kind."""
    return f"no longer {kind}"


class Event(NamedTuple):
    """Something that happened, as truth. Times are in seconds; `end` may lie after the run's."""

    time: float
    end: float
    category: str  # disturbance, fault, failure, operation, operator, alarm or remark
    kind: str
    target: str = ""
    size: float = math.nan
    note: str = ""


class Watcher(Protocol):
    """Is told what replica 0 does. It can change nothing."""

    def on_action(self, time: float, commands: Mapping[str, float]) -> None: ...
    def on_event(self, event: Event) -> None: ...
    def on_estimate(self, time: float, estimator: str, estimate: Estimate) -> None: ...
    def on_record(self, table: str, row: Mapping[str, float]) -> None: ...
