import pytest
from pytest import approx

from chiprig.emulator.sim.trace import Wave
from support import message, rules


@pytest.fixture
def lit(rig):
    rig["panel.pwm_duty"] = 1
    return rig


def each(rig, name):
    return [rig[f"panel.ch{n}_{name}"] for n in range(1, 5)]


def set_each(rig, name, value, **others):
    rig.update(
        {f"panel.ch{n}_{name}": value for n in range(1, 5)}
        | {f"panel.{key}": other for key, other in others.items()}
    )


def pulse(rig, high_ns, period_ns, times):
    for _ in range(times):
        rig["panel.pwm"] = 1
        rig.step(high_ns)
        rig["panel.pwm"] = 0
        rig.step(period_ns - high_ns)


def step_until(rig, condition, step="10ms"):
    for _ in range(10_000):
        if condition():
            return
        rig.step(step)
    raise AssertionError("it never happened")


# ---- Dimming


def test_the_worked_duties(lit):
    assert (each(lit, "ma"), lit["panel.vout_v"]) == (approx([20] * 4), approx(32.5))
    lit["panel.pwm_duty"] = 0.2
    assert (each(lit, "ma"), each(lit, "peak_ma")) == (approx([4] * 4), approx([20] * 4))
    lit["panel.pwm_duty"] = 0
    assert each(lit, "ma") == each(lit, "peak_ma") == [0] * 4
    assert not lit.findings


@pytest.mark.parametrize(("riset", "milliamps"), [("19.6k", 20), ("39.2k", 10), ("9.8k", 40)])
def test_equation_3(lit, riset, milliamps):
    lit["panel.riset_ohm"] = riset
    assert lit["panel.ch1_ma"] == approx(milliamps)
    assert not lit.findings


def test_over_40_ma_is_an_error(rig):
    rig["panel.riset_ohm"] = "9.79k"
    assert rules(rig, "error") == ["isl97675.channel-current"]


@pytest.mark.parametrize(("duty", "steps"), [(0.001, 0), (0.004, 1), (0.25, 64), (0.999, 255)])
def test_duty_is_digitised_to_8_bits(rig, duty, steps):
    rig["panel.pwm_duty"] = duty
    assert rig["panel.ch1_ma"] == approx(20 * steps / 255)


def test_jitter_under_0_46_lsb_does_not_move_the_duty(rig):
    steps = []
    for asked in (100.4, 100.85, 100.4, 100.87):
        rig["panel.pwm_duty"] = asked / 255
        steps.append(rig["panel.dimming_duty"] * 255)
    assert steps == approx([100, 100, 100, 101])


@pytest.mark.parametrize(("rfpwm", "hertz"), [("333k", 200), ("1.5M", 44.4), ("2.22k", 30e3)])
def test_equation_9(rig, rfpwm, hertz):
    rig["panel.rfpwm_ohm"] = rfpwm
    assert rig["panel.dimming_hz"] == approx(hertz)


def test_phase_steps_are_63_63_63_and_66(lit):
    counts = [delay * 200 * 255 for delay in each(lit, "delay_s")]
    assert counts == approx([0, 63, 126, 189])


def test_three_channels_are_85_counts_apart(lit):
    lit["panel.ch2_fault"] = "open"
    lit.step("100ms")
    assert [delay * 200 * 255 for delay in each(lit, "delay_s")] == approx([0, 0, 85, 170])


@pytest.mark.parametrize(
    ("share", "hertz", "shifted"),
    [(0, 1.2e6, True), (0.4, 1.2e6, False), (0.6, 600e3, False), (1, 600e3, True)],
)
def test_table_2(lit, share, hertz, shifted):
    lit["panel.fsw_v"] = share * 4.8
    assert (lit["panel.fsw_hz"], any(each(lit, "delay_s"))) == (hertz, shifted)


