"""Wires: an input that follows another signal, at the same instant."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

from chiprig.emulator.rig.paths import Place
from chiprig.emulator.rig.spec import Wire
from chiprig.emulator.sim.chip import Chip
from chiprig.emulator.sim.findings import ERROR, Rule
from chiprig.emulator.sim.signals import Kind, Value
from chiprig.protocols.errors import ChiprigError

WIRE_LOOP = Rule(
    "rig.wire-loop",
    ERROR,
    "A loop of wires keeps changing with no time passing.",
    "the rig file, [wires]",
)

_MOST_CHANGES = 200  # of one wire in one instant; a loop that converges does so well before
_SAME = 1e-9


def check_wire(wire: Wire) -> None:
    """Refuse a wire that joins two things which a piece of copper could not."""
    to, source = wire.input.signal, wire.source.signal
    if to.kind is Kind.LEVEL:
        fits = source.kind is Kind.LEVEL or source.unit.symbol == "V"
    elif source.kind is Kind.LEVEL:
        fits = bool(to.logic_high)
    else:
        fits = to.kind is source.kind is Kind.NUMBER and to.unit == source.unit
    if not fits or source.choices:
        raise ChiprigError(
            f"it cannot follow {wire.source.path}: a pin follows a logic level or a voltage, "
            "and a number follows one in the same unit"
        )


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
        for wire in wires:
            self._by_device.setdefault(wire.source.device, []).append(wire)
            if wire.input.signal.logic_high:
                self._by_device.setdefault(wire.input.device, []).append(wire)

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
            if before is not None and abs(float(value) - float(before)) <= _SAME:
                continue
            changes[wire] = changes.get(wire, 0) + 1
            if changes[wire] > _MOST_CHANGES:
                path = wire.input.path
                message = f"{path} follows {wire.source.path} in a loop that never settles"
                self._devices[wire.input.device].report(WIRE_LOOP, message, about=path)
                continue
            self._values[wire] = value
            self._drive(wire.input, value)

    def _value(self, wire: Wire) -> Value:
        to, source = wire.input.signal, wire.source
        self._devices[source.device].sample()
        value = self._devices[source.device].get(source.signal, source.chip)
        if to.kind is Kind.LEVEL:
            return int(value if source.signal.kind is Kind.LEVEL else value >= to.high_v)
        if source.signal.kind is Kind.LEVEL:
            return logic_value(self._devices, wire.input, value)
        return to.clamp(value)
