"""The options of `mpc`, `nmpc` and `oracle`."""

from typing import Self

from pydantic import Field, model_validator

from agents.predictive.responses import LONGEST_HORIZON
from agents.predictive.tuning import PerControl
from twin.base.errors import InputError
from twin.base.settings import Number, Settings, Size

_MOST_BLOCKS = 200


class Options(Settings):
    """The options, checked. The docstring of `Nmpc` explains each."""

    horizon: int | None = Field(default=None, ge=1, le=10 * LONGEST_HORIZON)
    blocks: tuple[int, ...] | None = Field(default=None, max_length=_MOST_BLOCKS)
    move_weight: PerControl = 1.0
    estimator_speed: Number = Field(default=1.0, ge=1e-3, le=1e3)
    margin: Size = 1.0
    iterations: int = Field(default=40, ge=1, le=1000)
    fallback: str | None = None

    @model_validator(mode="after")
    def _blocks_fit(self) -> Self:
        if self.blocks is None:
            return self
        blocks = list(self.blocks)
        rises_from_zero = blocks[:1] == [0] and blocks == sorted(set(blocks))
        if not rises_from_zero or blocks[-1] >= (self.horizon or 10 * LONGEST_HORIZON):
            raise InputError("blocks must rise from 0, and lie inside the horizon.")
        return self
