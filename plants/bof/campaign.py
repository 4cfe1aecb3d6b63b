"""What each heat meets: its grade, its charge and the converter's condition. All of it is drawn by heat number."""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from twin import InputError, Shop


class Grade(NamedTuple):
    """The end point that a kind of steel asks for."""

    temperature: float  # °C
    carbon: float  # %


class Drift(NamedTuple):
    """How a parameter moves, in its own unit."""

    wear: float  # its change over a lining's life
    relining: float  # the standard deviation of a new lining from the first
    wander: float  # that of its slow wander
    scatter: float  # that of its change from heat to heat
    highest: float = math.inf


GRADES = (
    Grade(temperature=1665.0, carbon=0.04),
    Grade(temperature=1650.0, carbon=0.06),
    Grade(temperature=1635.0, carbon=0.08),
    Grade(temperature=1680.0, carbon=0.05),
)
FIRST_HEAT = 1  # its number
FIRST_GRADE = GRADES[1]
GRADE_CHANGE = 0.4  # chance that a heat's grade is drawn afresh
LADLE_MEMORY = 4.0  # heats, since several ladles come from one cast of the blast furnace
DRIFT_MEMORY = 80.0  # heats

LADLE_SIGMAS = {  # standard deviation about the nominal value
    "hot_metal_mass": 5.0,
    "hot_metal_temperature": 20.0,
    "hot_metal_carbon": 0.1,
    "hot_metal_silicon": 0.11,
    "hot_metal_manganese": 0.04,
    "hot_metal_phosphorus": 0.012,
}
DRIFTS = {
    "heat_loss": Drift(wear=4.0, relining=1.5, wander=1.0, scatter=0.5),
    "post_combustion": Drift(wear=0.025, relining=0.01, wander=0.01, scatter=0.003),
    "oxygen_yield": Drift(wear=-0.01, relining=0.005, wander=0.006, scatter=0.002, highest=1.0),
    "scrap_yield": Drift(wear=0.0, relining=0.005, wander=0.01, scatter=0.003, highest=1.0),
    "stirring": Drift(wear=-0.15, relining=0.05, wander=0.04, scatter=0.02),
}

# The yard's rules of thumb, in tonnes for each unit by which a signal is above its usual value.
_SCRAP_PER_LADLE_DEGREE = 0.14
_SCRAP_PER_SILICON = 30
_SCRAP_PER_CARBON = 15
_SCRAP_PER_AIM_DEGREE = -0.2
_SCRAP_PER_AIM_CARBON = -120
_LIME_PER_SILICON = 18
_SCRAP_SIGMA = 1.5  # t, about those rules

_ORDERS_IN_A_PAGE = 32  # which are drawn together, since that takes a fraction of the time in a batch of shops


class Order(NamedTuple):
    """One heat of the order book, as values of the model's signals and parameters."""

    number: int
    relined: bool  # whether the vessel is relined before it
    aims: dict[str, float]
    charge: dict[str, float]
    condition: dict[str, float]


def order_book(shop: Shop) -> Iterator[Order]:
    """The campaign's heats in order. They depend on the seed and the starting values alone."""
    orders = _orders(shop)
    while page := list(itertools.islice(orders, _ORDERS_IN_A_PAGE)):
        yield from page


def _orders(shop: Shop) -> Iterator[Order]:
    start = shop.truth()
    heats = _count(start, "campaign.heats")
    lining_life = _count(start, "campaign.lining_life")
    grades = _grades(shop)
    ladles = _ladles(shop, start)
    conditions = _conditions(shop, start, lining_life)
    for number in range(FIRST_HEAT, heats + 1):
        grade = next(grades)
        aims = {"aim_temperature": grade.temperature, "aim_carbon": grade.carbon}
        ladle = next(ladles)
        scrap_error = _SCRAP_SIGMA * shop.stream("scrap").normal(number)
        charge = ladle | _additions(start, ladle | aims, scrap_error)
        condition = next(conditions)
        relined = number > 1 and condition["lining_age"] == 0
        yield Order(number, relined, aims, charge, condition)


def _count(start: Mapping[str, float], name: str) -> int:
    """A count is rounded, so that it can be drawn at random as any other parameter can."""
    value = start[name]
    if round(value) < 1:
        raise InputError(f"parameters.{name}: {value:g} is not a count. Give a whole number from 1 up.")
    return round(value)


