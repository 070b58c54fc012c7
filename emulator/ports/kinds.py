"""The protocols that `--pty KIND` and `--tcp KIND=PORT` can speak, besides `line`."""

from collections.abc import Callable

from chiprig.emulator.ports.stream import Session
from chiprig.emulator.rig.live import LiveRig

# Each makes one client's session. It raises ChiprigError if the rig has nothing to wire it to.
ADAPTERS: dict[str, Callable[[LiveRig], Session]] = {}
