"""Chips that write down what they see on the wire, in the file that $PROBE_LOG names."""

import os

from chiprig.emulator import I2cChip, SpiChip, integer


def note(word):
    with open(os.environ["PROBE_LOG"], "a") as log:  # noqa: PTH123
        log.write(f"{word} ")


class I2cProbe(I2cChip):
    """Each read gives the bytes of `reply`, high byte first, and then 0xff."""

    address = 0x40
    reply: int = integer(0x02A1B2C3, "What a read gives", low=0, high=2**32 - 1)

    def start(self, read):
        note("R" if read else "W")
        self._bytes = iter(self.reply.to_bytes(4))
        return True

    def write(self, byte):
        note(f"{byte:02x}")
        return True

    def read(self):
        note("..")
        return next(self._bytes, 0xFF)

    def stop(self):
        note("P")


class Crasher(I2cChip):
    address = 0x41

    def write(self, byte):
        raise RuntimeError("a bug in a user's chip")


class SpiProbe(SpiChip):
    """It sends back each bit inverted."""

    def select(self, selected):
        note("[" if selected else "]")

    def shift(self, data, bits, mode, speed_hz):
        note(f"{data.hex()}/{bits}/{mode}/{speed_hz:.0f}")
        return bytes(byte ^ 0xFF for byte in data)
