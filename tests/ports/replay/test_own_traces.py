"""A run's own VCD agrees with the models that made it, and any one bit that is changed shows."""

import io
import random
from functools import partial

import pytest
from waves import Wave

from chiprig.clients import Bd1606, Isl78419, Lt3745, SMBus
from chiprig.emulator.views.timeline.export import export
from chiprig.protocols.bus import NackError, Read, Write
from chiprig.protocols.files.captures.formats import open_capture
from chiprig.protocols.remote.log import TraceFormat
from support import rules


def poll(rig, address):
    try:
        rig.i2c(1, Write(address, b""))
    except NackError:
        return False
    return True


def drive_bd1606(rig):
    chip = Bd1606(SMBus(1, rig))
    chip.set_current("a", 16.5)
    assert chip.current("a") == 16.5
    rig["it.en"] = 0
    assert not poll(rig, 0x66)
    rig["it.en"] = 1
    rig.step("1ms")
    assert chip.lit() == []


def drive_isl78419(rig):
    rig.i2c(1, Write(0x28, b"\2\0"))  # or the next write could be for the WR alone
    rig.i2c(1, Write(0x28, b"\0\x21"))
    rig.step("26ms")
    assert Isl78419(SMBus(1, rig)).stored() == 0x42


def drive_24xx(rig):
    rig.i2c(1, Write(0x50, b"\x08\x12\x34"))
    rig.step("6ms")
    assert rig.i2c(1, Write(0x50, b"\x08"), Read(0x50, 2)) == [b"\x12\x34"]


def drive_mcp23017(rig):
    rig.i2c(1, Write(0x20, b"\x14\x05"))
    rig.i2c(1, Write(0x20, b"\x00\xf0"))
    rig["it.gpa7"] = 1
    assert rig.i2c(1, Write(0x20, b"\x12"), Read(0x20, 1)) == [b"\x85"]


def drive_tca9548a(rig):
    rig.i2c(1, Write(0x70, b"\x05"))
    assert rig.i2c(1, Read(0x70, 1)) == [b"\x05"]


def drive_lt3745(rig):
    chain = Lt3745(partial(rig.spi, "0.0"))
    chain.set_dot_correction(range(16))
    chain.set_grayscale([0x800] * 16)


def drive_isl97675(rig):
    for _ in range(20):
        rig["it.pwm"] = 1
        rig.step("250us")
        rig["it.pwm"] = 0
        rig.step("750us")


ON_I2C = {
    "bd1606": drive_bd1606,
    "isl78419": drive_isl78419,
    "24xx": drive_24xx,
    "mcp23017": drive_mcp23017,
    "tca9548a": drive_tca9548a,
}


def on_i2c(chip, speed="100k"):
    return f'[i2c.1]\nspeed_hz = "{speed}"\n[devices.it]\nchip = "{chip}"\ni2c = 1\n'


def on_spi(speed="1M", mode=0):
    bus = f'[spi."0.0"]\nspeed_hz = "{speed}"\nmode = {mode}\n'
    return bus + '[devices.it]\nchip = "lt3745-1"\nspi = "0.0"\nldi = "cs"\n'


@pytest.fixture
def record(make_rig):
    def run(text, drive):
        rig = make_rig(text)
        rig.step("30ms")
        drive(rig)
        rig.step("1ms")
        return rig, b"".join(export(rig.internals, TraceFormat.VCD))

    return run


RUNS = [(on_i2c(chip, "400k"), drive) for chip, drive in ON_I2C.items()]
RUNS += [(on_spi(), drive_lt3745), (on_spi("30M", 3), drive_lt3745)]
RUNS += [('[devices.it]\nchip = "isl97675"', drive_isl97675)]


