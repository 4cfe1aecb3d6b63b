"""The forms that a dead time takes in the augmented model.

The past of a known source is known, so its delayed signal is one more known given. An unknown source gets *taps*:
unknowns that hold its value at past nodes, so that a reading of the delayed signal corrects the source as well.
`dead_times` supplies the givens of both. Only a dead time far shorter than the period is left to Padé's approximation.
"""

import math
from collections.abc import Container, Mapping
from dataclasses import dataclass, field, replace

import casadi
import numpy as np

from twin import Delay, Model, Signal
from twin.modelling.pade import SHORTEST_DEAD_TIME, delay_matrices, delay_state_names

REACH_SIGMAS = 3.0  # an estimated dead time may be longer by this many standard deviations
SPARE_TAPS = 3  # beside those that span the dead time

_MOST_PARTS = 4  # into which a period is cut, so that no interval is longer than a dead time
_PADE_ORDER = 3
_MOST_TAPS = 100  # a dead time of more periods has a tap at only some of the nodes

Symbols = Mapping[str, casadi.SX]


@dataclass(frozen=True)
class DelayForm:
    """How one delay enters the equations. As it stands, its signal is a known given.

    Attributes:
        delay: The model's delay.
        states: Its own unknowns that have a rate.
        taps: Those that keep their value over an interval.
        givens: The names of its own givens.
    """

    delay: Delay
    states: list[Signal] = field(default_factory=list)
    taps: list[Signal] = field(default_factory=list)
    givens: list[str] = field(default_factory=list)

    def value(self, symbols: Symbols) -> casadi.SX:
        """The delayed signal."""
        return symbols[self.delay.name]

    def rates(self, symbols: Symbols) -> list[casadi.SX]:
        """The rates of `states`."""
        return []

    def copies(self) -> list[Signal]:
        """Its unknowns that equal the source at rest."""
        return self.taps


@dataclass(frozen=True)
class PadeForm(DelayForm):
    """A delay as the states of Padé's approximation."""

    def value(self, symbols: Symbols) -> casadi.SX:
        """See `DelayForm`."""
        return sum(symbols[state.name] for state in self.states)

    def rates(self, symbols: Symbols) -> list[casadi.SX]:
        """See `DelayForm`."""
        delay = self.delay
        seconds = symbols[delay.seconds] if isinstance(delay.seconds, str) else delay.seconds
        state_matrix, input_matrix = delay_matrices(len(self.states))
        past = casadi.vertcat(*(symbols[state.name] for state in self.states))
        change = casadi.DM(state_matrix) @ past + casadi.DM(input_matrix) * symbols[delay.of]
        return (change / casadi.fmax(seconds, SHORTEST_DEAD_TIME)).elements()

    def copies(self) -> list[Signal]:
        """See `DelayForm`."""
        return self.states[:1]


@dataclass(frozen=True)
class RememberedForm(DelayForm):
    """A delay that is read from its source's past: a known part, plus a weighted sum of any taps.

    If its length is estimated, the signal is also a straight line in that length. What the line misses is a known
    size times the one state, which is a noise of unit variance.

    Attributes:
        longest_interval: Between two nodes, in seconds, for the signal to depend only on earlier ones.
        holds: Whether the source's error keeps its value from one tap to the next. If not, it goes straight.
        period: The correlation time of the noise, in seconds.
    """

    longest_interval: float = math.inf
    holds: bool = True
    period: float = 1.0

    def value(self, symbols: Symbols) -> casadi.SX:
        """See `DelayForm`."""
        name = self.delay.name
        value = symbols[name]
        for tap in self.taps:
            value = value + symbols[f"{tap.name}.weight"] * symbols[tap.name]
        for noise in self.states:
            value = value + symbols[f"{name}.slope"] * symbols[str(self.delay.seconds)]
            value = value + symbols[f"{name}.miss"] * symbols[noise.name]
        return value

    def rates(self, symbols: Symbols) -> list[casadi.SX]:
        """See `DelayForm`."""
        return [-symbols[noise.name] / self.period for noise in self.states]

    def written_taps(self, symbols: Symbols) -> dict[str, casadi.SX]:
        """The taps after an interval's start, at which the one that the givens name takes the source's value."""
        written = {}
        for number, tap in enumerate(self.taps):
            is_due = symbols[f"{self.delay.name}.due"] == number
            written[tap.name] = casadi.if_else(is_due, symbols[self.delay.of], symbols[tap.name])
        return written


def choose_forms(
    model: Model, estimated: Container[str], spreads: Mapping[str, float], period: float
) -> list[DelayForm]:
    """A form for each delay, unless its signal is estimated in its own right.

    Args:
        model: The model with delays.
        estimated: The names of the givens that are estimated.
        spreads: The standard deviation of each of them at the start.
        period: The time between two estimates, in seconds.
    """
    givens = [signal.name for signal in model.givens]
    forms: list[DelayForm] = []
    for delay in model.delays:
        if delay.name in estimated:
            continue
        reach = model.dead_time(delay) + REACH_SIGMAS * spreads.get(str(delay.seconds), 0.0)
        if delay.of not in givens and reach < period / _MOST_PARTS:
            forms.append(pade_form(model, delay))
        else:
            forms.append(_remembered_form(model, delay, estimated, reach, period))
    return forms


def pade_form(model: Model, delay: Delay) -> PadeForm:
    """At rest the first state is the source's value, and the others are 0."""
    mean, *others = delay_state_names(delay.name, _PADE_ORDER)
    return PadeForm(delay, states=[Signal(mean, nominal=model[delay.name].nominal), *map(Signal, others)])


def _remembered_form(
    model: Model, delay: Delay, estimated: Container[str], reach: float, period: float
) -> RememberedForm:
    name = delay.name
    form = RememberedForm(delay, period=period)
    if delay.seconds in estimated:
        form = replace(form, states=[Signal(f"{name}.noise")], givens=[f"{name}.slope", f"{name}.miss"])
    is_given = any(signal.name == delay.of for signal in model.givens)
    if is_given and delay.of not in estimated:
        return form

    interval = period
    if not is_given:
        parts = math.ceil(period / max(model.dead_time(delay), period / _MOST_PARTS))
        interval = period / parts
        longest_interval = max(model.dead_time(delay), interval)
        form = replace(form, longest_interval=longest_interval, holds=_follows_at_once(model, delay.of, estimated))
    count = min(math.ceil(reach / interval), _MOST_TAPS) + SPARE_TAPS
    taps = [Signal(f"{name}.tap{number}", nominal=model[name].nominal) for number in range(count)]
    weights = [f"{tap.name}.weight" for tap in taps]
    return replace(form, taps=taps, givens=[*form.givens, f"{name}.due", *weights])


def _follows_at_once(model: Model, name: str, estimated: Container[str]) -> bool:
    """Whether a signal is an output that jumps when an estimated input or disturbance does."""
    outputs = [signal.name for signal in model.outputs]
    if name not in outputs:
        return False
    states, givens = model.function.sx_in()
    output = model.function(states, givens)[1][outputs.index(name)]
    places = np.flatnonzero([signal.name in estimated for signal in (*model.inputs, *model.disturbances)])
    return any(casadi.depends_on(output, givens[place]) for place in places.tolist())
