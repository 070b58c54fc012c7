"""Firmware that waits: skipping its loops, and telling a hang from a wait. See probe/waits.c."""

import pytest

from support import rules

pytestmark = [pytest.mark.pico, pytest.mark.timeout(600)]

HELD = "I2C0, whose bus is held low"


@pytest.fixture
def rig(wired):
    return wired('gp14 = "panel.pwm"')


@pytest.mark.parametrize("reload", [997, 1000, 12_345, 40_000])
def test_skipping_a_loops_turns_changes_no_cycle(said, rig, reload, stop_skipping):
    skipping = said(rig, "spin", reload), rig.events()
    stop_skipping("pico")
    rig.reset()
    patched, *printed = said(rig, "spin", reload)
    assert (patched, len(printed)) == (0, 12)
    assert (printed, rig.events()) == skipping


@pytest.mark.parametrize(
    ("case", "what"),
    [
        (("i2c_by_interrupt", 0), HELD),
        (("i2c_read_by_dma_asleep", 0), HELD),
        (("spi_read_by_dma", 1), "DMA channel 0, for which DREQ_SPI0_RX never comes"),
        (("pio_never_enabled", 0), "PIO0, which has no state machine enabled"),
        (("pio_never_enabled", 1), "PIO1, which has no state machine enabled"),
        (("pio_never_enabled", 2), "PIO0, whose state machine 2 is not enabled"),
        (("pio_never_enabled", 3), "PIO1, whose state machine 1 is not enabled"),
        (("after_deinit", 0), "I2C0, which is held in reset"),
        (("after_deinit", 2), "SPI0, which is held in reset"),
    ],
)
def test_a_wait_that_nothing_can_end_is_a_hang_though_pwm_goes_on(probe, rig, case, what):
    rig.inject("timeout", i2c=1, byte=0)
    printed, ending = probe(rig, *case, ms=70)
    assert (printed, ending.hung) == ("", True)
    assert f"the firmware hung on {what}" in ending.failure


@pytest.mark.parametrize(
    ("case", "number", "held", "result"),
    [
        ("i2c_by_interrupt", 0, False, 1),
        ("i2c_by_interrupt", 5, True, 0),
        ("i2c_by_interrupt", 4, True, 0),
        ("i2c_read_by_dma_asleep", 0, False, 0),
        ("spi_read_by_dma", 0, False, 0),
    ],
)
def test_one_that_ends_or_is_given_up_is_not(said, rig, case, number, held, result):
    if held:
        rig.inject("timeout", i2c=1, byte=0)
    assert said(rig, case, number, ms=70) == [result]


@pytest.mark.parametrize("case", ["pio_looked_at", "pio_in_bursts"])
def test_a_look_at_an_idle_block_is_no_hang_nor_is_a_wait_that_keeps_ending(said, rig, case):
    assert said(rig, case, ms=70) == []


def test_a_reset_reaches_the_dma_and_the_pins(said, rig):
    assert said(rig, "resets") == [0, 0, 31, 0]  # GPIO_FUNC_NULL


def test_an_interrupt_sees_each_pulse_that_the_firmware_itself_causes(said, make_rig):
    rig = make_rig(
        '[devices.io]\nchip = "mcp23017"\ni2c = 1\n[wires]\n"io.gpa0" = "io.gpb0"\n'
        '[adapters.pico]\ngp7 = "io.gpa0"\ngp8 = "io.gpb0"'
    )
    assert said(rig, "pulses") == [10]


def test_a_controller_that_is_held_in_reset_takes_no_write(probe, rig):
    before = rig["backlight.ledacnt"]
    printed, ending = probe(rig, "after_deinit", 1)
    assert (printed.split(), rig["backlight.ledacnt"]) == (["-2"], before)  # PICO_ERROR_TIMEOUT
    assert [each.message for each in ending.findings] == [
        "a write to I2C0 was lost: it was held in reset"
    ]


@pytest.mark.parametrize(("ms", "hung"), [(85, False), (2000, True)])
def test_only_a_stretch_of_over_a_second_is_a_hang(probe, rig, stretching, ms, hung):
    stretching(rig, ms)
    _, ending = probe(rig, "i2c_by_interrupt", ms=70)
    assert (ending.hung, "i2c.abandoned" in rules(rig)) == (hung, False)


@pytest.mark.parametrize(
    ("no_stop", "ms", "found"),
    [(0, 70, []), (1, 20, []), (1, 70, ["i2c.abandoned", "isl78419.nv-uncommitted"])],
)
def test_a_transaction_that_has_long_had_no_stop_is_abandoned(said, rig, no_stop, ms, found):
    assert said(rig, "store", no_stop, ms=ms) == [2]
    assert sorted(rules(rig)) == found
