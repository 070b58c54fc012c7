"""What seccomp can't do for a thread, and ptrace can. All tracing goes through the `Tracer`.

A thread is stopped for an errand, such as a time-out of the clock's, and let go when that ends or
a debugger wants it. The rig's files need two things.

One is to change its working directory. The thread is made to call fchdir on its way out of chdir.

The other is to keep signals from failing its calls. Until the supervisor has received a trapped
call, a signal withdraws it, and if the handler lacks SA_RESTART even `stat` ends in EINTR. So a
process with such a handler is traced until it execs. The signal is held back, the call starts
again, and once it is received the signal is sent anew. The call then ends as on any Linux: with
its result, or with EINTR if it really has to wait.
"""

import errno
import os
import signal
import sys
from collections.abc import Callable, Generator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from chiprig.emulator.ports.vdev.seccomp import ptrace
from chiprig.emulator.ports.vdev.seccomp.descriptors import Handler
from chiprig.emulator.ports.vdev.seccomp.listener import (
    Call,
    NotYetError,
    libc,
    signed,
    status_of,
)
from chiprig.emulator.ports.vdev.seccomp.ptrace import Thread
from chiprig.protocols.errors import ChiprigError
from chiprig.protocols.linux.syscalls import Abi, Narrowed, Only, traps

TRACER_TRAPS: Narrowed = {
    "rt_sigaction": Only(0xFFFFFFFF, (0,), inverted=True),  # it sets an action
    "ptrace": Only(0xFFFFFFFF, (ptrace.TRACEME, ptrace.ATTACH, ptrace.SEIZE), argument=0),
}

_SA_ONSTACK, _SA_RESTART = 0x08000000, 0x10000000
_SIG_IGN = 1
_MOST_BEHIND = 200
_STARVED = (
    "chiprig: thread {} gets signal {} too fast to follow, so any call on a file may now fail "
    "with EINTR; slow the signal down, or give its handler SA_RESTART"
)
# These come from the thread's own instructions and calls, and so never in the midst of a call.
_SYNCHRONOUS = {
    signal.SIGABRT,
    signal.SIGBUS,
    signal.SIGFPE,
    signal.SIGILL,
    signal.SIGPIPE,
    signal.SIGSEGV,
    signal.SIGSYS,
    signal.SIGTRAP,
}

Errand = Generator[None, int, None]  # it is sent the status of each of its thread's stops


@dataclass
class _Signals:
    """A thread's signals that are on their way, each with its siginfo."""

    held_back: list[tuple[int, bytes]] = field(default_factory=list)
    sent_anew: list[tuple[int, bytes]] = field(default_factory=list)
    behind: int = 0  # grows while each one comes again before the last has been passed on

    def count(self, number: int, info: bytes, again: bool) -> bool:
        """Note a signal, and return whether the thread still gets to run between them."""
        from_timer = int.from_bytes(info[8:12], "little", signed=True) == ptrace.SI_TIMER
        floods = again and (number < signal.SIGRTMIN or from_timer)  # a queue has an end
        self.behind = max(self.behind + (1 if floods else -1), 0)
        return self.behind <= _MOST_BEHIND


