"""A plant's equations and tallies in machine code."""

from functools import lru_cache, reduce
from typing import NamedTuple

import casadi
import numpy as np

from twin.base.errors import require
from twin.compiler.native import Native
from twin.engine.layout import LANES
from twin.math import Scalar
from twin.modelling.plant import Plant
from twin.modelling.tracing import trace_tally

_PLANTS_KEPT = 64  # a plug-in that is loaded afresh makes a new plant each time


class CompiledPlant(NamedTuple):
    """The functions that the kernel calls."""

    rates: Native  # from states and givens to each state's rate per second
    lane_rates: Native  # the same, for `LANES` replicas at once
    jacobian: Native  # from states and givens to the non-zeros of the rates' Jacobian in the states
    slope_places: np.ndarray  # the row and the column of each of those
    outputs: Native  # from states and givens to the outputs
    tally: Native  # from the value vector to each tally's rate per second
    tallies: tuple[str, ...]  # their names; `cost` comes first


@lru_cache(maxsize=_PLANTS_KEPT)
def compile_plant(plant: Plant) -> CompiledPlant:
    """Compile a plant's equations and tallies, once in a process."""
    model = plant.model
    states, givens = model.function.sx_in()
    rates, outputs = model.function(states, givens)
    values = casadi.SX.sym("values", len(model.signals))
    tallies = _trace_tallies(plant, values)
    tally_rates = casadi.vertcat(casadi.SX(0, 1), *tallies.values())
    unused = casadi.SX.sym("none", 0)
    jacobian = casadi.jacobian(rates, states)
    return CompiledPlant(
        rates=Native(states, givens, casadi.densify(rates)),
        lane_rates=Native(states, givens, casadi.densify(rates), LANES),
        jacobian=Native(states, givens, jacobian),
        slope_places=np.array(jacobian.sparsity().get_triplet(), np.int64).T.copy(),
        outputs=Native(states, givens, casadi.densify(outputs)),
        tally=Native(values, unused, casadi.densify(tally_rates)),
        tallies=tuple(tallies),
    )


@lru_cache(maxsize=_PLANTS_KEPT)
def compile_jumps(plant: Plant) -> dict[str, Native]:
    """Compile each of a plant's jumps, from states and givens to the states after it."""
    jumps = {}
    for counter, function in plant.model.jump_functions.items():
        states, givens = function.sx_in()
        jumps[counter] = Native(states, givens, casadi.densify(function(states, givens)))
    return jumps


def _trace_tallies(plant: Plant, values: casadi.SX) -> dict[str, Scalar]:
    """The rate of `cost`, of the plant's other tallies, and of `violations`."""
    tallies = trace_tally(plant.model, plant.tally, values)
    tallies["violations"] = _outside_limits(plant, values)
    return tallies


def _outside_limits(plant: Plant, values: casadi.SX) -> casadi.SX:
    """1 while any signal is outside its operating limits, and otherwise 0."""
    index = plant.model.index
    breaches = [casadi.SX(0)]
    for name, (low, high) in plant.limits.items():
        require("signal", name, index, "the plant's limits")
        value = values[index[name]]
        breaches.append(value < low)
        breaches.append(value > high)
    return reduce(casadi.fmax, breaches)
