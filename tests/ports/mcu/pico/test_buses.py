"""The Pico's I²C, SPI and serial ports, through the SDK's functions. See probe/buses.c."""

import pytest

from chiprig.emulator import Rig
from chiprig.emulator.sim.trace import I2cEvent, SelectEvent, SpiEvent
from support import ROOT, rules

pytestmark = [pytest.mark.pico, pytest.mark.timeout(600)]

PICO_ERROR_GENERIC, PICO_ERROR_TIMEOUT = -1, -2
ONE_CHIP = '[devices.wall]\nchip = "lt3745-1"\nspi = "0.0"\nldi = "cs"\n'


def events(rig, kind):
    return [event for event in rig.internals.trace.since() if isinstance(event, kind)]


@pytest.mark.parametrize(
    ("kind", "byte", "result"),
    [
        ("nack", 0, PICO_ERROR_GENERIC),
        ("nack", 1, 0),  # the bytes that were written
        ("nack", 2, 1),
        ("arbitration", 0, PICO_ERROR_GENERIC),
        ("cut", 2, PICO_ERROR_GENERIC),
    ],
)
def test_a_blocking_write_returns_the_sdks_result_for_a_fault(said, rig, kind, byte, result):
    rig.inject(kind, i2c=1, byte=byte)
    assert said(rig, "write_twice", 4) == [result, 2]
    assert (rig["backlight.ledbcnt"], rules(rig)) == (0x22, [])


@pytest.mark.parametrize("kind", ["timeout", "hold"])
def test_a_wire_that_is_held_low_times_a_write_out(said, rig, kind):
    rig.inject(kind, i2c=1)
    assert said(rig, "write_twice_with_time_outs", 1000) == [PICO_ERROR_TIMEOUT, 2]


def test_a_blocking_write_hangs_on_a_held_wire_and_one_that_times_out_does_not(probe, rig):
    rig.inject("timeout", i2c=1, times=3)
    printed, ending = probe(rig, "write_twice_with_time_outs", 1000, ms=60)
    assert (printed.split(), ending.failure) == ([str(PICO_ERROR_TIMEOUT)] * 2, None)
    assert not any("wait" in note for note in ending.notes)
    printed, ending = probe(rig, "write_twice", 4, ms=60)
    assert printed == "" and "hung on I2C0, whose bus is held low" in ending.failure


def test_it_waits_for_a_chip_that_holds_scl_and_a_retry_ends_the_transaction(said):
    rig = Rig.load(ROOT / "tests/ports/vdev/wired.toml")
    rig["sensor.write_us"] = 500
    assert said(rig, "write_to_a_slow_chip", 200) == [PICO_ERROR_TIMEOUT, 2]
    _, first, second, _ = (step[0] for step in events(rig, I2cEvent)[-1].steps)
    assert second - first == pytest.approx(9 * 2656 + 500_000, abs=1000)
    assert rig.internals.devices["sensor"].calls == ["w", 0x01, "stop", "w", 0x01, 0x22, "stop"]


def test_a_read_that_is_refused_is_an_error_and_the_next_works(said, rig):
    rig.inject("nack", i2c=1)
    assert said(rig, "read_twice", 0x66) == [PICO_ERROR_GENERIC, 1]


def test_the_second_i2c_controller_works_at_the_datasheets_rate(said, wired):
    rig = wired('gp26 = "i2c:1.sda"', 'gp27 = "i2c:1.scl"')
    assert said(rig, "write_twice", 26) == [2, 2]
    # The SDK's counts for 400 kHz are 126 and 187, and its spike filter 11; the block adds 8.
    event = events(rig, I2cEvent)[0]
    assert event.bit_ns == (126 + 187 + 11 + 8) * 8
    assert event.steps[1][0] - event.steps[0][0] == 10 * event.bit_ns


def test_i2c_makes_dma_requests_both_ways(said, rig):
    assert said(rig, "i2c_by_dma") == [0x22]
    assert not rig.findings


def test_any_two_pins_can_be_an_i2c_bus_by_hand(said, wired):
    rig = wired('gp21 = "i2c:1.sda"', 'gp22 = "i2c:1.scl"')
    assert said(rig, "i2c_by_hand", 21) == [0, 0, 0]  # its ACKs
    assert (rig["backlight.ledbcnt"], rules(rig)) == (0x22, [])


@pytest.mark.parametrize(
    ("case", "note"),
    [
        (
            ("i2c_on_no_pins",),
            "with SDA on no pin and SCL on no pin; see gpio_set_function, and the pin's overrides",
        ),
        (("write_twice", 8), "with SDA on GP8 and SCL on GP9; wire it in [adapters.pico]"),
    ],
)
def test_a_controller_that_is_not_on_the_buss_pins_reaches_nothing(probe, rig, case, note):
    printed, ending = probe(rig, *case)
    assert printed.split()[0] == str(PICO_ERROR_GENERIC)
    (finding,) = ending.findings
    assert (finding.rule, finding.message) == ("firmware.unwired", f"I2C0 reached nothing, {note}")
    assert finding.count == len(printed.split())
    assert ending.notes[0].startswith("the firmware touched no chip")


