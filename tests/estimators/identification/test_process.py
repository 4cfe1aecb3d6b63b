import numpy as np
import pytest

import twin
from tests.lag import scenario


def test_riv_finds_a_lag_s_pole_and_gain_in_a_twin_through_noise_and_a_dropout():
    options = {"riv": {"output": "y", "na": 1, "nb": 1}, "prbs": {"amplitude": 0.02}}
    dropout = {"kind": "dropout", "tag": "y", "start": "1h", "duration": "10min"}
    simulation = twin.Twin(scenario(duration="4h", options=options, faults=[dropout]), agent="prbs", estimators=["riv"])
    simulation.advance()
    found = simulation.view().estimates["riv"].values
    assert (found["a1"], found["u.gain"]) == pytest.approx((-np.exp(-5 / 20), 2), rel=0.03)


def test_by_default_the_delay_is_the_declared_dead_time():
    model = twin.Model(
        states=[twin.Signal("y", nominal=1)],
        inputs=[twin.Signal("u", nominal=1, low=0, high=2)],
        delays=[twin.Delay("late", of="u", seconds=6)],
        dynamics=lambda s, p: ({"y": (s.late - s.y) / 5}, {}),
    )
    sensors = {"y": twin.Sensor(sigma=1e-4)}
    plant = twin.Plant(model=model, sensors=sensors, tally=lambda s, p: {"cost": 0}, step=1, period=2, duration=600)
    keys = {"plant": plant, "actuators": {"u": {"dead_time": 4}}, "options": {"riv": {"na": 1, "nb": 1}}}
    simulation = twin.Twin(twin.load_scenario(keys), agent="prbs", estimators=["riv"])
    simulation.advance()
    assert simulation.view().estimates["riv"].values["u.gain"] == pytest.approx(1, abs=0.02)
