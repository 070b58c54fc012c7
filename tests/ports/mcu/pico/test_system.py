"""The Pico's core and memories, and how a run ends. See probe/system.c."""

import re

import pytest

from chiprig.emulator.sim.trace import InputEvent

pytestmark = [pytest.mark.pico, pytest.mark.timeout(600)]


def test_the_boot_roms_arithmetic_and_the_sdks_libraries_work(probe, rig):
    printed, ending = probe(rig, "libraries", 2, ms=15)
    assert (printed.split(), ending.failure) == (["1.4142", "1", "E660010203040506"], None)


@pytest.mark.parametrize(("dividend", "signed"), [(-5, 1), (5, -1)])
def test_the_divider_gives_the_sdks_quotients_over_zero(said, rig, dividend, signed):
    assert said(rig, "divide_by_zero", dividend) == [signed, -1]


def test_an_image_with_no_flash_runs_from_ram(probe_folder, run_image, rig):
    assert run_image(probe_folder / "in_ram.elf", rig, 5)[0] == "20\n"


def test_a_block_is_held_in_reset_until_the_firmware_frees_it(said, rig):
    flash_pins, flash_pads, timer = 1 << 6, 1 << 9, 1 << 21  # which the boot ROM frees
    assert said(rig, "resets_before_the_sdk") == [0x1FFFFFF - flash_pins - flash_pads - timer]


@pytest.mark.parametrize(("source", "span_us"), [(0, 5000), (4, 40)])
def test_systick_counts_either_clock_and_wakes_the_core(said, rig, source, span_us):
    assert said(rig, "systick_wakes", source) == [pytest.approx(span_us, abs=1)]


def test_an_interrupt_that_is_masked_wakes_the_core_and_then_waits(said, rig):
    assert said(rig, "sleep_with_interrupts_off") == [0, 1]


def test_an_interrupt_that_software_asks_for_comes_once(said, rig):
    assert said(rig, "forced_interrupt") == [1]


@pytest.mark.parametrize("by_software", [0, 1])
def test_an_interrupt_that_is_asked_for_as_its_handler_returns_comes_again(said, rig, by_software):
    assert said(rig, "pending_again", by_software) == [2]


@pytest.mark.parametrize("cleared", [0, 1])
def test_a_pulse_leaves_its_interrupt_pending_until_that_is_cleared(said, rig, cleared):
    assert said(rig, "pulse_while_masked", cleared) == [1 - cleared]


@pytest.mark.parametrize("lane", [0, 1])
def test_an_interpolators_forced_bits_are_in_one_lanes_result_alone(said, rig, lane):
    assert said(rig, "forced_bits", lane) == [5, 0x2000_0005, 5]


def test_an_erase_takes_45_ms_in_which_no_handler_can_run_from_the_flash(said, probe, rig):
    assert said(rig, "flash_is_erased", 1, ms=50) == [45]
    assert "crashed on reading 0x1" in probe(rig, "flash_is_erased", ms=50)[1].failure


def test_nor_can_the_dma_read_it(probe, rig):
    assert "crashed on DMA from 0x10000000" in probe(rig, "flash_is_erased", 2, ms=50)[1].failure


def test_what_software_makes_pending_wakes_the_core(said, rig):
    assert said(rig, "woken_by_software") == [1]


def test_programming_the_flash_clears_bits_and_only_erasing_sets_them(said, rig):
    assert said(rig, "flash_is_written", ms=60) == [0x0F, 0x0C, 0x3C, 0xFF]


@pytest.mark.parametrize(
    ("day", "after"),
    [(20240228, [2024, 2, 29]), (20230228, [2023, 3, 1]), (20231231, [2024, 1, 1])],
)
def test_the_rtc_counts_into_the_next_day(said, rig, day, after):
    assert said(rig, "rtc_next_day", day, ms=1020) == [*after, 0, 0, 0, 0]


@pytest.mark.parametrize(("halved", "seconds"), [(0, [2, 62]), (1, [1, 31, 61])])
def test_the_rtcs_alarm_comes_once_at_each_match(said, rig, halved, seconds):
    assert said(rig, "rtc_alarm_each_minute", halved, ms=63_000) == seconds


def test_the_watchdog_resets_the_chip_and_lets_its_pins_go(probe, wired):
    rig = wired('gp3 = "panel.en"')
    printed, ending = probe(rig, "watchdog", 1)
    assert printed == "42\n"  # from a scratch register
    assert (ending.failure, ending.notes) == (None, ["the watchdog reset the MCU"])
    off, on = (event for event in rig.internals.trace.since() if isinstance(event, InputEvent))
    assert on.time_ns - off.time_ns == pytest.approx(1e6, rel=0.01)


@pytest.mark.parametrize(
    ("number", "failure"),
    list(
        enumerate(
            [
                "panicked, or exited with status 1",
                "crashed on an unaligned access to 0x20000001",
                "crashed on an access to 0x60000000, where nothing is emulated",
                "crashed on a jump to 0x0",
                "crashed on an undefined instruction",
                "crashed on an undefined instruction",
                "crashed in IRQ 25, which has no handler or hit a breakpoint",
                "used the second core, which is not emulated",
                "used I2C0 as a target, which is not emulated",
                "used the MPU, which is not emulated",
                "used the register at 0x434 in DMA, which is not emulated",
                "used the USB bootloader, which is not emulated",
            ]
        )
    ),
)
def test_firmware_that_cannot_go_on_ends_the_run_and_says_why(probe, rig, number, failure):
    printed, ending = probe(rig, "fail", number, ms=100)
    assert re.fullmatch(rf"after \S+ ms, at 0x\w+, the firmware {failure}", ending.failure)
    assert "survived" not in printed
    assert rig.now_ns < 100_000_000
