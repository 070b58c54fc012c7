"""A server's CPU and memory: idle, over a long run, and at ten times the usual size."""

import time
from contextlib import ExitStack

import harness
from harness import READ, READ_REPLY, connect, cpu_seconds, exchange, medians, megabytes, row
from speed import WALL_CHIPS, each, micro, milli, pipeline, wall_frames, wall_rig

# Work that is in proportion scales by 1; this much is left for caches and for noise.
IN_PROPORTION = 1.25


def idle():
    with harness.chiprig() as (server, _):
        time.sleep(1)
        before = cpu_seconds(server)
        time.sleep(10)
        share, size = (cpu_seconds(server) - before) / 10, megabytes(server)
    row("an idle server's CPU", f"{share:.2%}", "2% of a core", share / 0.02, 1, at_most=True)
    row("an idle server's memory", f"{size:.0f} MB", "100 MB", size / 100, 1, at_most=True)


def long_run():
    with harness.chiprig() as (server, port), connect(port) as rig:
        pipeline(rig, 100_000)
        before = megabytes(server)
        for _ in range(10):
            pipeline(rig, 100_000)
        after = megabytes(server)
    against = f"before them, {before:.0f} MB"
    row("memory after a million transfers", f"{after:.0f} MB", against, after / before, 1.02, True)


def scaled(work, measure, show):
    """`measure(stack, scale)` starts a server, and returns it and a timing of one unit of work."""
    with ExitStack() as stack:
        (small, time_small), (large, time_large) = (measure(stack, scale) for scale in (1, 10))
        usual, tenfold = medians(time_small, time_large)
        sizes = [megabytes(server, "VmHWM") for server in (small, large)]
    against = f"a tenth of them, {show(usual)}"
    row(f"{work}: time", show(tenfold), against, tenfold / usual, 10 * IN_PROPORTION, True)
    against = f"a tenth of them, {sizes[0]:.0f} MB"
    row(f"{work}: memory", f"{sizes[1]:.0f} MB", against, sizes[1] / sizes[0], 10, True)
    return sizes[0]


def chips():
    def measure(stack, scale):
        server, port = stack.enter_context(harness.chiprig(wall_rig(WALL_CHIPS * scale)))
        frames = wall_frames(stack.enter_context(connect(port)), WALL_CHIPS * scale)
        return server, lambda: frames(20 // scale)

    size = scaled("a frame for 12,880 chips", measure, milli)
    row("the 1,288-chip wall's memory", f"{size:.0f} MB", "200 MB", size / 200, 1, at_most=True)


def devices():
    def measure(stack, scale):
        buses = range(10 * scale)
        rig = "".join(f'devices.d{n} = {{ chip = "bd1606", i2c = {n} }}\n' for n in buses)
        server, port = stack.enter_context(harness.chiprig(rig))
        client = stack.enter_context(connect(port))
        request = "".join(f"i2c {n} w2@0x66 0 9 w2 3 1 w2 3 0 w1 0 r1\n" for n in buses).encode()
        reply = b"ok 0x09\n" * len(buses)
        return server, lambda: each(200 // scale, lambda: exchange(client, request, reply))

    scaled("blinking 100 devices", measure, milli)


def clients():
    def measure(stack, scale):
        server, port = stack.enter_context(harness.chiprig())
        sockets = [stack.enter_context(connect(port)) for _ in range(20 * scale)]

        def all_at_once():
            for client in sockets:
                client.sendall(READ)
            for client in sockets:
                exchange(client, b"", READ_REPLY)

        return server, lambda: each(500 // scale, all_at_once)

    scaled("a read by each of 200 clients", measure, micro)


ALL = [idle, long_run, chips, devices, clients]
