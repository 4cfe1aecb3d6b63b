"""One burner's stable range: from flashback, up to what its gas nozzle passes. The dimensions are assumed."""

import math

from plants.furnace import gases
from plants.furnace.combustion import AIR, NATURAL_GAS
from plants.furnace.gases import GAS_CONSTANT, KELVIN, MOLAR_VOLUME, ROOM

NOZZLE, PORT = 0.025, 0.25  # m, diameters
PRESSURE_RATIO = 1.1  # of the gas main to the furnace
HEAT_RATIO = 1.3  # cp/cv of natural gas
PORT_TEMPERATURE = 700.0  # K, of gas and hot air together
LAMINAR_SPEED = 1.6  # m/s, of a flame in that mixture


def gas_speed(pressure_ratio: float, molar_mass: float, heat_ratio: float = HEAT_RATIO) -> float:
    """m/s of a gas at 25 °C after an isentropic expansion (Saint-Venant and Wantzel), short of choking."""
    exponent = (heat_ratio - 1) / heat_ratio
    return math.sqrt(2000 * GAS_CONSTANT / molar_mass * ROOM / exponent * (1 - pressure_ratio**-exponent))


def flame_speed(speed: float) -> float:
    """m/s of the turbulent flame, when the mixture leaves the port at `speed`."""
    density = gases.mass(AIR) / MOLAR_VOLUME * KELVIN / PORT_TEMPERATURE
    return float(0.09 * LAMINAR_SPEED * (density * speed * PORT / gases.viscosity(AIR, PORT_TEMPERATURE)) ** 0.4)


def stable_range() -> tuple[float, float]:
    """The least and most m³/h of gas."""
    flashback = flame_speed(1.0) ** (1 / 0.6)  # the speed that equals its own flame's
    least = _flow(flashback, PORT, PORT_TEMPERATURE) / (1 + NATURAL_GAS.air_demand)
    expanded = ROOM * PRESSURE_RATIO ** (1 / HEAT_RATIO - 1)
    return least, _flow(gas_speed(PRESSURE_RATIO, NATURAL_GAS.molar_mass), NOZZLE, expanded)


def _flow(speed: float, diameter: float, temperature: float) -> float:
    return 3600 * speed * math.pi * diameter**2 / 4 * KELVIN / temperature
