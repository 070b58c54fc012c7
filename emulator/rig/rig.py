"""A board in this process. It does nothing until it is asked."""

import os
import time
from collections.abc import Mapping
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from chiprig.emulator.rig.circuit import Circuit
from chiprig.emulator.rig.events import list_events
from chiprig.emulator.rig.file import BUILT_IN, read_spec
from chiprig.emulator.rig.loose_ends import find_loose_ends
from chiprig.emulator.rig.spec import RigSpec
from chiprig.emulator.rig.store import Store
from chiprig.emulator.sim.faults import Fault
from chiprig.protocols.bus import Message, as_bytes, check_messages, parse_speed_hz
from chiprig.protocols.events import Event
from chiprig.protocols.face import Face
from chiprig.protocols.finding import Finding, LooseEnds
from chiprig.protocols.waiting import Wait


class Rig(Face):
    """Every member is public but `internals`, which is for chiprig's own ports and views."""

    def __init__(self, spec: RigSpec, store: Store | None = None) -> None:
        self.internals = Circuit(spec, store)

    @classmethod
    def default(cls) -> Self:
        """The built-in rig."""
        return cls.load(BUILT_IN)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        return cls(read_spec(Path(path)))

    def __getitem__(self, path: str) -> Any:
        return self.internals.read(path)

    def update(self, values: Mapping[str, object]) -> None:
        self.internals.update(values)

    @property
    def now_ns(self) -> int:
        return self.internals.clock.now

    def step(self, duration: str | int | timedelta) -> int:
        self.internals.step(duration)
        return self.now_ns

    def wait_until(self, path: str, condition: object, timeout: str | int | timedelta) -> Any:
        return Wait(path, condition, timeout).run(self.__getitem__, self._idle, time.sleep)

    def _idle(self, most_ns: int) -> int | None:
        return self.internals.idle(most_ns)

    def events(self, since_ns: int = 0) -> list[Event]:
        return list_events(self.internals, since_ns)

    def i2c(self, bus: int, *messages: Message, speed_hz: float | None = None) -> list[bytes]:
        check_messages(messages)
        speed_hz = None if speed_hz is None else parse_speed_hz(speed_hz)
        return self.internals.any_i2c_bus(bus).transfer(messages, speed_hz)

    def spi(
        self,
        bus: str,
        data: bytes,
        bits: int | None = None,
        *,
        mode: int | None = None,
        speed_hz: float | None = None,
    ) -> bytes:
        speed_hz = None if speed_hz is None else parse_speed_hz(speed_hz)
        return self.internals.spi_bus(bus).transfer(as_bytes(data), bits, mode, speed_hz)

    def inject(self, kind: str, /, **options: Any) -> None:
        self.internals.inject(Fault.parse(kind, options))

    @property
    def faults(self) -> list[dict[str, Any]]:
        return [fault.to_json() for bus in self.internals.buses for fault in bus.faults.waiting]

    def clear_faults(self) -> None:
        for bus in self.internals.buses:
            bus.faults.waiting.clear()
        for wires in self.internals.i2c_wires.values():
            wires.unstick()

    @property
    def findings(self) -> list[Finding]:
        return self.internals.log.current()

    def loose_ends(self) -> LooseEnds:
        return find_loose_ends(self.internals)

    def report(self) -> dict[str, Any]:
        parts = self.internals.signal_parts()
        signals = {path: value for part in parts for path, value in part.items()}
        return {"signals": signals, "findings": [finding.to_json() for finding in self.findings]}

    def layout(self) -> dict[str, Any]:
        return self.internals.spec.to_json()

    def reset(self) -> None:
        self.internals.reset()

    if not TYPE_CHECKING:
        # Programs that found `rig.clock` or `rig.trace` go on working. Nothing offers them anew.
        def __getattr__(self, name: str) -> Any:
            if name == "internals" or not hasattr(self.internals, name):
                raise AttributeError(f"'Rig' object has no attribute {name!r}")
            return getattr(self.internals, name)
