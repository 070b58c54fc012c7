"""A real Mosquitto, and a subscriber that remembers what it hears."""

import getpass
import json
import os
import socket
import subprocess
import threading

import paho.mqtt.client as paho
import pytest

from support import PATIENCE_S, need, wait_for

# A loopback address for each test process, so that no other takes the port during a restart.
HOST = "127." + ".".join(map(str, (os.getpid() + (1 << 23)).to_bytes(3)))


class Watcher:
    def __init__(self, port):
        self.heard = []
        subscribed = threading.Event()
        self.client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        self.client.on_message = lambda _, __, message: self.heard.append(message)
        self.client.on_subscribe = lambda *_: subscribed.set()
        self.client.connect(HOST, port)
        self.client.subscribe("#")
        self.client.loop_start()
        assert subscribed.wait(PATIENCE_S)

    def texts(self, topic):
        """All that has come on a topic below chiprig/demo."""
        topic = f"chiprig/demo/{topic}"
        return [each.payload.decode() for each in self.heard[:] if each.topic == topic]

    def values(self, topic):
        return [json.loads(text) for text in self.texts(topic)]

    def sees(self, topic, value):
        wait_for(lambda: self.values(topic)[-1:] == [value], f"{value} on {topic}")

    def sees_status(self, word):
        wait_for(lambda: self.texts("status")[-1:] == [word], word)

    def send(self, topic, payload, retain=False):
        self.client.publish(f"chiprig/demo/{topic}", payload, 1, retain).wait_for_publish()


class Mosquitto:
    """It has an open port for watchers, and another for chiprig that `start` configures."""

    def __init__(self, folder):
        self.host, self.process, self._folder, self._watchers = HOST, None, folder, []
        with socket.create_server((HOST, 0)) as first, socket.create_server((HOST, 0)) as second:
            self.port, self._open_port = first.getsockname()[1], second.getsockname()[1]
        self.address = f"{HOST}:{self.port}"
        self.url = f"mqtt://{self.address}"

    def start(self, *settings):
        config, log = self._folder / "mosquitto.conf", self._folder / "mosquitto.log"
        lines = [
            f"user {getpass.getuser()}",
            "per_listener_settings true",
            "max_queued_messages 0",
            "set_tcp_nodelay true",
            f"listener {self._open_port} {HOST}",
            "allow_anonymous true",
            f"listener {self.port} {HOST}",
            *(settings or ["allow_anonymous true"]),
        ]
        config.write_text("\n".join(lines) + "\n")
        with log.open("w") as output:
            self.process = subprocess.Popen([need("mosquitto"), "-c", config], stderr=output)
        wait_for(lambda: " running" in log.read_text() or self.process.poll() is not None)
        assert self.process.poll() is None, log.read_text()

    def watch(self):
        self._watchers.append(Watcher(self._open_port))
        return self._watchers[-1]

    def stop(self):
        for watcher in self._watchers:
            watcher.client.disconnect()
        if self.process:
            self.process.kill()
            self.process.wait()
        while self._watchers:
            self._watchers.pop().client.loop_stop()


@pytest.fixture
def mosquitto(tmp_path):
    """Not yet started."""
    broker = Mosquitto(tmp_path)
    yield broker
    broker.stop()


@pytest.fixture
def watcher(mosquitto):
    mosquitto.start()
    return mosquitto.watch()
