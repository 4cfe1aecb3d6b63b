"""The quantities that a stress test varies, each along a deviation from -3 to 3, where 0 is the scenario as written."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from twin.base.durations import seconds, spell, ticks
from twin.engine.compiled_scenario import CompiledScenario
from twin.engine.occurrences import occurrences
from twin.modelling.doubts import FURTHEST_DRAW, Doubt
from twin.modelling.signals import Signal
from twin.scenario.checks import expand_disturbance
from twin.scenario.upsets import Disturbance, Fault

FURTHEST = FURTHEST_DRAW
UPSET_SHARE = 0.15  # the standard deviation of an upset's size or length, as that of any assumed number
SHIFT_SHARE = 0.2  # of the run: how much earlier or later an upset may start
ADDED_INPUT_SHARE = 0.03  # of a control's range: the standard deviation of a load step on it
ADDED_SIGNAL_SHARE = 0.05  # of a disturbance's value: the same

_ADDED_START = 0.3  # of the run
_LATEST_START = 0.95  # of the run
_TIMES = ("start", "duration")
_DIGITS = 4

Upset = Disturbance | Fault


@dataclass(frozen=True)
class DoubtFactor:
    """A number of the plant that is in doubt. `signal` has its value and bounds, and `scale` is the `mismatch`."""

    doubt: Doubt
    signal: Signal
    scale: float

    is_joint = True

    @property
    def name(self) -> str:
        """The doubt's name."""
        return self.doubt.name

    @property
    def cause(self) -> str:
        """The name under which it is blamed."""
        return self.name

    @property
    def aspect(self) -> str:
        """What is varied of an instrument. Empty for a parameter or a disturbance."""
        if self.doubt.kind in ("parameter", "disturbance"):
            return ""
        if not self.doubt.is_share:
            return "offset"
        return "gain" if self.doubt.kind == "sensor" else "size"

    def value(self, deviation: float) -> float:
        """Its true value at a deviation."""
        value = self.doubt.value_at(self.signal.nominal, self.scale * deviation)
        return min(max(value, self.signal.low), self.signal.high)

    def text(self, deviation: float, seed: int) -> str:
        """Its value at a deviation, with its unit."""
        return f"{self.value(deviation):.{_DIGITS}g} {self.signal.unit}".rstrip()


@dataclass(frozen=True)
class UpsetFactor(ABC):
    """One key of a disturbance or a fault."""

    upset: Upset
    key: str

    is_joint = True

    @property
    def name(self) -> str:
        """The key's path in the scenario."""
        return f"{list_of(self.upset)}.{self.upset.name}.{self.key}"

    @property
    def cause(self) -> str:
        """The name under which it is blamed."""
        return str(self.upset.name)

    @property
    def aspect(self) -> str:
        """What is varied of the upset."""
        return self.key

    @abstractmethod
    def value(self, deviation: float, seed: int) -> Any:
        """What the scenario holds at a deviation."""

    def text(self, deviation: float, seed: int) -> str:
        """Its value at a deviation, in words."""
        value = self.value(deviation, seed)
        ends = value if isinstance(value, list) else [value]
        return " to ".join(spell(end) if self.key in _TIMES else f"{end:.{_DIGITS}g}" for end in ends)

    @property
    def multiplies(self) -> bool:
        """Whether the key is a factor, so that 1 and not 0 is no upset."""
        return self.key == "factor" or (self.key == "size" and self.upset.kind == "gain")

    def _rounded(self, value: float) -> float:
        rounded = float(f"{value:.{_DIGITS}g}")
        return seconds(rounded) if self.key in _TIMES else rounded


