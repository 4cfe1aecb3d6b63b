"""A mistake in a user's equations is reported with its file, its line and its mend."""

import random
import runpy
from dataclasses import dataclass, replace
from functools import partial

import casadi
import numpy as np
import pytest

from twin import InputError, Model, Signal
from twin.cli import main
from twin.compiler.native import Native
from twin.modelling.tracing import trace_tally

PLANT = """\
import math
from dataclasses import dataclass

import casadi, numpy as np, twin
from twin.math import interpolate, solve

@dataclass(frozen=True)
class Tank:
    area: float = 2.0

def dynamics(s, p):
    rate = {rate}
    rates = {rates}
    return {returned}

def tally(s, p):
    return {tally}

def refill(s, p):
    return {jump}

MODEL = twin.Model(
    states=[twin.Signal("level", nominal=1.0)],
    inputs=[twin.Signal("inflow", nominal=1.0, low=0, high=2)],
    disturbances=[twin.Signal("refills")],
    outputs=[twin.Signal("outflow")],
    parameters=Tank(),
    dynamics=dynamics,
    jumps={{"refills": refill}},
)
TANK = twin.Plant(model=MODEL, sensors={{"level": twin.Sensor()}}, step=1, period=1, duration=5, tally=tally)
"""
RIGHT = {
    "rate": "(s.inflow - s.level) / p.area",
    "rates": '{"level": rate}',
    "returned": 'rates, {"outflow": s.level}',
    "tally": '{"cost": s.outflow}',
    "jump": '{"level": 1}',
}
LINES = {"rate": 12, "rates": 13, "returned": 14, "tally": 17, "jump": 20}

# The part of the plant, what is written there, and some of the message.
MISTAKES = [
    ("rate", "s.levle", "unknown signal 'levle'. Did you mean 'level'"),
    ("rate", "s['levle']", "Did you mean 'level'"),
    ("rate", "p.aera", "unknown parameter 'aera'. Did you mean 'area'"),
    ("rate", "p.level", "Read it as s.level"),
    ("rate", "s.outflow", "'outflow' is an output"),
    ("rate", "s.time", "no clock"),
    ("rate", "math.exp(s.level)", "twin.math"),
    ("rate", "1 if math.sqrt(s.level) > 2 else 0", "twin.math"),
    ("rate", "max(0, float(s.level))", "leave out float"),
    ("rate", "int(float(s.level))", "leave out float"),
    ("rate", "twin.math.atan(s.level)", "Use numpy.arctan"),
    ("rate", "1 if s.level > 0 else 0", "`where`"),
    ("rate", "max(s.level, 0)", "`maximum`"),
    ("rate", "s.level > 0 and s.inflow > 0", "`a and b` as"),
    ("rate", "(s.level > 0) & (s.inflow > 0)", "`a and b` as"),
    ("rate", "0 < s.level < 1", "`a < x < b` as"),
    ("rate", "s.level ^ 2", "not a power"),
    ("rate", "[1, 2][s.level]", "interpolate"),
    ("rate", "np.polyval([1, 2], s.level)", "NumPy function.*polynomial"),
    ("rate", "casadi.erfinv(s.level)", "erfinv, which cannot be compiled"),
    ("rate", "solve(lambda x: casadi.erfinv(x) - s.level, 0, -1, 1)", "erfinv"),
    ("rate", "casadi.interpolant('table', 'linear', [[0, 1]], [0, 1])(s.level)", "Interpolant"),
    ("rate", "solve(lambda x: math.exp(x) - s.level, 0, -1, 1)", "twin.math"),
    ("rate", "interpolate(s.level, [0, 2, 1], [1, 2, 3])", "1 follows 2"),
    ("rate", "solve(lambda x: x + 2, 0, -1, 1)", "no root between -1 and 1"),
    ("rate", "1 / 0", "ZeroDivisionError"),
    ("rate", "sqrt(s.level)", "name 'sqrt' is not defined"),
    ("returned", '{}, {"outflow": 0}', "nothing for the state 'level'"),
    ("returned", "rates, {}", "nothing for the output 'outflow'"),
    ("returned", 'rates | {"levle": 0}, {}', "unknown state 'levle'. Did you mean 'level'"),
    ("returned", 'rates | {"inflow": 0}, {}', "'inflow' is not one of the model's states"),
    ("returned", '{"outflow": 0}, rates', "the rates first"),
    ("returned", "rates", "two dictionaries"),
    ("returned", "[rate], {}", "must be a dictionary"),
    ("returned", '{"level": None}, {}', "the rate of 'level' is None"),
    ("returned", '{"level": "rate"}, {}', "the rate of 'level' is a str"),
    ("returned", '{"level": np.ones(2)}, {}', "has 2 values"),
    ("returned", 'rates, {"outflow": math.nan}', "NaN"),
    ("returned", 'rates, {"outflow": casadi.SX.sym("stray")}', "stray"),
    ("tally", "s.outflow", "must be a dictionary"),
    ("tally", '{"costs": 1}', "must return a 'cost'"),
    ("tally", '{"cost": None}', "'cost' is None"),
    ("tally", '{"cost": math.fabs(s.level)}', "twin.math"),
    ("tally", '{"cost": s.outflw}', "Did you mean 'outflow'"),
    ("jump", '{"levle": 1}', "Did you mean 'level'"),
    ("jump", '{"level": min(s.level, 1)}', "`minimum`"),
]


