"""Cane juice and syrup, by Brix and temperature in °C."""

from twin.math import Scalar, exp, log

WATER_CAPACITY = 4.184  # kJ/(kg K)
PURITY = 0.85  # assumed; it moves the heat capacity by under 2 % over the range of cane juices
_PER_BRIX = (0.460 * PURITY - 2.971) / 100


def heat_capacity(brix: Scalar, temperature: Scalar) -> Scalar:
    """kJ/(kg K)."""
    return WATER_CAPACITY + brix * (_PER_BRIX + 7.5e-5 * temperature)


def enthalpy(brix: Scalar, temperature: Scalar) -> Scalar:
    """kJ/kg above 0 °C. It is linear in Brix, so mixing at one temperature gives off no heat."""
    return heat_capacity(brix, 0.5 * temperature) * temperature


def boiling_rise(brix: Scalar, coefficient: Scalar = 2.0) -> Scalar:
    """K above water's boiling point (Rein)."""
    return coefficient * brix / (100 - brix)


def density(brix: Scalar, temperature: Scalar) -> Scalar:
    """kg/m³."""
    return (1000 + brix * (brix + 200) * (1 / 54)) * (1 - 0.036 * (temperature - 20) / (160 - temperature))


def viscosity(brix: Scalar, temperature: Scalar) -> Scalar:
    """mPa s."""
    moles = brix / (1900 - 18 * brix) + 1e-12  # the mole fraction of sucrose
    coolness = (30 - temperature) / (91 + temperature)
    return exp(2.302585093 * (22.46 * moles - 0.114 + coolness * (1.1 + 43.1 * exp(1.25 * log(moles)))))
