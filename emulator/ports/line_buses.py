"""The line protocol's `i2c` and `spi` requests."""

import re
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple, TypeVar

from chiprig.emulator.rig.live import LiveRig
from chiprig.emulator.sim.i2c.bus import STRETCH_TIMEOUT_NS, I2cBus
from chiprig.protocols.bus import (
    MAX_ADDRESS,
    MAX_MESSAGE_BYTES,
    Message,
    NackError,
    check_size,
    parse_speed_hz,
)
from chiprig.protocols.errors import ChiprigError, quote
from chiprig.protocols.quantity import parse_duration_ns
from chiprig.protocols.remote import line

I2C_USAGE = {
    "i2c BUS MESSAGE... [speed=HZ] [timeout=TIME]": "one transaction, as in: i2c 1 w1@0x66 0x00 r1",
    "i2c BUS start ADDRESS r|w [speed=HZ]": "a START or repeated START; holds the bus",
    "i2c BUS write BYTE...": "send bytes, up to the first NACK",
    "i2c BUS read COUNT [last]": "receive bytes; with last, the final one is not ACKed",
    "i2c BUS stop": "a STOP; frees the bus",
    "i2c BUS abandon": "free the bus with no STOP, as leaving does",
}
SPI_USAGE = {
    "spi BUS HEX [BITS] [mode=N] [speed=HZ]": "select, shift, deselect",
    "spi BUS select": "take chip select low; holds the bus",
    "spi BUS shift HEX [BITS] [mode=N] [speed=HZ]": "shift, and leave chip select as it is",
    "spi BUS deselect": "take chip select high; frees the bus",
}

_BYTEWISE = re.compile(r"\S+\s+(start|write|read|stop|abandon)(\s|$)", re.IGNORECASE)
_MOST_CACHED_CHARACTERS = 80

T = TypeVar("T")


class _Transaction(NamedTuple):
    bus: int
    messages: list[Message]
    speed_hz: float | None
    timeout_ns: int


class _SpiRequest(NamedTuple):
    bus: str
    verb: str  # select, deselect or shift; any other word begins a whole frame
    data: bytes = b""
    bits: int | None = None
    mode: int | None = None
    speed_hz: float | None = None


class BusRequests:
    """One client's use of the buses. Each method returns the reply's text after `ok`."""

    def __init__(self, live: LiveRig) -> None:
        self._live = live
        self._places: dict[int, tuple[int, int]] = {}  # the message and byte reached, by open bus

    def close(self) -> None:
        self._live.release(self)

    def i2c(self, text: str) -> str:
        transaction = _transaction(text)
        if transaction is None:
            return self._i2c_step(text)
        number, messages, speed_hz, timeout_ns = transaction
        bus = self._live.take_any_i2c(number, self)
        if bus.busy:
            raise ChiprigError(f"your transaction is still open; end it with: i2c {number} stop")
        return line.format_bytes(b"".join(bus.transfer(messages, speed_hz, timeout_ns)))

    def _i2c_step(self, text: str) -> str:
        number, (verb, *words), speed_hz, _ = _split_step(text)
        if verb == "start":
            if len(words) != 2 or words[1] not in ("r", "w"):
                raise ChiprigError("start takes an address and r or w, as in: i2c 1 start 0x66 w")
            address = line.parse_integer(words[0], "a 7-bit address", MAX_ADDRESS)
            bus = self._live.take_i2c(number, self, hold=True)
            message = self._places[number][0] + 1 if bus.busy else 0
            self._places[number] = message, 0
            bus.uncounted_ns = 0
            if not bus.start(address, words[1] == "r", speed_hz):
                raise NackError(message, 0)
            return _stretching(bus)
        if speed_hz:
            raise ChiprigError("give the speed with the transaction's first start")
        if verb in ("stop", "abandon"):
            if words:
                raise ChiprigError(f"{verb} takes nothing more, not {quote(words[0])}")
            bus = self._live.take_i2c(number, self)
            if verb == "stop":
                bus.stop()
            elif bus.busy:
                bus.abandon()
            return ""
        return self._i2c_write(number, words) if verb == "write" else self._i2c_read(number, words)

    def _i2c_write(self, number: int, words: list[str]) -> str:
        if not 0 < len(words) <= MAX_MESSAGE_BYTES:
            raise ChiprigError(f"write takes 1 to {MAX_MESSAGE_BYTES} bytes")
        data = [line.parse_integer(word, "a byte", 0xFF) for word in words]
        bus = self._live.take_i2c(number, self)
        _check_open(bus.busy, number)
        for byte in data:
            message, place = self._places[number]
            self._places[number] = message, place + 1
            if not bus.write(byte):
                raise NackError(message, place + 1)
        return _stretching(bus)

    def _i2c_read(self, number: int, words: list[str]) -> str:
        if not words or words[1:] not in ([], ["last"]):
            raise ChiprigError(
                "read takes a count, and then last if it is, as in: i2c 1 read 1 last"
            )
        count = line.parse_integer(words[0], "a count", MAX_MESSAGE_BYTES)
        bus = self._live.take_i2c(number, self)
        _check_open(bus.busy, number)
        acked = count - len(words[1:])
        data = bytes(bus.read(place < acked) for place in range(count))
        return line.format_bytes(data) + _stretching(bus)

    def spi(self, text: str) -> str:
        name, verb, data, bits, mode, speed_hz = _spi_request(text)
        bus = self._live.take_spi(name, self, hold=verb == "select")
        if verb in ("select", "deselect"):
            bus.select() if verb == "select" else bus.deselect()
            return ""
        received = (bus.shift if verb == "shift" else bus.transfer)(data, bits, mode, speed_hz)
        return f" {received.hex()}" if received else ""


