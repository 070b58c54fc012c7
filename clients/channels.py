"""Bytes to and from a line port, over TCP or a serial port. Whose they are is `link`'s concern."""

import errno
import os
import socket
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Protocol

from chiprig.protocols.errors import ChiprigError, quote

_READ_BYTES = 65536
_BAUD = 115200


class Channel(Protocol):
    """A time-out is a TimeoutError, and any other failure another OSError."""

    def send(self, data: bytes) -> None: ...

    def receive(self) -> bytes:
        """At least one byte."""

    def close(self) -> None: ...


class TcpChannel:
    def __init__(self, host: str, port: int, timeout_s: float | None) -> None:
        self._socket = socket.create_connection((host, port), timeout_s)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def send(self, data: bytes) -> None:
        # A server that has hung up may have said why first, and `receive` finds that.
        try:  # noqa: SIM105 (this runs for every request)
            self._socket.sendall(data)
        except ConnectionError:
            pass

    def receive(self) -> bytes:
        if data := self._socket.recv(_READ_BYTES):
            return data
        raise ConnectionError("the server closed it")

    def close(self) -> None:
        self._socket.close()


class SerialChannel:
    """A port that one program has at a time. The processes that it forks take turns with it."""

    def __init__(self, address: str, timeout_s: float | None) -> None:
        import serial

        try:
            # pyserial locks before it flushes, so a refusal costs the holder nothing.
            self._port = serial.serial_for_url(address, _BAUD, timeout=timeout_s, exclusive=True)
        except ValueError as error:
            raise ChiprigError(
                f"{quote(address)} is not HOST:PORT, a serial port or a pyserial URL ({error})"
            ) from None
        except OSError as error:
            if error.errno in (errno.EWOULDBLOCK, errno.EBUSY):
                raise PortBusyError(
                    f"another program is using {address}; a serial port has one client at a "
                    "time, and the server's TCP port has many"
                ) from None
            raise OSError(os.strerror(error.errno) if error.errno else str(error)) from error
        self._fd: int | None = getattr(self._port, "fd", None)
        self._is_url = "://" in address

    @contextmanager
    def turn(self, timeout_s: float | None) -> Iterator[None]:
        """Unlike pyserial's flock, this lock is a process's own, and no fork inherits it."""
        try:
            self._lock(True)
            if self._port.timeout != timeout_s:
                self._port.timeout = timeout_s
            if self._fd is not None and self._port.write_timeout != timeout_s:
                self._port.write_timeout = timeout_s  # pyserial's URLs do not all have one
            yield
        finally:
            with suppress(OSError):
                self._lock(False)

    def send(self, data: bytes) -> None:
        import serial

        try:
            self._port.write(data)
        except serial.SerialTimeoutException:
            raise TimeoutError from None

    def receive(self) -> bytes:
        data: bytes = self._port.read(1)
        if not data:
            raise TimeoutError
        if self._fd is None or self._is_url:
            return data + self._port.read(self._port.in_waiting)
        # A count could be stale once a signal handler has read too, and pyserial would wait for it.
        with suppress(BlockingIOError):
            data += os.read(self._fd, _READ_BYTES)
        return data

    def close(self) -> None:
        self._fd = None
        self._port.close()

    def _lock(self, wanted: bool) -> None:
        if sys.platform != "win32" and self._fd is not None:
            os.lockf(self._fd, os.F_LOCK if wanted else os.F_ULOCK, 0)


class PortBusyError(ConnectionError):
    """Another program has the serial port."""
