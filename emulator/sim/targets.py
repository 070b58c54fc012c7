"""The bus contract, from a chip's side. Every port comes down to these few calls."""

from typing import ClassVar

from chiprig.emulator.sim.chip import Chip, Slot
from chiprig.emulator.sim.signals import Signal


class I2cChip(Chip):
    """A target on an I²C bus.

    Once `start` has ACKed, the message goes on with calls to `write` or to `read`, and ends with
    exactly one of `stop`, `restart` and `bus_error`.
    """

    address: ClassVar[int]  # 7 bits
    max_scl_hz: ClassVar[float] = 400e3
    bus_source: ClassVar[str] = "the I²C-bus specification (UM10204)"  # what bus findings cite
    pointer_bytes: ClassVar[int] = 0  # how many bytes of a write only say where its data goes

    # The name of the register that the last byte went to or came from, for the trace.
    touched: str | None = None

    def start(self, read: bool) -> bool:
        """A START and this chip's address. True to ACK."""
        return True

    def write(self, byte: int) -> bool:
        """A byte from the controller. True to ACK."""
        return False

    def read(self) -> int:
        return 0xFF

    def stop(self) -> None:
        """The message ended with a STOP."""

    def restart(self) -> None:
        """The message ended with a repeated START, to any address."""

    def bus_error(self) -> None:
        """The message broke off, in mid-byte or through an injected fault."""

    def explain(self, register: str, byte: int) -> str:
        """A byte that `touched` a register, in words: `LEDACNT=0x20 (16.5 mA)`."""
        signal = self.signals.get(register)
        text = f"{register.upper()}=0x{byte:02x}"
        if signal and signal.explain:
            return f"{text} ({signal.explain(byte & int(signal.high or 0xFF))})"
        return text


class RegisterChip(I2cChip):
    """An I²C chip with a register pointer, which the first byte of each write sets.

    Registers declared with an `address` work as they are: they keep their `bits`, and any other
    address is ACKed, ignored and reads 0.
    """

    pointer_bytes = 1

    def __init__(self, slot: Slot) -> None:
        super().__init__(slot)
        self.pointer = 0
        self.moved = 0  # data bytes so far in this message
        self._pointer_is_next = False
        self._dropped_out = False
        self._registers: dict[int, Signal] = {
            signal.address: signal for signal in self.signals.values() if signal.address is not None
        }

    def ready(self) -> bool:
        """Whether to ACK the address."""
        return True

    def drop_out(self) -> None:
        """Take no more part in a message that is under way, as when power fails."""
        self._dropped_out = True

    def point(self, address: int) -> None:
        self.pointer = address

    def after(self, address: int) -> int:
        """Where the pointer goes after a data byte."""
        return address + 1 & 0xFF

    def load(self, address: int) -> int:
        register = self._registers.get(address)
        if register is None:
            self.touched = None
            return 0
        self.touched = register.name
        value: int = getattr(self, register.attribute)
        return value

    def store(self, address: int, byte: int) -> bool:
        """Take a data byte. True to ACK."""
        if register := self._registers.get(address):
            self.touched = register.name
            if not register.read_only:
                self.put(register, byte & int(register.high or 0xFF))
                self.refresh()
        return True

    def start(self, read: bool) -> bool:
        self._pointer_is_next = not read
        self.moved, self._dropped_out = 0, False
        return self.ready()

    def write(self, byte: int) -> bool:
        self.touched = None
        if self._dropped_out:
            return False
        if self._pointer_is_next:
            self._pointer_is_next = False
            self.point(byte)
            return True
        self.moved += 1
        address = self.pointer
        self.pointer = self.after(address)
        return self.store(address, byte)

    def read(self) -> int:
        if self._dropped_out:
            self.touched = None
            return 0xFF
        self.moved += 1
        address = self.pointer
        self.pointer = self.after(address)
        return self.load(address)


class SpiChip(Chip):
    """A chip, or a chain of them, on a clocked serial bus. It sees bits and pin edges."""

    def select(self, selected: bool) -> None:
        """An edge on chip select. A pin that the rig file ties to it has already followed."""

    def shift(self, data: bytes, bits: int, mode: int, speed_hz: float) -> bytes:
        """Clock in the first `bits` bits of `data`, most significant first, selected or not.

        Returns what came out meanwhile, as many bytes as `data`.
        """
        return bytes(len(data))

    def explain(self, data: bytes, bits: int) -> str:
        """What the first `bits` bits of `data` mean, in a few words for the trace, or nothing."""
        return ""
