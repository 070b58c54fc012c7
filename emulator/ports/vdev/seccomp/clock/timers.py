"""Timers on the rig's time: timerfd, alarm and setitimer, and POSIX timers."""

import errno
import os
import select
import signal
import struct
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import count

from chiprig.emulator.ports.vdev.devices.events import EventFile
from chiprig.emulator.ports.vdev.devices.file import Opened
from chiprig.emulator.ports.vdev.seccomp import threads
from chiprig.emulator.ports.vdev.seccomp.clock.readings import COST_NS
from chiprig.emulator.ports.vdev.seccomp.clock.timeline import (
    MONOTONIC,
    TIMERFD_CLOCKS,
    WAIT_CLOCKS,
    Timeline,
)
from chiprig.emulator.ports.vdev.seccomp.clock.timeouts import TIMER_ABSTIME
from chiprig.emulator.ports.vdev.seccomp.descriptors import Descriptors, Handler
from chiprig.emulator.ports.vdev.seccomp.listener import Call, libc, signed
from chiprig.emulator.ports.vdev.seccomp.ptrace import SI_TIMER
from chiprig.emulator.sim.clock import SECOND
from chiprig.protocols.linux.ioctl import refusal
from chiprig.protocols.linux.syscalls import Abi
from chiprig.protocols.linux.times import TIME_BYTES, TIMESPEC, TIMEVAL, TimeStruct

_TIMERFD_SETTIME_FLAGS = TIMER_ABSTIME | 2  # CANCEL_ON_SET: nothing sets the rig's calendar
_SIGEVENT = struct.Struct("<Qiii")  # value, signal, how, thread
_SIGEV_SIGNAL, _SIGEV_NONE, _SIGEV_THREAD, _SIGEV_THREAD_ID = 0, 1, 2, 4
_SIGINFO = struct.Struct("<i4xi4xiiQ96x")  # signal, code, timer, overruns, value
_FIRST_ID = 1 << 24  # the kernel still numbers the timers on CPU time, from 0
_MOST_TIMERS = 4096  # of one process
_MOST_OVERRUNS = (1 << 31) - 1


class _Timer:
    """Tells `ring` how many times it has expired."""

    def __init__(self, timeline: Timeline, clock: int, ring: Callable[[int], None]) -> None:
        self._timeline, self._clock, self._ring = timeline, clock, ring
        self._due_ns: int | None = None
        self._interval_ns = 0

    def left_ns(self) -> int:
        now_ns = self._timeline.advance(COST_NS)
        return 0 if self._due_ns is None else self._due_ns - now_ns

    def get(self, call: Call, into: int, form: TimeStruct) -> int:
        if left_ns := self.left_ns():
            left_ns = max(left_ns, form.unit_ns)  # 0 would say that it is stopped
        call.write(into, form.pack(self._interval_ns) + form.pack(left_ns))
        return 0

    def set(self, call: Call, flags: int, new: int, old: int, form: TimeStruct) -> int:
        interval_ns, value_ns = (
            form.unpack(call.read(at, TIME_BYTES)) if new else 0 for at in (new, new + TIME_BYTES)
        )
        if old:
            self.get(call, old, form)
        self.start(value_ns, interval_ns, absolute=bool(flags & TIMER_ABSTIME))
        return 0

    def start(self, value_ns: int, interval_ns: int = 0, absolute: bool = False) -> None:
        """A value of 0 stops it."""
        timeline = self._timeline
        self.stop()
        self._interval_ns = interval_ns
        if value_ns:
            origin_ns = -timeline.epochs[self._clock] if absolute else timeline.advance(0)
            self._plan(origin_ns + value_ns)
            timeline.advance(0)  # it may be due already

    def stop(self) -> None:
        self._due_ns = None
        self._timeline.cancel(self)

    def _plan(self, due_ns: int) -> None:
        self._due_ns = due_ns
        self._timeline.at(self, due_ns, partial(self._expire, due_ns))

    def _expire(self, due_ns: int) -> None:
        self._due_ns, times = None, 1
        if self._interval_ns:
            times += (self._timeline.now_ns - due_ns) // self._interval_ns
            self._plan(due_ns + times * self._interval_ns)
        self._ring(times)


