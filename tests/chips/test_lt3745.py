from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from chiprig.emulator import Rig
from support import message, rules

ONE = '[devices.wall]\nchip = "lt3745-1"\nspi = "0.0"\n'
GS_CHANNEL_0 = bytes.fromhex("00000000000000000000000000000000000000000000003ffe")


@pytest.fixture
def rig(make_rig):
    return make_rig(ONE + 'ldi = "cs"')


def frame(slots, control):
    """Written from the layout, and not with chiprig's own packing."""
    return sum(value << 12 * channel + 2 for channel, value in slots.items()) | control


def grayscale(rig, levels, enabled=True):
    return rig.spi("0.0", frame(levels, enabled << 1).to_bytes(25))


def dot_correct(rig, level):
    rig.spi("0.0", frame(dict.fromkeys(range(16), level << 6), 0b11).to_bytes(25))


def flags(rig, levels):
    """The channels flagged in the status frame, and F0, while `levels` are shown."""
    for _ in range(2):
        grayscale(rig, levels)
    status = int.from_bytes(grayscale(rig, levels)) >> 6
    return [n for n in range(16) if status >> 12 * n + 2 & 1], status & 1


def read(rig, *names):
    return [rig[f"wall.0.{name}"] for name in names]


def pack(bits):
    return bytes(
        sum(bit << 7 - place for place, bit in enumerate(bits[start : start + 8]))
        for start in range(0, len(bits), 8)
    )


# ---- The serial interface


def test_the_worked_frames_of_one_chip(rig):
    rig.spi("0.0", GS_CHANNEL_0)
    assert read(rig, "gs0", "gs15", "enabled") == [0xFFF, 0, 1]
    rig.spi("0.0", bytes.fromhex("03ffc000000000000000000000000000000000000000000002"))
    assert read(rig, "gs0", "gs15") == [0, 0xFFF]
    rig.spi("0.0", bytes.fromhex("03f00000000000000000000000000000000000000000002003"))
    assert read(rig, "dc0", "dc15", "gs15") == [0x20, 0x3F, 0xFFF]
    assert rig.spi("0.0", bytes(25)).hex() == "fc000000000000000000000000000000000000000000080000"
    assert not rig.findings


@settings(max_examples=60)
@given(count=st.integers(1, 5), random=st.randoms(use_true_random=True), data=st.data())
def test_a_chain_is_a_plain_shift_register(tmp_path_factory, count, random, data):
    path = tmp_path_factory.mktemp("chain") / "rig.toml"
    path.write_text(f"{ONE}count = {count}")
    rig, length = Rig.load(path), 194 * count
    register = [0] * length  # what comes out first is first
    rig.spi("0.0", pack(register), length)
    gs, dc = [[0] * 16 for _ in range(count)], [[0] * 16 for _ in range(count)]

    for size in data.draw(
        st.lists(st.none() | st.integers(0, 9) | st.integers(0, 1200), max_size=14)
    ):
        if size is not None:
            bits = [random.getrandbits(1) for _ in range(size)]
            register += bits
            assert rig.spi("0.0", pack(bits), size) == pack(register[:size])
            del register[:size]
            continue
        rig["wall.ldi"] = 1
        rig["wall.ldi"] = 0
        for chip in range(count):
            start = length - 194 * (chip + 1)
            word = int("".join(map(str, register[start : start + 194])), 2)
            slots = [word >> 12 * n + 2 & 0xFFF for n in range(16)]
            if word & 1:
                dc[chip] = [slot >> 6 for slot in slots]
            else:
                gs[chip] = slots
            status = frame({n: level << 6 for n, level in enumerate(dc[chip])}, 0)
            register[start : start + 194] = map(int, f"{status:0194b}")
            assert [rig[f"wall.{chip}.gs{n}"] for n in range(16)] == gs[chip]
            assert [rig[f"wall.{chip}.dc{n}"] for n in range(16)] == dc[chip]
            assert rig[f"wall.{chip}.enabled"] == word >> 1 & 1


