"""Sketches in avr8js, on a rig in this process."""

import subprocess
from functools import partial
from pathlib import Path

import pytest

from chiprig.emulator.ports.mcu.firmware import load_firmware
from chiprig.emulator.rig.file import BUILT_IN
from chiprig.emulator.sim.clock import Timer
from chiprig.emulator.sim.trace import I2cEvent, InputEvent, SpiEvent
from chiprig.protocols.errors import ChiprigError
from support import ROOT, need, rules

pytestmark = pytest.mark.uno

SKETCHES = Path(__file__).with_name("sketches")


@pytest.fixture
def run(avr8js, build, run_image):
    """Runs a sketch to the end of its time, and gives the words that it printed."""

    def run(rig, name, ms, *faults, typed=""):
        for fault in faults:
            kind, *options = fault.split()
            rig.inject(kind, i2c=1, **{k: int(v) for k, v in (each.split("=") for each in options)})
        image = build(SKETCHES / f"{name}.ino").with_suffix(".elf")
        printed, ending = run_image(image, rig, ms, typed)
        assert (rig.now_ns, ending.failure) == (ms * 1_000_000, None)
        return printed.split()

    return run


def events(rig, kind):
    return [event for event in rig.internals.trace.since() if isinstance(event, kind)]


@pytest.mark.parametrize(
    ("faults", "printed"),
    [
        ((), "8 18 28 10 40 50 58 40 idle"),
        (("nack times=1",), "8 20 30 10 40 50 58 40 idle"),
        (("nack byte=2",), "8 18 28 10 48 50 58 FF idle"),
        (("arbitration byte=1",), "8 18 38"),
        (("cut byte=3",), "8 18 28 10 40 0"),
        (("timeout",), "8 18"),
    ],
)
def test_twsr_has_the_datasheets_status_codes(run, rig, faults, printed):
    assert run(rig, "twi", 3, *faults) == printed.split()


@pytest.mark.parametrize(
    ("fault", "code"),
    [("nack", 2), ("nack byte=2", 3), ("arbitration", 4), ("cut", 4), ("timeout", 5), ("hold", 5)],
)
def test_wire_returns_its_code_for_a_fault_and_then_recovers(run, rig, fault, code):
    assert run(rig, "wire", 4, fault) == [str(code), "0"]
    assert rig["backlight.ledpwrcnt"] == 0x40


def test_the_bytes_of_a_transaction_are_spaced_by_the_bit_rate_that_the_sketch_set(run, rig):
    run(rig, "wire", 2)
    event = events(rig, I2cEvent)[0]
    start, pointer, data, stop = (step[0] for step in event.steps)
    assert event.bit_ns == 2500
    # The rest is Wire's interrupt handler.
    assert 25_000 < pointer - start < 35_000
    assert 22_500 < data - pointer < 32_500 > stop - data


def test_with_no_i2c_bus_nothing_answers(run, make_rig):
    assert run(make_rig('[devices.panel]\nchip = "isl97675"'), "wire", 2) == ["2", "2"]


def test_pins_drive_read_measure_and_interrupt(run, make_rig):
    rig = make_rig(
        BUILT_IN.read_text()
        + '[adapters.uno]\nd2 = "pmic.reset"\na0 = "pmic.vcom_v"\n'
        + 'd4 = { input = "pmic.vin_v", low = 0, high = 5 }'
    )
    *levels, delay_us = map(int, run(rig, "pins", 20))
    assert levels == [0, 1, 1, 615, 1, 0]  # 3.004 V of 5, in 1024 steps
    assert delay_us == pytest.approx(12_170, abs=150)  # RESET's delay
    assert rig["pmic.vin_v"] == 3.3


@pytest.mark.parametrize("way", ["polled", "interrupt"])
def test_input_capture_times_a_chips_edges_to_the_count(run, make_rig, way):
    rig = make_rig('[devices.panel]\nchip = "isl97675"\n[adapters.uno]\nd8 = "panel.en"')
    for us, level in ((2000, 0), (2777, 1), (3234, 0)):
        Timer(rig.internals.clock, partial(rig.update, {"panel.en": level}), "").start(us * 1000)
    assert run(rig, "capturing", 5, typed=way[0]) == [str(16 * (3234 - 2000))]


def test_an_interrupt_sees_each_edge_that_the_firmware_itself_causes(run, make_rig):
    rig = make_rig('[devices.io]\nchip = "mcp23017"\ni2c = 1\n[adapters.uno]\nd2 = "io.gpa0"')
    assert run(rig, "pulsing", 3) == ["10"]


def test_bits_shifted_by_hand_reach_the_chain_and_the_spi_settings_do_too(run, make_rig):
    rig = make_rig('[devices.wall]\nchip = "lt3745-1"\nspi = "0.0"\nldi = "cs"')
    assert run(rig, "shifting", 6) == ["D0"]
    assert (rig["wall.0.dc15"], rig["wall.0.enabled"]) == (0x34, 1)
    last = events(rig, SpiEvent)[-1]
    assert (last.sent, last.mode, last.speed_hz) == (b"\x80", 1, 8e6)
    assert rules(rig) == ["lt3745.spi-mode"]


