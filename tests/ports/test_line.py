import json
import socket
import threading
import time

import pytest
import serial
from hypothesis import given, settings
from hypothesis import strategies as st

from chiprig.emulator import Rig
from chiprig.emulator.ports.line import LineSession
from chiprig.emulator.rig.live import ClockMode, LiveRig
from chiprig.emulator.views.queries import QUERIES
from support import PATIENCE_S, ROOT, served, wait_for

DIALOGUE = [
    ("i2c 1 w2@0x66 0x00 0x20", "ok"),
    ("i2c 1 w1@0x66 0x00 r1", "ok 0x20"),
    ("i2c 1 w1@0x50 0x00", "nack 0 0"),
    ("i2c 1 w2@0x66 3 1", "ok"),
    ("get backlight.leda1_ma", "ok 16.5"),
    ("i2c 1 w1@0x28 0 r2 w1@0x66 3 r1", "ok 0x40 0x40 0x01"),
    ("findings", "ok []"),
    ("set backlight.en 0", "ok"),
    ("get backlight.state", 'ok "off"'),
    ("set pmic.rset_ohm 4k7", "ok"),
    ("get pmic.rset_ohm", "ok 4700.0"),
    ("set panel.pwm_hz 20 kHz", "ok"),
    ('set {"wall.1.led0_fault": "open", "wall.vin_v": 24}', "ok"),
    ("get wall.led0_fault", 'ok ["none", "open"]'),
    ("reset", "ok"),
    ("step 25ms", "ok 25000000"),
    ("spi 0.0 " + "00" * 49, None),
    ("spi 0.0 shift ff 4", "ok 00"),
    ("spi 0.0 shift " + "00" * 48, "ok " + "00" * 48),
    ("spi 0.0 ffff 6", "ok f000"),
    ("ping hello", 'ok "hello"'),
]


def session():
    return LineSession(LiveRig(Rig.default(), ClockMode.MANUAL, time.monotonic_ns), QUERIES)


def talk(session, *chunks):
    replies = b""
    for chunk in chunks:
        session.receive(chunk)
        while (reply := session.respond()) is not None:
            replies += reply
    return replies


def test_the_dialogue_over_tcp(server):
    with server.lines() as ask:
        for request, reply in DIALOGUE:
            got = ask(request)
            assert got == reply if reply else len(got) == len(request) - len("spi 0.0") + 2


def test_the_dialogue_through_pyserial_which_reopens_the_pty_for_each_line(server):
    for request, reply in DIALOGUE:
        with serial.Serial(server.pty["line"], 115200, timeout=PATIENCE_S) as port:
            port.write(request.encode() + b"\n")
            assert port.readline().decode().startswith(f"{reply}\n" if reply else "ok ")


def test_crlf_any_case_and_extra_spaces_are_taken(server):
    with server.lines() as ask:
        assert ask("  I2C  1\tW2@0X66   0X00 0X2A \r") == "ok"
        assert ask("I2c 1 W1@0x66 0 R1\r") == "ok 0x2a"
        assert ask("SET backlight.leda1_fault  OPEN\r") == "ok"
        assert ask("Get backlight.leda1_fault \r") == 'ok "open"'
        assert ask("STEP 1 MS\r") == "ok 1680000"
        assert ask("SPI 0.0 " + "aF" * 49 + "  MODE=3\r").startswith("ok ")