@pytest.mark.parametrize(("count", "padding"), [(1, 6), (2, 4), (3, 2), (4, 0)])
def test_padding_goes_in_first_and_comes_back_last(make_rig, count, padding):
    rig = make_rig(f'{ONE}count = {count}\nldi = "cs"')
    size = (194 * count + padding) // 8
    rig.spi("0.0", bytes(size))
    padded = (2**padding - 1 << 194 * count).to_bytes(size)
    assert int.from_bytes(rig.spi("0.0", padded)) == 2**padding - 1


def test_a_second_latch_with_no_clocks_puts_the_leds_out(make_rig):
    rig = make_rig(ONE)
    rig.spi("0.0", GS_CHANNEL_0)
    assert rig["wall.0.led0_ma"] == 0
    rig["wall.ldi"] = 1
    rig["wall.ldi"] = 1
    assert rig["wall.0.led0_ma"] > 24 and not rig.findings
    rig["wall.ldi"] = 0
    rig["wall.ldi"] = 1
    assert (rig["wall.0.led0_ma"], rules(rig)) == (0, ["lt3745.short-frame"])


@pytest.mark.parametrize(("bits", "raised"), [(193, True), (194, False)])
def test_a_latch_needs_194_bits(rig, bits, raised):
    rig.spi("0.0", bytes(25), bits)
    assert rules(rig, "error") == ["lt3745.short-frame"] * raised


@pytest.mark.parametrize("level", [0, 1])
def test_clocks_while_ldi_is_high_are_an_error(make_rig, level):
    rig = make_rig(f"{ONE}ldi = {level}")
    rig.spi("0.0", bytes(25))
    assert rules(rig) == ["lt3745.clock-during-ldi"] * level


@pytest.mark.parametrize(("mode", "right"), [(0, True), (1, False), (2, False), (3, True)])
def test_only_modes_0_and_3_sample_on_the_rising_edge(rig, mode, right):
    rig.spi("0.0", GS_CHANNEL_0, mode=mode)
    assert (rig["wall.0.gs0"] == 0xFFF) is right
    assert rules(rig, "error") == ["lt3745.spi-mode"] * (not right)


@pytest.mark.parametrize(("speed_hz", "raised"), [(30e6, False), (30.1e6, True)])
def test_scki_may_run_at_30_mhz(rig, speed_hz, raised):
    rig.spi("0.0", GS_CHANNEL_0, speed_hz=speed_hz)
    assert rules(rig, "error") == ["lt3745.scki-too-fast"] * raised


@pytest.mark.parametrize(("hertz", "raised"), [("25M", False), ("25.1M", True)])
def test_pwmck_may_run_at_25_mhz(rig, hertz, raised):
    rig["wall.pwmck_hz"] = hertz
    assert rules(rig, "error") == ["lt3745.pwmck-too-fast"] * raised


# ---- Start-up


@pytest.mark.parametrize(("wait_ns", "taken"), [(833_332, False), (833_333, True)])
def test_frames_are_lost_until_soft_start_ends(make_rig, wait_ns, taken):
    rig = make_rig(f'start = "cold"\n{ONE}ldi = "cs"')  # 10 nF × 1 V / 12 µA
    rig.step(wait_ns)
    received = rig.spi("0.0", GS_CHANNEL_0)
    assert any(received) is taken
    assert ("lt3745.frame-during-por" in rules(rig, "error")) is not taken
    assert (rig["wall.0.gs0"] == 0xFFF) is taken


@pytest.mark.parametrize(
    ("name", "volts"),
    [
        ("vcc_v", (2.68, 2.67, 2.85, 2.86)),
        ("en_uvlo_v", (1.22, 1.21, 1.29, 1.30)),
        ("vin_v", (4.5, 4.49, 4.89, 4.9)),
    ],
)
def test_each_uvlo_has_hysteresis(rig, name, volts):
    off = []
    for value in volts:
        rig[f"wall.{name}"] = value
        off.append(rig["wall.0.state"] == "off")
    assert off == [False, True, True, False]


