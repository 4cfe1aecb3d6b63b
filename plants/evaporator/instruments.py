"""The mill's instruments. Benne (1999) gives the refractometer, the poll and the flow meters' accuracy."""

from plants.evaporator.parameters import DUTIES, PRESSURES
from twin import Actuator, Analyser, PollGroup, Sensor

BUS = {
    "modbus": PollGroup(period=3, latency=0.02, jitter=0.4, lost=0.002, late=0.005, late_by=6, encoding="uint16"),
    "laboratory": PollGroup(period=3600, latency=1200, jitter=600, lost=0.03),
}
SAMPLED = ("feed_brix", *(f"{body}_brix" for body in DUTIES))


def _flow(high: float, sigma: str = "0.5%") -> Sensor:
    return Sensor(group="modbus", sigma=sigma, lag=3, low=0, high=high)


SENSORS = {
    "syrup_brix": Sensor(group="modbus", sigma=0.15, coloured_sigma=0.08, coloured_time=900, lag=30, dead_time=30),
    "syrup_brix_lab": Sensor(signal="syrup_brix", group="laboratory", sigma=0.1, resolution=0.1),
    **dict.fromkeys(SAMPLED, Sensor(group="modbus", sigma=0.1, low=0, high=70)),
    "cane_rate": _flow(450, "1%"),
    "feed_flow": _flow(600),
    "water_flow": _flow(600),
    "dilution_flow": _flow(50, "1%"),
    "ev04_outflow": _flow(600),
    "syrup_flow": _flow(600),
    "steam_flow": _flow(400),  # measured as EV01's condensate
    "ev04_condensate": _flow(100, "0.3%"),
    "ev05_condensate": _flow(100),
    **{f"{body}_temperature": Sensor(group="modbus", sigma=0.1, lag=9, low=20, high=145) for body in DUTIES},
    **{f"{space}_pressure": Sensor(group="modbus", sigma="0.2%", low=0, high=4) for space in PRESSURES},
    "exhaust_pressure": Sensor(group="modbus", sigma="0.2%"),
    "tank_level": Sensor(group="modbus", sigma=0.3),
    "syrup_level": Sensor(group="modbus", sigma=0.3),
    "v1": Sensor(group="modbus", sigma=0.1),
    "v2": Sensor(group="modbus", sigma=0.1),
    "brix_setpoint": Sensor(),
}
ANALYSERS = {"refractometer": Analyser(tags=SAMPLED, cycle=600, lag=15, fouling=0.02, cleaning=8 * 3600)}
ACTUATORS = dict.fromkeys(("v1", "v2"), Actuator(travel_time=60, move_cost=0.0002))
