"""The dashboard and the guards, in headless Chromium."""

import re
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest
from browsing import chromium
from playwright.sync_api import expect

from chiprig.clients import Lt3745
from support import PATIENCE_S, served, wait_for

pytestmark = pytest.mark.browser

expect.set_options(timeout=PATIENCE_S * 1000)

WALL = '[devices.wall]\nchip = "lt3745-1"\nspi = "0.0"\nldi = "cs"\n'
MARKUP = '<img src=x onerror="document.title=1"><b id=forged>'
CHIP = f"""
from chiprig.emulator import ERROR, RegisterChip, Rule, output, pin, register

MARKUP = {MARKUP!r}

class Lamp(RegisterChip):
    title = MARKUP
    address = 0x42
    en: int = pin(1, MARKUP)
    mode: int = register(
        MARKUP, address=0, fields={{"GAIN": (5, 4), MARKUP: (0, 0)}}, explain=lambda _: MARKUP
    )
    lamp_ma: float = output(MARKUP, full_scale=100)

    def update(self):
        super().update()
        self.lamp_ma = self.mode
        self.watch(Rule("lamp.markup", ERROR, source=MARKUP), bool(self.mode), lambda: MARKUP)
"""


@pytest.fixture(scope="module")
def browser():
    with chromium("--host-resolver-rules=MAP rebound.test 127.0.0.1") as browser:
        yield browser


@pytest.fixture
def complaints():
    """The page's console errors. A test takes away those that it means to cause."""
    return []


@pytest.fixture
def page(browser, complaints):
    with browser.new_context(viewport={"width": 1440, "height": 1000}) as context:
        context.set_default_timeout(PATIENCE_S * 1000)
        page = context.new_page()
        page.on("console", lambda m: m.type in ("error", "warning") and complaints.append(m.text))
        page.on("pageerror", lambda error: complaints.append(str(error)))
        yield page
        assert not complaints


def visit(page, server):
    page.goto(server.url)
    expect(page.get_by_role("status")).to_have_text("live")


def card(page, name):
    return page.get_by_role("region", name=name, exact=True)


def signal(page, device, name):
    return card(page, device).locator(f'[data-signal="{name}"]')


def test_an_led_lights_a_fault_is_injected_and_its_finding_arrives(page, server):
    asked = []
    page.on("request", lambda request: asked.append(request.url))
    visit(page, server)
    led = signal(page, "backlight", "leda1_ma")
    expect(led.locator("i")).to_have_css("box-shadow", re.compile(r", 0\) 0px 0px 0px 0px"))
    with server.lines() as ask:
        assert [ask("i2c 1 w2@0x66 0x00 0x3f"), ask("i2c 1 w2@0x66 0x03 0x01")] == ["ok", "ok"]
        expect(led).to_contain_text("32.0")
        expect(led.locator("i")).to_have_css("box-shadow", re.compile(r"0px 0px 16px 3px"))
        expect(signal(page, "backlight", "ledpwrcnt")).to_contain_text("LEDA2=0LEDA1=1")
        expect(card(page, "Log")).to_contain_text("0x66  write LEDACNT=0x3f (32 mA)")

        page.get_by_role("button", name="Inject").click()
        expect(card(page, "Bus faults")).to_contain_text("nack i2c-1 0x66 · byte 0 · 1 left")
        assert ask("i2c 1 w2@0x66 0x00 0x10") == "nack 0 0"
    expect(card(page, "Findings")).to_contain_text("i2c.lost-write")
    expect(card(page, "Findings").locator("cite")).to_contain_text("BD1606MVV")

    card(page, "backlight").get_by_role("button", name="Inputs").click()
    card(page, "backlight").get_by_label("leda1_fault", exact=True).select_option("open")
    expect(led).to_contain_text("0.0")
    assert all(url.startswith(server.url + "/") for url in asked)


