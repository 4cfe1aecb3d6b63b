"""Traced expressions as machine code.

CasADi's instruction list becomes straight-line LLVM, which compiles far faster than the same lines passed
through Numba as Python. Every function has one signature, so the compiled engine and estimators call any
plant by address and are themselves compiled only once.
"""

import ctypes
import functools
from typing import Any

import casadi
import llvmlite
import llvmlite.binding as llvm
import numpy as np
from numba.core.registry import cpu_target

from twin.compiler import cache
from twin.compiler.assembly import Rewrite
from twin.compiler.fingerprint import Fingerprint
from twin.compiler.llvm import source

_SIGNATURE = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_void_p)
_OPTIMISATION_LEVEL = 2
_ADDRESSES: dict[str, int] = {}  # of the functions that this process has loaded, by name


class Native:
    """The expression `result`, as a function of the vectors of symbols `first` and `second`, in machine code.

    It writes the result's non-zeros, column by column. With `lanes`, it works on that many problems at once, and
    each entry of a vector is that many numbers. Compiled code runs it by `address`, with `twin.compiler.jit.call`.
    A `rewrite` from `ordering` or `hoisting` takes a little longer to compile, and less time to run.
    """

    def __init__(
        self, first: casadi.SX, second: casadi.SX, result: casadi.SX, lanes: int = 1, rewrite: Rewrite | None = None
    ) -> None:
        function = casadi.Function("native", [first, second], [result], {"cse": True})
        name = "f" + cache.key(function.serialize(), lanes, _digest(rewrite), toolchain())
        if name not in _ADDRESSES:
            _ADDRESSES[name] = _load(name, function, lanes, rewrite)
        self.address = _ADDRESSES[name]
        self._argument_sizes = (first.nnz() * lanes, second.nnz() * lanes)
        self._result_size = result.nnz() * lanes

    def __call__(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        first = np.ascontiguousarray(first, dtype=float)
        second = np.ascontiguousarray(second, dtype=float)
        sizes = (first.size, second.size)
        if sizes != self._argument_sizes:
            raise ValueError(f"expected vectors of sizes {self._argument_sizes}, not {sizes}")
        result = np.empty(self._result_size)
        function = _SIGNATURE(self.address)
        function(first.ctypes.data, second.ctypes.data, result.ctypes.data)
        return result


def _load(name: str, function: casadi.Function, lanes: int, rewrite: Rewrite | None) -> int:
    """Link the function into this process, compiling it unless the cache has it. Returns its address."""
    object_code = cache.read(name)
    if object_code is None:
        cache.announce()
        object_code = _compile(name, function, lanes, rewrite)
        cache.write(name, object_code)
    linker = _linker()
    linker.add_object_file(llvm.ObjectFileRef.from_data(object_code))
    linker.finalize_object()
    return int(linker.get_function_address(name))


def _compile(name: str, function: casadi.Function, lanes: int, rewrite: Rewrite | None) -> bytes:
    machine = _machine()
    module = llvm.parse_assembly(source(name, function, lanes, rewrite))
    module.triple = machine.triple
    module.data_layout = str(machine.target_data)
    return machine.emit_object(module)


@functools.cache
def _digest(rewrite: Rewrite | None) -> str:
    return Fingerprint(rewrite).digest


@functools.cache
def toolchain() -> str:
    """What the machine code depends on, beside the expression."""
    cpu_target.target_context.codegen()  # starts LLVM and binds the C library
    processor = (llvm.get_process_triple(), llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten())
    versions = (casadi.__version__, llvmlite.__version__)
    return cache.key(processor, versions, Fingerprint(_compile).digest)


def _machine() -> Any:
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(
        cpu=llvm.get_host_cpu_name(),
        features=llvm.get_host_cpu_features().flatten(),
        opt=_OPTIMISATION_LEVEL,
        jit=True,
    )


@functools.cache
def _linker() -> Any:
    """It owns the memory of all loaded code, so it lives as long as the process."""
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())
