"""From a briefing to loops: pair them, tune them, check them, and say what was chosen."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from agents.pid.criteria import ClosedLoops, Criteria
from agents.pid.options import WHERE, Options
from agents.pid.pairing import Pairing, Pairings
from agents.pid.process import Process, find_process
from agents.pid.response import Gains, Response, sampled_response
from agents.pid.schedule import Characteriser, characteriser
from agents.pid.stability import SampledPlant
from agents.pid.switching import Switching, may_ripple, switching
from agents.pid.targets import Target
from agents.pid.tuning import Given, tune
from twin import Briefing, InputError, Signal

_MOST_PAIRINGS = 3  # that are tuned and compared
_WORTH_TRYING = 3.0  # how far a pairing's rank may be behind the best
_CLEARLY_BETTER = 0.2  # by which a pairing of lower rank must win, in the logarithm of its errors
_JITTER = 0.02  # of a control's span: how much the readings' noise may move it
_COSTLY_JITTER = 0.005  # the same if that travel is charged for, as it is not between levels
_SCHEDULED_JITTER = 2.5  # how many times that is allowed where a schedule raises the gain
_HIGHEST_FACTOR = 30.0  # by which a schedule may raise a gain
_NEAR_THE_PEAK = 0.95  # of the sensitivity; the lowest frequency that reaches this is the critical one
_GAIN_MARGIN = 1.5  # that a design must have, unless a higher sensitivity was asked for
_DETUNING = 1.25
_MOST_DETUNINGS = 12
_TIME_DIGITS = 3
_MISSED_PEAK = 1.03  # how much higher the sensitivity may be between the usual frequencies than at them


@dataclass(frozen=True)
class Drive:
    """A control, with the gains by which it holds a signal, and its switching band if it has one."""

    control: Signal
    gains: Gains
    switching: Switching | None = None


@dataclass(frozen=True)
class LoopDesign:
    """One loop.

    Attributes:
        target: What it holds.
        drive: The control that it moves.
        relative_gain: That of this pair.
        reserve: A spare control, which it moves while the first is at a stop.
        scale: The function of the reading and of the set-point on which it works, if its gain is scheduled.
        longest_swing: The longest half cycle, in seconds, of an oscillation for which it cuts its gain. 0 for none.
    """

    target: Target
    drive: Drive
    relative_gain: float
    reserve: Drive | None = None
    scale: Characteriser | None = None
    longest_swing: float = 0.0


@dataclass(frozen=True)
class Design:
    """All loops, their highest peak of sensitivity (infinite unless they are stable), and the sentences on them."""

    loops: tuple[LoopDesign, ...]
    sensitivity: float
    remarks: tuple[str, ...]


def design(briefing: Briefing, options: Options) -> Design:
    """Design the loops for a plant, or raise an `InputError` that says what to declare."""
    with np.errstate(all="ignore"):  # the search passes through unstable candidates
        process = find_process(briefing, options)
        usual = sampled_response(process.linear, briefing.period)
        if not process.linear.delays:
            return _Designer(process, options, usual, usual).design()
        fine = sampled_response(process.linear, briefing.period, is_fine=True)
        with suppress(InputError):  # the usual frequencies are fewer, and most often enough
            designer = _Designer(process, options, usual, fine)
            designed = designer.design()
            if not designer.has_missed_a_peak:
                return designed
        return _Designer(process, options, fine, fine).design()


class _Designer:
    """Tunes the loops on one response, and measures their sensitivity on a fine one."""

    def __init__(self, process: Process, options: Options, response: Response, fine: Response) -> None:
        self.has_missed_a_peak = False
        self._process = process
        self._options = options
        self._period = process.briefing.period
        self._response = response
        self._fine = fine
        self._plants: dict[tuple, SampledPlant] = {}
        self._pairings = Pairings(process)
        self._wishes = [options.loop(target.signal) for target in process.targets]

    def design(self) -> Design:
        pairing, gains = self._choose()
        gains, is_stable = self._with_users_gains(pairing, gains)
        spare = [place for place in range(len(self._process.controls)) if place not in pairing.inputs]
        loops = []
        for loop, output in enumerate(pairing.outputs):
            drive = self._drive(pairing, gains, loop)
            designed = LoopDesign(self._process.targets[output], drive, pairing.relative_gains[loop])
            if self._wishes[output].reserve:
                designed = replace(designed, reserve=self._take_reserve(pairing, gains, loop, spare))
            if self._wishes[output].adaptations["scheduled"]:
                designed = replace(designed, scale=self._scale(pairing, gains, loop))
            if self._wishes[output].adaptations["back_off"]:
                designed = replace(designed, longest_swing=self._longest_swing(pairing, gains, loop))
            loops.append(designed)
        remarks = [sentence for loop in loops for sentence in _described(loop)]
        remarks += [*self._process.remarks, *self._on_the_whole(pairing, loops)]
        if is_stable is None:
            remarks.append(
                f"With the settings in {WHERE}.loops, it cannot be told whether the loops are stable: "
                "their gain stays near 1 or above over too many cycles of a dead time."
            )
            return Design(tuple(loops), math.inf, tuple(remarks))
        if not is_stable:
            remarks.append(f"With the settings in {WHERE}.loops, the loops are UNSTABLE on the linear model.")
            return Design(tuple(loops), math.inf, tuple(remarks))
        finely = replace(self._criteria(pairing), response=self._fine.between(pairing.outputs, pairing.inputs))
        peak = ClosedLoops(finely, np.array(gains)).peak
        self.has_missed_a_peak = peak > _MISSED_PEAK * self._closed(pairing, gains).peak
        remarks.append(f"On the linear model the loops are stable, and the highest peak of sensitivity is {peak:.2f}.")
        return Design(tuple(loops), peak, tuple(remarks))

    # Pairing.

    def _choose(self) -> tuple[Pairing, list[Gains] | None]:
        """The best pairing of as many loops as can be closed. The user's gains have no say, so they cannot flip it."""
        names = [control.name for control in self._process.controls]
        fixed = {place: names.index(wish.control) for place, wish in enumerate(self._wishes) if wish.control}
        most = min(len(self._process.targets), len(names))
        if len(fixed) == most and all(self._wishes[place].gain for place in fixed):
            return self._pairings.rated(tuple(fixed), tuple(fixed.values())), None
        for size in range(most, max(len(fixed), 1) - 1, -1):
            chosen = self._best_of(self._pairings.best(size, fixed))
            if chosen is not None:
                return chosen
        if len(self._wishes) == len(names) == 1 and self._wishes[0].gain:
            return self._pairings.rated((0,), (0,)), None
        raise self._no_design()

    def _best_of(self, pairings: Sequence[Pairing]) -> tuple[Pairing, list[Gains]] | None:
        """Relative gains know nothing of speed, so the leading pairings are tuned, and their errors compared."""
        best = None
        least = math.inf
        for tried, pairing in enumerate(pairings[: 2 * _MOST_PAIRINGS]):
            if best is not None:
                is_far_behind = pairing.rank > best[0].rank + _WORTH_TRYING
                if tried >= _MOST_PAIRINGS or is_far_behind or pairing.outputs != best[0].outputs:
                    break
            gains = self._tuned(pairing, [self._free(pairing, loop) for loop in range(len(pairing.outputs))])
            if gains is None:
                continue
            errors = float(self._closed(pairing, gains).setpoint_errors) + 2 * pairing.weakness
            if errors < least - _CLEARLY_BETTER:
                best = pairing, gains
                least = errors
        return best

    def _no_design(self) -> InputError:
        signal = self._process.targets[0].signal
        cause = "it is unstable, and " if self._response.unstable else ""
        return InputError(
            f"the agent 'pid' cannot be derived for this plant: {cause}no PID loops were found that are surely stable "
            "on its linear model (see `twin linearise`). Shorten the period, or give a set-point to a signal that "
            "answers sooner. Or set each loop's control and gains yourself, "
            f"as with --set {WHERE}.loops.{signal}.gain=…"
        )

    # Tuning.

    def _criteria(self, pairing: Pairing) -> Criteria:
        process = self._process
        jitter = []
        for place in pairing.inputs:
            control = process.controls[place]
            is_charged = process.briefing.actuators[control.name].move_cost and not control.levels
            share = _COSTLY_JITTER if is_charged else _JITTER
            jitter.append(share * (control.high - control.low))
        noise = [process.noise(output) for output in pairing.outputs]
        integrity = pairing.is_sound and not self._response.unstable
        prices = None if process.prices is None else process.prices[list(pairing.outputs)]
        response = self._response.between(pairing.outputs, pairing.inputs)
        return Criteria(response, np.array(noise), np.array(jitter), self._options.sensitivity, integrity, prices)

    def _closed(self, pairing: Pairing, gains: Sequence[Gains]) -> ClosedLoops:
        return ClosedLoops(self._criteria(pairing), np.array(gains))

    def _free(self, pairing: Pairing, loop: int) -> Given:
        """Nothing given, but for no derivative where a reading or a command moves in steps."""
        tag = self._process.targets[pairing.outputs[loop]].tag
        is_held = self._process.briefing.intervals[tag] > self._period
        return None, None, 0.0 if is_held or self._process.controls[pairing.inputs[loop]].levels else None

    def _sampled(self, pairing: Pairing) -> SampledPlant:
        linear = self._process.linear
        inputs = [linear.inputs[place] for place in pairing.inputs]
        outputs = [linear.outputs[place] for place in pairing.outputs]
        key = (*inputs, *outputs)
        if key not in self._plants:
            self._plants[key] = SampledPlant(linear.part(inputs, outputs), self._period)
        return self._plants[key]

    def _tuned(self, pairing: Pairing, given: Sequence[Given]) -> list[Gains] | None:
        """Gains that pass the check of the whole design, with the free ones detuned until they do."""
        gains = tune(self._criteria(pairing), given)
        if gains is None:
            return None
        gains = [_as_in_a_file(loop) for loop in gains]
        plant = self._sampled(pairing)
        is_free = [gain is None for gain, _, _ in given]
        for _ in range(_MOST_DETUNINGS):
            if self._holds(plant, gains, is_free):
                return gains
            gains = _scaled(gains, is_free, 1 / _DETUNING)
        return None

    def _holds(self, plant: SampledPlant, gains: list[Gains], is_free: Sequence[bool]) -> bool:
        """Whether the loops are stable, and stay so with half the gain margin that their sensitivity promises."""
        if self._response.unstable:  # there may be no such margin to be had
            return bool(plant.is_stable(gains))
        margin = min(1 + 0.5 / (self._options.sensitivity - 1), _GAIN_MARGIN)
        return bool(plant.is_stable(gains) and plant.is_stable(_scaled(gains, is_free, margin)))

    def _with_users_gains(self, pairing: Pairing, gains: list[Gains] | None) -> tuple[list[Gains], bool | None]:
        """The user's gains with the rest tuned around them, and whether they are stable, if that can be told."""
        wished = [self._wishes[output].settings for output in pairing.outputs]
        if gains is not None and all(value is None for settings in wished for value in settings):
            return gains, True
        given = [_overridden(self._free(pairing, loop), settings) for loop, settings in enumerate(wished)]
        tuned = self._tuned(pairing, given)
        if tuned is not None:
            return tuned, True
        if gains is None and any(value is None for settings in given for value in settings):
            raise self._no_design()
        beneath: Sequence[Given] = gains or given
        merged = [Gains(*_overridden(*pair)) for pair in zip(beneath, wished, strict=True)]
        return merged, self._sampled(pairing).is_stable(merged)

    def _drive(self, pairing: Pairing, gains: list[Gains], loop: int) -> Drive:
        output = pairing.outputs[loop]
        place = pairing.inputs[loop]
        control = self._process.controls[place]
        if control.levels and may_ripple(self._process, output, place):
            return Drive(control, gains[loop], switching(self._process, output, place))
        return Drive(control, gains[loop])

    def _take_reserve(self, pairing: Pairing, gains: list[Gains], loop: int, spare: list[int]) -> Drive | None:
        """The strongest spare control that can stand in for a loop's own. It is removed from `spare`."""
        before = pairing.inputs[:loop]
        after = pairing.inputs[loop + 1 :]
        others = [self._pairings.rated(pairing.outputs, (*before, place, *after)) for place in spare]
        for other in sorted(others, key=lambda each: each.rank)[:_MOST_PAIRINGS]:
            if not other.is_sound or other.weakness > pairing.weakness + _WORTH_TRYING:
                continue
            tuned = self._tuned(other, [*gains[:loop], self._free(other, loop), *gains[loop + 1 :]])
            if tuned is not None:
                spare.remove(other.inputs[loop])
                return self._drive(other, tuned, loop)
        return None

    def _scale(self, pairing: Pairing, gains: list[Gains], loop: int) -> Characteriser | None:
        closed = self._closed(pairing, gains)
        sensitivity = closed.sizes[:, loop, loop]
        critical = self._response.frequencies[np.argmax(sensitivity > _NEAR_THE_PEAK * sensitivity.max())]
        quiet_up_to = _SCHEDULED_JITTER * self._criteria(pairing).jitter[loop] / closed.command_noise[loop]
        most = float(np.clip(quiet_up_to, 1.0, _HIGHEST_FACTOR))
        held = [self._process.targets[output] for output in pairing.outputs]
        controls = [self._process.controls[place].name for place in pairing.inputs]
        return characteriser(self._process, held, controls, loop, critical, most)

    def _longest_swing(self, pairing: Pairing, gains: list[Gains], loop: int) -> float:
        """An unstable plant needs its gain, and a control with levels always swings."""
        if self._response.unstable or self._process.controls[pairing.inputs[loop]].levels:
            return 0.0
        amplifies = self._closed(pairing, gains).sizes[:, loop, loop] > 1
        return math.pi / float(self._response.frequencies[amplifies].min(initial=math.inf))

    # Remarks.

    def _on_the_whole(self, pairing: Pairing, loops: Sequence[LoopDesign]) -> list[str]:
        remarks = []
        for place, target in enumerate(self._process.targets):
            if place not in pairing.outputs:
                remarks.append(f"'{target.signal}' has no loop, since no control is left that can hold it as well.")
        used = [drive.control for loop in loops for drive in (loop.drive, loop.reserve) if drive]
        for control in self._process.briefing.controls:
            if control not in used:
                remarks.append(f"'{control.name}' is not moved.")
        if len(loops) > 1 and not pairing.is_sound:
            remarks.append("These loops need each other: if one opens or reaches a stop, the rest may be unstable.")
        return remarks


