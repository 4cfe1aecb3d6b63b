"""The desk as Modbus registers."""

from collections.abc import Mapping, Sequence

from twin.control.readings import QUALITIES
from twin.live.desk import Desk, Instant
from twin.modbus.registers import CLIENT, STATE, STEP, TIME, Code, RefusalError, Register, RegisterMap, Role, Table

_OLDEST = 1e9  # s; the age of what has never been read, since controllers fault on infinity


class Panel:
    """Reads and writes a desk by address.

    Attributes:
        desk: What the registers show, and what takes their writes.
        layout: The register map.
    """

    def __init__(self, desk: Desk, layout: RegisterMap) -> None:
        self.desk = desk
        self.layout = layout

    def read(self, table: Table, address: int, count: int) -> list[int]:
        """Some words, all of one instant."""
        registers = self.layout.touched(table, address, count)
        instant = self.desk.now()
        words: list[int] = []
        for register in registers:
            words += register.encode(_value(register, instant))
        start = address - registers[0].address  # a read may begin in the middle of a float
        return words[start : start + count]

    def write(self, address: int, words: Sequence[int]) -> bool:
        """Take a client's write, whole or not at all. Returns whether it was a step."""
        values = self.layout.decode_write(address, words)
        step = _with_role(values, "step").get(STEP, 0)
        if step not in (0, 1):
            raise RefusalError(Code.ILLEGAL_VALUE, f"'{STEP}' takes 0 or 1, not {step:g}")
        is_step = step == 1
        self.desk.write(_with_role(values, "actuator"), _with_role(values, "set-point"), is_step)
        return is_step


def _value(register: Register, instant: Instant) -> float:
    view = instant.view
    tag = register.tag
    match register.role:
        case "value":
            return view[tag]
        case "quality":
            reading = view.readings[tag.removesuffix(".quality")]
            return QUALITIES.index(reading.quality)
        case "age":
            reading = view.readings[tag.removesuffix(".age")]
            return min(view.time - reading.time, _OLDEST)
        case "status":
            statuses = {TIME: view.time, STATE: instant.state, CLIENT: instant.client_in_control}
            return statuses[tag]
        case "actuator":
            return instant.commands[tag]
        case "set-point":
            return instant.setpoints[tag]
        case "step":
            return 0.0


def _with_role(values: Mapping[Register, float], role: Role) -> dict[str, float]:
    """The values of the registers that have a role, by tag."""
    return {register.tag: value for register, value in values.items() if register.role == role}