@pytest.mark.parametrize(("duty", "raised"), [("0.007%", False), ("0.0069%", True)])
def test_direct_mode_follows_pulses_down_to_350_ns(rig, duty, raised):
    rig.update({"panel.rfpwm_ohm": "floating", "panel.pwm_hz": 200, "panel.pwm_duty": duty})
    assert rig["panel.ch1_ma"] == approx(0 if raised else 0.0014)
    assert (rig["panel.dimming_hz"], each(rig, "delay_s")) == (200, [0] * 4)
    assert rules(rig, "error") == ["isl97675.short-pulse"] * raised


@pytest.mark.parametrize(
    ("hertz", "duty", "raised"),
    [(99.9, 0.5, True), (100, 0.5, False), (30e3, 0.5, False), (30_001, 0.5, True), (50, 1, False)],
)
def test_pwm_must_be_100_hz_to_30_khz(rig, hertz, duty, raised):
    rig.update({"panel.pwm_hz": hertz, "panel.pwm_duty": duty})
    assert rules(rig, "error") == ["isl97675.pwm-frequency"] * raised


def test_duty_and_frequency_are_measured_from_the_pin(rig):
    pulse(rig, 400_000, 2_000_000, times=3)
    assert [rig[f"panel.{name}"] for name in ("pwm_duty", "pwm_hz", "ch1_ma")] == approx(
        [0.2, 500, 4]
    )
    assert not rig.findings


@pytest.mark.parametrize("level", [0, 1])
def test_a_pin_that_stops_switching_is_taken_at_its_level(rig, level):
    pulse(rig, 500_000, 1_000_000, times=3)
    rig["panel.pwm"] = level
    rig.step("11ms")
    assert rig["panel.ch1_ma"] == approx(20 * level)


