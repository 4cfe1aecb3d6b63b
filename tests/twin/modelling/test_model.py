from dataclasses import dataclass, replace

import pytest

from tests.lag import LAG
from twin import InputError, Model, Signal, parameter


def test_nested_parameters_are_named_by_path_and_can_be_replaced():
    @dataclass(frozen=True)
    class Pipe:
        name: str
        length: float = parameter(2, unit="m", source="assumed")

    @dataclass(frozen=True)
    class Rig:
        pipe: Pipe = Pipe("feed")

    model = Model(states=[Signal("x")], inputs=[], parameters=Rig(), dynamics=lambda s, p: ({"x": p.pipe.length}, {}))
    assert model.constants == (Signal("pipe.length", "m", 2.0),)
    assert model.evaluate({"pipe.length": 5})[0] == {"x": 5}


def test_a_name_declared_twice_is_refused():
    with pytest.raises(InputError, match="'tau' twice"):
        replace(LAG.model, outputs=[Signal("tau")])
