from tests.lag import scenario
from twin import Twin
from twin.control_room.offers import offers_for


def ready(scenario):
    return {offer["table"]["name"]: offer for offer in offers_for(Twin(scenario).compiled)["ready"]}


def test_the_evaporator_offers_a_cane_stop_in_a_scenario_that_has_none():
    effect = ready("evaporator-steady")["cane-stop"]["effect"]
    assert (effect["signal"], effect["factor"], effect["unit"]) == ("cane_rate", 0, "t/h")


def test_a_scenarios_upsets_are_offered_once_at_the_middle_of_their_ranges():
    surge = {"name": "surge", "kind": "step", "signal": "load", "size": [1, 2], "duration": [10, 30], "every": 50}
    drifts = {"name": "drifts", "kind": "wander", "signal": "load", "sigma": 1, "period": 60}
    offers = ready(scenario(disturbances=[surge, drifts]))
    assert offers["surge"]["table"] == {"name": "surge", "kind": "step", "signal": "load", "size": 1.5, "duration": 20}
    assert "drifts" not in offers


def test_a_plant_that_names_no_upsets_still_has_some_for_its_load_gauge_and_valve():
    assert set(ready(scenario())) == {"load rises", "y reads high", "y freezes", "y fails", "u sticks"}