def written(folder, **parts):
    path = folder / "tank.py"
    path.write_text(PLANT.format(**RIGHT | parts))
    return path


def trace_all(plant):
    plant.model.jump_functions  # noqa: B018
    trace_tally(plant.model, plant.tally, casadi.SX.sym("values", len(plant.model.index)))


@pytest.mark.parametrize(("part", "text", "message"), MISTAKES)
def test_a_mistake_is_reported_at_its_line_from_a_file_and_from_a_notebook(tmp_path, part, text, message):
    path = written(tmp_path, **{part: text})
    cell = {"__name__": "__main__"}
    exec(compile(path.read_text(), "<cell 3>", "exec"), cell)
    for name, plant in (("tank.py", runpy.run_path(str(path))["TANK"]), ("<cell 3>", cell["TANK"])):
        with pytest.raises(InputError, match=f"^{name}, line {LINES[part]}: .*{message}"):
            trace_all(plant)


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"rates": '{"levle": rate}'}, "tank.py, line 13: unknown state 'levle'"),
        ({"rate": "math.tan(s.level)"}, "Use numpy.tan"),
        ({"tally": '{"cost": math.exp(s.level)}'}, "Use twin.math.exp"),
        ({"tally": '{"cost": None}'}, "tank.py, line 17: the tallied rate of 'cost' is None"),
    ],
)
def test_the_command_prints_one_message_and_exits_with_2(tmp_path, capsys, parts, message):
    scenario = tmp_path / "tank.toml"
    scenario.write_text(f'plant = "{written(tmp_path, **parts).name}:TANK"')
    assert main(["run", str(scenario)]) == 2
    assert message in capsys.readouterr().err.splitlines()[-1]


def model_of(dynamics, **fields):
    return Model(states=[Signal("x", nominal=0.5)], inputs=[], dynamics=dynamics, **fields)


def test_dynamics_that_take_the_wrong_arguments_are_told_which_to_take():
    with pytest.raises(InputError, match=r"test_tracing.py, line \d+: .*def dynamics\(s, p\)"):
        model_of(lambda s: ({"x": 0}, {})).evaluate()


def test_a_check_of_a_parameter_may_look_at_its_float_but_not_branch_on_it():
    @dataclass(frozen=True)
    class Checked:
        gain: float = 3.0
        convert: object = float

        def __post_init__(self):
            if self.convert(self.gain) <= 0:
                raise ValueError("the gain must be positive")

    model = model_of(lambda s, p: ({"x": p.gain}, {}), parameters=Checked())
    assert model.evaluate() == ({"x": 3.0}, {})
    with pytest.raises(InputError, match="isinstance"):
        replace(model, parameters=Checked(convert=abs)).evaluate()


def test_a_float_that_is_only_printed_does_no_harm_and_casadi_is_left_as_it_was():
    def dynamics(rate, s, p):
        print(float(s.x))
        return {"x": np.array([rate])}, []

    before = casadi.SX.__float__
    assert model_of(partial(dynamics, 2.0)).evaluate() == ({"x": 2.0}, {})
    assert casadi.SX.__float__ is before


@pytest.mark.filterwarnings("error")
def test_numpy_s_functions_compile():
    names = ["tan", "arcsin", "arccos", "arctan", "sinh", "cosh", "arcsinh", "arctanh", "log10", "log1p", "expm1"]
    functions = {name: getattr(np, name) for name in [*names, "ceil", "floor", "abs"]}
    functions |= {name: partial(getattr(np, name), 2.3) for name in ("arctan2", "hypot", "fmod", "logical_and")}
    model = model_of(lambda s, p: ({"x": 0}, {name: function(s.x) for name, function in functions.items()}))
    model = replace(model, outputs=[Signal(name) for name in functions])
    states, givens = model.function.sx_in()
    compiled = Native(states, givens, model.function(states, givens)[1], lanes=2)
    expected = [function(np.array([0.5, 0.7])) for function in functions.values()]
    np.testing.assert_allclose(compiled([0.5, 0.7], []), np.ravel(expected), rtol=1e-14)


@pytest.mark.parametrize("draw", [np.random.randn, random.random])
def test_a_random_number_in_the_equations_is_warned_of(draw):
    with pytest.warns(UserWarning, match=r"test_tracing.py, line \d+: these equations draw a random number"):
        model_of(lambda s, p: ({"x": draw()}, {})).evaluate()
