"""Gross errors: sets of suspects, weighed by their posterior probability.

A reading is sound, or has a new gross error from a wide distribution, or has the same one as in the row before.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from estimators.reconciliation.tangent import Tangent

RATE = 0.01  # of new gross errors, for each reading
WIDTH = 10.0  # their usual size, in standard deviations
TAIL = 4.0  # degrees of freedom of the Student tail, which lets a far larger one through
STAYS = 0.2, 0.95  # the chance that an error is still there in the next row: a new one, and one that has lasted
THRESHOLD = 3.0  # of the measurement test, for variance inflation
BEAM = 12  # sets that are kept, to be extended by one more suspect
MOST_SUSPECTS = 8


@dataclass(frozen=True)
class Memory:
    """For each sensor, the chance that an error carries on into the next row, and its mean and variance if so."""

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


class _Sets(NamedTuple):
    """Sets of one size. Odds are logarithms, against a sound row."""

    members: np.ndarray
    odds: np.ndarray
    errors: np.ndarray
    covariances: np.ndarray


def judge(tangent: Tangent, sigma: np.ndarray, memory: Memory, decisive: bool) -> Verdict:
    """Weigh the explanations of a row. If `decisive`, take only the best, and only once a test has failed."""
    n = len(sigma)
    candidates = _Candidates(tangent, sigma, memory)
    levels = candidates.search()
    top = max([0.0, *(level.odds.max() for level in levels)])
    weights = [np.exp(level.odds - top) for level in levels]
    total = np.exp(-top) + sum(weight.sum() for weight in weights)
    weights = [weight / total for weight in weights]

    chance, carried, first, second = np.zeros((4, n))
    for level, weight in zip(levels, weights, strict=True):
        sensors, share = candidates.sensor[level.members], weight[:, None]
        np.add.at(chance, sensors, share)
        np.add.at(carried, sensors, share * candidates.stays[level.members])
        np.add.at(first, sensors, share * level.errors)
        np.add.at(second, sensors, share * (level.errors**2 + level.covariances.diagonal(0, 1, 2)))
    mean = first / (chance + 1e-300)
    variance = np.maximum(second / (chance + 1e-300) - mean**2, 0) + (0.2 * sigma) ** 2 + (0.03 * mean) ** 2
    seen = tangent.redundant
    after = Memory(
        np.where(seen, carried, STAYS[1] * memory.chance),
        np.where(seen, mean, memory.mean),
        np.where(seen, variance, memory.variance),
    )
    if np.exp(-top) / total > 0.5 or (decisive and not (np.abs(tangent.scores) > THRESHOLD).any()):
        return Verdict(np.zeros(n), None, np.minimum(chance, 0.5), after)

    moment = np.zeros((n, n))
    if decisive:
        best = max(weight.max() for weight in weights)
        weights = [(weight == best) / max((weight == best).sum(), 1) for weight in weights]
        first = np.zeros(n)
    for level, weight in zip(levels, weights, strict=True):
        sensors = candidates.sensor[level.members]
        products = level.covariances + level.errors[:, :, None] * level.errors[:, None, :]
        np.add.at(moment, (sensors[:, :, None], sensors[:, None, :]), weight[:, None, None] * products)
        if decisive:
            np.add.at(first, sensors, weight[:, None] * level.errors)
    scale = np.sqrt(moment.diagonal()) + 1e-100
    sizes, directions = np.linalg.eigh((moment - np.outer(first, first)) / np.outer(scale, scale))
    return Verdict(first, scale[:, None] * directions * np.sqrt(np.maximum(sizes, 0)), chance, after)


class _Candidates:
    """Each way in which one reading may be wrong, with a normal prior on the error's size."""

    def __init__(self, tangent: Tangent, sigma: np.ndarray, memory: Memory) -> None:
        new = np.flatnonzero(tangent.redundant)
        old = new[memory.chance[new] > 1e-4]
        self.sensor = np.concatenate([new, old])
        is_new = np.arange(len(self.sensor)) < len(new)
        self.stays = np.where(is_new, *STAYS)
        lasting = memory.chance[self.sensor]
        self._odds = np.log(np.where(is_new, RATE, lasting / (1 - lasting)))
        self._mean = np.where(is_new, 0.0, memory.mean[self.sensor])
        self._variance = np.where(is_new, (WIDTH * sigma[self.sensor]) ** 2, memory.variance[self.sensor])
        self._new = is_new
        signatures = tangent.signatures[:, self.sensor]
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
