"""Dead times as extra states, for the methods that need ordinary differential equations.

A delay's states are the coefficients of its source's recent past in Legendre polynomials (Voelker 2019). With n of
them, the transfer function is the Padé approximant of degree n - 1 over n. This form stays well conditioned at any
order, and has no direct path from the source, so a recycle gives no algebraic loop.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import casadi
import numpy as np

from twin.math import Scalar, maximum
from twin.modelling.model import Equations, Model
from twin.modelling.signals import Signal, Signals, by_name, column_of

SHORTEST_DEAD_TIME = 1e-3  # s; a shorter one is taken as this, since the rates are divided by it


def delay_state_names(name: str, order: int) -> list[str]:
    """The names of the states that stand for a delay. The first is the mean of its source over the dead time."""
    return [f"{name}.past{degree}" for degree in range(order)]


def delay_matrices(order: int) -> tuple[np.ndarray, np.ndarray]:
    """A and B of a dead time of one second. The delayed signal is the sum of the states."""
    degrees = np.arange(order)
    rows, columns = np.meshgrid(degrees, degrees, indexing="ij")
    signs = np.where(rows < columns, -1.0, (-1.0) ** (rows - columns + 1))
    weights = 2.0 * degrees + 1
    return weights[:, None] * signs, weights * (-1.0) ** degrees


def with_delays_as_states(model: Model, orders: Mapping[str, int]) -> Model:
    """A model in which some delays are approximated by states, and their signals have become outputs.

    A delay of order n follows its source up to about n radians in one dead time. The model's own states and outputs
    keep their places, and the new ones follow them.

    Args:
        model: The model with delays.
        orders: The number of states for each delay that is to be replaced, by name. The other delays stay.
    """
    if not orders:
        return model
    states = list(model.states)
    for name, order in orders.items():
        states += _delay_states(model[name], order)

    def dynamics(s: Signals, p: Any) -> Equations:
        return _dynamics(model, orders, s)

    return replace(
        model,
        states=states,
        outputs=[*model.outputs, *(model[name] for name in orders)],
        delays=[delay for delay in model.delays if delay.name not in orders],
        dynamics=dynamics,
        jumps={counter: _jump(model, orders, counter) for counter in model.jumps},
    )


def _delay_states(delayed: Signal, order: int) -> list[Signal]:
    """At rest the mean is the source's value, and the other coefficients are 0."""
    mean, *others = delay_state_names(delayed.name, order)
    return [Signal(mean, delayed.unit, delayed.nominal), *(Signal(name, delayed.unit) for name in others)]


def _dynamics(model: Model, orders: Mapping[str, int], s: Signals) -> Equations:
    values = _original_values(model, orders, s)
    own_rates, own_outputs = model.function(column_of(model.states, values), column_of(model.givens, values))
    rates = by_name(model.states, own_rates.elements())
    outputs = by_name(model.outputs, own_outputs.elements())
    values.update(outputs)
    for delay in model.delays:
        if delay.name not in orders:
            continue
        names = delay_state_names(delay.name, orders[delay.name])
        seconds = values[delay.seconds] if isinstance(delay.seconds, str) else delay.seconds
        state_matrix, input_matrix = delay_matrices(len(names))
        past = casadi.vertcat(*(s[name] for name in names))
        change = casadi.DM(state_matrix) @ past + casadi.DM(input_matrix) * values[delay.of]
        change = change / maximum(seconds, SHORTEST_DEAD_TIME)
        rates.update(zip(names, change.elements(), strict=True))
        outputs[delay.name] = values[delay.name]
    return rates, outputs


def _jump(model: Model, orders: Mapping[str, int], counter: str) -> Callable[[Signals, Any], Mapping[str, Scalar]]:
    def jump(s: Signals, p: Any) -> Mapping[str, Scalar]:
        values = _original_values(model, orders, s)
        after = model.jump_functions[counter](column_of(model.states, values), column_of(model.givens, values))
        return by_name(model.states, after.elements())

    return jump


def _original_values(model: Model, orders: Mapping[str, int], s: Signals) -> dict[str, Scalar]:
    """The states and givens of the model with delays, from those of its approximation."""
    values = {}
    for signal in (*model.states, *model.givens):
        if signal.name in orders:
            names = delay_state_names(signal.name, orders[signal.name])
            values[signal.name] = sum(s[name] for name in names)
        else:
            values[signal.name] = s[signal.name]
    return values