def test_a_sketch_bit_bangs_i2c_clears_the_bus_and_waits_for_a_stretched_clock(run, make_rig):
    sensor = f'chip = "{ROOT}/tests/sim/wired_chips.py:Sensor"\ni2c = 1\nread_us = 3000'
    rig = make_rig(f'[devices.pmic]\nchip = "isl78419"\ni2c = 1\n[devices.sensor]\n{sensor}')
    assert run(rig, "banging", 8, "stuck") == ["9", "0", "1", "40", "3", "5A"]
    assert [finding.message for finding in rig.findings] == [
        "SCL's low time (tLOW) was 125 ns; the least is 480 ns"
    ]


def test_a_watchdog_reset_lets_the_pins_go_and_keeps_both_memories(avr8js, build, run_image, rig):
    printed, ending = run_image(build(SKETCHES / "watchdog.ino").with_suffix(".elf"), rig, 25)
    assert printed.split() == ["7", "1", "8", "8", "42"]
    assert (ending.failure, ending.notes) == (None, ["the watchdog reset the MCU"])
    off, on = events(rig, InputEvent)
    assert (off.path, off.value, on.value) == ("backlight.en", 0, 1)
    assert on.time_ns - off.time_ns == pytest.approx(16e6, rel=0.01)


def test_pwm_that_goes_on_does_not_hide_a_hang(avr8js, build, run_image, rig):
    rig.inject("timeout", i2c=1)
    _, ending = run_image(build(SKETCHES / "dimmed.ino"), rig, 60)
    assert (ending.hung, rig["panel.pwm_hz"]) == (True, pytest.approx(16e6 / 64 / 510))


@pytest.mark.parametrize(
    ("key", "hung", "what"),
    [
        ("s", False, "the TWI, whose bus is held low"),
        ("l", True, "the TWI, whose bus is held low"),
        ("p", True, "the TWI, whose bus is held low"),
        ("i", True, "the TWI, whose interrupt is not served"),
        ("o", True, "the SPI, which SPI.begin has not enabled"),
    ],
)
def test_a_wait_is_a_hang_unless_it_is_given_up(avr8js, build, run_image, rig, key, hung, what):
    rig.inject("timeout", i2c=1, byte=0)
    _, ending = run_image(build(SKETCHES / "patient.ino"), rig, 60, key)
    assert ending.hung is hung
    assert what in (ending.failure if hung else ending.notes[0])


@pytest.mark.parametrize("ms", [260, 275, 295])
def test_a_slow_poll_is_a_hang_wherever_the_run_ends(avr8js, build, run_image, rig, ms):
    rig.inject("timeout", i2c=1, byte=0)
    assert run_image(build(SKETCHES / "patient.ino"), rig, ms, "P")[1].hung


@pytest.mark.parametrize(("ms", "hung"), [(85, False), (2000, True)])
def test_only_a_stretch_of_over_a_second_is_a_hang(
    avr8js, build, run_image, rig, stretching, ms, hung
):
    stretching(rig, ms)
    _, ending = run_image(build(SKETCHES / "patient.ino"), rig, 60, "l")
    assert (ending.hung, "i2c.abandoned" in rules(rig)) == (hung, False)


@pytest.mark.parametrize(
    ("key", "ms", "printed"),
    [
        pytest.param("f", 8, ["0"], id="none comes while a frame moves the stack"),
        pytest.param("s", 1, ["1"], id="an instruction runs between two"),
        pytest.param("r", 1, ["12"], id="from sleep, the response takes eight cycles"),
        pytest.param("w", 85, ["64", "16"], id="the watchdog's period may shrink"),
        pytest.param("c", 7, ["5"], id="ICR1 as TOP has the capture's"),
    ],
)
def test_interrupts_come_when_the_datasheet_says(run, rig, key, ms, printed):
    assert run(rig, "interrupted", ms, typed=key) == printed


def test_a_timer_counts_the_edges_of_a_wired_pin_that_is_never_read(run, make_rig):
    rig = make_rig('[devices.panel]\nchip = "isl97675"\n[adapters.uno]\nd5 = "panel.en"')
    rig["panel.en"] = 1
    clock = rig.internals.clock
    for ms in range(1, 7):
        Timer(clock, lambda ms=ms: rig.update({"panel.en": 1 - ms % 2}), "panel").start(ms * 10**6)
    assert run(rig, "interrupted", 10, typed="p") == ["3"]


def test_the_peripherals_flags_follow_the_datasheet(run, rig):
    verdicts = run(rig, "flags", 12)
    assert [verdict[:3] for verdict in verdicts] == ["ok:"] * 10, verdicts


