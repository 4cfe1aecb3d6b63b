"""Which unknowns the sensors can see, by the rank test on the linearised model (Kalman 1960).

A direction that is hidden does no harm if it dies away by itself, since the estimate then still converges. That is
detectability, and it is all that a long chain of stages with a sensor at each end can offer.
"""

import numpy as np

from estimators.dynamic.functions import value_and_jacobian
from estimators.dynamic.system import AugmentedModel

_TRIALS = 4  # operating points: the nominal one, and the rest at random
_TRIAL_SPREAD = 0.3  # the standard deviation of a random point, as a share of each unknown's scale
_RANK_TOLERANCE = 1e-11  # of a singular value, at one operating point
_NEW_DIRECTION_TOLERANCE = 1e-6  # of one that adds to what other points have shown
_HIDDEN_SHARE = 1e-6  # an unknown with more of its square outside the observable subspace is unobservable
_SLOWEST_DECAY = 1e-9  # a mode that decays by less than this share of the quickest rate counts as lasting
_TINY = 1e-300  # keeps a divisor above 0


def unobservable(system: AugmentedModel) -> list[str]:
    """The names of the unknowns that no reading depends on, or with a part in a hidden direction that lasts.

    The linearised model is tried near the nominal point, at several states and inputs, so that a valve that
    happens to be shut hides nothing. The estimated parameters stay put: two that act only as a product are
    then found out. An unknown with no spread and no drift is known, and needs no sensor. Nor does a
    delay's own.
    """
    random = np.random.default_rng(0)
    scales = np.where(system.spread > 0, system.spread, np.abs(system.start) + 1.0)
    known = (system.spread == 0) & (system.drift_variances == 0)
    basis = np.eye(len(system.names))[known]
    for trial in range(_TRIALS):
        point, givens = _operating_point(system, scales, random, at_nominal=trial == 0)
        observable = _observable_subspace(system, scales, point, givens)
        added = _new_directions(basis, observable, _NEW_DIRECTION_TOLERANCE)
        basis = np.vstack([basis, added])
    lasting_shares = (_lasting_hidden_directions(system, scales, basis) ** 2).sum(axis=0)
    is_hidden = (lasting_shares > _HIDDEN_SHARE) | ~(known | _reaches_a_reading(system))
    is_hidden[system.helper_places] = False
    return [system.names[place] for place in np.flatnonzero(is_hidden)]


def _reaches_a_reading(system: AugmentedModel) -> np.ndarray:
    """For each unknown, whether some chain of equations leads from it to a reading."""
    reaches = np.zeros(len(system.names), bool)
    reaches[system.readings.columns] = True
    count = 0
    while reaches.sum() > count:
        count = reaches.sum()
        for function in (system.rates, *system.jumps.values()):
            reaches[function.columns[reaches[function.rows]]] = True
    return reaches


def _lasting_hidden_directions(system: AugmentedModel, scales: np.ndarray, observable: np.ndarray) -> np.ndarray:
    """An orthonormal basis of the directions outside `observable` that do not die away at the nominal point."""
    from scipy.linalg import schur

    hidden = _new_directions(observable, np.eye(len(scales)), _NEW_DIRECTION_TOLERANCE)
    if not len(hidden):
        return hidden
    state_matrix = _state_matrices(system, scales, system.start, system.nominal_givens)[0]
    slowest = _SLOWEST_DECAY * np.abs(state_matrix).max()
    _, directions, count = schur(hidden @ state_matrix @ hidden.T, sort=lambda real, _: real >= -slowest)
    return directions[:, :count].T @ hidden


def _operating_point(
    system: AugmentedModel, scales: np.ndarray, random: np.random.Generator, at_nominal: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The unknowns and the givens at which to linearise."""
    may_move = np.ones(len(scales))
    may_move[system.parameter_places] = 0.0
    spread = 0 if at_nominal else _TRIAL_SPREAD
    offsets = may_move * scales * random.normal(0, spread, len(scales))

    givens = system.nominal_givens.copy()
    if not at_nominal:
        for place, signal in enumerate(system.model.inputs):
            givens[place] = random.uniform(signal.low, signal.high)
    return system.clip(system.start + offsets), givens


def _observable_subspace(
    system: AugmentedModel, scales: np.ndarray, point: np.ndarray, givens: np.ndarray
) -> np.ndarray:
    """An orthonormal basis of the rows of C, C A, C A² and so on, with the unknowns in units of `scales`.

    C is the Jacobian of the readings. A is that of the rates, or that of any jump.
    """
    _, reading_jacobian = value_and_jacobian(system.readings, point, givens)
    return _invariant_subspace(reading_jacobian * scales, _state_matrices(system, scales, point, givens))


def _state_matrices(
    system: AugmentedModel, scales: np.ndarray, point: np.ndarray, givens: np.ndarray
) -> list[np.ndarray]:
    """The Jacobian of the rates and then those of the jumps, with the unknowns in units of `scales`."""
    size = len(point)
    _, rate_jacobian = value_and_jacobian(system.rates, point, givens)
    state_matrix = np.zeros((size, size))
    state_matrix[: system.state_count] = rate_jacobian
    matrices = [state_matrix]
    for jump in system.jumps.values():
        _, jump_jacobian = value_and_jacobian(jump, point, givens)
        matrices.append(jump_jacobian)
    return [matrix * scales / scales[:, None] for matrix in matrices]


def _invariant_subspace(rows: np.ndarray, matrices: list[np.ndarray]) -> np.ndarray:
    """An orthonormal basis of the rows, and of all that repeated products with the matrices carry them to."""
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    rows = rows / np.maximum(lengths, _TINY)
    basis = np.zeros((0, rows.shape[1]))
    while True:
        added = _new_directions(basis, rows, _RANK_TOLERANCE)
        if not len(added):
            return basis
        basis = np.vstack([basis, added])
        products = []
        for matrix in matrices:
            largest = max(np.abs(matrix).max(), _TINY)
            products.append(added @ matrix / largest)
        rows = np.vstack(products)


def _new_directions(basis: np.ndarray, rows: np.ndarray, tolerance: float) -> np.ndarray:
    """An orthonormal basis of what the rows add to `basis`."""
    rows = _orthogonal_part(rows, basis)
    rows = _orthogonal_part(rows, basis)  # a second pass removes what rounding left of the first
    if not rows.size:
        return rows
    _, singular_values, directions = np.linalg.svd(rows, full_matrices=False)
    room = rows.shape[1] - len(basis)
    added = directions[singular_values > tolerance][:room]
    orthonormal, _ = np.linalg.qr(_orthogonal_part(added, basis).T)
    return orthonormal.T


def _orthogonal_part(rows: np.ndarray, basis: np.ndarray) -> np.ndarray:
    return rows - rows @ basis.T @ basis
