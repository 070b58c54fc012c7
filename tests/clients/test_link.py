"""A reply reaches only the request that asked, and every address fails in the documented way."""

import asyncio
import os
import select
import signal
import socket
import threading
import traceback
from contextlib import contextmanager, suppress

import pytest
import serial

from chiprig.clients import AsyncConnection, ChiprigError, Connection, Read, Write
from support import PATIENCE_S, served

pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")


def address_of(server, kind):
    return {"tcp": server.tcp, "socket": f"socket://{server.tcp}", "pty": server.pty["line"]}[kind]


@pytest.fixture(params=["tcp", "socket", "pty"])
def address(request, server):
    return address_of(server, request.param)


def ask_blocking(address, token=None, timeout_s=PATIENCE_S):
    with Connection(address, token, timeout_s) as rig:
        return rig["pmic.en"]


def ask_with_asyncio(address, token=None, timeout_s=PATIENCE_S):
    async def ask():
        async with AsyncConnection(address, token, timeout_s) as rig:
            return await rig.get("pmic.en")

    return asyncio.run(ask())


@pytest.fixture(params=[ask_blocking, ask_with_asyncio])
def ask(request):
    return request.param


@contextmanager
def forked(act):
    if not (pid := os.fork()):
        try:
            signal.signal(signal.SIGALRM, signal.SIG_DFL)
            signal.alarm(PATIENCE_S)
            act()
            os._exit(0)
        except BaseException:
            traceback.print_exc()
        finally:
            os._exit(1)
    try:
        yield
    finally:
        status = os.waitpid(pid, 0)[1]
    assert status == 0


@contextmanager
def while_awaiting_a_reply(act):
    """Has a signal handler call `act` once, in the middle of a request."""
    done = threading.Event()

    def handle(number, frame):
        callers = [each.f_code.co_name for each, _ in traceback.walk_stack(frame)]
        if "receive" in callers and "handle" not in callers and not done.is_set():
            done.set()
            act()

    def keep_signalling():
        while not done.wait(0.002):
            signal.pthread_kill(threading.main_thread().ident, signal.SIGUSR1)

    signal.signal(signal.SIGUSR1, handle)
    thread = threading.Thread(target=keep_signalling)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
        signal.signal(signal.SIGUSR1, signal.SIG_IGN)


def pings(rig, word, count=200):
    for number in range(count):
        assert rig.request(f"ping {word}{number}") == f'"{word}{number}"'


def test_a_parent_and_its_children_each_get_their_own_replies(address):
    with Connection(address) as rig:
        with forked(lambda: pings(rig, "a")), forked(lambda: (pings(rig, "b"), rig.close())):
            pings(rig, "c")
        pings(rig, "after", 1)


def test_a_fork_does_not_wait_for_a_thread_that_it_lacks(server):
    with server.connect() as rig, server.lines() as holder:
        assert holder("i2c 1 start 0x66 w") == "ok"
        waiter = threading.Thread(target=rig.i2c, args=[1, Read(0x28, 1)])
        waiter.start()
        holder("ping")
        with forked(lambda: pings(rig, "child", 1)):
            pass
        holder("i2c 1 stop")
        waiter.join()


def test_a_forked_async_connection_leaves_its_parents_replies_alone(address):
    async def ping(rig, word):
        words = [f"{word}{number}" for number in range(100)]
        replies = await asyncio.gather(*(rig.request(f"ping {each}") for each in words))
        assert replies == [f'"{each}"' for each in words]

    async def child(rig):
        await ping(rig, "child")
        await rig.close()

    async def parent():
        async with AsyncConnection(address, timeout_s=PATIENCE_S) as rig:
            with forked(lambda: asyncio.run(child(rig))):
                await ping(rig, "parent")
            await ping(rig, "after")

    asyncio.run(parent())


def test_after_ctrl_c_the_same_session_goes_on_in_order(address, server):
    def ctrl_c():
        raise KeyboardInterrupt

    with Connection(address) as rig, server.lines() as holder:
        rig.request("clock hold external")
        assert holder("i2c 1 start 0x66 w") == "ok"
        with pytest.raises(KeyboardInterrupt), while_awaiting_a_reply(ctrl_c):
            rig.i2c(1, Write(0x66, b"\0\x09"), Write(0x66, b"\0"), Read(0x66, 1))
        holder("i2c 1 stop")
        assert rig.i2c(1, Write(0x66, b"\0\x05"), Write(0x66, b"\0"), Read(0x66, 1)) == [b"\5"]
        assert rig["backlight.ledacnt"] == 5
        assert "external" in rig.request("clock")
        rig.request("clock release")


def test_a_request_that_ctrl_c_cut_in_half_is_not_run(server, monkeypatch):
    def send_half(self, data):
        monkeypatch.undo()
        self.sendall(data.removesuffix(b".5\n"))
        raise KeyboardInterrupt

    with server.connect() as rig:
        monkeypatch.setattr(socket.socket, "sendall", send_half)
        with pytest.raises(KeyboardInterrupt):
            rig.request("set pmic.vin_v 2.5")
        assert rig["pmic.vin_v"] == 3.3


def test_a_signal_handler_may_use_the_connection_that_it_interrupted(address, server):
    heard = []

    def handler():
        holder("i2c 1 stop")
        heard.append(rig.request("ping handler"))

    with Connection(address) as rig, server.lines() as holder:
        assert holder("i2c 1 start 0x66 w") == "ok"
        # On a serial port the handler has had to read past this reply.
        lost = [InterruptedError] if address == server.pty["line"] else []
        with suppress(*lost), while_awaiting_a_reply(handler):
            assert rig.i2c(1, Read(0x28, 1)) == [b"\x40"]
        assert heard == ['"handler"']
        pings(rig, "after", 2)


