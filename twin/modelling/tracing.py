"""Calling a user's equations on symbols, and reporting a mistake in them with its file, its line and its mend."""

import math
import pickle
import random
import threading
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any, Protocol

import casadi
import numpy as np

from twin.base.errors import InputError, unknown
from twin.compiler.llvm import unsupported_in
from twin.math import Scalar
from twin.modelling import mistakes
from twin.modelling.places import Origins, Place, located, place_now, place_of_error, place_of_function
from twin.modelling.signals import Signal, Signals, replace_parameters
from twin.roots.graphs import column, digest
from twin.roots.solving import NO_ROOT

PlantFunction = Callable[[Signals, Any], Any]
"""A model's dynamics, one of its jumps, or a tally."""

_STAND_INS = (0.0, 0.5, 100.0, -100.0, 1e12, -1e12)  # for float(symbol), to see whether its value matters
_DRAWN_ONCE = (
    "these equations draw a random number. They are called only once, so it stays the same for the whole run. "
    'For noise, declare a disturbance, and give it a "wander" in the scenario.'
)
_ONE_TRACE_AT_A_TIME = threading.RLock()


class Declared(Protocol):
    """What tracing needs of a model."""

    @property
    def states(self) -> Sequence[Signal]: ...
    @property
    def outputs(self) -> Sequence[Signal]: ...
    @property
    def parameters(self) -> Any: ...
    @property
    def dynamics(self) -> PlantFunction: ...
    @property
    def index(self) -> Mapping[str, int]: ...


class _LocatedError(InputError):
    """A mistake whose message has its place already, as when one model's equations call another's."""


class Trace:
    """One function of a model, called on symbols for the leading entries of the value vector.

    Attributes:
        result: What the function returned.
    """

    def __init__(self, model: Declared, equations: PlantFunction, vector: casadi.SX) -> None:
        self._model = model
        self._equations = equations
        self._vector = vector
        floats: list[Place | None] = []
        generators_before = _global_generators()
        try:
            with _floats_as(math.nan, floats):
                self.result = self._call()
        except _LocatedError:
            raise
        except Exception as error:
            raise self._explained(error, floats) from error
        if floats and self._depends_on_floats():
            raise _LocatedError(located(floats[0], mistakes.describe_float(floats[0])))
        if _global_generators() != generators_before:
            warnings.warn(located(place_of_function(equations), _DRAWN_ONCE), stacklevel=1)

    def watch(self) -> tuple[Any, Origins]:
        """Call the function again, and note which line makes each node."""
        origins = Origins()
        with _floats_as(math.nan, []), origins.watching():
            return self._call(), origins

    def mistake(self, message: str, key: object = None) -> InputError:
        """The error for something wrong in the result, at the line of `key` or else where the function returns."""
        place = self.watch()[1].returned_at
        return _LocatedError(located(place.back_to(key) if place and key else place, message))

    def entries(self, returned: Any, what: str) -> dict[str, casadi.SX]:
        """One of the dictionaries in the result, with a single symbol under each name."""
        try:
            named = dict(returned)
        except Exception:  # some versions of CasADi raise a bare one
            kind = type(returned).__name__
            raise self.mistake(f'the {what}s must be a dictionary, as in {{"name": value}}, not {kind}.') from None
        return {name: self._entry(name, value, what) for name, value in named.items()}

    def ordered(self, entries: Mapping[str, casadi.SX], kind: str, signals: Sequence[Signal]) -> casadi.SX:
        """The entries as a vector in the order of `signals`, each of which must have exactly one."""
        names = dict.fromkeys(signal.name for signal in signals)
        for name in entries:
            if name not in names:
                raise self.mistake(self._misplaced(name, kind, names), name)
        for name in names:
            if name not in entries:
                place = "its rate to the first" if kind == "state" else "it to the second"
                raise self.mistake(f"the dynamics return nothing for the {kind} '{name}'. Add {place} dictionary.")
        return column([entries[name] for name in names])

    def function(self, name: str, arguments: list[casadi.SX], results: list[casadi.SX]) -> casadi.Function:
        """Parts of the result as a CasADi function, which is sure to compile."""
        function = casadi.Function(name, arguments, results, {"cse": True, "allow_free": True})
        if function.has_free():
            strays = ", ".join(function.get_free())
            raise self.mistake(f"the result has symbols that are not from this call's `s` or `p`: {strays}. Keep none.")
        if _has_nan_constant(function):
            raise self.mistake("the result has a constant that is NaN. Check the numbers that the equations use.")
        if operation := unsupported_in(function):
            message = f"the equations use {operation}, which cannot be compiled. Write it with twin.math."
            raise _LocatedError(located(self._first_unsupported(), message))
        return function

    def _call(self) -> Any:
        values = dict(zip(self._model.index, self._vector.elements(), strict=False))
        signals = _signals(values, [signal.name for signal in self._model.outputs])
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", r"(?is).*casadi.*numpy", FutureWarning)  # on numpy.tan(symbol)
            warnings.filterwarnings("error", NO_ROOT, RuntimeWarning)  # of an equation in numbers alone
            return self._equations(signals, replace_parameters(self._model.parameters, values))

    def _explained(self, error: Exception, floats: list[Place | None]) -> InputError:
        place = place_of_error(error) or place_of_function(self._equations)
        if place in floats or (floats and "nan" in str(error).lower()):
            return _LocatedError(located(floats[0], mistakes.describe_float(floats[0])))
        return _LocatedError(located(place, mistakes.describe(error, place, self._model.parameters, self._model.index)))

    def _depends_on_floats(self) -> bool:
        """Whether a symbol that became a float shapes the result. One that is only printed does no harm."""
        versions = set()
        for stand_in in (math.nan, *_STAND_INS):
            with suppress(Exception), _floats_as(stand_in, []):  # the stand-in may be outside a function's domain
                results = column(expressions_in(self._call()))
                versions.add(digest(casadi.Function("version", [self._vector], [results])))
        return len(versions) > 1

    def _entry(self, name: str, value: Any, what: str) -> casadi.SX:
        try:
            entry = column([value])
        except (NotImplementedError, RuntimeError, TypeError):
            kind = "None" if value is None else f"a {type(value).__name__}"
            raise self.mistake(f"the {what} of '{name}' is {kind}. Give a number or an expression.", name) from None
        if not entry.is_scalar():
            raise self.mistake(f"the {what} of '{name}' has {entry.numel()} values. Give a single one.", name)
        return entry

    def _misplaced(self, name: str, kind: str, names: Collection[str]) -> str:
        if kind == "state" and name in [signal.name for signal in self._model.outputs]:
            return f"'{name}' is an output, and not a state. The dynamics return the rates first, and then the outputs."
        if name in self._model.index:
            return f"'{name}' is not one of the model's {kind}s. Remove it here, or declare it as one."
        return f"{unknown(kind, name, names)} If it is new, declare it among the model's {kind}s."

    def _first_unsupported(self) -> Place | None:
        origins = self.watch()[1]
        for node in origins.nodes:
            if unsupported_in(casadi.Function("node", [], [node], {"allow_free": True})):
                return origins.place_of(node)
        return origins.returned_at


