"""Requests and replies on one channel, kept in step: a reply reaches only the request that asked.

Replies carry no number, so they are told apart by their order. Where that is in doubt, a request
goes after a mark: a `ping` with a word that nobody has used, whose reply comes just before ours.
"""

import os
import time

from chiprig.clients.channels import Channel
from chiprig.protocols.remote.line import CANCEL

_CANCELLED = b"that line was cancelled"


class Conversation:
    def __init__(self, channel: Channel) -> None:
        self.channel = channel
        self.refusal = b""  # the last error on the way to a mark: a server's reason for hanging up
        self._received = bytearray()
        self._in_step = True
        self._begun = 0

    def exchange(self, request: bytes, timeout_s: float | None) -> bytes:
        """On a channel that nothing else writes to."""
        if not self._in_step:
            self.catch_up(timeout_s)
        self._in_step = False  # it stays so if Ctrl-C comes before the reply
        self.channel.send(request)
        reply = self._read_line()
        self._in_step = True
        return reply

    def exchange_marked(self, request: bytes, timeout_s: float | None) -> bytes:
        """On a channel that others write to as well, and that a signal handler may cut in on."""
        if not self._in_step:
            self.catch_up(timeout_s)
        self._in_step = False
        self._begun = turn = self._begun + 1
        try:
            self._pass_mark(b"", request, timeout_s)
            reply = self._read_line()
        except OSError:
            # If a handler took the bytes that were waiting, pyserial thinks that the port has gone.
            if self._begun == turn:
                raise
        if self._begun != turn:
            raise CutInError
        self._in_step = True
        return reply

    def catch_up(self, timeout_s: float | None, opening: bytes = b"") -> None:
        """Spoil any half line that was sent, and drop every reply that is still to come."""
        self._pass_mark(opening, b"", timeout_s)
        self.refusal = b""

    def _pass_mark(self, before: bytes, after: bytes, timeout_s: float | None) -> None:
        turn, mark = self._begun, os.urandom(8).hex().encode()
        self.channel.send(b"%s%s\nping %s\n%s" % (before, CANCEL.encode(), mark, after))
        deadline = None if timeout_s is None else time.monotonic() + timeout_s
        while mark not in (line := self._read_line(deadline)):
            if self._begun != turn:
                raise CutInError
            if line.startswith(b"error ") and _CANCELLED not in line:
                self.refusal = line

    def _read_line(self, deadline: float | None = None) -> bytes:
        """With a deadline, a device that chatters without end is a time-out too."""
        latest: bytes | bytearray = self._received
        while b"\n" not in latest:
            if deadline and time.monotonic() > deadline:
                raise TimeoutError
            latest = self.channel.receive()
            self._received += latest
        reply, _, self._received = self._received.partition(b"\n")
        return bytes(reply)


class CutInError(Exception):
    """A signal handler made a request in the middle of this one, and passed over its reply."""