class Tracer:
    def __init__(self, abi: Abi, program: Callable[[], bytes]) -> None:
        """`program` gives the seccomp filter."""
        self._abi = abi
        self._program = program
        self._errands: dict[int, Errand] = {}
        self._wanted: set[int] = set()  # by a debugger
        self._signals: dict[int, _Signals] = {}

    def handlers(self) -> dict[str, Handler]:
        return {"rt_sigaction": self._set_action, "ptrace": self._make_way}

    def enter(self, call: Call, folder: int) -> None:
        """Move the descriptor to the caller, who will be in that folder when its call returns."""
        thread, fd = Thread(self._abi, call.thread), -1

        def change_directory(stays: bool) -> Errand:
            yield
            if fd >= 0:
                yield from self._make_calls(thread, ["fchdir", "close"], fd)
            self.let_go(thread, stays)

        if not self.begin(thread, change_directory):
            os.close(folder)
            if not call.is_waiting():  # it was killed
                return
            raise ChiprigError(
                "a process can't enter the virtual /sys while a debugger traces it, or where "
                "ptrace is forbidden; give it whole paths instead"
            )
        fd = call.give(folder, os.O_CLOEXEC)

    def interruption(self, call: Call) -> int | None:
        """The result that ends a call which waits here, if a signal has come for its thread."""
        own, shared, blocked = _signal_sets(call.thread, "SigPnd", "ShdPnd", "SigBlk")
        if not (own | shared) & ~blocked:
            return None
        thread = Thread(self._abi, call.thread)

        def pause(stays: bool) -> Errand:
            yield
            self.let_go(thread, stays)

        # Another thread may take a shared signal. The result means nothing without one, or a stop.
        sure = own & ~blocked or status_of(call.thread)["Threads"] == "1"
        return -ptrace.ERESTARTSYS if sure or self.begin(thread, pause) else -errno.EINTR

    def received(self, call: Call) -> None:
        """From here on, no signal can withdraw this call."""
        if call.thread in self._signals:
            self._send_anew(call.thread)

    def take(self, number: int, status: int) -> bool:
        """Deal with what waitpid said of a thread. True if the stop was only for tracing."""
        if not os.WIFSTOPPED(status):
            self._forget(number)
            return False
        thread, event = Thread(self._abi, number), status >> 16
        job_stop = event == ptrace.EVENT_STOP and os.WSTOPSIG(status) != signal.SIGTRAP
        try:
            if event == ptrace.EVENT_EXEC:
                self._forget(number)
                thread.resume(ptrace.DETACH)  # its handlers are gone
            elif errand := self._errands.get(number):
                errand.send(status)
            elif event:
                thread.resume(ptrace.LISTEN if job_stop else ptrace.CONT)
            else:
                self._take_signal(thread, os.WSTOPSIG(status))
        except StopIteration:
            del self._errands[number]
        except (ProcessLookupError, FileNotFoundError):  # it is not traced, or was killed
            self._forget(number)
            return False
        return not job_stop

    def begin(self, thread: Thread, errand: Callable[[bool], Errand]) -> bool:
        """Stop a thread for an errand, which is told whether the thread was traced before."""
        if thread.number in self._errands or self.is_wanted(thread):
            return False  # it is about to be left to a debugger
        was_traced = not thread.seize()
        if not thread.interrupt():
            return False
        self._errands[thread.number] = _started(errand(was_traced))
        return True

    def let_go(self, thread: Thread, stays_traced: bool, signal: int = 0) -> None:
        """End an errand. `signal` is the one that the thread is stopped for, if any."""
        if not stays_traced:
            thread.resume(ptrace.DETACH, signal)
        elif signal:
            self._take_signal(thread, signal)
        else:
            thread.interrupt()  # if its process was stopped meanwhile, that will show again
            thread.resume()

    def after_exec(self, process: int) -> None:
        """When another thread execs, the first one goes with no word, and leaves it its number."""
        self._forget(process)

    def is_wanted(self, thread: Thread) -> bool:
        """Whether a debugger is waiting for the thread's errand to end."""
        return thread.number in self._wanted

    def _set_action(self, call: Call) -> None:
        number = signed(call.args[0])
        with suppress(OSError):
            handler, flags = memoryview(call.read(call.args[1], 16)).cast("Q")
            if handler <= _SIG_IGN or flags & _SA_RESTART or number in _SYNCHRONOUS:
                return
            # Every Python starts by installing this one, whose KeyboardInterrupt hides the EINTR.
            is_pythons = number == signal.SIGINT and flags & _SA_ONSTACK
            if is_pythons and not _signal_sets(call.thread, "SigCgt")[0] & 1 << number - 1:
                return
            if Thread(self._abi, call.thread).seize():
                for task in Path(f"/proc/{call.thread}/task").iterdir():
                    Thread(self._abi, int(task.name)).seize()

    def _make_way(self, call: Call) -> int | None:
        """A thread can have one tracer, and the user's debugger comes first."""
        itself = call.args[0] == ptrace.TRACEME
        thread = Thread(self._abi, call.thread if itself else signed(call.args[1]))

        def leave() -> Errand:
            status = yield
            self._send_anew(thread.number)
            self._signals.pop(thread.number, None)
            thread.resume(ptrace.DETACH, _signal_of(status))

        if thread.number in self._errands:
            if not self.is_wanted(thread):
                self._wanted.add(thread.number)
                thread.interrupt()
        else:
            if not thread.interrupt():
                self._wanted.discard(thread.number)
                return None
            self._errands[thread.number] = _started(leave())
        if itself:
            return -ptrace.ERESTARTNOINTR
        raise NotYetError

    def _take_signal(self, thread: Thread, number: int) -> None:
        info, bit = thread.signal_info(), 1 << number - 1
        signals = self._signals.setdefault(thread.number, _Signals())
        own, shared, caught = _signal_sets(thread.number, "SigPnd", "ShdPnd", "SigCgt")
        keeps_up = signals.count(number, info, again=bool((own | shared) & bit))
        if earlier := _take_first(signals.sent_anew, number):
            thread.set_signal_info(earlier)
        elif caught & bit and keeps_up and not signals.sent_anew and self._is_in_a_trap(thread):
            if number >= signal.SIGRTMIN or number not in dict(signals.held_back):
                signals.held_back.append((number, info))  # only real-time signals queue up
            thread.resume()
            return
        elif earlier := _take_first(signals.held_back, number):  # they keep their order
            thread.set_signal_info(earlier)
            signals.held_back.append((number, info))
        if caught & bit:
            self._send_anew(thread.number)  # the handler may never return to the call
        if keeps_up:
            thread.resume(signal=number)
            return
        # Under a timer that is faster than these stops, the thread would never run its own code.
        self._send_anew(thread.number)
        self._forget(thread.number)
        thread.resume(ptrace.DETACH, number)
        print(_STARVED.format(thread.number, number), file=sys.stderr)

    def _is_in_a_trap(self, thread: Thread) -> bool:
        call = thread.interrupted_call()
        return bool(call and traps(self._program(), self._abi, *call))

    def _send_anew(self, thread: int) -> None:
        signals = self._signals.get(thread)
        while signals and signals.held_back:
            signals.sent_anew.append(signals.held_back.pop(0))
            libc.syscall(self._abi.numbers["tkill"], thread, signals.sent_anew[-1][0])

    def _make_calls(self, thread: Thread, names: list[str], argument: int) -> Errand:
        """Have a thread that is leaving a call make these too. The first one's result counts."""
        layout, results = self._abi.registers, []
        saved, mask = thread.registers(), thread.swap_mask(b"\xff" * 8)
        for name in names:
            values = saved.copy()
            values[layout.counter] -= len(layout.instruction)
            values[layout.number], values[layout.arguments[0]] = self._abi.numbers[name], argument
            thread.set_registers(values)
            for _ in ("into the call", "out of it"):
                thread.resume(ptrace.SYSCALL)
                while not os.WSTOPSIG(status := (yield)) & ptrace.AT_SYSCALL:
                    thread.resume(ptrace.SYSCALL, _signal_of(status))  # SIGSTOP can't be blocked
            results.append(thread.registers()[layout.result])
        saved[layout.result] = results[0]
        thread.set_registers(saved)
        thread.swap_mask(mask)

    def _forget(self, thread: int) -> None:
        self._wanted.discard(thread)
        self._errands.pop(thread, None)
        self._signals.pop(thread, None)


def _take_first(signals: list[tuple[int, bytes]], number: int) -> bytes | None:
    for place, (each, _) in enumerate(signals):
        if each == number:
            return signals.pop(place)[1]
    return None


def _started(errand: Errand) -> Errand:
    next(errand)
    return errand


def _signal_of(status: int) -> int:
    """The signal that a stopped thread was about to take, or 0."""
    return 0 if status >> 16 else os.WSTOPSIG(status)


def _signal_sets(thread: int, *names: str) -> list[int]:
    status = status_of(thread)
    return [int(status[name], 16) for name in names]
