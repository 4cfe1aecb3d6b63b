"""Carbon steel (EN 1993-1-2), in terms of its specific enthalpy: kJ/kg above 20 °C. Temperatures are in °C.

The standard's curves have corners and a spike at 735 °C. The furnace uses smooth fits to them, so that it can be
differentiated; the state is the enthalpy, so the spike loses no energy.
"""

import numpy as np

from twin.math import Scalar, sqrt

# Where the fits bend, and over what width, in kJ/kg.
_BENDS = ((60.0, 150.0), (300.0, 120.0), (420.0, 30.0), (455.0, 20.0), (495.0, 20.0), (530.0, 30.0), (620.0, 50.0))


def heat_capacity(temperature: np.ndarray) -> np.ndarray:
    """The standard's specific heat, J/(kg K)."""
    pieces = [
        lambda t: 425 + 0.773 * t - 1.69e-3 * t**2 + 2.22e-6 * t**3,
        lambda t: 666 + 13_002 / (738 - t),
        lambda t: 545 + 17_820 / (t - 731),
        lambda t: 650.0,
    ]
    return np.piecewise(temperature, [np.digitize(temperature, [600, 735, 900]) == k for k in range(4)], pieces)


def conductivity(temperature: np.ndarray) -> np.ndarray:
    """The standard's conductivity, W/(m K)."""
    return np.where(temperature < 800, 54 - 0.0333 * temperature, 27.3)


def _basis(enthalpy: Scalar) -> list[Scalar]:
    return [enthalpy, *(sqrt((enthalpy - at) * (enthalpy - at) + width * width) for at, width in _BENDS)]


def _fit() -> tuple[list[float], list[float]]:
    grid = np.linspace(-20, 1450, 5881)
    middles = (grid[1:] + grid[:-1]) / 2
    heats, potentials = (np.append(0, np.cumsum(f(middles) * np.diff(grid))) for f in (heat_capacity, conductivity))
    heats = (heats - np.interp(20, grid, heats)) / 1000
    at = np.linspace(heats[0], heats[-1], 400)
    targets = np.column_stack([np.interp(at, heats, grid), np.interp(at, heats, potentials)])
    weights = np.linalg.lstsq(np.column_stack([np.ones_like(at), *_basis(at)]), targets)[0]
    return weights[:, 0].tolist(), weights[:, 1].tolist()


_TEMPERATURE, _POTENTIAL = _fit()


def _curve(weights: list[float], enthalpy: Scalar) -> Scalar:
    return weights[0] + sum(weight * term for weight, term in zip(weights[1:], _basis(enthalpy), strict=True))


def temperature(enthalpy: Scalar) -> Scalar:
    """°C."""
    return _curve(_TEMPERATURE, enthalpy)


def potential(enthalpy: Scalar) -> Scalar:
    """Kirchhoff's ∫ k dT, W/m, whose gradient is the heat flux."""
    return _curve(_POTENTIAL, enthalpy)


def enthalpy(celsius: Scalar) -> Scalar:
    """The inverse of `temperature`, in a fixed number of steps so that it can be traced."""
    heat = 0.55 * (celsius - 20)
    for _ in range(8):
        now = temperature(heat)
        heat = heat + (celsius - now) * 1e-3 / (temperature(heat + 1e-3) - now)
    return heat
