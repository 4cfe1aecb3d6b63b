"""Saturated water and steam from 20 to 145 °C, as polynomials fitted to IAPWS-IF97. They are cheap and smooth."""

from twin.math import Scalar, polynomial, sqrt


def pressure(temperature: Scalar) -> Scalar:
    """bar absolute."""
    root = polynomial(temperature, (0.28019311, 5.0224931e-3, 2.7211807e-5, -5.3104835e-8, 2.0551078e-11))
    return (root * root) ** 2


def temperature(pressure: Scalar) -> Scalar:
    """°C, at a pressure in bar absolute."""
    return polynomial(sqrt(sqrt(pressure)), (-65.107371, 292.83462, -258.45577, 200.49205, -85.285767, 15.127493))


def liquid_enthalpy(temperature: Scalar) -> Scalar:
    """kJ/kg."""
    return polynomial(temperature, (0.11723942, 4.1979267, -4.593722e-4, 3.7810744e-6))


def vapour_enthalpy(temperature: Scalar) -> Scalar:
    """kJ/kg."""
    return polynomial(temperature, (2497.5458, 1.992424, -2.1629538e-3))
