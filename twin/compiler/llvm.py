"""Translates a CasADi function's list of instructions into LLVM assembly."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import accumulate

import casadi

from twin.base.errors import InputError
from twin.compiler.assembly import Assembly, Rewrite
from twin.compiler.exponential import exponential
from twin.roots.loops import step_of

_COMPARISONS = {
    casadi.OP_LT: "olt",
    casadi.OP_LE: "ole",
    casadi.OP_EQ: "oeq",
    casadi.OP_NE: "une",
}
_LOGIC = {casadi.OP_AND: "and", casadi.OP_OR: "or"}
_INTRINSICS = {
    casadi.OP_SQRT: "sqrt",
    casadi.OP_FABS: "fabs",
    casadi.OP_FLOOR: "floor",
    casadi.OP_CEIL: "ceil",
    casadi.OP_COPYSIGN: "copysign",
}
_C_FUNCTIONS = {
    casadi.OP_LOG: "log",
    casadi.OP_POW: "pow",
    casadi.OP_CONSTPOW: "pow",
    casadi.OP_TANH: "tanh",
    casadi.OP_SIN: "sin",
    casadi.OP_COS: "cos",
    casadi.OP_TAN: "tan",
    casadi.OP_ASIN: "asin",
    casadi.OP_ACOS: "acos",
    casadi.OP_ATAN: "atan",
    casadi.OP_ATAN2: "atan2",
    casadi.OP_SINH: "sinh",
    casadi.OP_COSH: "cosh",
    casadi.OP_ASINH: "asinh",
    casadi.OP_ACOSH: "acosh",
    casadi.OP_ATANH: "atanh",
    casadi.OP_ERF: "erf",
    casadi.OP_LOG1P: "log1p",
    casadi.OP_EXPM1: "expm1",
    casadi.OP_HYPOT: "hypot",
    casadi.OP_FMOD: "fmod",
    casadi.OP_REMAINDER: "remainder",
}
_STRUCTURE = {casadi.OP_INPUT, casadi.OP_OUTPUT, casadi.OP_CONST, casadi.OP_CALL, casadi.OP_PARAMETER}
_UNARY = {casadi.OP_NEG, casadi.OP_SQ, casadi.OP_TWICE, casadi.OP_INV, casadi.OP_EXP, casadi.OP_NOT, casadi.OP_SIGN}
_ARITHMETIC = {casadi.OP_ADD, casadi.OP_SUB, casadi.OP_MUL, casadi.OP_DIV}
_CHOICES = {casadi.OP_FMIN, casadi.OP_FMAX, casadi.OP_IF_ELSE_ZERO}
_SUPPORTED = _STRUCTURE.union(_UNARY, _ARITHMETIC, _CHOICES, _COMPARISONS, _LOGIC, _INTRINSICS, _C_FUNCTIONS)


@dataclass(frozen=True, eq=False, repr=False)
class _Value:
    """The result of one of CasADi's instructions, and where it came from."""

    name: str  # in the assembly
    operation: int = casadi.OP_INPUT
    operands: tuple["_Value", ...] = ()
    constant: float = math.nan  # if the operation is OP_CONST
    condition: str = ""  # if it is 1 or 0 as some condition holds, the name of that condition


def source(name: str, function: casadi.Function, lanes: int, rewrite: Rewrite | None = None) -> str:
    """A module with `void name(first*, second*, result*)`. In memory, each entry's lanes lie together."""
    code = Assembly(lanes)

    def load(argument: int, entry: int) -> _Value:
        return _Value(code.load(argument, entry))

    for _, entry, value in _results(code, function, load):
        code.store(value.name, entry)
    if rewrite is not None:
        code.rewrite(rewrite)
    return code.module(name)


def unsupported_in(function: casadi.Function) -> str | None:
    """The name of an operation or a called function that cannot be compiled, if there is one."""
    for called in (function, *function.find_functions()):
        if called.is_a("SXFunction"):
            operations = {called.instruction_id(step) for step in range(called.n_instructions())}
            if missing := operations - _SUPPORTED:
                return _name_of(min(missing))
        elif called.class_name() not in ("MXFunction", "Switch"):  # of which loops and derivatives are made
            return f"CasADi's {called.class_name()}"
    return None