def test_uvlo_clears_the_registers_but_not_the_shift_register(make_rig):
    rig = make_rig(ONE)
    rig.spi("0.0", GS_CHANNEL_0)
    rig["wall.ldi"] = 1
    rig["wall.ldi"] = 0
    rig.spi("0.0", GS_CHANNEL_0)
    rig["wall.en_uvlo_v"] = "low"
    assert read(rig, "gs0", "enabled", "vout_v") == [0, 0, 0]
    rig["wall.en_uvlo_v"] = "high"
    rig.step("1ms")
    rig["wall.ldi"] = 1
    assert read(rig, "en_uvlo_v", "gs0") == [3.3, 0xFFF]


@pytest.mark.parametrize(("vin_v", "state"), [(6.0, "starting"), (6.1, "on")])
def test_reset_holds_until_the_bus_is_within_5_percent(make_rig, vin_v, state):
    assert make_rig(f"{ONE}vin_v = {vin_v}")["wall.0.state"] == state  # 4.368 V + 1.7 V


@pytest.mark.parametrize(("vin_v", "raised"), [(6.7, False), (6.69, True)])
def test_vin_should_clear_the_bus_by_2v1(rig, vin_v, raised):
    rig["wall.vin_v"] = vin_v
    assert rules(rig, "warning") == ["lt3745.dropout"] * raised


def test_a_dead_chip_cuts_the_chain_there(make_rig):
    rig = make_rig(f'{ONE}count = 3\nldi = "cs"\n1.vcc_v = 0')
    lit = frame({0: 0xFFF}, 0b10)
    assert not any(rig.spi("0.0", (lit << 388 | lit << 194 | lit).to_bytes(73)))
    assert rig["wall.gs0"][:2] == [0xFFF, 0]
    assert rig["wall.2.gs0"] != 0xFFF
    assert "chip 1" in rig.findings[0].message


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("vcc_v = 0", "VCC is 0 V, and has to reach 2.86 V"),
        ("vin_v = 0", "VIN is 0 V, and has to reach 4.9 V"),
        ("en_uvlo_v = 1", "EN/UVLO is 1 V, and has to reach 1.3 V"),
        ("vin_v = 6", "never good from a VIN under 6.07 V"),
        ("ambient_c = 170", "thermal shutdown"),
        ("css_f = 1e-6", "wait for its soft start"),
    ],
)
def test_a_lost_frame_names_what_holds_the_chip_in_reset(make_rig, line, advice):
    rig = make_rig(f'start = "cold"\n{ONE}ldi = "cs"\n{line}')
    rig.step("10ms")
    grayscale(rig, {0: 1})
    assert advice in message(rig, "lt3745.frame-during-por")


# ---- Currents


@pytest.mark.parametrize(("level", "peak_ma"), [(0x00, 24.94), (0x20, 49.88), (0x3F, 74.03)])
def test_dot_correction_sets_the_peak_and_grayscale_the_average(rig, level, peak_ma):
    dot_correct(rig, level)
    grayscale(rig, {0: 0xFFF, 1: 0x200, 2: 1})
    assert read(rig, "led0_peak_ma", "led3_peak_ma") == approx([peak_ma, 0], abs=0.005)
    averages = read(rig, "led0_ma", "led1_ma", "led2_ma", "led3_ma")
    assert averages == approx([peak_ma * 0.9998, peak_ma / 8, peak_ma / 4096, 0], rel=3e-4)


def test_c1_turns_every_channel_off(rig):
    grayscale(rig, {0: 0xFFF}, enabled=False)
    assert read(rig, "gs0", "led0_ma") == [0xFFF, 0]


