"""The Uno's timers, against the formulas and timing diagrams of the ATmega328P's datasheet."""

from itertools import pairwise
from pathlib import Path
from random import Random

import pytest

from chiprig.emulator.sim.trace import InputEvent
from support import rules

pytestmark = pytest.mark.uno

CYCLE_NS = 62.5
REGISTERS = {"ddrb": 0x24, "portb": 0x25, "ddrd": 0x2A, "portd": 0x2B, "prr": 0x64, "gtccr": 0x43}
REGISTERS |= {"tccr0a": 0x44, "tccr0b": 0x45, "tcnt0": 0x46, "ocr0a": 0x47}
REGISTERS |= {"tccr1a": 0x80, "tccr1b": 0x81, "tccr1c": 0x82, "tifr1": 0x36}
REGISTERS |= {"tcnt1": 0x84, "icr1": 0x86, "ocr1a": 0x88, "ocr1b": 0x8A}
REGISTERS |= {"tccr2a": 0xB0, "tccr2b": 0xB1, "ocr2a": 0xB3, "ocr2b": 0xB4}
WIDE = ("tcnt1", "icr1", "ocr1a", "ocr1b")


def encode(word):
    """From "tcnt1=300", "tcnt1", or a count of cycles to wait."""
    if word.isdigit():
        return f"d{int(word) // 4} 0"
    name, _, value = word.partition("=")
    places = range(2 if name in WIDE else 1)
    if not value:
        return "".join(f"r{REGISTERS[name] + n} 0" for n in places)
    return "".join(f"w{REGISTERS[name] + n} {int(value, 0) >> 8 * n & 255}" for n in places[::-1])


@pytest.fixture
def run(avr8js, build, run_image, make_rig):
    """Gives the bytes that were read, and a rig that has the panel's PWM on a pin."""

    def run(script, pin="d9"):
        rig = make_rig(f'[devices.panel]\nchip = "isl97675"\n[adapters.uno]\n{pin} = "panel.pwm"')
        image = build(Path(__file__).with_name("sketches") / "registers.ino")
        printed, ending = run_image(image, rig, 16, "".join(map(encode, script.split())) + ".")
        assert ending.failure is None
        return [int(word) for word in printed.split()], rig

    return run


def pulses(rig):
    """Each level that the pin has had since its first period, with for how many cycles."""
    edges = [event for event in rig.internals.trace.since() if isinstance(event, InputEvent)]
    return {
        (first.value, round((second.time_ns - first.time_ns) / CYCLE_NS))
        for first, second in pairwise(edges[3:])
    }


@pytest.mark.parametrize(
    ("pin", "script", "high", "low"),
    [
        # Fast PWM is high for OCR + 1 counts of TOP + 1.
        ("d6", "ddrd=0x40 ocr0a=64 tccr0a=0x83 tccr0b=2", 65 * 8, 191 * 8),
        ("d6", "ddrd=0x40 ocr0a=0 tccr0a=0xc3 tccr0b=2", 255 * 8, 8),
        ("d9", "ddrb=2 icr1=799 ocr1a=5 tccr1a=0x82 tccr1b=0x19", 6, 794),
        ("d3", "ddrd=8 ocr2a=99 ocr2b=24 tccr2a=0x23 tccr2b=0x0b", 25 * 32, 75 * 32),
        # Both kinds of phase-correct PWM are high for 2 OCR counts of 2 TOP.
        ("d9", "ddrb=2 ocr1a=100 tccr1a=0x83 tccr1b=1", 200, 1846),
        ("d10", "ddrb=4 ocr1a=400 ocr1b=3 tccr1a=0x21 tccr1b=0x11", 6, 794),
        # A toggle comes every OCR + 1 counts.
        ("d9", "ddrb=2 ocr1a=999 tccr1a=0x40 tccr1b=0x09", 1000, 1000),
        ("d9", "ddrb=2 ocr1a=999 tccr1a=0x43 tccr1b=0x19", 1000, 1000),
    ],
)
def test_every_pulse_has_the_datasheets_length_to_the_cycle(run, pin, script, high, low):
    _, rig = run(script, pin)
    assert pulses(rig) == {(1, high), (0, low)}
    assert "isl97675.short-pulse" not in rules(rig)  # 6 cycles are 375 ns, and 350 will do


