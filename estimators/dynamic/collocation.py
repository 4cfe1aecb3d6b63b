"""One interval of the model with its sensitivity, by orthogonal collocation on finite elements (Biegler 2010)."""

import numpy as np

from estimators.dynamic.courses import Course
from estimators.dynamic.functions import CompiledFunction, evaluate_along, evaluate_with_jacobian
from estimators.dynamic.integration import Integrator, Transition
from estimators.dynamic.system import AugmentedModel
from twin.compiler.jit import compiled

# Newton's steps are measured as a share of each state's size plus its spread.
_MOST_ITERATIONS = 40
_CONVERGED_STEP = 1e-9
_ACCEPTABLE_STEP = 1e-3  # when the iterations have run out
_SLOW_CONTRACTION = 0.2  # a step over the one before; above this, the old LU factors have stopped helping
_LARGEST_MISS = 1e-4  # at an interval's end, in the same measure
_TINY = 1e-300  # keeps a divisor above 0


class Collocation(Integrator):
    """In each element of the interval, a polynomial that meets the model's equations at the Radau points.

    The coefficients are eliminated by Newton's method, element by element, which leaves the same optimum as making
    them unknowns of the window. The scheme is stable however stiff the model, but one polynomial cannot follow every
    path. So each interval is checked against Runge-Kutta steps, and those take over where the polynomials miss.
    """

    def __init__(self, system: AugmentedModel, longest_step: float, degree: int, elements: int) -> None:
        super().__init__(system, longest_step)
        self._degree = degree
        self._elements = elements

        points = _radau_points(degree)
        vandermonde = np.vander(np.append(0.0, points), increasing=True)
        basis = np.linalg.inv(vandermonde)  # a column for each Lagrange polynomial, and a row for each power
        powers = np.arange(1, degree + 1)
        power_slopes = powers * points[:, None] ** (powers - 1)
        self._differentiation = power_slopes @ basis[1:]  # each polynomial's slope at each Radau point

    def integrate(self, start: np.ndarray, course: Course) -> Transition:
        """See `Integrator`."""
        path = self.path(start, course)
        try:
            end, sensitivity = self._collocate(start, course)
        except FloatingPointError:
            return super().integrate(start, course)
        misses = np.abs(end - path[-1])
        if (misses > _LARGEST_MISS * (np.abs(end) + self._system.spread)).any():
            return super().integrate(start, course)
        readings = evaluate_along(self._system.readings, path, course.givens)
        return Transition(end, sensitivity, readings)

    def _collocate(self, start: np.ndarray, course: Course) -> tuple[np.ndarray, np.ndarray]:
        """The unknowns at the interval's end, and their Jacobian in `start`."""
        length = course.lengths.sum() / self._elements
        state = start
        sensitivity = np.eye(len(start))
        for givens in _mean_givens(course, self._elements):
            points, element_sensitivity = self._solve_element(state, givens, length)
            state = points[-1]
            sensitivity = element_sensitivity @ sensitivity
        return state, sensitivity

    def _solve_element(self, start: np.ndarray, givens: np.ndarray, length: float) -> tuple[np.ndarray, np.ndarray]:
        """The unknowns at an element's Radau points, and the last ones' Jacobian in `start`."""
        from scipy.linalg.lapack import dgetrf, dgetrs

        system = self._system
        states = system.state_count
        differentiation = self._differentiation / length
        scales = np.abs(start[:states]) + system.spread[:states] + _TINY
        points = np.tile(start, (self._degree, 1))
        step_size = np.inf
        needs_factors = True
        for _ in range(_MOST_ITERATIONS):
            residual, jacobian, forcing = _equations(system.rates, differentiation, start, points, givens)
            if needs_factors:
                factors, pivots, _ = dgetrf(jacobian)
            solution, _ = dgetrs(factors, pivots, residual)
            step = solution.reshape(-1, states)
            points[:, :states] -= step
            previous_size = step_size
            step_size = np.abs(step / scales).max()
            if not step_size > _CONVERGED_STEP:
                break
            needs_factors = step_size > _SLOW_CONTRACTION * previous_size
        if not step_size < _ACCEPTABLE_STEP:
            raise FloatingPointError("the collocation equations did not converge")

        # The implicit function theorem gives the sensitivity of every point.
        factors, pivots, _ = dgetrf(jacobian)
        point_sensitivities, _ = dgetrs(factors, pivots, forcing)
        sensitivity = np.eye(len(start))
        sensitivity[:states] = point_sensitivities[-states:]
        return points, sensitivity


@compiled
def _mean_givens(course: Course, elements: int) -> np.ndarray:
    """The mean of the givens over each of some equal parts of a course."""
    means = np.zeros((elements, course.givens.shape[1]))
    length = course.lengths.sum() / elements
    row_end = 0.0
    for row, row_length in enumerate(course.lengths):
        row_end += row_length
        for element in range(elements):
            start = max(row_end - row_length, element * length)
            end = min(row_end, (element + 1) * length)
            if end <= start:
                continue
            for place in range(means.shape[1]):
                slope = course.slopes[row, place] if len(course.slopes) else 0.0
                value = course.givens[row, place] - slope * (row_end - (start + end) / 2)
                means[element, place] += value * (end - start) / length
    return means


def _radau_points(degree: int) -> np.ndarray:
    """The roots of a Jacobi polynomial, moved to lie between 0 and 1, and then 1 itself."""
    from scipy.special import roots_jacobi

    if degree == 1:
        return np.ones(1)
    roots, _ = roots_jacobi(degree - 1, 1, 0)
    return np.append((roots + 1) / 2, 1.0)


@compiled
def _equations(
    rates: CompiledFunction, differentiation: np.ndarray, start: np.ndarray, points: np.ndarray, givens: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The collocation equations: at each point, the polynomial's slope minus the model's rate.

    Returns:
        Their residual, their Jacobian in the points' states, and the forcing, which is minus their Jacobian in `start`.
    """
    states = rates.size
    degree = len(points)
    equations = degree * states
    residual = np.zeros(equations)
    jacobian = np.zeros((equations, equations))
    forcing = np.zeros((equations, len(start)))
    evaluated = np.empty(states + len(rates.rows))  # the rates, then their Jacobian's non-zeros
    for point in range(degree):
        offset = point * states
        evaluate_with_jacobian(rates, points[point], givens, evaluated)
        start_weight = differentiation[point, 0]
        for state in range(states):
            row = offset + state
            residual[row] = start_weight * start[state] - evaluated[state]
            forcing[row, state] = -start_weight
            for other in range(degree):
                weight = differentiation[point, other + 1]
                residual[row] += weight * points[other, state]
                jacobian[row, other * states + state] = weight
        for entry in range(len(rates.rows)):
            row = offset + rates.rows[entry]
            column = rates.columns[entry]
            derivative = evaluated[states + entry]
            if column < states:
                jacobian[row, offset + column] -= derivative
            else:  # an estimated given, which keeps its value from the start
                forcing[row, column] += derivative
    return residual, jacobian, forcing