def _grades(shop: Shop) -> Iterator[Grade]:
    """Each heat's grade. Several heats in a row often have the same."""
    grade = FIRST_GRADE
    for number in itertools.count(FIRST_HEAT):
        if shop.stream("grade change").uniform(number) < GRADE_CHANGE:
            draw = shop.stream("grade").uniform(number, 0, len(GRADES))
            grade = GRADES[int(draw)]
        yield grade


def _ladles(shop: Shop, start: Mapping[str, float]) -> Iterator[dict[str, float]]:
    """Each heat's hot metal."""
    sequences = [_in_ladles(shop, name, start[name]) for name in LADLE_SIGMAS]
    for values in zip(*sequences, strict=True):
        yield dict(zip(LADLE_SIGMAS, values, strict=True))


def _in_ladles(shop: Shop, name: str, usual: float) -> Iterator[float]:
    """One property of each heat's hot metal."""
    sigma = LADLE_SIGMAS[name]
    for wander in _wander(shop, name, LADLE_MEMORY):
        yield max(usual + sigma * wander, 0.0)


def _conditions(shop: Shop, start: Mapping[str, float], lining_life: int) -> Iterator[dict[str, float]]:
    """The lining's age and the drifting parameters, for each heat."""
    names = ("lining_age", *DRIFTS)
    ages = (float(earlier_heats % lining_life) for earlier_heats in itertools.count())
    sequences = [_drifting(shop, start, name, lining_life) for name in DRIFTS]
    for values in zip(ages, *sequences, strict=True):
        yield dict(zip(names, values, strict=True))


def _drifting(shop: Shop, start: Mapping[str, float], name: str, lining_life: int) -> Iterator[float]:
    """One drifting parameter in each heat, through lining after lining."""
    drift = DRIFTS[name]
    usual = start[name]
    slow_share = start["campaign.drift"]
    fast_share = start["campaign.scatter"]
    wanders = _wander(shop, f"wander/{name}", DRIFT_MEMORY)
    scatters = shop.stream(f"scatter/{name}").normals(FIRST_HEAT)
    lining_offset = 0.0
    for relinings in itertools.count(1):
        for age in range(lining_life):
            wear = drift.wear * age / lining_life
            slow = wear + lining_offset + drift.wander * next(wanders)
            fast = drift.scatter * next(scatters)
            value = usual + slow_share * slow + fast_share * fast
            yield min(max(value, 0.0), drift.highest)
        lining_offset = drift.relining * shop.stream(f"relining/{name}").normal(relinings)


def _wander(shop: Shop, name: str, memory: float) -> Iterator[float]:
    """A first-order random sequence that starts from 0 and settles to a deviation of 1. `memory` is in heats."""
    correlation = math.exp(-1 / memory)
    innovation_sigma = math.sqrt(1 - correlation**2)
    value = 0.0
    for draw in shop.stream(name).normals(FIRST_HEAT):
        value = correlation * value + innovation_sigma * draw
        yield value


def _additions(usual: Mapping[str, float], heat: Mapping[str, float], scrap_error: float) -> dict[str, float]:
    """What the yard weighs out: more scrap for a hotter ladle or a cooler aim, and lime for the silicon."""
    excess = {name: value - usual[name] for name, value in heat.items()}
    scrap = usual["scrap_mass"] * heat["hot_metal_mass"] / usual["hot_metal_mass"]
    scrap += (
        _SCRAP_PER_LADLE_DEGREE * excess["hot_metal_temperature"]
        + _SCRAP_PER_SILICON * excess["hot_metal_silicon"]
        + _SCRAP_PER_CARBON * excess["hot_metal_carbon"]
    )
    for_aim = _SCRAP_PER_AIM_DEGREE * excess["aim_temperature"] + _SCRAP_PER_AIM_CARBON * excess["aim_carbon"]
    scrap += for_aim + scrap_error
    lime = usual["lime_mass"] + _LIME_PER_SILICON * excess["hot_metal_silicon"]
    return {
        "scrap_mass": max(scrap, 0.0),
        "lime_mass": max(lime, 0.0),
    }
