"""A board with a mux and an expander, through a server's ports and views."""

import pytest
from browsing import chromium
from playwright.sync_api import expect

from chiprig.emulator import Rig
from chiprig.emulator.views.timeline.export import export
from chiprig.protocols.remote.log import TraceFormat
from support import PATIENCE_S, ROOT, chiprig, served

BOARD = ROOT / "tests/rig/muxed.toml"


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with served(tmp_path_factory.mktemp("muxed"), BOARD, "--clock", "manual") as server:
        with server.lines() as ask:
            assert ask("i2c 11 w2@0x66 0 0x20 w1 0 r1") == "ok 0x20"
            assert ask("i2c 11 start 0x66 w").startswith("error i2c 11 is a mux's channel")
        yield server


def test_status_rest_and_the_log_say_where_a_device_is(server):
    lines = chiprig("status", "--connect", server.tcp).stdout.splitlines()
    assert {"left  bd1606  i2c-1 0x66 behind mux.0  on", "  high       ch1"} <= set(lines)
    segments = {each["name"]: each["segment"] for each in server.http.get("/api/devices").json()}
    assert segments == {"mux": None, "left": "mux.0", "right": "mux.1", "rom": "mux.1", "io": None}
    log = chiprig("trace", "--no-follow", "--connect", server.tcp).stdout
    assert "i2c-1  0x66 (right on mux.1)  write LEDACNT=0x20" in log


@pytest.mark.browser
def test_the_dashboard_shows_segments_and_drives_a_pin_that_goes_both_ways(server):
    with chromium() as browser:
        page, patience = browser.new_page(), {"timeout": PATIENCE_S * 1000}
        page.goto(server.url)
        right, io = (page.get_by_role("region", name=name, exact=True) for name in ("right", "io"))
        expect(right.locator(".where")).to_have_text("BD1606 · i2c-1 0x66 behind mux.1", **patience)
        io.get_by_role("button", name="Inputs").click()
        io.get_by_label("gpb7_outside", exact=True).select_option("high")
        expect(io.locator('[data-group="gp"] .bits')).to_have_text("1000000100000010", **patience)
        targets = page.locator('select[name="target"] option').all_inner_texts()
        assert targets == ["mux", "left, right", "rom", "io", "i2c-1", "i2c-11"]


def test_the_stub_bridge_refuses_what_it_cannot_stand_for():
    done = chiprig("serve", BOARD, "--port", 0, "--http-port", 0, "--i2c-stub")
    assert done.returncode != 0
    assert "left is behind mux.0; use --vhost-user-i2c" in done.stderr


def test_a_vcd_file_and_check_say_where_a_device_is():
    rig = Rig.load(BOARD)
    dump = b"".join(export(rig.internals, TraceFormat.VCD)).decode()
    assert "left is at 0x66 on i2c1, behind mux.0" in dump
    assert " mux.ch0 " in dump
    assert "bd1606 at 0x66 on i2c 1, behind mux.1" in chiprig("check", BOARD).stdout
