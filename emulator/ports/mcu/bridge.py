"""Runs firmware in its MCU's Node bridge, and is the other end of that bridge's connection.

The bridge's requests are passed on to a rig's `Port`. Those that begin with `bridge` are for us:
they fetch the serial port's input, and say how the run went.
"""

import json
import os
import select
import shutil
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO, Any

from chiprig.emulator.ports.mcu.firmware import Firmware
from chiprig.emulator.ports.mcu.port import Port
from chiprig.emulator.ports.mcu.rules import RULES
from chiprig.emulator.ports.mcu.shared_core import SharedCore
from chiprig.emulator.sim.clock import MS, SECOND
from chiprig.emulator.sim.findings import at_the_end
from chiprig.protocols.errors import ChiprigError
from chiprig.protocols.finding import Finding

_PACKAGES = {"uno": "avr8js", "pico": "rp2040js@1.4.3"}
_READ_BYTES = 65536
# A wait is a hang once it has taken half the run, within these bounds. SMBus gives up after 35 ms,
# and Linux after a second.
_LEAST_HANG_NS, _SURE_HANG_NS = 50 * MS, SECOND
_LONGEST_WAIT_MS = 100  # the bridge may be held up by whoever reads its output, and we must stop


@dataclass
class Ending:
    failure: str | None = None  # why the firmware could not go on
    hung: bool = False  # the failure is a wait that never ended
    exited: bool = False  # the failure is the firmware's own word: a panic, an abort or an exit
    findings: list[Finding] = field(default_factory=list)  # about the MCU, so not in the rig's log
    notes: list[str] = field(default_factory=list)  # what else the user should know


def run_firmware(
    firmware: Firmware,
    port: Port,
    for_ns: int,
    *,
    stdin: int | None = None,
    stdout: int | IO[Any] | None = None,
    paced: bool = False,
    stopped: Callable[[], bool] = lambda: False,
) -> Ending:
    """Run it from reset for so long, or until it crashes or `stopped` is true.

    Its serial port reads the descriptor `stdin`, if any, and writes to `stdout`, as `Popen` takes
    that. When `paced`, it does not get ahead of the wall clock.
    """
    node = shutil.which("node") or shutil.which("nodejs")
    if not node:
        raise ChiprigError(
            "firmware runs in Node.js, which is not installed; "
            f"run: apt install nodejs npm && npm install {_PACKAGES[firmware.mcu]}"
        )
    run = _Run(firmware.mcu, port, for_ns, stdin, paced)
    # A round trip over a socket takes half as long again.
    with (
        _pipe() as (requests, their_requests),
        _pipe() as (their_replies, replies),
        TemporaryFile("w+") as job,
        TemporaryFile() as errors,
    ):
        json.dump(firmware.memories | {"for_ns": for_ns}, job)
        job.seek(0)
        script = Path(__file__).with_name(firmware.mcu) / "main.mjs"
        theirs = their_requests.fileno(), their_replies.fileno()
        command = [node, str(script), *map(str, theirs)]
        with subprocess.Popen(
            command, stdin=job, stdout=stdout, stderr=errors, pass_fds=theirs
        ) as bridge:
            their_requests.close()
            their_replies.close()
            # Once our ends are closed, the bridge ends at its next request.
            with requests, replies, closing(SharedCore(bridge.pid)) as core:
                run.serve(requests.fileno(), replies.fileno(), core, stopped)
            if run.ended or stopped():
                bridge.kill()  # or it would first finish compiling code that it will never run
        if not run.ended and not stopped():
            errors.seek(0)
            raise ChiprigError(_last_words(errors.read(), bridge.returncode))
    return run.ending