def _results(
    code: Assembly, function: casadi.Function, read: Callable[[int, int], _Value]
) -> Iterator[tuple[int, int, _Value]]:
    """Write a function's instructions. Each entry of each result comes with its two indices, as `read` takes them."""
    work: dict[int, _Value] = {}  # what each of CasADi's work slots holds now
    nodes = None
    for step in range(function.n_instructions()):
        operation = function.instruction_id(step)
        reads = function.instruction_input(step)
        writes = function.instruction_output(step)
        if operation == casadi.OP_OUTPUT:
            yield writes[0], writes[1], work[reads[0]]
        elif operation == casadi.OP_INPUT:
            work[writes[0]] = read(*reads)
        elif operation == casadi.OP_CONST:
            constant = function.instruction_constant(step)
            work[writes[0]] = _Value(code.real(constant), operation, constant=constant)
        elif operation == casadi.OP_CALL:
            nodes = function.instructions_sx() if nodes is None else nodes
            results = _call(code, nodes[step].which_function(), [work[slot] for slot in reads])
            work.update(zip(writes, results, strict=True))  # an unused result goes to the slot -1
        else:
            operands = tuple(work[slot] for slot in reads)
            work[writes[0]] = _translate(code, operation, operands)


def _call(code: Assembly, function: casadi.Function, operands: list[_Value]) -> list[_Value]:
    """Write a call in place, or as a loop. The entries of all arguments come in one list, as do the results'."""
    if step := step_of(function):
        return _loop(code, function.name(), step, operands)
    if not function.is_a("SXFunction"):  # as the derivative of a `solve` is not
        function = function.expand()
    starts = [0, *accumulate(function.nnz_in(argument) for argument in range(function.n_in()))]
    results = _results(code, function, lambda argument, entry: operands[starts[argument] + entry])
    return [value for _, _, value in sorted(results, key=lambda result: result[:2])]


def _loop(code: Assembly, name: str, step: casadi.Function, operands: list[_Value]) -> list[_Value]:
    def write_step(inner: Assembly, state: list[str], constants: list[str]) -> list[str]:
        following = _call(inner, step, [_Value(operand) for operand in (*state, *constants)])
        return [value.name for value in following]

    names = [operand.name for operand in operands]
    size = step.nnz_in(0)
    return [_Value(result) for result in code.loop(name, write_step, names[:size], names[size:])]


def _translate(code: Assembly, operation: int, operands: tuple[_Value, ...]) -> _Value:
    if condition := _condition(code, operation, operands):
        return _Value(code.select(condition, 1.0, 0.0), operation, operands, condition=condition)
    if operation == casadi.OP_IF_ELSE_ZERO:
        return _Value(code.select(_holds(code, operands[0]), operands[1].name, 0.0), operation, operands)
    name = None
    if operation == casadi.OP_ADD:
        name = _guarded_limit(code, *operands) or _choice(code, *operands)
    return _Value(name or _operate(code, operation, [operand.name for operand in operands]), operation, operands)


def _condition(code: Assembly, operation: int, operands: tuple[_Value, ...]) -> str | None:
    """What a comparison or a logical operation gives. None for any other."""
    if operation in _COMPARISONS:
        return code.compare(operands[0].name, _COMPARISONS[operation], operands[1].name)
    if operation in _LOGIC:
        return code.logic(_LOGIC[operation], *(_holds(code, operand) for operand in operands))
    if operation == casadi.OP_NOT:
        return code.opposite(_holds(code, operands[0]))
    return None


def _holds(code: Assembly, value: _Value) -> str:
    return value.condition or code.compare(value.name, "une", 0.0)


