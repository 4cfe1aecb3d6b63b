"""The extended Kalman filter, which is also the moving window's forward pass, and the central-difference filter."""

import math

import numpy as np

from estimators.dynamic import algebra
from estimators.dynamic.history import Belief, History, Measured, Node
from estimators.dynamic.integration import Integrator, Passage, RungeKutta, along, march, tangent
from estimators.dynamic.system import System

DISTRUSTED = 1e-9  # the weight of a reading that is set aside


class Filter:
    """An extended Kalman filter that goes back to the node of any late reading, and runs forward again.

    Readings between two nodes are carried to the later one along the expected path. With `robust`, those of a
    suspect sensor are set aside; without, it is only named.
    """

    least_nodes = 3

    def __init__(self, system: System, integrator: Integrator, step: float, robust: bool) -> None:
        self.system, self.integrator, self.robust = system, integrator, robust
        self.initial = Belief(system.start, np.diag(system.spread**2))
        self._step = step
        inputs = [signal.name for signal in system.model.inputs]
        self._inputs = np.array([inputs.index(name) for name in system.names if name in inputs], int)
        self._is_input = np.array([name in inputs for name in system.names])
        self._noise: dict[float, tuple[np.ndarray, np.ndarray]] = {}

    def solve(self, history: History) -> Belief:
        """Take in what is new in the history, and return the belief at its last node."""
        self.refilter(history)
        return history.nodes[-1].belief

    def refilter(self, history: History) -> int:
        """Filter again from the first node with new readings, and return that node's place."""
        nodes = history.nodes
        first = next((place for place, node in enumerate(nodes) if node.measured is None), len(nodes))
        for place in range(first, len(nodes)):
            node, before = nodes[place], nodes[place - 1] if place else None
            node.measured = node.measured or history.digest(node)
            node.opening, node.closing = self._process_noise(node.duration)
            if before and len(self._inputs):  # an estimated input that was commanded to move may have gone that far
                node.opening = node.opening.copy()
                node.opening[self._is_input] += (node.givens[-1] - before.givens[-1])[self._inputs] ** 2
            if node.jumps:  # a jump takes the givens as they were read at its own instant
                node.opening, node.closing = 0 * node.opening, node.opening + node.closing
            node.suspects = before.suspects if before else np.zeros(len(self.system.tags), bool)
            node.lead_in = before.passage.path[-1:] if before else np.zeros((0, len(self.system.tags)))
            if place > first:
                node.origin = None  # the belief that it starts from has changed
            mean, covariance = self.filter(node, node.measured, before.belief if before else self.initial)
            if not math.isfinite(mean.sum() + covariance.trace()):
                raise FloatingPointError("the estimate stopped being finite")
            node.belief = Belief(mean.clip(self.system.low, self.system.high), covariance)
        return first

    def filter(self, node: Node, measured: Measured, before: Belief) -> Belief:
        """One node's belief from the one before. It decides what the node's readings are worth."""
        self.linearise(node, measured, before.mean if node.origin is None else node.origin)
        mean, covariance = self.predict(node, before)
        node.trust = np.ones(len(measured.tags))
        if not len(measured.tags):
            return Belief(mean, covariance)
        expected, jacobian, variances = self.expect(node, measured, mean)
        innovations, inverse = measured.values - expected, algebra.precision(covariance, jacobian, variances)
        if self.screen(node, measured, innovations, inverse, jacobian):
            covariance = self.predict(node, before).covariance
            variances = self.variances(node, measured, jacobian) / node.trust
            inverse = algebra.precision(covariance, jacobian, variances)
        gain, covariance = algebra.correct(covariance, jacobian, variances, inverse)
        return Belief(mean + gain @ innovations, covariance)

    def linearise(self, node: Node, measured: Measured, origin: np.ndarray) -> None:
        """Cross a node's interval from `origin`, unless that is already done."""
        if node.origin is not origin:
            start, carried = origin, None
            for counter in node.jumps:
                start, jacobian = tangent(self.system.jumps[counter], start, node.givens[0])
                carried = jacobian if carried is None else jacobian @ carried
            if node.duration:
                passage = self.integrator.cross(start, node.givens, node.duration)
            else:
                passage = Passage(start, np.eye(len(start)), np.zeros((2, len(self.system.tags))))
            node.origin = origin
            node.passage = passage if carried is None else passage._replace(sensitivity=passage.sensitivity @ carried)
        if measured.shares.min(initial=1.0) > 1 - 1e-9:
            node.hindsight = np.zeros(len(measured.tags))
        else:
            path = node.passage.path[:, measured.tags]
            weights = 0.0
            for side in (-1, 1):  # two points that have the sample times' mean and scatter
                at = self.integrator.weights(np.clip(measured.shares + side * measured.widths, 0, 1), len(path))
                weights += at * (1 + side * measured.leads[:, None]) / 2
            node.hindsight = path[-1] - (weights * path.T).sum(axis=1)

    def predict(self, node: Node, before: Belief) -> Belief:
        """The belief at a node, before its readings."""
        end, sensitivity, _ = node.passage
        mean = end if before.mean is node.origin else end + sensitivity @ (before.mean - node.origin)
        return Belief(mean, algebra.predict(before.covariance, sensitivity, node.opening, node.closing))

    def expect(self, node: Node, measured: Measured, point: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The readings that `point` would give, their Jacobian, and their variances with what may drift since."""
        values, jacobian = tangent(self.system.readings, point, node.givens[-1])
        jacobian = jacobian[measured.tags]
        return values[measured.tags] - node.hindsight, jacobian, self.variances(node, measured, jacobian)

    def variances(self, node: Node, measured: Measured, jacobian: np.ndarray) -> np.ndarray:
        """The readings' own variances, and those of the guess that carried each from its sample time to the node."""
        if measured.shares.min(initial=1.0) > 1 - 1e-9:
            return measured.variances
        unforeseen = jacobian**2 @ node.closing + (jacobian @ node.passage.sensitivity) ** 2 @ node.opening
        early = np.where(measured.leads > 0, 0.1, 1 - measured.shares)
        foreseen = np.ptp(np.concatenate([node.lead_in, node.passage.path]), axis=0)
        return measured.variances + early * unforeseen + (0.15 * foreseen[measured.tags]) ** 2

    def screen(
        self, node: Node, measured: Measured, innovations: np.ndarray, inverse: np.ndarray, jacobian: np.ndarray
    ) -> bool:
        """Name the suspect sensors, and make room for any step. True if that changes the node's variances."""
        places, tags = self.system.steps, measured.tags
        stuck, suspects = node.sums[4, tags] > 0, node.suspects[tags]
        if innovations @ inverse @ innovations < algebra.SURPRISE**2 - 1 and not (stuck.any() or suspects.any()):
            return False
        # An input steps as the interval opens. A disturbance may also step at its very end.
        steps = np.concatenate([jacobian @ node.passage.sensitivity[:, places], jacobian[:, places]], axis=1)
        steps[:, len(places) :] *= ~self._is_input[places]
        if stuck.any():
            inverse = inverse - inverse[:, stuck] @ np.linalg.solve(inverse[np.ix_(stuck, stuck)], inverse[stuck])
            inverse[stuck], inverse[:, stuck] = 0.0, 0.0
        blamed, sizes = algebra.explain(innovations, inverse, steps, suspects)
        node.suspects = node.suspects.copy()
        node.suspects[tags] = blamed | stuck
        node.opening, node.closing = node.opening.copy(), node.closing.copy()
        node.opening[places] += 4 * sizes[: len(places)] ** 2
        node.closing[places] += 4 * sizes[len(places) :] ** 2
        if self.robust:
            node.trust[blamed | stuck] = DISTRUSTED
        return bool(sizes.any() or node.trust.min() < 1)

    def _process_noise(self, duration: float) -> tuple[np.ndarray, np.ndarray]:
        """An input's drift acts on the whole interval, another given's on about half, and a state's after it."""
        if duration not in self._noise:
            if len(self._noise) > 100:
                self._noise.clear()
            shares = np.where(self._is_input, 1.0, max(1 - self._step / duration, 0.0) / 2 if duration else 0.0)
            shares[: self.system.moving] = 0.0
            total = self.system.drift * duration
            self._noise[duration] = total * shares, total * (1 - shares)
        return self._noise[duration]


class CentralDifference(Filter):
    """Nørgaard, Poulsen and Ravn's (2000) second-order filter: Stirling's formula in place of derivatives."""

    _REACH = math.sqrt(3)  # the best interval for a Gaussian

    def __init__(self, system: System, substeps: int, step: float, robust: bool) -> None:
        super().__init__(system, RungeKutta(system, substeps), step, robust)
        self._substeps = substeps

    def filter(self, node: Node, measured: Measured, before: Belief) -> Belief:
        """As `Filter.filter`, with every slope taken from differences."""
        node.trust = np.ones(len(measured.tags))
        for attempt in range(2):  # again only if the screen has made room for a step
            mean, covariance = self._cross(node, measured, before)
            if not len(measured.tags):
                return Belief(mean, covariance)
            root, points = self._points(mean, covariance)
            expected, first, second = self._moments(
                along(self.system.readings, points, node.givens[-1:])[:, measured.tags]
            )
            jacobian = np.linalg.solve(root.T, first.T).T
            innovations, opening = measured.values - expected + node.hindsight, node.opening.sum() + node.closing.sum()
            spread, variances = first @ first.T + second @ second.T, self.variances(node, measured, jacobian)
            if not attempt:
                self.screen(node, measured, innovations, algebra.invert(spread + np.diag(variances)), jacobian)
            if opening == node.opening.sum() + node.closing.sum():
                break
        gain = root @ first.T @ algebra.invert(spread + np.diag(variances / node.trust))
        factor = np.concatenate([root - gain @ first, gain @ second, gain * np.sqrt(variances / node.trust)], axis=1)
        return Belief(mean + gain @ innovations, factor @ factor.T)

    def _cross(self, node: Node, measured: Measured, before: Belief) -> Belief:
        system = self.system
        root, points = self._points(before.mean, before.covariance + np.diag(node.opening))
        for counter in node.jumps:
            points = along(system.jumps[counter], points, node.givens[:1])
        paths = [march(system.rates, point, node.givens, node.duration, self._substeps, False)[0] for point in points]
        mean, first, second = self._moments(np.array([path[-1] for path in paths]))
        sensitivity = np.eye(len(mean))
        if system.steps or measured.shares.min(initial=1.0) < 1:
            sensitivity = np.linalg.solve(root.T, first.T).T
        node.origin, node.passage = (
            before.mean,
            Passage(mean, sensitivity, along(system.readings, paths[0], node.givens)),
        )
        self.linearise(node, measured, before.mean)
        return Belief(mean, first @ first.T + second @ second.T + np.diag(node.closing))

    def _points(self, mean: np.ndarray, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A square root of the covariance, and the mean with a point either side along each column."""
        scales = np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
        root = np.linalg.cholesky(covariance / scales / scales[:, None] + 1e-12 * np.eye(len(mean))) * scales[:, None]
        return root, np.ascontiguousarray(np.vstack([mean, mean + self._REACH * root.T, mean - self._REACH * root.T]))

    def _moments(self, results: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The mean, and the first- and second-order factors of the covariance."""
        count, square = len(results) // 2, self._REACH**2
        plus, minus = results[1 : count + 1], results[count + 1 :]
        curvature = plus + minus - 2 * results[0]
        second = curvature.T * math.sqrt(square - 1) / (2 * square)
        return results[0] + curvature.sum(axis=0) / (2 * square), (plus - minus).T / (2 * self._REACH), second
