"""A session on a pseudo-terminal, which programs open as they would a serial port.

The server keeps the terminal's far end open too. So, like a real serial device, the session does
not know when a client closes or reopens it, and carries on where it was.
"""

import asyncio
import os
import tty
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from chiprig.emulator.ports.stream import Session, Stream
from chiprig.protocols.errors import ChiprigError

_READ_BYTES = 65536


class _PtyTransport(asyncio.Transport):
    def __init__(self, fd: int, stream: Stream) -> None:
        super().__init__()
        self._fd = fd
        self._stream = stream
        self._loop = asyncio.get_running_loop()
        self._unsent = bytearray()
        self._closed = False
        os.set_blocking(fd, False)
        stream.connection_made(self)
        self.resume_reading()

    def pause_reading(self) -> None:
        self._loop.remove_reader(self._fd)

    def resume_reading(self) -> None:
        self._loop.add_reader(self._fd, self._read)

    def write(self, data: bytes | bytearray | memoryview) -> None:
        was_blocked = bool(self._unsent)
        self._unsent += data
        if not was_blocked and not self._flush():
            self._loop.add_writer(self._fd, self._drain)
            self._stream.pause_writing()

    def is_closing(self) -> bool:
        return self._closed

    def close(self) -> None:
        if not self._closed:
            self._closed = True
            self._loop.remove_reader(self._fd)
            self._loop.remove_writer(self._fd)
            self._stream.connection_lost(None)

    def _read(self) -> None:
        with suppress(BlockingIOError):
            self._stream.data_received(os.read(self._fd, _READ_BYTES))

    def _flush(self) -> bool:
        with suppress(BlockingIOError):
            del self._unsent[: os.write(self._fd, self._unsent)]
        return not self._unsent

    def _drain(self) -> None:
        if self._flush():
            self._loop.remove_writer(self._fd)
            self._stream.resume_writing()


@contextmanager
def serve_pty(session: Session, link: Path | None = None) -> Iterator[str]:
    """Serve until the block ends. Yields the path to open: `link`, if one is asked for."""
    ours, theirs = os.openpty()
    tty.setraw(theirs)
    transport = _PtyTransport(ours, Stream(session))
    try:
        with _linked(link, os.ttyname(theirs)) as path:
            yield path
    finally:
        transport.close()
        os.close(ours)
        os.close(theirs)


@contextmanager
def _linked(link: Path | None, terminal: str) -> Iterator[str]:
    if link is None:
        yield terminal
        return
    try:
        if _is_stale(link, terminal):
            link.unlink()
        link.symlink_to(terminal)
    except FileExistsError:
        raise ChiprigError(f"{link} exists already; remove it, or name another link") from None
    except OSError as error:
        raise ChiprigError(f"cannot make the link {link}: {error.strerror}") from None
    try:
        yield str(link.absolute())
    finally:
        with suppress(OSError):
            if str(link.readlink()) == terminal:
                link.unlink()


def _is_stale(link: Path, terminal: str) -> bool:
    """Whether a killed server left it: it leads to a pty that is gone, or that is now ours."""
    if not link.is_symlink():
        return False
    target, digits = str(link.readlink()), "0123456789"
    is_pty = target.rstrip(digits) == terminal.rstrip(digits)
    return is_pty and (target == terminal or not link.exists())
