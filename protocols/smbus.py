"""SMBus operations as I²C messages, the way Linux emulates them on a plain I²C controller."""

from collections.abc import Callable
from enum import IntEnum
from functools import lru_cache

from chiprig.protocols.bus import Failure, Message, Read, TransferError, Write

# I2C_FUNC_I2C | I2C_FUNC_SMBUS_EMUL_ALL in <linux/i2c.h>: all that `execute` can do.
FUNCTIONALITY = 0x0FFF8009

_PEC_POLYNOMIAL = 0x107  # x^8 + x^2 + x + 1


class Size(IntEnum):
    """The kinds of operation, with Linux's names and numbers."""

    QUICK = 0
    BYTE = 1
    BYTE_DATA = 2
    WORD_DATA = 3
    PROC_CALL = 4
    BLOCK_DATA = 5
    BLOCK_PROC_CALL = 7
    I2C_BLOCK_DATA = 8


CALLS = frozenset({Size.PROC_CALL, Size.BLOCK_PROC_CALL})
_COUNTED = frozenset({Size.BLOCK_DATA, Size.BLOCK_PROC_CALL})
_WITHOUT_PEC = frozenset({Size.QUICK, Size.I2C_BLOCK_DATA})
_READ_LENGTHS = dict.fromkeys(_COUNTED | {Size.BYTE, Size.BYTE_DATA}, 1) | {
    Size.QUICK: 0,
    Size.WORD_DATA: 2,
    Size.PROC_CALL: 2,
}
_NO_COMMAND_ON_READ = frozenset({Size.QUICK, Size.BYTE})


def execute(
    transfer: Callable[..., list[bytes]],
    address: int,
    size: Size,
    read: bool,
    command: int = 0,
    data: bytes = b"",
    length: int = 0,
    pec: bool = False,
) -> bytes:
    """Run one operation through `transfer(*messages)`, and return what it read.

    `data` and the result are the payload alone: words are low byte first, and a block's count
    and the PEC byte are added and removed here. `length` is for an I²C block read.
    """
    counted = size in _COUNTED
    pec = pec and size not in _WITHOUT_PEC
    head = bytes((command, len(data))) if counted else bytes((command,))
    if not read and size not in CALLS:
        sent = head + data if size else b""
        if pec:
            sent += bytes((packet_error_code(bytes((address << 1,)) + sent),))
        transfer(Write(address, sent))
        return b""

    reading = Read(address, _READ_LENGTHS.get(size, length) + pec, counted)
    sent = head + data if size in CALLS else head[:1]
    messages: tuple[Message, ...] = (
        (reading,) if size in _NO_COMMAND_ON_READ else (Write(address, sent), reading)
    )
    reply = transfer(*messages)[0]
    if pec:
        before = bytes((address << 1,)) + sent if len(messages) > 1 else b""
        if packet_error_code(before + bytes((address << 1 | 1,)) + reply[:-1]) != reply[-1]:
            raise TransferError(Failure.BAD_PEC)
        reply = reply[:-1]
    return reply[1:] if counted else reply


@lru_cache(maxsize=1024)
def register_read(address: int, register: int) -> tuple[Write, Read]:
    """What `execute` sends for "read byte data" with no PEC. They are not to be changed."""
    return Write(address, bytes((register,))), Read(address, 1)


def packet_error_code(data: bytes) -> int:
    """SMBus's CRC-8, over every byte of a transaction, addresses included."""
    crc = 0
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc << 1 ^ (_PEC_POLYNOMIAL if crc & 0x80 else 0)
    return crc
