"""The bridge against a real Mosquitto."""

import asyncio
import json
import signal
import socket
import subprocess
import threading
import time
from concurrent.futures import Future
from contextlib import contextmanager
from urllib.parse import quote

import paho.mqtt.client as paho
import pytest
import uvloop

from chiprig.emulator import Rig
from chiprig.emulator.rig.live import ClockMode, LiveRig
from chiprig.emulator.views.mqtt import bridge, client, mirror, serve_mqtt
from support import PATIENCE_S, chiprig, need, served, wait_for

pytestmark = pytest.mark.mqtt

PASSWORD = "p@ss/w#rd? µ%"
WALL = """
name = "demo"
[devices.wall]
chip = "lt3745-1"
spi = "0.0"
count = {count}
[devices.backlight]
chip = "bd1606"
i2c = 1
"""


@pytest.fixture(autouse=True)
def _hurry(monkeypatch):
    monkeypatch.delenv("CHIPRIG_MQTT_PASSWORD", raising=False)
    monkeypatch.setattr(mirror, "MOST_MESSAGES_PER_S", 1e6)
    monkeypatch.setattr(mirror, "BUSY_SHARE", 1)


@contextmanager
def bridged(url, rig=None):
    """The bridge alone, on a thread: it starts far sooner than a whole server."""
    started = Future()

    async def run():
        stop = asyncio.Event()
        live = LiveRig(rig or Rig.default(), ClockMode.MANUAL, time.monotonic_ns)
        async with serve_mqtt(live, url):
            started.set_result((asyncio.get_running_loop(), stop))
            await stop.wait()

    thread = threading.Thread(target=lambda: uvloop.run(run()), daemon=True)
    thread.start()
    loop, stop = started.result(PATIENCE_S)
    try:
        yield
    finally:
        loop.call_soon_threadsafe(stop.set)
        thread.join()


@pytest.fixture
def online(mosquitto, watcher):
    with bridged(mosquitto.url):
        watcher.sees_status("online")
        yield watcher


def test_mosquittos_own_clients_follow_a_driver_and_set_an_input(mosquitto, watcher, tmp_path):
    def client(name, topic, *arguments):
        where = ["-h", mosquitto.host, "-p", str(mosquitto.port), "-t", f"chiprig/demo/{topic}"]
        return subprocess.check_output([need(name), *where, *arguments], timeout=PATIENCE_S)

    with served(tmp_path, "--mqtt", mosquitto.url) as server, server.lines() as ask:
        assert server.ready["mqtt"] == f"{mosquitto.url}/chiprig/demo"
        assert client("mosquitto_sub", "status", "-C", "1") == b"online\n"
        assert ask("i2c 1 w2@0x66 0x00 0x20") == ask("i2c 1 w2@0x66 0x03 0x01") == "ok"
        watcher.sees("backlight/leda1_ma", 16.5)
        assert client("mosquitto_sub", "backlight/leda1_ma", "-C", "1") == b"16.5\n"

        client("mosquitto_pub", "backlight/en/set", "-m", "0")
        watcher.sees("backlight/leda1_ma", 0)
        assert ask("get backlight.en") == "ok 0"

        assert ask("set backlight.vin_v 8") == "ok"
        wait_for(lambda: watcher.values("findings")[-1])
        assert watcher.values("findings")[-1] == json.loads(ask("findings")[3:])
        assert ask("reset") == "ok"
        watcher.sees("findings", [])
    watcher.sees_status("offline")
    assert server.process.returncode == 0
    assert "Traceback" not in server.output()


def test_every_signal_is_retained_by_the_time_the_status_is_online(mosquitto, online, rig):
    expected = {"findings": []}
    for name, chip in rig.internals.devices.items():
        expected |= {f"{name}/{signal}": rig[f"{name}.{signal}"] for signal in chip.signals}
    assert [each.topic for each in online.heard].index("chiprig/demo/status") == len(expected)
    late = mosquitto.watch()
    wait_for(lambda: len(late.heard) == len(expected) + 1)
    assert all(message.retain for message in late.heard)
    for topic, value in expected.items():
        is_number = isinstance(value[0] if value and isinstance(value, list) else value, float)
        assert late.values(topic) == [pytest.approx(value, rel=1e-5) if is_number else value]


