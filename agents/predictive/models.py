"""Models made from a plant's own: its linearisation, and the same equations with unknown loads."""

from collections.abc import Container, Sequence
from dataclasses import replace
from math import inf
from typing import Any

import casadi
import numpy as np
from scipy import sparse

from twin import Model, Signal, Signals
from twin.modelling.linearisation import Slopes, linearise_model
from twin.modelling.model import Equations
from twin.modelling.pade import with_delays_as_states
from twin.modelling.signals import by_name, column_of

PADE_ORDER = 5  # follows a dead time up to about 5 radians of its phase


def linearised(model: Model, setpoints: Sequence[str]) -> Model:
    """The model's first-order expansion about its nominal point, with the same signals and dead times.

    An output that reads one of the `setpoints`, such as a squared error, is part of the goal and stays as it is.
    """
    linearise_model(model, [signal.name for signal in model.inputs], [])  # refuses a point that has no slopes
    slopes = Slopes(model)
    rows = [*range(len(model.states)), *(slopes.row(signal.name) for signal in model.outputs)]
    at_nominal = casadi.DM(slopes.results(slopes.nominal)[rows])
    jacobian = casadi.DM(sparse.csc_matrix(np.nan_to_num(slopes.at(slopes.nominal)[rows])))

    def dynamics(s: Signals, p: Any) -> Equations:
        change = column_of([*model.states, *model.givens], s) - casadi.DM(slopes.nominal)
        results = casadi.densify(at_nominal + jacobian @ change).elements()
        count = len(model.states)
        outputs = by_name(model.outputs, results[count:])
        _, exact = model.function(column_of(model.states, s), column_of(model.givens, s))
        for name, output in by_name(model.outputs, exact.elements()).items():
            if any(casadi.depends_on(output, s[setpoint]) for setpoint in setpoints):
                outputs[name] = output
        return by_name(model.states, results[:count]), outputs

    # To match the readings, a linear model's states may have to go where the plant's cannot.
    unbounded = [replace(state, low=-inf, high=inf) for state in model.states]
    return replace(model, states=unbounded, dynamics=dynamics)


def with_inner_delays_as_states(model: Model, known: Container[str]) -> Model:
    """The model with Padé states for each dead time whose source is not among the signals whose past is `known`."""
    orders = {delay.name: PADE_ORDER for delay in model.delays if delay.of not in known}
    return with_delays_as_states(model, orders)


def load_name(signal: str) -> str:
    """The name of the unknown load on a signal."""
    return f"{signal}.load"


def with_loads(model: Model, names: Sequence[str]) -> Model:
    """The model with an unknown load, as one more disturbance, on each of some signals.

    A load adds to a state's rate, to an output's value, or to an input wherever the equations read it, delayed or not.
    """
    sources = {delay.name: delay.of for delay in model.delays}
    inputs = {signal.name for signal in model.inputs}

    def load(s: Signals, name: str) -> Any:
        return s[load_name(name)] if name in names else 0.0

    def dynamics(s: Signals, p: Any) -> Equations:
        givens = []
        for given in model.givens:
            source = sources.get(given.name, given.name)
            givens.append(s[given.name] + (load(s, source) if source in inputs else 0.0))
        results = model.function(column_of(model.states, s), casadi.vertcat(casadi.SX(0, 1), *givens))
        rates = by_name(model.states, results[0].elements())
        outputs = by_name(model.outputs, results[1].elements())
        for table in (rates, outputs):
            for name in table:
                table[name] += load(s, name)
        return rates, outputs

    loads = [Signal(load_name(name)) for name in names]
    return replace(model, disturbances=[*model.disturbances, *loads], dynamics=dynamics)


def acting_givens(model: Model) -> set[str]:
    """The names of the givens that the states' rates depend on, at once or after a dead time."""
    states, givens = model.function.sx_in()
    rates, _ = model.function(states, givens)
    used = casadi.which_depends(rates, givens, 1, False)
    names = {given.name for given, is_used in zip(model.givens, used, strict=True) if is_used}
    return names | {delay.of for delay in model.delays if delay.name in names}
