"""A steam heater. Steam condenses on a bundle of tubes, and the tubes warm the water that flows through them.

The thermometer is some way down the outlet pipe, so it sees each change late.

To make this your own plant, change the four numbered parts in turn.
"""

from dataclasses import dataclass

from twin import Actuator, Delay, Model, Plant, Sensor, Signal, Signals, Totals, Trend, parameter
from twin.math import Scalar

MINUTE = 60  # s

# The design point.
FLOW = 2.0  # kg/s of water
INLET = 20.0  # °C
OUTLET = 60.0  # °C
STEAM_PRESSURE = 6.0  # bar, absolute


# 1. The parameters. An uncertainty is one standard deviation, and says how well you know the value.
#    `mismatch = 1` and `twin stress` try your controller on plants that differ from this one by that much.
@dataclass(frozen=True)
class Heater:
    valve_size: float = parameter(0.35, unit="kg/s", uncertainty="10%", about="steam through the open valve")
    transfer: float = parameter(8.0, unit="kW/K", uncertainty="20%", about="from the tubes to the water")
    metal_mass: float = parameter(200.0, unit="kg", uncertainty="10%")
    water_mass: float = parameter(80.0, unit="kg", uncertainty="10%")
    pipe_delay: float = parameter(15.0, unit="s", uncertainty="20%", about="from the heater to the thermometer")
    metal_cp: float = parameter(0.5, unit="kJ/(kg K)", source="published")
    water_cp: float = parameter(4.18, unit="kJ/(kg K)", source="published")
    latent_heat: float = parameter(2250.0, unit="kJ/kg", source="published")


# 2. The equations. `s` holds the signals and `p` the parameters. For exp, sqrt, min, max and if, use twin.math.
def dynamics(s: Signals, p: Heater) -> tuple[dict[str, Scalar], dict[str, Scalar]]:
    """Return each state's rate of change per second, and the value of each output."""
    steam = p.valve_size * (s.valve / 100) * (s.steam_pressure / STEAM_PRESSURE)  # the valve's flow is choked
    from_steam = steam * p.latent_heat
    to_water = p.transfer * (s.flow / FLOW) ** 0.8 * (s.metal - s.water)  # turbulent flow in the tubes
    carried_off = s.flow * p.water_cp * (s.water - s.inlet)

    rates = {
        "metal": (from_steam - to_water) / (p.metal_mass * p.metal_cp),
        "water": (to_water - carried_off) / (p.water_mass * p.water_cp),
    }
    outputs = {"temperature": s.piped_water, "steam": steam}
    return rates, outputs


# 3. The signals. The third argument is the starting value. These values start the plant at rest.
DUTY = FLOW * Heater.water_cp * (OUTLET - INLET)  # kW
OPENING = 100 * DUTY / (Heater.valve_size * Heater.latent_heat)  # %

MODEL = Model(
    states=[
        Signal("metal", "°C", OUTLET + DUTY / Heater.transfer, low=0, high=200, about="of the tubes"),
        Signal("water", "°C", OUTLET, low=0, high=120, about="inside the heater"),
    ],
    inputs=[  # what a controller moves
        Signal("valve", "%", OPENING, low=0, high=100, about="steam valve"),
    ],
    disturbances=[  # what a scenario moves
        Signal("flow", "kg/s", FLOW, low=0.5, high=4, about="water demand"),
        Signal("inlet", "°C", INLET, low=2, high=40, uncertainty=2.0, about="cold water"),
        Signal("steam_pressure", "bar", STEAM_PRESSURE, low=4, high=8),
        Signal("target", "°C", OUTLET, low=30, high=85, about="set-point"),
    ],
    outputs=[
        Signal("temperature", "°C", OUTLET, low=0, high=120, about="hot water"),
        Signal("steam", "kg/s"),
    ],
    delays=[Delay("piped_water", of="water", seconds="pipe_delay")],
    parameters=Heater(),
    dynamics=dynamics,
)


# 4. What you want of the plant, and the instruments through which a controller sees it.
def tally(s: Signals, p: Heater) -> dict[str, Scalar]:
    """Return the rates that a run adds up over time. Controllers are ranked by the total of `cost`."""
    squared_error = (s.temperature - s.target) ** 2
    return {
        "cost": squared_error / MINUTE,  # a minute at 1 K from the target costs 1
        "squared_error": squared_error,
    }


def kpis(totals: Totals) -> dict[str, float]:
    """Return the figures that a run reports beside its cost."""
    return {
        "temperature_rmse": totals.mean("squared_error") ** 0.5,
        "valve_travel": totals.travel["valve"],
    }


PLANT = Plant(
    model=MODEL,
    sensors={  # the inlet and the steam pressure are not measured
        "temperature": Sensor(sigma=0.1, lag=5, uncertainty=0.2),
        "flow": Sensor(sigma="1%", uncertainty="2%"),
        "target": Sensor(),
    },
    actuators={"valve": Actuator(travel_time=20, move_cost=0.01)},
    setpoints={"temperature": "target"},
    limits={"temperature": (45, 80)},  # the KPI `violations` is the share of time outside these
    tally=tally,
    kpis=kpis,
    units={"temperature_rmse": "K", "valve_travel": "%"},
    trends=[Trend("Hot water", ["temperature"]), Trend("Demand", ["flow"])],
    step=1,  # s between two scans of the instruments
    period=5,  # s between two decisions of the controller
    duration=40 * MINUTE,
)
