"""The decoded log: the trace's raw events, in words.

12.40 ms  i2c-1  0x66  write LEDACNT=0x20 (16.5 mA)
"""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple, Self

from chiprig.emulator.rig.circuit import Circuit
from chiprig.emulator.rig.history import in_order, messages_of
from chiprig.emulator.sim.signals import Kind, Role
from chiprig.emulator.sim.targets import I2cChip
from chiprig.emulator.sim.trace import (
    Event,
    FindingEvent,
    I2cEvent,
    I2cStep,
    InputEvent,
    OutputsEvent,
    SpiEvent,
    Step,
)
from chiprig.protocols.errors import ChiprigError, quote
from chiprig.protocols.remote.log import Entry, EntryKind

MOST_BYTES = 32  # shown of one message or transfer
MOST_CHANGES = 12  # shown of one device's outputs at one instant


class Cursor(NamedTuple):
    """How far a reader of the log has got."""

    resets: int
    serial: int

    def __str__(self) -> str:
        return f"{self.resets}-{self.serial}"

    @classmethod
    def oldest(cls, circuit: Circuit) -> Self:
        """The last reset. What has been dropped since then will be told."""
        return cls(circuit.resets, circuit.trace.first - circuit.trace.dropped)

    @classmethod
    def parse(cls, text: str) -> Self:
        if not (numbers := re.fullmatch(r"([0-9]{1,18})-([0-9]{1,18})", text)):
            raise ChiprigError(f'{quote(text)} is not a place in the log; give a reply\'s "next"')
        return cls(int(numbers[1]), int(numbers[2]))


def read_log(
    circuit: Circuit, cursor: Cursor, most: int, catch_up: bool = False
) -> tuple[Iterator[Entry], Cursor]:
    """The entries for `most` events after `cursor`: the next ones, or to `catch_up` the newest."""
    trace, notices = circuit.trace, []
    if cursor.resets != circuit.resets or cursor.serial > trace.end:
        cursor = Cursor.oldest(circuit)
        notices.append(Entry(0, EntryKind.NOTICE, "rig", "reset"))
    start = max(cursor.serial, trace.first, trace.end - most if catch_up else 0)
    events = trace.since(start)[:most]
    if start > cursor.serial:
        notices.append(dropped_notice(circuit, events, start - cursor.serial))
    entries = (entry for part in (notices, decode(circuit, events)) for entry in part if entry)
    return entries, Cursor(circuit.resets, start + len(events))


def transfer_lines(circuit: Circuit, count: int) -> list[str]:
    """The last `count` transfers, decoded."""
    # Edges on chip select stay in, to keep one SPI transfer from the next.
    events = [e for e in circuit.trace.since() if not isinstance(e, InputEvent | OutputsEvent)]
    transfers = [
        each for each in in_order(circuit, events) if isinstance(each, I2cEvent | SpiEvent)
    ]
    return [str(_entry(circuit, each)) for each in transfers[max(len(transfers) - count, 0) :]]


def dropped_notice(circuit: Circuit, kept: Sequence[Event], count: int) -> Entry:
    time_ns = min((event.time_ns for event in kept[:64]), default=circuit.clock.now)
    text = f"{count:,} earlier event{'s were' if count > 1 else ' was'} dropped"
    return Entry(time_ns, EntryKind.NOTICE, "rig", text)


def decode(circuit: Circuit, events: Iterable[Event]) -> Iterator[Entry | None]:
    """In the order of time. An event that makes no entry gives None, so a caller can pause."""
    return (_entry(circuit, event) for event in in_order(circuit, events))


def _entry(circuit: Circuit, event: Event) -> Entry | None:
    match event:
        case I2cEvent():
            return _i2c(circuit, event)
        case SpiEvent():
            return _spi(circuit, event)
        case InputEvent():
            return _input(circuit, event)
        case OutputsEvent():
            return _outputs(circuit, event)
        case FindingEvent(time_ns, finding):
            text = f"{finding.severity} {finding.rule}: {finding.message}"
            return Entry(time_ns, EntryKind.FINDING, finding.device, _one_line(text))
    return None


# ---- Transfers


def _i2c(circuit: Circuit, event: I2cEvent) -> Entry:
    messages = messages_of(event)
    parts, address, refused = [], None, False
    for message, following in zip(messages, [*messages[1:], []], strict=False):
        if not message or message[0][1] is not Step.START:
            parts.append(" ".join(["continued", *_data(None, message)]))
            continue
        (_, _, first, acked, _), *data = message
        names = event.reach.devices.get(first >> 1, ())
        chip = _first_chip(circuit, names)
        nacked = not acked or any(kind is Step.WRITE and not ack for _, kind, _, ack, _ in data)
        refused |= nacked
        if chip and not nacked and not first & 1 and (pointer := chip.pointer_bytes):
            # A register's name says all that the bytes which pointed to it do.
            if len(data) > pointer and data[pointer][4]:
                data = data[pointer:]
            elif len(data) == pointer and _reads_a_register(following, first):
                continue
        words = ["read" if first & 1 else "write", *([] if acked else ["address NACK"])]
        to = "" if first >> 1 == address else f"0x{first >> 1:02x}{_whose(circuit, names)}  "
        parts.append(to + " ".join(words + _data(chip, data)))
        address = first >> 1
    if event.failure:
        parts.append(f"failed: {event.failure}")
    elif event.steps[-1][1] is not Step.STOP:
        parts.append("no STOP")
    kind = EntryKind.FAILED if refused or event.failure else EntryKind.TRANSFER
    return Entry(event.time_ns, kind, f"i2c-{event.bus}", "; ".join(parts))


