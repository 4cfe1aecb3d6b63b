from functools import partial

import pytest
from hypothesis import given
from hypothesis import strategies as st

import twin
from tests.lag import scenario
from twin.benchmarking.tuning.ranges import Range, parse_ranges
from twin.benchmarking.tuning.space import SearchSpace


class Plain:
    def __init__(self, briefing, gains=(1.0, 2.0), loop=None, taps=4, rate: float = 2, on=True):
        pass


class Declaring:
    def __init__(self, briefing, **options):
        pass

    @classmethod
    def ranges(cls, briefing):
        weights = {f"weight.{tag}": (0.1, 10.0, 1.0) for tag in briefing.sensors}
        return weights | {"horizon": (2, 50)}


def space(agent, *texts, **options):
    briefing = twin.Twin(scenario(options=options)).briefing_for(agent)
    return SearchSpace(agent, briefing, parse_ranges(texts))


def test_an_entry_is_searched_and_the_rest_of_its_list_or_table_is_kept():
    searched = space(Plain, "gains.1=0:5", "loop.reset=1:9", Plain={"loop": {"reset": 3.0, "band": 7.0}})
    assert searched.start() == {"gains.1": 2.0, "loop.reset": 3.0}
    options = searched.options_at({"gains.1": 4.0, "loop.reset": 8.0})
    assert options == {"gains": [1.0, 4.0], "loop": {"reset": 8.0, "band": 7.0}}


def test_a_list_stands_for_its_entries_and_starts_from_an_explicit_keyword():
    searched = space(partial(Plain, gains=(3.0, 4.0, 5.0)), "gains.2=1:2", "gains=0:9", Plain={"gains": [0.0]})
    assert [(each.name, each.high, each.start) for each in searched.ranges] == [
        ("gains.0", 9, 3),
        ("gains.1", 9, 4),
        ("gains.2", 2, 5),
    ]


@pytest.mark.parametrize(
    ("text", "scale"),
    [
        ("taps=1:8", "linear, whole numbers"),
        ("taps=1:100", "log, whole numbers"),
        ("taps=1.0:8.0", "linear"),
        ("rate=1:8", "linear"),
        ("gains.0=-100:-1", "log"),
        ("gains.0=0:100", "linear"),
        ("period=1:8", "linear"),
    ],
)
def test_the_scale_follows_the_option_and_its_range(text, scale):
    assert space(Plain, text, Plain={"gains": [1, 2]}).ranges[0].scale == scale


def test_declared_ranges_may_depend_on_the_briefing_and_one_number_stands_for_all_entries():
    assert space(Declaring).start() == {"weight.y": 1.0, "weight.load": 1.0}
    assert space(Declaring, "horizon").ranges[0].whole
    searched = space(Declaring, "weight.y", Declaring={"weight": 3.0})
    assert searched.options_at({"weight.y": 5.0}) == {"weight": {"y": 5.0, "load": 3.0}}


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        ([], "as in --option gains.0=0.1:10"),
        (["gians=1:2"], "Did you mean 'gains'"),
        (["gains.2=1:2"], "unknown entry '2'"),
        (["taps.0=1:2"], "has no entries"),
        (["loop.1=1:2"], "entries before this one"),
        (["on=0:1"], "only numbers"),
        (["taps=2:1"], "low end first"),
        (["taps=1:inf"], "finite"),
        (["taps=1"], "NAME=LOW:HIGH"),
        (["taps"], "declares no range"),
    ],
)
def test_a_wrong_range_is_refused_with_its_mend(texts, message):
    with pytest.raises(twin.InputError, match=message):
        space(Plain, *texts)


@given(low=st.floats(-1e6, 1e6), width=st.floats(1e-3, 1e6), share=st.floats(0, 1))
def test_rounding_keeps_a_value_in_its_range_and_close(low, width, share):
    searched = Range("x", low, low + width, whole=False, start=None)
    value = low + share * width
    rounded = searched.from_search(searched.to_search(value))
    assert searched.holds(rounded)
    assert abs(rounded - value) <= 1e-3 * width
