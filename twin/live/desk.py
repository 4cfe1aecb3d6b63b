"""Where the clients, the operator and the plant meet: what is shown, who is in control, and what waits to be done."""

import math
import threading
import time
from collections.abc import Mapping
from enum import Enum, IntEnum
from typing import Any, NamedTuple

from twin.base.errors import InputError, require
from twin.control.protocols import View
from twin.engine.compiled_scenario import CompiledScenario
from twin.engine.interventions import LiveUpset, checked_upset
from twin.modelling.signals import Signal

MOST_WAITING_ORDERS = 100
MOST_UPSETS = 10_000  # in one run


class State(IntEnum):
    """What `twin.state` reads."""

    RUNNING = 0
    WAITING = 1  # for a client's step
    ENDED = 2


class Reason(Enum):
    """Why a request is refused. Each protocol has its own code for these."""

    READ_ONLY = "read-only"
    BAD_VALUE = "bad value"
    BUSY = "busy"


class RefusedError(Exception):
    """A request that the desk does not take, and that has changed nothing."""

    def __init__(self, reason: Reason, sentence: str) -> None:
        super().__init__(sentence)
        self.reason = reason


class Instant(NamedTuple):
    """What can be seen of the plant at one moment. A value that was written shows before the plant has taken it."""

    view: View
    commands: dict[str, float]
    setpoints: dict[str, float]
    state: State
    client_in_control: bool
    by_hand: frozenset[str]  # the controls that the operator holds
    paused: bool
    speed: float


class Writes(NamedTuple):
    """What is new since the plant last looked: the newest value of each actuator and set-point."""

    commands: dict[str, float]  # from the clients
    setpoints: dict[str, float]
    by_hand: dict[str, float | None]  # from the operator; None gives a control back


class PaceChange(NamedTuple):
    """The operator has paused the plant, resumed it or changed its speed."""

    kind: str
    speed: float


Order = PaceChange | LiveUpset


