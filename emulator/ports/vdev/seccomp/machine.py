"""Whether this machine can have a virtual /dev. It can be imported on any."""

import os
import sys

from chiprig.protocols.errors import ChiprigError
from chiprig.protocols.linux.syscalls import ABIS, Abi


def unavailable(cause: str) -> ChiprigError:
    return ChiprigError(
        f"cannot make a virtual /dev: {cause}. Use a Linux machine or VM that allows it, "
        "or `chiprig serve` with chiprig.clients.SMBus"
    )


def machine_abi() -> Abi:
    if sys.platform != "linux":
        raise unavailable(f"it needs Linux, and this is {sys.platform}")
    machine = os.uname().machine
    if machine not in ABIS:
        raise unavailable(f"it needs a 64-bit Python on {' or '.join(ABIS)}, not on {machine}")
    if sys.maxsize < 2**32:  # the 32-bit Raspberry Pi OS has a 64-bit kernel
        raise unavailable("it needs a 64-bit Python, and this one is 32-bit")
    if os.path.realpath("/proc/self") != f"/proc/{os.getpid()}":
        raise unavailable("/proc is not mounted, or is another PID namespace's")
    return ABIS[machine]
