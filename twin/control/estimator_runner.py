"""One estimator at work on one replica: its inbox, its latest result and its score."""

import math
import time
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from twin.base.errors import InputError
from twin.control.protocols import Briefing, Estimate, Estimator, Failure, View
from twin.control.readings import ARRIVAL, Arrivals
from twin.control.scoring import Score


class EstimatorRunner:
    """Collects what an estimator has not yet seen, and hands it over at each update."""

    def __init__(self, name: str, estimator: Estimator, briefing: Briefing) -> None:
        self.name = name
        self.estimator = estimator
        self.period = float(getattr(estimator, "period", None) or briefing.period)
        self.private = bool(getattr(estimator, "private", False))  # an agent's own aid: neither scored nor recorded
        self.latest: Estimate | None = None
        self.has_failed = False  # since its latest result
        self.inbox: list[np.ndarray] = []
        self.moves: list[tuple[float, Mapping[str, float]]] = []
        self._tags = tuple(briefing.sensors)
        signals = {tag: str(sensor.signal) for tag, sensor in briefing.sensors.items()}
        grace = {tag: self._grace(tag, briefing) for tag in signals}
        self.score = Score(briefing.model.index, signals, grace)

    def update(self, view: View) -> Estimate | Failure | None:
        """Run the estimator on all that has arrived. A result that is not finite is a failure."""
        view = self._with_news(view)
        started = time.perf_counter()
        returned = self.estimator.update(view)
        seconds = time.perf_counter() - started
        result = self._checked(returned)
        if isinstance(result, Estimate):
            self.latest = result
        if result is not None:
            self.has_failed = isinstance(result, Failure)
        self.score.count_update(seconds, failed=isinstance(result, Failure))
        return result

    def _grace(self, tag: str, briefing: Briefing) -> float:
        """The seconds after a fault's end for which the estimator may still see it in a tag's readings."""
        interval = briefing.intervals[tag]
        if interval == math.inf:  # sampled on demand
            interval = 2 * self.period
        return briefing.delays[tag] + 2 * max(interval, self.period)

    def _with_news(self, view: View) -> View:
        """The view with the readings and commands since the last update, which are then forgotten here."""
        rows = np.concatenate(self.inbox) if self.inbox else np.empty(0, ARRIVAL)
        view = replace(view, arrivals=Arrivals(self._tags, rows), moves=self.moves)
        self.inbox = []
        self.moves = []
        return view

    def _checked(self, result: object) -> Estimate | Failure | None:
        if result is None or isinstance(result, Failure):
            return result
        if isinstance(result, Mapping):
            result = Estimate(dict(result))
        if not isinstance(result, Estimate):
            raise InputError(f"the estimator '{self.name}' must return an Estimate, not {type(result).__name__}.")
        for name, value in result.values.items():
            if not math.isfinite(value):
                return Failure(f"its estimate of '{name}' is not finite")
        return result
