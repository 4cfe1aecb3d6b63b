"""Which variables the server has, and what their nodes are called. This needs no OPC UA library."""

import math
from dataclasses import dataclass, replace
from typing import Literal

from twin.engine.compiled_scenario import CompiledScenario
from twin.modelling.signals import Signal

Role = Literal["sensor", "control", "set-point", "status", "step"]

NAMESPACE = "urn:plant-twin:tags"

# The variables that every plant has.
TIME = "twin.time"
STATE = "twin.state"
CLIENT = "twin.client"
STEP = "twin.step"

_SUFFIXES = {"sensor": ".reading", "control": ".command", "set-point": ".setpoint"}


@dataclass(frozen=True)
class Tag:
    """One variable.

    Attributes:
        name: What the plant calls it.
        role: What kind of variable it is.
        unit: Its unit, which may be empty.
        low: The lower end of its range, which may be infinite.
        high: The upper end of its range.
        about: A few words on what it is.
        whole: Whether it is a whole number.
        suffix: What tells it from another variable of the same name, if there is one.
    """

    name: str
    role: Role
    unit: str = ""
    low: float = -math.inf
    high: float = math.inf
    about: str = ""
    whole: bool = False
    suffix: str = ""

    @property
    def node(self) -> str:
        """Its browse name, and the identifier of its node."""
        return self.name + self.suffix

    @property
    def address(self) -> str:
        """Its node id, as a client writes it."""
        return f"nsu={NAMESPACE};s={self.node}"

    @property
    def has_range(self) -> bool:
        """Whether both ends of its range are finite."""
        return 0 < self.high - self.low < math.inf

    @property
    def takes_writes(self) -> bool:
        """Whether a client may write it, unless the server is read-only."""
        return self.role in ("control", "set-point", "step")


_OWN_TAGS = (
    Tag(TIME, "status", "s", about="Plant seconds since the start"),
    Tag(STATE, "status", about="0 running, 1 waiting for a step, 2 ended", whole=True),
    Tag(CLIENT, "status", about="1 while a client is in control, 0 while the agent is", whole=True),
    Tag(STEP, "step", low=0, high=1, about="Write 1 to step in lock-step", whole=True),
)


def tags_of(compiled: CompiledScenario) -> list[Tag]:
    """Every variable of a scenario's server, each with a node of its own."""
    tags = list(_OWN_TAGS)
    for name, sensor in compiled.sensors.items():
        signal = compiled.model[str(sensor.signal)]
        low = -math.inf if sensor.low is None else sensor.low
        high = math.inf if sensor.high is None else sensor.high
        tags.append(Tag(name, "sensor", signal.unit, low, high, signal.about))
    for signal in compiled.controls:
        tags.append(_tag_of(signal, "control"))
    for name in dict.fromkeys(compiled.plant.setpoints.values()):  # several signals may share a set-point
        tags.append(_tag_of(compiled.model[name], "set-point"))
    return _told_apart(tags)


def _tag_of(signal: Signal, role: Role) -> Tag:
    return Tag(signal.name, role, signal.unit, signal.low, signal.high, signal.about)


def _told_apart(tags: list[Tag]) -> list[Tag]:
    """The first tag of each name keeps it. A later one gets its role's suffix, until no other tag has that name."""
    names = {tag.name for tag in tags}
    taken = {""}  # an empty identifier means no node
    distinct = []
    for tag in tags:
        while tag.node in taken or (tag.suffix and tag.node in names):
            tag = replace(tag, suffix=tag.suffix + _SUFFIXES[tag.role])
        taken.add(tag.node)
        distinct.append(tag)
    return distinct
