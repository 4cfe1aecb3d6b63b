"""Gross errors: sets of suspects, weighed by their posterior probability.

A reading is sound, or has a new gross error from a wide distribution, or has the same one as in the row before.
A step of a parameter competes with these, as an error in its prior: it would otherwise pass for a lasting bias.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from estimators.reconciliation.tangent import Tangent

RATE = 0.01  # of new gross errors, for each reading
WIDTH = 10.0  # their usual size, in standard deviations
TAIL = 4.0  # degrees of freedom of the Student tail, which lets a far larger one through
STAYS = 0.2, 0.95  # the chance that an error is still there in the next row: a new one, and one that has lasted
VISIBLE = 0.6  # a reading whose errors show less than this in the residuals is blamed less readily
STEP_RATE = 0.002  # of steps, for each parameter
STEP_WIDTH = 4.0  # their usual size, in the parameter's stated sigma
SMALLEST = 2.0  # standard deviations: a lasting bias below this is corrected, but not called gross
THRESHOLD = 3.0  # of the measurement test, for variance inflation
BEAM = 12  # sets that are kept, to be extended by one more suspect
MOST_SUSPECTS = 8


@dataclass(frozen=True)
class Memory:
    """For each sensor and parameter: the chance that an error carries on, and its mean and variance if so."""

    chance: np.ndarray
    mean: np.ndarray
    variance: np.ndarray


@dataclass(frozen=True)
class Verdict:
    """What is believed of a row's gross errors."""

    offset: np.ndarray
    """The expected error of each reading: all 0 if the row is likelier sound than not."""
    doubt: np.ndarray | None
    """A square root of those errors' covariance."""
    chance: np.ndarray
    """That each reading has one."""
    memory: Memory
    steps: np.ndarray
    """The size of the step that each parameter has surely made, or 0."""


class _Sets(NamedTuple):
    """Sets of one size. Odds are logarithms, against a sound row."""

    members: np.ndarray
    odds: np.ndarray
    errors: np.ndarray
    covariances: np.ndarray


def judge(tangent: Tangent, sigma: np.ndarray, memory: Memory, decisive: bool) -> Verdict:
    """Weigh the explanations of a row. If `decisive`, take only the best, and only once a test has failed.

    `sigma` is that of each reading, then that stated for each parameter.
    """
    n = len(tangent.present)
    candidates = _Candidates(tangent, sigma, memory)
    levels = candidates.search()
    top = max([0.0, *(level.odds.max() for level in levels)])
    total = top + np.log(np.exp(-top) + sum(np.exp(level.odds - top).sum() for level in levels))
    weights, sound = [np.exp(level.odds - total) for level in levels], np.exp(-total)

    chance, carried, first, second = np.zeros((4, len(sigma)))
    for level, weight in zip(levels, weights, strict=True):
        sensors, share = candidates.sensor[level.members], weight[:, None]
        np.add.at(chance, sensors, share)
        np.add.at(carried, sensors, share * candidates.stays[level.members])
        np.add.at(first, sensors, share * level.errors)
        np.add.at(second, sensors, share * (level.errors**2 + level.covariances.diagonal(0, 1, 2)))
    mean = first / (chance + 1e-300)
    variance = np.maximum(second / (chance + 1e-300) - mean**2, 0) + (0.1 * sigma) ** 2 + (0.02 * mean) ** 2
    after = Memory(
        np.where(candidates.seen, carried, STAYS[1] * memory.chance),
        np.where(candidates.seen, mean, memory.mean),
        np.where(candidates.seen, variance, memory.variance),
    )
    chance *= np.abs(mean) > SMALLEST * sigma
    failed = (np.abs(tangent.scores) > THRESHOLD * (memory.chance[:n] < 0.5)).any()
    if sound > 0.5 or (decisive and not failed):
        return Verdict(np.zeros(n), None, chance[:n], after, np.zeros(len(sigma) - n))

    if decisive:
        best = max(weight.max() for weight in weights)
        weights, sound = [1.0 * (weight == best) for weight in weights], 0.0
    offset, doubt = _blend(candidates.sensor, len(sigma), levels, weights, sound)
    junk = (np.abs(offset[:n]) > 3 * WIDTH * sigma[:n]).any()  # such a row is no witness of a step
    steps = np.where((after.chance[n:] > 0.8) & ~junk, np.abs(after.mean[n:]), 0)
    return Verdict(offset[:n], doubt[:n], chance[:n], after, steps)


