"""The Pico's GPIOs, PWM, ADC and PIO, through the SDK's functions. See probe/pins.c and pio.c."""

from itertools import pairwise

import pytest

from chiprig.emulator.sim.trace import InputEvent

pytestmark = [pytest.mark.pico, pytest.mark.timeout(600)]

OUTPUT = 'gp2 = "panel.en"'
SUPERVISOR = ('gp2 = "pmic.reset"', 'gp3 = { input = "pmic.vin_v", low = 0, high = 3.3 }')
RESET_DELAY_US = 12_170


def pulses(rig):
    """How long GP2 was high, and then low, and so on."""
    edges = [event for event in rig.internals.trace.since() if isinstance(event, InputEvent)]
    first = next(index for index, edge in enumerate(edges) if edge.value)
    return [later.time_ns - edge.time_ns for edge, later in pairwise(edges[first:])]


@pytest.mark.parametrize(("phase_correct", "high_us", "low_us"), [(0, 25, 75), (1, 50, 150)])
def test_pwm_has_the_datasheets_period(said, wired, phase_correct, high_us, low_us):
    rig = wired(OUTPUT)
    said(rig, "pwm", phase_correct, ms=4)
    assert pulses(rig)[2:8] == pytest.approx([high_us * 1000, low_us * 1000] * 3, abs=1)


def test_pwm_follows_the_system_clock(said, wired):
    rig = wired(OUTPUT)
    said(rig, "pwm_on_a_slower_clock", 50_000, ms=6)
    assert sorted(pulses(rig)[-2:]) == pytest.approx([62_500, 187_500], abs=1)


def test_each_wrap_asks_the_dma_for_one_level_which_the_next_wrap_latches(said, wired):
    rig = wired(OUTPUT)
    said(rig, "pwm_by_dma", ms=4)
    assert pulses(rig)[2::2] == pytest.approx([25_000, 10_000, 20_000, 30_000, 100_000], abs=1)


def test_a_pin_interrupts_at_the_instant_that_a_chip_moves_it(said, wired):
    *levels, edges, delay_us = said(wired(*SUPERVISOR), "pin_interrupt", ms=25)
    assert (levels, edges) == ([0, 1], 1)
    assert delay_us == pytest.approx(RESET_DELAY_US, abs=5)


def test_a_pin_that_is_wired_to_nothing_reads_its_pull_or_its_own_output(said, rig):
    assert said(rig, "unwired_pins") == [0, 1, 0]


def test_the_adc_measures_its_inputs_in_turn(said, wired):
    rig = wired('gp26 = "pmic.vcom_v"', 'gp27 = "pmic.reset"')
    vcom, high, at_27_c = 3729, 4095, 876  # 3.004 V and 0.706 V of 3.3, in 4096 steps
    assert said(rig, "adc_in_turn") == [vcom, vcom, high, at_27_c, vcom]


@pytest.mark.parametrize(("halves", "cycle_ns"), [(500, 2000), (201, 804)])
def test_the_pio_heeds_its_divider_and_its_delays(said, wired, halves, cycle_ns):
    rig = wired(OUTPUT)
    said(rig, "pio_square_wave", halves, ms=4)
    assert pulses(rig)[:6] == [8 * cycle_ns, 24 * cycle_ns] * 3


def test_the_pio_runs_the_datasheets_examples(said, rig):
    assert said(rig, "pio_executes") == [12345678]
    assert said(rig, "pio_addition") == [0, 3, 42, 1234, 0, -5]


@pytest.mark.parametrize(("join", "words"), [(0, 4), (1, 8), (2, 0)])
def test_a_fifo_can_take_the_others_storage(said, rig, join, words):
    assert said(rig, "pio_fifo_depth", join) == [words]


@pytest.mark.parametrize(
    ("directions", "word"),
    [
        (0b00, 0o12345670123 >> 2),
        (0b01, 0o3210765432),
        (0b11, 0o2345670123 << 2),
    ],
)
def test_the_pio_shifts_either_way_and_loses_nothing_in_a_stall(probe, rig, directions, word):
    printed, _ = probe(rig, "pio_shifts", directions, ms=15)
    assert printed.split() == [f"{word:o}"] * 7


def test_a_machine_waits_on_a_chip_and_wakes_another_and_the_cpu(said, wired):
    assert said(wired(*SUPERVISOR), "pio_waits", ms=25) == [pytest.approx(RESET_DELAY_US, abs=5)]


@pytest.mark.parametrize(("divider", "five_samples_us"), [(0, 10), (4799, 402)])
def test_the_adcs_fifo_holds_eight_samples_and_adc_init_empties_it(
    said, rig, divider, five_samples_us
):
    vsys, empty = round(5 / 3 / 3.3 * 4096) >> 4, 0x100
    assert said(rig, "adc_fifo", divider) == [
        pytest.approx(five_samples_us, abs=1),
        8,
        1,
        vsys,
        empty,
    ]


def test_adc_read_without_adc_init_hangs(probe, rig):
    printed, ending = probe(rig, "adc_unprepared", 0, ms=70)
    assert not printed and "hung on the ADC, which adc_init has not enabled" in ending.failure


def test_a_temperature_sensor_that_is_off_gives_no_temperature(probe, rig):
    printed, ending = probe(rig, "adc_unprepared", 1)
    assert (printed, [each.rule for each in ending.findings]) == ("0\n", ["firmware.misuse"])


@pytest.mark.parametrize(("pulsed", "flags"), [(0, 0b0010), (1, 0b1110)])
def test_a_pulse_leaves_its_edges_flags_though_no_interrupt_is_enabled(said, wired, pulsed, flags):
    assert said(wired(*SUPERVISOR), "edges_with_no_interrupt", pulsed, ms=40) == [flags]


@pytest.mark.parametrize("level", [0, 1])
def test_both_pulls_keep_a_pins_last_level(said, rig, level):
    assert said(rig, "bus_keeper", level) == [level]