def test_a_driver_that_waits_for_no_flag_loses_bytes(avr8js, build, run_image, rig):
    printed, ending = run_image(build(SKETCHES / "flags.ino"), rig, 5, "h")
    (short,) = (each for each in rig.findings if each.rule == "lt3745.short-frame")
    assert (printed, "latched after 192 bits" in short.message) == ("ab", True)
    assert [(each.rule, each.message.split(",")[0]) for each in ending.findings] == [
        ("firmware.misuse", "the SPI lost a byte"),
        ("firmware.misuse", "the UART lost a byte"),
    ]


def test_skipping_a_loops_turns_changes_no_cycle(run, rig, stop_skipping):
    skipping = run(rig, "spinning", 65), rig.events()
    stop_skipping("uno")
    rig.reset()
    patched, *printed = run(rig, "spinning", 65)
    assert (patched, len(printed)) == ("0", 7)
    assert (printed, rig.events()) == skipping


def test_a_chip_that_crashes_ends_the_run_with_the_request(run, rig, monkeypatch):
    monkeypatch.setattr(rig.internals.devices["backlight"], "write", lambda byte: 1 / 0)
    with pytest.raises(ChiprigError, match=r'refused "i2c 1 write 3": .*ZeroDivisionError'):
        run(rig, "wire", 2)


def test_the_uart_receives_all_of_a_long_input_while_it_sends(run, rig):
    words = [f"word{number}" for number in range(40)]
    assert run(rig, "echo", 30, typed=" ".join(words)) == [word.upper() for word in words]


def test_sleep_lasts_until_an_interrupt_that_its_mode_heeds(run, rig):
    idle_us, powered_down_ms = map(int, run(rig, "sleep", 25))
    assert 900 < idle_us <= 1024  # timer 0's period
    assert powered_down_ms == 0  # timer 0 stood still
    off, on = events(rig, InputEvent)
    assert on.time_ns - off.time_ns == pytest.approx(16e6, rel=0.01)  # the watchdog's period


@pytest.mark.parametrize(
    ("key", "failure"),
    [
        ("j", "crashed on a jump to where there is no code"),
        ("i", "crashed on an interrupt that has no handler"),
        ("r", "outside an ATmega328P's RAM"),
        ("a", "aborted, or exited with status 1"),
        ("s", "used the SPM instruction, which is not emulated"),
        ("c", "used the analog comparator, which is not emulated"),
        ("o", "used the ADC while PRR had it powered down"),
        ("p", "used the clock prescaler, which is not emulated"),
    ],
)
def test_firmware_that_cannot_go_on_ends_the_run(avr8js, build, run_image, rig, key, failure):
    _, ending = run_image(build(SKETCHES / "astray.ino"), rig, 100, key)
    assert ending.failure.endswith(failure)
    assert ending.exited is (key == "a")
    assert rig.now_ns < 20_000_000


def test_what_may_be_meant_is_noted_and_a_clean_exit_is_no_failure(avr8js, build, run_image, rig):
    _, ending = run_image(build(SKETCHES / "astray.ino"), rig, 5, "0ttke")
    assert ending.failure is None
    assert [note.split(";")[0] for note in ending.notes] == [
        "the firmware jumped to address 0, and so began again",
        "the TWI has a target's address, but nothing will address it",
        "the SPI is a target, but nothing will clock it",
        "the firmware touched no chip",
    ]
    assert [each.message[:16] for each in ending.findings] == ["ICR1 was written"]


@pytest.mark.parametrize(
    ("options", "chip"),
    [
        ("-mmcu=atmega328p", None),
        ("-mmcu=atmega328p -mrelax", None),
        ("-mmcu=atmega168", None),
        ("-mmcu=atmega2560", "an Arduino Mega's"),
        ("-mmcu=atmega32u4", "an Arduino Leonardo's"),
        ("-mmcu=atmega324p", "another AVR"),
        ("-mmcu=atmega8", "another AVR"),
        ("-mmcu=atmega329p", "an ATmega325 or 329"),
        ("-mmcu=atmega3250", "an ATmega3250 or 3290"),
        ("-mmcu=attiny85", "another AVR"),
    ],
)
def test_a_hex_file_shows_which_avr_it_was_built_for(tmp_path, options, chip):
    image = tmp_path / "image.hex"
    command = [need("avr-gcc"), *options.split(), "-xc", "-", "-o", tmp_path / "image.elf"]
    subprocess.run(command, input=b"int main(void) {}", check=True)
    subprocess.run(["avr-objcopy", "-Oihex", tmp_path / "image.elf", image], check=True)
    if chip:
        with pytest.raises(ChiprigError, match=f"it was built for {chip}"):
            load_firmware(image)
    else:
        assert load_firmware(image).mcu == "uno"


def test_an_inputs_pull_up_gives_way_to_an_open_drain_pin(run, make_rig):
    rig = make_rig(
        '[devices.io]\nchip = "mcp23017"\ni2c = 1\ninta = "open"\n'
        '[adapters.uno]\nd2 = "io.inta"\nd3 = "io.gpa0"'
    )
    assert (run(rig, "interrupt", 3), rig.findings) == (["1", "0"], [])