def test_the_keyboard_alone_works_the_clock_the_inputs_and_the_scope(page, server, complaints):
    def tab_to(target):
        for _ in range(200):
            page.keyboard.press("Tab")
            if target.evaluate("element => element === document.activeElement"):
                return
        pytest.fail(f"Tab never reached {target}")

    visit(page, server)
    tab_to(page.get_by_label("Time to step"))
    page.keyboard.type("25ms\n")
    expect(page.locator("#now")).to_have_text("0.025 000")
    backlight = card(page, "backlight")
    tab_to(backlight.get_by_label("Plot vout_v"))
    page.keyboard.press("Space")
    tab_to(backlight.get_by_role("button", name="Inputs"))
    page.keyboard.press("Enter")
    tab_to(supply := backlight.get_by_label("vin_v", exact=True))
    page.keyboard.type("4V2\n")
    expect(supply).to_have_value("4.2 V")
    lane = page.locator('.lane[data-signal="backlight.vout_v"]')
    expect(lane.locator("b")).to_have_text("4.2 V")
    # Of 30 ms across and 5 V high: 3.6 V until 25 ms.
    expect(lane.locator(".line")).to_have_attribute("d", "M0 28.0H833.3V16.0H833.3")

    page.keyboard.press("Control+a")
    page.keyboard.type("3,3\n")
    expect(page.get_by_role("alert")).to_contain_text('"3,3" has a comma')
    expect(supply).to_have_value("4.2 V")
    assert "422" in complaints.pop()


def test_run_pause_reset_and_the_themes(page, server):
    visit(page, server)
    page.get_by_role("button", name="Run").click()
    expect(page.locator("#now")).not_to_have_text("0.000 000")
    page.get_by_role("button", name="Pause").click()
    expect(page.locator("#mode")).to_have_text("manual")
    page.get_by_role("button", name="Reset", exact=True).click()
    expect(page.locator("#now")).to_have_text("0.000 000")
    expect(card(page, "Log")).to_contain_text("rig reset")

    page.emulate_media(color_scheme="dark")
    expect(page.locator("body")).to_have_css("background-color", "rgb(13, 16, 20)")
    page.get_by_label("Theme").select_option("Light")
    page.reload()
    expect(page.locator("body")).to_have_css("background-color", "rgb(233, 235, 238)")


def test_a_users_chip_gets_a_card_and_its_words_stay_text(page, tmp_path, rig_file):
    (tmp_path / "lamp.py").write_text(CHIP)
    board = rig_file(f"name = '{MARKUP}'\n[devices.constructor]\nchip = './lamp.py:Lamp'\ni2c = 1")
    with served(tmp_path, board) as server, server.lines() as ask:
        visit(page, server)
        ask("i2c 1 w2@0x42 0x00 0x21")
        expect(signal(page, "constructor", "lamp_ma")).to_contain_text("33.0")
        expect(signal(page, "constructor", "mode")).to_contain_text(f"GAIN=2{MARKUP}=1")
        for panel in ("Findings", "Log"):
            expect(card(page, panel)).to_contain_text(MARKUP)
        expect(page.locator("#rig-name")).to_have_text(MARKUP)
        expect(page.locator("#forged, main img")).to_have_count(0)
        page.goto("about:blank")


def test_a_chain_of_a_thousand_is_a_grid_in_which_any_chip_can_be_had(page, tmp_path, rig_file):
    board = rig_file(WALL + "count = 1000\n")
    with served(tmp_path, board, "--clock", "manual") as server, server.connect() as rig:
        Lt3745(partial(rig.spi, "0.0"), 1000).set_grayscale([0] * 15_984 + [4095] * 16)
        visit(page, server)
        wall = card(page, "wall")
        expect(wall).to_contain_text("1,000 on")
        lit = """canvas => canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height)
            .data.filter((red, at) => at % 4 == 0 && red > 100).length"""
        assert wall.locator("canvas").evaluate(lit) == 16
        assert page.locator("*").count() < 2000

        box = wall.locator("canvas").bounding_box()
        last = {"x": box["width"] * 9.5 / 45, "y": box["height"] - 2}  # in 23 rows of 45
        wall.locator("canvas").click(position=last)
        expect(signal(page, "wall", "led15_ma")).to_contain_text(f"{rig['wall.999.led15_ma']:.1f}")
        page.keyboard.press("ArrowLeft")
        expect(wall.get_by_role("spinbutton")).to_have_value("998")
        wall.get_by_role("button", name="Inputs").click()
        wall.get_by_label("led3_fault", exact=True).select_option("short")
        wait_for(lambda: rig["wall.led3_fault"][997:] == ["none", "short", "none"])
        page.goto("about:blank")


