"""/dev/spidevB.C, with the checks and errnos of Linux's spidev.c and spi.c."""

import errno
from collections.abc import Mapping
from functools import cached_property
from typing import Any

from chiprig.emulator.ports.vdev.devices.board import Board
from chiprig.emulator.ports.vdev.devices.file import Caller, File, explained
from chiprig.emulator.ports.vdev.devices.tree import Node, Tree
from chiprig.emulator.rig.hosts import Host, bufsiz_hint
from chiprig.emulator.sim.clock import US
from chiprig.protocols.bus import MAX_SPEED_HZ
from chiprig.protocols.linux import spidev
from chiprig.protocols.linux.ioctl import SIZE_MASK, SIZE_SHIFT, refusal
from chiprig.protocols.linux.spidev import CS_HIGH, LSB_FIRST, NO_CS, Transfer, Words

_MODE_BITS = spidev.CLOCK_MODE | CS_HIGH | NO_CS  # what every host's controller can do
_CS_CHANGE_NS = 10 * US  # the SPI core's default
_INT_MAX = 2**31 - 1


class Spidev(File):
    """One object serves every open, as the settings are the device's and not a descriptor's."""

    def __init__(
        self, board: Board, tree: Tree, minor: int, bus: Mapping[str, Any], host: Host, bufsiz: int
    ) -> None:
        self._mode_bits = _MODE_BITS | (LSB_FIRST if host.spi_lsb_first else 0)
        self._word_bits = host.spi_word_bits
        self._alignment = host.spi_alignment
        self._bufsiz = bufsiz
        self._users = 0
        self._board = board
        self._bus: str = bus["bus"]
        self._mode: int = bus["mode"]
        self._bits_per_word = 8
        self._speed_hz = self._usual_hz = round(bus["speed_hz"])
        node, classed = Node(spidev.MAJOR, minor, self._open), "/sys/class/spidev"
        tree.add_node(f"spidev{self._bus}", node, classed, classed)
        tree.put("/sys/module/spidev/parameters/bufsiz", bufsiz)

    def ioctl(self, call: Caller, request: int, argument: int) -> int:
        size = request >> SIZE_SHIFT & SIZE_MASK
        if request == spidev.MESSAGE | size << SIZE_SHIFT:
            if size % spidev.IOC_TRANSFER.size:
                raise refusal(errno.EINVAL)
            fields = spidev.IOC_TRANSFER.iter_unpack(call.read(argument, size))
            transfers = [Transfer(*each) for each in fields]
            return self._message(call, transfers, self._alignment) if size else 0

        def given() -> int:
            return int.from_bytes(call.read(argument, size), "little")

        def tell(value: int) -> None:
            call.write(argument, value.to_bytes(size, "little"))

        match request:
            case spidev.RD_MODE | spidev.RD_MODE32:
                tell(self._mode)
            case spidev.RD_LSB_FIRST:
                tell(bool(self._mode & LSB_FIRST))
            case spidev.RD_BITS_PER_WORD:
                tell(self._bits_per_word)
            case spidev.RD_MAX_SPEED_HZ:
                tell(self._speed_hz)
            case spidev.WR_MODE | spidev.WR_MODE32:
                self._set_up(given() & ~spidev.MANY_WIRES, self._bits_per_word)
            case spidev.WR_LSB_FIRST:
                mode = self._mode | LSB_FIRST if given() else self._mode & ~LSB_FIRST
                self._set_up(mode, self._bits_per_word)
            case spidev.WR_BITS_PER_WORD:
                self._set_up(self._mode, given() or 8)
            case spidev.WR_MAX_SPEED_HZ:
                if not (speed_hz := given()):
                    raise refusal(errno.EINVAL)
                self._set_up(self._mode, self._bits_per_word)
                self._speed_hz = speed_hz
            case _:
                raise refusal(errno.ENOTTY)
        return 0

    def read(self, call: Caller, address: int, size: int) -> int:
        if size and not address:  # to a transfer, that would mean no buffer
            raise refusal(errno.EFAULT)
        return self._message(call, [Transfer(0, address, size)])

    def write(self, call: Caller, address: int, size: int) -> int:
        if size and not address:
            raise refusal(errno.EFAULT)
        return self._message(call, [Transfer(address, 0, size)])

    def close(self) -> None:
        self._users -= 1
        if not self._users:
            self._speed_hz = self._usual_hz

    @cached_property
    def _selects(self) -> bool:
        """With the chip's select on a GPIO, the controller's own goes nowhere."""
        gpios = self._board.sync().layout()["gpio"]
        return all(gpio["path"] != f"spi:{self._bus}.cs" for gpio in gpios)

    def _open(self) -> File:
        self._users += 1
        return self

    def _set_up(self, mode: int, bits_per_word: int) -> None:
        if mode & ~self._mode_bits or bits_per_word not in self._word_bits:
            raise refusal(errno.EINVAL)
        if self._selects:
            self._board.select(self._bus, bool(mode & CS_HIGH) and not mode & NO_CS)
        self._mode, self._bits_per_word = mode, bits_per_word

    def _message(self, call: Caller, transfers: list[Transfer], alignment: int = 1) -> int:
        total = _check_sizes(transfers, alignment, self._bufsiz)
        sent = [call.read(each.tx_buf, each.length) if each.tx_buf else b"" for each in transfers]
        formats = [self._words(each) for each in transfers]
        received = []
        self._activate(True)
        try:
            for place, transfer in enumerate(transfers):
                received.append(self._shift(transfer, formats[place], sent[place]))
                if transfer.cs_change and place + 1 < len(transfers):
                    self._activate(False)
                    self._board.wait(_CS_CHANGE_NS)
                    self._activate(True)
        finally:
            # On the last transfer, cs_change means the opposite: stay selected.
            if len(received) < len(transfers) or not transfers[-1].cs_change:
                self._activate(False)
        for transfer, data in zip(transfers, received, strict=True):
            if transfer.rx_buf:
                call.write(transfer.rx_buf, data)
        return total

    def _words(self, transfer: Transfer) -> Words:
        words = Words(transfer.bits_per_word or self._bits_per_word, bool(self._mode & LSB_FIRST))
        wires = max(transfer.tx_buf and transfer.tx_nbits, transfer.rx_buf and transfer.rx_nbits)
        if words.bits not in self._word_bits or transfer.length % words.size or wires > 1:
            raise refusal(errno.EINVAL)
        return words

    def _shift(self, transfer: Transfer, words: Words, data: bytes) -> bytes:
        received, delay_us = b"", transfer.delay_usecs
        if transfer.length and (transfer.tx_buf or transfer.rx_buf):
            wire, bits = words.to_wire(data or bytes(transfer.length))
            speed_hz = min(transfer.speed_hz or self._speed_hz, MAX_SPEED_HZ)
            wire = self._board.shift(
                self._bus, wire, bits, self._mode & spidev.CLOCK_MODE, speed_hz
            )
            received = words.from_wire(wire, bits)
            delay_us += transfer.word_delay_usecs * (bits // words.bits - 1)
        if delay_us:
            self._board.wait(delay_us * US)
        return received

    def _activate(self, active: bool) -> None:
        # The rig's chip selects are active low, so with CS_HIGH the chip is selected when idle.
        if self._selects and not self._mode & NO_CS:
            self._board.select(self._bus, active != bool(self._mode & CS_HIGH))


def _check_sizes(transfers: list[Transfer], alignment: int, bufsiz: int) -> int:
    total = sum(each.length for each in transfers)
    if total > _INT_MAX:
        raise refusal(errno.EMSGSIZE)
    sending = [each.length for each in transfers if each.tx_buf]
    receiving = [each.length for each in transfers if each.rx_buf]
    for lengths in sorted((sending, receiving), key=sum, reverse=True):
        if hint := bufsiz_hint("an SPI message", lengths, alignment, bufsiz):
            raise explained(errno.EMSGSIZE, hint)
    return total
