"""What the views answer on the line protocol, so that the CLI needs only the one address."""

from typing import Any

from chiprig.emulator.rig.live import LiveRig
from chiprig.emulator.views.describe import describe_device


def _device(live: LiveRig, name: str) -> Any:
    return describe_device(live.sync(), name)


QUERIES = {
    "device NAME": ("a device's signals, with their values and declarations", _device),
}
