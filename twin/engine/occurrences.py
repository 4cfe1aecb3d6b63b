"""When a disturbance or a fault happens under a seed, and how large it is each time."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

from twin.base.durations import TICKS_PER_SECOND, ticks
from twin.engine.streams import Stream
from twin.scenario.upsets import Disturbance, Fault


@dataclass(frozen=True, eq=False)
class Occurrence:
    """One time that an upset happens, with its drawn values."""

    shape: str  # a fault's kind, or a disturbance's built-in kind
    start: int  # tick
    end: int  # tick
    size: float  # in the target's unit
    factor: float = 1.0  # by which a disturbance multiplies its target
    probability: float = 0.0  # of a spike in each measurement

    @property
    def slope(self) -> float:
        """The change per tick. A ramp or a drift reaches `size` at its end."""
        if self.shape not in ("ramp", "drift"):
            return 0.0
        return self.size / max(self.end - self.start, 1)

    @property
    def offset(self) -> float:
        """What is added at tick 0, so that the whole addition is offset + slope · tick."""
        if self.shape in ("step", "bias"):
            return self.size
        return -self.slope * self.start


def occurrences(shape: str, upset: Disturbance | Fault, seed: int, horizon: int) -> Iterator[Occurrence]:
    """Each time that an upset happens under a seed, up to the tick `horizon`."""
    stream = Stream(seed, f"{category(upset)}/{upset.name}") if is_random(upset) else None
    indices = itertools.count()

    def draw(amount: float | tuple[float, float] | None, default: float) -> float:
        index = next(indices)  # spent either way, so that fixing one key moves no other draw
        if stream is not None and isinstance(amount, tuple):
            return stream.uniform(index, *amount)
        return amount if isinstance(amount, float) else default

    factors = upset.factor if isinstance(upset, Disturbance) else None
    probability = upset.probability if isinstance(upset, Fault) else 0.0
    start = ticks(draw(upset.start, 0.0))
    while True:
        if stream is not None and upset.every is not None:
            wait = stream.exponential(next(indices), upset.every)
            start += max(ticks(wait), 1)
        if start >= horizon:
            return
        rest_of_run = (horizon - start) / TICKS_PER_SECOND
        duration = draw(upset.duration, 0.0 if shape == "spike" else rest_of_run)
        size = draw(upset.size, 0.0)
        factor = draw(factors, 1.0)
        end = start + ticks(duration)
        yield Occurrence(shape, start, end, size, factor, probability)
        if upset.every is None:
            return
        start = end


def is_random(upset: Disturbance | Fault) -> bool:
    """Whether an upset depends on the seed: it recurs at random, may be called off, or has a range for a key."""
    if upset.every is not None or getattr(upset, "notice", None) is not None:
        return True
    amounts = (upset.start, upset.duration, upset.size, getattr(upset, "factor", None))
    return any(isinstance(amount, tuple) for amount in amounts)


def category(upset: Disturbance | Fault) -> str:
    """`fault` or `disturbance`, as in the names of events and random streams."""
    return "fault" if isinstance(upset, Fault) else "disturbance"