RED = """canvas => {
    const copy = new OffscreenCanvas(canvas.width, canvas.height).getContext("2d");
    copy.drawImage(canvas, 0, 0);
    const { data } = copy.getImageData(0, 0, canvas.width, canvas.height);
    const pixels = [...Array(data.length / 4).keys()];
    return pixels.filter((at) => data[at * 4] == 255 && data[at * 4 + 1] < 100)
        .map((at) => [at % canvas.width, Math.floor(at / canvas.width)]);
}"""


def test_one_faulty_led_among_twenty_thousand_is_ringed_and_named(page, tmp_path, rig_file):
    grid = "[dashboard.wall]\nrows = 25\ncolumns = 50\nserpentine = true\n"
    board = rig_file(WALL + "count = 1250\n" + grid)
    with served(tmp_path, board, "--clock", "manual") as server, server.connect() as rig:
        Lt3745(partial(rig.spi, "0.0"), 1250).set_grayscale([4095] * 20_000)
        visit(page, server)
        wall = card(page, "wall")
        canvas, ring, number = map(wall.locator, ("canvas", ".ring", "[type=number]"))
        expect(wall).to_contain_text("1,250 on")
        expect(ring).to_have_count(0)

        rig["wall.781.led9_fault"] = "open"
        expect(wall.get_by_role("listitem")).to_have_text(
            "chip 781 led9 · row 15, column 18 · led9_fault=open led9_flag=1"
        )
        assert canvas.evaluate(RED) == [[18 * 4 + 1, 15 * 4 + 2]]
        box = canvas.bounding_box()
        x, y = box["x"] + box["width"] * 73.5 / 200, box["y"] + box["height"] * 62.5 / 100
        around = ring.bounding_box()
        centre = [around["x"] + around["width"] / 2, around["y"] + around["height"] / 2]
        assert centre == pytest.approx([x, y], abs=1)
        ring.click()
        expect(number).to_have_value("781")
        expect(wall.locator(".led.bad")).to_have_attribute("data-signal", "led9_ma")

        rig.update({"wall.3.led0_fault": "short", "wall.1200.vcc_v": 0})
        for button, chip in [("2 faulty LEDs", 3), ("2 faulty LEDs", 781), ("1 off", 1200)]:
            wall.get_by_role("button", name=button).click()
            expect(number).to_have_value(str(chip))

        rig["wall.led9_fault"] = "short"
        expect(wall.get_by_role("listitem").last).to_have_text("1,201 more")
        assert len(canvas.evaluate(RED)) == 1251
        rig.update({"wall.led9_fault": "none", "wall.3.led0_fault": "none"})
        expect(ring).to_have_count(0)
        page.goto("about:blank")


def test_a_grid_puts_each_chip_where_it_is_wired(page, server):
    script = """async (grid) => {
        const { Grid } = await import("/static/grid.js");
        const wall = new Grid({ count: 5, grid }, 16);
        const rows = [0, 1].map((row) => [0, 1, 2].map((at) => wall.chipAt(row, at) ?? "."));
        const found = [0, 1, 2, 3, 4].map((chip) => wall.chipAt(...wall.placeOf(chip)));
        return [rows.map((row) => row.join("")).join(" "), found.join("")];
    }"""
    visit(page, server)
    for first, along, serpentine, picture in [
        ("top-left", "rows", False, "012 34."),
        ("top-right", "rows", True, "210 34."),
        ("bottom-left", "columns", False, "13. 024"),
        ("bottom-right", "columns", True, ".21 430"),
    ]:
        grid = {"rows": 2, "columns": 3, "first": first, "along": along, "serpentine": serpentine}
        assert page.evaluate(script, grid) == [picture, "01234"]