def _check_open(busy: bool, number: int) -> None:
    if not busy:
        raise ChiprigError(f"no transaction is open; begin with: i2c {number} start ADDRESS r|w")


def _stretching(bus: I2cBus) -> str:
    """On the external clock it is for the simulator to wait while a chip holds SCL."""
    span_ns, bus.uncounted_ns = bus.uncounted_ns, 0
    return f" stretch={span_ns}" if span_ns else ""


def _remembered(parse: Callable[[str], T]) -> Callable[[str], T]:
    """Drivers send the same few short requests over and over."""
    cached = lru_cache(maxsize=512)(parse)
    return lambda text: (cached if len(text) <= _MOST_CACHED_CHARACTERS else parse)(text)


_speed_hz = _remembered(parse_speed_hz)


@_remembered
def _spi_request(text: str) -> _SpiRequest:
    words, options = line.split_options(text.split(None, 8), ("mode", "speed"))
    verb = words[1].lower() if len(words) > 1 and len(words[1]) < 9 else ""
    if verb in ("select", "deselect") and len(words) == 2 and not options:
        return _SpiRequest(words[0], verb)
    arguments = words[2:] if verb == "shift" else words[1:]
    if not 1 <= len(arguments) <= 2:
        raise ChiprigError("spi takes a bus, hex with no spaces, and perhaps a count of bits")
    data = line.parse_hex(arguments[0])
    bits = mode = speed_hz = None
    if len(arguments) == 2:
        bits = line.parse_integer(arguments[1].lower(), "a count of these bits", len(data) * 8)
    if "mode" in options:
        mode = line.parse_integer(options["mode"], "an SPI mode", 3)
    if "speed" in options:
        speed_hz = _speed_hz(options["speed"])
    return _SpiRequest(words[0], verb, data, bits, mode, speed_hz)


@_remembered
def _split_step(text: str) -> tuple[int, list[str], float | None, int]:
    return _split_i2c(text, ("speed",))


def _split_i2c(text: str, allowed: tuple[str, ...]) -> tuple[int, list[str], float | None, int]:
    plain, options = line.split_options(text.split(), allowed)
    if not plain:
        raise ChiprigError("i2c takes a bus and messages, as in: i2c 1 w1@0x66 0x00 r1")
    bus, *words = (word.lower() for word in plain)
    speed_hz = parse_speed_hz(options["speed"]) if "speed" in options else None
    timeout_ns = parse_duration_ns(options.get("timeout", STRETCH_TIMEOUT_NS))
    return line.parse_integer(bus, "a bus number", 0xFFFF), words, speed_hz, timeout_ns


@_remembered
def _transaction(text: str) -> _Transaction | None:
    """A whole transaction; None for a single step of one."""
    if _BYTEWISE.match(text):
        return None
    number, words, speed_hz, timeout_ns = _split_i2c(text, ("speed", "timeout"))
    messages = line.parse_messages(words)
    check_size(messages)
    return _Transaction(number, messages, speed_hz, timeout_ns)
