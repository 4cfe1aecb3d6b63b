"""The BOF as a plant: its instruments, its operations and how it is scored."""

import math
from pathlib import Path

from plants.bof.balances import BALANCES, USUAL_END
from plants.bof.instruments import ACTUATORS, BUS, CHARGE, SENSORS
from plants.bof.model import MODEL
from plants.bof.parameters import DAY, MINUTE, Parameters
from plants.bof.shop import operations
from twin import Plant, Signals, Totals, Trend

_TOTALS = ("cost", "heats", "hits", "reblows", "temperature_squares", "carbon_squares", "cycles", "cycle_time")
_TOLERANCES = {"t": 0.01, "MJ": 10.0, "°C": 0.1}  # by unit, wide enough for the fixed step


def _tally(s: Signals, p: Parameters) -> dict[str, float]:
    """Nothing adds up with time: the shop enters each heat as it ends."""
    return dict.fromkeys(_TOTALS, 0.0)


def _kpis(totals: Totals) -> dict[str, float]:
    return {
        "hit_rate": totals.ratio("hits", "heats"),
        "temperature_rmse": math.sqrt(totals.ratio("temperature_squares", "heats")),
        "carbon_rmse": math.sqrt(totals.ratio("carbon_squares", "heats")),
        "reblow_rate": totals.ratio("reblows", "heats"),
        "tap_to_tap": totals.ratio("cycle_time", "cycles") / MINUTE,
        "heats": totals.integrals["heats"],
    }


BOF = Plant(
    model=MODEL,
    sensors=SENSORS,
    actuators=ACTUATORS,
    bus=BUS,
    step=10,
    tolerances={state.name: _TOLERANCES[state.unit] for state in MODEL.states if state.unit in _TOLERANCES},
    period=45 * MINUTE,
    duration=30 * DAY,  # the order book ends the run well before
    operations=operations,
    batch=True,
    tally=_tally,
    kpis=_kpis,
    knowledge={"balances": BALANCES, "charge": tuple(CHARGE), "usual_end": USUAL_END},
    observed={
        "aim_temperature": (1620, 1700),
        "aim_carbon": (0.02, 0.1),
        "lining_age": (0, 400),
        "hot_metal_mass": (245, 295),
        "scrap_mass": (30, 90),
        "lime_mass": (6, 26),
        "hot_metal_temperature": (1300, 1500),
        "lining_temperature": (750, 1700),
        "hot_metal_carbon": (4.0, 5.0),
        "hot_metal_silicon": (0.0, 1.0),
        "hot_metal_manganese": (0.05, 0.45),
        "hot_metal_phosphorus": (0.02, 0.14),
        "oxygen_blown": (12_500, 18_500),
        "ore_added": (0, 10),
        "temperature": (1550, 1750),
        "carbon": (0.0, 0.3),
        "slag_feo": (5, 45),
        "gas_burnt": (0.05, 0.3),
    },
    trends=[Trend("Bath and lining", ["temperature", "lining_temperature"])],
    flowsheet=Path(__file__).with_name("flowsheet.svg").read_text("utf-8"),
    units={"temperature_rmse": "°C", "carbon_rmse": "%", "tap_to_tap": "min"},
)
