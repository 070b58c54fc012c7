"""Wires: an input that follows another signal, at the same instant."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

from chiprig.emulator.rig.paths import Place
from chiprig.emulator.rig.spec import Wire
from chiprig.emulator.sim.chip import ABSOLUTE_MAXIMUM, Chip
from chiprig.emulator.sim.findings import ERROR, Rule
from chiprig.emulator.sim.pins import DRIVE, OUTSIDE, STRONG, stronger
from chiprig.emulator.sim.signals import Kind, Value

WIRE_LOOP = Rule(
    "rig.wire-loop",
    ERROR,
    "A loop of wires keeps changing with no time passing.",
    "the rig file, [wires]",
)

_MOST_CHANGES = 200  # of one wire in one instant; a loop that converges does so well before
_SAME = 1e-9


def logic_value(devices: Mapping[str, Chip], place: Place, level: Value) -> Value:
    """What a logic level puts on an analog input. A whole chain takes chip 0's supply."""
    if not level:
        return 0.0
    device = devices[place.device]
    supply = device.signals[place.signal.logic_high]
    return place.signal.clamp(device.get(supply, place.chip or 0))


class Wiring:
    def __init__(
        self, wires: list[Wire], devices: Mapping[str, Chip], drive: Callable[[Place, Value], None]
    ) -> None:
        self._devices = devices
        self._drive = drive
        self._values: dict[Wire, Value] = {}
        self._stale: dict[Wire, None] = {}  # a set that keeps its order
        self._held = False
        self._by_device: dict[str, list[Wire]] = {}
        passing = [wire for wire in wires if wire.passes_drive]
        # For two pins that are joined both ways, each wire's opposite.
        self._back = {a: b for a in passing for b in passing if a.feeds(b) and b.feeds(a)}
        for wire in wires:
            self._by_device.setdefault(wire.source.device, []).append(wire)
            if wire.input.signal.logic_high:
                self._by_device.setdefault(wire.input.device, []).append(wire)

    def follows(self, device: Chip) -> bool:
        return device.name in self._by_device

    def carry(self, device: Chip) -> None:
        """Pass on whatever has changed in `device`, and whatever that changes in turn."""
        if wires := self._by_device.get(device.name):
            with self.held():
                self._stale.update(dict.fromkeys(wires))

    @contextmanager
    def held(self) -> Iterator[None]:
        """Pass nothing on until the outermost such block ends."""
        was_held, self._held = self._held, True
        try:
            yield
            if not was_held:
                self._settle()
        finally:
            self._held = was_held

    def _settle(self) -> None:
        changes: dict[Wire, int] = {}
        while self._stale:
            wire = next(iter(self._stale))
            del self._stale[wire]
            value, before = self._value(wire), self._values.get(wire)
            if before is not None and _is_same(value, before):
                continue
            changes[wire] = changes.get(wire, 0) + 1
            if changes[wire] > _MOST_CHANGES:
                path = wire.input.path
                message = f"{path} follows {wire.followed} in a loop that never settles"
                end = wire.source if wire.input.on_a_bus else wire.input
                self._devices[end.device].report(WIRE_LOOP, message, about=path)
                continue
            self._values[wire] = value
            self._drive(wire.input, value)

    def _value(self, wire: Wire) -> Value:
        to, source = wire.input.signal, wire.source
        self._devices[source.device].sample()
        value = self._devices[source.device].get(source.signal, source.chip)
        if wire.passes_drive:
            return stronger(wire.resting, self._drive_on_source(wire))
        if not (wire.to_a_pin or source.signal.kind is Kind.LEVEL):
            return to.clamp(value)
        if to.most_v and source.signal.kind is Kind.NUMBER and not wire.inverted:
            self._devices[wire.input.device].watch(
                ABSOLUTE_MAXIMUM,
                value > to.most_v,
                lambda: (
                    f"{source.path} puts {value:.4g} V on {to.name}, "
                    f"whose absolute maximum is {to.most_v:g} V"
                ),
                about=wire.input.path,
                source=to.source,
            )
        high = bool(value if source.signal.kind is Kind.LEVEL else value >= to.high_v)
        level = int(high != wire.inverted)
        if to.takes_levels:
            return STRONG[level]
        return level if wire.to_a_pin else logic_value(self._devices, wire.input, level)

    def _drive_on_source(self, wire: Wire) -> str:
        """What the chip and the board do to the source, less what comes from the wire's far end."""
        device, chip, pin = self._devices[wire.source.device], *wire.source[1:]
        drive, outside = (device.get(device.signals[pin.name + e], chip) for e in (DRIVE, OUTSIDE))
        back = self._back.get(wire)
        return stronger(back.resting if back else outside, drive)


def _is_same(value: Value, before: Value) -> bool:
    if isinstance(value, str) or isinstance(before, str):
        return value == before
    return abs(value - before) <= _SAME
