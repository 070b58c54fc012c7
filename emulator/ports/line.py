"""The line protocol, served: one request a line, one reply a line, in order."""

import itertools
import json
import logging
import re
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from chiprig.emulator.ports.line_buses import I2C_USAGE, SPI_USAGE, BusRequests
from chiprig.emulator.rig.live import BusHeldError, ClockMode, LiveRig
from chiprig.emulator.sim.clock import NEVER
from chiprig.emulator.sim.faults import OPTIONS
from chiprig.protocols import events
from chiprig.protocols.bus import BusError
from chiprig.protocols.errors import ChiprigError, describe_failure, quote, suggest
from chiprig.protocols.quantity import parse_duration_ns
from chiprig.protocols.remote import line

# Requests that a view answers: by usage, its help and a function from the rest of the line to JSON.
Queries = Mapping[str, tuple[str, Callable[[LiveRig, str], Any]]]

# From the rest of its line to the text after `ok`. One that takes long gives an iterator over its
# whole reply instead, and other clients have their turns between the pieces.
Command = Callable[[str], str | Iterator[str]]

USAGE = {
    **I2C_USAGE,
    **SPI_USAGE,
    "get PATH": "a signal's value",
    "set PATH VALUE": "set an input; or several at one instant, from a JSON object",
    "untimed PATH VALUE": "as set, for an edge whose time is not to be judged",
    "step TIME": "advance the clock, as in: step 25ms",
    "clock [realtime|manual|external]": "the time, and what moves it",
    "clock hold MODE|release": "change what moves it, for as long as this client stays",
    "clock next": "the time before which the rig does nothing by itself, or null",
    "clock idle TIME": "step to that, TIME at most, and give how far; null if time is not yours",
    "events [SINCE_NS]": "transfers, changes of signals and findings, in order",
    "findings [RESETS]": "what has been done wrong; or all since the rig had had so many resets",
    "loose-ends": "the findings and hints that hold if the driver has now finished",
    "inject KIND i2c=BUS|spi=BUS [NAME=VALUE]...": "make coming transfers fail",
    "faults [clear]": "the injected faults that have yet to strike",
    "layout": "the rig's buses, devices and pins",
    "adapter NAME": "what is wired to an MCU or a serial adapter",
    "report": "every signal's value, and the findings",
    "reset": "back to time 0, with no findings",
    "auth TOKEN": "the first line, if the server has a token",
    "ping [WORD]": "gives the word back",
    "help": "this",
}