class _Run:
    def __init__(self, mcu: str, port: Port, for_ns: int, stdin: int | None, paced: bool) -> None:
        self.ending = Ending()
        self.ended = False
        self._mcu = mcu
        self._port = port
        self._hang_ns = min(max(for_ns // 2, _LEAST_HANG_NS), _SURE_HANG_NS)
        self._stdin = stdin
        self._paced = paced
        self._began_ns = 0

    def serve(
        self, requests: int, replies: int, core: SharedCore, stopped: Callable[[], bool]
    ) -> None:
        readable = select.poll()
        readable.register(requests, select.POLLIN)
        partial = b""
        while not (self.ended or stopped()):
            core.will_wait()
            if not readable.poll(_LONGEST_WAIT_MS):
                continue
            core.woke()
            if not (received := os.read(requests, _READ_BYTES)):
                return
            *lines, partial = (partial + received).split(b"\n")
            unsent = b"".join(map(self._answer, lines))
            try:
                while unsent:
                    unsent = unsent[os.write(replies, unsent) :]
            except BrokenPipeError:
                return

    def _answer(self, request: bytes) -> bytes:
        if not request.startswith(b"bridge "):
            return self._port(request + b"\n")
        _, verb, rest = request.decode().split(" ", 2)
        typed = b""
        if verb == "slice":
            now_ns, room = map(int, rest.split())
            self._keep_pace(now_ns)
            typed = self._read_input(room)
        elif verb == "note":
            self.ending.notes.append(rest)
        elif verb == "warn":
            self._warn(*rest.split(" ", 1))
        else:
            self._end(**json.loads(rest))
        return f"ok {list(typed)}\n".encode()

    def _warn(self, name: str, message: str) -> None:
        (rule,) = (rule for rule in RULES if rule.name == name)
        now_ns = json.loads(self._port(b"clock\n").removeprefix(b"ok "))["now_ns"]
        self.ending.findings.append(at_the_end(rule, self._mcu, now_ns, message))

    def _keep_pace(self, now_ns: int) -> None:
        if not now_ns:
            self._began_ns = time.monotonic_ns()
        elif self._paced:
            time.sleep(max(0, self._began_ns + now_ns - time.monotonic_ns()) / SECOND)

    def _read_input(self, room: int) -> bytes:
        """What has come so far. The firmware never waits for more."""
        if self._stdin is None or not room:
            return b""
        try:
            # A job in the background would be stopped for reading its terminal.
            if os.isatty(self._stdin) and _is_in_the_background(self._stdin):
                return b""
            ready, _, _ = select.select([self._stdin], [], [], 0)
            return os.read(self._stdin, room) if ready else b""
        except OSError:  # it is closed, or cannot be read, as under nohup
            return b""

    def _end(
        self,
        crash: dict[str, Any] | None,
        stall: dict[str, Any] | None,
        unstopped: list[tuple[str, int]],
        touched: bool,
        warnings: dict[str, int],
    ) -> None:
        self.ended = True
        self.ending.findings = [replace(f, count=warnings[f.message]) for f in self.ending.findings]
        # The end of the run may cut a transaction short, but one that has long been idle is over.
        for bus, idle_ns in unstopped:
            if idle_ns >= self._hang_ns:
                self._port(f"i2c {bus} abandon\n".encode())
        if crash:
            self.ending.failure = _failure(crash["time_ns"], crash["pc"], crash["what"])
            self.ending.exited = crash["exited"]
        elif stall and stall["idle_ns"] is None:
            self.ending.notes.append(f"the firmware gave up on {stall['what']}, and left it so")
        elif stall and stall["idle_ns"] >= self._hang_ns:
            what = f"hung on {stall['what']}; if it has a time-out, raise --for"
            self.ending.failure = _failure(stall["since_ns"], stall["pc"], what)
            self.ending.hung = True
        elif stall:
            since = f"since {stall['since_ns'] / MS:.3f} ms"
            self.ending.notes.append(f"the run ended in a wait, {since}, on {stall['what']}")
        elif not touched:
            self.ending.notes.append(
                "the firmware touched no chip; "
                f"check its addresses, its pins against [adapters.{self._mcu}], and --for"
            )


@contextmanager
def _pipe() -> Iterator[tuple[IO[bytes], IO[bytes]]]:
    reading, writing = os.pipe()
    with os.fdopen(reading, "rb", 0) as reader, os.fdopen(writing, "wb", 0) as writer:
        yield reader, writer


def _failure(time_ns: float, pc: int, what: str) -> str:
    return f"after {time_ns / MS:.3f} ms, at 0x{pc:x}, the firmware {what}"


def _is_in_the_background(terminal: int) -> bool:
    with suppress(OSError):  # it is not our controlling terminal
        return os.tcgetpgrp(terminal) != os.getpgrp()
    return False


def _last_words(errors: bytes, code: int) -> str:
    lines = errors.decode(errors="replace").strip().splitlines()
    if len(lines) == 1:
        return lines[0]
    cause = next((f": {line}" for line in lines if "Error" in line), "")
    return f"Node.js ended with code {code}{cause}; the bridge needs version 18 or later"
