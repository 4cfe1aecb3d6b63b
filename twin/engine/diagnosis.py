"""What went wrong in a replica, in words: the signal, the time and the mend."""

import math

import numpy as np

from twin.base.durations import TICKS_PER_SECOND, spell
from twin.engine import layout
from twin.engine.adaptive import MOST_STEPS
from twin.engine.compiled_scenario import CompiledScenario
from twin.modelling.failures import explain
from twin.modelling.model import Model

_CHECK_EQUATIONS = "Check the plant's equations and parameters."
_PROBES = 10.0 ** np.arange(-15, -2)  # the moves of a state with which the way ahead is tried, as shares of its size
_EXPLOSION = 1e10  # times its typical size; a state that still grows beyond this is on its way to infinity


def diagnose(compiled: CompiledScenario, arrays: layout.Arrays, replica: int, seed: int) -> str:
    """The message for a replica at which the kernel has stopped."""
    progress = arrays.progress[replica]
    seconds = progress["trouble_time"] if progress["trouble"] else progress["time"] / TICKS_PER_SECOND
    when = f"at {spell(round(seconds, 3))}, with seed {seed}"
    values = arrays.values[replica]
    if progress["trouble"] in (layout.NEGATIVE_DEAD_TIME, layout.RESTLESS_SOURCE):
        return _of_delay(compiled.model, values, progress["trouble"], progress["culprit"], when)
    if progress["trouble"]:
        return _of_integration(compiled.model, arrays, replica, when)
    for name, total in zip(compiled.code.tallies, arrays.totals[replica], strict=True):
        if not math.isfinite(total):
            if explosion := _of_explosion(compiled.model, arrays, replica, when):
                return explosion
            cause = explain(compiled.model, values, compiled.plant.tally) or "Check the plant's tally."
            return f"the tally '{name}' became {total} {when}. {cause}"
    return _of_unsound_value(compiled.model, values, arrays.state_scales, when)


def describe_chatter(model: Model, progress: np.void) -> str:
    """The warning for a replica whose integration has loosened its tolerance."""
    name = model.states[progress["chattering_state"]].name
    return (
        f"the rate of '{name}' switches back and forth from about {spell(round(progress['chatter_time']))}, so the "
        "plant is integrated slowly and less exactly. Smooth that switch with twin.math.smooth_step."
    )


def _of_delay(model: Model, values: np.ndarray, trouble: int, number: int, when: str) -> str:
    delay = model.delays[number]
    if trouble == layout.RESTLESS_SOURCE:
        return (
            f"'{delay.of}' changes too often in one scan for the delay '{delay.name}' to remember it, {when}. "
            "Set a shorter 'step'. An output that depends on itself with no dead time needs twin.math.solve instead."
        )
    length = values[model.index[str(delay.seconds)]]
    return f"the dead time '{delay.seconds}' became {length:.4g} s {when}. Keep its disturbances from going below 0."


def _of_integration(model: Model, arrays: layout.Arrays, replica: int, when: str) -> str:
    progress = arrays.progress[replica]
    place = progress["culprit"]
    name = model.states[place].name
    known = arrays.values[replica, : len(model.states) + len(model.givens)]
    rates = _rates(model, known)
    sizes = arrays.state_scales[layout.TYPICAL_SIZE]
    if progress["trouble"] == layout.TOO_MANY_STEPS:
        return (
            f"'{name}' needed more than {MOST_STEPS:,} integration steps in one scan, {when}. "
            "Set a shorter 'step', or smooth any switch in its equation with twin.math.smooth_step."
        )

    if explosion := _of_explosion(model, arrays, replica, when):
        return explosion
    broken = _first_broken_point(model, known, rates, sizes)
    if broken is None:
        return (
            f"'{name}' cannot be integrated past {known[place]:.4g} {when}: its rate has no finite limit there. "
            "Look for a division by something that reaches 0."
        )
    rates = _rates(model, broken)
    place = int(np.argmin(np.isfinite(rates)))
    return f"'{model.states[place].name}' became {rates[place]} {when}. {_cause(model, broken)}"


def _of_explosion(model: Model, arrays: layout.Arrays, replica: int, when: str) -> str | None:
    """The state that is far beyond its typical size and still growing, if there is one."""
    known = arrays.values[replica, : len(model.states) + len(model.givens)]
    states = known[: len(model.states)]
    growth = np.abs(states) / arrays.state_scales[layout.TYPICAL_SIZE]
    growth[np.sign(states) != np.sign(_rates(model, known))] = 0.0
    if not growth.max(initial=0.0) > _EXPLOSION:
        return None
    place = int(growth.argmax())
    return (
        f"'{model.states[place].name}' became {states[place]:.4g} {when}, and grows without limit. "
        "Check the signs in its equation, the parameters, and the controller."
    )


def _first_broken_point(model: Model, known: np.ndarray, rates: np.ndarray, sizes: np.ndarray) -> np.ndarray | None:
    """The nearest states and givens on the way ahead at which a rate is not finite, if there are any."""
    if not np.isfinite(rates).all():
        return known
    count = len(rates)
    for share in _PROBES:
        ahead = known.copy()
        ahead[:count] += share * np.sign(rates) * (sizes + np.abs(known[:count]))
        if not np.isfinite(_rates(model, ahead)).all():
            return ahead
    return None


def _of_unsound_value(model: Model, values: np.ndarray, scales: np.ndarray, when: str) -> str:
    """The first value that is not finite, or is a state beyond its extremes."""
    count = len(model.states)
    unsound = ~np.isfinite(values)
    unsound[:count] |= values[:count] <= scales[layout.LOWEST]
    unsound[:count] |= values[:count] >= scales[layout.HIGHEST]
    place = int(unsound.argmax())
    signal = model.signals[place]
    became = f"'{signal.name}' became {values[place]:.4g} {when}"
    if math.isfinite(values[place]):
        bounds = f"{signal.low:g} to {signal.high:g}"
        return f"{became}, far outside its bounds of {bounds}. Limit it in the equations, or widen the bounds."
    return f"{became}. {_cause(model, values[: count + len(model.givens)])}"


def _cause(model: Model, known: np.ndarray) -> str:
    return explain(model, known) or _CHECK_EQUATIONS


def _rates(model: Model, known: np.ndarray) -> np.ndarray:
    count = len(model.states)
    rates, _ = model.function(known[:count], known[count:])
    return rates.full().ravel()