def trace_dynamics(model: Declared, states: casadi.SX, givens: casadi.SX) -> casadi.Function:
    """The dynamics as a function from (states, givens) to (rates, outputs)."""
    trace = Trace(model, model.dynamics, casadi.vertcat(states, givens))
    if not (isinstance(trace.result, tuple) and len(trace.result) == 2):
        raise trace.mistake("the dynamics must return two dictionaries: `rates, outputs`, or `rates, {}`.")
    rates = trace.ordered(trace.entries(trace.result[0], "rate"), "state", model.states)
    outputs = trace.ordered(trace.entries(trace.result[1], "output value"), "output", model.outputs)
    return trace.function("model", [states, givens], [rates, outputs])


def trace_jump(model: Declared, jump: PlantFunction, states: casadi.SX, givens: casadi.SX) -> casadi.Function:
    """A jump as a function from (states, givens) to the states after it."""
    trace = Trace(model, jump, casadi.vertcat(states, givens))
    before = {signal.name: value for signal, value in zip(model.states, states.elements(), strict=True)}
    after = trace.ordered(before | trace.entries(trace.result, "new value"), "state", model.states)
    return trace.function("jump", [states, givens], [after])


def trace_tally(model: Declared, tally: PlantFunction, values: casadi.SX) -> dict[str, casadi.SX]:
    """Each tally's rate, with `cost` first, from a symbol for the whole value vector."""
    trace = Trace(model, tally, values)
    rates = trace.entries(trace.result, "tallied rate")
    if "cost" not in rates:
        raise trace.mistake("the plant's tally must return a 'cost', its rate per second. Add one.")
    trace.function("tally", [values], [column(list(rates.values()))])
    return {"cost": rates["cost"]} | rates


def expressions_in(result: Any) -> list[Scalar]:
    """The values in what some equations returned: a dictionary, or several."""
    if isinstance(result, Mapping):
        return list(result.values())
    if isinstance(result, tuple):
        return [value for part in result for value in expressions_in(part)]
    return []


def _signals(values: Mapping[str, Scalar], outputs: Collection[str]) -> Signals:
    class TracedSignals(Signals):
        def __getattr__(self, name: str) -> Scalar:
            if name.startswith("__"):
                raise AttributeError(name)
            raise mistakes.describe_unknown_signal(name, values, outputs)

    return TracedSignals(values)


@contextmanager
def _floats_as(stand_in: float, places: list[Place | None]) -> Iterator[None]:
    """Note each line that turns a symbol into a float. CasADi gives NaN for it, and no error."""

    def to_float(value: casadi.SX) -> float:
        if value.is_constant() or threading.get_ident() != thread:
            return float(original(value))
        places.append(place_now())
        return stand_in

    thread = threading.get_ident()
    with _ONE_TRACE_AT_A_TIME:
        original = casadi.SX.__float__
        casadi.SX.__float__ = to_float
        try:
            yield
        finally:
            casadi.SX.__float__ = original


def _global_generators() -> tuple[Any, ...]:
    """The states of Python's and NumPy's own random generators."""
    numpy_state: Any = np.random.get_state(legacy=False)
    return random.getstate(), pickle.dumps(numpy_state)


def _has_nan_constant(function: casadi.Function) -> bool:
    for step in range(function.n_instructions()):
        is_constant = function.instruction_id(step) == casadi.OP_CONST
        if is_constant and math.isnan(function.instruction_constant(step)):
            return True
    return False
