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

ROUNDS = 7
PATIENCE_S = 60

READ, READ_REPLY = b"i2c 1 w1@0x28 0x00 r1\n", b"ok 0x40\n"
BUS, BUS_READ_S = "a 400 kHz bus, 97.5 µs", 39 / 400e3

# Users' processes start from cached bytecode, and reach the server that they name. Node would take
# as long again to start if it read more certificates, and that would bring its ratios nearer to 1.
for variable in (
    "PYTHONDONTWRITEBYTECODE",
    "CHIPRIG_ADDRESS",
    "CHIPRIG_TOKEN",
    "NODE_EXTRA_CA_CERTS",
):
    os.environ.pop(variable, None)


def medians_of_several(*works, rounds=ROUNDS):
    """For each of the figures that a work gives, each work's median.

    They take turns, after one round to warm up.
    """
    results = [[work() for work in works] for _ in range(rounds + 1)]
    by_work = zip(*results[1:], strict=True)
    middles = [map(statistics.median, zip(*rows, strict=True)) for rows in by_work]
    return list(zip(*middles, strict=True))


def medians(*works, rounds=ROUNDS):
    """The same, where a work gives one figure."""
    return medians_of_several(*(lambda work=work: [work()] for work in works), rounds=rounds)[0]


def each(count, work):
    """Seconds for one of `count` calls."""
    began = time.perf_counter()
    for _ in range(count):
        work()
    return (time.perf_counter() - began) / count


def having(trees, *words):
    return [tree for tree in trees if tree.offers(*words)]


@contextmanager
def one_core():
    """This process keeps to one core, and so do those that it starts meanwhile."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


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
def chiprig(tree, rig=None):
    """A server that is wholly up: its process and its TCP port. `rig` is a rig file's text."""
    with tempfile.TemporaryDirectory() as name:
        folder, port = Path(name), free_port()
        command = [tree.chiprig, "serve", "--port", port, "--http-port", 0, "--clock", "realtime"]
        if rig:
            (folder / "rig.toml").write_text(rig)
            command.append(folder / "rig.toml")
        with running([*command, "--ready-file", folder / "ready"]) as process:
            while not (folder / "ready").exists():
                check(process.poll(), None)
                time.sleep(0.01)
            yield process, port


def served(stack, tree, rig=None):
    """A server's process and a client of it, which last as long as the stack."""
    process, port = stack.enter_context(chiprig(tree, rig))
    return process, stack.enter_context(connect(port))


def megabytes(process, field="VmRSS"):
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(status.split(f"{field}:")[1].split()[0]) * 1024 / 1e6


def cpu_seconds(process):
    tasks = Path(f"/proc/{process.pid}/task").iterdir()
    return sum(int((task / "schedstat").read_text().split()[0]) for task in tasks) / 1e9


def micro(seconds):
    return f"{seconds * 1e6:.1f} µs"


def milli(seconds):
    return f"{seconds * 1e3:.3g} ms" if seconds < 0.9995 else f"{seconds:.2f} s"


def mega(size):
    return f"{size:.0f} MB"


def row(work, against, costs, show, ratio=None):
    """A cost for each tree, where less is better. `ratio` is a function of a cost, or a list."""
    ratios = list(map(ratio, costs)) if callable(ratio) else ratio
    cells = [work, against]
    for index, cost in enumerate(costs):
        cells += [show(cost), f"{ratios[index]:.2f}" if ratios else ""]
    if len(costs) > 1:
        cells.append(f"{costs[1] / costs[0]:.2f}")
    print(f"| {' | '.join(cells)} |", flush=True)


def tenfold_row(work, costs, show):
    """`costs` has two for each tree: that of the usual work, and that of ten times as much."""
    usual, tenfold = costs[::2], costs[1::2]
    ratios = [large / small for small, large in zip(usual, tenfold, strict=True)]
    row(work, f"a tenth of them, {show(usual[0])}", tenfold, show, ratios)
