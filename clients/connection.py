"""A blocking connection to a server. It has the methods of an in-process `Rig`."""

from collections.abc import Mapping
from datetime import timedelta
from typing import Any, Self, TypeVar

from chiprig.clients import requests
from chiprig.clients.link import TIMEOUT_S, Address, open_link, resolve, resolve_token
from chiprig.protocols.bus import Message
from chiprig.protocols.finding import Finding

T = TypeVar("T")


class Connection:
    """`address` is `HOST:PORT` or a serial port; it and `token` default to the environment's."""

    def __init__(
        self, address: Address = None, token: str | None = None, timeout_s: float | None = TIMEOUT_S
    ) -> None:
        self.address = resolve(address)
        token = resolve_token(token)
        self._link = open_link(self.address, token, timeout_s)
        try:
            if token:
                self.request(f"auth {token}")
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._link.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def request(self, line: str) -> str:
        """Send any line, and return the reply's text after `ok`. Any other reply is raised."""
        return self._ask(requests.raw(line))

    def __getitem__(self, path: str) -> Any:
        return self._ask(requests.query(f"get {path}"))

    def __setitem__(self, path: str, value: object) -> None:
        self.update({path: value})

    def update(self, values: Mapping[str, object]) -> None:
        self._ask(requests.update(values))

    @property
    def now_ns(self) -> int:
        return self._ask(requests.now_ns())

    def step(self, duration: str | int | timedelta) -> int:
        return self._ask(requests.step(duration))

    def i2c(self, bus: int, *messages: Message, speed_hz: float | None = None) -> list[bytes]:
        return self._ask(requests.i2c(bus, messages, speed_hz))

    def spi(
        self,
        bus: str,
        data: bytes,
        bits: int | None = None,
        *,
        mode: int | None = None,
        speed_hz: float | None = None,
    ) -> bytes:
        return self._ask(requests.spi(bus, data, bits, mode, speed_hz))

    def inject(self, kind: str, /, **options: Any) -> None:
        self._ask(requests.inject(kind, options))

    @property
    def faults(self) -> list[dict[str, Any]]:
        return list(self._ask(requests.query("faults")))

    def clear_faults(self) -> None:
        self.request("faults clear")

    @property
    def findings(self) -> list[Finding]:
        return self._ask(requests.findings())

    def report(self) -> dict[str, Any]:
        return dict(self._ask(requests.query("report")))

    def layout(self) -> dict[str, Any]:
        return dict(self._ask(requests.query("layout")))

    def reset(self) -> None:
        self.request("reset")

    def _ask(self, request: requests.Request[T]) -> T:
        return request.decode(self._link.exchange(request.encode()))
