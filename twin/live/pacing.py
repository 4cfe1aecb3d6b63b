"""Moves a twin with the wall clock or with a client's steps, and hands control between its agent and the clients."""

import math
import time
from collections.abc import Callable

from twin.base.durations import TICKS_PER_SECOND, spell
from twin.base.errors import InputError
from twin.control.events import OPERATOR, Event
from twin.control.protocols import Action, Failure, View
from twin.engine.interventions import hold_by_hand, start_upset
from twin.engine.simulation import Twin
from twin.live.desk import Desk, PaceChange, State

_REFRESH = 0.02  # s on the wall clock between refreshes of the desk
_MOST_BEHIND = 1.0  # s on the wall clock that may be made up; a longer sprint would outrun the clients


class Pacer:
    """Stands in for a twin's agent, and asks it only while no client is in control.

    `silence` is in seconds of the wall clock. `ready` is called once the desk can be read, and `tell` with whatever
    an operator should hear.

    Attributes:
        displays: Functions that are called on the plant's thread after each refresh of the desk.
    """

    def __init__(
        self,
        twin: Twin,
        desk: Desk,
        silence: float,
        ready: Callable[[], None],
        tell: Callable[[str], None],
    ) -> None:
        if not silence > 0:
            raise InputError('--silence: this must be above 0, such as "30s".')
        self._twin = twin
        self._desk = desk
        self.displays: list[Callable[[], None]] = []
        self._speed = desk.speed
        self._silence = silence
        self._ready = ready
        self._tell = tell
        self._agent = twin.agents[0]
        self.oracle = twin.oracle
        twin.agents[0] = self
        self._origin = time.monotonic()  # when plant time 0 was, at this speed
        self._last_action_tick = -1  # of the last decision or write
        self._stopping = False
        self._said_ready = False
        self._said_behind = False

    def stop(self) -> None:
        """End the run at the next chance. A signal handler or another thread may call this."""
        self._stopping = True

    def run(self) -> None:
        """Run to the scenario's end, or until `stop`, which makes that instant the end."""
        twin = self._twin
        twin.advance(0)
        self._synchronise()
        while not (twin.done or self._stopping):
            self._carry_out_orders()
            if self._desk.paused:
                self._stand_still()
            else:
                self._advance()
        twin.end = twin.clock.tick
        self._show(State.ENDED)

    def act(self, view: View) -> Action | Failure:
        """One decision: the clients' commands if they are in control, and otherwise the agent's."""
        if self._desk.stepping:
            self._await_step()
        self._last_action_tick = self._twin.clock.tick
        commands = self._take_writes(with_commands=True)
        if self._desk.client_in_control:
            return commands
        return self._agent.act(view)

    def _advance(self) -> None:
        """Move the plant on by at most one control period, and sleep if it has caught up with the wall clock."""
        twin = self._twin
        desk = self._desk
        due = math.inf if desk.stepping else self._due_time()
        farthest = twin.time + twin.period
        twin.advance(min(max(due, twin.time), farthest))
        has_acted_now = twin.clock.tick <= self._last_action_tick
        if not (desk.stepping or twin.done or has_acted_now):
            self._act_between_decisions()
        if not desk.stepping:
            self._show()
        if due < farthest and not twin.done:
            time.sleep(min(_REFRESH, twin.period / self._speed))

    def _stand_still(self) -> None:
        """What is written during a pause waits for its end, so that an instant has one action."""
        self._show()
        time.sleep(_REFRESH)
        self._synchronise()

    def _carry_out_orders(self) -> None:
        twin = self._twin
        for order in self._desk.take_orders():
            if isinstance(order, PaceChange):
                twin.report(range(1), Event(twin.time, twin.time, OPERATOR, order.kind, size=order.speed))
                self._speed = self._desk.speed
                self._said_behind = False
                self._synchronise()
            else:
                self._last_action_tick = twin.clock.tick  # a replay starts the upset after all else in this instant
                start_upset(twin, order)

    def _act_between_decisions(self) -> None:
        """A write acts at once, except that a batch plant takes commands only when it asks for them."""
        is_batch_plant = self._twin.compiled.plant.batch
        commands = self._take_writes(with_commands=not is_batch_plant)
        if commands and not is_batch_plant:
            self._last_action_tick = self._twin.clock.tick
            self._twin.act(commands)

    def _take_writes(self, with_commands: bool) -> dict[str, float]:
        """Apply the set-points that were written, settle who is in control, and return the new commands."""
        writes = self._desk.take_writes(with_commands)
        for name, value in writes.setpoints.items():
            self._last_action_tick = self._twin.clock.tick
            self._twin.set_setpoint(name, value)
        if with_commands:
            self._settle_control(client_wrote=bool(writes.commands))
        commands = writes.commands
        for name, held in writes.by_hand.items():
            hold_by_hand(self._twin, name, held)
            if held is not None:
                commands[name] = held
        return commands

    def _settle_control(self, client_wrote: bool) -> None:
        desk = self._desk
        if client_wrote:
            if not desk.client_in_control:
                self._hand_over(to_client=True, reason="a client wrote")
        elif desk.client_in_control and not desk.stepping and self._silent_since(desk.last_heard):
            self._hand_over(to_client=False, reason=f"no write for {spell(self._silence)}")

    def _hand_over(self, to_client: bool, reason: str) -> None:
        twin = self._twin
        self._desk.client_in_control = to_client
        target = "client" if to_client else "agent"
        event = Event(twin.time, twin.time, "operation", "hand-over", target, note=reason)
        twin.report(range(1), event)
        controller = "the client" if to_client else twin.agent_name
        self._say(f"{reason}: {controller} is in control")

    def _await_step(self) -> None:
        """Hold the plant still. Until a client has been heard for the first time, there is no silence to count."""
        desk = self._desk
        self._show(State.WAITING)
        waiting_since = time.monotonic()
        while not desk.await_step(_REFRESH):
            self._refresh_displays()
            if self._stopping:
                self._twin.end = self._twin.clock.tick
                break
            if self._silent_since(max(waiting_since, desk.last_heard)):
                desk.run_free()
                self._say(f"no step for {spell(self._silence)}: running at speed {self._speed:g} until the next write")
        self._synchronise()

    def _silent_since(self, moment: float) -> bool:
        return time.monotonic() - moment > self._silence

    def _due_time(self) -> float:
        """The plant time that the wall clock asks for."""
        if self._speed == math.inf:
            return math.inf
        behind = self._elapsed() - self._twin.time / self._speed
        one_tick = 1 / (TICKS_PER_SECOND * self._speed)  # plant time moves in whole ticks
        if behind > _MOST_BEHIND + one_tick:
            if not self._said_behind:
                self._say(f"the plant fell behind speed {self._speed:g}. Lost time is not made up")
            self._said_behind = True
            self._origin += behind - _MOST_BEHIND / 2
        return self._elapsed() * self._speed

    def _elapsed(self) -> float:
        return time.monotonic() - self._origin

    def _synchronise(self) -> None:
        """Take the plant as being exactly on time now."""
        self._origin = time.monotonic() - self._twin.time / self._speed

    def _show(self, state: State = State.RUNNING) -> None:
        twin = self._twin
        truth = twin.truth()
        setpoints = {name: truth[name] for name in self._desk.setpoints}
        self._desk.show(twin.view(), setpoints, state)
        self._refresh_displays()
        if not self._said_ready:
            self._said_ready = True
            self._ready()

    def _refresh_displays(self) -> None:
        for display in self.displays:
            display()

    def _say(self, words: str) -> None:
        self._tell(f"At {spell(self._twin.time)}, {words}.")