@pytest.mark.parametrize(
    ("riset", "milliamps"), [("301k", 10), ("150k", 20), ("100k", 30), ("75k", 40), ("60.4k", 50)]
)
def test_table_3(rig, riset, milliamps):
    rig["wall.riset_ohm"] = riset
    dot_correct(rig, 0x20)
    grayscale(rig, dict.fromkeys(range(16), 0xFFF))
    rig.step("30s")
    assert rig["wall.0.led0_peak_ma"] == approx(milliamps, rel=0.005)
    assert not rig.findings


def test_rtset_scales_with_riset_until_it_is_set(make_rig):
    rig = make_rig(f'{ONE}count = 2\nriset_ohm = "120.8k"\n1.rtset_ohm = "70k"')
    assert rig["wall.rtset_ohm"] == approx([64.8e3, 70e3])
    rig["wall.riset_ohm"] = "60.4k"
    assert rig["wall.rtset_ohm"] == approx([32.4e3, 70e3])


@pytest.mark.parametrize("riset", ["60.2k", "302k"])
def test_the_nominal_current_must_be_10_to_50_ma(rig, riset):
    rig["wall.riset_ohm"] = riset
    assert rules(rig, "error") == ["lt3745.nominal-current"]


@pytest.mark.parametrize(
    ("rt", "kilohertz"),
    [
        (280, 200),
        (182, 300),
        (133, 400),
        (105, 500),
        (84.5, 600),
        (71.5, 700),
        (60.4, 800),
        (53.6, 900),
        (46.4, 1000),
    ],
)
def test_table_2(rig, rt, kilohertz):
    rig["wall.rt_ohm"] = f"{rt}k"
    assert rig["wall.0.fsw_hz"] == approx(kilohertz * 1e3)


def test_348k_runs_some_20_percent_under_200_khz(rig):
    rig["wall.rt_ohm"] = "348k"
    assert rig["wall.0.fsw_hz"] == approx(160e3, rel=0.05)


def test_a_stopped_pwmck_freezes_each_channel_on_or_off(rig):
    grayscale(rig, {0: 1024, 1: 3072})
    rig.step("15ms")  # a cycle and a half of 10 ms
    rig["wall.pwmck_hz"] = 0
    rig.step("1s")
    assert read(rig, "led0_ma", "led1_ma") == approx([0, 24.94], abs=0.005)
    assert rig["wall.0.vout_max_v"] == rig["wall.0.vout_min_v"] < 4


def test_nothing_lights_before_pwmcks_first_edge(rig):
    rig["wall.pwmck_hz"] = 0
    grayscale(rig, {0: 0xFFF})
    assert rig["wall.0.led0_ma"] == 0


@pytest.mark.parametrize(("rs_ohm", "limited"), [(0.044, False), (0.050, True)])
def test_the_buck_limits_at_44_mv_less_half_the_ripple(rig, rs_ohm, limited):
    rig["wall.rs_ohm"] = rs_ohm  # 798 mA is asked for, and the ripple is 274 mA
    dot_correct(rig, 0x20)
    grayscale(rig, dict.fromkeys(range(16), 0xFFF))
    assert 16 * rig["wall.0.led0_peak_ma"] == approx(743 if limited else 798, abs=1)
    assert rules(rig) == ["lt3745.current-limit"] * limited


def test_at_the_limit_the_bus_collapses_and_every_channel_reads_as_open(rig):
    rig["wall.rs_ohm"] = 0.1
    dot_correct(rig, 0x20)
    assert flags(rig, dict.fromkeys(range(16), 2048)) == (list(range(16)), 0)
    assert read(rig, "led0_bus_v", "vout_max_v") == approx([3.33, 4.598], abs=0.005)
    assert rig["wall.0.vout_v"] == approx((3.33 + 4.598) / 2, abs=0.005)
    assert flags(rig, {0: 2048}) == ([], 0)