@dataclass(frozen=True)
class ScaledKey(UpsetFactor):
    """A size or a length, as a multiple of what is written, up to `most`. A range is scaled at both ends."""

    most: float = math.inf

    def value(self, deviation: float, seed: int) -> Any:
        """What the scenario holds at a deviation."""
        multiple = min(math.exp(UPSET_SHARE * deviation), self.most)
        written = getattr(self.upset, self.key)
        if isinstance(written, tuple):
            return [self._scaled(end, multiple) for end in written]
        return self._scaled(written, multiple)

    def _scaled(self, value: float, multiple: float) -> float:
        if self.multiplies:  # a stop stays a stop, and no flow turns round
            return self._rounded(math.copysign(abs(value) ** multiple, value))
        return self._rounded(value * multiple)


@dataclass(frozen=True)
class RangedKey(UpsetFactor):
    """A key of which every value from `low` to `high` is as plausible as any other."""

    low: float
    high: float
    horizon: int  # the run's last tick

    is_joint = False

    @property
    def harsh_deviation(self) -> float:
        """That at which the upset is largest or longest. 0 for its start."""
        if self.key == "start":
            return 0.0
        none = 1.0 if self.multiplies else 0.0
        return FURTHEST if abs(self.high - none) >= abs(self.low - none) else -FURTHEST

    def value(self, deviation: float, seed: int) -> float:
        """What the scenario holds at a deviation: from the seed's own draw at 0, to an end."""
        drawn = self._drawn(seed)
        end = self.high if deviation > 0 else self.low
        value = self._rounded(drawn + (end - drawn) * abs(deviation) / FURTHEST)
        return min(max(value, self.low), self.high)

    def _drawn(self, seed: int) -> float:
        first = next(occurrences(self.upset.kind, self.upset, seed, self.horizon), None)
        if first is None:  # it would start after the end
            return self.high
        second = ticks(1.0)
        drawn = {"start": first.start / second, "duration": (first.end - first.start) / second}
        return drawn[self.key] if self.key in _TIMES else getattr(first, self.key)


@dataclass(frozen=True)
class AddedSize(UpsetFactor):
    """The size of a load step that the scenario lacks. The upset's own size is one standard deviation."""

    def value(self, deviation: float, seed: int) -> float:
        """What the scenario holds at a deviation."""
        return self._rounded(deviation * getattr(self.upset, self.key))


Factor = DoubtFactor | UpsetFactor


def title_of(factor: Factor) -> str:
    """A factor's name for people."""
    return f"{factor.cause} ({factor.aspect})" if factor.aspect else factor.cause


def list_of(upset: Upset) -> str:
    """The scenario key that lists an upset."""
    return "faults" if isinstance(upset, Fault) else "disturbances"


def doubt_factors(compiled: CompiledScenario, scale: float) -> Iterator[DoubtFactor]:
    """A factor for each of a scenario's doubts."""
    for doubt in compiled.doubts.values():
        if doubt.kind in ("parameter", "disturbance"):
            signal = compiled.model[doubt.target]
        elif doubt.is_share:
            signal = Signal(doubt.name, "", 1.0)
        else:
            measured = compiled.sensors[doubt.target].signal if doubt.kind == "sensor" else doubt.target
            signal = Signal(doubt.name, compiled.model[str(measured)].unit, 0.0)
        yield DoubtFactor(doubt, signal, scale)


def upset_factors(compiled: CompiledScenario) -> Iterator[UpsetFactor]:
    """The factors of each upset that can happen in the run. A set-point is an order, so only its ranges are varied."""
    scenario = compiled.scenario
    upsets: list[Upset] = [*scenario.disturbances, *scenario.faults]
    for upset in upsets:
        earliest = upset.start[0] if isinstance(upset.start, tuple) else upset.start
        if not upset.enabled or earliest >= scenario.duration:
            continue
        factors = [*_timing_factors(upset, compiled), *_size_factors(upset, compiled)]
        if moves_a_setpoint(upset, compiled):
            factors = [factor for factor in factors if _is_a_range(upset, factor.key) and not factor.is_joint]
        yield from factors