def test_a_killed_server_goes_offline_by_its_last_will(mosquitto, watcher, tmp_path):
    with served(tmp_path, "--mqtt", mosquitto.url) as server:
        watcher.sees_status("online")
        server.process.kill()
        watcher.sees_status("offline")
    mosquitto.watch().sees_status("offline")


def test_the_late_will_of_an_earlier_server_is_overruled(online):
    online.send("status", "offline", retain=True)
    wait_for(lambda: online.texts("status") == ["online", "offline", "online"])


@pytest.mark.parametrize(
    ("topic", "payload", "shown", "value"),
    [
        ("backlight/vin_v", "3.25", "backlight/vin_v", 3.25),
        ("backlight/vin_v", "3V3\n", "backlight/vin_v", 3.3),
        ("backlight/en", "false", "backlight/en", 0),
        ("backlight/leda1_fault", '"open"', "backlight/leda1_fault", "open"),
        ("wall/vin_v", "24", "wall/vin_v", [24, 24]),
        ("wall/1/led3_fault", "short", "wall/led3_fault", ["none", "short"]),
    ],
)
def test_set_takes_what_the_line_protocol_does(online, topic, payload, shown, value):
    online.send(f"{topic}/set", payload)
    online.sees(shown, value)


def test_a_bad_command_is_answered_on_errors_and_changes_nothing(online):
    bad = [
        ("backlight/vin/set", "3", 'did you mean "vin_v"'),
        ("nobody/vin_v/set", "3", 'no device "nobody"'),
        ("backlight/leda1_ma/set", "3", "not an input"),
        ("wall/2/vin_v/set", "3", "chips 0 to 1"),
        ("wall/ldi/set", "1", "follows chip select"),
        ("backlight/vin_v/set", "99", "out of range"),
        ("backlight/vin_v/set", "NaN", "not a finite number"),
        ("backlight/vin_v/set", "[" * 1000, "not a number"),
        ("backlight/vin_v/set", b"\xff", "not UTF-8"),
        ("backlight/vin_v/set", "3" * 100_000, "1024 bytes at most"),
    ]
    for topic, payload, _ in bad:
        online.send(topic, payload)
    online.send("backlight/vin_v/set", "3")
    online.sees("backlight/vin_v", 3)
    wait_for(lambda: len(online.texts("errors")) == len(bad))
    for (topic, _, cause), reply in zip(bad, online.values("errors"), strict=True):
        assert reply["topic"] == f"chiprig/demo/{topic}"
        assert cause in reply["error"]
    assert online.values("backlight/vin_v") == [3.6, 3]


def test_a_retained_command_is_not_replayed(mosquitto, watcher):
    watcher.send("backlight/vin_v/set", "5", retain=True)
    with bridged(mosquitto.url):
        watcher.sees_status("online")
        watcher.send("backlight/vin_v/set", "", retain=True)
        watcher.send("backlight/en/set", "0", retain=True)
        watcher.sees("backlight/en", 0)
    assert watcher.values("backlight/vin_v") == [3.6]
    assert not watcher.texts("errors")


def test_a_burst_of_commands_loses_none(mosquitto, watcher, rig):
    with bridged(mosquitto.url, rig):
        watcher.sees_status("online")
        for _ in range(1000):
            watcher.client.publish("chiprig/demo/backlight/vin_v/set", "6")
            watcher.client.publish("chiprig/demo/backlight/vin_v/set", "4")
        watcher.send("backlight/vin_v/set", "3")
        watcher.sees("backlight/vin_v", 3)
    assert [(each.rule, each.count) for each in rig.findings] == [("input.operating-range", 1000)]