def _blend(
    sensor: np.ndarray, count: int, levels: list[_Sets], weights: list[np.ndarray], sound: float
) -> tuple[np.ndarray, np.ndarray]:
    """The errors' mean, and a square root of their covariance.

    The weights are squared, so that a long shot with a large error does not spoil a good reading.
    """
    total = sound**2 + sum((weight**2).sum() for weight in weights)
    mean, moment = np.zeros(count), np.zeros((count, count))
    for level, weight in zip(levels, weights, strict=True):
        sensors, share = sensor[level.members], weight[:, None] ** 2 / total
        products = level.covariances + level.errors[:, :, None] * level.errors[:, None, :]
        np.add.at(moment, (sensors[:, :, None], sensors[:, None, :]), share[:, :, None] * products)
        np.add.at(mean, sensors, share * level.errors)
    scale = np.sqrt(moment.diagonal()) + 1e-100
    sizes, directions = np.linalg.eigh((moment - np.outer(mean, mean)) / np.outer(scale, scale))
    return mean, scale[:, None] * directions * np.sqrt(np.maximum(sizes, 0))


class _Candidates:
    """Each way in which one reading may be wrong, with a normal prior on the error's size."""

    def __init__(self, tangent: Tangent, sigma: np.ndarray, memory: Memory) -> None:
        n, shown = len(tangent.present), tangent.strength * sigma
        self.seen = np.concatenate([tangent.redundant, shown[n:] > 1e-7])
        new = np.flatnonzero(self.seen)
        wild = np.abs(memory.mean) * tangent.strength > 1e3  # plain enough without memory, and ruinous to rounding
        old = np.flatnonzero(self.seen & (memory.chance > 1e-4) & ~wild)
        self.sensor = np.concatenate([new, old])
        is_new = np.arange(len(self.sensor)) < len(new)
        self.stays = np.where(is_new, np.where(self.sensor < n, STAYS[0], 0.75), STAYS[1])
        lasting = memory.chance[self.sensor]
        signatures = tangent.signatures[:, self.sensor]
        caution = np.minimum(shown[self.sensor] / VISIBLE, 1) ** 2  # to blame it wrongly would move it a long way
        rate, width = np.where(self.sensor < n, [[RATE], [WIDTH]], [[STEP_RATE], [STEP_WIDTH]])
        self._odds = np.log(np.where(is_new, rate * caution, lasting / (1 - lasting)))
        self._mean = np.where(is_new, 0.0, memory.mean[self.sensor])
        self._variance = np.where(is_new, (width * sigma[self.sensor]) ** 2, memory.variance[self.sensor])
        self._new = is_new
        self._overlap, self._evidence = signatures.T @ signatures, tangent.residuals @ signatures
        self._chi_square, self._tests = tangent.residuals @ tangent.residuals, len(tangent.residuals)

    def search(self) -> list[_Sets]:
        """Single suspects, then larger sets for as long as they could matter."""
        everyone = np.arange(len(self.sensor))
        levels: list[_Sets] = []
        members, best = everyone[:, None], 0.0
        while len(members):
            levels.append(self._weigh(members))
            top = levels[-1].odds.max()
            best = max(best, top)
            room = self._chi_square / 2 + (members.shape[1] + 1) * self._odds.max()  # no larger set does better
            if top < best - 2.5 or room < best - 2.5 or members.shape[1] >= min(MOST_SUSPECTS, self._tests):
                break
            kept = members[np.argsort(-levels[-1].odds)[:BEAM]]
            parent, added = np.nonzero((self.sensor[kept][:, :, None] != self.sensor).all(1))
            members = np.sort(np.column_stack([kept[parent], added]), 1)
            members = members[np.lexsort(members.T)]
            members = members[np.diff(members, axis=0, prepend=-1).any(1)]
        return levels

    def _weigh(self, members: np.ndarray) -> _Sets:
        overlap = self._overlap[members[:, :, None], members[:, None, :]]
        mean, usual, evidence = self._mean[members], self._variance[members], self._evidence[members]
        left = evidence - (overlap @ mean[:, :, None])[:, :, 0]
        variance, eye = usual, np.eye(members.shape[1])
        for attempt in range(4):  # the Student tail is a normal one that is widened to suit the error
            outer = np.sqrt(variance[:, :, None] * variance[:, None, :])
            system = eye + overlap * outer * (1 + 1e-13 * eye)
            covariances = (1 / system if len(eye) == 1 else np.linalg.inv(system)) * outer
            change = (covariances @ left[:, :, None])[:, :, 0]
            wider = np.where(self._new[members], np.maximum(usual, (TAIL * usual + change**2) / (TAIL + 1)), usual)
            if attempt == 3 or (wider < 1.2 * variance).all():
                break
            variance = wider
        ratio = usual / variance
        odds = self._odds[members] + (mean * (evidence + left) + change * left + TAIL * (np.log(ratio) - ratio + 1)) / 2
        return _Sets(members, odds.sum(1) - np.linalg.slogdet(system)[1] / 2, mean + change, covariances)