@pytest.mark.parametrize("seed", range(4))
def test_any_pwm_of_timer_1_follows_the_formulas(run, seed):
    random = Random(seed)
    mode, select = random.choice([8, 9, 10, 11, 14, 15]), random.choice([1, 2, 3])
    divider, inverted = 8 ** (select - 1), random.randrange(2)
    top = random.randrange(400 // divider, 6000 // divider)
    compare = random.choice([1, top - 1, random.randrange(1, top)])
    _, rig = run(
        f"ddrb=4 {'ocr1a' if mode % 2 else 'icr1'}={top} ocr1b={compare} "
        f"tccr1a={0x20 | inverted << 4 | mode & 3} tccr1b={mode >> 2 << 3 | select}",
        "d10",
    )
    on, period = (compare + 1, top + 1) if mode > 11 else (2 * compare, 2 * top)
    assert pulses(rig) == {(1 - inverted, on * divider), (inverted, (period - on) * divider)}


@pytest.mark.parametrize(
    ("script", "duty"),
    [
        ("ocr1a=255 tccr1a=0x81 tccr1b=0x0a", 1),
        ("ocr1a=255 tccr1a=0x81 tccr1b=2", 1),
        ("ocr1a=0 tccr1a=0x81 tccr1b=2", 0),
        ("ocr1a=255 tccr1a=0x81 tccr1b=2 9000 ocr1a=0", 0),
        ("ocr1a=0 tccr1a=0x81 tccr1b=2 9000 ocr1a=0x1ff", 1),  # bits above a fixed TOP are dropped
        ("tccr1a=0xc0 tccr1c=0x80", 1),  # a forced match
    ],
)
def test_the_extremes_are_steady_levels(run, script, duty):
    _, rig = run(f"ddrb=2 {script}")
    assert (pulses(rig), rig["panel.pwm"]) == (set(), duty)


def test_in_pwm_a_new_compare_value_waits_for_the_end_of_the_period(run):
    _, rig = run("ddrb=2 icr1=9999 ocr1a=7999 tccr1a=0x82 tccr1b=0x19 34000 ocr1a=999")
    assert pulses(rig) == {(1, 8000), (0, 2000), (1, 1000), (0, 9000)}


def test_flags_counts_and_the_wide_registers(run):
    read, _ = run(
        "ocr1b=0x1234 ocr1b tcnt1=0xfffe ocr1a=0xfffe gtccr=1 tccr1b=5 2400 tcnt1 tifr1 "
        "tifr1=1 tifr1 icr1=2 tccr1b=0x19 tifr1"
    )
    # The write to TCNT1 blocks the match with OCR1A. ICF1 marks a TOP that is ICR1.
    assert read == [0x34, 0x12, 0, 0, 0x01, 0, 0x20]


def test_a_pin_can_clock_a_timer_and_nothing_does_while_it_is_held_or_off(run):
    read, _ = run(
        "ddrd=0x10 tccr0b=7 portd=0x10 portd=0 portd=0x10 tcnt0 "
        "gtccr=0x81 tccr0b=3 1000 tcnt0 gtccr=0 640 prr=0x20 tcnt0 1000 tcnt0"
    )
    assert read == [2, 2, 12, 12]  # 640 cycles are ten counts


@pytest.mark.parametrize(
    ("script", "captures"),
    [
        ("portb=1 tcnt1=7 portb=0", True),
        ("tcnt1=7 portb=1", False),
        ("tccr1b=0x40 tcnt1=7 portb=1 tcnt1=9 portb=0", True),
        ("tccr1b=0xc0 tcnt1=7 portb=1", True),  # through the noise canceller
        ("tccr1b=0x18 portb=1 tcnt1=7 portb=0", False),  # ICR1 is TOP
        ("portb=1 tcnt1=7 prr=8 portb=0 prr=0", False),
    ],
)
def test_d8_can_be_captured_as_an_output_too(run, script, captures):
    read, _ = run(f"ddrb=1 {script} tifr1 icr1")
    assert read == ([0x20, 7, 0] if captures else [0, 0, 0])
