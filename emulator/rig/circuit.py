"""A rig's insides, for ports and views: its chips, buses and wires on one clock."""

import itertools
import json
from collections.abc import Iterable, Iterator, Mapping
from datetime import timedelta
from functools import lru_cache, partial
from typing import Any

from chiprig.emulator.rig.catalog import describe_crash
from chiprig.emulator.rig.corners import starting_inputs
from chiprig.emulator.rig.paths import Place, locate, locate_on_a_bus
from chiprig.emulator.rig.spec import DeviceSpec, RigSpec
from chiprig.emulator.rig.store import Store
from chiprig.emulator.rig.wires import WIRE_LOOP, Wiring, logic_value
from chiprig.emulator.sim.bus_wires import BusWires
from chiprig.emulator.sim.chip import Chip, DamagedStateError, Slot
from chiprig.emulator.sim.clock import SECOND, Clock
from chiprig.emulator.sim.faults import Fault, FaultKind
from chiprig.emulator.sim.findings import ERROR, Findings, Rule
from chiprig.emulator.sim.i2c.bus import I2cBus
from chiprig.emulator.sim.i2c.child_bus import ChildBus, MuxDrivers
from chiprig.emulator.sim.i2c.wires import I2cWires
from chiprig.emulator.sim.metered import Metered
from chiprig.emulator.sim.signals import LEVEL_WORDS, Kind, Value
from chiprig.emulator.sim.spi.bus import SpiBus
from chiprig.emulator.sim.spi.framing import framing_of
from chiprig.emulator.sim.spi.wires import SpiWires
from chiprig.emulator.sim.targets import I2cChip, SpiChip
from chiprig.emulator.sim.timing import Stopwatch
from chiprig.emulator.sim.trace import InputEvent, Trace
from chiprig.protocols.errors import ChiprigError, UnknownNameError, list_choices, quote
from chiprig.protocols.quantity import CELSIUS, parse_duration_ns

STATE_NOT_SAVED = Rule(
    "rig.state-not-saved",
    ERROR,
    "A non-volatile value could not be written to the state folder.",
    "the state folder",
)

SETTLING_NS = 100 * SECOND  # how long before time 0 a settled rig's power came
MAX_STEP_NS = 366 * 24 * 3600 * SECOND
MAX_TIME_NS = 200 * MAX_STEP_NS  # a chain keeps its times in 64 bits
MAX_EVENTS_PER_STEP = 50_000
_SCALARS = (int, float, str)
_LEVELS = frozenset((0, 1, "low", "high"))
_PLACES_KEPT = 1024  # tests and clients name the same few signals over and over


