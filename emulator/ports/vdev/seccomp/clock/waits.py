"""Sleeps and time-outs, which end when the rig's time reaches them."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from chiprig.emulator.ports.vdev.seccomp import threads
from chiprig.emulator.ports.vdev.seccomp.clock.readings import COST_NS
from chiprig.emulator.ports.vdev.seccomp.clock.timeline import Timeline
from chiprig.emulator.ports.vdev.seccomp.clock.timeouts import (
    SLEEPS,
    TIMEOUTS,
    Timed,
    asked_by,
    is_plain_futex_wait,
)
from chiprig.emulator.ports.vdev.seccomp.clock.tracee import Tracee
from chiprig.emulator.ports.vdev.seccomp.descriptors import Handler
from chiprig.emulator.ports.vdev.seccomp.listener import LATER, Call, poke
from chiprig.emulator.ports.vdev.seccomp.ptrace import ERESTART_RESTARTBLOCK
from chiprig.emulator.ports.vdev.seccomp.tracer import Tracer
from chiprig.protocols.linux.syscalls import Abi


class _Wait(NamedTuple):
    call: Call
    name: str
    timed: Timed
    deadline_ns: int


class Waits:
    """A sleep's call is held here. A call that something else can end is left to a `Tracee`."""

    def __init__(
        self, abi: Abi, timeline: Timeline, tracer: Tracer, fall_back: Callable[[str], None]
    ) -> None:
        self._abi = abi
        self._timeline = timeline
        self._tracer = tracer
        self._fall_back = fall_back
        # Each by thread.
        self._held: dict[int, _Wait] = {}
        self._interrupted: dict[int, _Wait] = {}

    def handlers(self) -> dict[str, Handler]:
        waits = {name: partial(self._begin, name) for name in SLEEPS | TIMEOUTS}
        return {**waits, "restart_syscall": self._resume}

    def holds(self, thread: int) -> bool:
        return thread in self._held

    def wake_held(self) -> bool:
        """End the held calls that a signal or a futex has ended, which the kernel does not tell.

        Returns whether any has been ended, or is about to be.
        """
        woken = False
        for thread, wait in list(self._held.items()):
            # A held call's sleep turns from interruptible to killable once a signal is pending.
            state, signalled = threads.state_and_signal(thread)
            if not wait.call.is_waiting():
                self._forget(thread)
            elif state == threads.KILLABLE:
                self._interrupt(wait)
            elif wait.name == "futex" and _futex_has_changed(wait.call):
                self._answer(wait, 0)
            elif not (signalled and state == threads.RUNNING):
                continue
            woken = True
        return woken

    def _begin(self, name: str, call: Call) -> int | None:
        self._interrupted.pop(call.thread, None)
        try:
            time_ns, clock = asked_by(call, name)
        except OSError:
            if threads.is_closed(call.thread):
                raise
            return None
        timed, now_ns = SLEEPS.get(name) or TIMEOUTS[name], self._timeline.advance(0)
        if clock is None:
            wait = _Wait(call, name, timed, now_ns + time_ns)
        else:
            deadline_ns = time_ns - self._timeline.epochs[clock]
            wait = _Wait(call, name, timed._replace(left_at=None), deadline_ns)
        if wait.deadline_ns <= now_ns:  # it only polls
            self._timeline.advance(COST_NS)
            if clock is None:
                return None
        return self._hold(wait) if name in SLEEPS else self._trace(wait)

    def _hold(self, wait: _Wait) -> int:
        if wait.deadline_ns <= self._timeline.now_ns:
            return wait.timed.expired
        self._held[wait.call.thread] = wait
        expire = partial(self._answer, wait, wait.timed.expired)
        self._timeline.at(wait.call.thread, wait.deadline_ns, expire)
        return LATER

    def _answer(self, wait: _Wait, result: int) -> None:
        self._forget(wait.call.thread)
        wait.call.answer(result)

    def _forget(self, thread: int) -> None:
        del self._held[thread]
        self._timeline.cancel(thread)

    def _interrupt(self, wait: _Wait) -> None:
        self._tell_time_left(wait)
        self._answer(wait, -ERESTART_RESTARTBLOCK)
        self._interrupted = {t: w for t, w in self._interrupted.items() if threads.state(t)}
        self._interrupted[wait.call.thread] = wait

    def _resume(self, call: Call) -> int | None:
        wait = self._interrupted.pop(call.thread, None)
        if wait and wait.call.args == call.args:
            return self._hold(wait._replace(call=call))
        return None  # it is a wait of the kernel's that goes on

    def _trace(self, wait: _Wait) -> int | None:
        call = wait.call
        tracee = Tracee(self._abi, self._tracer, call, wait.timed, partial(self._leave, wait))
        if tracee.begin(ended=partial(self._timeline.cancel, tracee)):
            if wait.deadline_ns <= self._timeline.now_ns:
                tracee.expire()
            else:
                self._timeline.at(tracee, wait.deadline_ns, tracee.expire)
            return LATER
        # To its program, a futex wait that is held has only been slow to begin.
        if is_plain_futex_wait(call, wait.name):
            return 0 if _futex_has_changed(call) else self._hold(wait)
        if call.is_waiting():
            self._fall_back("a time-out needs ptrace, which a debugger has or the system forbids")
        return None

    def _leave(self, wait: _Wait, expired: bool) -> None:
        self._tell_time_left(wait)
        if expired and "select" in wait.name:
            thread, (count, *sets) = wait.call.thread, wait.call.args[:4]
            for address in filter(None, sets):
                with suppress(OSError):
                    poke(thread, address, bytes(threads.set_bytes(thread, count)))

    def _tell_time_left(self, wait: _Wait) -> None:
        call, timed = wait.call, wait.timed
        if timed.form and timed.left_at is not None and call.args[timed.left_at]:
            left = timed.form.pack(max(wait.deadline_ns - self._timeline.now_ns, 0))
            with suppress(OSError):
                poke(call.thread, call.args[timed.left_at], left)


def _futex_has_changed(call: Call) -> bool:
    address, _, expected = call.args[:3]
    try:
        return int.from_bytes(call.read(address, 4), "little") != expected & 0xFFFFFFFF
    except OSError:
        return True
