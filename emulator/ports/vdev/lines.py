"""The rig's [gpio] lines: who holds each, how it is set up, and its edges."""

import errno
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from chiprig.emulator.ports.vdev.board import Board
from chiprig.emulator.sim.clock import US
from chiprig.protocols.gpio_cdev import (
    DIRECTION,
    EDGES,
    NAME_BYTES,
    Change,
    Edge,
    Flag,
    LineInfo,
    Request,
    Setting,
)
from chiprig.protocols.ioctl import refusal

OnEdge = Callable[["Line", Edge, int], None]  # with its timestamp


class Line:
    def __init__(self, offset: int, path: str, drivable: bool) -> None:
        self.offset = offset
        self.path = path
        self.drivable = drivable
        self.consumer = b""
        self.flags = Flag.INPUT
        self.debounce_us = 0
        self.on_edge: OnEdge | None = None
        # These are kept only while the line is followed.
        self.level = self.raw_level = False  # after the debouncer, and before
        self.raw_since_ns = 0

    @property
    def followed(self) -> bool:
        return bool(self.flags & EDGES or self.debounce_us)

    def info(self) -> LineInfo:
        name = self.path.encode()[:NAME_BYTES]
        return LineInfo(self.offset, name, self.consumer, self.flags, self.debounce_us)

    def through_polarity(self, level: bool) -> bool:
        return level != (Flag.ACTIVE_LOW in self.flags)


class Lines:
    def __init__(self, board: Board, pins: Sequence[Mapping[str, Any]]) -> None:
        self.all = [Line(at, pin["path"], pin["drivable"]) for at, pin in enumerate(pins)]
        self.followed: list[Line] = []
        self.watchers: list[Callable[[Line, Change], None]] = []
        self._board = board
        self._epoch_ns: int | None = None  # CLOCK_MONOTONIC at the rig's time 0

    def at(self, offset: int) -> Line:
        if offset >= len(self.all):
            raise refusal(errno.EINVAL)
        return self.all[offset]

    def request(self, request: Request, on_edge: OnEdge) -> list[Line]:
        lines = [self.at(offset) for offset in request.offsets]
        if len(set(lines)) < len(lines) or any(Flag.USED in line.flags for line in lines):
            raise refusal(errno.EBUSY)
        self._set_up(dict(zip(lines, request.settings, strict=True)))
        for line in lines:
            line.consumer, line.on_edge = request.consumer or b"?", on_edge
            self._announce(line, Change.REQUESTED)
        return lines

    def configure(self, lines: Sequence[Line], settings: Sequence[Setting]) -> None:
        """Change lines that are held. One whose setting has no direction stays as it is."""
        pairs = zip(lines, settings, strict=True)
        changed = {line: setting for line, setting in pairs if setting.flags & DIRECTION}
        self._set_up(changed)
        for line in changed:
            self._announce(line, Change.CONFIG)

    def release(self, lines: Sequence[Line]) -> None:
        """The pins keep their direction and level."""
        for line in lines:
            line.flags &= DIRECTION
            line.consumer, line.debounce_us, line.on_edge = b"", 0, None
            self._announce(line, Change.RELEASED)
        self.followed = [line for line in self.all if line.followed]

    def get(self, line: Line) -> bool:
        if line.debounce_us:
            self.follow()
        return line.through_polarity(
            line.level if line.debounce_us else self._board.level(line.path)
        )

    def put(self, values: Mapping[Line, bool]) -> None:
        if not all(Flag.OUTPUT in line.flags for line in values):
            raise refusal(errno.EPERM)
        self._drive({line: line.through_polarity(value) for line, value in values.items()})

    def follow(self) -> None:
        """Pass on the edges that have come since the last call."""
        samples, now_ns = self._board.history({line.path for line in self.followed})
        if self._board.realtime or self._epoch_ns is None:
            self._epoch_ns = time.monotonic_ns() - now_ns
        for time_ns, path, level in samples:
            for line in self.followed:
                self._settle(line, time_ns, self._epoch_ns)
                if line.path == path and level != line.raw_level:
                    line.raw_level, line.raw_since_ns = level, time_ns
                    self._settle(line, time_ns, self._epoch_ns)

    def _settle(self, line: Line, now_ns: int, epoch_ns: int) -> None:
        steady_ns = line.raw_since_ns + line.debounce_us * US
        if line.level == line.raw_level or now_ns < steady_ns:
            return
        line.level = line.raw_level
        rose = line.through_polarity(line.level)
        if line.on_edge and (Flag.EDGE_RISING if rose else Flag.EDGE_FALLING) in line.flags:
            if Flag.EVENT_CLOCK_REALTIME in line.flags:
                epoch_ns += time.time_ns() - time.monotonic_ns()
            line.on_edge(line, Edge.RISING if rose else Edge.FALLING, epoch_ns + steady_ns)

    def _set_up(self, settings: Mapping[Line, Setting]) -> None:
        levels = {
            line: setting.value != (Flag.ACTIVE_LOW in setting.flags)
            for line, setting in settings.items()
            if Flag.OUTPUT in setting.flags
        }
        if not all(line.drivable for line in levels):
            raise refusal(errno.EIO)  # as from a controller whose pin is only an input
        self.follow()
        self._drive(levels)
        for line, (flags, _, debounce_us) in settings.items():
            was_followed = line.followed
            line.flags = flags | Flag.USED | (0 if flags & DIRECTION else line.flags & DIRECTION)
            line.debounce_us = debounce_us
            if line.followed and not was_followed:
                line.level = line.raw_level = self._board.level(line.path)
        self.followed = [line for line in self.all if line.followed]

    def _drive(self, levels: Mapping[Line, bool]) -> None:
        if levels:
            self._board.update({line.path: "high" if up else "low" for line, up in levels.items()})

    def _announce(self, line: Line, change: Change) -> None:
        for watcher in self.watchers:
            watcher(line, change)