def _first_chip(circuit: Circuit, names: Sequence[str]) -> I2cChip | None:
    chip = circuit.devices[names[0]] if names else None
    return chip if isinstance(chip, I2cChip) else None


def _whose(circuit: Circuit, names: Sequence[str]) -> str:
    """Who was at an address, where the address alone does not say."""
    segments = [circuit.spec.devices[name].segment for name in names]
    if len(names) < 2 and not any(segments):
        return ""
    places = (f"{name} on {on}" if on else name for name, on in zip(names, segments, strict=True))
    return f" ({', '.join(places)})"


def _reads_a_register(message: list[I2cStep], written_to: int) -> bool:
    return len(message) > 1 and message[0][2] == written_to | 1 and bool(message[1][4])


def _data(chip: I2cChip | None, steps: list[I2cStep]) -> list[str]:
    if len(steps) <= MOST_BYTES:
        return list(_words(chip, steps))
    # The last byte is where a NACK would be.
    more = f"... {len(steps) - MOST_BYTES} more ..."
    return [*_words(chip, steps[: MOST_BYTES - 1]), more, *_words(chip, steps[-1:])]


def _words(chip: I2cChip | None, steps: list[I2cStep]) -> Iterator[str]:
    """One for each byte, or for all the bytes of a wide register."""
    for register, run in groupby(steps, key=itemgetter(4)):
        signal = chip.signals.get(register) if chip else None
        size, order = (signal.size, signal.order) if signal and signal.order else (1, "big")
        alike = list(run)
        for first in range(0, len(alike), size):
            part = alike[first : first + size]
            data = bytes(byte for _, _, byte, _, _ in part)
            text = " ".join(f"0x{byte:02x}" for byte in data)
            if len(data) < size:
                text = f"{register.upper()} ({len(data)} of {size} bytes) {text}"
            elif chip and register:
                text = explained(chip.explain, register, int.from_bytes(data, order)) or text
            refused = any(kind is Step.WRITE and not acked for _, kind, _, acked, _ in part)
            yield text + (" NACK" if refused else "")


def _spi(circuit: Circuit, event: SpiEvent) -> Entry:
    length = (event.bits + 7) // 8
    sent, received = (
        data[: min(length, MOST_BYTES)].hex() + ("..." if length > MOST_BYTES else "")
        for data in (event.sent, event.received)
    )
    chip = circuit.spi_buses[event.bus].chip
    meaning = explained(chip.explain, event.sent, event.bits) if chip else ""
    parts = [f"{event.bits} bits" + (f" ({meaning})" if meaning else "")]
    if length:
        parts.append(f"sent {sent}, received {received}")
    if event.failure:
        parts.append(f"failed: {event.failure}")
    kind = EntryKind.FAILED if event.failure else EntryKind.TRANSFER
    return Entry(event.time_ns, kind, f"spi-{event.bus}", "; ".join(parts))


def explained(explain: Callable[..., str], *arguments: object) -> str:
    """A chip's own words. A slip in a user's chip must not take the log and the page with it."""
    try:
        return _one_line(explain(*arguments))
    except Exception as error:
        return f"explain() raised {quote(error)}"


def _one_line(text: str) -> str:
    """With no line break to forge an entry, and no escape sequence to reach a terminal."""
    return text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)


# ---- Signals


def _input(circuit: Circuit, event: InputEvent) -> Entry | None:
    place = circuit.locate(event.path)
    if any(place.overlaps(pin) for pin in circuit.spec.devices[place.device].tied_to_select):
        return None  # the transfer's own entry stands for these edges
    text = f"set {event.path.partition('.')[2]}={place.signal.format(event.value)}"
    return Entry(event.time_ns, EntryKind.SIGNAL, place.device, text)


def _outputs(circuit: Circuit, event: OutputsEvent) -> Entry | None:
    """The outputs that are words or logic levels. Analog ones are for a plot."""
    if event.before is None:
        return None
    device = circuit.devices[event.device]
    before, changes = device.unpack(event.before), []
    for path, value in device.unpack(event.snapshot).items():
        if value != before[path]:
            signal = device.signals[path.rpartition(".")[2]]
            if signal.role is Role.OUTPUT and signal.kind in (Kind.LEVEL, Kind.CHOICE):
                changes.append(f"{path.partition('.')[2]}={value}")
    if len(changes) > MOST_CHANGES:
        changes[MOST_CHANGES:] = [f"and {len(changes) - MOST_CHANGES} more"]
    text = " ".join(changes)
    return Entry(event.time_ns, EntryKind.SIGNAL, event.device, text) if changes else None
