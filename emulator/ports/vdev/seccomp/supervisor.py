"""The loop that answers the command's system calls until its last process has ended."""

import errno
import os
import select
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from chiprig.emulator.ports.vdev.devices.board import Board
from chiprig.emulator.ports.vdev.devices.gpios import Gpios
from chiprig.emulator.ports.vdev.devices.host import add_buses, add_pins
from chiprig.emulator.ports.vdev.devices.profiles import Profile
from chiprig.emulator.ports.vdev.devices.tree import Tree
from chiprig.emulator.ports.vdev.seccomp.calls import FILE_TRAPS, file_handlers
from chiprig.emulator.ports.vdev.seccomp.command import Command
from chiprig.emulator.ports.vdev.seccomp.descriptors import Descriptors
from chiprig.emulator.ports.vdev.seccomp.listener import LATER, Call, NotYetError
from chiprig.emulator.ports.vdev.seccomp.tracer import Tracer
from chiprig.emulator.rig.hosts import Host, host_of
from chiprig.emulator.rig.live import BusHeldError
from chiprig.emulator.sim.clock import MS, SECOND
from chiprig.protocols.errors import ChiprigError
from chiprig.protocols.linux.syscalls import Abi, build_filter

if TYPE_CHECKING:
    from chiprig.emulator.ports.vdev.seccomp.clock.sleeps import Sleeps

_TICK_MS = 20
_BUSY_TICK_MS = 1  # while a GPIO is watched for edges, or a call waits for a bus


