"""A NaN stops the run wherever it ends up, and the error names the place."""

import math
from dataclasses import replace

import pytest

from tests.lag import LAG
from twin import SimulationError, Twin
from twin.math import clip, log, maximum, sqrt


def with_dynamics(dynamics):
    return replace(LAG, model=replace(LAG.model, dynamics=dynamics))


def adds_nan(shop):
    yield shop.wait(30)
    shop.add("cost", math.nan)


IN_RATE = with_dynamics(lambda s, p: ({"y": maximum(sqrt(s.load), 0)}, {"double": 0}))
IN_OUTPUT = with_dynamics(lambda s, p: ({"y": 0}, {"double": clip(sqrt(s.load), 0, 1)}))
IN_COST = replace(LAG, tally=lambda s, p: {"cost": maximum(sqrt(s.load), 0)})
IN_TALLY = replace(LAG, tally=lambda s, p: {"cost": 0, "wear": log(1 + s.load)})
IN_OPERATIONS = replace(LAG, operations=adds_nan)
LOAD_TURNS_NEGATIVE = [{"kind": "step", "signal": "load", "start": "30s", "size": -1}]


@pytest.mark.parametrize("seeds", [[4], range(4, 12)], ids=["alone", "in lanes"])
@pytest.mark.parametrize(
    ("plant", "message"),
    [
        ("IN_RATE", "'y' became nan at 30s, with seed 4"),
        ("IN_OUTPUT", "'double' became nan at 30s, with seed 4"),
        ("IN_COST", "the tally 'cost' became nan at 30s, with seed 4"),
        ("IN_TALLY", "the tally 'wear' became -inf at 30s, with seed 4"),
    ],
)
def test_a_value_that_is_not_finite_stops_the_run_and_is_named(plant, message, seeds):
    simulation = Twin({"plant": f"{__file__}:{plant}", "disturbances": LOAD_TURNS_NEGATIVE}, seed=seeds)
    with pytest.raises(SimulationError, match=message):
        simulation.advance()


def test_operations_cannot_add_nan_to_a_tally():
    simulation = Twin({"plant": f"{__file__}:IN_OPERATIONS"})
    with pytest.raises(SimulationError, match="added nan to the tally 'cost' at 30s"):
        simulation.advance()
    assert simulation.kpis()["cost"] == 0
