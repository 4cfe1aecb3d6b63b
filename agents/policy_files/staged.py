"""Versions 2 and 3 of the policy file: any traced network, after the steps that prepare its observations.

The network is a series of stages. Stage N computes `N.formula` from the observation and all earlier products, and
multiplies the result by `N.matrix`. The last stage has no matrix, and its result is the action.

Version 3 adds a recurrent `state` of some size. It follows the observation, and the next state follows the action.
An episode starts with a state of zeros.
"""

from collections.abc import Mapping, Sequence
from types import SimpleNamespace
from typing import Any

import casadi
import numpy as np

from agents.policy_files.formulas import Formula, as_table
from twin.compiler.torch_tracing import trace_stages
from twin.environments.preparation import Normalising, Preparation, Stacking, Step, prepared_size

_LARGEST_OBSERVATION = 1_000_000  # entries, after stacking


def written(
    module: Any, steps: Sequence[Step], size: int, state_size: int
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The description and the tensors of a torch module, which gets observations of `size` entries through `steps`."""
    function = trace_stages(module, prepared_size(steps, size) + state_size)
    argument, _, products = function.sx_in()
    weights = [value for parameter in module.parameters() for value in parameter.flatten().tolist()]
    action, *factors = function.call([argument, casadi.SX(casadi.DM(weights)), products])
    workspace = casadi.vertcat(argument, products)

    tensors = {}
    for number, values in enumerate([*factors[::2], action]):
        tensors[f"{number}.formula"] = as_table(workspace, casadi.densify(casadi.vec(values.T)))
    for number, matrix in enumerate(factors[1::2]):
        tensors[f"{number}.matrix"] = casadi.evalf(matrix).full()

    described: list[dict[str, Any]] = []
    for number, step in enumerate(steps):
        if isinstance(step, Stacking):
            described.append({"kind": "stack", "count": int(step.count), "pads_with_zeros": step.pads_with_zeros})
        else:
            described.append({"kind": "normalise", "epsilon": float(step.epsilon), "clip": float(step.clip)})
            tensors[f"step{number}.mean"] = np.ravel(step.statistics.mean)
            tensors[f"step{number}.variance"] = np.ravel(step.statistics.var)
    description = {"steps": described, "stages": len(factors) // 2 + 1}
    if state_size:
        description["state"] = state_size
    return description, tensors


class StagedNetwork:
    """The network of a file, for one episode. It needs no torch.

    Attributes:
        action_size: The number of entries of an action.
    """

    def __init__(self, description: Mapping[str, Any], tensors: Mapping[str, np.ndarray], size: int) -> None:
        steps = [_step(table, tensors, number) for number, table in enumerate(description["steps"])]
        known = prepared_size(steps, size)
        if not 0 < known <= _LARGEST_OBSERVATION or len(Preparation(steps)(np.zeros(size))) != known:
            raise ValueError("its steps do not fit its observations")
        self._prepare = Preparation(steps)

        state_size = description.get("state", 0)
        if not 0 <= state_size <= _LARGEST_OBSERVATION:
            raise ValueError("the size of its state makes no sense")
        self._state = np.zeros(state_size)
        known += state_size

        last = description["stages"] - 1
        self._stages = []
        for number in range(last):
            formula = Formula(tensors[f"{number}.formula"], known)
            matrix = tensors[f"{number}.matrix"]
            rows, columns = matrix.shape
            if not rows or formula.size % rows:
                raise ValueError("its layers do not fit together")
            known += formula.size // rows * columns
            self._stages.append((formula, matrix))
        self._last = Formula(tensors[f"{last}.formula"], known)
        self.action_size = self._last.size - state_size

    def __call__(self, observation: np.ndarray) -> np.ndarray:
        known = np.concatenate([self._prepare(observation), self._state])
        for formula, matrix in self._stages:
            product = formula(known).reshape(-1, len(matrix)) @ matrix
            known = np.concatenate([known, product.ravel()])
        results = self._last(known)
        self._state = results[self.action_size :]
        return results[: self.action_size]


def _step(table: Mapping[str, Any], tensors: Mapping[str, np.ndarray], number: int) -> Step:
    if table["kind"] == "stack":
        return Stacking(int(table["count"]), bool(table["pads_with_zeros"]))
    if table["kind"] != "normalise":
        raise ValueError(f"it has a step of the unknown kind {table['kind']!r}")
    statistics = SimpleNamespace(mean=tensors[f"step{number}.mean"], var=tensors[f"step{number}.variance"])
    return Normalising(statistics, float(table["epsilon"]), float(table["clip"]))
