"""Excitation for identification experiments."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from twin import Briefing, Failure, InputError, View
from twin.base.choices import Part, label
from twin.base.durations import seconds
from twin.base.errors import require
from twin.control.construction import Underlying, build

PERIOD = 511  # bits, after which the sequence repeats

_DEFAULT_SHARE = 0.05  # of a control's range
_DEFAULT_DECISIONS_PER_BIT = 5
_ROUNDING = 1e-9  # bits; a time on the edge between two bits belongs to the later one


def binary_sequence(length: int = PERIOD) -> np.ndarray:
    """The maximal-length sequence of ±1 that starts with nine ones: u(k) = −u(k−5) u(k−9)."""
    bits = [1] * 9
    while len(bits) < PERIOD:
        bits.append(-bits[-5] * bits[-9])
    return np.resize(np.array(bits, float), length)


class Prbs:
    """Adds a pseudo-random binary sequence to another agent's moves.

    The controls get far-apart shifts of one sequence, which makes them uncorrelated.

    Args:
        briefing: What is known of the plant before the run.
        agent: The agent to whose commands the sequence is added.
        amplitude: A share of each control's range, by default 0.05. Or a table of amplitudes by control, in the
            controls' own units.
        hold: How long each bit lasts, in seconds or as text such as "2min". By default, five decisions.
        controls: The controls to excite. By default, all that have an amplitude.
        options: The options of `agent`, on top of any that the scenario has for it.
    """

    def __init__(
        self,
        briefing: Briefing,
        agent: Part = "hold",
        amplitude: float | Mapping[str, float] | None = None,
        hold: float | str | None = None,
        controls: Sequence[str] | None = None,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        base = build("agent", agent, _with_options(briefing, label(agent), options or {}))
        self._base = Underlying(base, briefing)
        self.period = getattr(base, "period", None) or briefing.period
        self.oracle = getattr(base, "oracle", False)
        self.estimators = getattr(base, "estimators", {})

        self._amplitudes = _amplitudes(briefing, amplitude, controls)
        if hold is None:
            self._bit_duration = _DEFAULT_DECISIONS_PER_BIT * self.period
        else:
            self._bit_duration = seconds(hold)
        if self._bit_duration <= 0:
            raise InputError("options.prbs.hold: this must be longer than 0.")
        self._bits = binary_sequence()
        self._first_bit = briefing.seed % PERIOD

    def act(self, view: View) -> dict[str, float] | Failure:
        """The other agent's commands, plus the present bits."""
        failure = self._base.act(view)
        if failure and failure.fallback is None:
            return failure
        commands = dict(self._base.commands)
        position = self._first_bit + int(view.time / self._bit_duration + _ROUNDING)
        for name, amplitude in self._amplitudes.items():
            commands[name] += amplitude * self._bits[position % PERIOD]
            position += PERIOD // len(self._amplitudes)  # the next control's shift
        return Failure(failure.reason, commands) if failure else commands

    def remarks(self) -> list[str]:
        """What the other agent has to say."""
        return self._base.remarks.take()


def _with_options(briefing: Briefing, name: str, options: Mapping[str, Any]) -> Briefing:
    table = {**briefing.options.get(name, {}), **options}
    return replace(briefing, options={**briefing.options, name: table})


def _amplitudes(
    briefing: Briefing,
    amplitude: float | Mapping[str, float] | None,
    chosen: Sequence[str] | None,
) -> dict[str, float]:
    """The amplitude of each control that is excited, in the control's own unit."""
    controls = {control.name: control for control in briefing.controls}
    if isinstance(amplitude, Mapping):
        amplitudes = dict(amplitude)
    else:
        share = _DEFAULT_SHARE if amplitude is None else amplitude
        amplitudes = {}
        for name, control in controls.items():
            amplitudes[name] = share * (control.high - control.low)

    for name in [*amplitudes, *(chosen or ())]:
        require("control", name, controls, "options.prbs")
    if chosen is None:
        return amplitudes
    return {name: size for name, size in amplitudes.items() if name in chosen}
