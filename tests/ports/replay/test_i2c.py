import pytest
from waves import Wave

from chiprig.protocols.errors import ChiprigError
from support import ROOT, rules

MS = 10**6
ROM = '[devices.rom]\nchip = "24xx"\ni2c = 1\n'
PMIC = '[devices.pmic]\nchip = "isl78419"\ni2c = 1\n'
COLD = 'start = "cold"\n'
MUXED = """
[devices.mux]
chip = "tca9548a"
i2c = 1
[devices.left]
chip = "bd1606"
i2c = "mux.3"
"""


def i2c(script="", **options):
    """It begins long after anything that came before could matter."""
    return Wave(SCL=1, SDA=1).wait(100 * MS).i2c(script, **options)


def read(address, pointer, *data):
    sent = " ".join(f"{byte:02x}+" for byte in data)[:-1] + "-"
    return f"S {address * 2:02x}+ {pointer:02x}+ S {address * 2 + 1:02x}+ {sent} P "


def polled(wave, *takes_ms, address="a0"):
    """Writes, each polled once a millisecond until it has taken so long."""
    for took_ms in takes_ms:
        stopped_ns = wave.i2c(f"S {address}+ 00+ 20+ P", half_ns=2000).now_ns
        for after_ms in range(1, int(took_ms) + 2):
            wave.wait(stopped_ns + after_ms * MS - wave.now_ns)
            wave.i2c(f"S {address}{'-+'[after_ms > took_ms]} P", half_ns=2000)
    return wave


def test_real_traffic_sets_the_models_currents(play):
    played = play(i2c("S cc+ 00+ 20+ P S cc+ 03+ 01+ P " + read(0x66, 0, 0x20)).wait(5 * MS))
    assert played.rig["backlight.leda1_ma"] == 16.5
    assert (played.mismatches, played.tally.compared, played.rig.findings) == ([], 10, [])


def test_a_mismatch_has_its_time_and_both_values(play):
    wave = i2c("S cc+ 00+ ff+ P S cc+ 00+ S cd+")
    began_ns = wave.now_ns
    (mismatch,) = play(wave.i2c("ff- P")).tally.kept
    assert mismatch == (began_ns, "backlight", "byte 1 of a read, ledacnt", "0xff", "0x3f")


WIDTH = "the width of the pointer before its reads"


@pytest.mark.parametrize("between", ["", "P"])
@pytest.mark.parametrize(
    ("pointer", "right", "wrong", "widths"),
    [("07+", 256, 8192, ("1 byte", "2 bytes")), ("00+ 07+", 8192, 256, ("2 bytes", "1 byte"))],
)
def test_a_size_with_another_width_of_pointer_is_a_mismatch(
    play, between, pointer, right, wrong, widths
):
    wave = i2c(f"S a0+ {pointer} {between} S a1+ 11- P")
    played = play(wave, ROM + f"size_bytes = {wrong}")
    assert played.mismatches == [("rom", WIDTH, *widths)]
    assert f"`size_bytes = {right}`" in played.explained()
    played = play(wave, ROM + f"size_bytes = {right}")
    assert (played.mismatches, played.notes) == ([], "")


def test_a_probe_with_the_wrong_width_or_a_read_after_a_write_is_no_mismatch(play):
    probe = i2c(read(0x50, 0, 0x11) + "S a0+ 00+ 07+ S a1+ 22- P")
    assert play(probe, ROM + "size_bytes = 8192").mismatches == []
    for wait_ms in (1, 6):  # a fast part, and a whole write cycle
        wave = i2c("S a0+ 07+ 55+ P").wait(wait_ms * MS).i2c("S a1+ 22- P")
        assert play(wave, ROM).mismatches == []


def test_a_pointer_past_the_size_is_pointed_out(play):
    wave = i2c("S a0+ 10+ 00+ S a1+ 22- P")
    assert "0x1000, past its 4096 bytes" in play(wave, ROM + "size_bytes = 4096").notes
    assert play(wave, ROM + "size_bytes = 8192").notes == ""


def test_a_level_is_unset_only_if_the_capture_begins_at_power_up(play):
    rig = '[devices.light]\nchip = "bd1606"\ni2c = 1\n'
    wave = i2c("S cc+ 00+ 20+ P S cc+ 03+ 05+ P")
    played = play(wave, rig)
    assert played.rig.findings == []
    assert "had set LEDBCNT, so their currents are unknown; if it has all" in played.notes
    played = play(wave, COLD + rig)
    assert (rules(played.rig), played.notes) == (["bd1606.level-unset"], "")