def test_spi_modes_are_numbered_by_cpol_and_cpha(said, rig):
    said(rig, "spi_in_each_mode")
    sent = [(event.sent[0], event.mode, event.speed_hz) for event in events(rig, SpiEvent)]
    assert sent == [(mode, mode, 1.25e6) for mode in range(4)]


@pytest.mark.parametrize(
    ("number", "sent", "received", "unwired"),
    [
        (0, [(0xCA, 0)], 0, 0),
        (1, [(0xFF, 0)], 0, 0),
        (2, [(0x35, 2)], 0, 0),
        (3, [(0x35, 0)], 0xFF, 0),
        (4, [(0, 0)], 0, 1),
        (5, [], 0, 1),
    ],
)
def test_spi_goes_through_its_pins_overrides(probe, rig, number, sent, received, unwired):
    printed, ending = probe(rig, "spi_overridden", number)
    assert [(event.sent[0], event.mode) for event in events(rig, SpiEvent)] == sent
    assert (int(printed), len(ending.findings)) == (received, unwired)


def test_an_inverted_chip_select_idles_low(said, rig):
    assert (said(rig, "spi_select_inverted"), rig["spi:0.0.cs"]) == ([0], 0)


@pytest.mark.parametrize("at_the_output", [0, 1])
def test_i2c_needs_its_pins_both_ways(probe, rig, at_the_output):
    printed, ending = probe(rig, "i2c_cut_off", at_the_output)
    assert list(map(int, printed.split())) == [2, PICO_ERROR_GENERIC]
    assert ending.findings[0].rule == "firmware.unwired"


@pytest.mark.parametrize("first_pin", [16, 8])
def test_each_spi_controller_sends_and_receives_wide_frames_by_dma(said, make_rig, first_pin):
    wires = enumerate(("miso", "cs", "sck", "mosi"), first_pin)
    table = "\n".join(f'gp{pin} = "spi:0.0.{wire}"' for pin, wire in wires)
    rig = make_rig(f"{ONE_CHIP}[adapters.pico]\n{table}")
    assert said(rig, "spi_in_twelves", first_pin) == [45, 45]
    assert (rig["wall.0.dc0"], rig["wall.0.dc15"], rules(rig)) == (45, 45, [])


@pytest.mark.parametrize(("cpha", "frames"), [(0, 2), (1, 1)])
def test_the_controllers_own_select_rises_between_bytes_unless_cpha_is_set(said, rig, cpha, frames):
    said(rig, "spi_with_its_own_select", cpha)
    assert [event.selected for event in events(rig, SelectEvent)] == [True, False] * frames


def test_a_select_that_rises_before_the_fifo_is_empty_cuts_the_frame(said, make_rig):
    rig = make_rig(ONE_CHIP)
    said(rig, "spi_deselected_too_soon")
    assert "LDI latched after 128 bits" in rig.findings[0].message  # nine bytes were yet to go


def test_a_second_chip_select_shares_the_controllers_wires(said, make_rig):
    other = ONE_CHIP.replace("wall", "other").replace("0.0", "0.1")
    rig = make_rig(f'{ONE_CHIP}count = 2\n{other}[adapters.pico]\ngp20 = "spi:0.1.cs"')
    assert said(rig, "spi_with_another_select", 20) == [0, 0xFF]  # the longer chain would give 0


def test_the_uart_takes_ten_bits_a_character_behind_its_fifo(said, rig):
    queued_us, sent_us = said(rig, "uart_takes_its_time", ms=15)
    assert (queued_us, sent_us) == pytest.approx((67 * 86.8, 100 * 86.8), abs=10)


@pytest.mark.parametrize("case", ["uart_echo_by_dma", "uart_echo_by_interrupt"])
def test_the_uart_receives_all_of_a_long_input(probe, rig, case):
    text = "".join(map(str, range(50)))
    assert probe(rig, case, len(text), ms=30, typed=text)[0] == text


def test_the_other_uart_is_not_silently_lost(probe, rig):
    printed, ending = probe(rig, "other_uart")
    assert printed == ""
    assert ending.notes[0] == "UART1's output is not shown; give [adapters.pico] uart = 1"


def test_usb_serial_takes_over_the_input_and_is_on_the_output(probe, rig):
    text = "abcdefghij" * 100
    printed, ending = probe(rig, "usb_echo", 1, ms=40, typed=text)
    assert printed.startswith("uart\n")
    assert text.upper().endswith(printed[5:]) and len(printed) > 1000  # the UART had one or two
    assert ending.notes[0].startswith("a UART and USB both wrote to standard output")
