"""What /proc says of the command's threads. Any of them may end at any moment."""

import os
from collections.abc import Callable
from itertools import filterfalse
from typing import NamedTuple

from chiprig.emulator.ports.vdev.seccomp.listener import signed
from chiprig.emulator.sim.clock import SECOND

RUNNING, KILLABLE = b"R", b"D"  # the second also while it waits for a disk
_GONE = (b"", b"Z", b"X")
IDLE = (*_GONE, b"T", b"t")  # or stopped
_CHUNK_BYTES = 1 << 11  # half of the least that /proc gives at once


class Blocked(NamedTuple):
    """A thread, and the system call that it is asleep in."""

    thread: int
    number: int
    args: tuple[int, ...]


def read(thread: int, name: str) -> bytes:
    """One of a thread's files, or nothing if it can't be read."""
    try:
        fd = os.open(f"/proc/{thread}/task/{thread}/{name}", os.O_RDONLY)
    except OSError:
        return b""
    try:
        data = chunk = os.read(fd, _CHUNK_BYTES)
        while len(chunk) == _CHUNK_BYTES:
            data += (chunk := os.read(fd, _CHUNK_BYTES))
        return data
    except OSError:
        return b""
    finally:
        os.close(fd)


def members(thread: int) -> list[int]:
    """The threads of its process."""
    try:
        return [int(name) for name in os.listdir(f"/proc/{thread}/task")]  # noqa: PTH208 (speed)
    except OSError:
        return [thread]


def state(thread: int) -> bytes:
    return _field(read(thread, "status"), b"State")[:1]


def is_awake(thread: int) -> bool:
    return _has_work(thread, state(thread))


def is_in_vfork(thread: int) -> bool:
    """Whether it waits for its child to exec or end. By its state, that could be for a disk."""
    return read(thread, "wchan").partition(b".")[0] in (b"kernel_clone", b"wait_for_vfork_done")


def state_and_signal(thread: int) -> tuple[bytes, bool]:
    """Its state, and whether a signal is pending that it does not block."""
    status = read(thread, "status")
    own, shared, masked = (_signals(status, name) for name in (b"SigPnd", b"ShdPnd", b"SigBlk"))
    return _field(status, b"State")[:1], bool((own | shared) & ~masked)


def process_of(thread: int) -> int:
    return int(_field(read(thread, "status"), b"Tgid") or thread)


def is_closed(thread: int) -> bool:
    """Whether its memory can't be reached, as that of a process which is not dumpable."""
    return bool(state(thread) not in _GONE and not read(thread, "auxv"))


def is_pending(thread: int, signal: int) -> bool:
    return _is_in_sets(thread, signal, b"SigPnd", b"ShdPnd")


def catches(thread: int, signal: int) -> bool:
    return _is_in_sets(thread, signal, b"SigCgt")


def set_bytes(thread: int, count: int) -> int:
    """How much of an fd_set the kernel uses, when select is given this count."""
    slots = int(_field(read(thread, "status"), b"FDSize") or 0)
    return -(-min(signed(count), slots) // 64) * 8


def cpu_ticks(process: int) -> list[int]:
    """In user mode and in the kernel, and the same for the children that it has waited for."""
    try:
        with open(f"/proc/{process}/stat", "rb") as file:  # noqa: PTH123 (speed)
            return _ticks(file.read())
    except OSError:
        return [0] * 4


def own_ticks(thread: int) -> int:
    """The CPU time of that thread alone."""
    return sum(_ticks(read(thread, "stat"))[:2])


def cpu_ns() -> int:
    """What the command has used so far."""
    ticks = sum(sum(cpu_ticks(process)) for process in _processes())
    return round((ticks / os.sysconf("SC_CLK_TCK") + sum(os.times()[2:4])) * SECOND)


def asleep(is_held: Callable[[int], bool]) -> dict[int, bytes] | None:
    """How often each of the threads that are not held has gone to sleep, or None if one is awake.

    Threads wake each other, so only two equal results show that all were asleep at once.
    """
    sleeps = {}
    for its_threads in _processes().values():
        for thread in filterfalse(is_held, its_threads):
            status = read(thread, "status")
            if not status or _has_work(thread, _field(status, b"State")[:1]):
                return None
            sleeps[thread] = _field(status, b"voluntary_ctxt_switches")
    return sleeps


def blocked(thread: int) -> Blocked | None:
    """None if it is awake. That may be so though its state says not, if it was preempted."""
    words = read(thread, "syscall").split()
    if words == [b"running"]:
        return None
    number, *args = [int(word, 0) for word in words] or [-1]
    return Blocked(thread, number, tuple(args[:6]))


def _has_work(thread: int, its_state: bytes) -> bool:
    return its_state == RUNNING or (its_state == KILLABLE and not is_in_vfork(thread))


def _processes() -> dict[int, list[int]]:
    """The threads of each descendant of this process."""
    found = {}
    unseen = read(os.getpid(), "children").split()
    while unseen:
        process = int(unseen.pop())
        found[process] = members(process)
        for thread in found[process]:
            unseen += read(thread, "children").split()
    return found


def _ticks(stat: bytes) -> list[int]:
    return [int(each) for each in stat.rpartition(b")")[2].split()[11:15]]


def _is_in_sets(thread: int, signal: int, *names: bytes) -> bool:
    status = read(thread, "status")
    return any(_signals(status, name) >> signal - 1 & 1 for name in names)


def _signals(status: bytes, name: bytes) -> int:
    return int(_field(status, name) or b"0", 16)


def _field(status: bytes, name: bytes) -> bytes:
    return status.partition(b"\n%s:\t" % name)[2].partition(b"\n")[0]
