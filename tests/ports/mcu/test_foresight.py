"""A chain's next bytes, told ahead to spare the round trips, are those that it then sends."""

from pathlib import Path

import pytest

from chiprig.emulator.ports.mcu.bridge import run_firmware
from chiprig.emulator.ports.mcu.firmware import load_firmware
from chiprig.emulator.ports.mcu.port import port_of
from chiprig.protocols.errors import ChiprigError

pytestmark = pytest.mark.uno

BYTES = 12 * 70
RIG = """
[devices.wall]
chip = "lt3745-1"
spi = "0.0"
ldi = "cs"
count = 2
[devices.other]
chip = "lt3745-1"
spi = "0.1"
ldi = "cs"
[devices.panel]
chip = "isl97675"
[adapters.uno]
d4 = { input = "wall.vcc_v", low = 0, high = 3.3 }
d8 = "spi:0.1.cs"
d9 = "panel.pwm"
"""


@pytest.fixture
def run(avr8js, build, make_rig, tmp_path):
    """Gives what the sketch printed and what the rig saw, and how often the bridge looked ahead."""

    def run(fault=None, alter=lambda foreseen: foreseen):
        rig, looks = make_rig(RIG), []
        if fault:
            rig.inject(fault, spi="0.0", byte=40, times=2)
        port = port_of(rig)

        def answer(request):
            if request != b"foresee\n":
                return port(request)
            looks.append(request)
            return alter(port(request))

        firmware = load_firmware(build(Path(__file__).with_name("sketches") / "exchanging.ino"))
        with (tmp_path / "printed").open("w") as stdout:
            assert run_firmware(firmware, answer, 12_000_000, stdout=stdout).failure is None
        return ((tmp_path / "printed").read_text().split(), rig.events(), rig.report()), len(looks)

    return run


@pytest.mark.parametrize("fault", [None, "flip", "cut"])
def test_a_run_is_the_same_as_one_that_asks_for_every_byte(run, fault):
    foreseeing, looks = run(fault)
    assert run(fault, lambda foreseen: b"ok null\n") == (foreseeing, 1)
    assert len(set(foreseeing[0])) > 6 and len(foreseeing[0]) == 12
    assert looks < BYTES / (3 if fault else 10)


def test_a_byte_that_was_foreseen_wrongly_ends_the_run(run):
    with pytest.raises(ChiprigError, match="did not send the byte that was foreseen"):
        run(alter=lambda foreseen: foreseen.replace(b': "00', b': "01'))