def test_a_handler_may_take_the_bytes_that_a_serial_port_was_seen_to_have(server, monkeypatch):
    look = select.select

    def look_and_be_interrupted(reading, writing, *rest):
        seen = look(reading, writing, *rest)
        if not writing:
            monkeypatch.undo()
            assert rig.request("ping handler") == '"handler"'
            # The reply that is to wake this request may be late. Here it never comes.
            woken = b""
            while not woken.endswith(b"\n") and look(reading, [], [], PATIENCE_S)[0]:
                woken += os.read(reading[0], 100)
        return seen

    with Connection(server.pty["line"]) as rig:
        monkeypatch.setattr(select, "select", look_and_be_interrupted)
        with pytest.raises(InterruptedError):
            rig.request("ping first")
        pings(rig, "after", 2)


def test_a_serial_port_is_one_programs_at_a_time(server, tmp_path, ask):
    pty, link = server.pty["line"], tmp_path / "link"
    link.symlink_to(pty)
    with serial.Serial(pty, exclusive=True), pytest.raises(ConnectionError, match="another prog"):
        ask(link)
    with Connection(pty) as first:
        assert ask(link) == 1
        pings(first, "still open", 1)
        with pytest.raises(serial.SerialException, match="exclusively"):
            serial.Serial(pty, exclusive=True)
    serial.Serial(pty, exclusive=True).close()


def test_the_reply_to_a_shells_echo_is_not_taken_for_ours(server):
    with Connection(server.pty["line"]) as rig:
        for line in (b"get backlight.vin_v\n", b"half a li", b"report\n"):
            echo = os.open(server.pty["line"], os.O_WRONLY | os.O_NOCTTY)
            os.write(echo, line)
            os.close(echo)
            assert rig["pmic.vin_v"] == 3.3


def test_a_wrong_token_and_a_dead_server_are_named_on_every_kind_of_address(tmp_path):
    with served(tmp_path, "--token", "right", "--pty", "line") as server:
        for address in (server.tcp, f"socket://{server.tcp}"):
            for ask in (ask_blocking, ask_with_asyncio):
                with pytest.raises(ChiprigError, match="wrong token"):
                    ask(address, "wrong")
                with pytest.raises(ChiprigError, match="needs a token"):
                    ask(address)
                assert ask(address, "right") == 1
        rigs = [Connection(address_of(server, kind), "right") for kind in ("tcp", "socket", "pty")]
        with forked(lambda: [pings(rig, "with the token", 1) for rig in rigs]):
            pass
        server.process.kill()
        server.process.wait()
        for rig in rigs:
            for cause in ("lost the connection to", "is closed"):
                with pytest.raises(ConnectionError, match=cause) as error:
                    rig["pmic.en"]
                assert rig.address in str(error.value)


@pytest.mark.parametrize(
    ("address", "kind", "cause"),
    [
        ("tcp://127.0.0.1:1", ChiprigError, "not a URL"),
        ("http://127.0.0.1", ChiprigError, "not a URL"),
        ("nonesuch://x", ChiprigError, "'nonesuch' not known"),
        ("socket://127.0.0.1:port", ChiprigError, "a port from 1 to 65535"),
        ("a..b:1", ChiprigError, "can't be a host"),
        ("a\0b:1", ChiprigError, "can't be a host"),
        (("127.0.0.1", 1), ChiprigError, "not an address"),
        ("/no/such/port", ConnectionError, "at /no/such/port .No such file"),
        ("/dev/null", ConnectionError, "at /dev/null .*Inappropriate ioctl"),
        ("loop://", ConnectionError, "not a reply from a chiprig"),
    ],
)
def test_a_bad_address_is_refused_with_its_cause(ask, address, kind, cause):
    with pytest.raises(kind, match=cause):
        ask(address)


@pytest.mark.parametrize("scheme", ["", "socket://"])
def test_a_server_that_is_absent_or_silent_is_named(ask, scheme):
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        address = f"{scheme}127.0.0.1:{listener.getsockname()[1]}"
        with pytest.raises(ConnectionRefusedError, match=f"no chiprig answers at {address}"):
            ask(address)
        listener.listen()
        with pytest.raises(ConnectionError if scheme else TimeoutError, match=address):
            ask(address, timeout_s=0.05)


def test_a_serial_device_that_chatters_is_given_up():
    ours, theirs = os.openpty()
    os.set_blocking(ours, False)
    done = threading.Event()

    def chatter():
        while not done.wait(0.001):
            with suppress(BlockingIOError):
                os.write(ours, b"$GPGGA,123519\r\n")

    thread = threading.Thread(target=chatter)
    thread.start()
    try:
        with pytest.raises(ConnectionError, match=r"no chiprig answers .*timed out"):
            Connection(os.ttyname(theirs), timeout_s=0.1)
    finally:
        done.set()
        thread.join()
        os.close(ours)
        os.close(theirs)


@pytest.mark.parametrize("timeout_s", [0, -1, float("nan")])
def test_a_time_out_must_be_above_zero(ask, server, timeout_s):
    with pytest.raises(ChiprigError, match="above 0"):
        ask(server.tcp, timeout_s=timeout_s)
