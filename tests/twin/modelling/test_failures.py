"""Equations that are not finite say which step, on which line, is to blame."""

import inspect
import math
import re

import numpy as np
import pytest

import twin
from twin import Delay, InputError, Model, Signal
from twin.math import exp, interpolate, log, maximum, solve, sqrt, where
from twin.modelling.failures import explain


def root_of(value):
    return solve(lambda y: y * y - value, 1, 0, 3)


def place(function, offset=0):
    return f"test_failures.py, line {inspect.getsourcelines(function)[1] + offset}: "


def model_of(output, start=1.0, **fields):
    """A state that falls by 1 each second, and one output."""
    return Model(
        states=[Signal("x", nominal=start)],
        inputs=[Signal("u", nominal=0.0, low=0, high=1)],
        outputs=[Signal("y")],
        dynamics=lambda s, p: ({"x": -1}, {"y": output(s.x)}),
        **fields,
    )


NO_ROOT = place(root_of, 1) + "solve has no root between 0 and 3. Its residual is 2 at 0, and 11 at 3."


@pytest.mark.parametrize(
    ("output", "message"),
    [
        (lambda x: 1 + maximum(sqrt(x), 0), "the square root of -2 is not finite"),
        (lambda x: where(x > 0, sqrt(x), log(x + 2)), "the logarithm of 0 is not finite"),
        (lambda x: x**1.5, "-2 to the power of 1.5"),
        (lambda x: x / (x + 2), "-2 divided by 0"),
        (lambda x: exp(-500 * x) - exp(-400 * x), "the exponential of 1000"),
        (lambda x: interpolate(1, [0, x], [1, 2]), "the xs of interpolate do not rise"),
        (lambda x: solve(lambda y: 1 / (y + x), 1, 0, 3), "only at a pole"),
        (lambda x: solve(lambda y: y - 1, 1, 0, x), "`low` no greater than `high`"),
        (lambda x: sum(solve(lambda y: y - x * k, 1, 0, 3) for k in (1, -1)), "is 2 at 0, and 5 at 3"),  # noqa: B023
        (lambda x: solve(lambda y: y - sqrt(x), 1, 0, 3), "the square root of -2"),
        (lambda x: solve(lambda y: log(x * y), 1, 0, 3), "At the guess it is not finite.*the logarithm of -2"),
        (lambda x: solve(lambda y: root_of(x * y), 1, 0.5, 3), "between 0.5 and 3.*" + NO_ROOT),
    ],
)
def test_the_step_that_left_its_domain_is_named(output, message):
    explanation = explain(model_of(output), np.array([-2.0, 0.0]))
    assert explanation.startswith(place(output))
    assert re.search(message, explanation)


@pytest.mark.parametrize("x", [-2.0, 4.0, math.nan])
def test_nothing_is_blamed_for_a_branch_that_is_dropped_or_a_state_that_is_broken_already(x):
    assert explain(model_of(lambda x: where(x > 0, root_of(x), x)), np.array([x, 0.0])) is None


@pytest.mark.parametrize("output", [root_of, lambda x: where((x < 5) * (root_of(x) > 1), 1, 2)])
def test_a_missing_root_is_an_error_in_evaluate_and_at_the_nominal_point(output):
    with pytest.raises(InputError, match=NO_ROOT + ".*given to `evaluate`"):
        model_of(output).evaluate({"x": -2})
    with pytest.raises(InputError, match=NO_ROOT + ".*starting values"):
        model_of(output, start=-2.0).span("y")
    with pytest.raises(InputError, match=NO_ROOT):
        model_of(output, start=-2.0, delays=[Delay("late", of="y", seconds=1)]).span("y")


@pytest.mark.parametrize("part", ["rate", "output", "tally"])
def test_a_root_that_goes_missing_stops_the_run_and_is_named(part):
    def value_of(here, s):
        return root_of(s.load) if part == here else 0

    model = Model(
        states=[Signal("x")],
        inputs=[Signal("u", nominal=0.0, low=0, high=1)],
        disturbances=[Signal("load", nominal=1.0)],
        outputs=[Signal("y")],
        dynamics=lambda s, p: ({"x": value_of("rate", s)}, {"y": value_of("output", s)}),
    )
    sensors = {"x": twin.Sensor()}
    plant = twin.Plant(
        model=model, sensors=sensors, step=1, period=1, duration=9, tally=lambda s, p: {"cost": value_of("tally", s)}
    )
    fall = {"kind": "step", "signal": "load", "start": 3, "size": -3}
    with pytest.raises(twin.SimulationError, match=NO_ROOT):
        twin.run(plant, settings={"disturbances": [fall]})
