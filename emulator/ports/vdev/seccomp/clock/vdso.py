"""Making a process's clock reads into system calls, which a filter can see.

The kernel maps the same small library, the vDSO, into every process, and the clocks are read there.
Writing to it through /proc gives that process a copy of its own, which its forks inherit.
"""

import ctypes
import os
import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from chiprig.protocols.linux.syscalls import Abi

_AT_SYSINFO_EHDR = 33
_AUXV_ENTRY = struct.Struct("<QQ")
_STUB_BYTES = 32
_READS = ("clock_gettime", "gettimeofday", "time")


def _x86_64(number: int, entry: int, stub: int) -> tuple[bytes, bytes]:
    jump = b"\xe9" + struct.pack("<i", stub - entry - 5)
    # again: mov eax, NUMBER; syscall; cmp rax, -EINTR; je again; ret
    return jump, b"\xb8" + struct.pack("<I", number) + bytes.fromhex("0f05 4883f8fc 74f3 c3")


def _aarch64(number: int, entry: int, stub: int) -> tuple[bytes, bytes]:
    jump = (0xD503245F, 0x14000000 | (stub - entry - 4) // 4)  # bti c; b stub
    # mov x9, x0; again: mov x0, x9; mov x8, NUMBER; svc 0; cmn x0, EINTR; b.eq again; ret
    code = (0xAA0003E9, 0xAA0903E0, 0xD2800008 | number << 5, 0xD4000001, 0xB100101F, 0x54FFFF80)
    return struct.pack("<2I", *jump), struct.pack("<7I", *code, 0xD65F03C0)


class _Machine(NamedTuple):
    prefix: str  # of its functions' names
    # The jump that goes at a function's entry, and the stub that it leads to. A function may be
    # too short for the stub, which tries again because a signal can interrupt any trapped call.
    assemble: Callable[[int, int, int], tuple[bytes, bytes]]
    # Trapped so that a new program is heard from before it reads a clock, if it opens no file.
    first_calls: tuple[str, ...]


MACHINES = {
    "x86_64": _Machine("__vdso_", _x86_64, ("arch_prctl",)),
    "aarch64": _Machine("__kernel_", _aarch64, ("set_tid_address", "sched_getaffinity")),
}


class Vdso:
    def __init__(self, abi: Abi) -> None:
        machine = MACHINES[os.uname().machine]
        self.first_calls = machine.first_calls
        self._patches: list[tuple[int, bytes]] = []  # by offset
        if not (start := _start(os.getpid())):
            return  # with no vDSO, clock reads are system calls already
        library = ctypes.CDLL("linux-vdso.so.1")
        stub = _end(start) - start  # the image ends in section headers and padding, which never run
        for name in filter(abi.numbers.__contains__, _READS):
            function = ctypes.cast(library[machine.prefix + name], ctypes.c_void_p)
            entry, stub = (function.value or 0) - start, stub - _STUB_BYTES
            jump, code = machine.assemble(abi.numbers[name], entry, stub)
            self._patches += [(stub, code), (entry, jump)]

    def try_writing(self) -> None:
        """OSError if the kernel lets no process's vDSO be written."""
        if start := _start(os.getpid()):
            with _memory(os.getpid()) as memory:
                os.pwrite(memory, os.pread(memory, 1, start), start)

    def patch(self, thread: int) -> bool:
        """Returns whether it was still to be done, as it is after an exec."""
        if not self._patches or not (start := _start(thread)):
            return False
        with _memory(thread) as memory:
            offset, last = self._patches[-1]
            if os.pread(memory, len(last), start + offset) == last:
                return False
            for offset, code in self._patches:
                os.pwrite(memory, code, start + offset)
        return True


def _start(thread: int) -> int:
    vector = dict(_AUXV_ENTRY.iter_unpack(Path(f"/proc/{thread}/auxv").read_bytes()))
    return int(vector.get(_AT_SYSINFO_EHDR, 0))


def _end(start: int) -> int:
    maps = Path("/proc/self/maps").read_bytes()
    return int(maps.partition(b"\n%x-" % start)[2].split(None, 1)[0], 16)


@contextmanager
def _memory(thread: int) -> Iterator[int]:
    fd = os.open(f"/proc/{thread}/mem", os.O_RDWR)
    try:
        yield fd
    finally:
        os.close(fd)
