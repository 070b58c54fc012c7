"""The trace as a value change dump.

The plain file holds 1-bit wires only, since sigrok stops reading at anything wider. The analog
file adds every other signal, as GTKWave's reals, integers and strings.
"""

import heapq
import io
import itertools
import math
from collections import defaultdict
from collections.abc import Iterator
from operator import attrgetter, itemgetter

from vcd import VCDWriter

from chiprig.emulator.rig.circuit import Circuit
from chiprig.emulator.rig.history import Change, changes, traced_places
from chiprig.emulator.rig.paths import Place
from chiprig.emulator.rig.title import as_identifier
from chiprig.emulator.sim.signals import Kind, Role, Signal, Value
from chiprig.emulator.sim.trace import (
    EdgesEvent,
    Event,
    I2cEvent,
    InputEvent,
    OutputsEvent,
    SelectEvent,
    SpiEvent,
)
from chiprig.emulator.views.timeline.waveforms import (
    PS_PER_NS,
    PS_PER_SECOND,
    Edge,
    I2cLane,
    Lane,
    SpiLane,
)

TICKS_A_BIT = 10  # at the least, on the fastest bus
TIMESCALES = {10**6: "1 us", 10**5: "100 ns", 10**4: "10 ns", 10**3: "1 ns", 100: "100 ps"}  # by ps
_EDGES_A_PIECE = 64
_LOOK_AHEAD = 16  # events; between chip select and the clocks are only the pins tied to it


