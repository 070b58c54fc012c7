"""The rig as the virtual devices use it, whether it is in this process or in a server."""

import json
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from chiprig.emulator.sim.trace import InputEvent, OutputsEvent
from chiprig.protocols.bus import Message

if TYPE_CHECKING:
    from chiprig.emulator.rig.live import LiveRig

HIGH_V = 1  # a pin that is an analog input reads high from here up


class Sample(NamedTuple):
    time_ns: int
    path: str
    level: bool


class Board(Protocol):
    realtime: bool

    def layout(self) -> dict[str, Any]: ...

    def i2c(self, bus: int, *messages: Message) -> list[bytes]: ...

    def select(self, bus: str, selected: bool) -> None: ...

    def shift(self, bus: str, data: bytes, bits: int, mode: int, speed_hz: int) -> bytes: ...

    def level(self, path: str) -> bool: ...

    def update(self, values: Mapping[str, object]) -> None: ...

    def step(self, span_ns: int) -> None: ...

    def history(self, paths: Collection[str]) -> tuple[list[Sample], int]:
        """What is known of these pins' levels since the last call, and the time now."""

    def tick(self) -> None:
        """Nothing has been asked for a while."""

    def report_crash(self, error: Exception) -> None: ...


class LocalBoard:
    """Its bus methods raise BusHeldError while a client of the line port is in mid-transaction."""

    def __init__(self, live: "LiveRig") -> None:
        self.realtime = live.mode == "realtime"
        self._live = live
        self._seen = 0  # in the trace

    def layout(self) -> dict[str, Any]:
        return self._live.rig.layout()

    def i2c(self, bus: int, *messages: Message) -> list[bytes]:
        return self._live.i2c(bus, self).transfer(messages)

    def select(self, bus: str, selected: bool) -> None:
        spi = self._live.spi(bus, self)
        spi.select() if selected else spi.deselect()

    def shift(self, bus: str, data: bytes, bits: int, mode: int, speed_hz: int) -> bytes:
        return self._live.spi(bus, self).shift(data, bits, mode, speed_hz)

    def level(self, path: str) -> bool:
        return _is_high(self._live.sync()[path])

    def update(self, values: Mapping[str, object]) -> None:
        self._live.sync().update(values)

    def step(self, span_ns: int) -> None:
        self._live.sync().clock.advance(span_ns)

    def history(self, paths: Collection[str]) -> tuple[list[Sample], int]:
        rig = self._live.sync()
        events = rig.trace.since(self._seen) if paths else []
        self._seen = rig.trace.end
        devices = {path.partition(".")[0] for path in paths}
        samples = []
        for event in events:
            if isinstance(event, InputEvent):
                values = {event.path: event.value}
            elif isinstance(event, OutputsEvent) and event.device in devices:
                values = rig.devices[event.device].unpack(event.snapshot)
            else:
                continue
            samples += [Sample(event.time_ns, p, _is_high(values[p])) for p in paths if p in values]
        return samples + [Sample(rig.now_ns, p, _is_high(rig[p])) for p in paths], rig.now_ns

    def tick(self) -> None:
        self._live.sync()

    def report_crash(self, error: Exception) -> None:
        self._live.report_crash(error)


class Server(Protocol):
    """A `Connection`."""

    @property
    def now_ns(self) -> int: ...

    def __getitem__(self, path: str) -> Any: ...

    def request(self, line: str) -> str: ...

    def layout(self) -> dict[str, Any]: ...

    def i2c(self, bus: int, *messages: Message) -> list[bytes]: ...

    def update(self, values: Mapping[str, object]) -> None: ...

    def step(self, duration: int) -> int: ...


class RemoteBoard:
    def __init__(self, server: Server) -> None:
        self.realtime = json.loads(server.request("clock"))["mode"] == "realtime"
        self._server = server

    def layout(self) -> dict[str, Any]:
        return self._server.layout()

    def i2c(self, bus: int, *messages: Message) -> list[bytes]:
        return self._server.i2c(bus, *messages)

    def select(self, bus: str, selected: bool) -> None:
        self._server.request(f"spi {bus} {'select' if selected else 'deselect'}")

    def shift(self, bus: str, data: bytes, bits: int, mode: int, speed_hz: int) -> bytes:
        line = f"spi {bus} shift {data.hex()} {bits} mode={mode} speed={speed_hz}"
        return bytes.fromhex(self._server.request(line))

    def level(self, path: str) -> bool:
        return _is_high(self._server[path])

    def update(self, values: Mapping[str, object]) -> None:
        self._server.update(values)

    def step(self, span_ns: int) -> None:
        self._server.step(span_ns)

    def history(self, paths: Collection[str]) -> tuple[list[Sample], int]:
        levels = [(path, self.level(path)) for path in paths]
        now_ns = self._server.now_ns
        return [Sample(now_ns, *each) for each in levels], now_ns

    def tick(self) -> None:
        """A server has a simulation loop of its own."""

    def report_crash(self, error: Exception) -> None:
        """A server reports its own chips' crashes."""


def _is_high(value: Any) -> bool:
    """Of a pin that goes to every chip of a chain, the first chip's end is read."""
    return bool((value[0] if isinstance(value, list) else value) >= HIGH_V)