class Desk:
    """What the servers' threads and the plant's thread share.

    Requests are answered from a copy of the plant's state, and none waits for the plant. So a slow agent never holds
    up a client, and a slow client never holds up the plant.

    Attributes:
        compiled: The scenario that is served.
        controls: Each control's signal, with its stops as bounds.
        setpoints: Each set-point's signal.
        lock_step: Whether the server was started in lock-step.
        read_only: Whether every write and every action of the operator is refused.
        speed: Plant seconds for each second of the wall clock.
        paused: Whether the operator has stopped the clock.
        state: What `twin.state` reads.
        stepping: Whether the plant now stops at each decision. It does not while a lock-step client is silent.
        client_in_control: What `twin.client` reads.
        last_heard: When a client last wrote an actuator or stepped, on the monotonic clock. At first it is infinite.
    """

    def __init__(
        self, compiled: CompiledScenario, speed: float, lock_step: bool = False, read_only: bool = False
    ) -> None:
        if not speed > 0:
            raise InputError(f"--speed: this must be above 0, not {speed:g}. Real time is 1.")
        self.compiled = compiled
        self.controls = {signal.name: signal for signal in compiled.controls}
        self.setpoints = {name: compiled.model[name] for name in compiled.plant.setpoints.values()}
        self.lock_step = lock_step
        self.read_only = read_only
        self.speed = speed
        self.paused = False
        self.state = State.RUNNING
        self.stepping = lock_step
        self.client_in_control = False
        self.last_heard = math.inf
        self._changed = threading.Condition()
        self._view: View | None = None
        self._commands: dict[str, float] = {}  # in force
        self._setpoints: dict[str, float] = {}
        self._by_hand: dict[str, float] = {}
        self._pending = Writes({}, {}, {})
        self._orders: list[Order] = []
        self._upset_count = 0

    def now(self) -> Instant:
        """The plant as it was last shown."""
        with self._changed:
            return Instant(
                view=self._require_view(),
                commands=self._commands | self._pending.commands | self._by_hand,
                setpoints=self._setpoints | self._pending.setpoints,
                state=self.state,
                client_in_control=self.client_in_control,
                by_hand=frozenset(self._by_hand),
                paused=self.paused,
                speed=self.speed,
            )

    # For the clients of Modbus and OPC UA.

    def write(
        self,
        commands: Mapping[str, float] | None = None,
        setpoints: Mapping[str, float] | None = None,
        step: bool = False,
    ) -> None:
        """Take a client's write, whole or not at all."""
        self._require_writable()
        commands = _checked("control", commands or {}, self.controls)
        setpoints = _checked("set-point", setpoints or {}, self.setpoints)
        if step and not self.lock_step:
            raise RefusedError(Reason.BAD_VALUE, "'twin.step' takes 0, or 1 if the server has --lock-step")
        with self._changed:
            self._require_running()
            if step and self.stepping and self.state is State.RUNNING:
                raise RefusedError(Reason.BUSY, "the last step has not finished")
            self._pending.commands.update(commands)
            self._pending.setpoints.update(setpoints)
            if commands or step:
                self.last_heard = time.monotonic()
                self.stepping = self.lock_step
            if step:
                self.state = State.RUNNING
            self._changed.notify_all()

    # For the operator.

    def move_setpoint(self, name: str, value: float) -> None:
        """Give a set-point a new value, which must also be within the bounds of the signal that it is for."""
        self._require_writable()
        _checked("set-point", {name: value}, self.setpoints)
        for controlled, setpoint in self.compiled.plant.setpoints.items():
            signal = self.compiled.model[controlled]
            if setpoint == name and not signal.low <= value <= signal.high:
                sentence = f"'{controlled}' can only be from {signal.low:g} to {signal.high:g}, not {value:g}"
                raise RefusedError(Reason.BAD_VALUE, sentence)
        self.write(setpoints={name: value})

    def take_by_hand(self, name: str, value: float) -> None:
        """Hold a control at a value, whatever the agent or a client commands."""
        self._require_writable()
        command = _checked("control", {name: value}, self.controls)
        with self._changed:
            self._require_running()
            self._by_hand.update(command)
            self._pending.by_hand.update(command)

    def give_back(self, name: str) -> None:
        """Return a control to whoever has the others. It stays where it is until they move it."""
        self._require_writable()
        with self._changed:
            self._require_running()
            if not isinstance(name, str) or name not in self._by_hand:
                raise RefusedError(Reason.BAD_VALUE, f"'{name}' is not held by hand")
            del self._by_hand[name]
            self._pending.by_hand[name] = None

    def pause(self) -> None:
        """Stop the plant's clock."""
        self._require_writable()
        with self._changed:
            if not self.paused:
                self._add_order(PaceChange("pause", 0.0))
                self.paused = True

    def resume(self) -> None:
        """Let the plant's clock run again. A client had nothing to answer meanwhile, so its silence starts anew."""
        self._require_writable()
        with self._changed:
            if self.paused:
                self._add_order(PaceChange("resume", self.speed), is_urgent=True)
                self.last_heard = max(self.last_heard, time.monotonic())
                self.paused = False

    def set_speed(self, speed: float) -> None:
        """Run at so many plant seconds for each second of the wall clock."""
        self._require_writable()
        if not (_is_number(speed) and speed > 0):
            raise RefusedError(Reason.BAD_VALUE, f"the speed must be a number above 0, not {speed!r}")
        with self._changed:
            self._add_order(PaceChange("speed", float(speed)))
            self.speed = float(speed)

    def start_upset(self, section: str, table: Mapping[str, Any]) -> None:
        """Start one of "disturbances" or "faults" at the next scan. `table` has a scenario's keys for it."""
        self._require_writable()
        try:
            upset = checked_upset(self.compiled, section, table)
        except InputError as error:
            raise RefusedError(Reason.BAD_VALUE, str(error).removesuffix(".")) from None
        with self._changed:
            if self._upset_count == MOST_UPSETS:
                raise RefusedError(Reason.BUSY, f"a run takes at most {MOST_UPSETS:,} upsets from the operator")
            self._add_order(upset)
            self._upset_count += 1

    # For the plant's thread.

    def show(self, view: View, setpoints: Mapping[str, float], state: State = State.RUNNING) -> None:
        """Let the clients see this instant."""
        with self._changed:
            self._view = view
            self._commands = {name: view.commands[name] for name in self.controls}
            self._setpoints = dict(setpoints)
            self.state = state

    def take_writes(self, with_commands: bool) -> Writes:
        """The writes since the last call, which the caller must apply. Commands that are not taken go on waiting."""
        with self._changed:
            taken = self._pending
            self._pending = Writes({}, {}, {})
            if not with_commands:
                self._pending.commands.update(taken.commands)
                taken.commands.clear()
            self._commands.update(taken.commands)
            self._setpoints.update(taken.setpoints)
        return taken

    def take_orders(self) -> list[Order]:
        """The operator's changes of pace and upsets since the last call, in order."""
        with self._changed:
            orders = self._orders
            self._orders = []
        return orders

    def await_step(self, timeout: float) -> bool:
        """Whether a client has stepped, after waiting for it at most so many seconds."""
        with self._changed:
            return self._changed.wait_for(lambda: self.state is not State.WAITING, timeout)

    def run_free(self) -> None:
        """Stop waiting for steps, until a client writes again."""
        with self._changed:
            if self.state is State.WAITING:
                self.state = State.RUNNING
                self.stepping = False

    def _add_order(self, order: Order, is_urgent: bool = False) -> None:
        self._require_running()
        if len(self._orders) >= MOST_WAITING_ORDERS and not is_urgent:
            raise RefusedError(Reason.BUSY, f"{MOST_WAITING_ORDERS} actions are already waiting for the plant")
        self._orders.append(order)

    def _require_writable(self) -> None:
        if self.read_only:
            raise RefusedError(Reason.READ_ONLY, "the server is read-only")

    def _require_running(self) -> None:
        self._require_view()
        if self.state is State.ENDED:
            raise RefusedError(Reason.BUSY, "the run has ended")

    def _require_view(self) -> View:
        if self._view is None:
            raise RefusedError(Reason.BUSY, "the plant is starting")
        return self._view


def _checked(noun: str, values: Mapping[str, float], signals: Mapping[str, Signal]) -> dict[str, float]:
    """The values as floats, if each is a finite number within its signal's bounds."""
    for name, value in values.items():
        try:
            require(noun, name, signals)
        except InputError as error:
            raise RefusedError(Reason.BAD_VALUE, str(error).removesuffix(".")) from None
        signal = signals[name]
        if not (_is_number(value) and math.isfinite(value) and signal.low <= value <= signal.high):
            raise RefusedError(Reason.BAD_VALUE, f"'{name}' takes {signal.low:g} to {signal.high:g}, not {value!r}")
    return {name: float(value) for name, value in values.items()}


def _is_number(value: object) -> bool:
    if isinstance(value, float):
        return True
    return isinstance(value, int) and not isinstance(value, bool) and abs(value) <= 2**63
