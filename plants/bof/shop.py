"""The steel shop: ladles, one converter, and the crew's routine. Times are in seconds."""

import math

import simpy

from plants.bof.campaign import Order, order_book
from plants.bof.instruments import AT_CHARGE, AT_END
from plants.bof.parameters import CARBON_BAND, HOUR, MINUTE, TEMPERATURE_BAND
from twin import Shop
from twin.modelling.operations import Process

CHARGING_TIME = 7.0 * MINUTE
ANALYSIS_TIME = 4.0 * MINUTE
TAPPING_TIME = 7.0 * MINUTE
SLAGGING_TIME = 4.0 * MINUTE
TURNING_TIME = 2.0 * MINUTE  # of the vessel, up for a correction and down again
TRANSIT_TIMES = (20.0 * MINUTE, 45.0 * MINUTE)  # the least and most of a ladle, once it is called for
RELINING_TIME = 24.0 * HOUR
REPAIR_TIMES = (10.0 * MINUTE, 25.0 * MINUTE)  # the least and most
REPAIR_CHANCE = 0.04  # after each heat

BURST_TIME = 10.0  # of a reblow, between two looks
MOST_BURSTS = 60
COOLANT_PER_DEGREE = 0.22  # t of scrap for each °C too hot

# The standard deviation of what is delivered, as a share of what was asked.
OXYGEN_DOSING = 0.002
ORE_DOSING = 0.01

HeatLog = dict[str, float]
"""A heat's row in the table `heats`, on true values. Each step of the heat adds its columns."""


