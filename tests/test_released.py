"""What a release offered is still there. Nothing in tests/released/ is ever edited."""

import json
import subprocess
import sys

import pytest

import surface
from chiprig.clients import SMBus
from chiprig.emulator import Rig
from support import PATIENCE_S, ROOT

PROGRAMS = ROOT / "tests/released/programs"


def python(*arguments):
    command = [sys.executable, "-B", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_S)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_nothing_that_was_released_is_gone_or_changed(server):
    recorded = surface.recorded()
    assert "command run --strict alone" in recorded
    assert sorted(recorded - surface.offered(server)) == []


def test_the_record_can_hold_the_bench_and_the_markers(server):
    assert surface.offered(server) >= {
        "name chiprig.emulator.gateware.Bench.open_drain takes pulls=None",
        "name chiprig.emulator.gateware.Bench.__aenter__ is awaited and needs ()",
        "marker chiprig takes adapter",
        "marker chiprig_sweep takes patience",
        "pytest --chiprig-case",
        "ini chiprig_fail_on",
    }
    assert "chiprig.emulator.gateware" not in sys.modules  # which had a stand-in for cocotb


def test_own_chips_of_each_base_class_still_work():
    python(PROGRAMS / "own_chips.py")


def test_a_client_of_the_line_protocol_and_rest_still_works(server, tmp_path):
    (tmp_path / "ready").write_text(json.dumps(server.ready))
    python(PROGRAMS / "client.py", tmp_path / "ready")


@pytest.mark.skipif(sys.platform != "linux", reason="rig_run needs Linux")
def test_a_pytest_project_still_passes():
    assert "7 passed" in python("-m", "pytest", "-p", "no:cacheprovider", PROGRAMS / "project")


def test_a_rig_file_with_a_host_a_mux_and_a_corner_still_opens_whole():
    rig = Rig.load(ROOT / "tests/rig/format-1/real-board.toml")
    layout = rig.layout()
    assert layout["name"] == "Kombi Rückseite, rev B"
    assert layout["gpio"][17]["path"] == "wall.ldi"
    assert (rig["rom.page_bytes"], rig["rom.write_s"], rig["left.en"]) == (16, 3.5e-3, 0)
    SMBus(1, rig).write_byte_data(0x20, 0x14, 0x01)  # OLATA
    SMBus(1, rig).write_byte_data(0x20, 0x00, 0xFE)  # IODIRA
    rig.step("1ms")
    SMBus(11, rig).write_byte_data(0x66, 0x00, 0x20)
    assert rig["left.ledacnt"] == 0x20
