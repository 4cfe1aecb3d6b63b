"""The evaporator as a plant: its instruments, its upsets and how it is scored."""

import math
from pathlib import Path

from plants.evaporator.balances import BALANCES
from plants.evaporator.instruments import ACTUATORS, ANALYSERS, BUS, SENSORS
from plants.evaporator.model import BRIX, MODEL
from plants.evaporator.parameters import Parameters
from plants.evaporator.uncertainty import UNCERTAINTY
from twin import Plant, Signals, Totals, Trend
from twin.math import Scalar, absolute

HOUR = 3600  # s
BAND = 1.0  # Brix either side of the set-point
STEAM_PRICE = 0.001  # of a tonne, where an hour at 1 Brix from the set-point costs 1
_TOLERANCE = 1e-4  # of a state's size; the fixed step errs by a twentieth of that at the most


def _tally(s: Signals, p: Parameters) -> dict[str, Scalar]:
    error = s.syrup_brix - s.brix_setpoint
    return {
        "cost": (error**2 + STEAM_PRICE * s.steam_flow) / HOUR,
        "brix": s.syrup_brix,
        "brix_squared": s.syrup_brix**2,
        "error_squared": error**2,
        "in_band": absolute(error) <= BAND,
        "steam": s.steam_flow,
        "water": s.evaporation,
    }


def _kpis(totals: Totals) -> dict[str, float]:
    brix_variance = totals.mean("brix_squared") - totals.mean("brix") ** 2
    valve_travel = totals.travel["v1"] + totals.travel["v2"]
    return {
        "brix_mean": totals.mean("brix"),
        "brix_std": math.sqrt(max(brix_variance, 0.0)),
        "brix_rmse": math.sqrt(totals.mean("error_squared")),
        "in_band": totals.mean("in_band"),
        "steam_per_water": totals.ratio("steam", "water"),
        "steam_mean": totals.mean("steam"),
        "valve_travel": HOUR * valve_travel / max(totals.elapsed, 1.0),
    }


EVAPORATOR = Plant(
    model=MODEL,
    sensors=SENSORS,
    bus=BUS,
    analysers=ANALYSERS,
    actuators=ACTUATORS,
    controls=("v1", "v2"),
    step=3,
    tolerances={state.name: _TOLERANCE * max(abs(state.nominal), 1) for state in MODEL.states},
    period=30,
    duration=24 * HOUR,
    tally=_tally,
    kpis=_kpis,
    disturbances={
        "cane-stop": {"kind": "step", "signal": "cane_rate", "factor": 0.0},
        "cane-slowdown": {"kind": "step", "signal": "cane_rate", "factor": 0.8},
        "pan-strike": {"kind": "step", "signal": "pan_draw", "size": 10.0},
    },
    setpoints={"syrup_brix": "brix_setpoint"},
    limits={
        "syrup_brix": (60.0, 78.0),  # thinner syrup cannot be boiled in the pans, and thicker syrup crystallises
        "ev01_temperature": (0.0, 125.0),  # hotter juice loses sucrose
    },
    knowledge={
        "uncertainty": UNCERTAINTY,
        "balances": BALANCES,
        "steam_price": STEAM_PRICE,
    },
    observed={
        "syrup_brix": (65, 82),
        "brix_setpoint": (65, 82),
        "feed_brix": (4, 14),
        "ev04_brix": (45, 70),
        "cane_rate": (0, 400),
        "tank_level": (0, 100),
        "feed_flow": (280, 500),
        "water_flow": (0, 400),
        "steam_flow": (80, 200),
        "ev04_outflow": (40, 130),
        "ev04_temperature": (75, 95),
        "vapour2_pressure": (0.8, 1.5),
        "vapour4_pressure": (0.4, 0.75),
        "chest5_pressure": (0.3, 0.7),
        "v1": (0, 100),
        "v2": (0, 100),
    },
    trends=[
        Trend("Syrup Brix", ["syrup_brix"]),
        Trend("Cane, juice and water", ["cane_rate", "juice_flow", "feed_flow", "water_flow"]),
        Trend("Clear-juice tank", ["tank_level"]),
        Trend("Brix along the train", ["feed_brix", "ev01_brix", "ev2a_brix", "ev2b_brix", "ev03_brix", "ev04_brix"]),
        Trend("Steam and syrup", ["steam_flow", "syrup_flow"]),
        Trend("Vapour to EV05, before and after V1", ["vapour4_pressure", "chest5_pressure"]),
    ],
    flowsheet=Path(__file__).with_name("flowsheet.svg").read_text("utf-8"),
    units={
        "brix_mean": BRIX,
        "brix_std": BRIX,
        "brix_rmse": BRIX,
        "steam_per_water": "t/t",
        "steam_mean": "t/h",
        "valve_travel": "%/h",
    },
)
