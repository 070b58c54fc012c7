"""Starting servers, talking to them with bare sockets, and taking medians of interleaved runs."""

import os
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

CHIPRIG = str(Path(sys.executable).with_name("chiprig"))
ROUNDS = 7
PATIENCE_S = 60

READ, READ_REPLY = b"i2c 1 w1@0x28 0x00 r1\n", b"ok 0x40\n"

# Users' processes start from cached bytecode, and reach the server that they name.
for variable in ("PYTHONDONTWRITEBYTECODE", "CHIPRIG_ADDRESS", "CHIPRIG_TOKEN"):
    os.environ.pop(variable, None)


def medians(*works, rounds=ROUNDS):
    """Each work's median result. They take turns, after one round to warm up."""
    results = [[work() for work in works] for _ in range(rounds + 1)]
    return [statistics.median(column) for column in zip(*results[1:], strict=True)]


def check(got, expected):
    if got != expected:
        sys.exit(f"a wrong reply: {got!r:.200}, where {expected!r:.200} was due")


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def connect(port):
    deadline = time.monotonic() + PATIENCE_S
    while True:
        try:
            client = socket.create_connection(("127.0.0.1", port))
        except ConnectionRefusedError:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.002)
        else:
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            return client


def exchange(client, request, reply):
    client.sendall(request)
    check(client.recv(len(reply), socket.MSG_WAITALL), reply)


@contextmanager
def running(command):
    with subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.terminate()


@contextmanager
def baseline(kind):
    port = free_port()
    script = Path(__file__).with_name("baselines.py")
    with running([sys.executable, script, kind, port]), connect(port) as client:
        yield client


@contextmanager
def chiprig(rig=None, clock="realtime"):
    """A server that is wholly up: its process and its TCP port. `rig` is a rig file's text."""
    with tempfile.TemporaryDirectory() as name:
        folder, port = Path(name), free_port()
        command = [CHIPRIG, "serve", "--port", port, "--http-port", 0, "--clock", clock]
        if rig:
            (folder / "rig.toml").write_text(rig)
            command.append(folder / "rig.toml")
        with running([*command, "--ready-file", folder / "ready"]) as process:
            while not (folder / "ready").exists():
                check(process.poll(), None)
                time.sleep(0.01)
            yield process, port


def megabytes(process, field="VmRSS"):
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(status.split(f"{field}:")[1].split()[0]) * 1024 / 1e6


def cpu_seconds(process):
    tasks = Path(f"/proc/{process.pid}/task").iterdir()
    return sum(int((task / "schedstat").read_text().split()[0]) for task in tasks) / 1e9


def row(work, figure, against, ratio, target, at_most=False):
    met = ratio <= target if at_most else ratio >= target
    goal = f"{'at most ' * at_most}{target:g}"
    verdict = "met" if met else "MISSED"
    print(f"| {work} | {figure} | {against} | {ratio:.2f} | {goal} | {verdict} |", flush=True)
