"""The guide's 24C02, against the AT24C02C's datasheet."""

import pytest

from chiprig.clients import NackError, Read, SMBus, Write
from chiprig.emulator import Rig
from support import ROOT, rules


@pytest.fixture
def rig():
    return Rig.load(ROOT / "examples/eeprom.toml")


@pytest.fixture
def bus(rig):
    return SMBus(1, rig)


def test_it_is_under_80_lines():
    assert len((ROOT / "examples/eeprom.py").read_text().splitlines()) < 80


def test_it_comes_erased(rig):
    assert rig.i2c(1, Write(0x50, b"\x00"), Read(0x50, 256)) == [b"\xff" * 256]


def test_it_nacks_until_the_write_cycle_ends(rig, bus):
    bus.write_byte_data(0x50, 0x10, 0x42)
    rig.step("4.8ms")
    with pytest.raises(NackError):
        bus.write_quick(0x50)
    assert (rig["eeprom.busy"], rig["eeprom.byte16"]) == (1, 0xFF)
    rig.step("0.1ms")
    assert bus.read_byte_data(0x50, 0x10) == 0x42
    assert rules(rig) == ["24c02.busy"]


def test_a_whole_page_is_no_wrap(rig, bus):
    bus.write_i2c_block_data(0x50, 0x08, [1, 2, 3, 4, 5, 6, 7, 8])
    rig.step("5ms")
    assert bus.read_i2c_block_data(0x50, 0x07, 10) == [0xFF, 1, 2, 3, 4, 5, 6, 7, 8, 0xFF]
    assert rules(rig) == []


def test_a_write_wraps_within_its_page(rig, bus):
    bus.write_i2c_block_data(0x50, 0x0E, range(1, 11))
    rig.step("5ms")
    assert bus.read_i2c_block_data(0x50, 0x08, 9) == [3, 4, 5, 6, 7, 8, 9, 10, 0xFF]
    assert rules(rig) == ["24c02.page-wrap"]


def test_a_read_wraps_at_the_end_of_the_memory_and_the_next_goes_on(rig, bus):
    bus.write_i2c_block_data(0x50, 0x00, [1, 2])
    rig.step("5ms")
    assert bus.read_i2c_block_data(0x50, 0xFF, 2) == [0xFF, 1]
    assert bus.read_byte(0x50) == 2


def test_only_data_and_a_stop_start_the_write_cycle(rig, bus):
    bus.write_byte(0x50, 0x00)
    rig.i2c(1, Write(0x50, b"\x00\x42"), Read(0x50, 1))
    assert bus.read_byte_data(0x50, 0x00) == 0xFF
    assert rules(rig) == ["24c02.no-stop"]


def test_what_was_written_outlasts_a_reset(rig, bus):
    bus.write_byte_data(0x50, 0x00, 0x42)
    rig.step("5ms")
    bus.write_byte_data(0x50, 0x01, 0x43)
    rig.reset()
    assert bus.read_i2c_block_data(0x50, 0x00, 2) == [0x42, 0xFF]
