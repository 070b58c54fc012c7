"""What avr8js has wrong in the Uno's core, ADC and ports."""

import re
import subprocess
from pathlib import Path

import pytest

from support import PATIENCE_S, need

pytestmark = pytest.mark.uno

SKETCHES = Path(__file__).with_name("sketches")
BANDGAP = int(1.1 / 5 * 1024)


def test_results_flags_and_cycles_are_the_same_as_simavrs(avr8js, build, run_image, rig):
    image = build(SKETCHES / "arithmetic.ino")
    command = [need("simavr"), "-m", "atmega328p", "-f", "16000000", image.with_suffix(".elf")]
    done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_S)
    theirs, ours = (
        dict(re.findall(r"([a-z ]+)=(\d+)", re.sub("\x1b.*?m", "", printed)))
        for printed in (done.stdout + done.stderr, run_image(image, rig, 400)[0])
    )
    assert (ours, len(ours), ours["cbi cycles"]) == (theirs, 35, "2")


@pytest.mark.parametrize(
    ("key", "numbers", "warnings"),
    [
        ("h", [BANDGAP, BANDGAP], ["the ADC lost a result; read ADCL first, and then ADCH"]),
        ("l", [BANDGAP << 6], []),
        ("a", [0], []),
        ("o", [0], ["the ADC was started while it was off"]),
        ("i", [BANDGAP], []),
        ("I", [0], []),
        ("d", [1, 0, 0], []),
        ("s", [0x1E, 0x95, 0x0F, 0xDE, 0], []),
    ],
)
def test_registers_follow_the_datasheet(avr8js, build, run_image, rig, key, numbers, warnings):
    printed, ending = run_image(build(SKETCHES / "converting.ino"), rig, 5, key)
    assert list(map(int, printed.split())) == numbers
    assert [finding.message for finding in ending.findings] == warnings


def test_a_negative_exit_status_is_a_failure(avr8js, build, run_image, rig):
    _, ending = run_image(build(SKETCHES / "converting.ino"), rig, 5, "x")
    assert "exited with status -1" in ending.failure
