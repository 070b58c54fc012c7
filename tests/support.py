"""What tests share: the command, real servers, rig files, and tools that may be missing."""

import json
import os
import shutil
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import httpx
import pytest

from chiprig.clients import Connection

ROOT = Path(__file__).parent.parent
CHIPRIG = str(Path(sys.executable).with_name("chiprig"))
# For things that take a moment, on a machine that is very busy. An emulated one needs more.
PATIENCE_S = int(os.environ.get("PATIENCE_S", 60))


def missing(reason):
    """Skip on a user's machine. In CI everything must be there, so fail."""
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


def need(tool):
    """The path of a program that the test can't do without."""
    path = shutil.which(tool, path=os.environ["PATH"] + ":/usr/sbin:/sbin")
    return path or missing(f"{tool} is not installed")


def wait_for(condition, what="the condition", timeout_s=PATIENCE_S):
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.005)
    return result


def chiprig(*arguments, env=None, **options):
    """Run the command to its end."""
    return subprocess.run(
        [CHIPRIG, *map(str, arguments)],
        capture_output=True,
        text=True,
        env=os.environ | (env or {}),
        **{"timeout": PATIENCE_S} | options,
    )


def rules(rig, *severities):
    """The names of the rules raised, of any severity or of those given."""
    return [each.rule for each in rig.findings if not severities or each.severity in severities]


def message(rig, rule):
    """What the findings of one rule say."""
    return "\n".join(each.message for each in rig.findings if each.rule == rule)


class Lines:
    """A bare socket to the line port, which shares no code with chiprig's clients."""

    def __init__(self, address):
        host, port = address.rsplit(":", 1)
        self.socket = socket.create_connection((host, int(port)), PATIENCE_S)
        self._file = self.socket.makefile("rb")

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self._file.close()
        self.socket.close()

    def send(self, line):
        self.socket.sendall(line.encode() + b"\n")

    def reply(self):
        return self._file.readline().decode().removesuffix("\n")

    def __call__(self, line):
        self.send(line)
        return self.reply()


class Served:
    """A `chiprig serve` process that is ready."""

    def __init__(self, process, ready, log):
        self.process, self.ready, self._log = process, ready, log
        self.tcp, self.url, self.pty = ready["tcp"], ready["http"], ready["pty"]
        self.http = httpx.Client(base_url=self.url, timeout=PATIENCE_S, trust_env=False)

    def connect(self, token=None):
        return Connection(self.tcp, token)

    def lines(self):
        return Lines(self.tcp)

    def output(self):
        return self._log.read_text()


@contextmanager
def served(folder, *arguments, env=None, command=(CHIPRIG,), **options):
    """Serve on free ports until the block ends. `folder` gets the ready file and the output."""
    ready, log = folder / "ready.json", folder / "serve.log"
    ready.unlink(missing_ok=True)
    ports = ["--port", "0", "--http-port", "0", "--ready-file", ready]
    with log.open("w") as output:
        process = subprocess.Popen(
            [*command, "serve", *map(str, [*ports, *arguments])],
            stdout=output,
            stderr=subprocess.STDOUT,
            env=os.environ | (env or {}),
            **options,
        )
    try:
        wait_for(lambda: ready.exists() or process.poll() is not None, "the server")
        assert ready.exists(), log.read_text()
        server = Served(process, json.loads(ready.read_text()), log)
        with server.http:
            yield server
    finally:
        process.terminate()
        try:
            process.wait(PATIENCE_S)
        finally:
            process.kill()
