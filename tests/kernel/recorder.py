"""A chip that shows whether writes reached it whole and in order."""

import zlib

from chiprig.emulator import RegisterChip, output


class Recorder(RegisterChip):
    address = 0x30

    writes: int = output("Data bytes written", of=int)
    crc: int = output("CRC-32 of each register's address and the byte written to it", of=int)

    def store(self, address, byte):
        self.writes += 1
        self.crc = zlib.crc32(bytes((address, byte)), self.crc)
        return True
