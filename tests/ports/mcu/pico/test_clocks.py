"""The Pico's clock tree. See probe/clocks.c."""

import pytest

pytestmark = [pytest.mark.pico, pytest.mark.timeout(600)]


def test_a_conversion_takes_96_cycles_of_the_adcs_clock(said, rig):
    assert said(rig, "adc_on_the_crystal") == [pytest.approx(96 / 12, abs=1)]


@pytest.mark.parametrize(
    ("number", "failure"),
    [
        (0, "hung on the ADC, whose clock is stopped"),
        (1, "hung on the ADC, whose clock is stopped"),
        (2, "crashed by stopping clk_sys"),
        (3, "used a tick other than 1 µs"),
        (4, "hung on the ADC, which has not been started"),
        (6, "crashed by stopping clk_sys"),
        (7, "used dormant mode"),
    ],
)
def test_nothing_goes_on_as_if_it_had_its_clock(probe, rig, number, failure):
    printed, ending = probe(rig, "clock_is_stopped", number, ms=60)
    assert not printed and failure in ending.failure


def test_without_clk_peri_the_spi_and_the_uart_send_nothing(probe, rig):
    printed, ending = probe(rig, "clock_is_stopped", 5)
    assert not printed
    assert [each.message.split(",")[0] for each in ending.findings] == [
        "SPI0 lost a frame",
        "UART0 lost a byte",
    ]


def test_plls_that_were_turned_off_start_again_and_so_does_the_adc(said, rig):
    assert said(rig, "clocks_come_back") == [pytest.approx(12500 / 125, abs=1)]