@pytest.mark.parametrize(("text", "drive"), RUNS, ids=[drive.__name__ for _, drive in RUNS])
def test_it_replays_with_no_mismatch_and_leaves_the_same_board(record, play, text, drive):
    rig, vcd = record(text, drive)
    played = play(vcd, text)
    assert (played.mismatches, played.notes, rules(played.rig, "error", "warning")) == ([], "", [])
    for path, value in rig.report()["signals"].items():
        unset = path in ("it.ledbcnt", "it.ledccnt") or path.endswith("_outside")
        expected = pytest.approx(value, rel=0.01) if isinstance(value, float) else value
        assert unset or played.rig[path] == expected, path


def polling(rig):
    rig.i2c(1, Write(0x28, b"\0\x21"))
    rig.step("24.7ms")
    while not poll(rig, 0x28):
        pass


@pytest.mark.parametrize("speed", ["93k", "100k", "400k"])
def test_polls_replay_though_one_spans_the_end_of_the_write_cycle(record, play, speed):
    _, vcd = record(on_i2c("isl78419", speed), polling)
    played = play(vcd, on_i2c("isl78419", speed))
    assert (played.mismatches, played.notes) == ([], "")


class Bits:
    """A VCD, with the level of a data wire at each rising edge of a clock open to change."""

    def __init__(self, vcd, clock, data):
        capture = open_capture(io.BytesIO(vcd))
        self._names = capture.channels
        self._rows = list(capture.samples(range(len(self._names))))
        clock, self._data = self._names.index(clock), self._names.index(data)
        self.highs = []  # for each clock, the rows from before its rise to its fall
        for number, (_, levels) in enumerate(self._rows[1:], 1):
            if levels[clock] > self._rows[number - 1].levels[clock]:
                self.highs.append([number - 1])
            if self.highs and levels[clock]:
                self.highs[-1].append(number)

    def levels(self, high):
        return [self._rows[row].levels[self._data] for row in high[1:]]

    def flipped(self, high):
        wave = Wave(**dict.fromkeys(self._names, 0))
        for number, (time_ps, levels) in enumerate(self._rows):
            wave.levels = dict(zip(self._names, levels, strict=True))
            wave.levels[self._names[self._data]] ^= number in high
            wave.set(time_ps // 1000 - wave.now_ns)
        return "$version chiprig $end\n" + wave.vcd()


def bits_from_the_chip(bits):
    """Each ACK of what was written, and each bit of what was read."""
    place, reading = 0, False
    for high in bits.highs:
        levels = bits.levels(high)
        if len(set(levels)) > 1:  # a START or a STOP
            place, reading = 0, False
            continue
        if (place % 9 == 8) != (reading and place > 8):
            yield high
        reading |= place == 7 and levels[0] == 1
        place += 1


@pytest.mark.parametrize("chip", ON_I2C)
def test_any_one_bit_of_an_i2c_chips_gives_one_mismatch(record, play, chip):
    _, vcd = record(on_i2c(chip), ON_I2C[chip])
    bits = Bits(vcd, "i2c1.scl", "i2c1.sda")
    for high in random.Random(chip).sample(list(bits_from_the_chip(bits)), 5):
        assert len(play(bits.flipped(high), on_i2c(chip)).mismatches) == 1


def test_an_ack_among_refused_polls_is_one_mismatch_and_no_faster_part(record, play):
    _, vcd = record(on_i2c("isl78419"), polling)
    bits = Bits(vcd, "i2c1.scl", "i2c1.sda")
    first_poll = list(bits_from_the_chip(bits))[3]
    played = play(bits.flipped(first_poll), on_i2c("isl78419"))
    assert played.mismatches == [("it", "address 0x28, in the write cycle", "ACK", "NACK")]
    assert played.notes == ""


def test_any_one_bit_of_a_status_gives_one_mismatch(record, play):
    _, vcd = record(on_spi(), drive_lt3745)
    bits = Bits(vcd, "spi0.0.sck", "spi0.0.sdo")
    for high in random.Random(0).sample(bits.highs[200:], 2):
        assert len(play(bits.flipped(high), on_spi()).mismatches) == 1
