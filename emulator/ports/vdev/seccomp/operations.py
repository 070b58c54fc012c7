"""The system calls that work on a descriptor which is one of the rig's files."""

import errno
import mmap
import os
import stat
import struct
import termios
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

from chiprig.emulator.ports.vdev.devices.file import LiveAttribute
from chiprig.emulator.ports.vdev.devices.tree import is_real_hardware
from chiprig.emulator.ports.vdev.seccomp.descriptors import Descriptors, Handler
from chiprig.emulator.ports.vdev.seccomp.lgpio import CLAIMS, FirstClaims
from chiprig.emulator.ports.vdev.seccomp.listener import IOVEC, Call, signed
from chiprig.protocols.linux import gpio_cdev, i2c_dev, spidev
from chiprig.protocols.linux.ioctl import TYPE_MASK, refusal
from chiprig.protocols.linux.syscalls import Narrowed, Only

_IOV_MAX = 1024
_PAGE = 4096
_EPOLL_CTL_ADD = 1
_NO_OFFSET = 2**64 - 1  # to preadv2 and pwritev2
_IOCB_FD = struct.Struct("<20xI")
_DEVICE_IOCTLS = tuple(each.TYPE << 8 for each in (i2c_dev, spidev, gpio_cdev))

OPERATION_TRAPS: Narrowed = {
    "ioctl": [
        Only(TYPE_MASK, (*_DEVICE_IOCTLS, ord("f") << 8, ord("X") << 8)),  # and chattr's
        Only(0xFFFFFFFF, (termios.FIONREAD, termios.FIOASYNC)),  # a pipe would take these
    ],
    "lseek": Only(0xFFFFFFFF, (0, 1, 2, 2**32 - 1, 2**32 - 2)),  # within a GPIO's value
    "epoll_ctl": Only(0xFFFFFFFF, (_EPOLL_CTL_ADD,)),
    "mmap": Only(mmap.MAP_ANONYMOUS | mmap.MAP_DENYWRITE, (0,), argument=3),  # not for a library
}


