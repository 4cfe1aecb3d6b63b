import control
import numpy as np
import pytest

import twin
from twin import Delay, Model, Signal
from twin.math import absolute, maximum, sqrt, where
from twin.modelling import linear_analysis as analysis
from twin.modelling.linear_model import LinearModel
from twin.modelling.linearisation import kinks, linearise_model

FREQUENCIES = np.logspace(-3, 1, 9)
S = 1j * FREQUENCIES


def small_model(dynamics, states="x", outputs="", delays=(), start=0.0):
    return Model(
        states=[Signal(name, nominal=start) for name in states],
        inputs=[Signal("u", low=-1, high=1)],
        outputs=[Signal(name) for name in outputs],
        delays=delays,
        dynamics=dynamics,
    )


def from_matrices(a, b, c, d=None):
    a, b, c = (np.array(matrix, float) for matrix in (a, b, c))
    d = np.zeros((len(c), b.shape[1])) if d is None else np.array(d, float)
    sizes = {"x": len(a), "u": b.shape[1], "y": len(c)}
    names = [tuple(f"{letter}{index}" for index in range(size)) for letter, size in sizes.items()]
    return LinearModel(*names, {}, np.block([[a, b], [c, d]]))


def disguised(model, seed):
    """The same plant with its states mixed, and every signal in a very different unit."""
    random = np.random.default_rng(seed)
    a, b, c, d = model.matrices
    rotation, _ = np.linalg.qr(random.normal(size=a.shape))
    scales = 10 ** random.uniform(-4, 4, len(a))
    forth = scales[:, None] * rotation
    back = rotation.T / scales
    return from_matrices(forth @ a @ back, forth @ b, c @ back, d)


def late_lag():
    model = small_model(lambda s, p: ({"x": (2 * s.late - s.x) / 10}, {}), delays=[Delay("late", "u", 3.3)])
    return linearise_model(model, ["u"], ["x"])


def recycle():
    model = small_model(lambda s, p: ({"x": s.u - s.x + 0.5 * s.back}, {}), delays=[Delay("back", "x", 4.0)])
    return linearise_model(model, ["u"], ["x"])


def test_a_lag_behind_a_dead_time_has_its_closed_form_responses():
    linear = late_lag()
    times = np.linspace(0, 40, 501)
    assert linear.frequency_response(FREQUENCIES)[:, 0, 0] == pytest.approx(2 * np.exp(-3.3 * S) / (10 * S + 1))
    assert linear.step_response(40)[:, 0, 0] == pytest.approx(2 - 2 * np.exp(-(times - 3.3).clip(0) / 10), abs=2e-5)
    assert linear.dead_times.tolist() == [[3.3]]
    assert analysis.poles(linear) == pytest.approx([-0.1])
    assert not len(analysis.zeros(linear))


def test_a_dead_time_in_a_recycle_moves_the_poles():
    linear = recycle()
    slowest = analysis.poles(linear)[0]
    assert linear.recycled == ["back"]
    assert linear.frequency_response(FREQUENCIES)[:, 0, 0] == pytest.approx(1 / (S + 1 - 0.5 * np.exp(-4 * S)))
    assert slowest + 1 == pytest.approx(0.5 * np.exp(-4 * slowest))
    assert analysis.steady_gains(linear).gains[0, 0] == pytest.approx(2)


@pytest.mark.parametrize("steps", [20, 2000])
def test_a_recycle_settles_at_its_gain_whether_the_step_is_longer_or_shorter_than_its_dead_time(steps):
    assert recycle().step_response(200, steps)[-1, 0, 0] == pytest.approx(2, rel=1e-5)


def test_instruments_and_approximants_multiply_the_response():
    linear = late_lag().behind("u", dead_time=1, lag=2).seen_through("x", dead_time=0.5, lag=3)
    lags = 2 / ((10 * S + 1) * (2 * S + 1) * (3 * S + 1))
    approximants = np.prod([control.tf(*control.pade(seconds, 3, 2))(S) for seconds in (3.3, 1, 0.5)], axis=0)
    assert linear.frequency_response(FREQUENCIES)[:, 0, 0] == pytest.approx(lags * np.exp(-4.8 * S))
    assert linear.with_pade(3).frequency_response(FREQUENCIES)[:, 0, 0] == pytest.approx(lags * approximants)
    assert linear.dead_times[0, 0] == pytest.approx(4.8)