def test_asks_for_the_token_downloads_with_it_and_reconnects(page, tmp_path, rig_file, complaints):
    with served(tmp_path, "--token", "sesame") as server:
        page.goto(server.url)
        for token, hint in [("wrong", "$CHIPRIG_TOKEN"), ("sesame", "Try again")]:
            expect(page.get_by_role("dialog")).to_contain_text(hint)
            page.get_by_role("textbox", name="Token").fill(token)
            page.keyboard.press("Enter")
        expect(page.get_by_role("status")).to_have_text("live")
        with page.expect_download() as download:
            page.get_by_role("link", name="pcap").click()
        assert download.value.suggested_filename == "demo.pcap"
        assert download.value.path().read_bytes()[20:24] == bytes([209, 0, 0, 0])
    expect(page.get_by_role("status")).to_have_text("reconnecting")

    # Another rig, without the signals that the page was plotting.
    board = rig_file('[devices.other]\nchip = "isl97675"\n')
    with served(tmp_path, board, "--http-port", server.url.rpartition(":")[2]):
        expect(card(page, "other")).to_contain_text("on")
        expect(page.get_by_role("status")).to_have_text("live")
        page.goto("about:blank")
    complaints[:] = [each for each in complaints if not re.search("401|net::ERR_", each)]


def test_a_download_without_a_token_is_a_plain_link(page, server):
    visit(page, server)
    with page.expect_download() as download:
        page.get_by_role("link", name="VCD", exact=True).click()
    assert download.value.path().read_bytes() == server.http.get("/api/trace.vcd").content


# ---- From another origin


@pytest.fixture
def stranger(browser, tmp_path):
    """A page from a second origin on loopback."""
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as other, browser.new_context() as context:
        threading.Thread(target=other.serve_forever, args=[0.01]).start()
        try:
            page = context.new_page()
            page.goto(f"http://127.0.0.1:{other.server_port}")
            yield page
        finally:
            other.shutdown()


def fetch(page, url, **options):
    script = (
        "([url, options]) => fetch(url, options).then(r => r.status || r.type, () => 'blocked')"
    )
    return page.evaluate(script, [url, options])


def test_a_page_from_another_origin_can_neither_read_nor_change_the_rig(stranger, server):
    server.http.post("/api/clock/step", json={"duration": "1ms"})
    for path in ("devices", "events", "trace.log"):
        assert fetch(stranger, f"{server.url}/api/{path}") == "blocked"
    json = {"headers": {"Content-Type": "application/json"}, "body": '{"value": 0}'}
    assert fetch(stranger, f"{server.url}/api/signals/pmic.en", method="PUT", **json) == "blocked"

    # A form needs no one's leave to be sent, so only the server can refuse it.
    stranger.set_content(f'<form method=post action="{server.url}/api/reset"><button></form>')
    with stranger.expect_response(f"{server.url}/api/reset") as posted:
        stranger.get_by_role("button").click()
    assert posted.value.status == 403
    assert server.http.get("/api/clock").json()["now_ns"] == 1_000_000
    assert server.http.get("/api/signals/pmic.en").json()["value"] == 1


def test_another_origin_cannot_frame_the_dashboard(stranger, server):
    with stranger.expect_event("requestfailed") as failed:
        stranger.set_content(f'<iframe src="{server.url}/"></iframe>')
    assert failed.value.failure == "net::ERR_BLOCKED_BY_RESPONSE"


def test_a_name_rebound_to_this_server_is_refused(stranger, server):
    rebound = server.url.replace("127.0.0.1", "rebound.test")
    assert stranger.goto(rebound).status == 403
    assert stranger.goto(f"{rebound}/api/devices").status == 403


def test_a_browsers_request_to_the_tcp_port_runs_no_command(stranger, server):
    options = {"method": "POST", "mode": "no-cors", "body": "\nset pmic.en 0\n"}
    assert fetch(stranger, f"http://{server.tcp}/", **options) == "opaque"  # so it was answered
    with server.lines() as ask:
        assert ask("get pmic.en") == "ok 1"


def test_a_chip_can_be_left_holding_sda(page, server):
    visit(page, server)
    page.locator('select[name="kind"]').select_option("stuck")
    page.get_by_role("button", name="Inject").click()
    with server.lines() as ask:
        wait_for(lambda: ask("get i2c:1.sda") == "ok 0")
