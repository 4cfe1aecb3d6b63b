"""The evaporator's yardstick: the general oracle, with one thing more that it must know of this plant."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from agents.predictive.controller import Oracle
from twin import Briefing, Signals
from twin.math import Scalar

_HOUR = 3600.0
_USUAL_MOVE_WEIGHT = 0.5


class EvaporatorOracle(Oracle):
    """Nonlinear MPC on the true model and state. It is the yardstick for the others.

    An open V1 keeps heat in hand for the next pan strike, which no model foresees. So throttling it has a price.

    Args:
        briefing: What is known of the plant before the run.
        horizon: How many decisions the plan looks ahead. The Brix answers in a few.
        blocks: The decisions, counted from 0, at which the plan may move the valves.
        move_weight: The weight on moves, of which 0.5 is the usual one.
        reserve: The price of throttling V1 over its whole range, in Brix squared.
    """

    def __init__(
        self,
        briefing: Briefing,
        horizon: int = 10,
        blocks: Sequence[int] = (0, 1, 3),
        move_weight: float = _USUAL_MOVE_WEIGHT,
        reserve: float = 0.05,
    ) -> None:
        plants_tally = briefing.tally
        assert plants_tally is not None
        valve = briefing.model["v1"]

        def tally(s: Signals, p: Any) -> Mapping[str, Scalar]:
            throttled = (valve.high - s.v1) / (valve.high - valve.low)
            return {"cost": plants_tally(s, p)["cost"] + reserve * throttled / _HOUR}

        super().__init__(
            replace(briefing, tally=tally),
            horizon=horizon,
            blocks=[start for start in blocks if start < horizon],
            move_weight=move_weight / _USUAL_MOVE_WEIGHT,
        )

    @classmethod
    def ranges(cls, briefing: Briefing) -> dict[str, tuple[float, float, float]]:
        """The lowest, the highest and the starting value of each option that `twin tune` searches."""
        return {"move_weight": (0.01, 100.0, _USUAL_MOVE_WEIGHT), "reserve": (0.001, 1.0, 0.05)}
