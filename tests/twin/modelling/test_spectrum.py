import numpy as np
import pytest
from scipy.special import lambertw

from twin.modelling.linear_model import LinearModel
from twin.modelling.spectrum import spectrum


def scalar(own, recycled, seconds):
    """dx/dt = own x + recycled x(t - seconds)."""
    return LinearModel(("x",), (), (), {"back": seconds}, np.array([[own, recycled], [1.0, 0.0]]))


def random_plant(random):
    """Two resonances, with two dead times that feed both."""
    system = np.zeros((7, 7))
    for first in (0, 2):
        frequency = random.uniform(0.3, 1.5)
        decay = random.uniform(0.05, 0.4)
        system[first : first + 2, first : first + 2] = [[-decay, frequency], [-frequency, -decay]]
    system[:4, 4:] = 0.17 * random.normal(size=(4, 3))
    system[4:, :4] = random.normal(size=(3, 4))
    delays = {"first": random.uniform(1, 30), "second": random.uniform(1, 30)}
    return LinearModel(("a", "b", "c", "d"), ("u",), ("y",), delays, system)


@pytest.mark.parametrize("seed", range(12))
def test_the_unstable_poles_are_those_of_lamberts_function(seed):
    random = np.random.default_rng(seed)
    own, recycled = random.uniform([-2, -3], [0.5, 3])
    seconds = 10 ** random.uniform(-1, 1.5)
    branches = lambertw(recycled * seconds * np.exp(-own * seconds), np.arange(-300, 300))
    expected = own + branches / seconds
    found = spectrum(scalar(own, recycled, seconds))
    assert found.is_complete
    assert len(found.unstable) == (expected.real > 0).sum()
    assert found.poles.real.max() == pytest.approx(expected.real.max())
    assert np.abs(found.poles[:, None] - expected).min(axis=1) == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("seed", range(8))
def test_a_simulated_upset_grows_at_the_rate_of_the_rightmost_pole(seed):
    plant = random_plant(np.random.default_rng(seed))
    found = spectrum(plant)
    rate = found.poles.real.max()
    duration = min(12 / abs(rate), 3000)
    swings = np.abs(np.diff(plant.step_response(duration, 10_000)[:, 0, 0]))
    _, earlier, _, later = swings.reshape(4, -1).max(axis=1)
    assert found.is_complete
    assert np.log(later / earlier) / (duration / 2) == pytest.approx(rate, rel=0.25)


@pytest.mark.parametrize(("seconds", "count"), [(np.pi / 2 - 1e-6, 0), (np.pi / 2, 0), (np.pi / 2 + 1e-6, 2)])
def test_the_edge_of_stability_is_where_theory_puts_it(seconds, count):
    found = spectrum(scalar(0.0, -1.0, seconds))
    assert found.is_complete
    assert len(found.unstable) == count


def test_a_total_recycle_has_an_integrator_and_is_not_unstable():
    found = spectrum(scalar(-1.0, 1.0, 50.0))
    assert found.is_complete
    assert found.poles[0] == 0
    assert found.poles[1:].real.max() < 0


def test_too_many_unstable_poles_to_list_are_not_taken_for_all():
    found = spectrum(scalar(-1.0, 2.0, 1000.0))
    assert len(found.unstable) > 100
    assert not found.is_complete
