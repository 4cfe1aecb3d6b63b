"""Poles and transmission zeros of state-space matrices, whatever the units of their signals."""

import numpy as np
from scipy import linalg
from scipy.sparse.csgraph import connected_components

Matrices = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]
"""A, B, C and D."""

ON_THE_AXIS = 1e-9  # a root's real part, as a share of its size

_SLOWEST_POLE = 1e-11  # 1/s; a time constant of thousands of years is an integrator with a rounding error
_SINGULAR = 1e-13  # a singular value below this share of the largest is a rounding error
_NO_COUPLING = 1e-11  # the same for couplings, which have been through many more rotations
_SCALING_ROUNDS = 4


def poles(state_matrix: np.ndarray) -> np.ndarray:
    """The eigenvalues, slowest first. An integrator's is exactly 0.

    Each group of states that feed one another is taken alone, so that a fast one cannot hide a slow one.
    """
    if not len(state_matrix):
        return np.zeros(0, complex)
    count, groups = connected_components(state_matrix != 0, connection="strong")
    found = []
    for group in range(count):
        members = np.flatnonzero(groups == group)
        found.append(_block_poles(state_matrix[np.ix_(members, members)]))
    return slowest_first(np.concatenate(found))


def in_right_half(roots: np.ndarray) -> np.ndarray:
    """The poles that are unstable, or the zeros that give an inverse response."""
    return roots[roots.real > ON_THE_AXIS * np.abs(roots)]


def slowest_first(roots: np.ndarray) -> np.ndarray:
    """Complex roots in order of their size."""
    roots = roots.astype(complex)
    return roots[np.lexsort((roots.imag, np.abs(roots)))]


def _block_poles(block: np.ndarray) -> np.ndarray:
    """Integrators are split off by rank, since a repeated eigenvalue of 0 would lose half of its digits."""
    size = len(block)
    block, _ = linalg.matrix_balance(block, permute=False)
    tolerance = max(_SINGULAR * np.linalg.norm(block), _SLOWEST_POLE)
    while len(block):
        rotation, rank = _row_space(block.T, tolerance)
        if rank == len(block):
            break
        kept = rotation[:, :rank]
        block = kept.T @ block @ kept
    return np.concatenate([np.zeros(size - len(block)), np.linalg.eigvals(block)])


def minimal(matrices: Matrices) -> Matrices:
    """The part that the inputs move and the outputs show, in other coordinates and with rescaled signals."""
    a, b, c, d = _balanced(matrices)
    tolerance = _NO_COUPLING * np.linalg.norm(np.block([[a, b], [c, d]]))
    a, b, c = _reachable(a, b, c, tolerance)
    a, c, b = _reachable(a.T, c.T, b.T, tolerance)
    return a.T, b.T, c.T, d


def transmission_zeros(matrices: Matrices) -> np.ndarray:
    """The values of s at which the transfer matrix loses rank, slowest first. It need not be square.

    The system is cut down until its D is square and regular (Emami-Naeini and Van Dooren 1982).
    """
    a, b, c, d = minimal(matrices)
    size = np.linalg.norm(np.block([[a, b], [c, d]]))
    a, b, c, d = _with_full_row_rank((a, b, c, d), _NO_COUPLING * size)
    a, b, c, d = _with_full_row_rank((a.T, c.T, b.T, d.T), _NO_COUPLING * size)
    if not len(a):
        return np.zeros(0, complex)
    rotation, _ = _row_space(np.hstack([c, d]).T, 0.0)
    unseen = rotation[:, len(d) :]
    zeros = linalg.eigvals(np.hstack([a, b]) @ unseen, unseen[: len(a)])
    zeros[np.abs(zeros) < _SINGULAR * size] = 0.0
    return slowest_first(zeros[np.isfinite(zeros)])


def _row_space(matrix: np.ndarray, tolerance: float) -> tuple[np.ndarray, int]:
    """An orthogonal matrix whose transpose gathers `matrix` into its first rows, and the number of those rows."""
    if not matrix.size:
        return np.eye(len(matrix)), 0
    rotation, sizes, _ = np.linalg.svd(matrix)
    return rotation, int((sizes > tolerance).sum())


def _balanced(matrices: Matrices) -> Matrices:
    """The system with its states, inputs and outputs rescaled, so that all entries are comparable with A's."""
    a, b, c, d = matrices
    count = len(a)
    system = np.block([[a, b], [c, d]])
    rate = float(np.abs(np.linalg.eigvals(a)).max(initial=0.0))
    if rate < _SLOWEST_POLE:
        rate = 1.0
    for _ in range(_SCALING_ROUNDS):
        system[:, count:] *= rate / _lengths(system[:, count:], axis=0)
        system[count:] *= rate / _lengths(system[count:], axis=1)
        # One more node stands for all that is outside, and closes every path from an input to an output.
        closed = np.zeros((count + 1, count + 1))
        closed[:count, :count] = system[:count, :count]
        closed[:count, count] = np.linalg.norm(system[:count, count:], axis=1)
        closed[count, :count] = np.linalg.norm(system[count:, :count], axis=0)
        _, (scales, _) = linalg.matrix_balance(closed, permute=False, separate=True)
        scales = scales[:count] / scales[count]
        system[:count] /= scales[:, None]
        system[:, :count] *= scales
    return system[:count, :count], system[:count, count:], system[count:, :count], system[count:, count:]


def _lengths(matrix: np.ndarray, axis: int) -> np.ndarray:
    lengths = np.linalg.norm(matrix, axis=axis, keepdims=True)
    return np.where(lengths > 0, lengths, 1.0)


def _reachable(
    a: np.ndarray, b: np.ndarray, c: np.ndarray, tolerance: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The part that the inputs can move: first the states that they drive, then those that these drive, and so on."""
    a = a.copy()
    b = b.copy()
    c = c.copy()
    reached = 0
    driving = b
    while reached < len(a):
        rotation, rank = _row_space(driving, tolerance)
        if not rank:
            break
        a[reached:] = rotation.T @ a[reached:]
        a[:, reached:] = a[:, reached:] @ rotation
        b[reached:] = rotation.T @ b[reached:]
        c[:, reached:] = c[:, reached:] @ rotation
        driving = a[reached + rank :, reached : reached + rank]
        reached += rank
    return a[:reached, :reached], b[:reached], c[:, :reached]


def _with_full_row_rank(matrices: Matrices, tolerance: float) -> Matrices:
    """A smaller system with the same zeros, in which the inputs reach every output directly.

    An output that they do not reach can stay at 0 only if the states that it shows do. So those states are
    dropped, and their rates, which must be 0 too, become outputs in its place.
    """
    a, b, c, d = matrices
    while True:
        rotation, direct = _row_space(d, tolerance)
        c = rotation.T @ c
        d = rotation.T @ d
        rotation, pinned = _row_space(c[direct:].T, tolerance)
        if not pinned:
            return a, b, c[:direct], d[:direct]
        dropped = rotation[:, :pinned]
        kept = rotation[:, pinned:]
        c = np.vstack([dropped.T @ a @ kept, c[:direct] @ kept])
        d = np.vstack([dropped.T @ b, d[:direct]])
        a = kept.T @ a @ kept
        b = kept.T @ b
