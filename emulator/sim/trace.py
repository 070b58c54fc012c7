"""The always-on record: transfers, pin edges, findings and signal changes on one timeline.

Events are stored raw, as cheaply as they can be; `views` decodes them when someone looks. A
transfer is recorded when it ends, so the events that it caused come just before it.
"""

from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple

from chiprig.emulator.sim.clock import NEVER
from chiprig.protocols.bus import Failure
from chiprig.protocols.finding import Finding

CAPACITY = 32_768  # in units of weight: one for an ordinary event, of some 500 bytes
BYTES_PER_WEIGHT = 512
TRACED_CHIPS = 4  # of a chain, the trace follows the outputs of this many, nearest the host


class Step(IntEnum):
    START = 0  # or a repeated START, and the address byte with its R/W bit
    WRITE = 1
    READ = 2
    STOP = 3


# When it began, its kind, the byte on the wire, whether it was ACKed, the register it touched.
I2cStep = tuple[int, Step, int, bool, str | None]


class Reach(NamedTuple):
    """What an I²C transaction could reach, as the muxes stood at its START."""

    devices: Mapping[int, Sequence[str]] = {}  # by address
    segments: frozenset[str] = frozenset()  # of those that have a device, as in "mux.0"


_NOTHING = Reach()


@dataclass(slots=True)
class I2cEvent:
    """A transaction. One that failed, was abandoned or is very long may have no STOP."""

    time_ns: int
    bus: int
    bit_ns: int  # 0 if it came by edges
    steps: list[I2cStep]
    failure: Failure | None = None
    reach: Reach = _NOTHING


@dataclass(slots=True)
class SpiEvent:
    """A run of clocks: the first `bits` bits of `sent` and `received`."""

    time_ns: int
    bus: str
    speed_hz: float
    mode: int
    bits: int
    sent: bytes
    received: bytes
    failure: Failure | None = None
    by_edges: bool = False


@dataclass(slots=True)
class EdgesEvent:
    """A bus's wires after each of some edges. The newest such event may still gain rows.

    A row is a time, and then the levels of SCL and SDA, or of SCK, MOSI and MISO.
    """

    time_ns: int
    bus: int | str
    rows: list[list[int]]


@dataclass(slots=True)
class SelectEvent:
    time_ns: int
    bus: str
    selected: bool


@dataclass(slots=True)
class InputEvent:
    """An input was set; on a pin, that is an edge."""

    time_ns: int
    path: str
    value: Any
    before: Any  # chip 0's, if a whole chain was set


@dataclass(slots=True)
class OutputsEvent:
    """A device's registers and outputs after one of them changed, for `Chip.unpack`."""

    time_ns: int
    device: str
    snapshot: tuple[Any, ...]
    before: tuple[Any, ...] | None  # the device's last, which the trace may have dropped


@dataclass(slots=True)
class FindingEvent:
    """The first occurrence of a finding."""

    time_ns: int
    finding: Finding


Event = I2cEvent | SpiEvent | EdgesEvent | SelectEvent | InputEvent | OutputsEvent | FindingEvent


@dataclass(slots=True)
class Wave:
    """Edges of a steady PWM on an input, each of which stands for an `InputEvent`."""

    path: str
    level: int  # after the first edge
    first_ns: int
    count: int
    span_ns: int  # from the first edge to the second
    period_ns: int

    @property
    def time_ns(self) -> int:
        """Of the last edge."""
        return self.edge(self.count - 1).time_ns

    def edge(self, number: int) -> InputEvent:
        periods, odd = divmod(number, 2)
        time_ns = self.first_ns + periods * self.period_ns + odd * self.span_ns
        return InputEvent(time_ns, self.path, self.level ^ odd, self.level ^ odd ^ 1)


class Trace:
    """The newest events. Each has a serial number, which goes on counting across a `clear`."""

    def __init__(self) -> None:
        self.first = 0  # the serial number of the oldest event kept
        self.end = 0  # and the one that the next will get
        self.dropped = 0  # since the last `clear`
        self.cut_ns = -NEVER  # all of those had begun by then
        self._events: deque[Event | Wave] = deque()
        self._weights: deque[int] = deque()
        self._room = CAPACITY

    def add(self, event: Event | Wave, weight: int = 1) -> None:
        self._events.append(event)
        self._weights.append(weight)
        self.end += 1
        self._room -= weight
        while self._room < 0:
            gone, weight = self._events.popleft(), self._weights.popleft()
            count = weight if type(gone) is Wave else 1
            self._room += weight
            self.first += count
            self.dropped += count
            self.cut_ns = max(self.cut_ns, gone.time_ns)

    def add_wave(self, wave: Wave) -> None:
        """It may come after events that are later than its edges."""
        self.end += wave.count - 1
        self.add(wave, wave.count)

    def kept(self) -> list[Event]:
        """All of it, less any edges of a wave whose neighbours in time were dropped."""
        events = self.since()
        if not self.dropped:
            return events
        return [e for e in events if type(e) is not InputEvent or e.time_ns >= self.cut_ns]

    def since(self, serial: int = 0) -> list[Event]:
        """The events kept from number `serial` on. Some are missing if that is before `first`."""
        count = self.end - max(serial, self.first)
        events: list[Event] = []
        for event in reversed(self._events):
            if len(events) >= count:
                break
            if isinstance(event, Wave):
                events += map(event.edge, range(event.count)[::-1][: count - len(events)])
            else:
                events.append(event)
        return events[::-1]

    def clear(self) -> None:
        self.first, self.dropped, self._room = self.end, 0, CAPACITY
        self.cut_ns = -NEVER
        self._events.clear()
        self._weights.clear()
