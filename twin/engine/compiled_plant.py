"""A plant's equations and tallies in machine code."""

from functools import lru_cache, reduce
from typing import NamedTuple

import casadi
import numpy as np

from twin.base.errors import require
from twin.compiler.hoisting import from_terms, terms_only
from twin.compiler.native import Native
from twin.compiler.ordering import interleaved
from twin.modelling.plant import Plant
from twin.modelling.tracing import trace_tally

_PLANTS_KEPT = 64  # a plug-in that is loaded afresh makes a new plant each time


class CompiledPlant(NamedTuple):
    """The functions that the kernel calls."""

    rates: Native  # from states and givens to each state's rate per second
    jacobian: Native  # from states and givens to the non-zeros of the rates' Jacobian in the states
    slope_places: np.ndarray  # the row and the column of each of those
    outputs: Native  # from states and givens to the outputs
    tally: Native  # from the value vector to each tally's rate per second
    tallies: tuple[str, ...]  # their names; `cost` comes first


class LaneCode(NamedTuple):
    """The same functions, for some replicas side by side."""

    terms: Native  # from the givens to the terms of the rates that depend only on them
    rates: Native  # from states and those terms
    outputs: Native
    tally: Native


@lru_cache(maxsize=_PLANTS_KEPT)
def compile_plant(plant: Plant) -> CompiledPlant:
    """Compile a plant's equations and tallies, once in a process."""
    model = plant.model
    states, givens = model.function.sx_in()
    rates, outputs = model.function(states, givens)
    jacobian = casadi.jacobian(rates, states)
    return CompiledPlant(
        rates=Native(states, givens, casadi.densify(rates), rewrite=interleaved),
        jacobian=Native(states, givens, jacobian),
        slope_places=np.array(jacobian.sparsity().get_triplet(), np.int64).T.copy(),
        outputs=Native(states, givens, casadi.densify(outputs), rewrite=interleaved),
        tally=_compile_tally(plant, 1),
        tallies=_traced_tallies(plant).names,
    )


@lru_cache(maxsize=_PLANTS_KEPT)
def compile_jumps(plant: Plant) -> dict[str, Native]:
    """Compile each of a plant's jumps, from states and givens to the states after it."""
    jumps = {}
    for counter, function in plant.model.jump_functions.items():
        states, givens = function.sx_in()
        jumps[counter] = Native(states, givens, casadi.densify(function(states, givens)))
    return jumps


@lru_cache(maxsize=_PLANTS_KEPT)
def compile_lanes(plant: Plant, width: int) -> LaneCode:
    """Compile a plant's equations and tallies for `width` replicas side by side, once in a process."""
    states, givens = plant.model.function.sx_in()
    rates, outputs = plant.model.function(states, givens)
    return LaneCode(
        terms=Native(states, givens, casadi.densify(rates), width, terms_only),
        rates=Native(states, givens, casadi.densify(rates), width, from_terms),
        outputs=Native(states, givens, casadi.densify(outputs), width, interleaved),
        tally=_compile_tally(plant, width),
    )


def _compile_tally(plant: Plant, width: int) -> Native:
    tallies = _traced_tallies(plant)
    unused = casadi.SX.sym("none", 0)
    return Native(tallies.values, unused, casadi.densify(tallies.rates), width)


class _Tallies(NamedTuple):
    names: tuple[str, ...]
    values: casadi.SX  # the value vector
    rates: casadi.SX


@lru_cache(maxsize=_PLANTS_KEPT)
def _traced_tallies(plant: Plant) -> _Tallies:
    """The rate of `cost`, of the plant's other tallies, and of `violations`."""
    values = casadi.SX.sym("values", len(plant.model.signals))
    tallies = trace_tally(plant.model, plant.tally, values)
    tallies["violations"] = _outside_limits(plant, values)
    return _Tallies(tuple(tallies), values, casadi.vertcat(casadi.SX(0, 1), *tallies.values()))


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
