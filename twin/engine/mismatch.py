"""The true plant of one seed, drawn from the declared uncertainties."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, runtime_checkable

import numpy as np

from twin.base.errors import InputError
from twin.engine.streams import keys, normal
from twin.modelling.doubts import FURTHEST_DRAW, Doubt
from twin.modelling.instruments import size_origin
from twin.modelling.model import Model
from twin.modelling.plant import Plant
from twin.modelling.signals import Signal
from twin.modelling.steady_state import moving_states, steady_state
from twin.scenario.schema import Scenario

_HEADROOM = 0.5  # of a state's range, since the engine lets it pass its bounds too
_PLANTS_KEPT = 64  # since each agent of a comparison runs the same seeds


@dataclass(frozen=True)
class DrawnPlant:
    """One seed's true plant.

    Attributes:
        model: Its equations, with the drawn values and its own starting state as the nominal ones.
        draws: For each doubt's name, its `deviation` in standard deviations, the `nominal` value that agents are told,
            and the true `value`. That of a sensor is its offset or its gain, and that of an actuator its size.
        is_settled: False if no steady state was found, so that it starts where the nominal plant does.
    """

    model: Model
    draws: dict[str, dict[str, float]]
    is_settled: bool


@runtime_checkable
class SettlesTogether(Protocol):
    """A plant's `settle` that is quicker on several models at once."""

    def each_of(self, models: Sequence[Model]) -> list[Model]: ...


class Mismatch:
    """Draws the true plants of a scenario.

    Args:
        scenario: The scenario, with its `mismatch` and its fixed `draws`.
        plant: Its plant.
        nominal: The model that agents are told.
        centre: The true model without a mismatch, around which the values are drawn.
        doubts: What is in doubt, by name.
        inputs: Each input, with its actuator's stops as its bounds.
    """

    def __init__(
        self,
        scenario: Scenario,
        plant: Plant,
        nominal: Model,
        centre: Model,
        doubts: Mapping[str, Doubt],
        inputs: Mapping[str, Signal],
    ) -> None:
        self._scenario = scenario
        self._plant = plant
        self._nominal = nominal
        self._centre = centre
        self._doubts = doubts
        self._inputs = inputs
        self._kept: dict[int, DrawnPlant] = {}  # by seed, oldest first

    def plants_for(self, seeds: Sequence[int]) -> list[DrawnPlant]:
        """The true plant of each seed. Some plants find their starts sooner when they are drawn together."""
        plants = {seed: self._kept[seed] for seed in seeds if seed in self._kept}
        new_seeds = [seed for seed in dict.fromkeys(seeds) if seed not in plants]
        draws = [self._draws_of(seed) for seed in new_seeds]
        models = [self._centre.with_values(self._values_of(own_draws)) for own_draws in draws]
        starts = self._starts_of(models)
        for seed, own_draws, model in zip(new_seeds, draws, models, strict=True):
            try:
                start = next(starts)
                model = model.with_values(start or {})
                _ = model.nominal
            except InputError as error:
                raise InputError(f"the plant drawn for seed {seed}: {error} Declare a smaller uncertainty.") from None
            plants[seed] = DrawnPlant(model, own_draws, is_settled=start is not None)
        self._kept = dict(list((self._kept | plants).items())[-_PLANTS_KEPT:])
        return [plants[seed] for seed in seeds]

    def _draws_of(self, seed: int) -> dict[str, dict[str, float]]:
        standards = standard_draws(list(self._doubts), seed) | self._scenario.draws
        return {name: self._draw_one(doubt, standards[name]) for name, doubt in self._doubts.items()}

    def _values_of(self, draws: Mapping[str, Mapping[str, float]]) -> dict[str, float]:
        """The model's values that some draws change."""
        values = {}
        for name, doubt in self._doubts.items():
            if doubt.kind == "actuator":
                values[doubt.target] = self._starting_position(doubt.target, draws[name]["value"])
            elif doubt.kind != "sensor":
                values[doubt.target] = draws[name]["value"]
        return values

    def _draw_one(self, doubt: Doubt, standard: float) -> dict[str, float]:
        deviation = self._scenario.mismatch * standard
        if doubt.kind in ("sensor", "actuator"):
            nominal = 1.0 if doubt.is_share else 0.0
            return {"deviation": deviation, "nominal": nominal, "value": doubt.value_at(nominal, deviation)}

        signal = self._centre[doubt.target]
        is_dead_time = any(delay.seconds == signal.name for delay in self._centre.delays)
        low = 0.0 if is_dead_time else signal.low
        value = min(max(doubt.value_at(signal.nominal, deviation), low), signal.high)
        return {"deviation": deviation, "nominal": self._nominal[doubt.target].nominal, "value": value}

    def _starting_position(self, name: str, size: float) -> float:
        """Where an actuator of some size stands under its starting command."""
        signal = self._centre[name]
        origin = size_origin(signal)
        position = origin + size * (signal.nominal - origin)
        return float(np.clip(position, self._inputs[name].low, self._inputs[name].high))

    def _starts_of(self, models: Sequence[Model]) -> Iterator[Mapping[str, float] | None]:
        """Each drawn plant's steady state under the starting commands. States that the scenario gives stay."""
        settle = self._plant.settle
        if settle is None:
            for model in models:
                yield steady_state(model, held=self._held_states, headroom=_HEADROOM)
            return
        given = self._scenario.initial
        for settled in settle.each_of(models) if isinstance(settle, SettlesTogether) else map(settle, models):
            yield {signal.name: signal.nominal for signal in settled.states if signal.name not in given}

    @cached_property
    def _held_states(self) -> set[str]:
        """What the nominal plant starts on the move, such as a batch's charge, is part of the problem."""
        given = {signal.name for signal in self._centre.states} & set(self._scenario.initial)
        return given | moving_states(self._nominal)


def standard_draw(name: str, seed: int) -> float:
    """A seed's Gaussian draw for one doubt."""
    return standard_draws([name], seed)[name]


def standard_draws(names: Sequence[str], seed: int) -> dict[str, float]:
    """The same for several doubts. A draw is repeated while it is further out than any engineer would believe."""
    draws = {}
    for name, key in zip(names, keys([seed], [f"mismatch/{name}" for name in names])[0], strict=True):
        attempt = 0
        while abs(draw := normal(key, attempt)) > FURTHEST_DRAW:
            attempt += 1
        draws[name] = draw
    return draws
