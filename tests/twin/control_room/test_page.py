"""The page in a real browser."""

import re
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import replace
from urllib.parse import urlsplit

import pytest

import twin
from tests.lag import LAG, scenario
from tests.twin.control_room.rooms import PATIENCE, ControlRoom, running, served, until
from twin.live.board import Board
from twin.runs.recorder import header_of

playwright = pytest.importorskip("playwright.sync_api")
expect = playwright.expect
expect.set_options(timeout=1000 * PATIENCE)

TWIN = [sys.executable, "-c", "import sys, twin.cli; sys.exit(twin.cli.main())"]
MARKUP = "<img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium")
    if chromium is None:
        pytest.skip("chromium is not installed")
    flags = [f"--disable-{flag}" for flag in ("gpu", "quic", "background-networking", "component-update", "sync")]
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=chromium, args=flags)


@contextmanager
def opened(browser, address, tolerated="^$"):
    """A page on a small laptop, which must neither complain nor ask anything of another server."""
    complaints = []
    requests = []
    with browser.new_context(viewport={"width": 1280, "height": 720}) as context:
        page = context.new_page()
        page.set_default_timeout(1000 * PATIENCE)
        page.on("console", lambda message: complaints.append(message.text))
        page.on("pageerror", lambda error: complaints.append(error.stack))
        page.on("dialog", lambda dialog: complaints.append(dialog.message))
        page.on("request", lambda request: requests.append(request.url))
        page.on("websocket", lambda socket: requests.append(socket.url))
        page.goto(address)
        yield page
    assert [complaint for complaint in complaints if not re.search(tolerated, complaint)] == []
    assert {urlsplit(url).netloc for url in requests} == {urlsplit(address).netloc}


