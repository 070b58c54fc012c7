"""Keeps a race in lgpio, which a busy machine loses and a Pi all but never does, from a driver.

lgpio starts a thread for edges when it opens the chip. That thread looks for work, finds none and
then waits to be signalled, with no lock held in between. If a line is claimed for alerts in that
gap, the signal is lost and no callback ever runs. So its first claim waits for the thread.
"""

import time
from contextlib import suppress
from weakref import WeakSet

from chiprig.emulator.ports.vdev.devices.file import File
from chiprig.emulator.ports.vdev.seccomp import threads
from chiprig.emulator.ports.vdev.seccomp.listener import Call
from chiprig.protocols.linux import gpio_cdev as uapi

CLAIMS = {
    uapi.V1_GET_LINEHANDLE: (uapi.V1_HANDLE_REQUEST.size, uapi.parse_v1_handle_request),
    uapi.V1_GET_LINEEVENT: (uapi.V1_EVENT_REQUEST.size, uapi.parse_v1_event_request),
    uapi.V2_GET_LINE: (uapi.V2_REQUEST.size, uapi.parse_v2_request),
}
_CONSUMER = b"lg"
_NEW_TICKS = 3  # of CPU time. A thread that has had more is busy with work of the program's own
_LOOK_S = 0.0001
_MOST_S = 1


class FirstClaims:
    def __init__(self) -> None:
        self._claimed: WeakSet[File] = WeakSet()

    def before(self, call: Call, chip: File, request: int, argument: int) -> None:
        if chip in self._claimed:
            return
        self._claimed.add(chip)
        size, parse = CLAIMS[request]
        with suppress(OSError):  # the chip refuses a bad request
            if parse(call.read(argument, size)).consumer == _CONSUMER:
                _wait_for_new_threads(call.thread)


def _wait_for_new_threads(caller: int) -> None:
    until_s = time.monotonic() + _MOST_S
    # Two looks, since one thread can wake another in the midst of one.
    while (_has_new_thread(caller) or _has_new_thread(caller)) and time.monotonic() < until_s:
        time.sleep(_LOOK_S)


def _has_new_thread(caller: int) -> bool:
    return any(
        threads.state(thread) == threads.RUNNING and threads.own_ticks(thread) < _NEW_TICKS
        for thread in threads.members(caller)
        if thread != caller
    )
