"""What all the episodes of an environment share, and nothing changes: the compiled scenario and its random factors."""

import warnings
from collections.abc import Mapping
from functools import cached_property, lru_cache
from typing import Any, Self

from twin.base.errors import InputError, require
from twin.engine.compiled_scenario import CompiledScenario
from twin.environments.divergence import CostliestStep, costliest_step
from twin.environments.starts import Values
from twin.modelling.plant import Totals
from twin.modelling.signals import names_of
from twin.scenario.loading import load_scenario, plant_of
from twin.scenario.schema import Scenario
from twin.scenario.upsets import Disturbance

_VARIANTS_KEPT = 16


class Problem:
    """A scenario, ready for episodes. Copies share it, and a pickle compiles it again.

    Args:
        scenario: The scenario, with its settings made.
        shares: For some parameters, the share by which each may differ from one episode to the next.

    Attributes:
        compiled: The scenario, with a random step at time zero for each of `shares` that is not among `factors`.
        factors: The steps that must be made sooner, since a plant's operations read its parameters as they start.
    """

    def __init__(self, scenario: Scenario, shares: Mapping[str, float]) -> None:
        self._arguments = (scenario, shares)
        self.factors: list[Disturbance] = []
        if shares:
            scenario = self._randomised(scenario, shares)
        self.compiled = CompiledScenario(scenario)
        self.variant = lru_cache(_VARIANTS_KEPT)(self._variant)

    @cached_property
    def costliest_step(self) -> CostliestStep:
        """The worst that a step can be while the plant is within its bounds."""
        return costliest_step(self.compiled)

    @cached_property
    def kpi_names(self) -> tuple[str, ...]:
        """The KPIs that an episode ends with. The plant is asked about totals that are all 1."""
        compiled = self.compiled
        totals = Totals(1.0, dict.fromkeys(compiled.code.tallies, 1.0), dict.fromkeys(compiled.inputs, 1.0))
        try:
            own_names = list(compiled.plant.kpis(totals))
        except (ArithmeticError, ValueError):
            own_names = []
        return tuple(dict.fromkeys(["cost", *own_names, "violations", "failures"]))

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return Problem, self._arguments

    def _variant(self, values: Values) -> CompiledScenario:
        """The scenario with other starting values or true parameters."""
        if not values:
            return self.compiled
        return CompiledScenario(load_scenario(self.compiled.scenario, dict(values)))

    def _randomised(self, scenario: Scenario, shares: Mapping[str, float]) -> Scenario:
        steps = [_random_step(name, share) for name, share in shares.items()]
        others = scenario.to_table().get("disturbances", [])
        plant = plant_of(scenario)
        for name in shares:
            require(
                "disturbance or parameter",
                name,
                names_of([*plant.model.disturbances, *plant.model.constants]),
                "randomise",
            )
        randomised = load_scenario(scenario, {"disturbances": steps + others})
        _warn_of_zeros(randomised, shares)
        if plant.operations is None:
            return randomised
        parameters = names_of(plant.model.constants)
        self.factors = [step for step in randomised.disturbances[: len(steps)] if step.signal in parameters]
        later_steps = [step for step in steps if step["signal"] not in parameters]
        return load_scenario(scenario, {"disturbances": later_steps + others})


def _random_step(parameter: str, share: float) -> dict[str, Any]:
    """A disturbance that multiplies a parameter by a factor, drawn once an episode, within `share` of 1."""
    if not isinstance(share, int | float) or not 0 <= share < 1:
        raise InputError(f"randomise: '{parameter}' needs a share from 0 to 1, such as 0.1 for ±10 %, not {share!r}.")
    return {
        "name": f"{parameter} is random",
        "kind": "step",
        "signal": parameter,
        "factor": [1 - share, 1 + share],
    }


def _warn_of_zeros(scenario: Scenario, shares: Mapping[str, float]) -> None:
    values = {signal.name: signal.nominal for signal in plant_of(scenario).model.constants}
    values |= scenario.nominal | scenario.parameters
    for name in shares:
        if values.get(name) == 0:
            message = f"randomise: '{name}' is 0, so no factor changes it. Give it a value with settings."
            warnings.warn(message, stacklevel=1)
