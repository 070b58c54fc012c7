"""What a sleeping thread is waiting for: something in the run, the rig, or the world outside."""

import os
import re
import socket
import struct
from collections.abc import Iterable
from contextlib import suppress
from enum import IntEnum
from pathlib import Path

from chiprig.emulator.ports.vdev.seccomp import threads
from chiprig.emulator.ports.vdev.seccomp.listener import Call, peek, signed
from chiprig.emulator.ports.vdev.seccomp.threads import Blocked
from chiprig.protocols.linux.syscalls import Abi

_ON_THE_RUN = {
    *("futex", "futex_waitv", "wait4", "waitid"),
    *("vfork", "clone", "clone3"),
    *("pause", "rt_sigsuspend", "rt_sigtimedwait"),
    *("semop", "semtimedop", "mq_timedsend", "mq_timedreceive"),
}
_ON_ONE_DESCRIPTOR = {
    *("read", "readv", "recvfrom", "recvmsg"),
    *("write", "writev", "sendto", "sendmsg"),
}
_PRIVATE = {f"anon_inode:[{kind}]" for kind in ("eventfd", "signalfd", "timerfd", "pidfd")}
_EPOLL = "anon_inode:[eventpoll]"
_EPOLL_MEMBER = re.compile(rb"^tfd: *(\d+)", re.MULTILINE)
_SOCKET_TIMEOUTS = (20, 21, 66, 67)  # SO_RCVTIMEO and SO_SNDTIMEO, in their old and new forms
_POLLFD = struct.Struct("<i4x")
_MOST_POLLED = 2048
_MOST_SOCKETS = 1 << 16  # that are remembered


class Cause(IntEnum):
    """In the order in which they hold time back."""

    INSIDE = 0  # another thread, a timer, a device: nothing that comes while all are at rest
    OUTSIDE = 1
    RIG = 2  # its reply on the line port, which is work that takes none of the rig's time


class Causes:
    def __init__(self, abi: Abi) -> None:
        self.line_port = 0
        self._names = {number: name for name, number in abi.numbers.items()}
        self._sockets: dict[str, Cause] = {}  # by link
        # The command has inherited these pipes and sockets from whoever started chiprig.
        self._inherited = {_link(os.getpid(), fd.name) for fd in Path("/proc/self/fd").iterdir()}

    def connect(self, call: Call) -> None:
        """Note where a socket leads."""
        with suppress(OSError):
            address = call.read(call.args[1], 4)
            family, port = int.from_bytes(address[:2], "little"), int.from_bytes(address[2:], "big")
            to_rig = family in (socket.AF_INET, socket.AF_INET6) and port == self.line_port
            self._remember(call.link(call.args[0]), Cause.RIG if to_rig else Cause.OUTSIDE)

    def set_option(self, call: Call) -> None:
        """A socket's own time-outs are on the wall clock, so nothing may be skipped beside them."""
        level, option = map(signed, call.args[1:3])
        if level == socket.SOL_SOCKET and option in _SOCKET_TIMEOUTS:
            with suppress(OSError):
                link = call.link(call.args[0])
                self._remember(link, max(self._sockets.get(link, Cause.INSIDE), Cause.OUTSIDE))

    def of(self, thread: int) -> Cause | None:
        """None if it is awake after all."""
        if not (blocked := threads.blocked(thread)):
            return None
        name = self._names.get(blocked.number, "")
        if name in _ON_THE_RUN or (not name and threads.state(thread) in threads.IDLE):
            return Cause.INSIDE
        try:
            fds = _descriptors(name, blocked)
        except (OSError, ValueError):
            return Cause.OUTSIDE
        causes = [self._of_descriptor(thread, fd) for fd in fds]
        # An event loop watches its connection to the rig even when no reply is due.
        most = Cause.RIG if len(causes) == 1 and "epoll" not in name else Cause.OUTSIDE
        return min(max(causes, default=Cause.INSIDE), most)

    def _of_descriptor(self, thread: int, fd: int) -> Cause:
        link = _link(thread, fd)
        if link in _PRIVATE or link.startswith("pidfd:"):
            return Cause.INSIDE
        if link == _EPOLL:
            members = _EPOLL_MEMBER.findall(threads.read(thread, f"fdinfo/{fd}"))
            causes = (self._of_descriptor(thread, int(member)) for member in members)
            return min(max(causes, default=Cause.INSIDE), Cause.OUTSIDE)
        if link in self._inherited:
            return Cause.OUTSIDE
        if link.startswith("socket:"):
            if link not in self._sockets:
                self._remember(link, Cause.INSIDE if _is_pair(thread, link) else Cause.OUTSIDE)
            return self._sockets[link]
        return Cause.INSIDE if link.startswith("pipe:") else Cause.OUTSIDE

    def _remember(self, link: str, cause: Cause) -> None:
        if len(self._sockets) >= _MOST_SOCKETS:
            del self._sockets[next(iter(self._sockets))]
        self._sockets[link] = cause


def _descriptors(name: str, blocked: Blocked) -> Iterable[int]:
    """Those that a call waits on. ValueError if that can't be told."""
    thread, _, args = blocked
    if name in _ON_ONE_DESCRIPTOR or name.startswith("epoll"):
        return [signed(args[0])]
    # Of the waits that the kernel resumes as restart_syscall, only poll is left to it.
    if name in ("poll", "ppoll", "restart_syscall") and 0 <= signed(args[1]) <= _MOST_POLLED:
        polled = _POLLFD.iter_unpack(peek(thread, args[0], signed(args[1]) * _POLLFD.size))
        return [fd for (fd,) in polled if fd >= 0]
    if name in ("select", "pselect6"):
        size, bits = threads.set_bytes(thread, args[0]), 0
        for address in filter(None, args[1:4]):
            bits |= int.from_bytes(peek(thread, address, size), "little")
        return [fd for fd in range(min(signed(args[0]), bits.bit_length())) if bits >> fd & 1]
    raise ValueError(name)


def _link(thread: int, fd: int | str) -> str:
    try:
        return os.readlink(f"/proc/{thread}/fd/{fd}")  # noqa: PTH115 (it is no path)
    except OSError:
        return ""


def _is_pair(thread: int, link: str) -> bool:
    """Whether a socket that never called connect is of the Unix kind, with no address."""
    inode = link.removeprefix("socket:[").removesuffix("]").encode()
    return any(row.split()[6:] == [inode] for row in threads.read(thread, "net/unix").splitlines())
