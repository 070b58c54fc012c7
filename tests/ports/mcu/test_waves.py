"""A steady PWM's edges reach the rig late and in bulk, which must change nothing."""

import re
from pathlib import Path

import pytest

from chiprig.emulator.rig.file import BUILT_IN
from chiprig.emulator.sim.trace import CAPACITY
from chiprig.protocols.errors import ChiprigError

pytestmark = pytest.mark.uno

PINS = """
[adapters.uno]
d4 = { input = "panel.vin_v", low = 0, high = 12 }
a0 = "panel.vout_v"
"""


@pytest.fixture
def run(avr8js, build, make_rig, run_image):
    def run(seed, ms, more=""):
        rig = make_rig(BUILT_IN.read_text() + PINS + more)
        rig.step("1ms")  # the rig's time is not the MCU's
        image = build(Path(__file__).with_name("sketches") / "waving.ino")
        printed, ending = run_image(image, rig, ms, seed)
        assert ending.failure is None
        return printed, rig

    return run


@pytest.mark.parametrize("seed", "abc")
def test_a_run_is_the_same_as_one_that_sends_each_edge(run, observed, waves, stop_holding, seed):
    printed, holding = run(seed, 300)
    assert sum(wave.count for wave in waves) > 200
    stop_holding()
    also_printed, sending = run(seed, 300)
    assert (printed, observed(holding), waves) == (also_printed, observed(sending), [])


def test_a_trace_that_overflows_is_whole_from_where_it_says(run, observed, stop_holding):
    _, holding = run("A", 700)
    with pytest.raises(ChiprigError, match="has dropped") as refusal:
        holding.events()
    since_ns = int(re.search(r"since_ns=(\d+)", str(refusal.value))[1])
    stop_holding()
    _, sending = run("A", 600)  # so that it reaches further back
    edges, expected = observed(holding, since_ns)[0], observed(sending, since_ns)[0]
    assert len(expected) > CAPACITY / 2 and edges[: len(expected)] == expected


def test_no_edge_is_held_that_a_wire_carries_on(run, waves):
    _, rig = run("A", 20, '[wires]\n"pmic.vflk" = "panel.pwm"')
    assert sum(getattr(event, "path", "") == "pmic.vflk" for event in rig.events()) > 1000
    assert not waves