class SteelShop:
    """The crew, who work through the order book."""

    def __init__(self, shop: Shop) -> None:
        self.shop = shop
        self.converter = simpy.Resource(shop.clock)
        self.last_heat_end = 0.0

    def campaign(self) -> Process:
        """Each ladle is called for as the heat before it starts to blow."""
        shop = self.shop
        for order in order_book(shop):
            if order.relined:
                yield from self.stoppage("relining", RELINING_TIME)
            if order.number > 1:
                transit_time = shop.stream("transit").uniform(order.number, *TRANSIT_TIMES)
                yield shop.wait(transit_time)
            blowing = shop.clock.event()
            latest_heat = shop.start(self.heat(order, blowing))
            yield blowing
            if shop.stream("repair").uniform(order.number) < REPAIR_CHANCE:
                repair_time = shop.stream("repair time").uniform(order.number, *REPAIR_TIMES)
                shop.start(self.stoppage("repair", repair_time))
        yield latest_heat
        shop.finish()

    def stoppage(self, kind: str, duration: float) -> Process:
        """Maintenance takes the converter as soon as it is free."""
        with self.converter.request() as turn:
            yield turn
            self.shop.announce(kind, duration)
            yield self.shop.wait(duration)

    def heat(self, order: Order, blowing: simpy.Event) -> Process:
        """One heat, from the ladle's arrival to an empty vessel."""
        arrived = self.shop.time
        log: HeatLog = {"heat": order.number}
        with self.converter.request() as turn:
            yield turn
            yield from self.charge(order, log, waited=self.shop.time - arrived)
            blowing.succeed()
            yield from self.main_blow(order, log)
            yield from self.sample(order, log)
            yield from self.correct(order, log)
            yield from self.tap(order, log)
            self.score(log)

    def charge(self, order: Order, log: HeatLog, waited: float) -> Process:
        """Weigh and sample what goes in. The agent's set-points are due once it is in."""
        shop = self.shop
        log["start"] = shop.time
        cooled_by = shop["ladle_cooling"] * waited / MINUTE
        ladle = {"hot_metal_temperature": order.charge["hot_metal_temperature"] - cooled_by}
        shop.set({"heat": order.number, **order.aims, **order.condition, **order.charge, **ladle})
        shop.sample(AT_CHARGE, order.number)
        for name in (*AT_CHARGE, *order.condition):
            log[name] = shop[name]
        yield shop.wait(CHARGING_TIME)
        yield shop.decide()
        shop.set({"ore_added": self.delivered("ore", order, ORE_DOSING)})
        shop.jump("charges")

    def delivered(self, command: str, order: Order, dosing_sigma: float) -> float:
        """How much really arrives of what the agent asked for."""
        share = self.shop.stream(command).normal(order.number, 1, dosing_sigma)
        return self.shop.delivered(command) * share

    def main_blow(self, order: Order, log: HeatLog) -> Process:
        """Blow the oxygen that the agent asked for."""
        log["blow_start"] = self.shop.time
        yield from self.blow(self.delivered("oxygen", order, OXYGEN_DOSING))
        log["blow_end"] = self.shop.time

    def blow(self, oxygen: float) -> Process:
        """Blow so many m³ at the lance's one rate."""
        flow = self.shop["lance_flow"]
        self.shop.set({"oxygen_flow": flow})
        yield self.shop.wait(oxygen / flow * MINUTE)
        self.shop.set({"oxygen_flow": 0.0})

    def sample(self, order: Order, log: HeatLog) -> Process:
        """Take the first sample, on which the heat is judged, and wait for its analysis."""
        self.shop.sample(AT_END, order.number)
        for name in (*AT_END, "manganese", "phosphorus", "slag_mass"):
            log[name] = self.shop[name]
        yield self.shop.wait(ANALYSIS_TIME)

    def correct(self, order: Order, log: HeatLog) -> Process:
        """Reblow a bath that is cold or high in carbon, and cool one that is hot."""
        temperature = log["temperature"]
        log["reblown"] = _needs_reblow(order, temperature, log["carbon"])
        if log["reblown"]:
            yield from self.reblow(order)
            temperature = self.shop["temperature"]
        log["coolant"] = 0.0
        if temperature > order.aims["aim_temperature"] + TEMPERATURE_BAND:
            log["coolant"] = yield from self.cool(order)

    def reblow(self, order: Order) -> Process:
        """Blow in short bursts, until the bath is hot enough and low enough in carbon."""
        shop = self.shop
        yield shop.wait(TURNING_TIME)
        for _ in range(MOST_BURSTS):
            shop.set({"oxygen_flow": shop["lance_flow"]})
            yield shop.wait(BURST_TIME)
            if not _needs_reblow(order, shop["temperature"], shop["carbon"]):
                break
        shop.set({"oxygen_flow": 0.0})

    def cool(self, order: Order) -> Process:
        """Add the scrap that brings the bath down to its aim. Returns its mass in t."""
        shop = self.shop
        too_hot_by = shop["temperature"] - order.aims["aim_temperature"]
        if too_hot_by <= 0:
            return 0.0
        coolant = COOLANT_PER_DEGREE * too_hot_by
        shop.set({"solid_scrap": shop["solid_scrap"] + coolant})
        yield shop.wait(TURNING_TIME)
        return coolant

    def tap(self, order: Order, log: HeatLog) -> Process:
        """Pour off the steel, and then the slag."""
        shop = self.shop
        log["tap_start"] = shop.time
        shop.sample(["tap_temperature"], order.number)
        yield shop.wait(TAPPING_TIME)
        shop.jump("taps")
        yield shop.wait(SLAGGING_TIME)
        log["end"] = shop.time

    def score(self, log: HeatLog) -> None:
        """Judge a finished heat, add it to the totals, and record its row."""
        shop = self.shop
        temperature_error = log["temperature"] - log["aim_temperature"]
        carbon_error = log["carbon"] - log["aim_carbon"]
        hit = abs(temperature_error) <= TEMPERATURE_BAND and abs(carbon_error) <= CARBON_BAND
        deviation = math.hypot(temperature_error / TEMPERATURE_BAND, carbon_error / CARBON_BAND)
        cost = 0.0
        for amount in self.costs(log, hit, deviation).values():
            cost += amount

        shop.add("cost", cost)
        shop.add("heats", 1)
        shop.add("hits", hit)
        shop.add("reblows", log["reblown"])
        shop.add("temperature_squares", temperature_error**2)
        shop.add("carbon_squares", carbon_error**2)
        if log["lining_age"] > 0:  # a relining is no part of the tap-to-tap time
            shop.add("cycles", 1)
            shop.add("cycle_time", log["end"] - self.last_heat_end)
        self.last_heat_end = log["end"]

        log["hit"] = hit
        log["cost"] = cost
        shop.record("heats", log)

    def costs(self, log: HeatLog, hit: bool, deviation: float) -> dict[str, float]:
        """What a finished heat has lost, by cause. `deviation` is its distance from the aim, in widths of the bands."""
        shop = self.shop
        return {
            "miss": 0.0 if hit else shop["prices.miss"],
            "reblow": shop["prices.reblow"] * log["reblown"],
            "deviation": shop["prices.deviation"] * deviation,
        }


def _needs_reblow(order: Order, temperature: float, carbon: float) -> bool:
    too_cold = temperature < order.aims["aim_temperature"] - TEMPERATURE_BAND
    too_much_carbon = carbon > order.aims["aim_carbon"] + CARBON_BAND
    return too_cold or too_much_carbon


def operations(shop: Shop) -> Process:
    """The shop's one process."""
    return SteelShop(shop).campaign()
