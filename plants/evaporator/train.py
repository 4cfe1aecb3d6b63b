"""Any train of bodies: juice, solids and heat. Flows are in kg/s and heat in kW unless a name says otherwise."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from plants.evaporator import juice, steam
from plants.evaporator.parameters import TONNES_AN_HOUR, Body, Boiling
from twin import Signals
from twin.math import Scalar, maximum, smooth_max, smooth_step, sqrt

_WEIR = 0.5  # the share of the design hold-up below which nothing flows out
_DRY, _WET = 0.15, 0.6  # the shares between which the tubes become covered
_THICK, _SOLID = 78.0, 88.0  # Brix between which crystals stop the boiling


class Stream(NamedTuple):
    """Juice on its way."""

    flow: Scalar
    brix: Scalar
    temperature: Scalar


class Train(NamedTuple):
    """The bodies' rates and outputs, what each vapour space gains from them, and what leaves the last."""

    rates: dict[str, Scalar]
    outputs: dict[str, Scalar]
    vapour: dict[str, Scalar]
    syrup: Stream


def dessin(brix: Scalar, steam_temperature: Scalar) -> Scalar:
    """What Dessin's formula makes the coefficient proportional to."""
    return (100 - brix) * smooth_max(steam_temperature - 54.4, 3.0, 2.0)


def boiling_point(body: Body, boiling: Boiling, brix: Scalar, vapour_temperature: Scalar) -> Scalar:
    """°C."""
    return vapour_temperature + juice.boiling_rise(brix, boiling.rise) + body.head_rise


def warming(stream: Stream, temperature: Scalar) -> Scalar:
    """The heat that a stream gives up in coming to a body's temperature. Hot juice flashes by it."""
    mean = juice.heat_capacity(stream.brix, 0.5 * (stream.temperature + temperature))
    return stream.flow * mean * (stream.temperature - temperature)


def boiling_heat(temperature: Scalar, vapour_temperature: Scalar) -> Scalar:
    """kJ/kg, from water in the juice to vapour in the space above it."""
    return steam.vapour_enthalpy(vapour_temperature) - juice.WATER_CAPACITY * temperature


def driving_head(body: Body, filling: Scalar, density: Scalar, fall: Scalar) -> Scalar:
    """bar, from the fall in pressure to the next body and the juice's own weight."""
    return fall + 9.81e-5 * density * (body.drop + body.level * filling)


def train(
    bodies: Sequence[Body],
    boiling: Boiling,
    s: Signals,
    feed: Stream,
    last_feed: Stream | None = None,
    throttled: Mapping[str, str] | None = None,
) -> Train:
    """Follow the juice through the bodies. `last_feed` enters the last one beside it.

    `throttled` gives, for a space that lies behind a valve, the space whose enthalpy its vapour has.
    """
    rates: dict[str, Scalar] = {}
    outputs: dict[str, Scalar] = {}
    vapour: dict[str, Scalar] = defaultdict(float)
    for body, following in zip(bodies, [*bodies[1:], None], strict=True):
        feeds = [feed] if following or last_feed is None else [feed, last_feed]
        name, source = body.name, (throttled or {}).get(body.steam, body.steam)
        mass, brix, temperature = s[f"{name}_mass"], s[f"{name}_brix"], s[f"{name}_temperature"]
        hot, cold = s[f"{body.steam}_temperature"], s[f"{body.vapour}_temperature"]
        filling = mass / body.holdup
        working = smooth_step(filling, _DRY, _WET) * (1 - smooth_step(brix, _THICK, _SOLID))
        coefficient = body.dessin * s[f"{name}_cleanliness"] * dessin(brix, hot) * working
        condensing = coefficient * body.area * smooth_max(hot - temperature, 0.0, 0.2)
        released = (steam.vapour_enthalpy(s[f"{source}_temperature"]) - steam.liquid_enthalpy(hot)) * (
            1 - boiling.heat_loss
        )
        heat = condensing * released + sum(warming(stream, temperature) for stream in feeds)

        # The juice boils off its heat, and any superheat within the flash time. Well below its boiling point, none.
        capacity = 1000 * mass * juice.heat_capacity(brix, temperature) + body.metal
        superheat = temperature - boiling_point(body, boiling, brix, cold)
        boiled = working * smooth_max(heat + capacity * superheat / boiling.flash_time, 0.0, 100.0)
        evaporation = boiled / boiling_heat(temperature, cold)

        outflow = body.outflow / (TONNES_AN_HOUR * (1 - _WEIR)) * smooth_max(filling - _WEIR, 0.0, 0.05)
        if following:  # the last body is pumped out
            fall = steam.pressure(cold) - steam.pressure(s[f"{following.vapour}_temperature"])
            head = maximum(driving_head(body, filling, juice.density(brix, temperature), fall) / body.head, 0.0)
            outflow *= head / sqrt(0.95 * head + 0.05)  # a square root, but with a finite slope at no head
        rates[f"{name}_mass"] = 1e-3 * (sum(stream.flow for stream in feeds) - outflow - evaporation)
        rates[f"{name}_brix"] = 1e-3 * (sum(f.flow * (f.brix - brix) for f in feeds) + evaporation * brix) / mass
        rates[f"{name}_temperature"] = (heat - boiled) / capacity
        rates[f"{name}_cleanliness"] = -boiling.scaling * body.scaling / 86400 * s[f"{name}_cleanliness"]
        for cell in (f"{name}_transit1", f"{name}_transit2") if following else ():
            rates[cell], brix = outflow * (1e-3 / body.transit) * (brix - s[cell]), s[cell]
        vapour[body.steam] -= condensing
        vapour[body.vapour] += evaporation
        flows = {"condensate": condensing, "evaporation": evaporation, "outflow": outflow}
        outputs |= {f"{name}_{key}": TONNES_AN_HOUR * flow for key, flow in flows.items()}
        outputs[f"{name}_coefficient"] = coefficient * released
        feed = Stream(outflow, brix, temperature)
    return Train(rates, outputs, vapour, feed)
