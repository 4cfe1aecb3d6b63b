import numpy as np
import pytest

import twin
from agents.furnace import ZonePid
from tests.furnace import STEADY

ZONES = ("preheat", "heating", "soak")


def steady(*disturbances, **more):
    return twin.run(STEADY | {"disturbances": list(disturbances)} | more, agent="pid", seed=1000)


@pytest.mark.parametrize("scenario", ["furnace-shift", "furnace-delays", "furnace-faults"])
def test_it_beats_fixed_firing(scenario):
    pid, hold = (twin.run(scenario, agent=agent, seed=1000).kpis for agent in ("pid", "hold"))
    assert pid["temperature_rmse"] < hold["temperature_rmse"] / 2
    assert pid["fuel_per_tonne"] < hold["fuel_per_tonne"]


def test_the_oxygen_trim_answers_a_stronger_gas():
    truth = steady({"kind": "step", "signal": "gas_strength", "size": 0.06}, duration="2h").truth
    assert truth["flue_oxygen"].min() < 1.1
    assert truth["flue_oxygen"].tail(100).mean() == pytest.approx(1.8, abs=0.2)


def test_the_pyrometer_takes_out_a_thermocouples_bias():
    slabs = steady(faults=[{"tag": "soak_temperature", "kind": "bias", "size": -30}]).records("slabs")
    assert slabs["surface"].max() > 1243
    assert slabs["surface"].tail(12).mean() == pytest.approx(1220 + 13, abs=3)


def test_a_delay_sets_the_zones_back_and_the_restart_never_runs_rich():
    truth = steady({"kind": "mill-delay", "start": "1h", "duration": "1h"}, duration="3h").truth.set_index("time")
    assert truth["heating_temperature"][7170] < truth["heating_temperature"][3570] - 60
    assert truth["heating_fuel"][9000] > 3 * truth["heating_fuel"][7170]
    assert truth["flue_co"].max() < 0.2


def test_gas_waits_for_the_air_when_the_setpoint_leaps():
    run = steady({"kind": "step", "signal": "discharge_setpoint", "start": "10min", "size": 60}, duration="30min")
    truth = run.truth
    for zone in ZONES:
        assert (truth[f"{zone}_air"] / (9.937 * truth[f"{zone}_fuel"])).min() > 0.97  # the air meter has 1 % noise
    assert truth["air_ratio"].max() > 1.15


def test_a_failed_thermocouple_holds_its_zones_fuel():
    fault = {"tag": "heating_temperature", "kind": "dropout", "start": "10min"}
    late = steady(faults=[fault], duration="1h").actions.query("time > 660")
    assert late["heating_fuel"].nunique() == 1 < late["soak_fuel"].nunique()


def test_it_takes_over_from_another_agent_without_a_bump_each_time():
    plant = twin.Twin(STEADY | {"duration": "4h"}, seed=1000)
    pid, other = ZonePid(plant.briefing()), {"preheat_fuel": 1700, "heating_fuel": 2000, "soak_fuel": 600}
    other["air_ratio"], firsts = 1.2, []
    while plant.next_decision():
        action = pid.act(plant.view()) if plant.time // 3600 % 2 else other
        firsts += [list(action.values())] if plant.time % 7200 == 3600 else []
        plant.act(action)
    assert np.array(firsts) == pytest.approx(np.array([list(other.values())] * 2), rel=0.01)


def test_it_moves_only_the_controls_that_it_is_given():
    run = steady(controls=["soak_fuel"], duration="30min")
    assert run.truth["heating_fuel"].nunique() == 1 < run.truth["soak_fuel"].nunique()


def test_it_names_a_sensor_that_it_lacks():
    with pytest.raises(twin.InputError, match="needs the sensor 'pyrometer'"):
        steady(sensors={"pyrometer": {"enabled": False}})
