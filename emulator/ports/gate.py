"""What a TCP client has to get past before any of its bytes reach a session."""

import hmac
import re

from chiprig.emulator.ports.stream import HangUp, Session

MAX_AUTH_BYTES = 1024

# A web page can make a browser send a request to any port, with a body of the page's choosing.
_BROWSER_OPENINGS = (
    *(b"%s /" % verb for verb in b"GET HEAD POST PUT PATCH DELETE OPTIONS".split()),
    b"\x16\x03\x01",  # a TLS ClientHello
)
_NOT_HTTP = (
    b"HTTP/1.1 400 Bad Request\r\nContent-Type: text/plain\r\nConnection: close\r\n\r\n"
    b"This is chiprig's port for drivers. The dashboard and REST are on its --http-port.\n"
)
_AUTH = re.compile(rb"\s*auth\s+(.*?)\s*", re.IGNORECASE)


class Gate:
    """Turns browsers away, and if there is a token wants `auth TOKEN` as the first line."""

    def __init__(self, session: Session, token: str | None) -> None:
        self._session = session
        self._token = token
        self._opening = b""
        self._open = False

    def receive(self, data: bytes) -> None:
        if self._open:
            self._session.receive(data)
        else:
            self._opening += data

    def respond(self) -> bytes | None:
        if self._open:
            return self._session.respond()
        opening, reply = self._opening, b""
        if opening.startswith(_BROWSER_OPENINGS):
            raise HangUp(_NOT_HTTP)
        if any(each.startswith(opening) for each in _BROWSER_OPENINGS):
            return None
        if self._token:
            line, newline, opening = opening.partition(b"\n")
            if not newline and len(line) <= MAX_AUTH_BYTES:
                return None
            given = _AUTH.fullmatch(line[:MAX_AUTH_BYTES])
            if not given:
                raise HangUp(
                    b"error this server needs a token: set CHIPRIG_TOKEN, or send auth TOKEN\n"
                )
            if not hmac.compare_digest(given[1], self._token.encode()):
                raise HangUp(b"error wrong token; give the one that the server was started with\n")
            reply = b"ok\n"
        self._open, self._opening = True, b""
        self._session.receive(opening)
        return reply

    def close(self) -> None:
        self._session.close()