class Dump:
    """The trace as it is now. The rig may go on, or be reset, while `pieces` is being read."""

    def __init__(self, circuit: Circuit, analog: bool) -> None:
        self._circuit = circuit
        self._events = sorted(circuit.trace.kept(), key=attrgetter("time_ns"))
        self._dropped = circuit.trace.dropped
        self._start_ns = self._events[0].time_ns if self._dropped and self._events else 0
        self._end_ns = circuit.clock.now
        places = [place for place in traced_places(circuit) if analog or _is_pin(place)]
        self._signals = {place.path: place.signal for place in places}
        self._with_outputs = {place.device for place in places if not place.signal.settable}
        for device in circuit.devices.values():
            device.sample()
        self._last = {p.path: circuit.devices[p.device].get(p.signal, p.chip) for p in places}
        self._selected_last = {name: bus.selected for name, bus in circuit.spi_buses.items()}
        # Found by `_survey`.
        self._first: dict[str, Value | None] = {}  # of the signals that change
        self._by_lane: dict[int | str | None, list[Event]] = defaultdict(list)  # by bus, if any
        self._selected: dict[str, bool] = {}  # at first, if chip select moves
        self._shortest_bit_ps = math.inf
        self._last_edge_ns: dict[int | str, int] = {}  # by bus

    def pieces(self) -> Iterator[bytes]:
        """The file. No piece takes long to make, and some are empty."""
        for event in self._events:
            self._survey(event)
            yield b""
        fitting = (ps for ps in TIMESCALES if ps * TICKS_A_BIT <= self._shortest_bit_ps)
        others = Lane(next(fitting, min(TIMESCALES)), self._start_ns)
        text = io.StringIO()
        writer = VCDWriter(
            text,
            TIMESCALES[others.tick_ps],
            date="",
            comment=self._comment(),
            version="chiprig",
            check_values=False,
            init_timestamp=others.tick(self._start_ns),
        )
        wires, lanes = self._buses(others.tick_ps)
        scope = as_identifier(self._circuit.name)
        variables = {name: writer.register_var(scope, name, "wire", 1, at) for name, at in wires}
        for path, signal in self._signals.items():
            if signal.role is not Role.COMPONENT or path in self._first:
                first = _held(signal, self._first.get(path, self._last[path]))
                variables[path] = writer.register_var(scope, path, *_type(signal), first)

        edges = heapq.merge(*lanes, self._draw(others, self._by_lane[None]), key=itemgetter(0))
        tick = 0
        while batch := list(itertools.islice(edges, _EDGES_A_PIECE)):
            for tick, name, value in batch:
                writer.change(variables[name], tick, value)
            yield _drain(text)
        # Outputs that drift have moved since they were last recorded.
        tick = max(tick + 1, others.tick(self._end_ns))
        for path, signal in self._signals.items():
            if signal.role is Role.OUTPUT:
                writer.change(variables[path], tick, _held(signal, self._last[path]))
        writer.close(tick + TICKS_A_BIT)
        yield _drain(text)

    def _comment(self) -> str:
        """It has the title if the scope can't. A `$` could begin a keyword, so it is escaped."""
        title = self._circuit.name
        notes = [] if as_identifier(title) == title else [title.replace("$", r"\x24")]
        if self._dropped:
            notes.append(f"{self._dropped} earlier events were dropped")
        for name, at in self._circuit.spec.devices.items():
            if at.segment:
                notes.append(f"{name} is at 0x{at.address:02x} on i2c{at.i2c}, behind {at.segment}")
        return "; ".join(notes)

    def _survey(self, event: Event) -> None:
        lane: int | str | None = None
        match event:
            case I2cEvent(bit_ns=0) | SpiEvent(by_edges=True):
                return
            case EdgesEvent():
                lane = event.bus
                self._survey_edges(event)
            case I2cEvent():
                lane, bit_ps = event.bus, event.bit_ns * PS_PER_NS
                self._shortest_bit_ps = min(self._shortest_bit_ps, bit_ps)
            case SpiEvent():
                lane = event.bus
                self._shortest_bit_ps = min(self._shortest_bit_ps, PS_PER_SECOND / event.speed_hz)
            case SelectEvent():
                lane = event.bus
                self._selected.setdefault(event.bus, not event.selected)
            case OutputsEvent() if event.device not in self._with_outputs:
                return
            case _:
                moved = self._moved(event)
                if not moved:
                    return
                for path, _, before in moved:
                    self._first.setdefault(path, before)
                if isinstance(event, InputEvent):
                    lane = self._circuit.spec.devices[event.path.partition(".")[0]].spi
        self._by_lane[lane].append(event)

    def _survey_edges(self, event: EdgesEvent) -> None:
        """The shortest time between two edges gets as many ticks as a bit does."""
        for time_ns, *_ in event.rows:
            if span_ns := time_ns - self._last_edge_ns.get(event.bus, time_ns):
                self._shortest_bit_ps = min(self._shortest_bit_ps, span_ns * PS_PER_NS)
            self._last_edge_ns[event.bus] = time_ns

    def _moved(self, event: Event) -> list[Change]:
        return [
            change
            for change in changes(self._circuit, event)
            if change.path in self._signals and change.value != change.before
        ]

    def _buses(self, tick_ps: int) -> tuple[list[tuple[str, int]], list[Iterator[Edge]]]:
        """The buses' wires with their first levels, and each bus's edges."""
        wires, lanes = [], []
        for number in self._circuit.i2c_buses:
            i2c = I2cLane(number, tick_ps, self._start_ns)
            wires += [(i2c.scl, 1), (i2c.sda, 1)]
            lanes.append(self._draw(i2c, self._by_lane[number]))
        for name, bus in self._circuit.spi_buses.items():
            spi = SpiLane(name, bus.mode, tick_ps, self._start_ns)
            selected = self._selected.get(name, self._selected_last[name])
            wires += [(spi.cs, int(not selected)), (spi.sck, spi.idle), (spi.sdi, 0), (spi.sdo, 0)]
            lanes.append(self._draw(spi, self._by_lane[name]))
        return wires, lanes

    def _draw(self, lane: Lane, events: list[Event]) -> Iterator[Edge]:
        for position, event in enumerate(events):
            match lane, event:
                case I2cLane(), I2cEvent():
                    yield from lane.draw(event)
                case SpiLane(), SpiEvent():
                    yield from lane.draw(event)
                case I2cLane() | SpiLane(), EdgesEvent():
                    yield from lane.copy(event)
                case SpiLane(), SelectEvent():
                    yield from lane.select(event, _coming_mode(events, position))
                case _:
                    for path, value, _ in self._moved(event):
                        yield lane.edge(event.time_ns, path, _held(self._signals[path], value))


def _coming_mode(events: list[Event], position: int) -> int | None:
    """The mode of the clocks that follow an edge on chip select, before the next edge."""
    for event in events[position + 1 : position + 1 + _LOOK_AHEAD]:
        if isinstance(event, SpiEvent | EdgesEvent | SelectEvent):
            return event.mode if isinstance(event, SpiEvent) else None
    return None


def _is_pin(place: Place) -> bool:
    return place.signal.kind is Kind.LEVEL and place.chip is None


def _type(signal: Signal) -> tuple[str, int | None]:
    if signal.kind is Kind.LEVEL:
        return "wire", 1
    if signal.kind is Kind.INTEGER:
        is_register = signal.role is Role.REGISTER
        return ("reg", int(signal.high or 1).bit_length()) if is_register else ("integer", 64)
    return ("real" if signal.kind is Kind.NUMBER else "string"), None


def _held(signal: Signal, value: Value | None) -> Value:
    """What stands in the file for a value, which may be unknown or a word in a number's place."""
    if signal.kind is Kind.NUMBER:
        return math.nan if value is None or isinstance(value, str) else value
    return "x" if value is None else str(value).replace(" ", "_") if signal.choices else value


def _drain(text: io.StringIO) -> bytes:
    written = text.getvalue()
    text.seek(0)
    text.truncate()
    return written.encode()
