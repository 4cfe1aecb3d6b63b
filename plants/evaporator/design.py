"""The design point, and the parameters that make it an exact steady state."""

from collections import defaultdict
from dataclasses import replace

from plants.evaporator import juice, steam
from plants.evaporator.mill import DIFFUSER, SYRUP_LEVEL, v1_passage
from plants.evaporator.parameters import (
    DUTIES,
    FEED,
    PRESSURES,
    SOLIDS,
    TONNES_AN_HOUR,
    V1_OPENING,
    Bleed,
    Body,
    Boiling,
    Loops,
    Parameters,
    Supply,
)
from plants.evaporator.train import Stream, boiling_heat, boiling_point, dessin, driving_head, warming

_TUBE_CAPACITY = 1.5e-3 * 7900 * 0.5  # kJ/(m² K), of a stainless wall 1.5 mm thick
_PANS = 0.75  # of the second vapour's bleed


def calibrated() -> tuple[Parameters, dict[str, float]]:
    """The parameters, and each state's value.

    The flows give each body's evaporation, and its heat balance then the steam that it needs and so its
    coefficient. What a vapour space has left over is its bleed.
    """
    boiling, supply = Boiling(), Supply()
    spaces = {space: steam.temperature(pressure) for space, pressure in PRESSURES.items()}
    pressures = {space: steam.pressure(temperature) for space, temperature in spaces.items()}
    feed = Stream(FEED / TONNES_AN_HOUR, 100 * SOLIDS / FEED, supply.feed_temperature)
    states = {f"{space}_temperature": temperature for space, temperature in spaces.items()}
    states |= dict.fromkeys((*DIFFUSER, "feed_flow"), FEED) | {"feed_brix": feed.brix}
    bodies, spare = {}, defaultdict[str, float](float)
    for (name, duty), following in zip(DUTIES.items(), [*list(DUTIES.values())[1:], None], strict=True):
        outflow, brix, hot, cold = (
            duty.outflow / TONNES_AN_HOUR,
            100 * SOLIDS / duty.outflow,
            spaces[duty.steam],
            spaces[duty.vapour],
        )
        sizes = {"holdup": outflow * duty.mixed / 1000, "transit": outflow * duty.transit / 2000}
        body = Body(
            name,
            duty.steam,
            duty.vapour,
            duty.area,
            0.0,
            outflow=duty.outflow,
            head=1.0,
            metal=_TUBE_CAPACITY * duty.area,
            **sizes,
        )
        temperature, evaporation = boiling_point(body, boiling, brix, cold), feed.flow - outflow
        heat = evaporation * boiling_heat(temperature, cold) - warming(feed, temperature)
        source = "vapour4" if duty.steam == "chest5" else duty.steam
        released = (steam.vapour_enthalpy(spaces[source]) - steam.liquid_enthalpy(hot)) * (1 - boiling.heat_loss)
        condensing = heat / released
        fall = pressures[duty.vapour] - pressures[following.vapour] if following else 0.0
        head = driving_head(body, 1.0, juice.density(brix, temperature), fall)
        coefficient = condensing / (duty.area * dessin(brix, hot) * (hot - temperature))
        bodies[name] = replace(body, dessin=float(coefficient), head=float(head))
        spare[source] -= condensing
        spare[duty.vapour] += evaporation
        states |= {f"{name}_mass": body.holdup, f"{name}_brix": brix, f"{name}_temperature": temperature}
        states |= {f"{name}_cleanliness": 1.0} | (
            {f"{name}_transit{cell}": brix for cell in (1, 2)} if following else {}
        )
        feed = Stream(outflow, brix, temperature)
    states |= {"tank_level": supply.level_setpoint, "syrup_level": SYRUP_LEVEL, "syrup_tank_brix": feed.brix}
    bleeds = [Bleed(float(TONNES_AN_HOUR * spare[f"vapour{n}"]), float(spaces[f"vapour{n}"])) for n in (1, 2, 3, 4)]
    bleeds[1] = replace(bleeds[1], pans=_PANS)
    loops = Loops(float(condensing / v1_passage(V1_OPENING, pressures["vapour4"], pressures["chest5"])))
    parts = [*bodies.values(), *bleeds, loops, boiling, supply]
    return Parameters(*parts), {name: float(value) for name, value in states.items()}  # type: ignore[arg-type]
