"""A session for each TCP client."""

import asyncio
import socket
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

from chiprig.emulator.ports.gate import Gate
from chiprig.emulator.ports.stream import Session, Stream

MAX_CONNECTIONS = 500  # on one port


@asynccontextmanager
async def serve_tcp(
    listener: socket.socket, new_session: Callable[[], Session], token: str | None
) -> AsyncIterator[None]:
    clients: set[Stream] = set()

    class Client(Stream):
        def connection_made(self, transport: asyncio.BaseTransport) -> None:
            super().connection_made(transport)
            if len(clients) < MAX_CONNECTIONS:
                clients.add(self)
                return
            self._transport.write(b"error the server takes %d connections at most\n" % len(clients))
            self._transport.close()

        def connection_lost(self, exc: Exception | None) -> None:
            clients.discard(self)
            super().connection_lost(exc)

    server = await asyncio.get_running_loop().create_server(
        lambda: Client(Gate(new_session(), token)), sock=listener, backlog=MAX_CONNECTIONS
    )
    try:
        yield
    finally:
        server.close()
        for client in list(clients):
            client.abort()
        await asyncio.sleep(0)  # for their connection_lost
