"""How often a control with levels switches: the ripple whose cost balances that of the moves."""

import math
from dataclasses import dataclass, replace

import casadi
import numpy as np

from agents.pid.parts import clip
from agents.pid.process import Process
from agents.pid.stability import HeldPlant, held_plant
from twin import Signal
from twin.modelling.linear_analysis import steady_gains
from twin.modelling.linear_model import LinearModel
from twin.modelling.spectrum import spectrum

_CYCLES = np.geomspace(2, 20_000, 100)  # that are compared, in periods
_HARMONICS = np.arange(1, 10)
_PHASES = np.linspace(0, 1, 32, endpoint=False)  # of a cycle
_LEAST_DUTY = 0.2  # a design point on a level says nothing of the duty in use
_ROOM = 0.8  # the widest band, as a share of the way to the signal's nearest bound
_UNPRICED_BAND = 0.05  # of the signal's span, if the plant's cost does not charge for its error


@dataclass(frozen=True)
class Switching:
    """How far a control with levels may stray from what its law asks for.

    Attributes:
        band: The ripple that this gives the reading, to either side.
        cycle: The seconds of one ripple at the design point.
        slack: The integral of the difference at which it switches, in its unit times seconds.
        plant: The model from the control to the reading.
    """

    band: float
    cycle: float
    slack: float
    plant: HeldPlant


def may_ripple(process: Process, output: int, place: int) -> bool:
    """Whether a bounded slack gives a bounded ripple."""
    channel = _channel(process, output, place)
    return not len(spectrum(channel).unstable) and steady_gains(channel).integrators.max() <= 1


def switching(process: Process, output: int, place: int) -> Switching | None:
    """The cheapest cycle, or a longer one that the noise hides. None if that is as quick as the control can switch."""
    control = process.controls[place]
    period = process.briefing.period
    channel = _channel(process, output, place)
    gap, duty = _gap_and_duty(control, process.value(control.name))
    cycles = _CYCLES * period
    ripples = gap * _ripples(channel, cycles, duty)
    bands = np.ptp(ripples, axis=1) / 2
    errors = _error_costs(process, output, ripples)
    costs = errors + 2 * gap * process.briefing.actuators[control.name].move_cost / cycles

    allowed = np.maximum.accumulate(bands) <= _widest_band(process, output, is_priced=bool(errors.any()))
    cheapest = np.where(allowed, costs, math.inf).argmin()
    hidden = allowed & (np.maximum.accumulate(bands) <= process.noise(output))
    best = max(cheapest, hidden.sum() - 1)
    slack = gap * duty * (1 - duty) * cycles[best] / 2
    if slack <= gap * period / 2:
        return None
    return Switching(float(bands[best]), float(cycles[best]), float(slack), held_plant(channel, period))


def _channel(process: Process, output: int, place: int) -> LinearModel:
    """From one control to one reading, without the period that the design allows for rounding to levels."""
    name = process.linear.inputs[place]
    channel = process.linear.part([name], [process.linear.outputs[output]])
    delays = dict(channel.delays)
    if f"{name}.actuator" in delays:
        delays[f"{name}.actuator"] -= process.briefing.period
    return replace(channel, delays=delays)


def _gap_and_duty(control: Signal, mean: float) -> tuple[float, float]:
    """The distance between the two levels around a mean, and the share of the time at the upper one."""
    levels = sorted(control.levels)
    upper = int(np.clip(np.searchsorted(levels, mean), 1, len(levels) - 1))
    gap = levels[upper] - levels[upper - 1]
    return gap, clip((mean - levels[upper - 1]) / gap, _LEAST_DUTY, 1 - _LEAST_DUTY)


def _ripples(channel: LinearModel, cycles: np.ndarray, duty: float) -> np.ndarray:
    """The reading's answer to a square wave of unit height, by its Fourier series. Indexed by [cycle, phase]."""
    frequencies = 2 * np.pi * np.outer(1 / cycles, _HARMONICS)
    response = channel.frequency_response(frequencies.ravel()).reshape(frequencies.shape)
    amplitudes = 2 * duty * np.sinc(duty * _HARMONICS)
    return ((amplitudes * response) @ np.exp(2j * np.pi * np.outer(_HARMONICS, _PHASES))).real


def _error_costs(process: Process, output: int, ripples: np.ndarray) -> np.ndarray:
    """What each ripple adds to the plant's cost in a second. The cost may name the signal, or only its set-point."""
    costs = np.zeros(len(ripples))
    tally = process.briefing.tally
    if tally is None:
        return costs
    model = process.model
    target = process.targets[output]
    symbols = casadi.SX.sym("values", len(model.index))
    cost = casadi.Function("cost", [symbols], [casadi.SX(model.call(tally, symbols)["cost"])])
    for name, sign in ((target.signal, 1), (target.setpoint.name, -1)):
        values = np.tile(model.nominal[:, None], ripples.size)
        values[model.index[name]] += sign * ripples.ravel()
        added = cost(values).full().reshape(ripples.shape) - float(cost(model.nominal))
        costs = np.maximum(costs, np.nan_to_num(added.mean(axis=1), nan=math.inf))
    return costs


def _widest_band(process: Process, output: int, is_priced: bool) -> float:
    signal = process.model[process.targets[output].signal]
    value = process.value(signal.name)
    room = _ROOM * min(value - signal.low, signal.high - value)
    low, high = process.model.span(signal.name)
    return room if is_priced else min(room, _UNPRICED_BAND * (high - low))


class Switch:
    """Chooses levels whose mean is the law's position, and works out the ripple that the law should not answer."""

    def __init__(self, control: Signal, design: Switching | None, period: float) -> None:
        self._levels = sorted(control.levels)
        self._design = design
        self._period = period
        self.forget()

    def forget(self) -> None:
        """Start with nothing owed."""
        self._owed = 0.0  # the integral of the position less the level
        self._state = np.zeros(len(self._design.plant.advance) if self._design else 0)

    def ripple(self, excess: float) -> float:
        """The ripple in the reading, after one more period with the level `excess` above the position."""
        if self._design is None:
            return 0.0
        plant = self._design.plant
        self._owed -= excess * self._period
        self._state = plant.advance @ self._state + plant.drive[:, 0] * excess
        return float(plant.sample[0] @ self._state)

    def level(self, position: float, present: float, error: float) -> float:
        """The level for the next period. An error beyond the band does not wait for the slack to be used up."""
        if self._design is None:
            wanted = position + self._owed / self._period
            level = self._nearest(wanted)
            self._owed = (wanted - level) * self._period
            return level
        direction = math.copysign(1.0, position - present)
        ahead = [level for level in self._levels if direction * (level - position) >= 0]
        passed = [level for level in self._levels if direction * present < direction * level <= direction * position]
        if direction * (self._owed + (position - present) * self._period / 2) >= self._design.slack:
            return min(ahead or self._levels, key=lambda level: abs(level - position))
        if passed and abs(error) > self._design.band:
            return self._nearest(position)
        return self._nearest(present)

    def _nearest(self, wanted: float) -> float:
        return min(self._levels, key=lambda level: abs(level - wanted))
