"""What each heat meets: its grade, its charge and the converter's condition. All of it is drawn by heat number."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from twin import InputError, Shop

GRADES = ((1665.0, 0.04), (1650.0, 0.06), (1635.0, 0.08), (1680.0, 0.05))  # aims: °C and % carbon
GRADE_CHANGE = 0.4  # chance that a heat's grade is drawn afresh
LADLE_MEMORY = 4.0  # heats, since several ladles come from one cast of the blast furnace
DRIFT_MEMORY = 80.0  # heats

LADLES = {  # standard deviation about the nominal value
    "hot_metal_mass": 5.0,
    "hot_metal_temperature": 20.0,
    "hot_metal_carbon": 0.1,
    "hot_metal_silicon": 0.11,
    "hot_metal_manganese": 0.04,
    "hot_metal_phosphorus": 0.012,
}


class Drift(NamedTuple):
    """How a parameter moves, in its own unit. The last three are standard deviations."""

    wear: float  # over a lining's life
    relining: float  # of a new lining from the first
    wander: float
    scatter: float  # from heat to heat


DRIFTS = {
    "heat_loss": Drift(4.0, 1.5, 1.0, 0.5),
    "post_combustion": Drift(0.025, 0.01, 0.01, 0.003),
    "oxygen_yield": Drift(-0.01, 0.005, 0.006, 0.002),
    "scrap_yield": Drift(0.0, 0.005, 0.01, 0.003),
    "stirring": Drift(-0.15, 0.05, 0.04, 0.02),
}


@dataclass(frozen=True)
class Order:
    """One heat of the order book, as values of the model's signals and parameters."""

    number: int
    relined: bool  # whether the vessel is relined before it
    aims: dict[str, float]
    charge: dict[str, float]
    condition: dict[str, float]


def order_book(shop: Shop) -> Iterator[Order]:
    """The campaign's heats in order. They depend on the seed and the starting values alone."""
    start = shop.truth()
    heats, life = (_count(start, name) for name in ("campaign.heats", "campaign.lining_life"))
    ladles = {name: _wander(shop, name, LADLE_MEMORY) for name in LADLES}
    wanders = {name: _wander(shop, f"wander/{name}", DRIFT_MEMORY) for name in DRIFTS}
    grade = GRADES[1]
    for number in range(1, heats + 1):
        lining, age = divmod(number - 1, life)
        if shop.stream("grade change").uniform(number) < GRADE_CHANGE:
            grade = GRADES[int(shop.stream("grade").uniform(number, 0, len(GRADES)))]
        aims = {"aim_temperature": grade[0], "aim_carbon": grade[1]}
        charge = {name: max(start[name] + sigma * next(ladles[name]), 0.0) for name, sigma in LADLES.items()}
        charge |= _additions(start, charge | aims, shop.stream("scrap").normal(number))
        condition = {"lining_age": float(age)}
        for name, drift in DRIFTS.items():
            step = drift.relining * shop.stream(f"relining/{name}").normal(lining) if lining else 0.0
            slow = drift.wear * age / life + step + drift.wander * next(wanders[name])
            fast = drift.scatter * shop.stream(f"scatter/{name}").normal(number)
            value = max(start[name] + start["campaign.drift"] * slow + start["campaign.scatter"] * fast, 0.0)
            condition[name] = min(value, 1.0) if name.endswith("yield") else value
        yield Order(number, lining > 0 and age == 0, aims, charge, condition)


def _count(start: dict[str, float], name: str) -> int:
    if start[name] < 1 or start[name] % 1:
        raise InputError(f"parameters.{name}: {start[name]:g} is not a count. Give a whole number from 1 up.")
    return int(start[name])


def _wander(shop: Shop, name: str, heats: float) -> Iterator[float]:
    """A first-order random sequence that starts from 0 and settles to a deviation of 1."""
    stream, memory, value, number = shop.stream(name), math.exp(-1 / heats), 0.0, 0
    while True:
        number += 1
        value = memory * value + math.sqrt(1 - memory**2) * stream.normal(number)
        yield value


def _additions(usual: dict[str, float], heat: dict[str, float], chance: float) -> dict[str, float]:
    """The yard's rules of thumb: more scrap for a hotter ladle or a cooler aim, and lime for the silicon."""
    more = {name: value - usual[name] for name, value in heat.items()}
    scrap = usual["scrap_mass"] * heat["hot_metal_mass"] / usual["hot_metal_mass"]
    scrap += 0.14 * more["hot_metal_temperature"] + 30 * more["hot_metal_silicon"] + 15 * more["hot_metal_carbon"]
    scrap += -0.2 * more["aim_temperature"] - 120 * more["aim_carbon"] + 1.5 * chance
    return {"scrap_mass": max(scrap, 0.0), "lime_mass": max(usual["lime_mass"] + 18 * more["hot_metal_silicon"], 0.0)}
