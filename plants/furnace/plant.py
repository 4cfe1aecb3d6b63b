"""The furnace as a plant: its instruments, its operations and how it is scored."""

import math
from pathlib import Path

from plants.furnace.instruments import ACTUATORS, BUS, SENSORS
from plants.furnace.line import operations
from plants.furnace.model import HEAT_FLOWS, UNSETTLED
from plants.furnace.parameters import AIR_DEMAND, CAPACITIES, HOUR, ZONE_POSITIONS, ZONES, Parameters
from plants.furnace.start import settled
from plants.furnace.uncertainty import UNCERTAINTY
from twin import Plant, Signals, Totals, Trend
from twin.math import Scalar, minimum

HOTTEST = {"preheat": 1250.0, "heating": 1360.0, "soak": 1330.0}  # °C, for the roof and the recuperator
_MJ_PER_GJ = 1000
# By unit, wide enough for the fixed step. Its largest error is about 1 kJ/kg, at the surface of a cold slab.
_TOLERANCES = {"kJ/kg": 5.0, "°C": 1.0, "m³/h": 50.0}


def _tally(s: Signals, p: Parameters) -> dict[str, Scalar]:
    # The last slab is still warming, so its error counts more as its discharge nears. The weight's mean is 1.
    weight = (1 - s.mill_delay) * 3 * minimum(s.walk_progress, 1.0) ** 2
    error = (s.discharge_mean - s.discharge_setpoint) / p.tolerance
    quality_cost = weight * error**2 / HOUR
    fuel_cost = p.fuel_price * s.heat_input / _MJ_PER_GJ
    rates = {"cost": quality_cost + fuel_cost}
    for name in ("heat_input", *HEAT_FLOWS):
        rates[name] = s[name] / _MJ_PER_GJ
    for name in ("slabs", "tonnes", "error_squares"):
        rates[name] = 0.0  # the line enters these as each slab leaves
    return rates


def _kpis(totals: Totals) -> dict[str, float]:
    return {
        "temperature_rmse": math.sqrt(totals.ratio("error_squares", "slabs")),
        "fuel_per_tonne": totals.ratio("heat_input", "tonnes"),
        "throughput": HOUR * totals.mean("tonnes"),
        "efficiency": totals.ratio("heat_to_slabs", "heat_input"),
    }


FURNACE = Plant(
    model=settled(UNSETTLED),
    settle=settled,
    sensors=SENSORS,
    bus=BUS,
    actuators=ACTUATORS,
    step=5,
    tolerances={state.name: _TOLERANCES[state.unit] for state in UNSETTLED.states if state.unit in _TOLERANCES},
    period=60,
    duration=8 * HOUR,
    operations=operations,
    tally=_tally,
    kpis=_kpis,
    disturbances={"mill-delay": {"kind": "step", "signal": "mill_delay", "size": 1.0}},
    setpoints={"discharge_mean": "discharge_setpoint"},
    limits={
        **{f"{zone}_temperature": (0.0, HOTTEST[zone]) for zone in ZONES},
        "discharge_surface": (0.0, 1290.0),  # the scale starts to melt
        "discharge_spread": (-60.0, 60.0),
        "flue_co": (-1.0, 0.2),
    },
    knowledge={
        "uncertainty": UNCERTAINTY,
        "air_demand": AIR_DEMAND,
        "hottest": HOTTEST,
        "positions": {zone: tuple(ZONE_POSITIONS[zone]) for zone in ZONES},
    },
    observed={
        "preheat_temperature": (750, 1300),
        "heating_temperature": (1050, 1400),
        "soak_temperature": (1100, 1350),
        "flue_temperature": (700, 1250),
        "air_temperature": (300, 650),
        **{f"{zone}_fuel": (0, CAPACITIES[zone]) for zone in ZONES},
        "flue_oxygen": (0, 8),
        "flue_co": (0, 2),
        "pyrometer": (1130, 1330),
        "discharge_setpoint": (1120, 1320),
        "pace": (540, 1080),
        "mill_delay": (0, 1),
        "walk_progress": (0, 1),
        "entry_thickness": (0.16, 0.24),
        "entry_temperature": (0, 400),
    },
    trends=[
        Trend(
            "The slab next to leave", ["discharge_mean", "discharge_surface", "discharge_core", "discharge_setpoint"]
        ),
        Trend("Zones", [f"{zone}_temperature" for zone in ZONES]),
        Trend("Fuel", [f"{zone}_fuel" for zone in ZONES]),
        Trend("Flue", ["flue_oxygen", "flue_co"]),
        Trend("Air ratio and gas strength", ["air_ratio", "gas_strength"]),
    ],
    flowsheet=Path(__file__).with_name("flowsheet.svg").read_text("utf-8"),
    units={"temperature_rmse": "K", "fuel_per_tonne": "GJ/t", "throughput": "t/h"},
)