def test_at_the_limit_the_longest_string_starves_first(rig):
    rig.update({"wall.rs_ohm": 0.0475, "wall.led0_vf_v": 3.8})
    dot_correct(rig, 0x20)
    grayscale(rig, dict.fromkeys(range(16), 2048))
    assert read(rig, "led0_peak_ma", "led1_peak_ma") == approx([41, 49.88], abs=0.05)


# ---- The bus


def test_the_channel_that_is_named_is_the_one_that_starves(rig):
    rig.update({"wall.led0_vf_v": 4.08, "wall.led7_vf_v": 4.05})
    dot_correct(rig, 0x3F)
    grayscale(rig, {7: 100})
    assert "LED7's 4.05 V string" in message(rig, "lt3745.bus-too-low")


def test_a_flagged_channel_is_not_tracked(rig):
    rig["wall.led0_vf_v"] = 4.6
    dot_correct(rig, 0x20)
    assert flags(rig, {0: 2048, 1: 2048}) == ([0], 0)
    assert rig["wall.0.led1_bus_v"] == approx(4.0, abs=0.001)
    assert rig["wall.0.led0_peak_ma"] < 4
    assert "LED0's 4.6 V string" in message(rig, "lt3745.bus-too-low")


def test_figure_5(rig):
    rig.update({"wall.led0_vf_v": 3.1, "wall.led1_vf_v": 3.5, "wall.led2_vf_v": 3.9})
    dot_correct(rig, 0x20)
    grayscale(rig, {0: 3072, 1: 2048, 2: 1024})
    assert read(rig, "led0_bus_v", "led1_bus_v", "led2_bus_v") == approx([3.8, 4.2, 4.6], abs=0.005)
    # A quarter at each, and the last quarter precharging.
    assert read(rig, "vout_v", "vout_min_v", "vout_max_v") == approx([4.3, 3.8, 4.6], abs=0.005)


@pytest.mark.parametrize(("level", "bus_v"), [(3584, 4.0), (3585, 4.598)])
def test_precharge_begins_at_count_3584(rig, level, bus_v):
    dot_correct(rig, 0x20)
    grayscale(rig, {0: level})
    assert rig["wall.0.led0_bus_v"] == approx(bus_v, abs=0.001)
    assert rig["wall.0.vout_v"] == approx(4.0 * 7 / 8 + 4.598 / 8, abs=0.001)


@settings(max_examples=25)
@given(
    levels=st.lists(
        st.sampled_from([0, 1, 9, 3584, 4095]) | st.integers(0, 4095), min_size=16, max_size=16
    ),
    volts=st.lists(st.floats(2.5, 3.8), min_size=16, max_size=16),
)
def test_tracking_matches_a_count_by_count_cycle(levels, volts):
    rig = Rig.default()
    rig.update({f"wall.led{n}_vf_v": vf for n, vf in enumerate(volts)} | {"wall.riset_ohm": 60250})
    for one in (frame(dict.fromkeys(range(16), 0x20 << 6), 3), frame(dict(enumerate(levels)), 2)):
        rig.spi("0.0", (one << 194 | one).to_bytes(49))
    bus, sinks_w = [], 0
    for count in range(4096):
        lit = [vf for vf, level in zip(volts, levels, strict=True) if count < level]
        bus.append(max(lit) + 0.7 if lit and count < 3584 else 4.598)
        sinks_w += sum(0.050 * (bus[-1] - vf) for vf in lit) / 4096
    assert read(rig, "vout_v", "vout_min_v") == approx([sum(bus) / 4096, min(bus)])
    assert read(rig, *(f"led{n}_bus_v" for n in range(16))) == approx(
        [bus[level - 1] if level else 0 for level in levels]
    )
    own_w = 12 * (0.0004 + 500e3 * 10e-9) + 3.3 * (0.016 if any(levels) else 0.011)
    assert rig["wall.0.dissipation_w"] == approx(own_w + sinks_w)


