import pytest

from twin import Delay, Model, Signal
from twin.math import maximum, sqrt
from twin.modelling.steady_state import steady_state

TANK = Model(
    states=[Signal("level", nominal=1.0, low=0, high=10)],
    inputs=[Signal("inflow", nominal=1.0, low=0, high=1.4)],
    outputs=[Signal("outflow")],
    delays=[Delay("back", "outflow", 30.0)],
    dynamics=lambda s, p: (
        {"level": s.inflow + s.back / 2 - sqrt(maximum(s.level, 0))},
        {"outflow": sqrt(maximum(s.level, 0))},
    ),
)


@pytest.mark.parametrize("start", [0.0, 1e-6, 1.0, 10.0])
def test_a_tank_with_a_recycle_comes_to_its_closed_form_level_from_anywhere(start):
    assert steady_state(TANK.with_values({"level": start})) == pytest.approx({"level": 4})


def test_a_free_input_meets_a_target_only_within_its_bounds():
    assert steady_state(TANK, ["inflow"], {"level": 6.25}) == pytest.approx({"level": 6.25, "inflow": 1.25})
    assert steady_state(TANK, ["inflow"], {"level": 9}) is None
