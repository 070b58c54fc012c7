import pytest
from pytest import approx

from chiprig.clients import NackError, Read, SMBus, Write
from support import rules

LEDS = ["leda1", "leda2", "ledb1", "ledb2", "ledc1", "ledc2"]


def light(bus, code, channels=0x3F):
    for register in range(3):
        bus.write_byte_data(0x66, register, code)
    bus.write_byte_data(0x66, 3, channels)


def currents(rig):
    return [rig[f"backlight.{led}_ma"] for led in LEDS]


def acks(rig):
    try:
        rig.i2c(1, Write(0x66))
    except NackError:
        return False
    return True


@pytest.mark.parametrize(
    ("code", "milliamps"), [(0, 0.5), (0x0F, 8), (0x1F, 16), (0x20, 16.5), (0x27, 20), (0x3F, 32)]
)
def test_current_follows_the_setting_table(rig, bus, code, milliamps):
    light(bus, code, 0b100100)
    assert currents(rig) == [0, 0, milliamps, 0, 0, milliamps]


def test_each_pair_has_its_own_level(rig, bus):
    for register, code in enumerate([1, 3, 5]):
        bus.write_byte_data(0x66, register, code)
    bus.write_byte_data(0x66, 3, 0x3F)
    assert currents(rig) == [1, 1, 2, 2, 3, 3]


def test_levels_come_from_the_seed(make_rig):
    def levels(seed):
        rig = make_rig(f'seed = {seed}\n[devices.b]\nchip = "bd1606"\ni2c = 1')
        return tuple(rig[f"b.led{pair}cnt"] for pair in "abc")

    assert levels(1) == levels(1)
    assert len({levels(seed) for seed in range(5)}) == 5


def test_en_low_keeps_the_levels_and_clears_the_channels(rig, bus):
    light(bus, 0x11)
    rig["backlight.en"] = 0
    assert (rig["backlight.state"], currents(rig), acks(rig)) == ("off", [0] * 6, False)
    rig["backlight.en"] = 1
    rig.step("1ms")
    assert [bus.read_byte_data(0x66, register) for register in range(4)] == [0x11, 0x11, 0x11, 0]
    bus.write_byte_data(0x66, 3, 1)
    assert rules(rig) == ["i2c.not-ready"]


@pytest.mark.parametrize(("wait_ns", "ready"), [(349_999, False), (350_000, True)])
def test_the_interface_starts_350_us_after_en(rig, wait_ns, ready):
    rig["backlight.en"] = 0
    rig["backlight.en"] = 1
    rig.step(wait_ns)
    assert acks(rig) is ready


@pytest.mark.parametrize(("volts", "ready"), [(2.2, True), (2.19, False)])
def test_it_locks_out_below_2v2(rig, volts, ready):
    rig["backlight.vin_v"] = volts
    assert acks(rig) is ready


def test_a_power_cycle_makes_the_levels_undefined_again(rig, bus):
    light(bus, 0x11)
    rig["backlight.vin_v"] = 0
    rig["backlight.vin_v"] = 3.6
    rig.step("1ms")
    bus.write_byte_data(0x66, 3, 1)
    assert rules(rig) == ["bd1606.level-unset"]


def test_vout_rises_through_soft_start(rig):
    rig["backlight.en"] = 0
    rig["backlight.en"] = 1
    rig.step("250us")
    assert (rig["backlight.state"], rig["backlight.vout_v"]) == ("starting", approx(1.8))
    rig.step("250us")
    assert (rig["backlight.state"], rig["backlight.vout_v"]) == ("on", approx(3.6))


def test_the_pointer_survives_stop_advances_and_wraps(rig, bus):
    rig.i2c(1, Write(0x66, bytes([0, 1, 2, 3, 4])))
    rig.i2c(1, Write(0x66, b"\x02"))
    assert rig.i2c(1, Read(0x66, 5)) == [bytes([3, 4, 1, 2, 3])]
    assert rules(rig, "warning") == ["bd1606.undocumented"]


def test_an_address_above_3_is_acked_ignored_and_reads_0(rig, bus):
    before = [bus.read_byte_data(0x66, register) for register in range(4)]
    assert not rig.findings
    bus.write_byte_data(0x66, 4, 0x3F)
    assert bus.read_byte_data(0x66, 4) == 0
    assert [bus.read_byte_data(0x66, register) for register in range(4)] == before
    assert rules(rig) == ["bd1606.undocumented"]


def test_the_pump_takes_the_lowest_ratio_that_reaches(rig, bus):
    light(bus, 0x27)
    for volts, ratio in [(4.2, 1), (3.0, 1.5)]:
        rig["backlight.vin_v"] = volts
        assert currents(rig) == [20] * 6
        assert (rig["backlight.vout_v"], rig["backlight.pump_ratio"]) == (approx(3.3), ratio)
    rig.update({"backlight.leda1_vf_v": 4.1, "backlight.vin_v": 2.7})
    assert (rig["backlight.pump_ratio"], currents(rig)) == (2, [20] * 6)
    assert not rig.findings


def test_the_ratio_has_hysteresis(rig, bus):
    light(bus, 0x27)
    ratios = []
    for volts in (3.45, 3.40, 3.45, 3.55):
        rig["backlight.vin_v"] = volts
        ratios.append(rig["backlight.pump_ratio"])
    assert ratios == [1, 1.5, 1.5, 1]


def test_it_gives_its_rated_120_ma_at_4_v(rig, bus):
    rig.update({f"backlight.{led}_vf_v": 3.9 for led in LEDS})
    light(bus, 0x27)
    assert (rig["backlight.vout_v"], sum(currents(rig))) == (approx(4.0), 120)


