"""The worked values that need only a bus, as literals, in process and through a real server."""

import errno

import pytest
from pytest import approx

from chiprig.clients import SMBus

GS_CHANNEL_0 = bytes.fromhex("00000000000000000000000000000000000000000000003ffe")
GS_CHANNEL_15 = bytes.fromhex("03ffc000000000000000000000000000000000000000000002")
DC_BOTH_ENDS = bytes.fromhex("03f00000000000000000000000000000000000000000002003")


def chain_of_two(near, far):
    """Two 25-byte frames as one 49-byte transfer: four bits of padding, then the far chip's."""
    return (int.from_bytes(far) << 194 | int.from_bytes(near)).to_bytes(49)


def test_bd1606_keeps_six_and_seven_bits(board):
    bus = SMBus(1, board)
    bus.write_byte_data(0x66, 0, 0xFF)
    bus.write_byte_data(0x66, 3, 0xFF)
    assert (bus.read_byte_data(0x66, 0), bus.read_byte_data(0x66, 3)) == (0x3F, 0x7F)


def test_bd1606_lights_one_led_of_a_pair(board):
    bus = SMBus(1, board)
    bus.write_byte_data(0x66, 0, 0x20)
    bus.write_byte_data(0x66, 3, 0x01)
    assert (board["backlight.leda1_ma"], board["backlight.leda2_ma"]) == (16.5, 0)
    assert not board.findings


def test_isl78419_reads_0x40_from_the_factory(board):
    assert SMBus(1, board).read_byte_data(0x28, 0) == 0x40
    assert board["pmic.vcom_v"] == approx(3.004, abs=5e-4)


def test_isl78419_wiper_alone_is_never_busy(board):
    bus = SMBus(1, board)
    bus.write_byte_data(0x28, 2, 0x80)
    bus.write_byte_data(0x28, 0, 0xFF)
    assert board["pmic.vcom_v"] == approx(4.0)
    bus.write_byte_data(0x28, 0, 0x00)
    assert board["pmic.vcom_v"] == approx(2.0)
    bus.write_byte_data(0x28, 0, 0x01)
    assert (board["pmic.wr"], board["pmic.ivr"], board["pmic.nv_busy"]) == (2, 128, 0)
    assert bus.read_byte_data(0x28, 0) == 0x01
    assert not board.findings


def test_isl78419_nacks_until_the_write_cycle_ends(board):
    bus = SMBus(1, board)
    bus.write_byte_data(0x28, 2, 0x00)
    bus.write_byte_data(0x28, 0, 0x20)
    stopped_ns = board.now_ns
    board.step("24ms")
    with pytest.raises(OSError) as refused:
        bus.write_quick(0x28)
    assert refused.value.errno == errno.ENXIO
    board.step(stopped_ns + 25_100_000 - board.now_ns)
    bus.write_quick(0x28)
    assert board["pmic.ivr"] == 64

    bus.write_byte_data(0x28, 2, 0x80)
    bus.write_byte_data(0x28, 0, 0xFF)
    board["pmic.vin_v"] = 0
    board["pmic.vin_v"] = 3.3
    board.step("1ms")
    assert (board["pmic.wr"], board["pmic.acr"]) == (64, 0)


def test_lt3745_takes_the_farthest_chips_frame_first(board):
    board.spi("0.0", chain_of_two(near=GS_CHANNEL_0, far=GS_CHANNEL_15))
    assert (board["wall.gs0"], board["wall.gs15"]) == ([0xFFF, 0], [0, 0xFFF])
    assert board["wall.0.led0_peak_ma"] == approx(24.94, abs=0.005)

    board.spi("0.0", chain_of_two(DC_BOTH_ENDS, DC_BOTH_ENDS))
    assert board["wall.0.led0_peak_ma"] == approx(49.88, abs=0.005)
    assert board["wall.1.led15_peak_ma"] == approx(74.03, abs=0.005)

    status = int("fc000000000000000000000000000000000000000000080000", 16) >> 6
    assert board.spi("0.0", bytes(49)) == ((status << 194 | status) << 4).to_bytes(49)
    assert not board.findings