class LineSession:
    def __init__(self, live: LiveRig, queries: Queries) -> None:
        self._live = live
        self._buses = BusRequests(live)
        self._lines: deque[bytes] = deque()
        self._partial = bytearray()
        self._pieces: Iterator[str] | None = None  # of the reply that is under way
        self._commands: dict[str, Command] = {
            "i2c": self._buses.i2c,
            "spi": self._buses.spi,
            "get": self._get,
            "set": self._set,
            "untimed": self._untimed,
            "step": self._step,
            "clock": self._clock,
            "events": self._events,
            "findings": self._findings,
            "loose-ends": _bare(self._loose_ends),
            "inject": self._inject,
            "faults": self._faults,
            "layout": _bare(lambda: _json(live.rig.layout())),
            "adapter": self._adapter,
            "report": _bare(self._report),
            "reset": _bare(self._reset),
            "auth": lambda token: "",  # here, one is not needed or was given already
            "ping": lambda word: _json(word[:64]) if word else "",
            "help": lambda topic: _json(USAGE | {key: q[0] for key, q in queries.items()}),
        }
        for usage, (_, answer) in queries.items():
            self._commands[usage.split()[0]] = self._asking(answer)

    def receive(self, data: bytes) -> None:
        *whole, rest = data.split(b"\n")
        if whole and self._partial:
            whole[0] = b"".join((self._partial, whole[0]))
            self._partial.clear()
        self._lines.extend(whole)
        # Of a line that is too long already, only the fact need be kept.
        if rest and len(self._partial) <= line.MAX_LINE_BYTES:
            self._partial += rest

    def respond(self) -> bytes | None:
        if not self._lines:
            return None
        try:
            result = self._pieces or self._run(self._lines[0])
            if isinstance(result, str):
                reply = f"ok{result}\n"
            else:
                self._pieces = result
                if (piece := next(result, None)) is not None:
                    return piece.encode()
                reply = "\n"
        except BusHeldError:
            raise
        except (BusError, ChiprigError) as error:
            reply = line.format_failure(error) + "\n"
        except Exception as error:
            self._live.log_crash(error, "a request crashed")
            reply = f"error {describe_failure(error)}\n"
        self._pieces = None
        self._lines.popleft()
        return reply.encode(errors="replace")

    def client_left(self) -> None:
        if self._partial.strip():
            logging.getLogger("chiprig").warning(
                "a client left in the middle of a line, which was not run; a request ends in a "
                "line break, and a long script must read its replies"
            )
        self._partial.clear()

    def close(self) -> None:
        self.client_left()
        self._buses.close()
        self._live.release_mode(self)

    def _run(self, request: bytes) -> str | Iterator[str]:
        if len(request) > line.MAX_LINE_BYTES:
            raise ChiprigError(f"a line has {line.MAX_LINE_BYTES} bytes at most")
        words = request.decode(errors="replace").split(None, 1)
        if not words:
            raise ChiprigError("an empty line is no request; try: help")
        rest = words[1].rstrip() if len(words) > 1 else ""
        if (rest or words[0])[-1] == line.CANCEL:
            raise ChiprigError("that line was cancelled")
        command = self._commands.get(words[0]) or self._find(words[0])
        return command(rest)

    def _find(self, word: str) -> Command:
        name = word.removeprefix("\ufeff").lower()
        if name not in self._commands:
            raise ChiprigError(f"no command {quote(word)}; {suggest(name, self._commands)}")
        return self._commands[name]

    def _asking(self, answer: Callable[[LiveRig, str], Any]) -> Callable[[str], str]:
        return lambda rest: _json(answer(self._live, rest))

    def _get(self, path: str) -> str:
        if not path:
            raise ChiprigError("get takes a path, as in: get backlight.leda1_ma")
        return _json(self._live.sync()[path])

    def _set(self, rest: str) -> str:
        if rest.startswith("{"):
            values = line.parse_value(rest)
        else:
            words = rest.split(None, 1)
            values = {words[0]: line.parse_value(words[1])} if len(words) == 2 else None
        if not isinstance(values, dict):
            raise ChiprigError("set takes a path and a value, as in: set backlight.en 0")
        self._live.sync().internals.update(values, self._buses)
        return ""

    def _untimed(self, rest: str) -> str:
        with self._live.circuit.stopwatch.stopped():
            return self._set(rest)

    def _step(self, duration: str) -> str | Iterator[str]:
        circuit = self._live.sync().internals
        events = circuit.stepping(duration)
        # A simulator steps before each request, and mostly past no event.
        for _ in events:
            return self._step_on(events)
        return f" {circuit.clock.now}"

    def _step_on(self, events: Iterator[None]) -> Iterator[str]:
        yield ""
        for _ in events:
            yield ""
        yield f"ok {self._live.rig.now_ns}"

    def _adapter(self, name: str) -> str:
        hookups = self._live.circuit.spec.hookups
        if name.lower() not in hookups:
            raise ChiprigError(f"no adapter {quote(name)}; {suggest(name, hookups)}")
        return _json(hookups[name.lower()].to_json())

    def _report(self) -> Iterator[str]:
        pieces = self._live.sync().internals.report_pieces()
        return itertools.chain(["ok "], pieces)

    def _events(self, since: str) -> Iterator[str]:
        if not re.fullmatch("[0-9]{0,19}", since):
            raise ChiprigError(f"events takes a time in nanoseconds or nothing, not {quote(since)}")
        happened = self._live.sync().events(int(since or 0))
        yield "ok ["
        for number, event in enumerate(happened):
            yield ", " * (number > 0) + json.dumps(events.to_json(event))
        yield "]"

    def _findings(self, resets: str = "") -> str:
        circuit = self._live.sync().internals
        since = line.parse_integer(resets, "a count of resets", 10**9) if resets else circuit.resets
        return _json([finding.to_json() for finding in circuit.log.since(since)])

    def _loose_ends(self) -> str:
        findings, hints = self._live.sync().loose_ends()
        return _json({"findings": [finding.to_json() for finding in findings], "hints": hints})

    def _clock(self, rest: str) -> str:
        match rest.lower().split():
            case []:
                pass
            case ["next"]:
                due_ns = self._live.sync().internals.clock.due
                return _json(None if due_ns == NEVER else due_ns)
            case ["idle", _]:
                return _json(self._live.idle(parse_duration_ns(rest.split()[1])))
            case ["release"]:
                self._live.release_mode(self)
            case ["hold", mode]:
                self._live.hold_mode(self, _parse_mode(mode))
            case _:
                self._live.mode = _parse_mode(rest)
        now_ns, resets = self._live.sync().now_ns, self._live.circuit.resets
        return _json({"mode": self._live.mode, "now_ns": now_ns, "resets": resets})

    def _inject(self, rest: str) -> str:
        words, options = line.split_options(rest.split(), OPTIONS)
        if len(words) != 1:
            raise ChiprigError("inject takes a kind and options, as in: inject nack i2c=1 times=2")
        numbers = {
            name: line.parse_integer(value.lower(), f"a value for {name}", 10**9)
            for name, value in options.items()
            if name not in ("spi", "rate")
        }
        self._live.sync().inject(words[0].lower(), **options | numbers)
        return ""

    def _faults(self, rest: str) -> str:
        if rest.lower() not in ("", "clear"):
            raise ChiprigError(f"faults takes clear or nothing, not {quote(rest)}")
        if not rest:
            return _json(self._live.rig.faults)
        self._live.rig.clear_faults()
        return ""

    def _reset(self) -> str:
        self._live.reset()
        return ""


def _json(value: Any) -> str:
    return " null" if value is None else " " + json.dumps(value)


def _parse_mode(word: str) -> ClockMode:
    if word.lower() not in tuple(ClockMode):
        raise ChiprigError(f"no clock {quote(word)}; {suggest(word, ClockMode)}")
    return ClockMode(word.lower())


def _bare(run: Callable[[], str | Iterator[str]]) -> Command:
    def command(rest: str) -> str | Iterator[str]:
        if rest:
            raise ChiprigError(f"that command takes nothing more, not {quote(rest)}")
        return run()

    return command
