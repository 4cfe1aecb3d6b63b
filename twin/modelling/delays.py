"""Dead time: a signal as it was a while ago."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real

import casadi
import numpy as np

from twin.base import durations
from twin.base.errors import InputError, require
from twin.modelling.signals import Signal

_MOST_ITERATIONS = 50  # of Newton's method, for the starting values
_SETTLED = 1e-12  # the gap between a starting value and its source, as a share of that value


@dataclass(frozen=True)
class Delay:
    """A dead time, such as that of a pipe or a belt. The equations read the delayed signal as `s.NAME`.

    Before a run starts, the source has always had its starting value.

    Attributes:
        name: The name of the delayed signal. Sensors, tallies and reports can use it like any other.
        of: The name of its source: an input, a disturbance, a state or an output.
        seconds: The dead time, in seconds or as text such as "2min". It need not be a whole number of steps. Or the
            name of a parameter that holds it in seconds, which a scenario can change and `twin calibrate` can fit.

    Example:
        >>> import twin
        >>> heater = twin.Model(
        ...     states=[twin.Signal("temperature", "°C", nominal=40.0)],
        ...     inputs=[twin.Signal("supply", "°C", nominal=40.0, low=10.0, high=90.0)],
        ...     delays=[twin.Delay("arriving", of="supply", seconds=12.5)],
        ...     dynamics=lambda s, p: ({"temperature": (s.arriving - s.temperature) / 20}, {}),
        ... )
        >>> heater.evaluate({"arriving": 50.0})
        ({'temperature': 0.5}, {})
    """

    name: str
    of: str
    seconds: float | str

    def __post_init__(self) -> None:
        if isinstance(self.seconds, str) and self.seconds[:1].isdigit():  # no parameter's name starts so
            object.__setattr__(self, "seconds", durations.seconds(self.seconds))


def check_delays(delays: Sequence[Delay], signals: Sequence[Signal], parameters: Sequence[Signal]) -> None:
    """Raise unless each delay has a source among `signals`, and a length that is a time or one of `parameters`."""
    if not isinstance(delays, Sequence) or not all(isinstance(delay, Delay) for delay in delays):
        raise InputError('a model\'s delays must be a list, such as [twin.Delay("late", of="flow", seconds=20)].')
    delayed_names = [delay.name for delay in delays]
    for delay in delays:
        where = f"the delay '{delay.name}'"
        if delay.of in delayed_names and delay.of != delay.name:
            raise InputError(f"{where}: '{delay.of}' is itself delayed. Delay its source by the sum of both times.")
        require("signal", delay.of, [signal.name for signal in signals], where)
        _check_length(delay, {parameter.name: parameter.nominal for parameter in parameters}, where)


def _check_length(delay: Delay, parameters: Mapping[str, float], where: str) -> None:
    length = delay.seconds
    if isinstance(length, str):
        require("parameter", length, parameters, f"{where} takes a time, or the name of a parameter that is a float")
        where = f"{where}, from the parameter '{length}'"
        length = parameters[length]
    if not isinstance(length, Real) or not 0 <= length < math.inf:
        raise InputError(f"{where}: a dead time must be a number of seconds from 0 up, not {length!r}.")


def starting_values(
    delays: Sequence[Delay], function: casadi.Function, index: Mapping[str, int], nominal: np.ndarray
) -> list[float]:
    """The value with which each delayed signal starts, which is that of its source.

    An output may depend on its own past, as in a recycle, so the values are found together by Newton's method.

    Args:
        delays: The model's delays.
        function: Its equations.
        index: The places in its value vector.
        nominal: The declared values in that vector. Those of the outputs are only a first guess.
    """
    places = [index[delay.name] for delay in delays]
    source_places = [index[delay.of] for delay in delays]
    sources = _sources_with_slopes(function, places, source_places)
    known = nominal[: function.numel_in(0) + function.numel_in(1)].copy()
    known[places] = nominal[source_places]
    for _ in range(_MOST_ITERATIONS):
        values, slopes = (result.full() for result in sources(known))
        values = values.ravel()
        gaps = values - known[places]
        if (np.abs(gaps) <= _SETTLED * np.abs(values)).all():
            return values.tolist()
        known[places] += _newton_step(slopes, gaps)
    unsettled = delays[int(np.argmax(np.nan_to_num(np.abs(gaps), nan=math.inf)))]
    raise InputError(
        f"the delay '{unsettled.name}' has no starting value at which it equals its source '{unsettled.of}'. "
        f"Give '{unsettled.of}' a nominal value near the right one, or make it a state."
    )


def _sources_with_slopes(function: casadi.Function, places: list[int], source_places: list[int]) -> casadi.Function:
    """From the states and givens to the delays' sources, and their Jacobian in the delayed signals at `places`."""
    states, givens = function.sx_in()
    _, outputs = function(states, givens)
    known = casadi.vertcat(states, givens)
    sources = casadi.vertcat(known, outputs)[source_places]
    slopes = casadi.jacobian(sources, known[places])
    return casadi.Function("sources", [known], [sources, slopes])


def _newton_step(slopes: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """A source that is not yet finite may become so once the others have their values, so it is left for later."""
    matrix = np.eye(len(gaps)) - np.nan_to_num(slopes, posinf=0.0, neginf=0.0)
    finite_gaps = np.nan_to_num(gaps, posinf=0.0, neginf=0.0)
    return np.linalg.lstsq(matrix, finite_gaps)[0]