@contextmanager
def command_serving(*arguments):
    """`twin serve` in a process of its own, and the address that it printed."""
    line = [*TWIN, "serve", *map(str, arguments), "--web", "0"]
    with subprocess.Popen(line, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process, re.search(r"http://\S+", process.stdout.readline())[0]
        finally:
            process.kill()


def start_upset(page, name):
    page.get_by_role("button", name="Start an upset").click()
    page.get_by_role("button", name=name).click()


def line_of(page, source, name):
    return page.locator(f'#charts .pen.{source}[data-name="{name}"]').first


def height_of(line):
    return line.evaluate("line => line.getBBox().height")


def test_an_operator_upsets_the_evaporator_and_the_saved_run_verifies(browser, tmp_path):
    out = tmp_path / "served.h5"
    options = ["--estimator", "ekf", "--speed", 90, "--duration", "10d", "--out", out]
    with command_serving("evaporator-steady", *options) as (process, address), opened(browser, address) as page:
        cane = page.locator('[data-signal="cane_rate"]')
        expect(cane).to_have_text(re.compile(r"^3\d\d$"))
        expect(page.locator("#alarm-count")).to_have_text("None")
        assert page.evaluate("document.documentElement.scrollHeight <= innerHeight")
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")

        until(lambda: height_of(line_of(page, "reading", "cane_rate")) > 0)
        assert height_of(line_of(page, "reading", "cane_rate")) < 10  # px
        start_upset(page, "cane-stop")
        expect(cane).to_have_text("0")
        until(lambda: height_of(line_of(page, "reading", "cane_rate")) > 25)

        start_upset(page, "syrup_brix reads high")
        expect(page.locator("#alarms")).to_contain_text("syrup_brix is suspect")
        expect(page.locator(".flowsheet .frame .sign").first).to_be_visible()

        valve = page.get_by_role("form", name="v2")
        valve.get_by_label("Command to v2").fill("42")
        page.keyboard.press("Enter")
        expect(valve).to_contain_text(re.compile(r"by hand\s*reads 4[12]\.\d %"))
        valve.get_by_role("button", name="Give back").press("Enter")
        expect(valve.locator(".owner")).to_have_text("pid")
        expect(valve.locator("output")).not_to_have_text("42.0 %")

        page.get_by_label("Set-point of syrup_brix", exact=True).fill("72.25")
        page.keyboard.press("Enter")
        expect(page.locator("#events")).to_contain_text("brix_setpoint moved to 72.25 °Bx")
        page.get_by_label("Speed").select_option("120")
        page.get_by_role("button", name="Pause").click()
        expect(page.locator("#events")).to_contain_text("Paused")

        expect(page.locator("#charts .pen.truth")).to_have_count(0)
        assert "True fault" not in page.inner_text("#events")
        page.get_by_label("Show truth").check()
        expect(line_of(page, "truth", "syrup_brix")).to_be_visible()
        expect(page.locator("#events")).to_contain_text("True fault: syrup_brix bias")

        process.send_signal(signal.SIGINT)
        expect(page.locator("#banner")).to_contain_text("The run ended at")
        expect(page.get_by_role("button", name="Resume")).to_be_disabled()
        assert process.wait(PATIENCE) == 0

    events = twin.open_run(out).events
    done = events[events["category"] == "operator"]["kind"].tolist()
    assert done == ["upset", "upset", "by hand", "given back", "speed", "pause"]
    assert twin.verify(out) is None  # no difference


def test_a_users_names_and_flowsheet_stay_text_and_the_general_form_starts_a_fault(browser):
    flowsheet = (
        '<svg width="300" height="100" onload="alert(1)"><script>alert(2)</script><image href="far.png"/>'
        "<style>#banner, h1 { display: none } .tank { stroke: url(far.svg#a); stroke-width: 7px }</style>"
        '<rect class="tank" style="opacity:0.5" width="9" height="{load:.0f}"/>'
        '<text x="20" y="50">&lt;img src=x&gt; {load:+.2f} {missing}</text></svg>'
    )
    own = replace(LAG, flowsheet=flowsheet, trends=[twin.Trend(MARKUP, ["y"])], units={"cost": MARKUP})
    keys = {"plant": own, "name": MARKUP, "duration": "10d", "initial": {"load": 3}}
    keys["sensors"] = {MARKUP: {"signal": "double"}, "__proto__": {"signal": "double"}}
    warned = pytest.warns(UserWarning, match="unknown signal 'missing'")
    with warned, served(keys) as plant, opened(browser, plant.room.address) as page:
        expect(page.locator(".picture text")).to_have_text("<img src=x> +3.00 –")
        expect(page.locator(".tank")).to_have_attribute("height", "3")
        expect(page.locator(".tank")).to_have_css("stroke-width", "7px")
        expect(page.locator(".tank")).to_have_css("opacity", "0.5")
        expect(page.get_by_role("heading", name=MARKUP)).to_be_visible()

        page.get_by_role("button", name="Start an upset").click()
        page.select_option("[name=sort]", "Sensor fault")
        page.select_option("[name=target]", MARKUP)
        page.select_option("[name=kind]", "dropout")
        page.fill("[name=duration]", "soon")
        page.keyboard.press("Enter")
        expect(page.locator("#upset-refusal")).to_contain_text("is not a duration")
        page.fill("[name=duration]", "")
        page.keyboard.press("Enter")
        expect(page.locator("#alarms")).to_contain_text(f"{MARKUP} reports a failure")

        page.get_by_role("tab", name="Flowsheet").press("ArrowRight")
        page.get_by_role("button", name="__proto__").press("Enter")
        expect(page.get_by_role("button", name="Remove the trend of double")).to_be_visible()
        assert page.locator("img, script:not([src])").count() == 0


def test_a_field_sends_only_what_was_typed_and_never_shows_an_old_set_point(browser):
    own = replace(LAG, setpoints={"y": "load"})
    with served({"plant": own, "duration": "10d"}, speed=10) as plant, opened(browser, plant.room.address) as page:
        field = page.get_by_label("Set-point of y", exact=True)
        field.select_text()
        page.keyboard.type("1,5\n")
        assert "no comma" in field.evaluate("field => field.validationMessage")
        page.keyboard.press("Escape")
        expect(field).to_have_value("0")

        page.keyboard.type("999\n")
        expect(page.locator("#toast")).to_contain_text("takes -100 to 100")
        expect(field).to_have_value("0")
        field.fill("7")
        page.get_by_label("Command to u").focus()
        expect(field).to_have_value("0")

        field.focus()
        plant.desk.write(setpoints={"load": 2})
        expect(field).to_have_value("2")
        page.keyboard.type("-1.5\n")
        expect(page.locator("#events")).to_contain_text("load moved to -1.5 m")
        assert page.inner_text("#events").count("moved") == 2

        page.get_by_role("button", name="Start an upset").click()
        page.select_option("[name=sort]", "Parameter change")
        page.locator("[name=size]").press_sequentially("0,5\n")
        page.fill("[name=size]", "0.5")
        page.fill("[name=duration]", "90")
        page.keyboard.press("Enter")
        expect(page.locator("#toast")).to_have_text("Started: tau +0.5 for 1 min 30 s.")
        expect(page.locator("#events")).to_contain_text("Started tau +0.5")
        assert page.inner_text("#events").count("Started") == 1


def test_a_late_visitor_without_the_token_gets_the_history_and_reconnects(browser, monkeypatch):
    step = {"kind": "step", "signal": "load", "size": 10, "start": 5, "duration": 30}
    with running(scenario(duration="10d", disturbances=[step]), speed=200) as plant:
        until(lambda: plant.board.news().now["time"] > 100)
        plant.desk.pause()
        with (
            ControlRoom(plant.board, plant.desk, "127.0.0.1", 0) as room,
            opened(browser, room.address.partition("#")[0], tolerated="^WebSocket") as page,
        ):
            expect(page.locator("#banner")).to_contain_text("View only")
            expect(page.get_by_role("button", name="Resume")).to_be_disabled()
            page.get_by_label("Time shown").select_option("whole run")
            assert height_of(line_of(page, "reading", "y")) > 30  # px; its noise alone gives under 10
            log = page.inner_text("#events")
            assert "Alarm: y reads above its limit of 5 m" in log

            with monkeypatch.context() as patch:
                patch.setattr("twin.control_room.gate.MOST_CONNECTIONS", 0)
                room._loop.call_soon_threadsafe(room._gate.cut_all)
                expect(page.locator("#banner")).to_contain_text("No link to the server")
            expect(page.locator("#state")).to_have_text("Paused")
            assert page.inner_text("#events") == log

            page.goto(room.address)
            expect(page.get_by_role("button", name="Resume")).to_be_enabled()


def test_a_watch_has_a_lost_link_and_a_shadows_proposals_but_no_truth_or_actions(browser):
    plant = twin.Twin(scenario())
    plant.advance(1)
    board = Board(header_of(plant), plant.briefing(), shadow="mpc")
    with ControlRoom(board, None, "127.0.0.1", 0) as room, opened(browser, room.address) as page:
        expect(page.locator("#state")).to_have_text("Starting")
        board.show(plant.view(), proposals={"u": 3.0})
        board.raise_alarm("link", "is down")
        expect(page.locator("#alarms")).to_contain_text("link is down")
        expect(page.get_by_role("form", name="u")).to_contain_text("mpc would give 3.0 %")
        assert page.locator(".action:visible, #truth:visible").count() == 0
