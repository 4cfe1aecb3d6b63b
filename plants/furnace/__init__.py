"""A slab reheating furnace, and natural-gas combustion by itself. See docs/furnace.md and docs/combustion.md."""

from typing import TYPE_CHECKING

from twin.lazy import exports

if TYPE_CHECKING:
    from plants.furnace.combustion import Flue, Fuel, analyse, burn
    from plants.furnace.gases import viscosity
    from plants.furnace.plant import FURNACE

__all__ = ["FURNACE", "Flue", "Fuel", "analyse", "burn", "viscosity"]

__getattr__ = exports(__name__, {"combustion": "Flue Fuel analyse burn", "gases": "viscosity", "plant": "FURNACE"})
