"""What a driver leaves on the board, and how two such boards differ."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple

from chiprig.emulator.rig.circuit import Circuit
from chiprig.emulator.rig.paths import Place
from chiprig.emulator.rig.spec import RigSpec
from chiprig.emulator.rig.store import Store
from chiprig.emulator.sim.signals import Kind, Role, Signal

Values = dict[str, Any]  # by path. A chain's signal is a list, and so is a stored row

_STORED = "/"  # between a device and a stored value's key, which is no signal's name
_TALLY = "wear"  # in the key of a stored value that counts writes, and is no setting
_PLAINLY = 0.02  # how far an analog output is off before it is worth a mention
_MOST_DIFFERENCES = 1000


class WholeStore(Store):
    """It has the factory's values too, so one that was stored unchanged is no difference."""

    class _Values(dict[str, Any]):
        def get(self, key: str, factory: Any = None, /) -> Any:
            return self.setdefault(key, factory)

    def values(self, device: str, chip: str) -> Mapping[str, Any]:
        return self._devices.setdefault(device, {}).setdefault(chip, self._Values())


class Probe:
    """Reads a rig's settings, by which it is judged, and its outputs, which show their effect."""

    def __init__(self, circuit: Circuit, store: Store) -> None:
        self._circuit = circuit
        self._store = store
        spec = circuit.spec
        # What Linux's driver leaves in a mux is not the program's doing.
        linux = {segment.mux for child in spec.children.values() for segment in child.path}
        places = [
            Place(name, None, signal)
            for name, device in spec.devices.items()
            if name not in linux
            for signal in device.model.chip.signals.values()
        ]
        self._settings = [place for place in places if _is_setting(spec, place)]
        self._outputs = [place for place in places if place.signal.role is Role.OUTPUT]
        paths = {p.path for p in self._settings if spec.devices[p.device].model.chip.max_count == 1}
        self._pwm_pins = sorted(path for path in paths if {f"{path}_duty", f"{path}_hz"} <= paths)

    def settings(self) -> Values:
        """Registers that can be written, inputs that nothing on the board drives, stored values."""
        stored = {
            f"{name}{_STORED}{key}": value
            for name, device in self._circuit.devices.items()
            for key, value in self._store.values(name, device.kind).items()
            if _TALLY not in key
        }
        values = self._read(self._settings)
        # A pin that PWM is moving has no level of its own.
        return values | dict.fromkeys(self._switching(values), 0) | stored

    def keep_pwm_going(self) -> None:
        """As a timer would, when the simulation of its edges has ended."""
        values = self._read(self._settings)
        paths = [pin + end for pin in self._switching(values) for end in ("_duty", "_hz")]
        locate = self._circuit.locate
        self._circuit.update({path: locate(path).signal.clamp(values[path]) for path in paths})

    def outputs(self) -> Values:
        return self._read(self._outputs)

    def _switching(self, values: Values) -> list[str]:
        return [pin for pin in self._pwm_pins if 0 < values[f"{pin}_duty"] < 1]

    def _read(self, places: list[Place]) -> Values:
        devices = self._circuit.devices
        for device in devices.values():
            device.sample()
        return {place.path: devices[place.device].get(place.signal) for place in places}


def _is_setting(spec: RigSpec, place: Place) -> bool:
    signal = place.signal
    if signal.role is Role.REGISTER:
        return not signal.read_only
    return signal.role is Role.INPUT and not signal.limits and not spec.driver_of(place)


class Difference(NamedTuple):
    path: str
    value: str
    expected: str

    def __str__(self) -> str:
        return f"{self.path} is {self.value}, not {self.expected}"


def unequal(one: Values, other: Values) -> list[str]:
    return [path for path in one | other if one.get(path) != other.get(path)]


def device_of(path: str) -> str:
    return path.partition(_STORED)[0].partition(".")[0]


def differences(
    spec: RigSpec, paths: Collection[str], values: Values, expected: Values
) -> list[Difference]:
    """Of settings. A stored value is named only if no register of its chip shows it."""
    shown = {device_of(path) for path in paths if _STORED not in path}
    found = []
    for path in paths:
        if _STORED not in path:
            signal = spec.locate(path).signal
            for name, one, other in _unequal_items(path, values[path], expected[path]):
                found.append(Difference(name, _setting(signal, one), _setting(signal, other)))
        elif device_of(path) not in shown:
            for name, one, other in _unequal_items(path, values.get(path), expected.get(path)):
                found.append(Difference(name.replace(_STORED, "'s stored "), str(one), str(other)))
    return found[:_MOST_DIFFERENCES]


def effects(spec: RigSpec, values: Values, expected: Values) -> list[Difference]:
    """The outputs that are plainly different: lights, or else pins and states, or the rest."""
    ranked = []
    for path in unequal(values, expected):
        signal = spec.locate(path).signal
        analog = signal.kind is Kind.NUMBER
        for name, one, other in _unequal_items(path, values[path], expected[path]):
            if not analog:
                ranked.append((1, Difference(name, str(one), str(other))))
            elif abs(one - other) > _PLAINLY * max(abs(one), abs(other)):
                rank = 0 if signal.full_scale else 2
                ranked.append((rank, Difference(name, f"{one:.4g}", f"{other:.4g}")))
    best = min((rank for rank, _ in ranked), default=0)
    return [difference for rank, difference in ranked if rank == best]


def _unequal_items(path: str, value: Any, expected: Any) -> Iterator[tuple[str, Any, Any]]:
    if not (isinstance(value, list) and isinstance(expected, list)):
        yield path, value, expected
        return
    for index, (one, other) in enumerate(zip(value, expected, strict=False)):
        if one != other:
            name = f"{path}[{index}]" if _STORED in path else path.replace(".", f".{index}.", 1)
            yield name, one, other


def _setting(signal: Signal, value: Any) -> str:
    return signal.format(value) + (f" ({signal.explain(value)})" if signal.explain else "")