def test_a_late_path_beside_a_prompt_one_gives_zeros():
    model = small_model(
        lambda s, p: ({"x": s.u - s.x}, {"y": s.x - 2 * s.late}), outputs="y", delays=[Delay("late", "x", 5.0)]
    )
    linear = linearise_model(model, ["u"], ["y"])
    assert analysis.zeros(linear)[0] == pytest.approx(np.log(2) / 5)
    assert analysis.time_scales(linear).inverse == pytest.approx(5 / np.log(2))
    assert (linear.dead_times[0, 0], linear.longest_dead_times[0, 0]) == (0, 5)


@pytest.mark.parametrize("seed", range(10))
def test_zeros_agree_with_python_control_in_any_units(seed):
    random = np.random.default_rng(seed)
    matrices = [random.normal(size=shape) for shape in ((5, 5), (5, 2), (2, 5))]
    expected = control.ss(*matrices, np.zeros((2, 2))).zeros()
    expected = expected[np.abs(expected) < 1e6]
    found = analysis.zeros(disguised(from_matrices(*matrices), seed))
    assert np.poly(found) == pytest.approx(np.poly(expected), rel=1e-6)


@pytest.mark.parametrize("seed", range(10))
def test_a_tall_plant_has_only_the_zero_that_its_outputs_share_and_none_from_hidden_states(seed):
    # (s - 3)/((s + 1)(s + 2)) and (s - 3)/((s + 1)(s + 4)), with one state that is not moved and one that is not seen.
    a = np.diag([-1, -2, -4, -7, -9])
    c = [[-4, 5, 0, 1, 0], [-4 / 3, 0, 7 / 3, 1, 0]]
    tall = disguised(from_matrices(a, [[1], [1], [1], [0], [1]], c), seed)
    a, b, c, _ = tall.matrices
    assert analysis.zeros(tall) == pytest.approx([3])
    assert analysis.zeros(from_matrices(a.T, c.T, b.T)) == pytest.approx([3])


@pytest.mark.parametrize("seed", range(10))
def test_an_integrator_gives_a_slope_only_to_the_channels_that_see_it(seed):
    # [[2/s, 1/s], [3/(s + 1), 4/(s + 1)], [0, 1/s²]]
    a = [[0, 0, 0, 0], [0, -1, 0, 0], [0, 0, 0, 1], [0, 0, 0, 0]]
    linear = disguised(from_matrices(a, [[2, 1], [3, 4], [0, 0], [0, 1]], np.eye(4)[:3]), seed)
    steady = analysis.steady_gains(linear)
    square = analysis.steady_gains(linear.part(outputs=["y0", "y1"]))
    assert analysis.poles(linear).tolist()[:3] == [0, 0, 0]
    assert steady.integrators[:2].tolist() == [[1, 1], [0, 0]]
    assert steady.integrators[2, 1] == 2
    assert steady.leading == pytest.approx(np.array([[2, 1], [3, 4], [0, 1]]), abs=1e-9)
    assert square.relative() == pytest.approx(np.array([[1.6, -0.6], [-0.6, 1.6]]))


def test_a_slow_lag_beside_a_very_fast_one_is_not_an_integrator():
    linear = from_matrices([[-1e6, 0], [1e-3, -1e-8]], [[1e6], [0]], [[0, 1]])
    assert analysis.steady_gains(linear).gains[0, 0] == pytest.approx(1e5)


def test_outputs_that_move_together_have_no_relative_gains():
    linear = from_matrices(-np.eye(2), [[1, 2], [2, 4]], np.eye(2))
    assert np.isnan(analysis.steady_gains(linear).relative()).all()


def test_an_infinite_slope_is_refused_but_the_flat_side_of_a_root_is_not():
    model = small_model(lambda s, p: ({"x": s.u - sqrt(maximum(s.x, 0))}, {}))
    with pytest.raises(twin.InputError, match="rate of 'x' has no finite slope in 'x' at 0"):
        linearise_model(model, ["u"], ["x"])
    assert linearise_model(model, ["u"], ["x"], {"x": -1.0}).matrices[0].tolist() == [[0]]


@pytest.mark.parametrize(
    ("rate", "kinked"),
    [
        (lambda x: maximum(x, 1), True),
        (lambda x: absolute(x - 1), True),
        (lambda x: where(x > 1, 2, 0), True),
        (lambda x: maximum(x, 0.99), False),
        (lambda x: (x - 1) ** 2, False),
        (lambda x: 1 - x, False),
    ],
)
def test_corners_and_jumps_are_told_from_smooth_points(rate, kinked):
    model = small_model(lambda s, p: ({"x": s.u + rate(s.x)}, {}), start=1.0)
    assert kinks(model, ["x", "u"], []) == (["x"] if kinked else [])
