import shutil
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import twin
from tests.lag import LAG, scenario
from twin import Estimate, Failure, Trend
from twin.base import plugins
from twin.report import Drawing, Figure, Section, Text
from twin.report.run import run_page
from twin.runfile.schema import TABLES, Header, Status, TagSheet
from twin.runs.writer import Writer

MARKUP = "</script><img src=x onerror=alert(1)><b>&amp;"
DRAWN = replace(
    LAG,
    trends=[Trend("Level", ["y"]), Trend("Both", ["y", "double"])],
    setpoints={"y": "load"},
    units={"y_mean": "m"},
    flowsheet='<svg height="20"><style>a{fill:red}</style><text y="9">{load:.2f} {tau} {y.__class__}</text></svg>',
)
UPSETS = {
    "disturbances": [
        {"kind": "step", "signal": "load", "start": 40, "duration": 20, "size": 1, "name": MARKUP},
        {"kind": "step", "signal": "gain", "every": 5, "duration": 2, "size": 0.1},
    ],
    "faults": [
        {"kind": "dropout", "tag": "y", "start": 100, "duration": 10},
        {"kind": "bias", "tag": "load", "start": 150, "duration": 10, "size": 1},
    ],
}


def guess(view):
    return Estimate({"y": 1.0, "tau": 21.0, MARKUP: 0.0}, {"y": 0.5})


@pytest.fixture(scope="module")
def run():
    def agent(view):
        return Failure(MARKUP) if view.time >= 185 else {"u": view.time / 100}

    keys = {"plant": f"{__file__}:DRAWN", "name": MARKUP, "record_every": 1}
    return twin.run(UPSETS | keys, agent=agent, estimators=[guess])


def blocks(page, kind):
    return [block for section in page.sections for block in section.blocks if isinstance(block, kind)]


def figures(run):
    return {figure.title: figure.figure for figure in blocks(run_page(run), Figure)}


def test_a_trend_shows_truth_readings_set_point_and_the_estimate_s_band(run):
    traces = {trace["name"]: trace for trace in figures(run)["Level"]["data"]}
    assert set(traces) >= {"truth", "reading", "set-point", "guess", "guess 95 %", "bad reading"}
    np.testing.assert_allclose(traces["truth"]["y"], run.truth["y"], rtol=1e-6)
    assert traces["bad reading"]["x"].tolist() == list(range(100, 110))
    assert sorted(set(traces["guess 95 %"]["y"])) == pytest.approx([1 - 0.98, 1 + 0.98], abs=1e-3)
    assert {trace["name"] for trace in figures(run)["u"]["data"]} == {"command", "position"}
    assert {trace["name"]: trace["y"][0] for trace in figures(run)["tau"]["data"]} == {"truth": 20, "guess": 21}


def test_a_fault_is_shaded_only_on_its_tag_and_frequent_events_nowhere(run):
    def shaded(title):
        return [(shape["x0"], shape["x1"]) for shape in figures(run)[title]["layout"]["shapes"]]

    assert (shaded("Level"), shaded("load"), shaded("u")) == (
        [(40, 60), (100, 110)],
        [(40, 60), (150, 160)],
        [(40, 60)],
    )
    assert "step · gain" in [trace["name"] for trace in figures(run)["Events"]["data"]]


def test_the_flowsheet_gets_means_and_evaluates_nothing(run):
    (drawing,) = blocks(run_page(run), Drawing)
    assert '{fill:red}</style><text y="9">0.10 20 –<' in drawing.svg


def test_the_flowsheet_fills_in_a_signal_whose_name_has_odd_characters():
    model = replace(LAG.model, disturbances=[*LAG.model.disturbances, twin.Signal("P&ID-1/PV", nominal=7)])
    plant = replace(LAG, model=model, flowsheet="<svg><text>{P&amp;ID-1/PV:+.1f}</text></svg>")
    (drawing,) = blocks(run_page(twin.run(plant)), Drawing)
    assert "<text>+7.0<" in drawing.svg


