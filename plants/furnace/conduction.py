"""Conduction through half of a slab that is heated alike on both faces.

The nodes are the Gauss-Lobatto points from the core to the surface, and the equations are Galerkin's for even
polynomials. Energy is conserved exactly, and the error falls far faster with each node than that of finite volumes.
"""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial import legendre

from twin.math import Scalar


class Grid:
    """`count` nodes. `depths` run from 0 at the core to 1 at the surface, and `weights` add up to 1."""

    def __init__(self, count: int) -> None:
        degree = 2 * (count - 1)
        highest = legendre.Legendre.basis(degree)
        self.depths = np.concatenate([[0.0], np.sort(highest.deriv().roots().real)[count - 1 :], [1.0]])
        self.weights = 2 / (degree * (degree + 1) * highest(self.depths) ** 2)
        self.weights[0] /= 2  # the core is shared with the other half
        modes = [legendre.Legendre.basis(2 * k) for k in range(count)]
        to_modes = np.linalg.inv(np.array([mode(self.depths) for mode in modes]).T)
        slopes = np.array([mode.deriv()(self.depths) for mode in modes]).T @ to_modes
        self.laplacian = -(slopes.T * self.weights) @ slopes / self.weights[:, None]

    def heating(self, potentials: Sequence[Scalar], flux: Scalar, half_thickness: Scalar) -> list[Scalar]:
        """W/m³ gained at each node, from ∫ k dT at each in W/m, and the flux into the surface in W/m²."""
        inverse = 1 / half_thickness
        rises = [(value - potentials[0]) * (inverse * inverse) for value in potentials[1:]]
        gains = [sum(c * rise for c, rise in zip(row[1:], rises, strict=True)) for row in self.laplacian.tolist()]
        gains[-1] = gains[-1] + flux * inverse / float(self.weights[-1])
        return gains

    def mean(self, values: Sequence[Scalar]) -> Scalar:
        """The mean over the thickness."""
        return sum(weight * value for weight, value in zip(self.weights.tolist(), values, strict=True))