def test_efficiency_passes_90_percent_only_without_pumping(rig, bus):
    light(bus, 0x27)
    rig["backlight.vin_v"] = 3.45
    assert rig["backlight.efficiency"] > 0.9
    rig["backlight.vin_v"] = 3.3
    assert rig["backlight.efficiency"] == approx(3.2 / (1.5 * 3.3), rel=0.01)


def test_current_falls_when_even_twice_vin_is_too_little(rig, bus):
    light(bus, 0x27)
    rig.update({"backlight.leda1_vf_v": 5.2, "backlight.vin_v": 2.7})
    first, *others = currents(rig)
    assert 0 < first < 10
    assert others == [20] * 5


def test_an_open_led_drives_the_pump_to_ovp(rig, bus):
    light(bus, 0x13)
    rig["backlight.leda1_fault"] = "open"
    assert (rig["backlight.pump_ratio"], rig["backlight.vout_v"]) == (2, approx(5.5))
    assert currents(rig) == [0, 10, 10, 10, 10, 10]


def test_a_shorted_led_moves_its_power_into_the_chip(rig, bus):
    light(bus, 0x27)
    before_w = rig["backlight.dissipation_w"]
    rig["backlight.leda1_fault"] = "short"
    assert currents(rig) == [20] * 6
    assert rig["backlight.dissipation_w"] - before_w == approx(3.2 * 0.020)


@pytest.mark.parametrize(("ohms", "resets"), [(13, False), (11, True)])
def test_over_600_ma_in_resets_it(rig, bus, ohms, resets):
    light(bus, 0x27)  # 1.5 × (120 mA + 3.3 V / R) is 600 mA at 11.8 Ω
    rig["backlight.vout_load_ohm"] = ohms
    rig.step("1ms")
    assert (rig["backlight.ledpwrcnt"] == 0) is resets
    assert rules(rig) == ["bd1606.self-reset"] * resets
    assert rig["backlight.state"] == "on"


def test_vout_under_1v5_holds_it_in_reset_until_the_short_goes(rig, bus):
    light(bus, 0x01)
    rig.update({"backlight.switch_ohm": 20, "backlight.vout_load_ohm": 1})
    rig.step("1s")
    assert (rig["backlight.state"], acks(rig)) == ("fault", False)
    assert "VOUT fell" in rig.findings[0].message
    rig["backlight.vout_load_ohm"] = "none"
    rig.step("1ms")
    assert (rig["backlight.state"], bus.read_byte_data(0x66, 3)) == ("on", 0)


def test_the_die_heats_by_161_degrees_a_watt_with_its_time_constant(rig, bus):
    rig["backlight.vin_v"] = 5.2
    rig.step("100s")
    cool_c = rig["backlight.junction_c"]
    light(bus, 0x27)
    hot_c = 25 + 161 * (2.0 * 0.120 + 5.2 * 0.001)
    rig.step("2s")
    assert rig["backlight.junction_c"] == approx(hot_c - (hot_c - cool_c) / 2.71828, abs=0.05)
    rig.step("100s")
    assert rig["backlight.junction_c"] == approx(hot_c)


@pytest.mark.parametrize(("ambient_c", "trips"), [(109, False), (112, True)])
def test_it_shuts_down_at_150_degrees_and_comes_back(rig, bus, ambient_c, trips):
    light(bus, 0x27)
    rig.update({"backlight.vin_v": 5.2, "backlight.ambient_c": ambient_c})  # a 39.5 °C rise
    seen = set()
    for _ in range(300):
        rig.step("100ms")
        seen.add((rig["backlight.state"], rig["backlight.leda1_ma"]))
        assert rig["backlight.junction_c"] < 150.001
    assert (("fault", 0) in seen) is trips
    assert ("bd1606.thermal-shutdown" in rules(rig)) is trips
    rig["backlight.ambient_c"] = 25
    rig.step("10s")
    assert currents(rig) == [20] * 6


@pytest.mark.parametrize(("channels", "raised"), [(0b000011, False), (0b000100, True)])
def test_a_channel_needs_its_own_level_written_first(rig, bus, channels, raised):
    bus.write_byte_data(0x66, 0, 0x20)
    bus.write_byte_data(0x66, 3, channels)
    assert rules(rig, "error") == ["bd1606.level-unset"] * raised


@pytest.mark.parametrize(("capacitor", "raised"), [("10uF", False), ("9.9uF", True)])
def test_250_khz_needs_10_uf(rig, bus, capacitor, raised):
    rig["backlight.capacitor_f"] = capacitor
    bus.write_byte_data(0x66, 3, 0x40)
    assert rules(rig, "error") == ["bd1606.small-capacitors"] * raised


@pytest.mark.parametrize(("code", "raised"), [(0x27, False), (0x28, True)])
def test_over_120_ma_in_all_is_an_overload(rig, bus, code, raised):
    light(bus, code)
    assert rules(rig) == ["bd1606.overload"] * raised


@pytest.mark.parametrize(
    ("volts", "raised"),
    [
        (0, []),
        (2.1, []),
        (2.5, ["input.operating-range"]),
        (2.7, []),
        (5.5, []),
        (5.6, ["input.operating-range"]),
        (7, ["input.operating-range"]),
        (7.1, ["input.absolute-maximum"]),
    ],
)
def test_the_supply_is_held_to_its_ratings(rig, volts, raised):
    rig["backlight.vin_v"] = volts
    assert rules(rig) == raised
    assert all("BD1606MVV" in finding.source for finding in rig.findings)


def test_a_cold_start_is_deaf_at_first(make_rig):
    rig = make_rig('start = "cold"\n[devices.backlight]\nchip = "bd1606"\ni2c = 1')
    with pytest.raises(OSError):
        SMBus(1, rig).write_byte_data(0x66, 0, 1)
    assert rules(rig) == ["i2c.not-ready", "i2c.lost-write"]