def test_the_ivr_is_worn_only_if_the_capture_shows_that_it_is_written(play):
    def adjusted(after=""):
        wave = i2c()
        for _ in range(21):
            wave.i2c("S 50+ 00+ 12+ P " + after).wait(30 * MS)
        return wave

    played = play(adjusted().i2c("S 50+ 02+ 00+ P " + read(0x28, 0, 0x33)), PMIC)
    assert (played.mismatches, played.rig.findings) == ([], [])
    assert "written 21 times before the capture had the ACR" in played.notes
    assert "isl78419.nv-wear" in rules(play(adjusted(), COLD + PMIC).rig)
    assert "isl78419.nv-wear" in rules(play(adjusted("S 50- P"), PMIC).rig)


def test_a_refused_byte_and_a_refused_address_are_mismatches(play):
    assert play(i2c("S cc+ 00+ 20- P S cc- 00- 20- P")).mismatches == [
        ("backlight", "byte 2 of a write, 0x20", "NACK", "ACK"),
        ("backlight", "address 0x66", "NACK", "ACK"),
    ]


def test_an_address_that_the_rig_lacks_is_counted(play):
    played = play(i2c("S 80+ 01+ P S 81+ 55- P S 82- P S cc+ P"))
    assert (played.mismatches, played.tally.strangers) == ([], {(1, 0x40): 2, (1, 0x41): 1})


@pytest.mark.parametrize(
    ("wave", "cause"),
    [
        (i2c("S 80+ 01+ P"), r"it addresses 0x40 \(1×\), and the rig has rom at 0x50"),
        (i2c(), "no channel that is mapped has a clock"),
        (i2c("a0+ 00+"), "begins within a transaction"),
        (Wave(SCL=1, SDA=1).i2c("S a0- P"), "depends on what came before"),
    ],
)
def test_a_capture_that_says_nothing_of_the_rigs_chips_is_no_pass(play, wave, cause):
    with pytest.raises(ChiprigError, match=f"no transfer to any of the rig's chips: .*{cause}"):
        play(wave, ROM)


def test_a_stretched_clock_is_waited_for(play):
    played = play(i2c("S cc+ 00+ 20+ P S cc+ 00+ S cd+").wait(65 * MS).i2c("20- P"))
    assert (played.mismatches, played.tally.compared, played.rig.findings) == ([], 7, [])


@pytest.mark.parametrize("levels", [(0, 0), (0, 1), (1, 0), (1, 1)])
def test_the_rest_of_a_transaction_at_the_start_is_left_out(play, levels):
    wave = Wave(SCL=levels[0], SDA=levels[1]).set(5000, SCL=0)
    played = play(wave.i2c("cc+ 01+ 3f+ P S cc+ 00+ 20+ P"))
    assert (played.mismatches, played.tally.compared, played.rig.findings) == ([], 3, [])
    assert "begins within a transaction" in played.notes


def test_a_capture_may_end_within_a_transaction_but_a_file_not_within_its_line(play):
    wave = i2c("S cc+ 00+ 20+ P S cc+ 00+")
    played = play(wave)
    assert (played.rig.findings, played.tally.compared) == ([], 5)
    assert "ends within a transaction" in played.notes
    with pytest.raises(ChiprigError, match="it is cut off"):
        play(wave.vcd().rstrip())
    assert play(wave.i2c("P").vcd().rstrip()).tally.compared == 5


def test_a_file_that_lacks_the_end_which_its_writer_gives_is_cut_off(play):
    rows = i2c("S cc+ 00+ 20+ P S cc+ 00+").csv().splitlines(keepends=True)
    with pytest.raises(ChiprigError, match="cut off: it stops within a transfer"):
        play("".join(rows[:-8]))
    # Logic 1 has this heading, and is not known to close its files.
    assert play("".join(["Time[s],SCL,SDA\n", *rows[1:-8]])).tally.ends_early
    wave = Wave(SCL=1, SDA=1).i2c("S cc+ 00+")
    levels = [wave.rows[max(ns for ns in wave.rows if ns <= us * 1000)] for us in range(196)]
    assert levels[-1] != levels[-2]
    each_sample = [f"{us / 1e6:.6f},{scl},{sda}\n" for us, (scl, sda) in enumerate(levels)]
    assert play("".join([rows[0], *each_sample])).tally.ends_early


def test_a_spike_that_a_chip_would_filter_out_is_no_clock(play):
    def spiked(width_ns):
        wave = i2c("S cc+ 00+").set(1001, SCL=1).set(width_ns, SCL=0)
        return play(wave.i2c("20+ P"))

    assert (spiked(49).rig["backlight.ledacnt"], spiked(49).rig.findings) == (0x20, [])
    assert "1 spike of under 50 ns" in spiked(49).notes
    assert spiked(50).rig["backlight.ledacnt"] == 0x10