@pytest.mark.parametrize(
    ("request_", "cause"),
    [
        ("", "empty line"),
        ("stpe 1ms", 'did you mean "step"?'),
        ("i2c", "takes a bus and messages"),
        ("i2c 1", "no message"),
        ("i2c 2 w0@0x66", "no I²C bus 2; choose from 1"),
        ("i2c 1 w2@0x66 3 1 w2 0", "needs 2 data bytes"),
        ("i2c 1 w2@0x66 3 1 sped=1k", 'did you mean "speed"?'),
        ("i2c 1 w2@0x66 3 1 speed=0", "1 Hz to 1 GHz"),
        ("i2c 1 w8192@0x66 0+ r8192 r1", "16384 bytes at most"),
        ("i2c 1 write 0", "no transaction is open"),
        ("i2c 1 start 0x66", "address and r or w"),
        ("spi 0.0", "spi takes a bus"),
        ("spi 0.1 00", 'no SPI bus "0.1"'),
        ("spi 0.0 abc", "two digits a byte"),
        ("spi 0.0 ab 9", "give 0 to 8"),
        ("spi 0.0 ab mode=4", "not an SPI mode"),
        ("get", "takes a path"),
        ("get pmic.vin", 'did you mean "vin_v"?'),
        ("set pmic.vin_v", "path and a value"),
        ("set pmic.vin_v NaN", "not a finite number"),
        ("set pmic.vin_v 3,3", "comma"),
        ("set pmic.en 0\x18", "cancelled"),
        ('set {"pmic.en": 0, "pmic.x": 1}', 'no input "x"'),
        pytest.param("set " + '{"a":' * 100_000, "path and a value", id="deep"),
        ("step 25", "with a unit"),
        ("step -1s", "forwards"),
        ("clock fast", "choose from realtime, manual, external"),
        ("reset now", "nothing more"),
        ("device nope", "no device"),
        pytest.param("x" * 3_000_000, "2097152 bytes at most", id="long"),
    ],
)
def test_a_bad_line_gets_an_error_and_changes_nothing(server, request_, cause):
    with server.lines() as ask:
        before = ask("report"), ask("clock")
        reply = ask(request_)
        assert reply.startswith("error ") and cause in reply
        assert (ask("report"), ask("clock")) == before


def test_help_lists_every_command(server):
    with server.lines() as ask:
        commands = {usage.split()[0] for usage in json.loads(ask("help")[3:])}
    assert commands == set(session()._commands) > {"i2c", "device"}


def test_byte_by_byte(server):
    with server.lines() as ask:
        lines = ["start 0x28 w", "write 2 0x80 0", "start 0x29 r", "read 1", "start 0x28 r"]
        lines += ["read 2 last", "read 1", "stop"]
        assert [ask(f"i2c 1 {line}") for line in lines] == [
            *("ok", "nack 0 3", "nack 1 0", "ok 0xff", "ok", "ok 0x80 0x80", "ok 0xff", "ok")
        ]


def test_a_transaction_can_be_abandoned_without_leaving(server):
    with server.lines() as ask:
        assert (ask("i2c 1 abandon"), ask("findings")) == ("ok", "ok []")
        assert [ask(f"i2c 1 {line}") for line in ("start 0x66 w", "abandon")] == ["ok", "ok"]
        assert "i2c.abandoned" in ask("findings")
        assert ask("i2c 1 w1@0x28 0 r1") == "ok 0x40"


@pytest.mark.parametrize("leaves", [False, True])
def test_others_wait_for_a_holders_stop_or_disconnect(server, leaves):
    with server.lines() as other:
        with server.lines() as holder:
            assert [holder(f"i2c 1 {line}") for line in ("start 0x66 w", "write 0")] == ["ok"] * 2
            other.send("i2c 1 w1@0x66 0 r1\nping")
            with server.lines() as watcher:
                watcher("ping")  # by now the server has seen the other's request
            assert holder("i2c 1 write 0x15") == "ok"
            if not leaves:
                assert holder("i2c 1 stop") == "ok"
        assert (other.reply(), other.reply()) == ("ok 0x15", "ok")
        assert ("i2c.abandoned" in other("findings")) is leaves