class Circuit:
    def __init__(self, spec: RigSpec, store: Store | None = None) -> None:
        self.spec = spec
        self.name = spec.name
        self.clock = Clock()
        self.trace = Trace()
        self.log = Findings(self.clock, self.trace)
        self.devices: dict[str, Chip] = {}  # a reset makes new chips, on the same buses
        self.i2c_buses = {
            n: I2cBus(n, hz, self.clock, self.trace, self.log) for n, hz in spec.i2c.items()
        }
        self.spi_buses = {
            name: SpiBus(name, *bus, self.clock, self.trace) for name, bus in spec.spi.items()
        }
        self.stopwatch = Stopwatch(self.clock)
        self.bus_wires: dict[str, BusWires] = {}  # by names such as "i2c:1"; a reset makes new ones
        self.i2c_wires: dict[int, I2cWires] = {}  # the same, by number
        self._spi_wires: dict[str, SpiWires] = {}  # by the device on them
        self._children: dict[int, ChildBus] = {}
        self.resets = -1
        self._models = spec.models
        self._locate_on_a_device = lru_cache(_PLACES_KEPT)(partial(locate, self._models))
        self._known_level = lru_cache(_PLACES_KEPT)(self._parse_level)
        self._store = store or Store()
        self._wiring = Wiring([], self.devices, self._drive)
        self.reset()

    def read(self, path: str) -> Any:
        name, chip, signal = self.locate(path)
        if name in self.bus_wires:
            return self.bus_wires[name].level(signal.name)
        wires = self._spi_wires.get(name)
        device = (wires and wires.caught_up()) or self.devices[name]
        device.sample()
        return device.get(signal, chip)

    def update(self, values: Mapping[str, object], client: object = None) -> None:
        """`client` is remembered as the driver of any bus whose wires are among the values."""
        settings = [each for given in values.items() for each in self._parse_settings(*given)]
        if len(settings) == 1 and not settings[0][0].on_a_bus:  # as each edge of PWM is
            self._drive(*settings[0])
            return
        levels: dict[str, dict[str, int]] = {}  # by bus
        for place, value in settings:
            if place.on_a_bus:
                levels.setdefault(place.device, {})[place.signal.name] = int(value)
        for bus in levels:
            self.bus_wires[bus].driver = client
            self.bus_wires[bus].drive(levels[bus])
        if inputs := [setting for setting in settings if not setting[0].on_a_bus]:
            self._set_inputs(inputs)

    def meters(self) -> dict[str, Metered]:
        """By path, the pins on which a steady wave reaches nothing else in the rig."""
        return {
            f"{name}.{pin}": device
            for name, device in self.devices.items()
            if isinstance(device, Metered) and not self._wiring.follows(device)
            for pin in device.metered_pins()
        }

    def _set_inputs(self, settings: list[tuple[Place, Value]]) -> None:
        # Rating a chain's input reads every chip's, so that is done once for all of them.
        last = {(place.device, place.signal): place for place, _ in settings}
        changed = [
            place.device
            for place, value in settings
            if self._put(place, value, rate=last[place.device, place.signal] is place)
        ]
        with self._wiring.held():
            for name in dict.fromkeys(changed):
                self.devices[name].refresh()
            for name, _ in last:
                self._wiring.carry(self.devices[name])

    def locate(self, path: object, to_set: bool = False) -> Place:
        if not isinstance(path, str):
            return locate(self._models, path)  # which refuses it
        if ":" in path:
            return locate_on_a_bus(self.bus_wires, path, to_set)
        return self._locate_on_a_device(path, to_set)

    def _parse_settings(self, path: str, value: object) -> list[tuple[Place, Value]]:
        """One; or from a list, one for each chip of a chain."""
        is_level = type(path) is str and type(value) in (int, str) and value in _LEVELS
        if is_level and (known := self._known_level(path, value)):
            return [known]
        place = self.locate(path, to_set=True)
        if type(value) in _SCALARS or not isinstance(values := _as_list(value), list):
            return [self._parse_setting(place, value)]
        device = self.devices.get(place.device)
        if not device or place.chip is not None or not device.is_per_chip(place.signal):
            raise ChiprigError(f"{place.path} takes one value; a list is for a whole chain")
        if len(values) != device.count:
            raise ChiprigError(f"{place.path} takes {device.count} values, not {len(values)}")
        return [self._parse_setting(place._replace(chip=n), each) for n, each in enumerate(values)]

    def _parse_level(self, path: str, value: object) -> tuple[Place, Value] | None:
        """None on an analog input, where a level means what its supply now is."""
        place = self.locate(path, to_set=True)
        return None if place.signal.logic_high else self._parse_setting(place, value)

    def _parse_setting(self, place: Place, value: object) -> tuple[Place, Value]:
        if driver := self.spec.driver_of(place):
            raise ChiprigError(f"{place.path} follows {driver}, and cannot be set")
        word = str(value).lower() if isinstance(value, str | bool) else ""
        if place.signal.logic_high and word in LEVEL_WORDS:
            return place, logic_value(self.devices, place, LEVEL_WORDS[word])
        try:
            return place, place.signal.parse(value)
        except ChiprigError as error:
            raise ChiprigError(f"{place.path}: {error}") from None

    def _put(self, place: Place, value: Value, rate: bool = True) -> bool:
        """Set an input. True if its device needs a refresh."""
        device = self.devices[place.device]
        before = device.get(place.signal, place.chip or 0)
        wires = self._spi_wires.get(place.device)
        if wires and place.signal.kind is Kind.LEVEL and value != before:
            wires.pin_moves(place.signal.name, int(value))
        device.put(place.signal, value, place.chip)
        self.trace.add(InputEvent(self.clock.now, place.path, value, before))
        if rate:
            device.check_ratings(place.signal)
        changed = device.input_set(place.signal.name)
        if place.signal.latches_bits and value and not before:
            bus = self.spi_buses.get(self.spec.devices[place.device].spi or "")
            if bus and bus.framing:
                bus.framing.latched()
        return changed

    def _drive(self, place: Place, value: Value) -> None:
        if place.on_a_bus:
            self.bus_wires[place.device].drive({place.signal.name: int(value)})
            return
        device = self.devices[place.device]
        if self._put(place, value):
            device.refresh()
        else:
            self._wiring.carry(device)

    def stepping(self, duration: str | int | timedelta) -> Iterator[None]:
        """`Rig.step`, with a pause after each event, in which a server can attend to others."""
        left_ns = parse_duration_ns(duration)
        if left_ns > MAX_STEP_NS:
            raise ChiprigError(f"a step is a year at most, not {quote(duration)}")
        clock, events = self.clock, 0.0
        if clock.now + left_ns > MAX_TIME_NS:
            raise ChiprigError("a rig runs for 200 years at most; reset it")
        while clock.due <= clock.now + left_ns:
            began = clock.now
            if timer := clock.fire_next():
                left_ns -= clock.now - began
                events += timer.weight
                if events > MAX_EVENTS_PER_STEP:
                    raise ChiprigError(
                        f"the rig never settles: {timer.owner} was still changing after "
                        f"{MAX_EVENTS_PER_STEP} events, where the step stopped. Look for a loop in "
                        "[wires] or a protection that keeps tripping, or take shorter steps"
                    )
                yield
        clock.now += left_ns

    def step(self, duration: str | int | timedelta) -> None:
        for _ in self.stepping(duration):
            pass

    def idle(self, most_ns: int) -> int:
        """Step as far as the next event, and at most so far. Returns how far."""
        span_ns = min(most_ns, self.clock.due - self.clock.now)
        self.step(span_ns)
        return span_ns

    def clear_findings(self) -> None:
        """Those of a condition that still holds stay, since nothing would raise them again."""
        standing = {
            (rule.name, name, about)
            for name, device in self.devices.items()
            for rule, about in device._standing_rules()
        }
        self.log.keep_only(standing)

    def i2c_bus(self, number: int) -> I2cBus:
        """A bus that has a controller and wires of its own."""
        bus = self.any_i2c_bus(number)
        if isinstance(bus, ChildBus):
            raise ChiprigError(
                f"i2c {number} is a mux's channel, and takes only whole transfers; "
                f"for this use i2c {bus.parent.number}, and select the channel there"
            )
        return bus

    def any_i2c_bus(self, number: int) -> I2cBus | ChildBus:
        """A bus for whole transfers."""
        bus = self.i2c_buses.get(number) or self._children.get(number)
        if bus is None:
            numbers = [*self.i2c_buses, *self._children]
            raise UnknownNameError(f"no I²C bus {quote(number)}; {list_choices(numbers)}")
        return bus

    def spi_bus(self, name: str) -> SpiBus:
        if name not in self.spi_buses:
            raise UnknownNameError(f"no SPI bus {quote(name)}; {list_choices(self.spi_buses)}")
        return self.spi_buses[name]

    def inject(self, fault: Fault) -> None:
        if fault.i2c is None:
            self.spi_bus(fault.spi or "").faults.add(fault)
        elif fault.kind is FaultKind.STUCK:
            self.i2c_wires[self.i2c_bus(fault.i2c).number].stick(fault.address)
        else:
            self.any_i2c_bus(fault.i2c).faults.add(fault)

    @property
    def buses(self) -> list[I2cBus | SpiBus]:
        return [*self.i2c_buses.values(), *self.spi_buses.values()]

    def report_pieces(self) -> Iterator[str]:
        """`Rig.report` at this call, as JSON, in pieces that a server can send at leisure."""
        findings = json.dumps([finding.to_json() for finding in self.log.current()])
        parts = (", " * (n > 0) + json.dumps(p)[1:-1] for n, p in enumerate(self.signal_parts()))
        return itertools.chain(['{"signals": {'], parts, [f'}}, "findings": {findings}}}'])

    def signal_parts(self) -> Iterator[dict[str, Value]]:
        """Every signal's value at this call, in parts that can be taken at leisure."""
        parts: list[Iterable[dict[str, Value]]] = []
        for device in self.devices.values():
            device.sample()
            # A long chain has millions of values, which take far less room in a copy of its arrays.
            parts.append(_parts(device.twin()) if device.count > 1 else list(_parts(device)))
        return itertools.chain.from_iterable(parts)

    def reset(self) -> None:
        self.resets += 1
        self.clock.restart(0 if self.spec.cold else -SETTLING_NS)
        self.log.clear(self.resets)
        self.trace.clear()
        self._wiring = Wiring([], self.devices, self._drive)
        self.i2c_wires.clear()
        for bus in self.buses:
            bus.unplug(self.spec.seed)
        try:
            for name, device in self.spec.devices.items():
                self.devices[name] = self._build(name, device)
            self._lay_out_i2c()
            self._make_bus_wires()
            self._power_up()
        except DamagedStateError:
            raise
        except ChiprigError as error:
            raise ChiprigError(f"{self.spec.origin}: {error}") from None
        except Exception as error:
            crash = describe_crash(error)
            raise ChiprigError(
                f"{self.spec.origin}: a chip crashed at power-up: {crash}"
            ) from error
        if not self.spec.cold:
            self.trace.clear()
            for chip in self.devices.values():
                chip.sample()
                chip.record(chip.snapshot())

    def _build(self, name: str, spec: DeviceSpec) -> Chip:
        kind, count = spec.model
        slot = Slot(
            name,
            count,
            self.spec.seed,
            starting_inputs(self.spec, name),
            any(w.input.device == name and w.input.signal.operating for w in self.spec.wires),
            any(
                w.source.device == name and w.source.signal.unit == CELSIUS for w in self.spec.wires
            ),
            self.clock,
            self.log,
            self.trace,
            self._store.values(name, kind.kind),
            self._store.origin,
            self._keep,
            self._refreshed,
            spec.address,
            (lambda: None) if spec.i2c is None else self.i2c_buses[spec.i2c].reroute,
            (lambda span_ns: None) if spec.i2c is None else self.i2c_buses[spec.i2c].stretch,
        )
        try:
            device = kind(slot)
        except ChiprigError:
            raise
        except Exception as error:
            raise ChiprigError(f"cannot build {name}: {describe_crash(error)}") from error
        if not hasattr(device, "_slot"):
            raise ChiprigError(f"{kind.__name__}.__init__ must call super().__init__(slot) first")
        if isinstance(device, SpiChip) and spec.spi:
            self.spi_buses[spec.spi].chip = device
            self.spi_buses[spec.spi].framing = framing_of(device)
            self.spi_buses[spec.spi].tied = [partial(self._drive, p) for p in spec.tied_to_select]
        return device

    def _lay_out_i2c(self) -> None:
        for name, spec in self.spec.devices.items():
            device = self.devices[name]
            if isinstance(device, I2cChip) and spec.i2c is not None and spec.address is not None:
                self.i2c_buses[spec.i2c].topology.place(device, spec.address, spec.path)
        for bus in self.i2c_buses.values():
            bus.reroute()
        children = self.spec.children
        drivers = MuxDrivers(frozenset(c.path[-1].mux for c in children.values() if c.disconnects))
        for number, child in children.items():
            parent = self.i2c_buses[child.parent]
            self._children[number] = ChildBus(number, parent, child.path, drivers)

    def _make_bus_wires(self) -> None:
        shared = self.clock, self.trace, self.stopwatch
        for number, i2c in self.i2c_buses.items():
            self.i2c_wires[number] = I2cWires(i2c, *shared)
            i2c.wires = self.bus_wires[f"i2c:{number}"] = self.i2c_wires[number]
        for name, spi in self.spi_buses.items():
            spi.wires = wires = self.bus_wires[f"spi:{name}"] = SpiWires(spi, *shared)
            spi.select_is_wired = bool(self.spec.driver_of(self.locate(f"spi:{name}.cs")))
            if spi.chip:
                self._spi_wires[spi.chip.name] = wires

    def _refreshed(self, device: Chip) -> None:
        self._wiring.carry(device)
        for wires in self.i2c_wires.values():
            if wires.stuck:
                wires.review_stuck()

    def _power_up(self) -> None:
        # A wired input starts from nothing, as its source does, and not from its default.
        for wire in self.spec.wires:
            place = wire.input
            if place.on_a_bus:
                continue
            nothing = wire.resting if place.signal.takes_levels else place.signal.clamp(0)
            self.devices[place.device].put(place.signal, nothing, place.chip)
        for name, device in self.devices.items():
            for place, _ in self.spec.devices[name].inputs:
                device.check_ratings(place.signal)
            device.refresh()
        self._wiring = Wiring(self.spec.wires, self.devices, self._drive)
        for device in self.devices.values():
            self._wiring.carry(device)
        try:
            self.step(-self.clock.now)
        except ChiprigError as error:
            hint = 'A chip whose timer never rests needs start = "cold"'
            raise ChiprigError(f"in the 100 s before a settled start, {error}. {hint}") from None
        for finding in self.log.current():
            if finding.rule == WIRE_LOOP.name:
                raise ChiprigError(f"wires: {finding.message}")

    def _keep(self, device: Chip, values: Mapping[str, Any]) -> None:
        try:
            self._store.keep(device.name, device.kind, values)
        except OSError as error:
            message = f"cannot write {self._store.origin}: {error.strerror}; it has the old values"
            device.report(STATE_NOT_SAVED, message)


def _as_list(value: Any) -> object:
    """A tuple or an array as a list, and anything else as it is."""
    return list(value) if isinstance(value, tuple) else getattr(value, "tolist", lambda: value)()


def _parts(device: Chip) -> Iterator[dict[str, Value]]:
    for name, signal in device.signals.items():
        value = device.get(signal)
        if device.is_per_chip(signal):
            yield {f"{device.name}.{chip}.{name}": one for chip, one in enumerate(value)}
        else:
            yield {f"{device.name}.{name}": value}
