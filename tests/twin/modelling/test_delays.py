from dataclasses import dataclass

import control
import numpy as np
import pytest

from twin import Delay, InputError, Model, Signal
from twin.modelling.pade import delay_matrices, with_delays_as_states


@dataclass(frozen=True)
class Pipe:
    transit: float = 4.0
    recycled: float = 0.75


def recycle(*delays, **parameters):
    """A mixer whose outflow comes partly back to it."""

    def dynamics(s, p):
        mixed = s.fresh + p.recycled * s.returned
        return {"tank": mixed - s.tank}, {"mixed": mixed}

    return Model(
        states=[Signal("tank")],
        inputs=[Signal("fresh", "kg/s", 2.0, 0, 10)],
        outputs=[Signal("mixed", "kg/s")],
        delays=delays or [Delay("returned", of="mixed", seconds="transit")],
        parameters=Pipe(**parameters),
        dynamics=dynamics,
    )


def test_a_recycle_starts_at_the_sum_of_its_geometric_series():
    model = recycle()
    assert model["returned"].nominal == pytest.approx(2 / (1 - 0.75))
    assert model["returned"].unit == "kg/s"
    assert model.with_values({"fresh": 1.0})["returned"].nominal == pytest.approx(4)


def test_a_recycle_that_can_only_grow_has_no_starting_value():
    with pytest.raises(InputError, match="'returned' has no starting value"):
        _ = recycle(recycled=1.0).nominal


@pytest.mark.parametrize(
    ("delays", "message"),
    [
        ([Delay("returned", "mixd", 1)], "Did you mean 'mixed'"),
        ([Delay("returned", "mixed", "transt")], "Did you mean 'transit'"),
        ([Delay("returned", "mixed", -1)], "from 0 up"),
        ([Delay("returned", "mixed", float("nan"))], "from 0 up"),
        ([Delay("tank", "mixed", 1)], "declares 'tank' twice"),
        ([Delay("returned", "mixed", 1), Delay("later", "returned", 1)], "sum of both times"),
        (["returned"], "must be a list"),
    ],
)
def test_a_wrong_delay_is_refused_with_its_mend(delays, message):
    with pytest.raises(InputError, match=message):
        recycle(*delays)


@pytest.mark.parametrize("order", [1, 3, 8])
def test_the_states_of_a_delay_give_the_pade_approximant(order):
    state_matrix, input_matrix = delay_matrices(order)
    ours = control.ss(state_matrix, input_matrix[:, None], np.ones((1, order)), 0)
    theirs = control.tf(*control.pade(1.0, order, order - 1))
    points = 1j * np.array([0.0, 0.3, 2.0, 9.0])
    assert ours(points) == pytest.approx(theirs(points), abs=1e-9)


def test_a_model_with_its_delay_as_states_rests_where_the_original_does():
    model = with_delays_as_states(recycle().with_values({"tank": 8.0}), {"returned": 4})
    rates, outputs = model.evaluate()
    assert not model.delays
    assert list(rates.values()) == pytest.approx([0] * 5, abs=1e-12)
    assert outputs == pytest.approx({"mixed": 8, "returned": 8})


def test_levels_set_the_bounds_of_an_input():
    pump = Signal("pump", "", 1.0, levels=[1, 0])
    assert (pump.low, pump.high, pump.levels) == (0, 1, (0, 1))
    with pytest.raises(InputError, match="only an input can"):
        Model(states=[pump], inputs=[], dynamics=None)
    with pytest.raises(InputError, match="two different"):
        Signal("pump", levels=(1, 1))


def test_a_dead_time_may_be_written_as_text():
    assert Delay("late", "mixed", "1min30s").seconds == 90


def test_a_value_in_the_place_of_the_unit_is_refused():
    with pytest.raises(InputError, match=r'write Signal\("level", nominal=3.0\)'):
        Signal("level", 3.0)
