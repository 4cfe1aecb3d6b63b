"""What a running simulation has to show, as plain data that can go to another process."""

from typing import Any

from twin.engine.simulation import Twin


class Readout:
    """The figures of a `Twin` at one moment, under the same names. It cannot run."""

    def __init__(self, twin: Twin) -> None:
        replicas = range(len(twin.seeds))
        self.seeds = list(twin.seeds)
        self.period = twin.period
        self.time = twin.time
        self.done = twin.done
        self.failures = list(twin.failures)
        self._kpis = [twin.kpis(replica) for replica in replicas]
        self._truths = [twin.truth(replica) for replica in replicas]
        self._draws = [twin.drawn(replica) for replica in replicas]
        self._scores = [twin.scores(replica) for replica in replicas]

    def kpis(self, replica: int = 0) -> dict[str, float]:
        """The key performance indicators of the run so far."""
        return self._kpis[replica]

    def truth(self, replica: int = 0) -> dict[str, float]:
        """The true value of every signal and parameter."""
        return self._truths[replica]

    def drawn(self, replica: int = 0) -> dict[str, dict[str, float]]:
        """How the true plant differs from the model."""
        return self._draws[replica]

    def scores(self, replica: int = 0) -> dict[str, dict[str, Any]]:
        """How well each estimator has done so far."""
        return self._scores[replica]

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(
            f"a copy of an environment's twin has no '{name}', since it only holds the figures of one moment. "
            "To go on from that moment, copy the environment."
        )
