"""What the I²C drivers need of a bus: chiprig's `SMBus` has it, and so has smbus2's."""

from typing import Protocol


class RegisterBus(Protocol):
    def read_byte_data(self, address: int, register: int, /) -> int: ...

    def write_byte_data(self, address: int, register: int, value: int, /) -> None: ...