def test_a_broker_that_starts_late_or_restarts_gets_everything(mosquitto, caplog):
    with bridged(mosquitto.url):
        wait_for(lambda: "Connection refused" in caplog.text)
        mosquitto.start()
        first = mosquitto.watch()
        first.sees_status("online")
        first.send("backlight/vin_v/set", "4.2")
        first.sees("backlight/vin_v", 4.2)

        mosquitto.stop()
        mosquitto.start()
        second = mosquitto.watch()
        topics = {each.topic for each in first.heard if not each.topic.endswith("/set")}
        wait_for(lambda: {each.topic for each in second.heard[:]} == topics)
        assert second.values("backlight/vin_v") == [4.2]
        second.send("backlight/vin_v/set", "3")
        second.sees("backlight/vin_v", 3)
    assert "the connection was lost" in caplog.text


def test_a_broker_that_dies_in_the_first_round_is_rejoined(mosquitto, caplog):
    caplog.set_level("INFO", "chiprig")
    with bridged(mosquitto.url):
        for restarts in range(4):
            mosquitto.start()
            wait_for(lambda: caplog.text.count(": connected") > restarts)  # noqa: B023
            mosquitto.stop()
    assert not [record for record in caplog.records if record.exc_info]


@pytest.mark.parametrize(
    ("version", "setting", "cause"),
    [
        (paho.MQTTv5, "max_packet_size 200", "its packet size limit is 200 bytes"),
        (paho.MQTTv5, "message_size_limit 100", "over its packet or message size limit"),
        (paho.MQTTv311, "max_packet_size 200", "over its packet or message size limit"),
    ],
)
def test_a_value_too_large_for_the_broker_is_named_and_not_left_stale(
    mosquitto, caplog, monkeypatch, version, setting, cause
):
    monkeypatch.setattr(bridge, "Terms", lambda: client.Terms(version))
    mosquitto.start("allow_anonymous true", setting)
    watcher = mosquitto.watch()
    with bridged(mosquitto.url):
        watcher.sees_status("online")
        watcher.send("backlight/vin_v/set", "8")
        watcher.sees("backlight/vin_v", 8)
        wait_for(lambda: watcher.texts("findings") == ["[]", ""])
        watcher.sees_status("online")
        watcher.send("backlight/vin_v/set", "3")
        watcher.sees("backlight/vin_v", 3)
    (warning,) = [message for message in caplog.messages if "too large for" in message]
    assert "chiprig/demo/findings is too large" in warning and cause in warning


@pytest.mark.parametrize("setting", ["retain_available false", "max_qos 0"])
def test_a_broker_that_offers_less_is_served_on_its_terms(mosquitto, caplog, setting):
    mosquitto.start("allow_anonymous true", setting)
    watcher = mosquitto.watch()
    with bridged(mosquitto.url):
        watcher.sees_status("online")
        watcher.send("backlight/vin_v/set", "3")
        watcher.sees("backlight/vin_v", 3)
    watcher.sees_status("offline")
    assert ("keeps no retained messages" in caplog.text) == ("retain" in setting)
    assert "trying again" not in caplog.text


@pytest.mark.parametrize("answer", [b"\x20\x02\x00\x01", b""], ids=["says so", "hangs up"])
def test_a_broker_that_lacks_mqtt_5_is_joined_in_3_1_1(mosquitto, answer):
    """The answer is MQTT 3.1.1's CONNACK for an unacceptable protocol level, 3.2.2.3."""
    with socket.create_server((mosquitto.host, 0)) as old:
        old.settimeout(PATIENCE_S)
        with bridged("mqtt://{}:{}".format(*old.getsockname())):
            for level in (b"\5", b"\4"):
                with old.accept()[0] as connection:
                    assert b"\0\4MQTT" + level in connection.recv(1000)
                    connection.sendall(answer)


