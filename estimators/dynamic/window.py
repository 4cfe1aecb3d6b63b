"""The moving window (Liebman, Edgar and Lasdon 1992; Heyen, Gerkens, Ullrich and Mateus)."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from estimators.dynamic import algebra
from estimators.dynamic.filters import DISTRUSTED, Filter
from estimators.dynamic.history import Belief, History, Measured, Node
from estimators.dynamic.integration import Integrator
from estimators.dynamic.system import System

_PIN = 1e-10  # the variance that holds an unknown at a bound, as a share of its variance before the readings


class Tuning(NamedTuple):
    """See `Window`."""

    intervals: int
    relaxation: float | None
    stride: int
    iterations: int
    tolerance: float


@dataclass(eq=False)
class _Stage:
    """A node's part in the window's problem, at the present linearisation."""

    point: np.ndarray  # where the readings are linearised
    pins: dict[int, float] = field(default_factory=dict)  # unknowns held at a bound
    best: np.ndarray = field(init=False)
    tolerance: np.ndarray = field(init=False)
    jacobian: np.ndarray = field(init=False)  # with a row for each pin
    gain: np.ndarray = field(init=False)
    weighted: np.ndarray = field(init=False)  # the innovations over their covariance
    variances: np.ndarray = field(init=False)
    multipliers: np.ndarray = field(init=False)  # each reading's residual over its variance, at the optimum


class Window(Filter):
    """Minimises the weighted squares of the residuals, of the drifts, and of the first node's shift.

    Each Gauss-Newton step is one pass of the filter and one of the Bryson-Frazier smoother, so the cost is linear
    in the window's length. Between passes, the nodes that moved by more than `tolerance` standard deviations
    are linearised again, the bounds in force are revised, and under `robust` the readings are weighed again.
    The arrival cost is the filter's covariance; or with `relaxation`, that weight on the squared shift from
    the last window's estimate, in units of each unknown's spread.
    """

    def __init__(self, system: System, integrator: Integrator, step: float, robust: bool, tuning: Tuning) -> None:
        super().__init__(system, integrator, step, robust)
        self.tuning, self.least_nodes = tuning, tuning.intervals + 3
        self._stages: dict[Node, _Stage] = {}
        self._calls = 0

    def solve(self, history: History) -> Belief:
        """Filter the new readings, to start from, and then optimise the window."""
        nodes, changed = history.nodes, self.refilter(history)
        for node in nodes[changed:]:
            self._stages.pop(node, None)
        self._calls += 1
        if self._calls % self.tuning.stride:
            return nodes[-1].belief
        first = max(len(nodes) - self.tuning.intervals, 1 if nodes[0].duration else 0)
        window, arrival = nodes[first:], nodes[first - 1].belief if first else self.initial
        if first and self.tuning.relaxation is not None:
            anchor = self._stages[nodes[first - 1]].best if nodes[first - 1] in self._stages else arrival.mean
            arrival = Belief(anchor, np.diag(self.system.spread**2 / self.tuning.relaxation))
        stale = (
            0
            if self.tuning.relaxation
            else next((n for n, w in enumerate(window) if w not in self._stages), len(window))
        )
        self._stages = {node: self._stages.get(node) or _Stage(node.belief.mean) for node in window}
        for remaining in reversed(range(self.tuning.iterations)):
            for place in range(stale, len(window)):
                self._forward(window[place], window[place - 1].belief if place else arrival)
            origins = self._backward(window, arrival)
            if not remaining:
                break
            revised = [self._revise(node, origin) for node, origin in zip(window, origins, strict=True)]
            if not any(revised):
                break
            stale = revised.index(True)
        mean, covariance = nodes[-1].belief
        if not np.isfinite(mean).all():
            raise FloatingPointError("the window's optimum is not finite")
        return Belief(mean.clip(self.system.low, self.system.high), covariance)

    def _forward(self, node: Node, before: Belief) -> None:
        stage, measured = self._stages[node], _measured(node)
        mean, covariance = self.predict(node, before)
        expected, jacobian, stage.variances = self.expect(node, measured, stage.point)
        innovations, variances = (
            measured.values - expected - jacobian @ (mean - stage.point),
            stage.variances / node.trust,
        )
        stage.tolerance = self.tuning.tolerance * np.sqrt(np.abs(covariance.diagonal())) + 1e-12 * np.abs(mean)
        if pinned := list(stage.pins):
            jacobian = np.concatenate([jacobian, np.eye(len(mean))[pinned]])
            innovations = np.concatenate([innovations, np.array([*stage.pins.values()]) - mean[pinned]])
            variances = np.concatenate([variances, _PIN * covariance.diagonal()[pinned] + 1e-300])
        stage.jacobian, stage.gain, stage.weighted = jacobian, jacobian.T, innovations
        if len(innovations):
            inverse = algebra.precision(covariance, jacobian, variances)
            stage.gain, covariance = algebra.correct(covariance, jacobian, variances, inverse)
            stage.weighted, mean = inverse @ innovations, mean + stage.gain @ innovations
        node.belief = Belief(mean, covariance)

    def _backward(self, window: list[Node], arrival: Belief) -> list[np.ndarray]:
        """Set each stage's optimum, and return where each interval starts at the optimum."""
        adjoint, origins = np.zeros(len(arrival.mean)), []
        best = window[-1].belief.mean
        for place in reversed(range(len(window))):
            node, before = window[place], window[place - 1].belief if place else arrival
            stage = self._stages[node]
            stage.best, stage.multipliers = best, stage.weighted - adjoint @ stage.gain
            adjoint = (adjoint + stage.multipliers @ stage.jacobian) @ node.passage.sensitivity
            best = before.mean + before.covariance @ adjoint
            origins.append(best + node.opening * adjoint)
        return origins[::-1]

    def _revise(self, node: Node, origin: np.ndarray) -> bool:
        """Bring a node's linearisation, bounds and weights up to date with the optimum. True if any changed."""
        stage, measured, system = self._stages[node], _measured(node), self.system
        count, changed = len(measured.tags), False
        if stage.pins or ((stage.best < system.low) | (stage.best > system.high)).any():
            pulls = zip(stage.pins.items(), stage.multipliers[count:], strict=True)
            pins = {place: bound for (place, bound), pull in pulls if (pull > 0) == (bound == system.low[place])}
            inside = stage.best.clip(system.low, system.high)
            outside = (np.abs(inside - stage.best) > 1e-3 * stage.tolerance).nonzero()[0].tolist()
            pins |= {place: inside[place] for place in outside if place not in stage.pins}
            changed, stage.pins = pins != stage.pins, pins
        if self.robust and count:
            squares = (stage.multipliers[:count] / node.trust) ** 2 * stage.variances
            if squares.max() > 9 or node.trust.min() < 1:
                trust = _mixture_weights(squares, node)
                if np.abs(trust - node.trust).max() > 0.2:
                    changed, node.trust = True, trust
        if (np.maximum(np.abs(origin - node.origin), np.abs(stage.best - stage.point)) > stage.tolerance).any():
            self.linearise(node, measured, origin.clip(system.low, system.high))
            changed, stage.point = True, stage.best.clip(system.low, system.high)
        return changed


def _mixture_weights(squares: np.ndarray, node: Node) -> np.ndarray:
    """The chance that each reading is sound, when errors are a narrow Gaussian mixed with a very wide one.

    The two are equally likely at the screen's threshold. A sensor that the screen suspects stays set aside.
    """
    trust = np.maximum(1 / (1 + np.exp(np.minimum(squares - algebra.SURPRISE**2, 100) / 2)), DISTRUSTED)
    return np.where(node.suspects[_measured(node).tags], DISTRUSTED, trust)


def _measured(node: Node) -> Measured:
    assert node.measured is not None  # `refilter` has digested every node
    return node.measured