def test_a_gap_in_the_capture_is_an_error(play):
    wave = i2c("S cc+ P").set(MS, SDA="X").set(MS, SDA=1).i2c("S cc+ P")
    with pytest.raises(ChiprigError, match=r"SDA is unknown from 101\.115 ms to 102\.115 ms"):
        play(wave)


def test_a_simulators_wires_may_begin_unknown_and_float(play):
    wave = Wave(SCL="x", SDA="x").set(100, SCL=1, SDA=1).i2c("S cc+ 00+ 20+ P")
    assert play(wave.vcd().replace('\n1"', '\nz"')).rig["backlight.ledacnt"] == 0x20


def test_times_before_a_trigger_count_from_the_first_sample(play):
    wave = i2c("S cc- P")
    wave.rows = {ns - 50 * MS: row for ns, row in wave.rows.items()}
    played = play(wave)
    assert played.tally.kept[0].time_ns == 100 * MS + 10_000
    assert "first sample, at -0.05 s" in played.notes


# ---- Timing


@pytest.mark.parametrize(
    ("half_ns", "rate_hz", "expected"),
    [
        (1400, 50_000_000, []),
        (1260, 50_000_000, ["i2c.timing"]),  # tLOW is 1300 ns
        (1260, 4_000_000, []),
        (1310, 1_000_000, []),  # some of its low times look like 1000 ns
        (500, 12_000_000, ["i2c.scl-too-fast", "i2c.timing"]),
    ],
)
def test_times_are_judged_as_finely_as_the_sample_rate_allows(play, half_ns, rate_hz, expected):
    wave = Wave(SCL=1, SDA=1).wait(10_000).i2c("S cc+ 00+ 20+ P", half_ns)
    played = play(wave.sr(rate_hz))
    assert (sorted(set(rules(played.rig))), played.mismatches) == (expected, [])