def test_a_chip_that_crashes_when_read_is_a_finding_and_the_rest_goes_on(
    mosquitto, watcher, rig, monkeypatch
):
    with bridged(mosquitto.url, rig):
        watcher.sees_status("online")
        with monkeypatch.context() as patch:
            patch.setattr(rig.internals.devices["pmic"], "sample", lambda: 1 / 0)
            watcher.send("backlight/vin_v/set", "3")
            watcher.sees("pmic/vin_v", None)
            watcher.send("backlight/vin_v/set", "4")
            watcher.sees("backlight/vin_v", 4)
        watcher.send("backlight/vin_v/set", "3")
        watcher.sees("pmic/vin_v", 3.3)
        assert watcher.texts("status") == ["online"]
    assert [(f["rule"], f["count"]) for f in watcher.values("findings")[-1]] == [("rig.crashed", 1)]


def test_a_title_is_one_level_of_a_topic(mosquitto, watcher, make_rig):
    rig = make_rig('name = "背面 A/B + #1 100% \\uFFFF"\n[devices.u]\nchip = "bd1606"\ni2c = 1')
    root = "chiprig/背面 A%2FB %2B %231 100%25 %EF%BF%BF"

    def heard(topic, payload):
        return (f"{root}/{topic}", payload) in [(m.topic, m.payload) for m in watcher.heard[:]]

    with bridged(mosquitto.url, rig):
        wait_for(lambda: heard("status", b"online"))
        watcher.client.publish(f"{root}/u/en/set", "0")
        wait_for(lambda: heard("u/en", b"0"))


def test_a_frozen_broker_holds_up_neither_the_buses_nor_the_exit(
    mosquitto, watcher, rig_file, tmp_path
):
    board = rig_file(WALL.format(count=12_880))
    with served(tmp_path, board, "--mqtt", mosquitto.url) as server, server.lines() as ask:
        watcher.sees_status("online")
        mosquitto.process.send_signal(signal.SIGSTOP)
        for code in range(2000):
            assert ask(f"i2c 1 w2@0x66 0x00 {code % 64}") == "ok"
        mosquitto.process.send_signal(signal.SIGCONT)
        watcher.sees("backlight/ledacnt", 1999 % 64)
        mosquitto.process.send_signal(signal.SIGSTOP)
    assert server.process.returncode == 0
    assert "Traceback" not in server.output()


def test_a_silent_broker_is_given_up_and_tried_again(mosquitto, watcher, monkeypatch, caplog):
    monkeypatch.setattr(client, "KEEPALIVE_S", 1)
    with bridged(mosquitto.url):
        watcher.sees_status("online")
        mosquitto.process.send_signal(signal.SIGSTOP)
        wait_for(lambda: "the connection was lost" in caplog.text)
        mosquitto.process.send_signal(signal.SIGCONT)
        wait_for(lambda: len(watcher.texts("backlight/vin_v")) > 1)
        watcher.sees_status("online")


def test_a_long_chain_is_one_message_a_signal(mosquitto, watcher, make_rig, monkeypatch):
    monkeypatch.setattr(mirror, "MOST_BYTES_PER_S", 1e9)
    rig = make_rig(WALL.format(count=1288))
    signals = sum(len(chip.signals) for chip in rig.internals.devices.values())
    with bridged(mosquitto.url, rig):
        watcher.sees("wall/vin_v", [12] * 1288)
        wait_for(lambda: len(watcher.heard) == signals + 2)
        watcher.send("wall/1287/vin_v/set", "24")
        watcher.sees("wall/vin_v", [12] * 1287 + [24])
    assert len(watcher.heard) < signals + 20


@pytest.fixture
def password_file(tmp_path):
    path = tmp_path / "passwords"
    path.touch(0o600)
    subprocess.run([need("mosquitto_passwd"), "-b", path, "a@b", PASSWORD], check=True)
    return f"password_file {path}"