def test_failures_are_counted_and_listed(run):
    (section,) = (section for section in run_page(run).sections if section.title == "Failures")
    assert section.blocks[1].rows == [("agent agent", 3, "0:03:05", "0:03:15", MARKUP)]


def test_a_plant_without_trends_gets_one_for_each_measured_signal():
    assert list(figures(twin.run(scenario()))) == ["y", "load", "u"]


def test_a_record_of_readings_alone_is_reported():
    with Writer(None, Header(scenario="log", tags={"FT 1": TagSheet(unit="t/h")})) as file:
        file.add_table("readings", TABLES["readings"])
        times = np.r_[0:1000, 2000:3000]
        texts = {"tag": ["FT 1"] * 2000, "quality": ["good"] * 2000}
        file.append("readings", dict.fromkeys(("time", "arrival", "value", "error"), times) | texts)
        file.commit(Status(complete=True, duration=3000))
    (trace,) = figures(file.result())["FT 1"]["data"]
    assert (np.isnan(trace["y"]).sum(), np.nanmax(trace["y"])) == (1, 2999)  # the gap is not bridged
    assert "t/h" in run_page(file.result()).html()


def test_a_run_that_died_at_once_is_reported_as_incomplete(tmp_path):
    with pytest.raises(ZeroDivisionError):
        twin.run(scenario(), agent=lambda view: 1 / 0, out=tmp_path / "run.h5")
    assert "This run is incomplete: ZeroDivisionError" in run_page(twin.open_run(tmp_path / "run.h5")).html()


def test_an_installed_plant_adds_sections_and_cannot_spoil_the_rest(monkeypatch):
    run, point = twin.run(scenario(), seed=3), SimpleNamespace(module="kiln.report")
    monkeypatch.setitem(plugins.registered("report"), run.header.plant, point)
    point.load = lambda: lambda run: [Section("Heats", [Text(f"seed {run.seed}")])]
    assert Text("seed 3") in blocks(run_page(run), Text)
    point.load = lambda: lambda run: run.records("heats")
    assert any(text.warning and "heats" in text.text for text in blocks(run_page(run), Text))


def test_in_a_browser_the_plots_draw_and_zoom_together_with_no_error_or_request(run, tmp_path):
    playwright = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not installed")
    address, noise, requests = run.report(tmp_path / "report.html").as_uri(), [], []
    flags = "gpu quic background-networking component-update sync"
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium, args=[f"--disable-{f}" for f in flags.split()])
        page = browser.new_page()
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda message: noise.append(message))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(address)
        page.wait_for_selector("body[data-drawn]")
        assert page.locator(".plot:has(.scatterlayer .trace)").count() == len(figures(run)) == 7
        assert (page.inner_text("h1"), page.locator("b").count()) == (MARKUP, 0)
        assert page.eval_on_selector_all("img", "all => all.map(image => image.naturalWidth > 0)") == [True]

        def ranges():
            return {tuple(r) for r in page.eval_on_selector_all(".plot", "all => all.map(p => p.layout.xaxis.range)")}

        plot = page.locator(".plot").nth(1)
        plot.scroll_into_view_if_needed()
        box = plot.bounding_box()
        page.mouse.move(box["x"] + 300, box["y"] + 120)
        page.mouse.down()
        page.mouse.move(box["x"] + 600, box["y"] + 120, steps=4)
        page.mouse.up()
        last = "[...document.querySelectorAll('.plot')].at(-1).layout.xaxis.range[0]"
        page.wait_for_function(f"() => {last} > 0")
        ((start, end),) = ranges()
        assert 0 < start < end < 200
        page.locator(".plot").nth(2).locator("[data-title='Reset axes']").dispatch_event("click")
        page.wait_for_function(f"() => {last} == 0")
        assert ranges() == {(0, 200)}
    assert (noise, [url for url in requests if not url.startswith("data:")]) == ([], [address])
