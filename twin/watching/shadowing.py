"""An agent that is asked what it would do, and is never obeyed."""

from collections.abc import Callable
from typing import Any, NamedTuple

from twin.control.events import Event
from twin.control.protocols import Failure
from twin.control.remarks import Remarks
from twin.engine.arguments import checked_action
from twin.watching.estimating import Decision
from twin.watching.parts import Parts, failure_of


class Proposal(NamedTuple):
    """What the agent would command to each control, within the actuator's stops."""

    time: float
    commands: dict[str, float]


class Shadow:
    """Asks the agent at each of its turns. Its view holds the plant's real commands, never its own proposals."""

    def __init__(self, parts: Parts, tell: Callable[[Proposal | Event], None]) -> None:
        self._name = parts.agent_name
        self._controls = {control.name: control for control in parts.twin.compiled.controls}
        self._tell = tell
        self._agent: Any = None
        self._remarks = Remarks(None)

    def take(self, decision: Decision, follows_on: bool) -> None:
        """Ask for one decision. An agent that has missed some sees that in the time, as after a hand-over."""
        now = decision.time
        if decision.team.agent is not self._agent:
            self._agent = decision.team.agent
            self._remarks = Remarks(self._agent)
        sentences = []
        try:
            failure = self._decide(decision)
            sentences = self._remarks.take()
        except BaseException as error:
            failure = failure_of(error)
        if failure is not None:
            self._tell(Event(now, now, "failure", "agent", self._name, note=str(failure.reason)))
        for sentence in sentences:
            self._tell(Event(now, now, "remark", "agent", self._name, note=sentence))

    def _decide(self, decision: Decision) -> Failure | None:
        """A failure's fallback is what the agent would command, so it is a proposal too."""
        in_force = dict(decision.view.commands)
        action = self._agent.act(decision.view)
        failure = action if isinstance(action, Failure) else None
        if failure is not None:
            if failure.fallback is None:
                return failure
            action = failure.fallback
        commands = checked_action(action, list(self._controls), in_force, self._name)
        if isinstance(commands, Failure):
            return failure or commands
        within_stops = {}
        for control, command in zip(self._controls.values(), commands, strict=True):
            within_stops[control.name] = min(max(command, control.low), control.high)
        self._tell(Proposal(decision.time, within_stops))
        return failure
