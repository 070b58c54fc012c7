"""The clock, put together for the supervisor."""

import time
from collections.abc import Callable, Mapping
from typing import NamedTuple

from chiprig.emulator.ports.vdev.seccomp import threads
from chiprig.emulator.ports.vdev.seccomp.clock.causes import Causes
from chiprig.emulator.ports.vdev.seccomp.clock.pace import Pace
from chiprig.emulator.ports.vdev.seccomp.clock.readings import COST_NS, Readings
from chiprig.emulator.ports.vdev.seccomp.clock.timeline import Attempt, Timeline
from chiprig.emulator.ports.vdev.seccomp.clock.timeouts import TIMEOUT_TRAPS
from chiprig.emulator.ports.vdev.seccomp.clock.timers import Timers
from chiprig.emulator.ports.vdev.seccomp.clock.vdso import Vdso
from chiprig.emulator.ports.vdev.seccomp.clock.waits import Waits
from chiprig.emulator.ports.vdev.seccomp.descriptors import Descriptors, Handler
from chiprig.emulator.ports.vdev.seccomp.listener import Call
from chiprig.emulator.ports.vdev.seccomp.tracer import Tracer
from chiprig.protocols.errors import ChiprigError
from chiprig.protocols.linux import gpio_cdev
from chiprig.protocols.linux.syscalls import Abi

_PIN_READS = (gpio_cdev.V1_GET_LINE_VALUES, gpio_cdev.V2_GET_VALUES)


class Overseer(NamedTuple):
    """What the clock needs of the supervisor."""

    descriptors: Descriptors
    tracer: Tracer
    attempt: Attempt
    complain: Callable[[str], None]
    has_calls: Callable[[], bool]  # whether something has come that it has yet to take


class Sleeps:
    traps = TIMEOUT_TRAPS

    def __init__(self, abi: Abi, overseer: Overseer, fast: bool) -> None:
        self.timeline = timeline = Timeline(overseer.attempt)
        self._waits = Waits(abi, timeline, overseer.tracer, self._fall_back)
        self.causes = Causes(abi)
        self.pace = Pace(timeline, self._waits, self.causes, fast, overseer.has_calls)
        self._tracer = overseer.tracer
        self._complain = overseer.complain
        self._vdso = Vdso(abi)
        self._execing: set[int] = set()  # processes that have made no call since an exec
        self._readings = Readings(timeline)
        self._timers = Timers(abi, timeline, overseer.descriptors)
        self._reading_calls = {abi.numbers.get(name) for name in self._readings.handlers()}

    def handlers(self, others: Mapping[str, Handler]) -> dict[str, Handler]:
        """The clock's own, and those of the `others` that it must come before."""
        own = self._readings.handlers() | self._waits.handlers() | self._timers.handlers()
        return {
            **{name: self._with_memory(handler) for name, handler in own.items()},
            **dict.fromkeys(self._vdso.first_calls, self._take_over_clocks),
            **{name: self._noting_exec(others[name]) for name in ("execve", "execveat")},
            "connect": self.causes.connect,
            "setsockopt": self.causes.set_option,
            "open": self._readings.before_open(others["open"], path_at=0),
            "openat": self._readings.before_open(others["openat"], path_at=1),
        }

    def before(self, call: Call) -> None:
        if call.thread in self._execing:
            self._execing.remove(call.thread)
            self._take_over_clocks(call)

    def after(self, call: Call, used_device: bool) -> None:
        self.pace.last_caller = call.thread
        if used_device:
            self.timeline.advance(COST_NS)
        elif self._waits.holds(call.thread):
            self.pace.hurry()
        polls_pin = used_device and call.args[1] & 0xFFFFFFFF in _PIN_READS
        if not (polls_pin or call.number in self._reading_calls):
            self._readings.spun_ns.pop(call.thread, None)

    def catch_up(self) -> None:
        if time.monotonic_ns() >= self.pace.look_ns:
            self._timers.drop_ended()
            if self.pace.look():
                self._readings.spun_ns.clear()

    def _noting_exec(self, handler: Handler) -> Handler:
        """Not every runtime makes one of the `first_calls`: on aarch64, glibc 2.31 does not."""

        def handle(call: Call) -> int | None:
            self._execing.add(threads.process_of(call.thread))
            return handler(call)

        return handle

    def _take_over_clocks(self, call: Call) -> None:
        try:
            if self._vdso.patch(call.thread):
                self._tracer.after_exec(call.thread)
                self._timers.after_exec(call.thread)
        except PermissionError:
            self._complain_of_closed_memory(call)
        except OSError:
            return  # it was killed

    def _with_memory(self, handler: Handler) -> Handler:
        def handle(call: Call) -> int | None:
            try:
                return handler(call)
            except OSError:
                if not threads.is_closed(call.thread):
                    raise
                self._complain_of_closed_memory(call)
                return None

        return handle

    def _complain_of_closed_memory(self, call: Call) -> None:
        if call.is_waiting():  # the memory of a process that has just been killed looks the same
            self._fall_back("a process that is not dumpable keeps the machine's clocks")

    def _fall_back(self, why: str) -> None:
        self._complain(f"{why}, so from here on the rig follows the wall clock")
        self.pace.follow_wall_clock()


def check_kernel(abi: Abi) -> None:
    """ChiprigError, with the reason, if no program can be given the rig's clock here."""
    try:
        Vdso(abi).try_writing()
    except OSError as error:
        raise ChiprigError(
            f"this kernel forbids writing to a program's vDSO through /proc ({error.strerror})"
        ) from None