class _TimerFile(_Timer, EventFile):
    """Its one event is the count of expiries."""

    event_size = 8

    def __init__(self, timeline: Timeline, clock: int) -> None:
        super().__init__(timeline, clock, self._count)

    def close(self) -> None:
        super().stop()

    def stop(self) -> None:
        super().stop()
        self._take_count()

    def _take_count(self) -> int:
        return int.from_bytes(self._take(1), "little") if self._waiting() else 0

    def _count(self, times: int) -> None:
        total = self._take_count() + times
        self._send(total.to_bytes(self.event_size, "little"), 1, keep_newest=True)


class _Process:
    """The timers that signal one process."""

    def __init__(self, abi: Abi, timeline: Timeline, pid: int) -> None:
        self.pid = pid
        self.pidfd = os.pidfd_open(pid)
        self.alarm = _Timer(timeline, MONOTONIC, self._ring_alarm)
        self.timers: dict[int, _Timer] = {}  # by id
        self.overruns: dict[int, int] = {}  # by id
        self._abi = abi
        self._queued: defaultdict[tuple[int, int], set[int]] = defaultdict(set)

    def delete(self, number: int) -> None:
        self.timers.pop(number).stop()
        self.overruns.pop(number, None)

    def delete_all(self) -> None:
        for number in list(self.timers):
            self.delete(number)

    def ring(self, number: int, signo: int, value: int, thread: int, times: int) -> None:
        """A timer has one signal pending at most, and counts the rest as overruns."""
        queued = self._queued[thread, signo]
        if not threads.is_pending(thread or self.pid, signo):
            queued.clear()
        if number in queued:
            self.overruns[number] = min(self.overruns[number] + times, _MOST_OVERRUNS)
            return
        queued.add(number)
        self.overruns[number] = min(times - 1, _MOST_OVERRUNS)
        info = _SIGINFO.pack(signo, SI_TIMER, number, self.overruns[number], value)
        if thread:
            libc.syscall(self._abi.numbers["rt_tgsigqueueinfo"], self.pid, thread, signo, info)
        else:
            libc.syscall(self._abi.numbers["pidfd_send_signal"], self.pidfd, signo, info, 0)

    def _ring_alarm(self, times: int) -> None:
        with suppress(ProcessLookupError):
            signal.pidfd_send_signal(self.pidfd, signal.SIGALRM)


