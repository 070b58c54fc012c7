"""QEMU's side and a guest's driver, in small. It shares no code with chiprig."""

import asyncio
import mmap
import os
import socket
import struct

from support import PATIENCE_S

MEMORY = 0x20000
GUEST, USER = 0x1000_0000, 0x7F00_0000_0000  # where the memory is, to the guest and to QEMU
TABLE, AVAILABLE, USED, BUFFERS = 0x0000, 0x0400, 0x0500, 0x1000
NEXT, WRITE, INDIRECT = 1, 2, 4
FAIL_NEXT, READ = 1, 2
FEATURES = 1 | 1 << 28 | 1 << 29 | 1 << 30 | 1 << 32


async def until(condition):
    async with asyncio.timeout(PATIENCE_S):
        while not condition():
            await asyncio.sleep(0)


class FrontEnd:
    def __init__(self, path):
        self.socket = socket.socket(socket.AF_UNIX)
        self.socket.connect(str(path))
        self.socket.setblocking(False)
        self.memory_fd = os.memfd_create("guest")
        os.ftruncate(self.memory_fd, MEMORY)
        self.memory = mmap.mmap(self.memory_fd, MEMORY)
        self.kick_fd, self.call_fd = (os.eventfd(0, os.EFD_NONBLOCK) for _ in range(2))

    def close(self):
        if not self.memory.closed:
            self.socket.close()
            self.memory.close()
            for fd in (self.memory_fd, self.kick_fd, self.call_fd):
                os.close(fd)

    # ---- QEMU

    def send(self, request, layout="", *values, fds=()):
        payload = struct.pack("=" + layout, *values)
        socket.send_fds(self.socket, [struct.pack("=III", request, 1, len(payload)) + payload], fds)

    async def ask(self, request, *payload):
        """The reply's payload, or None if the back end has hung up."""
        try:
            self.send(request, *payload)
            async with asyncio.timeout(PATIENCE_S):
                reply = await asyncio.get_running_loop().sock_recv(self.socket, 20)
        except ConnectionError:
            return None
        return reply[12:] or None

    async def alive(self):
        return await self.ask(1) is not None

    def set_up(self, size=4, base=0, features=FEATURES):
        """The messages that start the queue, as arguments for `send`."""
        self.size, self.index, self._free = size, base, BUFFERS
        self.memory[:BUFFERS] = bytes(BUFFERS)
        for ring in (AVAILABLE, USED):
            struct.pack_into("<H", self.memory, ring + 2, base)
        return [
            ((2, "Q", features), []),
            ((5, "II4Q", 1, 0, GUEST, MEMORY, USER, 0), [self.memory_fd]),
            ((8, "II", 0, size), []),
            ((10, "II", 0, base), []),
            ((9, "II4Q", 0, 0, USER + TABLE, USER + USED, USER + AVAILABLE, 0), []),
            ((12, "Q", 0), [self.kick_fd]),
            ((13, "Q", 0), [self.call_fd]),
            *([((18, "II", 0, 1), [])] if features & 1 << 30 else []),
        ]

    async def start(self, **options):
        for arguments, fds in self.set_up(**options):
            self.send(*arguments, fds=fds)
        assert await self.alive()
        return self

    # ---- The guest

    def allocate(self, data):
        at, self._free = self._free, self._free + len(data)
        self.memory[at : self._free] = data
        return GUEST + at

    def offer(self, *descriptor):
        head = self.index % self.size
        struct.pack_into("<QIHH", self.memory, TABLE + 16 * head, *descriptor)
        struct.pack_into("<H", self.memory, AVAILABLE + 4 + 2 * head, head)
        self.index = self.index + 1 & 0xFFFF
        struct.pack_into("<H", self.memory, AVAILABLE + 2, self.index)

    def offer_table(self, descriptors):
        table = b"".join(struct.pack("<QIHH", *each) for each in descriptors)
        self.offer(self.allocate(table), len(table), INDIRECT, 0)

    def queue(self, address, what, flags=0):
        """A write of bytes, or a read of so many. Returns where its data and status will be."""
        read = isinstance(what, int)
        header = self.allocate(struct.pack("<HHI", address << 1, 0, flags | read * READ))
        length = what if read else len(what)
        data, status = self.allocate(bytes(what)), self.allocate(b"\x55")
        self.offer_table(
            [
                (header, 8, NEXT, 1 if length else 2),
                (data, length, NEXT | read * WRITE, 2),
                (status, 1, WRITE, 0),
            ]
        )
        return slice((data if read else status) - GUEST, status + 1 - GUEST)

    def kick(self):
        os.eventfd_write(self.kick_fd, 1)

    def word(self, offset):
        return struct.unpack_from("<H", self.memory, offset)[0]

    @property
    def finished(self):
        return self.word(USED + 2) == self.index

    async def replies(self, places):
        await until(lambda: self.finished)
        assert os.eventfd_read(self.call_fd)
        return [self.memory[place] for place in places]

    async def transfer(self, *messages):
        """Each message's reply: the bytes that it read, and then its status."""
        places = [self.queue(*message, FAIL_NEXT) for message in messages[:-1]]
        places.append(self.queue(*messages[-1]))
        self.kick()
        return await self.replies(places)
