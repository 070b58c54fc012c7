"""An ATmega328P's memories, as avr-gcc's toolchain lays them out."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from chiprig.protocols.errors import ChiprigError

FLASH_BYTES = 32 * 1024
EEPROM_BYTES = 1024
ERASED = b"\xff"
REBUILD = "build it with -mmcu=atmega328p"

# The linker gives each memory its own range of one address space.
_EEPROM_AT = 0x810000
_FUSES_AT = 0x820000  # then the lock bits and the signature

# A HEX file does not name its chip. But avr-libc begins every program with the chip's table of
# vectors, and its start-up code clears r1 and SREG and then loads Y with the end of RAM.
_START_UP = re.compile(rb"\x11\x24\x1f\xbe([\xc0-\xcf][\xe0-\xef])([\xd0-\xdf][\xe0-\xef])?")
_JMP = rb"[\x0c\x0d]\x94.."
_RELAXED_JMP = rb".[\xc0-\xcf]\0\0"  # rjmp and nop
_TABLE = re.compile(rb"(?:%s){26,}|(?:%s|%s)*" % (_JMP, _JMP, _RELAXED_JMP), re.DOTALL)
_VECTOR_BYTES = 4
_VECTORS, _RAM_END = 26, 0x8FF
_OTHERS = {  # by their vectors and the end of their RAM
    (57, 0x21FF): "an Arduino Mega's ATmega2560 or 1280",
    (43, 0xAFF): "an Arduino Leonardo's ATmega32U4",
    (45, 0x8FF): "an ATmega328PB",
    (23, 0x8FF): "an ATmega325 or 329",
    (25, 0x8FF): "an ATmega3250 or 3290",
}


class AvrImage(NamedTuple):
    flash: bytes
    eeprom: bytes


def load_avr(pieces: Iterable[tuple[int, bytes]]) -> AvrImage:
    flash, eeprom = bytearray(ERASED * FLASH_BYTES), bytearray(ERASED * EEPROM_BYTES)
    for address, data in pieces:
        if address >= _FUSES_AT and address >> 24 == 0:
            continue
        in_eeprom = _EEPROM_AT <= address < _FUSES_AT
        memory, start = (eeprom, address - _EEPROM_AT) if in_eeprom else (flash, address)
        if data and start + len(data) > len(memory):
            _check_chip(flash)
            raise ChiprigError(
                f"it has data up to 0x{start + len(data) - 1:x}, and an ATmega328P's "
                f"{'EEPROM' if in_eeprom else 'flash'} ends at 0x{len(memory) - 1:x}"
            )
        memory[start : start + len(data)] = data
    if flash[:2] == ERASED * 2:
        raise ChiprigError("it has no code at address 0, where the CPU starts")
    _check_chip(flash)
    return AvrImage(bytes(flash), bytes(eeprom))


def _check_chip(flash: bytearray) -> None:
    """An ATmega168's image passes, since the 328P is the same chip with more memory."""
    if _is_cortex_m(flash):
        raise ChiprigError("it is for a Cortex-M other than the RP2040")
    start_up, table = _START_UP.search(flash), _TABLE.match(flash)
    if not start_up or not table:
        return
    vectors = table.end() // _VECTOR_BYTES
    ram_end = _immediate(start_up[2] or bytes(2)) << 8 | _immediate(start_up[1])
    # A program in assembly may leave out vectors that it does not use.
    fits = ram_end <= _RAM_END if vectors == _VECTORS else ram_end == _RAM_END
    if vectors > _VECTORS or not fits or (vectors, ram_end) in _OTHERS:
        chip = _OTHERS.get((vectors, ram_end), "another AVR")
        raise ChiprigError(f"it was built for {chip}; {REBUILD}")


def _immediate(ldi: bytes) -> int:
    return (ldi[1] & 0xF) << 4 | ldi[0] & 0xF


def _is_cortex_m(flash: bytearray) -> bool:
    """Its table begins with a stack in SRAM at 0x20000000, and then an odd address."""
    return flash[3] == 0x20 and flash[2] < 0x10 and flash[0] % 4 == 0 and flash[4] % 2 == 1
