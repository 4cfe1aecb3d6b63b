"""A client's write, which goes to the desk whole or not at all."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from twin.base.errors import extra
from twin.live.desk import Desk, Reason, RefusedError, State
from twin.live.serving import wait_until
from twin.opcua.tags import Tag
from twin.opcua.variables import Variables

with extra("opcua"):
    from asyncua import ua
    from asyncua.server.address_space import AddressSpace

_STEP_REPLY = 0.5  # s that the reply to a step waits for the next decision; clients commonly give up after 1 s
_CODES = {
    Reason.READ_ONLY: ua.StatusCodes.BadNotWritable,
    Reason.BAD_VALUE: ua.StatusCodes.BadOutOfRange,
    Reason.BUSY: ua.StatusCodes.BadInvalidState,
}


class _BadWriteError(Exception):
    """One node's part of a write is wrong."""

    def __init__(self, code: int, reason: str) -> None:
        super().__init__(reason)
        self.code = code


class Writer:
    """Answers writes. `refuse` is called with what was refused, and why."""

    def __init__(
        self, desk: Desk, variables: Variables, nodes: AddressSpace, refuse: Callable[[str, str], None]
    ) -> None:
        self._desk = desk
        self._variables = variables
        self._nodes = nodes
        self._refuse = refuse

    async def write(self, items: Sequence[Any]) -> list[int]:
        """The status code of each item. If one is wrong, the others are abandoned."""
        values: dict[Tag, float] = {}
        errors: dict[int, _BadWriteError] = {}
        for place, item in enumerate(items):
            try:
                tag = self._writable_tag(item)
                values[tag] = _value_for(tag, item)
            except _BadWriteError as error:
                errors[place] = error
        if errors:
            self._refuse("a write", str(errors[min(errors)]))
            abandoned = ua.StatusCodes.BadOperationAbandoned
            return [errors[place].code if place in errors else abandoned for place in range(len(items))]
        code = await self._hand_to_desk(values)
        return [code] * len(items)

    async def _hand_to_desk(self, values: dict[Tag, float]) -> int:
        commands = {tag.name: value for tag, value in values.items() if tag.role == "control"}
        setpoints = {tag.name: value for tag, value in values.items() if tag.role == "set-point"}
        is_step = any(value == 1 for tag, value in values.items() if tag.role == "step")
        try:
            self._desk.write(commands, setpoints, is_step)
        except RefusedError as refusal:
            self._refuse("a write", str(refusal))
            return _CODES[refusal.reason]
        if is_step:
            await wait_until(lambda: self._desk.state is not State.RUNNING, _STEP_REPLY, pause=0.001)
        return ua.StatusCodes.Good

    def _writable_tag(self, item: Any) -> Tag:
        if item.NodeId not in self._nodes:
            raise _BadWriteError(ua.StatusCodes.BadNodeIdUnknown, f"there is no node {item.NodeId.to_string()!r:.200}")
        if self._desk.read_only:
            raise _BadWriteError(ua.StatusCodes.BadNotWritable, "the server is read-only")
        tag = self._variables.tag_at(item)
        written = None if tag is None else self._variables.written_tag(tag)
        if written is None:
            reason = "only the values of controls and set-points can be written"
            raise _BadWriteError(ua.StatusCodes.BadNotWritable, reason)
        return written


def _value_for(tag: Tag, item: Any) -> float:
    """The number in a write, of whichever numeric type. Its timestamps are ignored."""
    if item.IndexRange:
        raise _BadWriteError(ua.StatusCodes.BadIndexRangeNoData, f"'{tag.node}' is not an array")
    status = item.Value.StatusCode
    if status is not None and not status.is_good():
        raise _BadWriteError(ua.StatusCodes.BadWriteNotSupported, f"'{tag.node}' takes no value that is {status.name}")
    variant = item.Value.Value
    value = variant.Value
    is_flag = isinstance(value, bool)
    if not isinstance(value, int | float) or (is_flag and tag.role != "step"):
        kind = "an array" if isinstance(value, list) else variant.VariantType.name
        raise _BadWriteError(ua.StatusCodes.BadTypeMismatch, f"'{tag.node}' takes a number, not {kind}")
    if variant.VariantType == ua.VariantType.Float:
        value = _unrounded(value, tag)
    if tag.role == "step" and value not in (0, 1):
        raise _BadWriteError(ua.StatusCodes.BadOutOfRange, f"'{tag.node}' takes 0 or 1, not {value:g}")
    if not (math.isfinite(value) and tag.low <= value <= tag.high):
        reason = f"'{tag.node}' takes {tag.low:g} to {tag.high:g}, not {value:g}"
        raise _BadWriteError(ua.StatusCodes.BadOutOfRange, reason)
    return float(value)


def _unrounded(value: float, tag: Tag) -> float:
    """A bound is in range however a 32-bit float rounds it."""
    with np.errstate(over="ignore"):
        for bound in (tag.low, tag.high):
            if value == float(np.float32(bound)):
                return bound
    return value
