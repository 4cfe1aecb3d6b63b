"""Which control should hold which signal, by the relative gains."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from agents.pid.process import Process
from twin.modelling.linear_analysis import SteadyGains, steady_gains

_MOST_LISTED = 720  # pairings; of more, only the best assignment and its neighbours are looked at
_LEAST_ROOM = 0.05  # of a control's span, for one that is at a stop
_GRAVE = 100.0  # added to a rank if a loop changes sign when the others close, or a level is left to drift


@dataclass(frozen=True)
class Pairing:
    """Some loops, in which `inputs[i]` holds `outputs[i]`. Both are places in the process's linear model.

    Attributes:
        outputs: The targets.
        inputs: The controls.
        relative_gains: Each loop's relative gain in the steady state.
        weakness: How small these controls' share is of what all controls can do, as minus its logarithm. It is
            more if a level is not held by the strongest.
        is_sound: Whether each loop keeps its sign when the others open.
        rank: A measure of its interaction and its other faults. The lower, the better.
    """

    outputs: tuple[int, ...]
    inputs: tuple[int, ...]
    relative_gains: tuple[float, ...]
    weakness: float
    is_sound: bool
    rank: float


class Pairings:
    """The pairings of a process."""

    def __init__(self, process: Process) -> None:
        self._steady = steady_gains(process.linear)
        rooms = []
        for control in process.controls:
            value = process.value(control.name)
            rooms.append(
                max(min(value - control.low, control.high - value), _LEAST_ROOM * (control.high - control.low))
            )
        spans = [np.ptp(process.model.span(target.measured)) for target in process.targets]
        self._scales = np.outer(1 / np.array(spans), rooms)

    def best(self, size: int, fixed: Mapping[int, int]) -> list[Pairing]:
        """The pairings of `size` loops that keep the `fixed` input of each output and have full rank, best first."""
        pairings = [self.rated(outputs, inputs) for outputs, inputs in self._candidates(size, fixed)]
        return sorted((pairing for pairing in pairings if math.isfinite(pairing.rank)), key=lambda each: each.rank)

    def rated(self, outputs: tuple[int, ...], inputs: tuple[int, ...]) -> Pairing:
        """One pairing. Its rank is infinite if its controls cannot set its targets independently."""
        chosen = np.ix_(outputs, inputs)
        steady = SteadyGains(
            *(getattr(self._steady, name)[chosen] for name in ("integrators", "leading", "slow", "slower"))
        )
        relative = np.diagonal(steady.relative())
        slow = steady.slow
        if np.isnan(relative).any() or not np.diagonal(slow).all():
            return Pairing(outputs, inputs, tuple(relative.tolist()), math.inf, False, math.inf)
        niederlinski = np.linalg.det(slow / np.diagonal(slow)).real
        is_sound = bool(relative.min() > 0 and niederlinski > 0)
        interaction = np.abs(np.log(np.maximum(np.abs(relative), 1e-3))).sum()
        weakness = self._weakness(outputs, inputs) + self._level_weakness(outputs, inputs)
        adrift = np.delete(self._steady.integrators.any(axis=1), outputs).sum()
        rank = interaction + weakness + _GRAVE * (adrift + (not is_sound))
        return Pairing(outputs, inputs, tuple(relative.tolist()), weakness, is_sound, round(float(rank), 6))

    def _weakness(self, outputs: tuple[int, ...], inputs: tuple[int, ...]) -> float:
        """By Cauchy and Binet, the squared determinants of all choices of inputs add up to that of G Gᴴ."""
        gains = (self._steady.slow * self._scales)[list(outputs)]
        gains /= np.abs(gains).max(axis=1, keepdims=True)
        whole = np.log(np.linalg.svd(gains, compute_uv=False)).sum()
        return float(whole - np.linalg.slogdet(gains[:, inputs])[1])

    def _level_weakness(self, outputs: tuple[int, ...], inputs: tuple[int, ...]) -> float:
        """A level runs away once its own control is at a stop, so that should be the strongest of those in use."""
        weakness = 0.0
        for output, own in zip(outputs, inputs, strict=True):
            if self._steady.integrators[output].any():
                reaches = np.abs(self._steady.slow[output] * self._scales[output])
                weakness += math.log(reaches[list(inputs)].max() / reaches[own])
        return weakness

    def _candidates(self, size: int, fixed: Mapping[int, int]) -> list[tuple[tuple[int, ...], tuple[int, ...]]]:
        output_count, input_count = self._scales.shape
        outputs = [place for place in range(output_count) if place not in fixed]
        inputs = [place for place in range(input_count) if place not in fixed.values()]
        more = size - len(fixed)
        if math.comb(len(outputs), more) * math.perm(len(inputs), more) <= _MOST_LISTED:
            choices = list(
                itertools.product(itertools.combinations(outputs, more), itertools.permutations(inputs, more))
            )
        else:
            choices = self._near_the_best(outputs, inputs, more)
        candidates = []
        for rows, columns in choices:
            pairs = sorted([*fixed.items(), *zip(rows, columns, strict=True)])
            candidates.append((tuple(row for row, _ in pairs), tuple(column for _, column in pairs)))
        return candidates

    def _near_the_best(
        self, outputs: list[int], inputs: list[int], count: int
    ) -> list[tuple[tuple[int, ...], tuple[int, ...]]]:
        """The assignment whose relative gains are nearest to 1, and the best without each of its pairs."""
        gains = self._steady.slow * self._scales
        gains /= np.abs(gains).max(axis=1, keepdims=True)
        relative = (gains * np.linalg.pinv(gains).T).real[np.ix_(outputs, inputs)]
        costs = np.abs(np.log(np.maximum(np.abs(relative), 1e-9))) + _GRAVE * (relative <= 0)
        choices = []
        for barred in [None, *zip(*linear_sum_assignment(costs), strict=True)]:
            changed = costs.copy()
            if barred is not None:
                changed[barred] += _GRAVE**2
            rows, columns = linear_sum_assignment(changed)
            kept = np.argsort(changed[rows, columns])[:count]
            choices.append((tuple(outputs[row] for row in rows[kept]), tuple(inputs[place] for place in columns[kept])))
        return list(dict.fromkeys(choices))
