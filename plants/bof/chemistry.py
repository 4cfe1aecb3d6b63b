"""What a converter holds, and its enthalpy. Masses are in t, so kJ/kg is also MJ/t."""

from collections.abc import Mapping
from dataclasses import dataclass

from twin.math import Scalar

STEELMAKING = 1600.0  # °C, about which the enthalpies are linear
MOLAR_VOLUME = 22_414.0  # m³ of gas at 0 °C and 1 atm, for each Mmol: a mass in t over a molar mass


@dataclass(frozen=True)
class Species:
    """Enthalpies count from the elements at 25 °C, so a heat of reaction is a difference of them."""

    molar_mass: float  # g/mol
    formation: float  # kJ/mol at 25 °C; for a solute, its heat of solution in iron
    sensible: float = 0.0  # kJ/kg from 25 °C to STEELMAKING, with any melting
    heat_capacity: float = 0.0  # kJ/(kg K), there

    @property
    def cold(self) -> float:
        """Enthalpy at 25 °C, MJ/t."""
        return 1000 * self.formation / self.molar_mass

    def hot(self, temperature: Scalar) -> Scalar:
        """Enthalpy in the bath, the slag or the gas, MJ/t."""
        return self.cold + self.sensible + self.heat_capacity * (temperature - STEELMAKING)


_O, _FE, _C, _SI, _MN, _P = 15.999, 55.845, 12.011, 28.085, 54.938, 30.974

FE = Species(_FE, 0.0, 1350, 0.824)
C = Species(_C, 22.6, 2690, 2.07)
SI = Species(_SI, -131.5, 3240, 0.97)
MN = Species(_MN, 4.1, 1420, 0.84)
P = Species(_P, -50.0, 925, 0.6)
FEO = Species(_FE + _O, -272.0, 1675, 0.95)
SIO2 = Species(_SI + 2 * _O, -910.7, 1970, 1.43)
MNO = Species(_MN + _O, -385.2, 1850, 0.86)
P2O5 = Species(2 * _P + 5 * _O, -1505.0, 2000, 1.1)
CAO = Species(40.078 + _O, -635.1, 1475, 1.03)
FE2O3 = Species(2 * _FE + 3 * _O, -824.2)
CO = Species(_C + _O, -110.5, 1862, 1.285)
CO2 = Species(_C + 2 * _O, -393.5, 1904, 1.36)
O2 = Species(2 * _O, 0.0, 1700, 1.17)

METAL = {"fe": FE, "c": C, "si": SI, "mn": MN, "p": P}
SLAG = {"feo": FEO, "sio2": SIO2, "mno": MNO, "p2o5": P2O5, "cao": CAO}
MELT = METAL | SLAG

OXYGEN_DENSITY = O2.molar_mass / MOLAR_VOLUME  # t/m³


def enthalpy(masses: Mapping[str, Scalar], temperature: Scalar) -> Scalar:
    """Of some metal and slag, MJ."""
    return sum(mass * MELT[name].hot(temperature) for name, mass in masses.items())


def oxide(mass: Scalar, element: Species, product: Species, atoms: int = 1) -> Scalar:
    """The mass of the oxide that some of an element makes, with `atoms` of it in each molecule."""
    return mass * (product.molar_mass / (atoms * element.molar_mass))
