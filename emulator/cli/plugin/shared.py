"""A test's rig, which the test, its driver's threads and a live server can all use at once."""

import threading
import time
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import pytest

from chiprig.emulator.ports.stream import RETRY_S
from chiprig.emulator.rig.live import BusHeldError, LiveRig
from chiprig.emulator.rig.rig import Rig
from chiprig.emulator.rig.spec import RigSpec
from chiprig.protocols.finding import Finding

Method = TypeVar("Method", bound=Callable[..., Any])


def _locked(method: Method) -> Method:
    @wraps(method)
    def locked(rig: "SharedRig", /, *arguments: Any, **options: Any) -> Any:
        __tracebackhide__ = True
        with rig.lock:
            return method(rig, *arguments, **options)

    return cast(Method, locked)


def _in_turn(method: Method, take_bus: Callable[[LiveRig, Any, object], object]) -> Method:
    """Like any client, wait while one of the server's is in the middle of a transaction."""

    @wraps(method)
    def in_turn(rig: "SharedRig", bus: Any, *arguments: Any, **options: Any) -> Any:
        __tracebackhide__ = True
        while True:
            try:
                with rig.lock:
                    if rig.live:
                        take_bus(rig.live, bus, rig)
                    return method(rig, bus, *arguments, **options)
            except BusHeldError:
                time.sleep(RETRY_S)

    return cast(Method, in_turn)


class SharedRig(Rig):
    """Each public member holds `lock`. It also remembers what a `reset` would wipe out."""

    def __init__(self, spec: RigSpec) -> None:
        self.lock = threading.RLock()
        self.live: LiveRig | None = None  # while it is served
        self._earlier_findings: list[Finding] = []
        self._earlier_ns = 0
        super().__init__(spec)

    __getitem__ = _locked(Rig.__getitem__)
    update = _locked(Rig.update)
    step = _locked(Rig.step)
    inject = _locked(Rig.inject)
    clear_faults = _locked(Rig.clear_faults)
    report = _locked(Rig.report)
    i2c = _in_turn(Rig.i2c, LiveRig.i2c)
    spi = _in_turn(Rig.spi, LiveRig.spi)

    @property
    @_locked
    def now_ns(self) -> int:
        return super().now_ns

    @property
    @_locked
    def faults(self) -> list[dict[str, Any]]:
        return super().faults

    @property
    @_locked
    def findings(self) -> list[Finding]:
        return super().findings

    @_locked
    def reset(self) -> None:
        self._earlier_findings, self._earlier_ns = self.all_findings(), self.elapsed_ns()
        super().reset()

    @_locked
    def all_findings(self) -> list[Finding]:
        """Since the test began, across resets."""
        return self._earlier_findings + self.findings

    @_locked
    def elapsed_ns(self) -> int:
        """Since the test began, across resets."""
        return self._earlier_ns + self.clock.now

    def __repr__(self) -> str:
        return f"<Rig {self.name} at {self.clock.now / 1e6:.3f} ms>"


def as_shared(rig: object) -> SharedRig:
    if not isinstance(rig, SharedRig):
        pytest.fail(
            "chiprig: this fixture needs chiprig's own `rig`, which another fixture of that name "
            "replaces; rename that one, or let it ask for `rig` and return it",
            pytrace=False,
        )
    return rig