@pytest.mark.parametrize(
    ("period_ns", "raised"),
    [(33_333, False), (25_000, True), (10_000_000, False), (20_000_000, True), (10**9, False)],
)
def test_edges_are_held_to_the_frequency_range_but_blinking_is_not_pwm(rig, period_ns, raised):
    pulse(rig, period_ns // 2, period_ns, times=5)
    assert rules(rig, "error") == ["isl97675.pwm-frequency"] * raised


def test_a_pause_in_the_pwm_is_no_wrong_frequency(rig):
    for _ in range(3):
        pulse(rig, 500_000, 1_000_000, times=5)
        rig.step("30ms")
    assert not rig.findings


def test_the_last_of_the_two_ways_to_be_set_wins(rig):
    pulse(rig, 500_000, 1_000_000, times=3)
    rig["panel.pwm_duty"] = 0.2
    rig.step("1s")
    assert rig["panel.ch1_ma"] == approx(4)
    rig["panel.pwm"] = 0
    assert rig["panel.ch1_ma"] == 0


# ---- The boost


def test_efficiency_is_near_92_percent_with_48_leds(lit):
    set_each(lit, "leds", 12)
    assert lit["panel.efficiency"] == approx(0.92, abs=0.005)


def test_vout_is_the_highest_string_plus_half_a_volt(lit):
    lit["panel.ch3_vf_v"] = 3.4
    assert (lit["panel.vout_v"], each(lit, "fb_v")) == (approx(34.5), approx([2.5, 2.5, 0.5, 2.5]))
    assert lit["panel.ovp_v"] == approx(41.54, abs=0.005)


def test_it_drives_13_leds_a_string_under_45_v(lit):
    set_each(lit, "leds", 13, rovp_upper_ohm="1.08M")
    assert (each(lit, "ma"), rules(lit)) == (approx([20] * 4), [])


def test_it_gives_30_ma_at_40_v_from_4v5_at_600_khz(lit):
    set_each(lit, "leds", 12, vin_v=4.5, fsw_v=4.8, riset_ohm=392 / 0.030)
    assert each(lit, "ma") == approx([30] * 4)


def test_at_1_2_mhz_vout_is_at_most_vin_over_0_15(lit):
    lit["panel.vin_v"] = 4.5
    assert lit["panel.vout_v"] == approx(30)
    assert 0 < lit["panel.ch1_ma"] < 10


@pytest.mark.parametrize(
    ("vf_v", "vout_v", "raised"),
    [(2.5, 25.6, True), (2.52, 25.7, False), (3.94, 39.9, False), (3.96, 40, True)],
)
def test_ovp_at_40_v_allows_25_6_to_40(lit, vf_v, vout_v, raised):
    set_each(lit, "vf_v", vf_v, rovp_upper_ohm=30e3 * (40 / 1.21 - 1))
    lit.step("10ms")
    assert lit["panel.vout_v"] == approx(vout_v)
    assert rules(lit, "error") == ["isl97675.ovp-window"] * raised


def test_a_board_that_is_changed_part_by_part_is_judged_once_it_stands(rig):
    for n in range(1, 5):
        rig[f"panel.ch{n}_leds"] = 6
    rig.step("99ms")
    rig["panel.rovp_upper_ohm"] = "600k"
    rig.step("1s")
    assert not rig.findings
    rig["panel.rovp_upper_ohm"] = "1M"
    rig.step("100ms")
    assert rules(rig) == ["isl97675.ovp-window"]


def test_a_wrong_board_is_judged_at_once_when_it_lights(rig):
    set_each(rig, "leds", 6)
    rig["panel.pwm_duty"] = 1
    rig.step("1s")
    (finding,) = (each for each in rig.findings if each.rule == "isl97675.ovp-window")
    assert (finding.time_ns, finding.count) == (0, 1)


@pytest.mark.parametrize(
    ("inputs", "cause"),
    [({"vin_v": 4.5}, "switch at 600 kHz"), ({"inductor_h": "0.5u"}, "current limit allows")],
)
def test_strings_out_of_reach_name_the_limit(lit, inputs, cause):
    set_each(lit, "leds", 10, **inputs)
    assert cause in message(lit, "isl97675.out-of-reach")


def test_soft_start_is_eight_steps_of_275_ma_in_14_ms(lit):
    lit["panel.vin_v"] = 0
    lit["panel.vin_v"] = 12
    limits = []
    for _ in range(8):
        assert lit["panel.state"] == "starting"
        limits.append(lit["panel.switch_limit_ma"])
        lit.step("1.75ms")
    assert limits == [275, 550, 825, 1100, 1375, 1650, 1925, 2200]
    assert (lit["panel.state"], each(lit, "ma"), rules(lit)) == ("on", approx([20] * 4), [])


@pytest.mark.parametrize(("low_ns", "state"), [(29_499_999, "on"), (29_500_000, "starting")])
def test_it_shuts_down_after_en_has_been_low_for_29_5_ms(lit, low_ns, state):
    lit["panel.en"] = 0
    lit.step(low_ns)
    assert (lit["panel.ch1_ma"] > 0) is (state == "on")
    lit["panel.en"] = 1
    assert lit["panel.state"] == state


def test_uvlo_has_hysteresis(rig):
    off = []
    for volts in (3.1, 3.09, 3.41, 3.43):
        rig["panel.vin_v"] = volts
        off.append(rig["panel.state"] == "off")
    assert off == [False, True, True, False]


# ---- Table 3


def trip_upper_otp(rig):
    """Heat it until every channel goes off, and cool it until they are back."""
    rig["panel.ambient_c"] = 145
    step_until(rig, lambda: rig["panel.state"] == "fault")
    assert (each(rig, "ma"), rig["panel.junction_c"]) == ([0] * 4, approx(150, abs=0.1))
    rig["panel.ambient_c"] = 25
    step_until(rig, lambda: rig["panel.state"] == "on")
    assert "isl97675.thermal-shutdown" in rules(rig)


def test_case_1_a_short_under_4_v_stays_on_and_burns_power(lit):
    before_w = lit["panel.dissipation_w"]
    lit["panel.ch1_shorted_leds"] = 1
    lit.step("100s")
    assert (each(lit, "ma"), lit["panel.vout_v"]) == (approx([20] * 4), approx(32.5))
    assert lit["panel.dissipation_w"] - before_w == approx(3.2 * 0.020)
    assert not lit.findings


def test_case_2_each_upper_otp_trip_cuts_the_current_to_76_percent(lit):
    lit["panel.ch1_shorted_leds"] = 1
    trip_upper_otp(lit)
    assert each(lit, "ma") == approx([15.2] * 4)
    trip_upper_otp(lit)
    assert each(lit, "ma") == approx([11.552] * 4)


def test_case_3_a_short_over_4_v_goes_off_after_6_cycles(lit):
    lit["panel.ch1_shorted_leds"] = 2
    lit.step(29_999_999)
    assert (each(lit, "ma"), rules(lit)) == (approx([20] * 4), [])
    lit.step(1)
    assert (each(lit, "ma"), lit["panel.vout_v"]) == (approx([0, 20, 20, 20]), approx(32.5))
    assert rules(lit) == ["isl97675.channel-disabled"]


def test_case_4_an_open_string_ramps_to_ovp_and_times_out_alone(lit):
    lit.update({"panel.ch1_fault": "open", "panel.ovp_ramp_s": "100ms"})
    lit.step("50ms")
    assert lit["panel.vout_v"] == approx((32.5 + 41.543) / 2, abs=0.01)
    lit.step("79.9ms")
    assert (lit["panel.vout_v"], each(lit, "enabled")) == (lit["panel.ovp_v"], [1] * 4)
    lit.step("0.1ms")
    assert (lit["panel.vout_v"], each(lit, "enabled")) == (approx(32.5), [0, 1, 1, 1])
    lit.step("1s")
    assert each(lit, "ma") == approx([0, 20, 20, 20])


def test_case_5_a_zener_raises_vout_and_the_others_burn_power(lit):
    lit["panel.ch1_fault"] = "zener"
    lit.step("100s")
    assert (each(lit, "ma"), lit["panel.vout_v"]) == (approx([20] * 4), approx(35.5))
    assert each(lit, "fb_v") == approx([0.5, 3.5, 3.5, 3.5])


def test_case_6_a_zener_and_the_upper_otp(lit):
    lit["panel.ch1_fault"] = "zener"
    trip_upper_otp(lit)
    assert (each(lit, "ma"), lit["panel.ch1_fb_v"]) == (approx([15.2] * 4), approx(0.5))


def test_case_7_a_high_zener_makes_the_good_strings_look_shorted(lit):
    lit.update({"panel.ch1_fault": "zener", "panel.zener_v": 8})
    lit.step("30ms")
    assert (each(lit, "ma"), lit["panel.vout_v"]) == (approx([20, 0, 0, 0]), approx(37.3))


@pytest.mark.parametrize(("ambient_c", "enabled"), [(105, 1), (120, 0)])
def test_case_8_the_lower_otp_drops_a_string_that_is_under_its_current(lit, ambient_c, enabled):
    # From 5 V the boost reaches 33.3 V: neither channel 1's 35.5 V nor OVP.
    lit.update({"panel.vin_v": 5, "panel.ch1_vf_v": 3.5, "panel.ambient_c": ambient_c})
    assert 0 < lit["panel.ch1_ma"] < 20
    lit.step("100s")
    assert each(lit, "enabled") == [enabled, 1, 1, 1]
    assert each(lit, "ma")[1:] == approx([20] * 3)


def test_case_9_unequal_strings_and_the_upper_otp(lit):
    lit["panel.ch1_vf_v"] = 3.5
    trip_upper_otp(lit)
    assert each(lit, "ma") == approx([15.2] * 4)


def test_case_10_a_string_above_ovp_times_out(lit):
    lit["panel.ch1_leds"] = 14
    lit.step("10ms")
    assert lit["panel.vout_v"] == lit["panel.ovp_v"] and 0 < lit["panel.ch1_ma"] < 20
    lit.step("30ms")
    assert (each(lit, "ma"), lit["panel.vout_v"]) == (approx([0, 20, 20, 20]), approx(32.5))


@pytest.mark.parametrize(("wait_ns", "state"), [(30_999_999, "on"), (31_000_000, "fault")])
def test_case_11_a_short_at_start_up_shuts_it_down_after_31_ms(lit, wait_ns, state):
    lit.update({"panel.vin_v": 0, "panel.vout_shorted": 1})
    lit["panel.vin_v"] = 12
    lit.step(wait_ns)
    lit["panel.vout_shorted"] = 0
    lit.step("1s")
    assert lit["panel.state"] == state
    assert rules(lit) == ["isl97675.output-shorted"] * (state == "fault")


def test_case_11_a_short_in_operation_shuts_it_down_until_it_is_restarted(lit):
    lit["panel.vout_shorted"] = 1
    lit["panel.vout_shorted"] = 0
    lit.step("1s")
    assert (lit["panel.state"], lit["panel.vout_v"], each(lit, "ma")) == ("fault", 0, [0] * 4)
    lit["panel.en"] = 0
    lit.step("30ms")
    lit["panel.en"] = 1
    lit.step("14ms")
    assert each(lit, "ma") == approx([20] * 4)


def test_no_fault_is_seen_while_the_channels_are_off(rig):
    rig.update({"panel.ch1_fault": "open", "panel.ch2_shorted_leds": 5})
    rig.step("1s")
    assert each(rig, "enabled") == [1] * 4


def test_a_time_out_counts_cycles_across_a_change_of_frequency(lit):
    lit.update({"panel.rfpwm_ohm": "floating", "panel.pwm_hz": 100, "panel.ch1_shorted_leds": 2})
    lit.step("30ms")
    lit["panel.pwm_hz"] = "20k"
    lit.step("149us")
    assert lit["panel.ch1_enabled"] == 1
    lit.step("1us")
    assert lit["panel.ch1_enabled"] == 0


@pytest.mark.parametrize(
    ("periods_us", "raised"),
    [([8333, 10_300, 8333], False), ([40, 33, 40], False), ([10, 15], True), ([15e3, 25e3], True)],
)
def test_one_period_out_of_range_is_jitter_and_two_are_an_error(rig, periods_us, raised):
    for period_us in periods_us * 2:
        pulse(rig, round(period_us * 500), round(period_us * 1000), times=1)
    assert rules(rig) == ["isl97675.pwm-frequency"] * raised


def test_an_ovp_above_46_v_is_an_error_once_an_open_string_takes_vout_there(lit):
    set_each(lit, "leds", 13, rovp_lower_ohm="24k")
    assert not lit.findings
    lit["panel.ch1_fault"] = "open"
    lit.step("20ms")
    assert rules(lit, "error") == ["input.absolute-maximum"]


@pytest.mark.parametrize(
    ("first", "then", "is_measured"),
    [
        ((10_000, 50_000), (10_001, 49_999), False),  # as a 133 MHz clock's edges are rounded
        ((10_000, 50_000), (10_002, 50_000), True),
        ((10_000, 50_000), (10_000, 50_002), True),
        ((350, 50_000), (349, 50_000), True),  # the least pulse
        ((10_000, 33_333), (10_000, 33_332), True),  # 30 kHz
    ],
)
def test_a_nanosecond_is_no_change_of_the_pwm_but_at_a_limit(rig, first, then, is_measured):
    pulse(rig, *first, 3)
    pulse(rig, *then, 3)
    high_ns, period_ns = then if is_measured else first
    assert (rig["panel.pwm_duty"], rig["panel.pwm_hz"]) == (high_ns / period_ns, 1e9 / period_ns)


@pytest.mark.parametrize(("level", "span_ns"), [(0, 40_000), (1, 20_000)])
def test_a_wave_that_does_not_go_on_from_the_last_edges_is_refused(rig, level, span_ns):
    pulse(rig, 10_000, 50_000, 3)
    with pytest.raises(ValueError, match="does not go on"):
        rig.internals.devices["panel"].catch_up(
            Wave("panel.pwm", level, rig.now_ns, 4, span_ns, 50_000)
        )
