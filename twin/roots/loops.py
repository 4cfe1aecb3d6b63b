"""A `while` loop on numbers, arrays and symbols.

On symbols, a loop is one call of a CasADi function from (state, constants) to the last state. CasADi can evaluate
and pickle that function as it is. The compiler asks `step_of` for its step, and makes a real loop of it.
"""

from collections.abc import Callable
from typing import Any

import casadi
import numpy as np

from twin.roots.graphs import column, digest, split_off_constants
from twin.roots.logic import Record, choose, flatten, rebuild

_PREFIX = "twin_loop_"
_FAN_OUT = 4
_LEVELS = 5
MOST_STEPS = _FAN_OUT**_LEVELS
"""A loop must end by itself within this many steps."""


def repeat(step: Callable[[Record], Record], start: Record) -> Record:
    """Apply `step` to a named tuple for as long as its first field holds. Each entry of an array stops by itself."""
    if any(isinstance(value, casadi.SX) for value in flatten(start)):
        return _repeat_on_symbols(step, start)
    state: Any = start
    while np.any(state[0]):
        state = choose(state[0], step(state), state)
    return state


def step_of(function: casadi.Function) -> casadi.Function | None:
    """If a function is a loop, its step: from (state, constants) to the next state. The state's first entry is 0
    once the loop has ended."""
    if not function.name().startswith(_PREFIX):
        return None
    name = f"step_of_{function.name()}"
    return next(inner for inner in function.find_functions() if inner.name() == name)


def _repeat_on_symbols(step: Callable[[Record], Record], start: Record) -> Record:
    first = column(flatten(start))
    state = casadi.SX.sym("state", first.numel())
    following = column(flatten(step(rebuild(start, iter(state.elements())))))
    function, constants = split_off_constants(following, state)
    last = _loop(function)(first, constants)
    return rebuild(start, iter(casadi.SX(last).elements()))


def _loop(step: casadi.Function) -> casadi.Function:
    """CasADi has no loop, but it has a lazy choice. So this is a tree of steps, whose branches are skipped."""
    name = _PREFIX + digest(step)
    arguments = step.sx_in()
    skip = casadi.Function("skip", arguments, [arguments[0]])
    branch = casadi.Function(f"step_of_{name}", arguments, [step(*arguments)])
    first, constants = step.mx_in()
    for level in range(_LEVELS, 0, -1):
        unless_ended = casadi.Function.if_else("unless_ended", branch, skip)
        state = first
        for _ in range(_FAN_OUT):
            state = unless_ended(state[0], state, constants)
        branch = casadi.Function(name if level == 1 else "steps", [first, constants], [state], {"never_inline": True})
    return branch