class Timers:
    def __init__(self, abi: Abi, timeline: Timeline, descriptors: Descriptors) -> None:
        self._abi = abi
        self._timeline = timeline
        self._descriptors = descriptors
        self._processes: dict[int, _Process] = {}
        self._ends = select.poll()  # of those processes
        self._ids = count(_FIRST_ID)

    def handlers(self) -> dict[str, Handler]:
        return {
            "timerfd_create": self._timerfd_create,
            "timerfd_settime": self._timerfd_settime,
            "timerfd_gettime": self._timerfd_gettime,
            "alarm": self._alarm,
            "setitimer": self._setitimer,
            "getitimer": self._getitimer,
            "timer_create": self._timer_create,
            "timer_settime": partial(self._on_posix_timer, self._timer_settime),
            "timer_gettime": partial(self._on_posix_timer, self._timer_gettime),
            "timer_getoverrun": partial(self._on_posix_timer, self._timer_getoverrun),
            "timer_delete": partial(self._on_posix_timer, self._timer_delete),
        }

    def after_exec(self, pid: int) -> None:
        """An alarm outlasts an exec, and POSIX timers don't."""
        if process := self._processes.get(pid):
            process.delete_all()

    def drop_ended(self) -> None:
        ended = {fd for fd, _ in self._ends.poll(0)} if self._processes else ()
        for process in [each for each in self._processes.values() if each.pidfd in ended]:
            del self._processes[process.pid]
            process.alarm.stop()
            process.delete_all()
            self._ends.unregister(process.pidfd)
            os.close(process.pidfd)

    def _process(self, call: Call) -> _Process:
        self.drop_ended()
        pid = threads.process_of(call.thread)
        if pid not in self._processes:
            self._processes[pid] = _Process(self._abi, self._timeline, pid)
            self._ends.register(self._processes[pid].pidfd, select.POLLIN)
        return self._processes[pid]

    def _timerfd_create(self, call: Call) -> int | None:
        clock, flags = map(signed, call.args[:2])
        if clock not in TIMERFD_CLOCKS or flags & ~(os.O_NONBLOCK | os.O_CLOEXEC):
            return None
        return self._descriptors.give(call, Opened(_TimerFile(self._timeline, clock), flags))

    def _timer_file(self, call: Call) -> _TimerFile | None:
        opened = self._descriptors.find(call, call.args[0])
        return opened.file if opened and isinstance(opened.file, _TimerFile) else None

    def _timerfd_settime(self, call: Call) -> int | None:
        _, flags, new, old = call.args[:4]
        if not (file := self._timer_file(call)) or signed(flags) & ~_TIMERFD_SETTIME_FLAGS:
            return None
        if not new:
            raise refusal(errno.EFAULT)
        return file.set(call, flags, new, old, TIMESPEC)

    def _timerfd_gettime(self, call: Call) -> int | None:
        file = self._timer_file(call)
        return file.get(call, call.args[1], TIMESPEC) if file else None

    def _alarm(self, call: Call) -> int:
        alarm = self._process(call).alarm
        left_ns = alarm.left_ns()
        alarm.start((call.args[0] & 0xFFFFFFFF) * SECOND)
        return max((left_ns + SECOND // 2) // SECOND, 1) if left_ns else 0

    def _setitimer(self, call: Call) -> int | None:
        if signed(call.args[0]) != signal.ITIMER_REAL:
            return None
        return self._process(call).alarm.set(call, 0, call.args[1], call.args[2], TIMEVAL)

    def _getitimer(self, call: Call) -> int | None:
        if signed(call.args[0]) != signal.ITIMER_REAL:
            return None
        return self._process(call).alarm.get(call, call.args[1], TIMEVAL)

    def _timer_create(self, call: Call) -> int | None:
        clock, event, into = signed(call.args[0]), *call.args[1:3]
        if clock not in WAIT_CLOCKS:
            return None
        process, number = self._process(call), next(self._ids)
        value, signo, how, thread = (
            _SIGEVENT.unpack(call.read(event, _SIGEVENT.size))
            if event
            else (number, signal.SIGALRM, _SIGEV_SIGNAL, 0)
        )
        if how != _SIGEV_THREAD_ID:
            thread = 0
        elif not threads.state(thread) or threads.process_of(thread) != process.pid:
            raise refusal(errno.EINVAL)
        signals = how in (_SIGEV_SIGNAL, _SIGEV_THREAD, _SIGEV_THREAD_ID)
        if how != _SIGEV_NONE and not (signals and 0 < signo < signal.NSIG):
            raise refusal(errno.EINVAL)
        if len(process.timers) >= _MOST_TIMERS:
            raise refusal(errno.EAGAIN)
        call.write(into, number.to_bytes(4, "little"))
        ring = partial(process.ring, number, signo, value, thread) if signals else lambda _: None
        process.timers[number] = _Timer(self._timeline, clock, ring)
        return 0

    def _on_posix_timer(self, act: Callable[[Call, _Process, int], int], call: Call) -> int | None:
        process, number = self._process(call), signed(call.args[0])
        return act(call, process, number) if number in process.timers else None

    def _timer_settime(self, call: Call, process: _Process, number: int) -> int:
        _, flags, new, old = call.args[:4]
        if not new:
            raise refusal(errno.EINVAL)
        return process.timers[number].set(call, flags, new, old, TIMESPEC)

    def _timer_gettime(self, call: Call, process: _Process, number: int) -> int:
        return process.timers[number].get(call, call.args[1], TIMESPEC)

    def _timer_getoverrun(self, call: Call, process: _Process, number: int) -> int:
        return process.overruns.get(number, 0)

    def _timer_delete(self, call: Call, process: _Process, number: int) -> int:
        process.delete(number)
        return 0