def _choice(code: Assembly, first: _Value, second: _Value) -> str | None:
    """The sum that CasADi traces for `if_else`, as one choice. None for any other sum."""
    if not first.operation == second.operation == casadi.OP_IF_ELSE_ZERO:
        return None
    condition, if_true = first.operands
    opposite, if_false = second.operands
    if opposite.operation != casadi.OP_NOT or opposite.operands[0] is not condition:
        return None
    chosen = code.select(_holds(code, condition), if_true.name, if_false.name)
    return code.add(chosen, 0.0)  # the sum turns -0 into 0


def _guarded_limit(code: Assembly, extreme: _Value, guard: _Value) -> str | None:
    """The sum that `twin.math` traces for the maximum or minimum of a value and a number, as one choice.

    The result is the same as that of the sum, whose terms LLVM then drops. None for any other sum.
    """
    if extreme.operation not in (casadi.OP_FMAX, casadi.OP_FMIN):
        return None
    value, limit = extreme.operands
    if value.operation == casadi.OP_CONST:
        limit, value = extreme.operands
    if math.isnan(limit.constant) or not _is_nan_guard(guard, value):
        return None

    is_maximum = extreme.operation == casadi.OP_FMAX
    at_limit = code.compare(value.name, "ole" if is_maximum else "oge", limit.name)  # false for a NaN
    zero_passes = limit.constant < 0 if is_maximum else limit.constant > 0
    passed = code.add(value.name, 0.0) if zero_passes else value.name  # adding 0 turns -0 into 0
    return code.select(at_limit, limit.constant + 0.0, passed)


def _is_nan_guard(guard: _Value, value: _Value) -> bool:
    """Whether `guard` is `floor(value) if not value <= inf else 0`."""
    match guard:
        case _Value(
            operation=casadi.OP_IF_ELSE_ZERO,
            operands=(
                _Value(operation=casadi.OP_NOT, operands=(_Value(operation=casadi.OP_LE, operands=(tested, bound)),)),
                _Value(operation=casadi.OP_FLOOR, operands=(passed,)),
            ),
        ):
            return tested is value and passed is value and bound.constant == math.inf
    return False


def _operate(code: Assembly, operation: int, operands: list[str]) -> str:
    if operation in _INTRINSICS:
        return code.intrinsic(_INTRINSICS[operation], operands)
    if operation in _C_FUNCTIONS:
        return code.c_function(_C_FUNCTIONS[operation], operands)
    if len(operands) == 1:
        return _unary(code, operation, *operands)
    return _binary(code, operation, *operands)


def _unary(code: Assembly, operation: int, x: str) -> str:
    match operation:
        case casadi.OP_NEG:
            return code.negate(x)
        case casadi.OP_SQ:
            return code.multiply(x, x)
        case casadi.OP_TWICE:
            return code.add(x, x)
        case casadi.OP_INV:
            return code.divide(1.0, x)
        case casadi.OP_EXP:
            return exponential(code, x)
        case casadi.OP_SIGN:
            unless_positive = code.select(code.compare(x, "olt", 0.0), -1.0, x)  # a zero or a NaN stays
            return code.select(code.compare(x, "ogt", 0.0), 1.0, unless_positive)
    raise _unsupported(operation)


def _binary(code: Assembly, operation: int, a: str, b: str) -> str:
    match operation:
        case casadi.OP_ADD:
            return code.add(a, b)
        case casadi.OP_SUB:
            return code.subtract(a, b)
        case casadi.OP_MUL:
            return code.multiply(a, b)
        case casadi.OP_DIV:
            return code.divide(a, b)
        case casadi.OP_FMIN:
            return code.select(code.compare(a, "olt", b), a, b)
        case casadi.OP_FMAX:
            return code.select(code.compare(a, "ogt", b), a, b)
    raise _unsupported(operation)


def _unsupported(operation: int) -> InputError:
    return InputError(f"the plant's equations use {_name_of(operation)}. Write it with twin.math.")


def _name_of(operation: int) -> str:
    names = {value: name for name, value in vars(casadi).items() if name.startswith("OP_")}
    return names[operation].removeprefix("OP_").lower()
