"""Random numbers as a pure function of seed, name and index.

No draw depends on another, so adding a sensor or changing the agent moves nothing else, and a reset costs
nothing. The mixer is SplitMix64 (Steele, Lea and Flood 2014).
"""

import hashlib
import math
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import chain, count

import numpy as np

from twin.compiler.hints import seldom
from twin.compiler.jit import compiled, lean

_INCREMENT = np.uint64(0x9E3779B97F4A7C15)  # SplitMix64's step: 2⁶⁴ over the golden ratio
_DRAWS_IN_BLOCK = 32
_LAYERS = 256  # of the ziggurat
_TAIL_START = 3.6541528853610088  # in standard deviations, for that many layers


class Stream:
    """The random draws of one name under one seed. The same index always gives the same number.

    Args:
        seed: The run's seed.
        name: The stream's name. Streams with different names are independent.
    """

    def __init__(self, seed: int, name: str) -> None:
        self._key = _signed_key(_as_signed(seed), _as_signed(_hash(name)))

    def uniform(self, index: int, low: float = 0.0, high: float = 1.0) -> float:
        """Draw from a uniform distribution.

        Args:
            index: Which draw, such as the number of a heat.
            low: The lower end.
            high: The upper end.

        Returns:
            A number between `low` and `high`.
        """
        return low + (high - low) * _signed_uniform(self._key, index)

    def normal(self, index: int, mean: float = 0.0, sigma: float = 1.0) -> float:
        """Draw from a Gaussian distribution.

        Args:
            index: Which draw, such as the number of a heat.
            mean: The distribution's mean.
            sigma: Its standard deviation.

        Returns:
            The number drawn.
        """
        return mean + sigma * _signed_normal(self._key, index)

    def normals(self, first: int = 0) -> Iterator[float]:
        """Draw from the standard Gaussian distribution again and again. This is quicker than `normal` for each.

        Args:
            first: The index of the first draw.

        Returns:
            An endless iterator over what `normal` gives for `first`, for `first + 1`, and so on.
        """
        blocks = (_signed_normals(self._key, index).tolist() for index in count(first, _DRAWS_IN_BLOCK))
        return chain.from_iterable(blocks)

    def exponential(self, index: int, mean: float) -> float:
        """Draw the wait for the next of some independent events.

        Args:
            index: Which draw, such as the number of the event.
            mean: The mean wait.

        Returns:
            The wait, in the unit of `mean`.
        """
        return -mean * math.log(_signed_uniform(self._key, index))


def keys(seeds: Sequence[int], names: Sequence[str]) -> np.ndarray:
    """The key of every stream, with a row for each seed and a column for each name."""
    return keys_of_hashes(seeds, hashes_of(names))


def hashes_of(names: Sequence[str]) -> np.ndarray:
    """The part of some streams' keys that does not depend on the seed."""
    return np.array([_hash(name) for name in names], np.uint64)


def keys_of_hashes(seeds: Sequence[int], hashes: np.ndarray) -> np.ndarray:
    """As `keys`, from `hashes_of` the names."""
    return _key_table(np.array(seeds, np.uint64), hashes)


@cache
def _hash(name: str) -> int:
    digest = hashlib.blake2b(name.encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little")


@compiled
def _key_table(seeds: np.ndarray, hashes: np.ndarray) -> np.ndarray:
    table = np.empty((len(seeds), len(hashes)), np.uint64)
    for row in range(len(seeds)):
        for column in range(len(hashes)):
            table[row, column] = _key(seeds[row], hashes[column])
    return table


@lean
def _key(seed: np.uint64, name_hash: np.uint64) -> np.uint64:
    return _mix(_mix(seed + _INCREMENT) ^ name_hash)


@lean
def _mix(bits: np.uint64) -> np.uint64:
    bits ^= bits >> np.uint64(30)
    bits *= np.uint64(0xBF58476D1CE4E5B9)
    bits ^= bits >> np.uint64(27)
    bits *= np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@lean
def _random_bits(key: np.uint64, index: int) -> np.uint64:
    return _mix(key + np.uint64(index) * _INCREMENT)


@lean
def _fraction(bits: np.uint64) -> float:
    """The top 52 bits, as a number strictly between 0 and 1."""
    top = np.int64(bits >> np.uint64(12))
    return (float(top) + 0.5) * 2.0**-52


@lean
def uniform(key: np.uint64, index: int) -> float:
    """A uniform draw strictly between 0 and 1."""
    return _fraction(_random_bits(key, index))


def _ziggurat_edges() -> np.ndarray:
    """The right edges of layers of equal area under exp(−x²/2), from the base up."""
    base_height = math.exp(-(_TAIL_START**2) / 2)
    tail_area = math.sqrt(math.pi / 2) * math.erfc(_TAIL_START / math.sqrt(2))
    layer_area = _TAIL_START * base_height + tail_area
    edges = [layer_area / base_height, _TAIL_START]
    while len(edges) < _LAYERS:
        edge = edges[-1]
        top = layer_area / edge + math.exp(-(edge**2) / 2)
        edges.append(math.sqrt(-2 * math.log(top)))
    return np.array([*edges, 0.0])


_EDGES = _ziggurat_edges()
_HEIGHTS = np.exp(-(_EDGES**2) / 2)


@lean
def normal(key: np.uint64, index: int) -> float:
    """A standard Gaussian draw, by the ziggurat method (Marsaglia and Tsang 2000)."""
    bits = _random_bits(key, index)
    while True:
        layer = np.int64(bits & np.uint64(_LAYERS - 1))
        value = (2.0 * _fraction(bits) - 1.0) * _EDGES[layer]
        if abs(value) < _EDGES[layer + 1]:  # wholly under the curve, as nearly all draws are
            return value
        seldom()
        bits = _mix(bits + _INCREMENT)
        if layer == 0:
            return math.copysign(_normal_tail(bits), value)
        thickness = _HEIGHTS[layer + 1] - _HEIGHTS[layer]
        height = _HEIGHTS[layer] + _fraction(bits) * thickness
        if height < math.exp(-0.5 * value * value):
            return value
        bits = _mix(bits + _INCREMENT)


@lean
def _normal_tail(bits: np.uint64) -> float:
    """A Gaussian draw beyond `_TAIL_START`, by rejection from an exponential one."""
    excess = -math.log(_fraction(bits)) / _TAIL_START
    while -2.0 * math.log(uniform(bits, 1)) < excess * excess:
        bits = _random_bits(bits, 2)
        excess = -math.log(_fraction(bits)) / _TAIL_START
    return _TAIL_START + excess


# A `Stream` holds its key's bits as a signed integer, since Numba takes one from Python several times sooner.


def _as_signed(bits: int) -> int:
    return int(bits) - 2**64 if bits >= 2**63 else int(bits)


@lean
def _signed_key(seed: int, name_hash: int) -> int:
    return int(np.int64(_key(np.uint64(seed), np.uint64(name_hash))))


@lean
def _signed_uniform(key: int, index: int) -> float:
    return uniform(np.uint64(key), index)


@lean
def _signed_normal(key: int, index: int) -> float:
    return normal(np.uint64(key), index)


@compiled
def _signed_normals(key: int, first: int) -> np.ndarray:
    draws = np.empty(_DRAWS_IN_BLOCK)
    for offset in range(len(draws)):
        draws[offset] = _signed_normal(key, first + offset)
    return draws