class Operations:
    def __init__(self, descriptors: Descriptors) -> None:
        self._descriptors = descriptors
        self._first_claims = FirstClaims()

    def handlers(self) -> dict[str, Handler]:
        return {
            "ioctl": self._ioctl,
            "read": self._read,
            "write": self._write,
            "lseek": self._seek,
            "pread64": partial(self._at_offset, self._read),
            "pwrite64": partial(self._at_offset, partial(self._write, advance=False)),
            "readv": self._read_parts,
            "writev": self._write_parts,
            "preadv": partial(self._at_offset, self._read_parts),
            "pwritev": partial(self._at_offset, partial(self._write_parts, advance=False)),
            "preadv2": partial(self._with_flags, False),
            "pwritev2": partial(self._with_flags, True),
            # These drivers can't splice, and programs then fall back to read and write.
            "sendfile": partial(self._refuse, errno.EINVAL, (0, 1)),
            "splice": partial(self._refuse, errno.EINVAL, (0, 2)),
            "tee": partial(self._refuse, errno.EINVAL, (0, 1)),
            "copy_file_range": partial(self._refuse, errno.EINVAL, (0, 2)),
            "vmsplice": partial(self._refuse, errno.EBADF, (0,)),
            "io_submit": self._submit,
            "epoll_ctl": self._watch,
            "ftruncate": self._truncate,
            "fallocate": self._allocate,
            "mmap": self._map,
            "fsync": self._sync,
            "fdatasync": self._sync,
        }

    def _ioctl(self, call: Call) -> int | None:
        fd, request, argument = call.args[:3]
        if opened := self._descriptors.find(call, fd):
            request &= 0xFFFFFFFF
            if request in CLAIMS:
                self._first_claims.before(call, opened.file, request, argument)
            return opened.file.ioctl(call, request, argument)
        if request & TYPE_MASK not in _DEVICE_IOCTLS:
            return -errno.ENOTTY if self._descriptors.is_stored(call, fd) else None
        # A real node may have been inherited, or opened by a process whose paths can't be read.
        try:
            status = Path(f"/proc/{call.thread}/fd/{fd & 0xFFFFFFFF}").stat()
        except FileNotFoundError:
            return None
        return -errno.ENODEV if is_real_hardware(status) else None

    def _read(self, call: Call) -> int | None:
        opened = self._descriptors.find(call, call.args[0])
        return opened.read(call, *call.args[1:3]) if opened else None

    def _write(self, call: Call, advance: bool = True) -> int | None:
        if not (opened := self._descriptors.find(call, call.args[0])):
            return None
        written = opened.write(call, *call.args[1:3])
        if advance and not opened.node:
            _advance(call, written)
        return written

    def _live(self, call: Call) -> LiveAttribute | None:
        opened = self._descriptors.find(call, call.args[0])
        return opened.file if opened and isinstance(opened.file, LiveAttribute) else None

    def _seek(self, call: Call) -> int | None:
        offset, whence = call.args[1:3]
        if signed(offset) % 2**64 == offset and (live := self._live(call)):
            return live.seek(signed(offset), signed(whence))
        return None

    def _read_parts(self, call: Call) -> int | None:
        opened = self._descriptors.find(call, call.args[0])
        return _each_part(call, opened.read) if opened else None

    def _write_parts(self, call: Call, advance: bool = True) -> int | None:
        if not (opened := self._descriptors.find(call, call.args[0])):
            return None
        if not (self._live(call) or self._descriptors.is_stored(call, call.args[0])):
            return _each_part(call, opened.write)
        joined = _Joined(call)
        written = opened.write(joined, 0, len(joined.data))
        if advance and not opened.node:
            _advance(call, written)
        return written

    def _at_offset(self, move: Handler, call: Call) -> int | None:
        fd, offset = call.args[0], call.args[3]
        if not (opened := self._descriptors.find(call, fd)):
            return None
        if offset >> 63:
            raise refusal(errno.EINVAL)
        if not (opened.file.takes_offsets or self._descriptors.is_stored(call, fd)):
            raise refusal(errno.ESPIPE)
        if not isinstance(file := opened.file, LiveAttribute):
            return move(call)
        position, file.position = file.position, offset
        try:
            return move(call)
        finally:
            file.position = position

    def _with_flags(self, writes: bool, call: Call) -> int | None:
        if not (opened := self._descriptors.find(call, call.args[0])):
            return None
        if opened.node and call.args[5] & 0xFFFFFFFF & ~os.RWF_HIPRI:
            raise refusal(errno.EOPNOTSUPP)
        advance = call.args[3] == _NO_OFFSET
        move: Handler = partial(self._write_parts, advance=advance) if writes else self._read_parts
        return move(call) if advance else self._at_offset(move, call)

    def _refuse(self, code: int, places: tuple[int, ...], call: Call) -> int | None:
        return -code if any(self._descriptors.find(call, call.args[at]) for at in places) else None

    def _submit(self, call: Call) -> int | None:
        """These drivers have no asynchronous I/O. One request for it refuses the whole batch."""
        count, pointers = call.args[1:3]
        for place in range(count):
            try:
                request = int.from_bytes(call.read(pointers + 8 * place, 8), "little")
                (fd,) = _IOCB_FD.unpack(call.read(request, _IOCB_FD.size))
            except OSError:
                break
            if self._descriptors.find(call, fd):
                return -errno.EINVAL
        return None

    def _watch(self, call: Call) -> int | None:
        return -errno.EPERM if self._descriptors.lacks_poll(call, call.args[2]) else None

    def _truncate(self, call: Call) -> int | None:
        """sysfs takes it, and changes nothing."""
        fd, length = call.args[:2]
        is_attribute = (
            self._live(call) or self._descriptors.is_stored(call, fd)
        ) and call.may_write()
        return 0 if is_attribute and not length >> 63 else None

    def _allocate(self, call: Call) -> int | None:
        opened = self._descriptors.find(call, call.args[0])
        if opened and opened.node:
            return -errno.ENODEV if opened.writable else -errno.EBADF
        return -errno.EOPNOTSUPP if opened and call.may_write() else None

    def _map(self, call: Call) -> int | None:
        return -errno.ENODEV if self._descriptors.is_stored(call, call.args[4]) else None

    def _sync(self, call: Call) -> int | None:
        """A folder in sysfs refuses it, and a file takes it."""
        if self._live(call):
            return 0
        fd = call.args[0]
        is_folder = self._descriptors.is_stored(call, fd) and Path(call.link(fd)).is_dir()
        return -errno.EINVAL if is_folder else None


class _Joined:
    """A caller whose memory is the parts of a writev, since sysfs takes them as one value."""

    def __init__(self, call: Call) -> None:
        self.data = b""
        for address, size in _parts(call):
            self.data += call.read(address, min(size, _PAGE - len(self.data)))
        self.write, self.may_write, self.give = call.write, call.may_write, call.give

    def read(self, address: int, size: int) -> bytes:
        return self.data[address : address + size]


def _parts(call: Call) -> list[tuple[int, int]]:
    vector, count = call.args[1:3]
    if count > _IOV_MAX:
        raise refusal(errno.EINVAL)
    return [part for part in IOVEC.iter_unpack(call.read(vector, count * IOVEC.size)) if part[1]]


def _each_part(call: Call, move: Callable[[Call, int, int], int | None]) -> int | None:
    """readv or writev. As in the kernel, each part is a transfer of its own."""
    total = 0
    for address, size in _parts(call):
        try:
            moved = move(call, address, size)
        except OSError:
            if total:
                break
            raise
        if moved is None:
            return total or None
        total += moved
        if moved < size:
            break
    return total


def _advance(call: Call, written: int) -> None:
    """Move on in a stored file, so that reading a value back takes a seek, as it does in sysfs."""
    fd = signed(call.args[0])
    if os.lstat(f"/proc/{call.thread}/fd/{fd}").st_mode & stat.S_IRUSR:
        with suppress(OSError):  # the value has been taken, so the write must not fail
            call.seek(fd, call.tell(fd) + written)
