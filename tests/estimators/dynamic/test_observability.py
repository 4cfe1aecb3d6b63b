import pytest

from estimators.dynamic import estimate
from tests.estimators.dynamic.cases import finished
from twin import InputError, Model, Signal


def test_an_unobservable_set_up_names_what_cannot_be_seen():
    blind = {f"sensors.{tag}.enabled": False for tag in ("level_2", "flow_2")}
    with pytest.raises(InputError, match=r"cannot observe 'level_2'\. "):
        finished("tanks-steps", ["ekf"], **blind)
    with pytest.raises(InputError, match=r"cannot observe 'transfer', 'area'\. "):
        finished("reactor-step", ["cdkf"], options={"cdkf": {"parameters": ["transfer", "area"]}})
    assert (
        finished("tanks-steps", ["ekf"], **blind, options={"ekf": {"allow_unobservable": True}}).kpis()["failures"] == 0
    )


def side_by_side(leak):
    """Two equal tanks, of which only the sum is measured."""
    model = Model(
        states=[Signal("left", nominal=1), Signal("right", nominal=1)],
        inputs=[],
        outputs=[Signal("both")],
        dynamics=lambda s, p: ({"left": -leak * s.left, "right": -leak * s.right}, {"both": s.left + s.right}),
    )
    return estimate(model, [0, 1], {"both": 2}, {"both": 0.1})


def test_a_hidden_direction_is_refused_only_if_it_lasts():
    assert not side_by_side(0.1).failures
    for leak in (0.0, -0.1):
        with pytest.raises(InputError, match="cannot observe 'left', 'right'"):
            side_by_side(leak)
