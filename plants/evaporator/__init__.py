"""A cane mill's five-effect evaporator, with its diffuser and tanks (Benne 1999)."""

from typing import TYPE_CHECKING

from twin.lazy import exports

if TYPE_CHECKING:
    from plants.evaporator.plant import EVAPORATOR

__all__ = ["EVAPORATOR"]

__getattr__ = exports(__name__, {"plant": "EVAPORATOR"})
