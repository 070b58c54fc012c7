"""`chiprig sweep` on firmware."""

import json
import shlex
from pathlib import Path

import pytest

from chiprig.emulator.rig.file import BUILT_IN
from support import ROOT, chiprig

pytestmark = [pytest.mark.sweeps, pytest.mark.usefixtures("avr8js")]

SKETCHES = Path(__file__).with_name("sketches")


@pytest.fixture
def sweep(build, tmp_path):
    def sweep(sketch, *options):
        report, image = tmp_path / "report.json", build(sketch)
        skips = "--skip", "seed=*", "--skip", "corner=*"
        done = chiprig("sweep", "--report", report, *skips, *options, image, timeout=300)
        print(done.stdout, done.stderr)
        return done, {case["name"]: case for case in json.loads(report.read_text())["cases"]}

    return sweep


def test_a_sketch_that_looks_at_no_result_is_silent_and_hangs(sweep):
    done, cases = sweep(SKETCHES / "unchecked.ino", "--for", "100ms")
    assert done.returncode == 1
    assert cases["nack@2"]["outcome"] == "silent"
    assert "backlight.leda1_ma is 0, not 16.5" in cases["nack@2"]["differences"]
    assert cases["timeout@1.1"]["outcome"] == cases["timeout@2.1"]["outcome"] == "hung"
    again = chiprig(*shlex.split(cases["nack@2"]["repeat"])[1:])
    assert again.stdout.strip() == "lit" and "case nack@2: its address gets no ACK" in again.stderr


def test_a_loop_that_a_fault_shifts_in_time_passes(sweep):
    done, cases = sweep(SKETCHES / "blinking.ino", "--for", "200ms", "--budget", "8")
    assert done.returncode == 0
    assert {case["outcome"] for case in cases.values()} == {"recovered", "reported"}
    assert '"no backlight" is taken for a report' in done.stdout


def test_the_example_passes_though_a_fault_shifts_its_pwm(sweep):
    example = ROOT / "examples/arduino/four_chips/four_chips.ino"
    done, cases = sweep(example, "--for", "200ms", "--skip", "*@[!13]*", "--skip", "[atu]*")
    assert done.returncode == 0 and cases["nack@3"]["outcome"] == "recovered"
    assert "never reached" not in done.stdout


@pytest.mark.parametrize("duration", ["100ms", "100.4ms", "100.8ms", "101.2ms"])
@pytest.mark.parametrize("careless", [False, True])
def test_pwm_is_judged_by_its_duty_wherever_in_a_period_the_run_ends(
    sweep, rig_file, duration, careless
):
    wiring = "" if careless else "[adapters.uno]\na0 = false"
    rig = "--rig", rig_file(BUILT_IN.read_text() + wiring)
    done, cases = sweep(SKETCHES / "dimming.ino", *rig, "--for", duration, "--skip", "[atu]*")
    assert (done.returncode, cases["nack@1"]["outcome"]) == (careless, "recovered")
    if careless:
        assert cases["nack@2"]["outcome"] == "silent"
        assert "panel.ch1_ma is 12, not 5.02" in cases["nack@2"]["differences"]
