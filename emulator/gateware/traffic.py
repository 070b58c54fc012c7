"""What a design did on each bus, and whether its ties let that reach a chip.

A *problem* is traffic that no board could use as it is tied, and fails the test. A test of reset,
of an idle bus or of an absent chip rightly reaches no chip, so that alone is only a *hint*.
"""

from collections import Counter
from collections.abc import Iterator

from chiprig.emulator.rig.circuit import Circuit
from chiprig.emulator.rig.loose_ends import byte_chip_of
from chiprig.emulator.rig.paths import Place
from chiprig.emulator.sim.spi.bus import SpiBus
from chiprig.emulator.sim.spi.byte_chip import SpiByteChip
from chiprig.emulator.sim.spi.framing import Framing
from chiprig.emulator.sim.spi.wires import SpiWires

_PULSE = 2  # edges. A single one may be a wire's way to its idle level
_BYTE = 8 * _PULSE
_LEAST_IN_AN_ADDRESS = 2 * _PULSE  # on SDA, with its START and STOP
_LONGEST_PAUSE = _BYTE  # in SCL's last phases. After that no STOP is coming
_SWAPPED = 1.5  # data edges for each of the clock's. A bit has two of those, and one of these


class Traffic:
    def __init__(self, circuit: Circuit) -> None:
        self._circuit = circuit
        self._first: dict[str, int] = {}  # levels, by path
        self._last: dict[str, int] = {}
        self._edges: Counter[str] = Counter()  # the design's, by path
        self._driven: set[str] = set()  # paths, by the design or the test
        self._heard: set[str] = set()
        self._buses: set[str] = set()  # those of which the design drives a wire
        self._reached: set[str] = set()  # the I²C buses on which a chip was addressed
        self._clocks: Counter[str] = Counter()  # the sampling edges that its chip took, by SPI bus
        self._scl_moved_ns: dict[int, tuple[int, int]] = {}  # the last two times, by bus
        self._at_first = {
            f"{bus}.{wire}": wires.level(wire)
            for bus, wires in circuit.bus_wires.items()
            for wire, signal in wires.signals.items()
            if signal.settable
        }
        self._latches_at_first = {
            bus.framing: bus.framing.latches for bus in circuit.spi_buses.values() if bus.framing
        }

    # ---- What happens

    def tied(self, place: Place) -> None:
        """The design drives it."""
        self.driven(place)
        if place.on_a_bus:
            self._buses.add(place.device)

    def driven(self, place: Place) -> None:
        self._driven.add(place._replace(chip=None).path)

    def heard(self, place: Place) -> None:
        self._heard.add(place.path)

    def abandon_idle_transactions(self) -> None:
        """A block may end within a transaction, but one whose clock has long been idle is over."""
        for number, (before_ns, last_ns) in self._scl_moved_ns.items():
            wires, idle_ns = self._circuit.i2c_wires[number], self._circuit.clock.now - last_ns
            is_stretched = wires.level("scl") != self._last[f"i2c:{number}.scl"]
            if wires.busy and not is_stretched and idle_ns > _LONGEST_PAUSE * (last_ns - before_ns):
                wires.let_go()

    def took(self, place: Place, level: int) -> None:
        """The rig has just got this level from the design."""
        path, is_edge = place.path, place.path in self._first
        self._first.setdefault(path, level)
        self._last[path] = level
        self._edges[path] += is_edge
        if not (is_edge and place.on_a_bus):
            return
        bus, wires = place.device, self._circuit.bus_wires[place.device]
        for wire in wires.signals:  # the test may move one through the rig itself
            other = f"{bus}.{wire}"
            if other in self._at_first and wires.level(wire) != self._at_first[other]:
                self._driven.add(other)
        if not isinstance(wires, SpiWires):
            number = int(bus.partition(":")[2])
            if self._circuit.i2c_wires[number].has_a_chip:
                self._reached.add(bus)
            if place.signal.name == "scl":
                _, last_ns = self._scl_moved_ns.get(number, (0, 0))
                self._scl_moved_ns[number] = last_ns, self._circuit.clock.now
        elif place.signal.name == "sck" and level == wires.samples_at:
            spi = self._spi(bus)
            self._clocks[bus] += bool(spi.chip and (spi.selected or not byte_chip_of(spi.chip)))

    # ---- The verdict

    def problems(self) -> Iterator[str]:
        for bus in sorted(self._buses):
            yield from self._i2c_problems(bus) if _is_i2c(bus) else self._spi_problems(bus)

    def hints(self) -> Iterator[str]:
        if not (self._driven or self._heard):
            yield "no port of the design was tied to the rig"
        elif self._first and not self._edges.total():
            yield "the design never moved any of the wires and pins that it drives"
        else:
            for bus in sorted(self._buses):
                yield from self._bus_hints(bus)

    def _bus_hints(self, bus: str) -> Iterator[str]:
        clock = f"{bus}.scl" if _is_i2c(bus) else f"{bus}.sck"
        if self._is_driven(clock) and clock not in self._first:
            return  # the clock is not the design's, so what it brought about is not known here
        if bus not in self._reached and not self._clocks[bus]:
            yield f"nothing that the design did on {bus} reached a chip"
        elif self._clocks[bus] and self._lacks_mosi(bus):
            yield f"nothing is tied to {bus}.mosi, so its chip got only zeros"

    def _i2c_problems(self, bus: str) -> Iterator[str]:
        scl, sda = f"{bus}.scl", f"{bus}.sda"
        clock_edges, data_edges = self._edges[scl], self._edges[sda]
        is_like_a_clock = data_edges >= max(_BYTE, _SWAPPED * clock_edges)
        if bus in self._reached:
            return
        # What frees a stuck bus needs only to watch SDA.
        if clock_edges >= _BYTE and not self._is_driven(sda) and sda not in self._heard:
            yield _untied(scl, sda)
        elif data_edges >= _LEAST_IN_AN_ADDRESS and not self._is_driven(scl):
            yield _untied(sda, scl)
        elif clock_edges >= _LEAST_IN_AN_ADDRESS and is_like_a_clock:
            yield f"no chip was addressed, and {sda} moved like a clock; are SCL and SDA swapped?"
        elif clock_edges >= _BYTE:
            moved = (wire for wire in (scl, sda) if self._edges[wire])
            if low := [wire for wire in moved if self._first[wire] == self._last[wire] == 0]:
                cause = "are `pulls` and `releases` mixed up?"
                yield f"no chip was addressed, and {low[0]} rests low; {cause}"

    def _spi_problems(self, bus: str) -> Iterator[str]:
        sck, mosi, cs = (f"{bus}.{wire}" for wire in ("sck", "mosi", "cs"))
        spi, clocks = self._spi(bus), self._clocks[bus]
        if self._edges[mosi] >= _PULSE and not self._is_driven(sck):
            yield _untied(mosi, sck)
        if not spi.chip:
            return
        kind, framing = byte_chip_of(spi.chip), spi.framing
        is_read = f"{bus}.miso" in self._heard
        was_latched = bool(framing and framing.latches != self._latches_at_first.get(framing, 0))
        if kind and not clocks and self._edges[sck] >= _BYTE and not self._is_driven(cs):
            yield _untied(sck, cs, resting=0)
        # A design may only read a chip. But a latch would make the zeros that it got take effect.
        if clocks > 1 and self._lacks_mosi(bus) and (was_latched or not is_read):
            yield _untied(sck, mosi, resting=0)
        # A design that hears MISO may only be measuring the chain.
        if framing and clocks >= framing.length and not (was_latched or is_read):
            latch = self._latch_of(bus, spi.chip.name, framing)
            if not self._is_driven(latch):
                yield _untied(sck, latch, resting=int(latch == cs))

    def _lacks_mosi(self, bus: str) -> bool:
        chip = self._spi(bus).chip
        kind = byte_chip_of(chip) if chip else None
        is_read_only = kind is not None and kind.write is SpiByteChip.write
        return not is_read_only and not self._is_driven(f"{bus}.mosi")

    def _latch_of(self, bus: str, device: str, framing: Framing) -> str:
        tied = self._circuit.spec.devices[device].tied_to_select
        is_select = any(place.signal is framing.latch for place in tied)
        return f"{bus}.cs" if is_select else f"{device}.{framing.latch.name}"

    def _is_driven(self, path: str) -> bool:
        spec = self._circuit.spec
        return path in self._driven or bool(spec.driver_of(spec.locate(path)))

    def _spi(self, bus: str) -> SpiBus:
        return self._circuit.spi_buses[bus.partition(":")[2]]


def _is_i2c(bus: str) -> bool:
    return bus.startswith("i2c")


def _untied(moved: str, missing: str, resting: int = 1) -> str:
    return (
        f"the design moved {moved}, but nothing is tied to {missing}; "
        f'tie a port to it, or if it is meant to stay still say so: bench["{missing}"] = {resting}'
    )
