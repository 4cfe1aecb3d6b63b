"""Traced expressions as machine code.

CasADi's instruction list becomes straight-line LLVM, which compiles far faster than the same lines passed
through Numba as Python. Every function has one signature, so the compiled engine and estimators call any
plant by address and are themselves compiled only once.
"""

import ctypes
import struct
from collections.abc import Iterator
from functools import cache as remembered
from pathlib import Path
from typing import Any

import casadi
import llvmlite
import llvmlite.binding as llvm
import numpy as np
from numba.core.registry import cpu_target

from twin import cache
from twin.errors import InputError

_ARITHMETIC = {
    casadi.OP_ADD: "fadd double {a}, {b}",
    casadi.OP_SUB: "fsub double {a}, {b}",
    casadi.OP_MUL: "fmul double {a}, {b}",
    casadi.OP_DIV: "fdiv double {a}, {b}",
    casadi.OP_NEG: "fneg double {a}",
    casadi.OP_SQ: "fmul double {a}, {a}",
    casadi.OP_TWICE: "fadd double {a}, {a}",
    casadi.OP_INV: "fdiv double 1.0, {a}",
}
_LIBRARY = {
    casadi.OP_SQRT: "llvm.sqrt.f64",
    casadi.OP_FABS: "llvm.fabs.f64",
    casadi.OP_FLOOR: "llvm.floor.f64",
    casadi.OP_COPYSIGN: "llvm.copysign.f64",
    casadi.OP_EXP: "exp",
    casadi.OP_LOG: "log",
    casadi.OP_POW: "pow",
    casadi.OP_CONSTPOW: "pow",
    casadi.OP_SIN: "sin",
    casadi.OP_COS: "cos",
    casadi.OP_TANH: "tanh",
}
_CHOICES = {  # condition, value if it holds, value if not
    casadi.OP_FMIN: ("olt double {a}, {b}", "{a}", "{b}"),
    casadi.OP_FMAX: ("ogt double {a}, {b}", "{a}", "{b}"),
    casadi.OP_LT: ("olt double {a}, {b}", "1.0", "0.0"),
    casadi.OP_LE: ("ole double {a}, {b}", "1.0", "0.0"),
    casadi.OP_EQ: ("oeq double {a}, {b}", "1.0", "0.0"),
    casadi.OP_NE: ("une double {a}, {b}", "1.0", "0.0"),
    casadi.OP_NOT: ("oeq double {a}, 0.0", "1.0", "0.0"),
    casadi.OP_IF_ELSE_ZERO: ("une double {a}, 0.0", "{b}", "0.0"),
}
_SIGNATURE = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_void_p)
_LOADED: dict[str, int] = {}


class Native:
    """`result(first, second)` in machine code. It writes the result's non-zeros, column by column."""

    def __init__(self, first: casadi.SX, second: casadi.SX, result: casadi.SX) -> None:
        function = casadi.Function("native", [first, second], [result], {"cse": True})
        name = "f" + cache.key(function.serialize(), _build())
        if name not in _LOADED:
            _LOADED[name] = _load(name, function)
        self.address = _LOADED[name]
        self._sizes = first.nnz(), second.nnz(), result.nnz()

    def __call__(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        first, second = (np.ascontiguousarray(vector, dtype=float) for vector in (first, second))
        if (first.size, second.size) != self._sizes[:2]:
            raise ValueError(f"expected vectors of sizes {self._sizes[:2]}, not {first.size, second.size}")
        result = np.empty(self._sizes[2])
        _SIGNATURE(self.address)(first.ctypes.data, second.ctypes.data, result.ctypes.data)
        return result


def _load(name: str, function: casadi.Function) -> int:
    code = cache.read(name)
    if code is None:
        cache.announce()
        machine = _machine()
        module = llvm.parse_assembly(_source(name, function))
        module.triple, module.data_layout = machine.triple, str(machine.target_data)
        code = machine.emit_object(module)
        cache.write(name, code)
    engine = _engine()
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return int(engine.get_function_address(name))


@remembered
def _build() -> str:
    """What the machine code depends on, beside the expression."""
    target = cpu_target.target_context.codegen().magic_tuple()  # also starts LLVM and binds the C library
    return cache.key(target, llvmlite.__version__, Path(__file__).read_bytes())


def _machine() -> Any:
    return llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
        cpu=llvm.get_host_cpu_name(), features=llvm.get_host_cpu_features().flatten(), opt=2, jit=True
    )


@remembered
def _engine() -> Any:
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())


def _source(name: str, function: casadi.Function) -> str:
    declarations: set[str] = set()
    body = "\n".join(_instructions(function, declarations))
    head = f"define void @{name}(ptr noalias %in0, ptr noalias %in1, ptr noalias %out) nounwind"
    return "\n".join([*sorted(declarations), head + " {", body, "ret void", "}"])


def _instructions(function: casadi.Function, declarations: set[str]) -> Iterator[str]:
    held: dict[int, str] = {}  # what each of CasADi's work slots holds now
    for step in range(function.n_instructions()):
        operation, new = function.instruction_id(step), f"%v{step}"
        sources, targets = function.instruction_input(step), function.instruction_output(step)
        if operation == casadi.OP_OUTPUT:
            yield f"{new} = getelementptr double, ptr %out, i64 {targets[1]}"
            yield f"store double {held[sources[0]]}, ptr {new}"
            continue
        if operation == casadi.OP_CONST:
            new = "0x" + struct.pack(">d", function.instruction_constant(step)).hex().upper()
        elif operation == casadi.OP_INPUT:
            yield f"{new}p = getelementptr double, ptr %in{sources[0]}, i64 {sources[1]}"
            yield f"{new} = load double, ptr {new}p"
        else:
            yield from _operation(operation, new, [held[source] for source in sources], declarations)
        held[targets[0]] = new


def _operation(operation: int, new: str, operands: list[str], declarations: set[str]) -> Iterator[str]:
    a, b = operands[0], operands[-1]
    if operation in _ARITHMETIC:
        yield f"{new} = " + _ARITHMETIC[operation].format(a=a, b=b)
    elif operation in _LIBRARY:
        declarations.add(f"declare double @{_LIBRARY[operation]}({', '.join('double' for _ in operands)})")
        yield f"{new} = call double @{_LIBRARY[operation]}({', '.join('double ' + o for o in operands)})"
    elif operation in _CHOICES:
        condition, yes, no = (part.format(a=a, b=b) for part in _CHOICES[operation])
        yield f"{new}c = fcmp {condition}"
        yield f"{new} = select i1 {new}c, double {yes}, double {no}"
    elif operation == casadi.OP_SIGN:
        yield from _operation(casadi.OP_LT, f"{new}u", ["0.0", a], declarations)
        yield from _operation(casadi.OP_LT, f"{new}d", [a, "0.0"], declarations)
        yield f"{new} = fsub double {new}u, {new}d"
    else:
        called = next(key for key, value in vars(casadi).items() if key[:3] == "OP_" and value == operation)
        raise InputError(f"the plant's equations use {called[3:].lower()}. Write it with twin.math.")
