"""Passes on what a simulation's agents and drawn plants have to say, as events."""

from collections.abc import Sequence
from typing import Any, Protocol

from twin.control.events import Event
from twin.control.remarks import Remarks, tell_listener
from twin.engine.state import PlantState
from twin.engine.timelines import Timeline
from twin.modelling.operations import Process

_NOT_SETTLED = "The search found no steady state of the drawn plant, so it starts where the model does."


class Host(Protocol):
    """What remarks need of the simulation that they are made in."""

    plant_state: PlantState
    agent_name: str

    def timeline_of(self, replica: int) -> Timeline: ...
    def report(self, replicas: range, event: Event) -> None: ...


def remarks_of(agents: Sequence[Any]) -> list[Remarks]:
    """What each replica's agent has to say. The list is empty if they never say anything."""
    return [remarks for remarks in map(Remarks, agents) if remarks]


def opening_remarks(twin: Host, agents: Sequence[Remarks], replicas: range) -> Process:
    """What there is to say before the first decision. It waits for the start, so that a recorder hears it."""
    drawn = twin.plant_state.drawn
    for replica in replicas:
        if drawn and not drawn[replica].is_settled:
            _remark(twin, replica, "plant", "mismatch", _NOT_SETTLED)
    report_remarks(twin, agents)
    yield from ()


def report_remarks(twin: Host, agents: Sequence[Remarks]) -> None:
    """Report what the agents have said since the last call."""
    for replica, remarks in enumerate(agents):
        for sentence in remarks.take():
            _remark(twin, replica, "agent", twin.agent_name, sentence)


def _remark(twin: Host, replica: int, kind: str, speaker: str, sentence: str) -> None:
    now = twin.timeline_of(replica).clock.time
    event = Event(now, now, "remark", kind, speaker, note=sentence)
    twin.report(range(replica, replica + 1), event)
    if replica == 0:
        tell_listener(event)
