from datetime import timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from chiprig.protocols.errors import ChiprigError
from chiprig.protocols.quantity import format_quantity, parse_duration_ns, parse_quantity, unit_of

NAMES = ["x_v", "x_ma", "x_ohm", "x_f", "x_h", "x_hz", "x_s", "x_c", "x_c_per_w", "x_duty", "x"]


@pytest.mark.parametrize(
    ("text", "name", "number"),
    [
        ("19.6k", "r_ohm", 19600),
        ("4k7", "r_ohm", 4700),
        ("4K7", "r_ohm", 4700),
        ("4R7", "r_ohm", 4.7),
        ("10 kΩ", "r_ohm", 1e4),
        ("10 k\N{OHM SIGN}", "r_ohm", 1e4),
        ("1M", "r_ohm", 1e6),
        ("25m", "r_ohm", 0.025),
        ("22nF", "c_f", 22e-9),
        ("4.7µF", "c_f", 4.7e-6),
        ("4.7\N{GREEK SMALL LETTER MU}F", "c_f", 4.7e-6),
        ("4u7", "c_f", 4.7e-6),
        ("3V3", "vin_v", 3.3),
        (" 3.3 V ", "vin_v", 3.3),
        ("3300mV", "vin_v", 3.3),
        ("400 kHz", "speed_hz", 4e5),
        ("400\N{NO-BREAK SPACE}khz", "speed_hz", 4e5),
        ("25ms", "wait_s", 0.025),
        ("0C", "ambient_c", 0),
        ("−40 °C", "ambient_c", -40),
        ("100", "load_ma", 100),
        ("100mA", "load_ma", 100),
        ("0.1A", "load_ma", 100),
        ("20%", "pwm_duty", 0.2),
        ("1e3", "x", 1000),
    ],
)
def test_a_quantity_reads_as_on_a_schematic(text, name, number):
    assert parse_quantity(text, unit_of(name)) == number


@pytest.mark.parametrize(
    ("text", "name", "cause"),
    [
        ("3,3", "vin_v", "comma"),
        ("1,000", "r_ohm", "comma"),
        ("22nF", "r_ohm", "not in Ω"),
        ("3V3", "r_ohm", "not in Ω"),
        ("300K", "ambient_c", "not in °C"),
        ("100m", "load_ma", "ambiguous"),
        ("4k7k", "r_ohm", "not in Ω"),
        ("1 000", "r_ohm", "not in Ω"),
        ("1_000", "r_ohm", "not in Ω"),
        ("0x10", "x", "not a plain number"),
        ("٣", "x", "not a number"),
        ("", "x", "not a number"),
        ("nan", "x", "not a number"),
        ("1e999", "x", "finite"),
        (True, "x", "not a number"),
    ],
)
def test_what_is_ambiguous_or_in_another_unit_is_refused(text, name, cause):
    with pytest.raises(ChiprigError, match=cause):
        parse_quantity(text, unit_of(name))


@pytest.mark.parametrize(
    ("value", "nanoseconds"),
    [
        ("25ms", 25_000_000),
        ("25 MS", 25_000_000),
        ("12.17ms", 12_170_000),
        ("350µs", 350_000),
        ("31536000000000001ns", 31_536_000_000_000_001),
        (7, 7),
        (timedelta(milliseconds=2), 2_000_000),
    ],
)
def test_a_duration_is_exact(value, nanoseconds):
    assert parse_duration_ns(value) == nanoseconds


@pytest.mark.parametrize("value", ["25", "1m", "-1s", -1, 0.5, True, "s", "1Hz"])
def test_a_duration_needs_its_unit_and_runs_forwards(value):
    with pytest.raises(ChiprigError):
        parse_duration_ns(value)


@given(st.floats(1e-12, 1e9), st.sampled_from(NAMES))
def test_what_is_printed_reads_back(number, name):
    unit = unit_of(name)
    assert parse_quantity(format_quantity(number, unit), unit) == pytest.approx(number, rel=1e-3)


@given(st.text("0123456789.,+-eEkKmMµVvRFsHz%°C ", max_size=12) | st.text(), st.sampled_from(NAMES))
def test_any_text_is_a_finite_number_or_a_refusal(text, name):
    try:
        number = parse_quantity(text, unit_of(name))
    except ChiprigError as error:
        assert "\n" not in str(error)
    else:
        assert abs(number) < float("inf") and "," not in text
