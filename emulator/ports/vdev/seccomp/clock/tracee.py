"""A thread that is traced for the length of one wait.

A filter can hold a call or let it go, but not change it. To put a time-out on the rig's clock, the
call is restarted under ptrace without one, and interrupted when the rig reaches the deadline. So
all else about the wait is the kernel's own: its descriptors, its signal mask, who wakes whom.
"""

import errno
import os
import signal
from collections.abc import Callable, Generator

from chiprig.emulator.ports.vdev.seccomp import ptrace, threads
from chiprig.emulator.ports.vdev.seccomp.clock.timeouts import Timed
from chiprig.emulator.ports.vdev.seccomp.listener import Call
from chiprig.emulator.ports.vdev.seccomp.ptrace import (
    ERESTART_RESTARTBLOCK,
    ERESTARTNOHAND,
    ERESTARTNOINTR,
    ERESTARTSYS,
    Thread,
)
from chiprig.emulator.ports.vdev.seccomp.tracer import Errand, Tracer
from chiprig.protocols.linux.syscalls import Abi

_INTERRUPTIONS = (errno.EINTR, ERESTARTSYS, ERESTARTNOINTR, ERESTARTNOHAND, ERESTART_RESTARTBLOCK)


class Tracee:
    def __init__(
        self, abi: Abi, tracer: Tracer, call: Call, timed: Timed, leave: Callable[[bool], None]
    ) -> None:
        """Each time that the call returns, `leave` is told whether it has expired."""
        self._abi, self._tracer, self._call, self._timed = abi, tracer, call, timed
        self._leave = leave
        self._thread = Thread(abi, call.thread)
        self._inside = self._expired = False

    def begin(self, ended: Callable[[], None]) -> bool:
        """Take over the call, and call `ended` in the end. False if the thread can't be traced."""

        def errand(stays_traced: bool) -> Errand:
            try:
                passed_on = yield from self._follow()
                self._tracer.let_go(self._thread, stays_traced, passed_on)
            finally:
                ended()

        if not self._tracer.begin(self._thread, errand):
            return False
        self._call.answer(-ERESTARTNOHAND)
        return True

    def expire(self) -> None:
        self._expired = True
        if self._inside:
            self._thread.interrupt()

    def _follow(self) -> Generator[None, int, int]:
        """Until the wait is over. Returns the signal whose handler ends it, or 0."""
        thread = self._thread
        while True:
            status = yield
            cause, passed_on = os.WSTOPSIG(status), 0
            if cause & ptrace.AT_SYSCALL:
                if not self._inside:
                    self._enter()
                elif not self._return():
                    return 0
            elif status >> 16:
                if self._tracer.is_wanted(thread):
                    return 0
                if cause != signal.SIGTRAP:  # its process is stopped, as after Ctrl-Z
                    thread.resume(ptrace.LISTEN)
                    continue
            elif threads.catches(thread.number, cause):
                return cause
            else:
                passed_on = cause
            thread.resume(ptrace.SYSCALL, passed_on)

    def _enter(self) -> None:
        values = self._thread.registers()
        values[self._abi.registers.arguments[self._timed.at]] = 0 if self._timed.form else -1
        self._thread.set_registers(values)
        self._inside = True
        if self._expired or self._tracer.is_wanted(self._thread):
            self._thread.interrupt()

    def _return(self) -> bool:
        """Whether the call is going to start again, and is to be followed still."""
        layout, values = self._abi.registers, self._thread.registers()
        self._inside = False
        values[layout.arguments[self._timed.at]] = self._call.args[self._timed.at]
        code = -values[layout.result]
        interrupted = code in _INTERRUPTIONS
        # A traced thread is woken even by signals that it ignores, which must not end the wait.
        # And a futex heeds SA_RESTART only when it has no time-out.
        ends_if_handled = code in (errno.EINTR, ERESTART_RESTARTBLOCK) or (
            code == ERESTARTSYS and self._call.number == self._abi.numbers["futex"]
        )
        if interrupted and self._expired:
            values[layout.result] = self._timed.expired
        elif ends_if_handled:
            values[layout.result] = -ERESTARTNOHAND
        self._thread.set_registers(values)
        self._leave(interrupted and self._expired)
        return interrupted and not (self._expired or self._tracer.is_wanted(self._thread))
