"""A plant's equations: named signals, parameters, and one plain function, traced once."""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import casadi
import numpy as np

from twin.base.errors import InputError, require, unknown
from twin.math import Scalar
from twin.modelling.delays import Delay, check_delays, starting_values
from twin.modelling.failures import missing_root
from twin.modelling.signals import (
    Signal,
    Signals,
    by_name,
    moved_parameter_signals,
    names_of,
    parameter_signals,
    replace_parameters,
    with_nominal,
)
from twin.modelling.signals import parameter as parameter  # the first release had it in this module
from twin.modelling.tracing import Trace, trace_dynamics, trace_jump
from twin.roots.traced import has_root

Equations = tuple[Mapping[str, Scalar], Mapping[str, Scalar]]
"""Each state's rate of change per second, and each output's value."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Model:
    """Ordinary differential equations over named signals. One model serves simulation, estimation and control.

    All of a model's values lie in one *value vector*: states, inputs, disturbances, delayed signals, parameters,
    outputs. The four in the middle are what the equations take as given, and are called the *givens*.
    `model["name"]` is the `Signal` of that name.

    Attributes:
        states: The signals that the equations integrate.
        inputs: The signals that actuators move. Each needs finite bounds.
        dynamics: A function `dynamics(s, p)` that gets the states, inputs and disturbances in `s` and the parameters
            in `p`. It returns two dictionaries: each state's rate of change per second, and each output's value.
            It is called once, on symbols, so it must use `twin.math` and cannot branch on a value.
        disturbances: The signals that come from outside, set-points among them.
        outputs: The signals that are computed from the others.
        parameters: An instance of a frozen dataclass. Its float fields, nested ones too, are named by their dotted
            path, such as "pipe.length".
        jumps: Sudden changes, such as a furnace's walk. Each is a function like the dynamics that returns the new
            values of some states, under the name of a disturbance that counts how often it has happened.
        delays: The dead times. Each `Delay` gives the dynamics one more signal: another one as it was a while ago.

    Raises:
        InputError: If a name is declared twice or is "time", an input has no finite bounds, or a delay names
            something that does not exist. A mistake in the dynamics is reported when they are first used.

    Example:
        >>> import twin
        >>> def dynamics(s, p):
        ...     outflow = 0.5 * twin.math.sqrt(s.level)
        ...     return {"level": s.inflow - outflow}, {"outflow": outflow}
        >>> tank = twin.Model(
        ...     states=[twin.Signal("level", "m", nominal=4.0)],
        ...     inputs=[twin.Signal("inflow", "m/s", nominal=1.0, low=0.0, high=2.0)],
        ...     outputs=[twin.Signal("outflow", "m/s")],
        ...     dynamics=dynamics,
        ... )
        >>> tank.evaluate({"inflow": 1.5})
        ({'level': 0.5}, {'outflow': 1.0})
    """

    states: Sequence[Signal]
    inputs: Sequence[Signal]
    dynamics: Callable[[Signals, Any], Equations]
    disturbances: Sequence[Signal] = ()
    outputs: Sequence[Signal] = ()
    parameters: Any = None
    jumps: Mapping[str, Callable[[Signals, Any], Mapping[str, Scalar]]] = field(default_factory=dict)
    delays: Sequence[Delay] = ()

    def __post_init__(self) -> None:
        self._check_delays()
        counts = Counter(self._all_names())
        for name, count in counts.items():
            if count > 1:
                raise InputError(f"the model declares '{name}' twice. Rename one of them.")
        if "time" in counts:
            raise InputError("the model declares 'time', which is the clock's name. Rename it.")
        for signal in self.inputs:
            if not -math.inf < signal.low < signal.high < math.inf:
                raise InputError(f"the input '{signal.name}' needs finite bounds, with low below high.")
            _check_levels(signal)
        for signal in (*self.states, *self.disturbances, *self.outputs):
            if signal.levels:
                raise InputError(f"'{signal.name}' has levels, but only an input can. Remove them.")
        for signal in (*self.states, *self.inputs, *self.outputs):
            if signal.uncertainty is not None:
                raise InputError(
                    f"'{signal.name}' has an uncertainty, but of the signals only a disturbance can. "
                    "Declare it on a parameter, a Sensor or an Actuator."
                )

    @cached_property
    def constants(self) -> tuple[Signal, ...]:
        """The parameters as signals, each named by its dotted path."""
        return tuple(parameter_signals(self.parameters))

    @cached_property
    def delayed(self) -> tuple[Signal, ...]:
        """The signal that each delay gives. It has the unit, the bounds and the starting value of its source."""
        if not self.delays:
            return ()
        declared = (*self.states, *self.inputs, *self.disturbances, *self.constants, *self.outputs)
        named = {signal.name: signal for signal in declared}
        nominal = np.array([named[name].nominal if name in named else 0.0 for name in self.index])
        try:
            starts = starting_values(self.delays, self.function, self.index, nominal)
        except InputError:
            for delay in self.delays:
                nominal[self.index[delay.name]] = named[delay.of].nominal
            self._require_roots(nominal[: len(nominal) - len(self.outputs)], "at the starting values")
            raise
        signals = []
        for delay, start in zip(self.delays, starts, strict=True):
            about = f"{delay.of}, after its dead time"
            signals.append(
                replace(named[delay.of], name=delay.name, nominal=start, about=about, levels=(), uncertainty=None)
            )
        return tuple(signals)

    @cached_property
    def givens(self) -> tuple[Signal, ...]:
        """The inputs, disturbances, delayed signals and parameters, in that order."""
        return (*self.inputs, *self.disturbances, *self.delayed, *self.constants)

    @cached_property
    def signals(self) -> tuple[Signal, ...]:
        """The states, givens and outputs, in the order of the value vector."""
        return (*self.states, *self.givens, *self.outputs)

    @cached_property
    def index(self) -> dict[str, int]:
        """The place of each signal and parameter in the value vector, by name."""
        return {name: place for place, name in enumerate(self._all_names())}

    def _all_names(self) -> list[str]:
        """The names in the value vector. Unlike `signals`, they are known before the equations are traced."""
        before = names_of([*self.states, *self.inputs, *self.disturbances])
        after = names_of([*self.constants, *self.outputs])
        return [*before, *(delay.name for delay in self.delays), *after]

    def dead_time(self, delay: Delay) -> float:
        """Find the nominal length of a delay, whether it is fixed or a parameter.

        Args:
            delay: One of the model's `delays`.

        Returns:
            Its dead time, in seconds.
        """
        if isinstance(delay.seconds, str):
            return self[delay.seconds].nominal
        return float(delay.seconds)

    def __getitem__(self, name: str) -> Signal:
        if name not in self.index:
            raise unknown("signal", name, self.index)
        return self.signals[self.index[name]]

    @cached_property
    def function(self) -> casadi.Function:
        """The equations as a CasADi function, from the vectors (states, givens) to the vectors (rates, outputs)."""
        states = casadi.SX.sym("states", len(self.states))
        givens = casadi.SX.sym("givens", len(self.index) - len(self.states) - len(self.outputs))
        return trace_dynamics(self, states, givens)

    @cached_property
    def jump_functions(self) -> dict[str, casadi.Function]:
        """Each jump as a CasADi function, from the vectors (states, givens) to the states after it."""
        states, givens = self.function.sx_in()
        functions = {}
        for counter, jump in self.jumps.items():
            require("disturbance", counter, names_of(self.disturbances), "the model's jumps")
            functions[counter] = trace_jump(self, jump, states, givens)
        return functions

    def call(self, equations: Callable[[Signals, Any], Any], vector: casadi.SX) -> Any:
        """Trace `equations(s, p)` on symbols for the leading entries of the value vector."""
        return Trace(self, equations, vector).result

    @cached_property
    def nominal(self) -> np.ndarray:
        """The value vector at the nominal point, with the outputs computed there. It is read-only."""
        states = [signal.nominal for signal in self.states]
        givens = [signal.nominal for signal in self.givens]
        _, outputs = self._at(np.array([*states, *givens]), "at the starting values")
        vector = np.concatenate([states, givens, outputs])
        vector.flags.writeable = False
        return vector

    def span(self, name: str, low: float | None = None, high: float | None = None) -> tuple[float, float]:
        """Find a finite range for a signal, as for scaling it.

        Args:
            name: The name of the signal or parameter.
            low: The lower end to use in place of the signal's lower bound.
            high: The upper end to use in place of its upper bound.

        Returns:
            The lower and the upper end. An end that would be infinite is put at a distance from the nominal value:
            the size of that value, or 1 if that is more.
        """
        signal = self[name]
        if low is None:
            low = signal.low
        if high is None:
            high = signal.high
        nominal = float(self.nominal[self.index[name]])
        distance = max(abs(nominal), 1.0)
        if not math.isfinite(low):
            low = nominal - distance
        if not math.isfinite(high):
            high = nominal + distance
        return low, high

    def evaluate(self, values: Mapping[str, float] | None = None) -> tuple[dict[str, float], dict[str, float]]:
        """Evaluate the equations at one point.

        Args:
            values: The values of some states or givens, by name. The others have their nominal values. A delayed
                signal that is not named has the value of its source.

        Returns:
            Two dictionaries: each state's rate of change per second, and each output's value.

        Raises:
            InputError: If a name is not that of a state or a given, or a `twin.math.solve` has no root at this point.
        """
        values = dict(values or {})
        delayed = {delay.name: values.pop(delay.name) for delay in self.delays if delay.name in values}
        model = self.with_values(values)
        point = np.array([signal.nominal for signal in (*model.states, *model.givens)], dtype=float)
        for name, value in delayed.items():
            point[self.index[name]] = value
        rates, outputs = self._at(point, "at the values given to `evaluate`")
        return by_name(self.states, rates), by_name(self.outputs, outputs)

    def _at(self, point: np.ndarray, where: str) -> tuple[list[float], list[float]]:
        """The rates and the outputs, from the states and the givens. A `solve` with no root is an error."""
        rates, outputs = (result.elements() for result in self.function(*np.split(point, [len(self.states)])))
        if np.isnan([*rates, *outputs]).any():
            self._require_roots(point, where)
        return rates, outputs

    def _require_roots(self, point: np.ndarray, where: str) -> None:
        if has_root(self.function) and (reason := missing_root(self, point)):
            raise InputError(f"{reason} This is {where}.")

    def with_values(self, values: Mapping[str, float]) -> "Model":
        """Make a model with the same equations and other nominal values. This one does not change.

        Args:
            values: The new nominal values of some states, inputs, disturbances or parameters, by name.

        Returns:
            The model with those values.

        Raises:
            InputError: If a name is none of those.
        """
        if not values:
            return self
        parameter_names = set(names_of(self.constants))
        settable = parameter_names.union(names_of([*self.states, *self.inputs, *self.disturbances]))
        for name in values:
            if name not in settable:
                raise unknown("signal or parameter", name, [known for known in self.index if known in settable])

        model = object.__new__(type(self))
        known = vars(model)
        known.update({entry.name: getattr(self, entry.name) for entry in fields(self)})
        for kind in ("states", "inputs", "disturbances"):
            known[kind] = _with_nominals(known[kind], values)
        known["constants"] = self.constants
        if not parameter_names.isdisjoint(values):
            known["parameters"] = replace_parameters(self.parameters, values)
            known["constants"] = moved_parameter_signals(self.constants, known["parameters"])
        model._check_delays()  # the only check that depends on values

        # These hold no values, so they are shared.
        known["function"] = self.function
        known["index"] = self.index
        if "jump_functions" in vars(self):
            known["jump_functions"] = self.jump_functions
        return model

    def _check_delays(self) -> None:
        check_delays(self.delays, (*self.states, *self.inputs, *self.disturbances, *self.outputs), self.constants)


def _check_levels(signal: Signal) -> None:
    if not signal.levels:
        return
    if (signal.low, signal.high) != (signal.levels[0], signal.levels[-1]):
        raise InputError(f"the bounds of '{signal.name}' must be its lowest and highest levels. Leave them out.")


def _with_nominals(signals: Sequence[Signal], values: Mapping[str, float]) -> tuple[Signal, ...]:
    moved = []
    for signal in signals:
        if signal.name in values:
            signal = with_nominal(signal, values[signal.name])
        moved.append(signal)
    return tuple(moved)
