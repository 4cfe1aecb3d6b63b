import numpy as np
import pytest

import twin
from plants.furnace.plant import FURNACE
from plants.furnace.start import settled
from tests.furnace import STEADY


def test_the_start_is_a_steady_running_state_on_its_setpoint():
    means = twin.run(STEADY, agent="hold", settings={"duration": "2h"}).records("slabs")["mean"]
    assert np.ptp(means) < 1
    assert means.mean() == pytest.approx(1220, abs=2)


def test_furnaces_that_settle_side_by_side_start_where_each_does_alone():
    changes = [{"furnace_constant": 0.9 * FURNACE.model["furnace_constant"].nominal}, {"walls.inner_conductance": 9.0}]
    models = [FURNACE.model.with_values(values) for values in changes]
    together = [model.nominal for model in settled.each_of(models)]
    np.testing.assert_equal(together, [settled(model).nominal for model in models])
    assert not np.allclose(*together)
