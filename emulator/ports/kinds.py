"""The protocols that `--pty KIND` and `--tcp KIND=PORT` can speak, besides `line`."""

import importlib
from collections.abc import Callable

from chiprig.emulator.ports.stream import Session
from chiprig.emulator.rig.live import LiveRig


def _on_first_use(module: str, name: str) -> Callable[[LiveRig], Session]:
    def new_session(live: LiveRig) -> Session:
        kind = getattr(importlib.import_module(f"{__package__}.adapters.{module}"), name)
        session: Session = kind(live)
        return session

    return new_session


# Each makes one client's session. It raises ChiprigError if the rig has nothing to wire it to.
ADAPTERS = {
    "i2cdriver": _on_first_use("i2cdriver", "I2cDriver"),
    "spidriver": _on_first_use("spidriver", "SpiDriver"),
    "buspirate": _on_first_use("buspirate", "BusPirate"),
}
