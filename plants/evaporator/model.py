"""The evaporator's signals, at the design point."""

from collections.abc import Iterator

from plants.evaporator.design import calibrated
from plants.evaporator.mill import dynamics
from plants.evaporator.parameters import CANE, DUTIES, EXHAUST, FEED, PRESSURES, SETPOINT, SOLIDS, V1_OPENING
from twin import Model, Signal

BRIX = "°Bx"
_KINDS = {  # by the end of a state's name: its unit and bounds
    "temperature": ("°C", 20, 145),
    "mass": ("t", 0.05, 60),
    "brix": (BRIX, 0, 90),
    "transit": (BRIX, 0, 90),
    "cleanliness": ("", 0.1, 2),
    "level": ("%", 1, 100),
    "flow": ("t/h", 0, 1000),
    "diffuser": ("t/h", 0, 1000),
}
_PARAMETERS, _STATES = calibrated()


def _outputs() -> Iterator[Signal]:
    yield Signal("syrup_brix", BRIX, low=0, high=90)
    yield Signal("syrup_viscosity", "mPa s", low=0)
    for name, about in {
        "syrup_flow": "Out of EV05",
        "steam_flow": "Exhaust steam to EV01",
        "evaporation": "In all bodies",
        "juice_flow": "From the diffuser into the tank",
        "water_flow": "Into a low tank",
        "overflow": "From a full tank",
        "dilution_flow": "Clear juice through V2",
    }.items():
        yield Signal(name, "t/h", low=0, high=1000, about=about)
    yield from (Signal(f"{space}_pressure", "bar", low=0, high=4, about="Absolute") for space in PRESSURES)
    yield from (Signal(f"{space}_bleed", "t/h", low=0) for space in _PARAMETERS.bleeds)
    for body in DUTIES:
        yield from (
            Signal(f"{body}_{flow}", "t/h", low=0, high=1000) for flow in ("condensate", "evaporation", "outflow")
        )
        yield Signal(f"{body}_coefficient", "kW/(m² K)", low=0, about="Of heat transfer")


def _state(name: str, value: float) -> Signal:
    unit, low, high = _KINDS[name.rpartition("_")[2].rstrip("0123456789")]
    return Signal(name, unit, value, low, high)


MODEL = Model(
    states=[_state(name, value) for name, value in _STATES.items()],
    inputs=[
        Signal("v1", "%", V1_OPENING, 0, 100, "Vapour to EV05"),
        Signal("v2", "%", 0.0, 0, 100, "Clear juice to EV05"),
        Signal("feed_setpoint", "t/h", FEED, 0, 520, "With the tank at its usual level"),
        Signal("steam_setpoint", "bar", PRESSURES["steam"], 0.1, 2.5, "Of EV01's steam, at the design feed"),
        Signal("vacuum_setpoint", "bar", PRESSURES["vacuum"], 0.12, 1.0, "Of EV05's vapour"),
    ],
    disturbances=[
        Signal("cane_rate", "t/h", CANE, 0, 450),
        Signal("juice_brix", BRIX, 100 * SOLIDS / FEED, 0, 20, "From the diffuser"),
        Signal("exhaust_pressure", "bar", EXHAUST, 0, 3),
        Signal("pan_draw", "t/h", 0.0, -20, 60, "Second vapour to the pans, beyond their usual draw"),
        Signal("brix_setpoint", BRIX, SETPOINT, 50, 78),
    ],
    outputs=list(_outputs()),
    parameters=_PARAMETERS,
    dynamics=dynamics,
)
