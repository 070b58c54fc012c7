"""The system calls that read a clock, and what reading one costs."""

import ctypes
import os
import struct
from collections import Counter
from contextlib import suppress

from chiprig.emulator.ports.vdev.seccomp.clock.timeline import MONOTONIC, REALTIME, Timeline
from chiprig.emulator.ports.vdev.seccomp.descriptors import Handler
from chiprig.emulator.ports.vdev.seccomp.listener import Call, checked, libc, signed
from chiprig.emulator.ports.vdev.seccomp.threads import cpu_ticks, process_of
from chiprig.emulator.sim.clock import SECOND, US
from chiprig.protocols.linux.times import TIMESPEC, TIMEVAL

# Looking at a clock or a device takes time, or a loop that only polls one would never end.
COST_NS = 1 * US
# The longer a thread has done nothing but read clocks, the more a reading takes, so that a long
# spin is quick, and 0.1% late at most.
_SPIN_DIVISOR = 1000
_MOST_COST_NS = 100 * US

_CPU_CLOCKS = (2, 3)  # the calling process's and thread's
_UPTIME = b"/proc/uptime\0"
_LONG = struct.Struct("<q")
_TMS = struct.Struct("<4q")
_SYSINFO_BYTES = 112  # it begins with the uptime
_TIMEX_BYTES, _TIMEX_STATUS_AT, _TIMEX_TIME_AT, _STA_NANO = 208, 40, 72, 0x2000


class Readings:
    def __init__(self, timeline: Timeline) -> None:
        self.spun_ns: Counter[int] = Counter()  # by thread
        self._timeline = timeline
        self._spent_ns = 0

    def handlers(self) -> dict[str, Handler]:
        return {
            "clock_gettime": self._clock_gettime,
            "gettimeofday": self._gettimeofday,
            "time": self._time,
            "times": self._times,
            "sysinfo": self._sysinfo,
            "adjtimex": lambda call: self._adjtimex(call, REALTIME, call.args[0]),
            "clock_adjtime": lambda call: self._adjtimex(call, *call.args[:2]),
        }

    def before_open(self, handler: Handler, path_at: int) -> Handler:
        def handle(call: Call) -> int | None:
            with suppress(OSError):
                if call.read(call.args[path_at], len(_UPTIME)) == _UPTIME:
                    return self._open_uptime(call, flags=call.args[path_at + 1])
            return handler(call)

        return handle

    def read_ns(self, call: Call, clock: int) -> int:
        return self._charge(call) + self._timeline.epochs[clock]

    def _charge(self, call: Call) -> int:
        cost_ns = min(max(self.spun_ns[call.thread] // _SPIN_DIVISOR, COST_NS), _MOST_COST_NS)
        self.spun_ns[call.thread] += cost_ns
        self._spent_ns += cost_ns
        return self._timeline.advance(cost_ns)

    def _clock_gettime(self, call: Call) -> int | None:
        clock = signed(call.args[0])
        if clock in _CPU_CLOCKS:  # a delay loop on clock() must not outrun the rig
            self._charge(call)
            call.write(call.args[1], TIMESPEC.pack(self._spent_ns))
        elif clock in self._timeline.epochs:
            call.write(call.args[1], TIMESPEC.pack(self.read_ns(call, clock)))
        else:
            return None
        return 0

    def _gettimeofday(self, call: Call) -> int:
        into, zone = call.args[:2]
        if into:
            call.write(into, TIMEVAL.pack(self.read_ns(call, REALTIME)))
        if zone:
            call.write(zone, bytes(8))
        return 0

    def _time(self, call: Call) -> int:
        seconds = self.read_ns(call, REALTIME) // SECOND
        if call.args[0]:
            call.write(call.args[0], _LONG.pack(seconds))
        return seconds

    def _times(self, call: Call) -> int:
        if call.args[0]:
            call.write(call.args[0], _TMS.pack(*cpu_ticks(process_of(call.thread))))
        return self.read_ns(call, MONOTONIC) * os.sysconf("SC_CLK_TCK") // SECOND

    def _sysinfo(self, call: Call) -> int:
        info = ctypes.create_string_buffer(_SYSINFO_BYTES)
        checked(libc.sysinfo(info))
        _LONG.pack_into(info, 0, self.read_ns(call, MONOTONIC) // SECOND)
        call.write(call.args[0], info.raw)
        return 0

    def _open_uptime(self, call: Call, flags: int) -> int:
        hundredths = self.read_ns(call, MONOTONIC) * 100 // SECOND
        fd = os.memfd_create("uptime")
        os.pwrite(fd, b"%d.%02d 0.00\n" % divmod(hundredths, 100), 0)
        return call.give(fd, flags)

    def _adjtimex(self, call: Call, clock: int, address: int) -> int | None:
        if signed(clock) != REALTIME or any(call.read(address, 4)):
            return None  # it has modes, so it sets something
        timex = ctypes.create_string_buffer(_TIMEX_BYTES)
        state = checked(libc.adjtimex(timex))
        (status,) = struct.unpack_from("<i", timex, _TIMEX_STATUS_AT)
        now = (TIMESPEC if status & _STA_NANO else TIMEVAL).pack(self.read_ns(call, REALTIME))
        call.write(address, timex.raw)
        call.write(address + _TIMEX_TIME_AT, now)
        return state