class Supervisor:
    def __init__(self, abi: Abi, tree: Tree, on_sleeps: bool, fast: bool = False) -> None:
        """`on_sleeps` gives the command the rig's clock, and `fast` skips its waits."""
        self.lock = threading.Lock()  # whoever holds it may touch the rig
        self._abi = abi
        self._tree = tree
        self._files = Descriptors(tree)
        self._tracer = Tracer(abi, lambda: self.filter)
        handlers = file_handlers(abi, tree, self._files, self._tracer, self._complain)
        traps = dict(FILE_TRAPS)
        self.sleeps = self._make_clock(fast) if on_sleeps else None
        if self.sleeps:
            handlers |= self.sleeps.handlers(handlers)
            traps |= self.sleeps.traps
        self.filter: bytes = build_filter(abi, handlers, traps)
        self._handlers = {
            abi.numbers[name]: handlers[name] for name in handlers.keys() & abi.numbers
        }
        self._poller = select.poll()
        self._when_ready: dict[int, Callable[[], None]] = {}
        self._held_up: list[Call] = []  # by another client's transaction, or a lock
        self._complaints: set[str] = set()
        self._follow_ns = 0
        self._board: Board
        self._gpios: Gpios

    def plug_in(
        self, board: Board, profile: Profile | None, line_address: str, host: Host | None = None
    ) -> None:
        """Make the rig's nodes and files. The host is by default the rig's, with its profile."""
        host = host or host_of(board.sync().layout())
        add_buses(self._tree, board, host, profile)
        self._board = board
        self._gpios = add_pins(self._tree, board, host, self._files.give, self._complain)
        if self.sleeps:
            self.sleeps.timeline.plug_in(board, self._gpios)
            self.sleeps.causes.line_port = int(line_address.rpartition(":")[2])

    def once_readable(self, fd: int, action: Callable[[], None]) -> None:
        def act() -> None:
            self._unwatch(fd)
            action()

        self._when_ready[fd] = act

    def run(self, command: Command) -> int:
        """Returns the command's exit code, which is negative for a signal."""
        listener, poll, lock = command.listener, self._poller.poll, self.lock
        # Polled in this order and served in reverse: a close is seen before the call after it.
        self._when_ready = {
            listener: lambda: self._take_call(listener),
            self._files.hang_ups.fileno(): self._files.close_hung_up,
            command.signals: command.take_signal,
        } | self._when_ready
        for fd in self._when_ready:
            self._poller.register(fd, select.POLLIN)
        command.on_status = self._tracer.take
        sleeps = self.sleeps
        command.start()
        while not command.ended:
            timely = self._held_up or self._gpios.followed
            most_ms = _BUSY_TICK_MS if timely else _TICK_MS
            ready = self._poll_until(sleeps.pace.look_ns, most_ms) if sleeps else poll(most_ms)
            with lock:
                if sleeps and ready:
                    sleeps.pace.stir()
                for fd, events in reversed(ready):
                    if events & select.POLLIN:
                        self._when_ready[fd]()
                    else:
                        self._unwatch(fd)  # the listener, with no process left
                if timely or not ready:
                    self._tick()
                if sleeps:
                    self._try(sleeps.catch_up)
        return command.code or 0

    def _make_clock(self, fast: bool) -> "Sleeps":
        from chiprig.emulator.ports.vdev.seccomp.clock.sleeps import Overseer, Sleeps

        def has_calls() -> bool:
            return bool(self._poller.poll(0))

        overseer = Overseer(self._files, self._tracer, self._try, self._complain, has_calls)
        return Sleeps(self._abi, overseer, fast)

    def _poll_until(self, until_ns: int, most_ms: int) -> list[tuple[int, int]]:
        left_ns = until_ns - time.monotonic_ns()
        if 0 < left_ns < MS:  # poll counts in whole milliseconds
            with suppress(ValueError):  # select takes only low descriptors
                select.select(self._when_ready, [], [], left_ns / SECOND)
        return self._poller.poll(min(max(left_ns // MS, 0), most_ms))

    def _unwatch(self, fd: int) -> None:
        self._poller.unregister(fd)
        del self._when_ready[fd]

    def _tick(self) -> None:
        held_up, self._held_up = self._held_up, []
        for call in held_up:
            self._serve(call)
        self._try(self._board.sync)
        if self._gpios.followed and time.monotonic_ns() >= self._follow_ns:
            self._try(self._gpios.follow)
            self._follow_ns = time.monotonic_ns() + _BUSY_TICK_MS * MS

    def _take_call(self, listener: int) -> None:
        try:
            call = Call(listener)
        except (FileNotFoundError, InterruptedError):
            return
        if call.arch == self._abi.audit_arch:
            self._tracer.received(call)
            if self.sleeps:
                self.sleeps.before(call)
            self._serve(call)
            return
        self._complain("a 32-bit program was killed, since it would see the machine's own /dev")
        with suppress(ProcessLookupError):
            os.kill(call.thread, signal.SIGKILL)
        call.answer(-errno.ENOSYS)

    def _serve(self, call: Call) -> None:
        files = self._files
        files.touched = False
        try:
            handler = self._handlers.get(call.number)
            result = handler(call) if handler else None
        except (BusHeldError, NotYetError):
            self._held_up.append(call)
            return
        except Exception as error:
            result = -self._errno_for(error)
        if files.touched and self._gpios.followed:
            self._try(self._gpios.follow)
        if self.sleeps:
            self.sleeps.after(call, files.touched)
        if result != LATER:
            call.answer(result)

    def _try(self, action: Callable[..., object], *arguments: object) -> Any:
        """Do something to the rig that no call is waiting for. If it fails, live on with None."""
        try:
            return action(*arguments)
        except Exception as error:
            self._errno_for(error)
            return None

    def _errno_for(self, error: Exception) -> int:
        if isinstance(error, ConnectionError) or (isinstance(error, OSError) and not error.errno):
            self._complain(f"the server is gone: {error}", about="server")
            return errno.ENODEV
        if isinstance(error, OSError) and error.errno:
            for hint in getattr(error, "__notes__", ()):
                self._complain(hint)
            return error.errno
        if isinstance(error, ChiprigError):
            self._complain(str(error))
        else:
            import traceback

            lines = "".join(traceback.format_exception(error)).rstrip()
            self._complain(f"a chip or chiprig itself crashed\n{lines}", about=str(type(error)))
            self._board.report_crash(error)
        return errno.EIO

    def _complain(self, message: str, about: str = "") -> None:
        if (about or message) not in self._complaints:
            self._complaints.add(about or message)
            print(f"chiprig: {message}", file=sys.stderr)
