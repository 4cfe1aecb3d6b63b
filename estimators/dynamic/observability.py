"""Which unknowns the sensors can see."""

import numpy as np

from estimators.dynamic.integration import tangent
from estimators.dynamic.system import System


def unseen(system: System) -> list[str]:
    """The unknowns with a part in some direction that no reading ever depends on.

    The linearised model is tried near the nominal point, at several states and inputs, so that a valve that
    happens to be shut hides nothing. The estimated parameters stay put: two that act only as a product are
    then found out. An unknown with no spread and no drift is known, and needs no sensor.
    """
    random, size, model = np.random.default_rng(0), len(system.names), system.model
    scales = np.where(system.spread > 0, system.spread, np.abs(system.start) + 1.0)
    free = np.array([name not in {constant.name for constant in model.constants} for name in system.names])
    seen = np.eye(size)[(system.spread == 0) & (system.drift == 0)]
    for trial in range(4):
        point = system.start + free * scales * random.normal(0, 0.3 if trial else 0, size)
        point, givens = np.clip(point, system.low, system.high), system.givens.copy()
        for place, signal in enumerate(model.inputs if trial else ()):
            givens[place] = random.uniform(signal.low, signal.high)
        moves = [np.zeros((size, size)), *(tangent(jump, point, givens)[1] for jump in system.jumps.values())]
        moves[0][: system.moving] = tangent(system.rates, point, givens)[1]
        rows = tangent(system.readings, point, givens)[1] * scales
        found = _closure(np.nan_to_num(rows), [np.nan_to_num(move * scales / scales[:, None]) for move in moves])
        seen = np.vstack([seen, _beyond(seen, found, 1e-6)])
    hidden = 1 - (seen**2).sum(axis=0)
    return [name for name, part in zip(system.names, hidden, strict=True) if part > 1e-6]


def _closure(rows: np.ndarray, moves: list[np.ndarray]) -> np.ndarray:
    """An orthonormal basis of the rows and of all that the moves carry them to."""
    basis = np.zeros((0, rows.shape[1]))
    rows = rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
    while len(new := _beyond(basis, rows, 1e-11)):
        basis = np.vstack([basis, new])
        rows = np.vstack([new @ move / max(np.abs(move).max(), 1e-300) for move in moves])
    return basis


def _beyond(basis: np.ndarray, rows: np.ndarray, tolerance: float) -> np.ndarray:
    """An orthonormal basis of what the rows add to another."""
    for _ in range(2):
        rows = rows - rows @ basis.T @ basis
    if not rows.size:
        return rows
    _, strengths, directions = np.linalg.svd(rows, full_matrices=False)
    new = directions[strengths > tolerance][: rows.shape[1] - len(basis)]
    return np.linalg.qr((new - new @ basis.T @ basis).T)[0].T
