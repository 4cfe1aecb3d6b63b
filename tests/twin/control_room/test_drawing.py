import json
import warnings
from html import escape

import pytest

from plants.bof import BOF
from plants.bof.sublance.plant import SUBLANCE_BOF
from plants.evaporator import EVAPORATOR, STATION
from plants.furnace import FURNACE
from twin.control_room.drawing import drawing_of
from twin.report.placeholders import drawn_signals


def svg(inside):
    return f'<svg xmlns="http://www.w3.org/2000/svg" xmlns:xlink="http://www.w3.org/1999/xlink">{inside}</svg>'


def count_elements(element):
    children = [child for child in element["children"] if "tag" in child and isinstance(child, dict)]
    return 1 + sum(map(count_elements, children))


@pytest.mark.parametrize(
    "active",
    [
        "<script>UNWANTED()</script>",
        '<rect onclick="UNWANTED()" ONLOAD="UNWANTED()"/>',
        '<a xlink:href="javascript:UNWANTED()"><rect/></a>',
        '<foreignObject><p xmlns="http://www.w3.org/1999/xhtml">UNWANTED</p></foreignObject>',
        '<image href="UNWANTED.png"/><use xlink:href="UNWANTED.svg#a"/>',
        '<image href="data:image/svg+xml;base64,UNWANTED"/>',
        '<rect><set attributeName="href" to="UNWANTED"/></rect>',
        '<rect fill="URL( UNWANTED.svg#a)" style="fill:red;cursor:u\\72l(UNWANTED)"/>',
        "<style>@import 'UNWANTED.css'; rect { background: image-set('UNWANTED.png' 1x) }</style>",
    ],
)
def test_whatever_could_run_or_fetch_is_left_out(active):
    assert "UNWANTED" not in json.dumps(drawing_of(svg(active), [], {}))


def test_shapes_styles_and_placeholders_are_kept():
    drawing = drawing_of(
        svg(
            "<style>.pipe { stroke: url(#steel) }</style>"
            '<a href="more.html"><rect style="fill:red;mask:url(far.png)" height="{level:.0f}"/></a>'
            "<text>at {level:.1f} m &lt;b&gt;</text>"
        ),
        ["level"],
        {},
    )
    link, text = drawing["root"]["children"]
    assert drawing["css"] == ".pipe { stroke: url(#steel) }"
    assert link["tag"] == "g"
    assert dict(link["children"][0]["attributes"]) == {
        "style": ["fill:red;"],
        "height": [{"signal": "level", "format": ".0f"}],
    }
    assert text["children"] == ["at ", {"signal": "level", "format": ".1f"}, " m <b>"]


@pytest.mark.parametrize(
    ("flowsheet", "reason"),
    [
        ("<svg><text>unclosed</svg>", "line 1"),
        ("<html/>", "not <svg>"),
        ('<!DOCTYPE svg [<!ENTITY a "b">]><svg/>', "entities"),
        (svg("<g>" * 60 + "</g>" * 60), "nesting"),
        (svg("<g/>" * 20_000), "elements"),
    ],
    ids=lambda value: value[:10],
)
def test_a_flowsheet_that_cannot_be_shown_gives_a_warning_with_the_reason(flowsheet, reason):
    with pytest.warns(UserWarning, match=reason):
        assert drawing_of(flowsheet, [], {}) is None


@pytest.mark.parametrize("plant", [EVAPORATOR, STATION, FURNACE, BOF, SUBLANCE_BOF])
def test_our_flowsheets_are_kept_whole_and_name_only_their_plants_signals(plant):
    opening_tags = plant.flowsheet.count("<") - plant.flowsheet.count("</")
    with warnings.catch_warnings(action="error"):
        drawing = drawing_of(plant.flowsheet, plant.model.index, {})
    assert count_elements(drawing["root"]) == opening_tags


@pytest.mark.parametrize("name", ["FV-101.OP", "LT 101/PV", "Δp", "a<b & c", "PLC:flow(2)"])
def test_a_signal_of_any_name_can_be_drawn(name):
    flowsheet = svg(f"<style>a {{fill:red}}</style><text>{{{escape(name)}:+.1f}}</text>")
    [text] = drawing_of(flowsheet, [name], {})["root"]["children"]
    assert text["children"] == [{"signal": name, "format": "+.1f"}]
    assert drawn_signals(flowsheet, [name]) == [name]


@pytest.mark.parametrize(
    ("inside", "mend"),
    [
        ("<text>{levle:.1f}</text>", "Did you mean 'level'"),
        ('<rect height="{levle}"/>', "Did you mean 'level'"),
        ("<text><tspan>{LT-1:.1f}</tspan></text>", "Write its signal, 'level'"),
        ("<text>{level:5d}</text>", "format"),
    ],
)
def test_a_placeholder_that_gets_no_value_gives_a_warning_with_the_mend(inside, mend):
    with pytest.warns(UserWarning, match=mend):
        assert drawing_of(svg(inside), ["level"], {"LT-1": "level"})