def test_a_csv_is_judged_by_the_rate_that_its_edges_show(play):
    wave = i2c("S cc+ 00+ 20+ P", half_ns=1310)
    wave.rows = {round(ns * 3 // 1000 * 1000 / 3): row for ns, row in wave.rows.items()}
    played = play(wave)
    assert "333.3 ns" in played.replay.describe_resolution()
    assert played.rig.findings == []
    assert "i2c.timing" in rules(play(wave, sample_ps=1000).rig)


# ---- What a model cannot know


def test_memory_is_learned_at_its_first_read_and_held_to_from_then_on(play):
    played = play(i2c(read(0x50, 8, 0x14, 0xD7) + read(0x50, 8, 0x14, 0xD6)), ROM)
    assert played.mismatches == [("rom", "byte 2 of a read, byte9", "0xd6", "0xd7")]
    assert (played.rig["rom.byte8"], played.tally.unknown) == (0x14, 2)


def test_a_write_that_was_dropped_tells_nothing_of_the_memory(play):
    wave = i2c("S a0+ 08+ 01+ P").wait(6 * MS).i2c(read(0x50, 8, 0x14))
    assert play(wave, ROM + "wp = 1").mismatches == []
    assert play(wave, ROM).mismatches == [("rom", "byte 1 of a read, byte8", "0x14", "0x01")]


def test_a_read_from_an_unknown_pointer_teaches_nothing(play):
    wave = i2c("S a1+ 77- P " + read(0x50, 0, 0x14))
    assert play(wave, ROM).mismatches == []
    assert len(play(wave, COLD + ROM).mismatches) == 1


def test_a_register_is_held_to_its_reset_value_only_if_the_capture_has_the_reset(play):
    rig = '[devices.light]\nchip = "bd1606"\ni2c = 1\n'
    wave = i2c(read(0x66, 0, 0x11) + read(0x66, 3, 0x01))
    played = play(wave, rig)
    assert (played.mismatches, played.rig["light.leda1_ma"], played.rig.findings) == ([], 9, [])
    wrong = [("light", "byte 1 of a read, ledpwrcnt", "0x01", "0x00")]
    assert play(wave, COLD + rig).mismatches == wrong
    wave = Wave(SCL=1, SDA=1, EN=0).set(MS, EN=1).wait(MS).i2c(read(0x66, 3, 0x01))
    assert play(wave, rig, "EN=light.en").mismatches == wrong


def test_bits_that_a_register_lacks_are_never_learned(play):
    mismatch = ("backlight", "byte 1 of a read, ledacnt", "0x51", "0x11")
    assert play(i2c(read(0x66, 0, 0x51))).mismatches == [mismatch]


def test_a_calibrated_vcom_is_learned(play):
    played = play(i2c(read(0x28, 0, 0x20) + "S 50+ 02+ 80+ P " + read(0x28, 0, 0x20)), PMIC)
    assert (played.mismatches, played.rig["pmic.ivr"], played.rig["pmic.wr"]) == ([], 64, 64)


def test_a_users_chip_has_its_registers_learned_but_not_its_read_only_ones(own, play, tmp_path):
    own(
        'ident: int = register("Who", address=0, default=0x5A, read_only=True)\n'
        'limit: int = register("Wide", address=1, bits=16, order="big")'
    )
    rig = (tmp_path / "board.toml").read_text()
    wave = i2c(read(0x10, 0, 0x5B) + read(0x10, 1, 0x12, 0x34) + read(0x10, 1, 0x12, 0x35))
    assert [each[2:] for each in play(wave, rig).mismatches] == [("0x5b", "0x5a"), ("0x35", "0x34")]


def test_a_mux_that_was_set_before_the_capture_is_learned(play):
    played = play(i2c("S cc+ 00+ 20+ P"), MUXED)
    assert (played.mismatches, played.rig["left.ledacnt"]) == ([], 0x20)
    played = play(i2c("S e0+ 00+ P S cc+ 00+ 20+ P"), MUXED)
    assert played.mismatches == [("left", "address 0x66", "ACK", "NACK")]


def test_a_write_from_before_the_capture_may_still_be_under_way(play):
    def refusing_at(ms):
        return play(Wave(SCL=1, SDA=1).wait(ms * MS).i2c("S a0- P").wait(MS).i2c("S a0+ P"), ROM)

    assert refusing_at(4.9).mismatches == []
    assert refusing_at(5.1).mismatches == [("rom", "address 0x50", "NACK", "ACK")]


# ---- Write cycles


def test_a_part_may_be_faster_than_its_sheet(play):
    played = play(polled(i2c(), 3.5).i2c(read(0x50, 0, 0x20)), ROM)
    assert played.mismatches == []
    assert 'the write cycle took 3.0 to 4.0 ms; set `write_s` to "3.5ms"' in played.notes
    assert "no fault of the part" in played.notes


@pytest.mark.parametrize(("given", "count"), [("1.5ms", 2), ("3.1ms", 0), ("4ms", 0), ("5ms", 1)])
def test_a_write_time_in_the_rig_file_is_held_to(play, given, count):
    played = play(polled(i2c(), 3.5), ROM + f'write_s = "{given}"')
    assert (len(played.mismatches), played.notes) == (count, "")
    if count:
        assert played.explained() == 'the write cycle took 3.0 to 4.0 ms; set `write_s` to "3.5ms"'


def test_cycles_of_several_lengths_fit_the_time_of_the_slowest(play):
    wave = polled(i2c(), 2.5, 4.5, 3.5)
    assert play(wave, ROM + 'write_s = "4.5ms"').mismatches == []
    explanation = play(wave, ROM + 'write_s = "9ms"').explained()
    assert explanation == 'the slowest write cycle took 4.0 to 5.0 ms; set `write_s` to "4.5ms"'


def test_a_part_that_is_slower_than_its_sheet_is_a_mismatch(play):
    played = play(polled(i2c(), 27.5, address="50"), PMIC)
    assert len(played.mismatches) == 3
    assert played.explained().endswith('took 27.0 to 28.0 ms; set `nv_write_s` to "28ms"')


def test_a_chip_may_refuse_for_how_it_stood_at_the_start(play):
    def refusing_at(us):
        wave = i2c("S a0+ 00+ 20+ P").wait(us * 1000 - 10_000)
        return play(wave.i2c("S a0- P"), ROM).mismatches

    assert (len(refusing_at(4990)), len(refusing_at(5010))) == (0, 1)


# ---- Explanations


def test_the_other_bit_order_is_named(play):
    wave = i2c(read(0x28, 0, 0x80))
    assert play(wave, PMIC).explained() == 'this matches `bit_order = "msb-first"`'
    assert play(wave, PMIC + 'bit_order = "msb-first"').mismatches == []


def test_the_page_size_is_named(play):
    wave = i2c(read(0x50, 0, 0xFF) + "S a0+ 1f+ 01+ 02+ P").wait(6 * MS).i2c(read(0x50, 0, 0x02))
    assert play(wave, ROM).explained().startswith("this matches `page_bytes = 32`")


def test_a_chip_that_never_answers_matches_its_enable_being_low(play):
    assert play(i2c("S cc- P S cc- P")).explained() == "this matches `en = 0`"


def test_the_write_time_of_a_users_chip_is_named(play):
    rig = f'[devices.rom]\nchip = "{ROOT}/examples/eeprom.py:Eeprom"\ni2c = 1'
    assert play(polled(i2c(), 3.5), rig).explained().endswith('set `write_s` to "3.5ms"')


def test_no_input_is_named_that_only_makes_the_model_know_less(play):
    wave = i2c("S a0+ 08+ 01+ 02+ P").wait(6 * MS).i2c(read(0x50, 8, 0x01, 0x03))
    assert play(wave, ROM).explained().startswith("no one choice, size or level")
