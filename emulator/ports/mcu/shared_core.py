"""Keeps a simulator and its rig on one core, since they do little but take turns.

Left alone, Linux wakes each on an idle core. On a virtual machine whose host is busy, that can take
longer than the work of the turn.
"""

import os
import time
from contextlib import suppress
from pathlib import Path

from chiprig.emulator.sim.clock import MS

_STAY_NS = 200 * MS  # and then Linux chooses again, so that runs side by side spread out
_PROCESSOR = 36  # in /proc's stat, counted from the field after the name


class SharedCore:
    """For this thread and another process's main one. Their other threads run anywhere."""

    def __init__(self, pid: int) -> None:
        self._pid = pid
        self._allowed = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set()
        self._until_ns: int | None = None

    def woke(self) -> None:
        """Bring the other to the core that this thread was given."""
        if self._until_ns is not None or len(self._allowed) < 2:
            return
        self._until_ns = time.monotonic_ns() + _STAY_NS
        with suppress(OSError):  # a sandbox may forbid it, and it changes only the speed
            fields = Path("/proc/thread-self/stat").read_bytes().rpartition(b")")[2].split()
            for thread in (0, self._pid):
                os.sched_setaffinity(thread, {int(fields[_PROCESSOR])})

    def will_wait(self) -> None:
        if self._until_ns is not None and time.monotonic_ns() > self._until_ns:
            self.close()

    def close(self) -> None:
        """Let this thread run wherever it could before."""
        if self._until_ns is not None:
            self._until_ns = None
            with suppress(OSError):
                os.sched_setaffinity(0, self._allowed)