def _overridden(settings: Given, wished: Given) -> tuple:
    return tuple(old if new is None else new for old, new in zip(settings, wished, strict=True))


def _as_in_a_file(gains: Gains) -> Gains:
    """Times in whole milliseconds, so that a design which is written into the options is the same design."""
    reset_time = max(round(gains.reset_time, _TIME_DIGITS), 10.0**-_TIME_DIGITS)
    return Gains(gains.gain, reset_time, round(gains.rate_time, _TIME_DIGITS))


def _scaled(gains: Sequence[Gains], chosen: Sequence[bool], factor: float) -> list[Gains]:
    pairs = zip(gains, chosen, strict=True)
    return [loop._replace(gain=loop.gain * factor) if is_chosen else loop for loop, is_chosen in pairs]


def _described(loop: LoopDesign) -> list[str]:
    signal = loop.target.signal
    pair = f"'{signal}' is held by '{loop.drive.control.name}'"
    if math.isfinite(loop.relative_gain) and not math.isclose(loop.relative_gain, 1.0):
        pair += f" (relative gain {loop.relative_gain:.3g})"
    remarks = [f"{pair}: {_settings(loop.drive.gains)}."]
    if loop.reserve is not None:
        remarks.append(
            f"While '{loop.drive.control.name}' is at a stop, '{loop.reserve.control.name}' helps: "
            f"{_settings(loop.reserve.gains)}."
        )
    remarks += [_on_switching(drive, signal) for drive in (loop.drive, loop.reserve) if drive and drive.control.levels]
    if loop.scale is not None:
        readings = loop.scale.readings
        factors = loop.scale.factors
        remarks.append(
            f"The plant's gain changes with '{signal}', so from {readings[0]:.4g} to {readings[-1]:.4g} "
            f"that loop's gain is scheduled, by factors of {min(factors):.2g} to {max(factors):.2g}."
        )
    return remarks


def _on_switching(drive: Drive, signal: str) -> str:
    name = drive.control.name
    if drive.switching is None:
        return f"'{name}' has no switching band, so it may switch in every period."
    return (
        f"'{name}' has a switching band: '{signal}' ripples by about ±{drive.switching.band:.3g}, "
        f"in cycles of about {drive.switching.cycle:.0f} s."
    )


def _settings(gains: Gains) -> str:
    return f"gain {gains.gain:.4g}, reset_time {gains.reset_time:.4g} s, rate_time {gains.rate_time:.4g} s"
