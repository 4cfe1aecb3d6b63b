from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from twin.base.choices import choice_of, label
from twin.scenario.loading import anchored

FILES = ["mine.py", "a+b.py", "k=3/mine.py", "c++/pid+ekf.py", "pid+more.py", "soft=hard.py"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("x=y+z")
    for name in FILES:
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).touch()
    return folder


CODE = [f"{file}:Name" for file in FILES] + ["package.module:Name"]


@given(
    name=st.sampled_from([None, "soft", "gain 0.5", "a+c"]),
    agent=st.sampled_from(["pid", "nn-mpc", *CODE]),
    estimator=st.sampled_from([None, "mhe-rk4", *CODE]),
)
def test_a_text_comes_apart_as_it_was_put_together(folder, name, agent, estimator):
    text = (f"{name}=" if name else "") + agent + (f"+{estimator}" if estimator else "")
    choice = choice_of(text, folder)
    assert (choice.label, choice.part, choice.estimator) == (name, agent, estimator)

    def absolute(part):
        return f"{folder}/{part}" if part and ".py:" in part else part

    moved = choice_of(anchored(text, folder), Path("/"))
    assert (moved.label, moved.part, moved.estimator) == (name, absolute(agent), absolute(estimator))


@pytest.mark.parametrize(
    ("part", "expected"),
    [("pid+ekf", "pid+ekf"), ("mine.py:Mine+mhe-rk4", "Mine+mhe-rk4"), ("soft=pid+ekf", "soft"), ({"k=1": len}, "k=1")],
)
def test_what_a_choice_is_called(part, expected):
    assert label(part) == expected