def test_logs_in_with_the_urls_password_and_never_shows_it(mosquitto, password_file, tmp_path):
    mosquitto.start(password_file)
    url = f"mqtt://a%40b:{quote(PASSWORD, safe='')}@{mosquitto.address}"
    with served(tmp_path, "--mqtt", url, env={"CHIPRIG_MQTT_PASSWORD": "other"}) as server:
        mosquitto.watch().sees_status("online")
    shown = server.output() + json.dumps(server.ready)
    assert mosquitto.url in shown
    assert "p@ss" not in shown and "p%40ss" not in shown


def test_takes_the_password_from_the_environment(mosquitto, password_file, monkeypatch):
    mosquitto.start(password_file)
    monkeypatch.setenv("CHIPRIG_MQTT_PASSWORD", PASSWORD)
    with bridged(f"mqtt://a%40b@{mosquitto.address}"):
        mosquitto.watch().sees_status("online")


def test_a_wrong_password_is_logged_once(mosquitto, password_file, caplog, tmp_path):
    mosquitto.start(password_file)
    with bridged(f"mqtt://a%40b:wrong@{mosquitto.address}"):
        wait_for(lambda: (tmp_path / "mosquitto.log").read_text().count("not authorised") >= 3)
    assert caplog.text.count("Not authorized") == 1
    assert "wrong" not in caplog.text


@pytest.fixture
def certify(tmp_path):
    """Makes a self-signed certificate for an address, and gives its file and its key's."""

    def make(name, address):
        certificate, key = tmp_path / f"{name}.pem", tmp_path / f"{name}.key"
        request = "req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256".split()  # noqa: SIM905
        subject = ["-subj", f"/CN={name}", "-addext", f"subjectAltName=IP:{address}"]
        files = ["-out", certificate, "-keyout", key]
        subprocess.run([need("openssl"), *request, *subject, *files], check=True)
        return certificate, key

    return make


def test_speaks_tls_with_a_client_certificate(mosquitto, certify):
    theirs, their_key = certify("broker", mosquitto.host)
    ours, our_key = certify("client", "127.0.0.1")
    mosquitto.start(
        f"certfile {theirs}",
        f"keyfile {their_key}",
        f"cafile {ours}",
        "require_certificate true",
        "use_identity_as_username true",
    )
    watcher = mosquitto.watch()
    with bridged(f"mqtts://{mosquitto.address}?cafile={theirs}&certfile={ours}&keyfile={our_key}"):
        watcher.sees_status("online")
        watcher.send("backlight/vin_v/set", "3")
        watcher.sees("backlight/vin_v", 3)
    watcher.sees_status("offline")


def test_plain_mqtt_to_a_tls_port_gets_a_hint(mosquitto, certify, monkeypatch, caplog):
    monkeypatch.setattr(client, "KEEPALIVE_S", 1)
    certificate, key = certify("broker", mosquitto.host)
    mosquitto.start(f"certfile {certificate}", f"keyfile {key}")
    with bridged(mosquitto.url):
        wait_for(lambda: caplog.messages)
    assert "does it want mqtts://" in caplog.messages[0]


@pytest.mark.parametrize("trusted", [False, True], ids=["unknown issuer", "another host's"])
def test_refuses_a_broker_whose_certificate_is_wrong(mosquitto, certify, caplog, trusted):
    certificate, key = certify("broker", "127.0.0.1" if trusted else mosquitto.host)
    mosquitto.start(f"certfile {certificate}", f"keyfile {key}", "allow_anonymous true")
    with bridged(f"mqtts://{mosquitto.address}" + (f"?cafile={certificate}" if trusted else "")):
        wait_for(lambda: "certificate verify failed" in caplog.text)
    assert ("mismatch" if trusted else "self-signed") in caplog.text


def test_a_bad_url_stops_the_server_with_one_line():
    done = chiprig("serve", "--port", 0, "--http-port", 0, "--mqtt", "mqtt://me:secret@localhost:x")
    assert done.returncode == 1
    assert done.stderr.startswith("chiprig: --mqtt: the port is a number")
    assert done.stderr.count("\n") == 1
    assert "secret" not in done.stdout + done.stderr