def test_a_long_chain_tracks_as_a_short_one_does(make_rig):
    random, results = Random(1), []
    levels = [{n: random.choice([0, 9, 3584, random.randrange(4096)]) for n in range(16)}]
    levels.append(dict.fromkeys(range(16), 2000))
    for count in (2, 64):
        rig = make_rig(ONE + f'ldi = "cs"\ncount = {count}')
        rig.update({f"wall.led{n}_vf_v": 2.5 + n * 7 % 16 / 16 for n in range(16)})
        bits = sum(frame(levels[n % 2], 2) << 194 * n for n in range(count))
        rig.spi("0.0", bits.to_bytes((194 * count + 7) // 8))
        names = ["vout_v", "dissipation_w", *(f"led{n}_bus_v" for n in range(16))]
        results.append([rig[f"wall.{chip}.{name}"] for chip in (0, 1) for name in names])
    assert results[0] == approx(results[1]) and len(set(results[0])) > 4


def test_a_frame_that_is_sent_again_changes_nothing_but_still_fetches_the_status(make_rig):
    once, often = (make_rig(ONE + 'ldi = "cs"\nambient_c = 95') for _ in range(2))
    lit = dict.fromkeys(range(16), 4095)
    for turn in range(50):
        for rig in (once, often)[turn > 0 :]:
            status = grayscale(rig, lit)
        once.step(often.step("100ms") - once.now_ns)
    assert status[24] >> 6 & 1 == often["wall.0.ot"] == 1
    assert once.report()["signals"] == approx(often.report()["signals"])


# ---- Flags


def test_an_open_led_is_seen_only_while_it_is_on(rig):
    rig["wall.led3_fault"] = "open"
    assert flags(rig, {0: 100}) == ([], 0)
    assert flags(rig, {0: 100, 3: 100}) == ([3], 0)
    assert rig["wall.0.led3_ma"] == 0
    assert rig["wall.0.vout_min_v"] < 4  # it does not pull the bus up


@pytest.mark.parametrize(("level", "seen"), [(12, []), (13, [3])])
def test_an_open_led_hides_in_500_ns_of_blanking(rig, level, seen):
    rig.update({"wall.led3_fault": "open", "wall.pwmck_hz": "25M"})
    assert flags(rig, {3: level}) == (seen, 0)


def test_a_short_is_seen_at_any_time_and_turns_its_channel_off(rig):
    rig["wall.led5_fault"] = "short"
    assert flags(rig, {}) == ([5], 0)
    assert flags(rig, {5: 100}) == ([5], 0)
    assert rig["wall.0.led5_peak_ma"] == 0


@pytest.mark.parametrize(("vf_v", "flagged"), [(1.1, [0]), (1.2, []), (4.3, []), (4.4, [0])])
def test_flags_come_from_the_pin_voltage(rig, vf_v, flagged):
    rig["wall.led0_vf_v"] = vf_v  # above 75% of 4.598 V, or under 0.35 V
    dot_correct(rig, 0x20)
    assert flags(rig, {0: 100}) == (flagged, 0)


# ---- Temperature


def test_the_sheets_power_equation_sets_the_junction(rig):
    dot_correct(rig, 0x20)
    grayscale(rig, dict.fromkeys(range(16), 2048))
    rig.step("100s")
    watts = 12 * (0.0004 + 500e3 * 10e-9) + 3.3 * 0.016 + 16 * 0.5 * 0.04988 * 0.7
    assert read(rig, "dissipation_w", "junction_c") == approx([watts, 25 + 35 * watts], rel=1e-4)


@pytest.mark.parametrize(("ambient_c", "ot"), [(99, 0), (99.3, 1)])
def test_ot_is_set_above_102_7_degrees(rig, ambient_c, ot):
    rig["wall.ambient_c"] = ambient_c  # the idle die is 3.54 °C above it
    rig.step("100s")
    assert flags(rig, {}) == ([], ot)


@pytest.mark.parametrize("theta", [100, 2000])
def test_derating_settles_where_heat_and_current_agree(rig, theta):
    rig.update(
        {"wall.theta_ja_c_per_w": theta, "wall.qg_coulomb": 0, "wall.ambient_c": 60 - theta / 20}
    )
    dot_correct(rig, 0x20)
    grayscale(rig, dict.fromkeys(range(16), 0xFFF if theta == 100 else 400))
    rig.step("100s")
    celsius, watts, peak_ma = read(rig, "junction_c", "dissipation_w", "led0_peak_ma")
    assert celsius > 103 and read(rig, "ot", "state") == [1, "on"]
    assert celsius == approx(rig["wall.0.ambient_c"] + theta * watts, rel=0.01)
    assert peak_ma == approx(49.88 * (1 - (celsius - 102.66) / 50), rel=0.01)
    fired = rig.internals.clock.fired
    rig.step("3600s")
    assert rig.internals.clock.fired == fired


def test_thermal_shutdown_at_165_resets_it_until_155(rig):
    grayscale(rig, {0: 1})
    seen = []
    for ambient_c in (160, 163, 154.5, 153):  # the die is 3.5 or 4.1 °C above it, or 1.4 when off
        rig["wall.ambient_c"] = ambient_c
        rig.step("100s")
        seen.append((*read(rig, "state", "gs0"), "lt3745.thermal-shutdown" in rules(rig)))
    assert seen == [("on", 1, False), ("fault", 0, True), ("fault", 0, True), ("on", 0, True)]


def test_derating_follows_the_temperature_between_events(rig):
    dot_correct(rig, 0x20)
    grayscale(rig, dict.fromkeys(range(16), 0xFFF))
    rig["wall.ambient_c"] = 110
    for _ in range(20):
        rig.step("250ms")
        over_c = max(rig["wall.0.junction_c"] - 102.66, 0)
        assert rig["wall.0.led0_peak_ma"] == approx(49.88 * (1 - over_c / 50), rel=1e-3)


@pytest.mark.parametrize(("millivolts", "ot"), [(505, 1), (520, 0)])
def test_tset_trips_near_510_mv_at_25_degrees(rig, millivolts, ot):
    rig.update({"wall.theta_ja_c_per_w": 1, "wall.rtset_ohm": millivolts / 1205 * 60.4e3})
    rig.step("100s")
    assert rig["wall.0.ot"] == ot


def test_the_ten_led_application_of_figure_8(rig):
    strings = {f"wall.led{n}_vf_v": 33 for n in range(16)}
    parts = {"vin_v": 48, "rt_ohm": "46.4k", "rfb_upper_ohm": "280k", "pwmck_hz": "2.048M"}
    rig.update(strings | {f"wall.{name}": value for name, value in parts.items()})
    for level, peak_ma in [(0x00, 24.94), (0x3F, 74.03)]:
        dot_correct(rig, level)
        grayscale(rig, dict.fromkeys(range(16), 2048))
        assert read(rig, "fsw_hz", "led9_peak_ma") == approx([1e6, peak_ma], abs=0.005)
    assert not rig.findings


@pytest.mark.parametrize(
    ("upper", "raised"),
    [("287k", []), ("288k", ["input.operating-range"]), ("321k", ["input.absolute-maximum"])],
)
def test_the_bus_is_held_to_its_ratings(rig, upper, raised):
    rig.update({"wall.vin_v": 55, "wall.rfb_upper_ohm": upper})
    assert rules(rig) == raised


@pytest.mark.parametrize(("ambient_c", "raised"), [(121, False), (122, True)])
def test_the_junction_should_stay_under_125_degrees(rig, ambient_c, raised):
    rig["wall.ambient_c"] = ambient_c
    rig.step("100s")
    assert rules(rig) == ["input.operating-range"] * raised