def added_factors(compiled: CompiledScenario) -> Iterator[UpsetFactor]:
    """The size and the start of a load step on each control, and on each disturbance that is not a set-point."""
    duration = compiled.scenario.duration
    start = seconds(_ADDED_START * duration)
    steps: list[Upset] = []
    for control in compiled.controls:
        size = ADDED_INPUT_SHARE * (control.high - control.low)
        if not control.levels:
            steps.append(Fault(name=f"load on {control.name}", kind="bias", input=control.name, start=start, size=size))
    for signal in compiled.model.disturbances:
        room = min(signal.high - signal.nominal, signal.nominal - signal.low)
        size = min(ADDED_SIGNAL_SHARE * abs(signal.nominal), room / FURTHEST)
        if size > 0 and signal.name not in compiled.plant.setpoints.values():
            name = f"step in {signal.name}"
            steps.append(Disturbance(name=name, kind="step", signal=signal.name, start=start, size=size))
    for step in steps:
        yield AddedSize(step, "size")
        yield _shifted_start(step, start, duration)


def moves_a_setpoint(upset: Upset, compiled: CompiledScenario) -> bool:
    """Whether an upset acts on one of the plant's set-points."""
    return _signal_of(upset, compiled) in compiled.plant.setpoints.values()


def _signal_of(upset: Upset, compiled: CompiledScenario) -> str | None:
    if isinstance(upset, Fault):
        return None
    _, expanded = expand_disturbance(upset, compiled.plant)
    return expanded.signal


def _is_a_range(upset: Upset, key: str) -> bool:
    return isinstance(getattr(upset, key), tuple)


def _timing_factors(upset: Upset, compiled: CompiledScenario) -> Iterator[UpsetFactor]:
    """The seed times what recurs, and what never stops has no start."""
    duration = compiled.scenario.duration
    shape = upset.kind if isinstance(upset, Fault) else expand_disturbance(upset, compiled.plant)[0]
    if upset.every is not None or shape in ("wander", "sine", "recorded"):
        return
    if isinstance(upset.start, tuple):
        yield RangedKey(upset, "start", upset.start[0], min(upset.start[1], duration), ticks(duration))
    else:
        yield _shifted_start(upset, upset.start, duration)


def _shifted_start(upset: Upset, start: float, duration: float) -> RangedKey:
    earliest = max(start - SHIFT_SHARE * duration, 0.0)
    latest = max(min(start + SHIFT_SHARE * duration, _LATEST_START * duration), start)
    return RangedKey(upset, "start", seconds(earliest), seconds(latest), ticks(duration))


def _size_factors(upset: Upset, compiled: CompiledScenario) -> Iterator[UpsetFactor]:
    """Only what the scenario itself writes. The keys of a plant's own kind say what that kind is."""
    for key in ("duration", "size", "factor", "sigma"):
        written = getattr(upset, key, None)
        if not written:
            continue
        if isinstance(written, tuple) and upset.every is None:
            low, high = written
            yield RangedKey(upset, key, low, high, ticks(compiled.scenario.duration))
        else:
            yield ScaledKey(upset, key, _largest_multiple(upset, key, compiled))


def _largest_multiple(upset: Upset, key: str, compiled: CompiledScenario) -> float:
    """The multiple of a disturbance's size at which its signal would leave its bounds, or change its sign."""
    name = _signal_of(upset, compiled)
    if name is None or key not in ("size", "factor"):
        return math.inf
    signal = compiled.model[name]
    written = getattr(upset, key)
    ends = written if isinstance(written, tuple) else (written,)
    return max(min(_multiple_to_bound(signal, key, end) for end in ends), 1.0)


def _multiple_to_bound(signal: Signal, key: str, amount: float) -> float:
    value = signal.nominal
    reached = value * amount if key == "factor" else value + amount
    bound = signal.high if reached > value else signal.low
    if key == "factor":
        is_limited = value * bound > 0 and amount > 0 and amount != 1
        return math.log(bound / value) / math.log(amount) if is_limited else math.inf
    if bound < 0 <= reached < value:
        bound = 0.0
    return (bound - value) / amount if amount else math.inf
