"""LLVM assembly, on numbers or on lanes of them side by side.

Both do the same IEEE operations in the same order, so a lane gives the same bits as a number.
"""

import struct
from collections.abc import Callable

Operand = str | float
"""The name of an earlier result, or a constant."""

Step = Callable[["Assembly", list[str], list[str]], list[str]]
"""Writes one pass of a loop: from the state and the constants to the next state."""

Rewrite = Callable[[list[str], str], list[str]]
"""Makes a new body from the lines of a finished one, and the name of the type of its numbers."""


def float_bits(value: float) -> int:
    """The 64 bits of a float, as a whole number."""
    return int.from_bytes(struct.pack(">d", value))


class Assembly:
    """The body of one function. Each method appends instructions, and returns the name of their result."""

    def __init__(self, lanes: int) -> None:
        self._lanes = lanes
        self._lines: list[str] = []
        self._results: dict[str, str] = {}  # of each instruction so far, so that none is computed twice
        self._declarations: dict[str, str] = {}  # of the functions that it calls, by name
        self._real = self._in_lanes("double")
        self._integer = self._in_lanes("i64")
        self._boolean = self._in_lanes("i1")

    def module(self, name: str) -> str:
        """The source of a module with the function `void name(in0*, in1*, out*)`."""
        head = f"define void @{name}(ptr noalias %in0, ptr noalias %in1, ptr noalias %out) nounwind {{"
        return "\n".join([*self._declarations.values(), head, *self._lines, "ret void", "}"])

    def rewrite(self, rewrite: Rewrite) -> None:
        """Replace the finished body."""
        self._lines = rewrite(self._lines, self._real)

    def load(self, argument: int, entry: int) -> str:
        """An entry of the vector `in0` or `in1`. In memory, each entry's lanes lie together."""
        address = self._address(f"%in{argument}", entry)
        return self._emit(f"load {self._real}, ptr {address}, align 8")

    def store(self, value: str, entry: int) -> None:
        """Write an entry of the vector `out`."""
        address = self._address("%out", entry)
        self._lines.append(f"store {self._real} {value}, ptr {address}, align 8")

    def real(self, value: Operand) -> str:
        """An operand as text. A constant is written in hexadecimal, which keeps every bit."""
        if isinstance(value, str):
            return value
        return self._constant("double", f"0x{float_bits(value):016X}")

    def add(self, a: Operand, b: Operand) -> str:
        return self._binary("fadd", a, b)

    def subtract(self, a: Operand, b: Operand) -> str:
        return self._binary("fsub", a, b)

    def multiply(self, a: Operand, b: Operand) -> str:
        return self._binary("fmul", a, b)

    def divide(self, a: Operand, b: Operand) -> str:
        return self._binary("fdiv", a, b)

    def negate(self, a: str) -> str:
        return self._emit(f"fneg {self._real} {a}")

    def compare(self, a: Operand, predicate: str, b: Operand) -> str:
        """A condition for `select`. With a NaN, a predicate that starts with "o" fails and one with "u" holds."""
        return self._binary(f"fcmp {predicate}", a, b)

    def select(self, condition: str, if_true: Operand, if_false: Operand) -> str:
        choices = f"{self._real} {self.real(if_true)}, {self._real} {self.real(if_false)}"
        return self._emit(f"select {self._boolean} {condition}, {choices}")

    def logic(self, instruction: str, a: str, b: str) -> str:
        """The "and" or the "or" of two conditions."""
        return self._emit(f"{instruction} {self._boolean} {a}, {b}")

    def opposite(self, condition: str) -> str:
        """The condition that holds where this one fails."""
        return self.logic("xor", condition, self._constant("i1", "true"))

    def intrinsic(self, name: str, operands: list[str]) -> str:
        """Call one of LLVM's own functions, which take all lanes at once."""
        suffix = "f64" if self._lanes == 1 else f"v{self._lanes}f64"
        return self._call(f"llvm.{name}.{suffix}", self._real, operands)

    def c_function(self, name: str, operands: list[str]) -> str:
        """Call a function of the C library, which takes one lane at a time."""
        if self._lanes == 1:
            return self._call(name, "double", operands)
        result = "poison"  # LLVM's word for lanes that are not yet filled
        for lane in range(self._lanes):
            numbers = [self._emit(f"extractelement {self._real} {operand}, i32 {lane}") for operand in operands]
            value = self._call(name, "double", numbers)
            result = self._emit(f"insertelement {self._real} {result}, double {value}, i32 {lane}")
        return result

    def to_bits(self, value: str) -> str:
        """A float's bits, as a whole number."""
        return self._emit(f"bitcast {self._real} {value} to {self._integer}")

    def from_bits(self, bits: str) -> str:
        """The float with these bits."""
        return self._emit(f"bitcast {self._integer} {bits} to {self._real}")

    def integer(self, instruction: str, a: str, b: str | int) -> str:
        """An instruction on two whole numbers."""
        if isinstance(b, int):
            b = self._constant("i64", str(b))
        return self._emit(f"{instruction} {self._integer} {a}, {b}")

    def loop(self, name: str, step: Step, state: list[str], constants: list[str]) -> list[str]:
        """Apply `step` until the state's first entry is 0 in every lane. Loops of one name share their code."""
        if name not in self._declarations:
            inner = Assembly(self._lanes)
            inner._declarations = self._declarations
            self._declarations[name] = inner._loop_function(name, step, len(state), len(constants))
        record = self._record(len(state))
        last = self._emit(f"call {record} @{name}({self._arguments([*state, *constants])})")
        return [self._emit(f"extractvalue {record} {last}, {entry}") for entry in range(len(state))]

    def _loop_function(self, name: str, step: Step, size: int, constant_count: int) -> str:
        first = [f"%first{entry}" for entry in range(size)]
        state = [f"%state{entry}" for entry in range(size)]
        constants = [f"%constant{entry}" for entry in range(constant_count)]

        active = self.compare(state[0], "une", 0.0)
        self._lines += [f"br i1 {self._in_any_lane(active)}, label %step, label %end", "step:"]
        following = step(self, state, constants)
        if self._lanes > 1:  # a lane that has ended keeps its state
            following = [self.select(active, new, old) for new, old in zip(following, state, strict=True)]
        self._lines += ["br label %test", "end:"]

        record = self._record(size)
        last = "poison"
        for entry, value in enumerate(state):
            last = self._emit(f"insertvalue {record} {last}, {self._real} {value}, {entry}")
        head = f"define internal {record} @{name}({self._arguments([*first, *constants])}) nounwind {{"
        merges = [
            f"{value} = phi {self._real} [{at_first}, %start], [{later}, %step]"
            for value, at_first, later in zip(state, first, following, strict=True)
        ]
        return "\n".join(
            [head, "start:", "br label %test", "test:", *merges, *self._lines, f"ret {record} {last}", "}"]
        )

    def _in_any_lane(self, condition: str) -> str:
        if self._lanes == 1:
            return condition
        bits = self._emit(f"bitcast {self._boolean} {condition} to i{self._lanes}")
        return self._emit(f"icmp ne i{self._lanes} {bits}, 0")

    def _record(self, size: int) -> str:
        return f"[{size} x {self._real}]"

    def _arguments(self, operands: list[str]) -> str:
        return ", ".join(f"{self._real} {operand}" for operand in operands)

    def _emit(self, instruction: str) -> str:
        if instruction not in self._results:
            self._results[instruction] = f"%v{len(self._lines)}"
            self._lines.append(f"{self._results[instruction]} = {instruction}")
        return self._results[instruction]

    def _binary(self, instruction: str, a: Operand, b: Operand) -> str:
        return self._emit(f"{instruction} {self._real} {self.real(a)}, {self.real(b)}")

    def _call(self, name: str, kind: str, operands: list[str]) -> str:
        parameters = ", ".join([kind] * len(operands))
        self._declarations[name] = f"declare {kind} @{name}({parameters})"
        arguments = ", ".join(f"{kind} {operand}" for operand in operands)
        return self._emit(f"call {kind} @{name}({arguments})")

    def _address(self, vector: str, entry: int) -> str:
        return self._emit(f"getelementptr double, ptr {vector}, i64 {entry * self._lanes}")

    def _in_lanes(self, kind: str) -> str:
        return kind if self._lanes == 1 else f"<{self._lanes} x {kind}>"

    def _constant(self, kind: str, text: str) -> str:
        return text if self._lanes == 1 else f"splat ({kind} {text})"
