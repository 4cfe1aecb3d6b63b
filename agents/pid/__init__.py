"""PID control: the parts of a loop, and the agent `pid`, which designs its loops for any continuous plant."""

from typing import TYPE_CHECKING

from twin.base.lazy import exports

if TYPE_CHECKING:
    from agents.pid.controller import Pid as Pid

__getattr__, _ = exports(__name__, {"controller": "Pid"})
