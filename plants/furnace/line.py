"""The line: slabs wait on the charging table, are walked through the furnace, and leave for the mill."""

import itertools
import math
from collections import deque
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from plants.furnace.instruments import AFTER_WALK
from plants.furnace.parameters import POSITIONS, THICKEST, THINNEST
from plants.furnace.slab import GRID, nodes
from twin import InputError, Shop
from twin.modelling.operations import Process

CYCLE = 5.0  # s: the beams start only on their sequencer's cycle
LONGEST_WAIT = 60.0  # s between two looks at the pace, which may change; a whole number of cycles
THICKNESS_SIGMA = 0.001  # m, within a lot
TEMPERATURE_SIGMA = 5.0  # K, of the entry temperature within a lot
LEAST_WARMTH = 0.3  # of a warm lot, as a share of `load.warmth`
_ROUNDING = 1e-6  # of a second or of a cycle, which is taken for rounding error
_KG_PER_TONNE = 1000
_LAST_NODES = nodes(POSITIONS[-1])

_POSITIVE_PARAMETERS = (
    "load.length",
    "load.width",
    "load.density",
    "load.conductivity",
    "load.lot_size",
    "walls.face_capacity",
    "walls.lining_capacity",
    "zone_capacity",
    "furnace_constant",
    "cross_section",
    "recirculation",
    "recuperator_lag",
    "air_lag",
    "tolerance",
)


class Slab(NamedTuple):
    """One slab. They are numbered in the order of discharge, so the first twelve are in the furnace at the start."""

    number: int
    thickness: float  # m
    entry_temperature: float  # °C


class Lot(NamedTuple):
    """What a run of like slabs scatters about."""

    thickness: float  # m
    entry_temperature: float  # °C


def order_book(shop: Shop, start: Mapping[str, float]) -> Iterator[Slab]:
    """The slabs to be charged, in lots. They depend on the seed and the starting values alone."""
    lot = Lot(start["entry_thickness"], start["entry_temperature"])
    for number in itertools.count(len(POSITIONS) + 1):
        starts_a_lot = shop.stream("lot").uniform(number) * start["load.lot_size"] < 1
        if starts_a_lot:
            lot = _new_lot(shop, start, number)
        thickness = shop.stream("slab thickness").normal(number, lot.thickness, THICKNESS_SIGMA)
        thickness = min(max(thickness, THINNEST), THICKEST)
        temperature = shop.stream("slab temperature").normal(number, lot.entry_temperature, TEMPERATURE_SIGMA)
        yield Slab(number, thickness, temperature)


def _new_lot(shop: Shop, start: Mapping[str, float], first_slab: int) -> Lot:
    spread = start["load.thickness_spread"]
    thickness = start["entry_thickness"] + shop.stream("thickness").uniform(first_slab, -spread, spread)
    temperature = start["entry_temperature"]
    if shop.stream("warm").uniform(first_slab) < start["load.warm_share"]:
        warmth_share = shop.stream("warmth").uniform(first_slab, LEAST_WARMTH, 1.0)
        temperature += warmth_share * start["load.warmth"]
    return Lot(thickness, temperature)


class Line:
    """The walking beams, and the slabs on them."""

    def __init__(self, shop: Shop) -> None:
        self.shop = shop
        self.beams: deque[tuple[Slab, float]] = deque()  # each slab with the time at which it came in, oldest first

    def run(self) -> Process:
        """Walk whenever the mill is ready for a slab."""
        start = self.shop.truth()
        _check_parameters(start)
        self.fill(start)
        for slab in order_book(self.shop, start):
            yield from self.until_due()
            self.walk(slab)

    def fill(self, start: Mapping[str, float]) -> None:
        """Follow the slabs that are in the furnace at the start, as if they had come in at the usual pace."""
        for number, position in enumerate(reversed(POSITIONS), start=1):
            slab = Slab(number, start[f"thickness_{position}"], start["entry_temperature"])
            walks_ago = position - 1
            self.beams.append((slab, -walks_ago * start["pace"]))

    def until_due(self) -> Process:
        """Wait out the pace. Its clock stands still in a delay."""
        shop = self.shop
        while True:
            time_left = (1 - shop["walk_progress"]) * shop["pace"]
            must_wait = time_left > _ROUNDING or shop["mill_delay"] >= 1
            if not must_wait:
                return
            if time_left >= LONGEST_WAIT:
                yield shop.watch(["pace", "mill_delay"], every=LONGEST_WAIT, longest=time_left)
            else:
                cycles = math.floor(time_left / CYCLE + _ROUNDING)
                yield shop.wait(CYCLE * max(cycles, 1))

    def walk(self, entering: Slab) -> None:
        """The last slab passes the pyrometer and leaves, the others move up, and `entering` is charged."""
        shop = self.shop
        leaving, charged = self.beams.popleft()
        shop.sample(["pyrometer"], leaving.number)
        self.discharge(leaving, charged)
        shop.set({"entry_thickness": entering.thickness, "entry_temperature": entering.entry_temperature})
        # A scenario's disturbance may have changed the slab from what was ordered.
        entered = Slab(entering.number, shop["entry_thickness"], shop["entry_temperature"])
        shop.jump("walks")
        shop.sample(AFTER_WALK, leaving.number)
        self.beams.append((entered, shop.time))

    def discharge(self, slab: Slab, charged: float) -> None:
        """Add the slab that is leaving to the totals, and record its row. It came in at the time `charged`."""
        shop = self.shop
        row = {
            "slab": slab.number,
            "charged": charged,
            "discharged": shop.time,
            "mass": shop["load.density"] * shop["load.length"] * shop["load.width"] * slab.thickness / _KG_PER_TONNE,
            "thickness": slab.thickness,
            "entry_temperature": slab.entry_temperature,
            "core": shop["discharge_core"],
            "surface": shop["discharge_surface"],
            "mean": shop["discharge_mean"],
            "setpoint": shop["discharge_setpoint"],
            "enthalpy": GRID.mean([shop[name] for name in _LAST_NODES]),
        }
        shop.add("slabs", 1.0)
        shop.add("tonnes", row["mass"])
        shop.add("error_squares", (row["mean"] - row["setpoint"]) ** 2)
        shop.record("slabs", row)


def _check_parameters(start: Mapping[str, float]) -> None:
    for name in _POSITIVE_PARAMETERS:
        if start[name] <= 0:
            raise InputError(f"parameters.{name}: {start[name]:g} is not possible. Give a value above 0.")


def operations(shop: Shop) -> Process:
    """The line's one process."""
    return Line(shop).run()