def test_transactions_are_atomic_among_clients(server):
    def hammer(register, results):
        with server.lines() as ask:
            ask.send("\n".join([f"i2c 1 w2@0x66 {register} {register + 9} w1 {register} r1"] * 500))
            results.append({ask.reply() for _ in range(500)} == {f"ok 0x{register + 9:02x}"})

    results = []
    threads = [threading.Thread(target=hammer, args=(n % 3, results)) for n in range(6)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert results == [True] * 6


def test_a_client_that_closes_its_half_still_gets_every_reply(server):
    with server.lines() as ask:
        ask.socket.sendall(b"step 1us\n" * 20_000)
        ask.socket.shutdown(socket.SHUT_WR)
        assert [ask.reply() for _ in range(20_001)][-2:] == ["ok 20000000", ""]


def test_stepping_to_each_next_event_meets_the_end_of_the_write_cycle_exactly(server):
    with server.lines() as ask:
        assert ask("clock next") == "ok null"
        ask("i2c 1 w2@0x28 0 0x20")
        written_ns = now_ns = int(ask("step 0ms")[3:])
        while ask("get pmic.ivr") != "ok 64":
            now_ns = int(ask(f"step {int(ask('clock next')[3:]) - now_ns}ns")[3:])
        assert now_ns - written_ns == 25_000_000


def test_the_realtime_clock_runs_by_itself(tmp_path):
    with served(tmp_path) as server, server.lines() as ask:
        assert ask("i2c 1 w2@0x28 0 0x20") == "ok"
        wait_for(lambda: ask("get pmic.ivr") == "ok 64")


SCRIPT = "".join(f"{request}\r\n" for request, _ in DIALOGUE).encode()


@settings(max_examples=25)
@given(st.lists(st.integers(0, len(SCRIPT)), max_size=30).map(sorted))
def test_any_split_of_the_input_gives_the_same_replies(cuts):
    chunks = [SCRIPT[start:end] for start, end in zip([0, *cuts], [*cuts, None], strict=True)]
    assert talk(session(), *chunks) == talk(session(), SCRIPT)


WORDS = (
    "i2c spi get set step clock inject faults device help 1 0.0 start write read stop select shift"
)
WORDS += (
    " deselect r w last w2@0x66 r?@0x28 r?+1 w0@0 r0 0x66 0xff+ 0 -1 ff 1e999 NaN null {} [] 1ms"
)
WORDS += (
    " pmic.en wall.0.vin_v wall..ldi speed=1G mode=1 i2c=1 spi=0.0 nack cut flip rate=1 = byte=2"
)
lines = st.lists(st.sampled_from(WORDS.split()) | st.text(max_size=3), max_size=5).map(" ".join)


@settings(max_examples=60)
@given(st.lists(lines.map(str.encode) | st.binary(max_size=20), max_size=40))
def test_any_line_gets_exactly_one_reply_and_never_a_crash(requests):
    data = b"".join(request + b"\n" for request in requests)
    replies = talk(session(), data).split(b"\n")[:-1]
    assert len(replies) == data.count(b"\n")
    assert all(reply.split()[0] in (b"ok", b"nack", b"fault", b"error") for reply in replies)
    assert not any(b"crashed" in reply for reply in replies)


def test_a_report_is_of_one_instant_though_it_is_sent_in_pieces():
    reader = session()
    rig = reader._live.rig
    before = rig.report()
    reader.receive(b"report\n")
    first = reader.respond()
    rig.update({"wall.vin_v": 0, "panel.vin_v": 30})
    assert json.loads((first + talk(reader, b""))[3:]) == before != rig.report()


@pytest.mark.parametrize(("last", "warnings"), [(b"set pmic.en 0", 1), (b"ping\n ", 0)])
def test_half_a_line_that_a_client_leaves_is_logged(caplog, last, warnings):
    client = session()
    talk(client, last)
    client.close()
    assert caplog.text.count("in the middle of a line, which was not run") == warnings


def test_on_the_external_clock_a_reply_says_how_long_the_clock_was_stretched():
    rig = Rig.load(ROOT / "tests/ports/vdev/wired.toml")
    rig.update({"sensor.write_us": 2, "sensor.read_us": 3})
    session = LineSession(LiveRig(rig, ClockMode.EXTERNAL, lambda: 0), {})
    session.receive(b"i2c 1 start 0x40 w\ni2c 1 write 1\ni2c 1 start 0x40 r\ni2c 1 read 2 last\n")
    replies = [b"ok\n", b"ok stretch=2000\n", b"ok\n", b"ok 0x5a 0x5a stretch=6000\n"]
    assert (list(iter(session.respond, None)), rig.now_ns) == (replies, 0)
