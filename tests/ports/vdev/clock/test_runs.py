"""Whole runs on the `sleeps` clock, seen from outside."""

import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pytest
from inside import refusing

from chiprig.emulator.ports.vdev.seccomp.machine import machine_abi
from support import CHIPRIG, PATIENCE_S, chiprig, need, wait_for

DRIVER = """
import asyncio, random, smbus2, time
bus = smbus2.SMBus(1)
async def blink():
    for level in range(5):
        end = time.time() + 0.0131
        sum(range(random.randrange(200_000)))
        bus.write_byte_data(0x66, 0, level)
        await asyncio.sleep(end - time.time())
        bus.write_byte_data(0x66, 1, time.monotonic_ns() // 1000 % 64)
asyncio.run(blink())
"""

# Each waits for a minute at most, beside a thread that is always about to wake.
OUTSIDE = """
import select, socket, sys, threading, time
def tick():
    while True: time.sleep(5)
threading.Thread(target=tick, daemon=True).start()
server = socket.create_connection(("127.0.0.1", int(sys.argv[1])))
for source in (server, sys.stdin):
    print(flush=True)
    began = time.monotonic()
    print(len(select.select([source], [], [], 60)[0]), time.monotonic() - began, flush=True)
time.sleep(3600)
"""


@contextmanager
def start(*words, **options):
    options = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE) | options
    with subprocess.Popen([CHIPRIG, "run", *map(str, words)], text=True, **options) as run:
        try:
            yield run
            run.wait(PATIENCE_S)
        finally:
            run.kill()


def test_two_runs_give_the_same_trace_though_only_one_is_fast(tmp_path):
    for name, options in (("fast", ["--fast"]), ("slow", ["--clock", "sleeps"])):
        trace = tmp_path / f"{name}.log"
        chiprig("run", *options, "--trace", trace, sys.executable, "-c", DRIVER, check=True)
    assert (tmp_path / "fast.log").read_bytes() == trace.read_bytes()
    assert trace.read_text().count("LEDBCNT") == 5


def test_a_fast_run_gives_a_socket_and_the_terminal_their_real_time():
    keyboard, terminal = os.openpty()
    with socket.create_server(("127.0.0.1", 0)) as server:
        words = "--fast", sys.executable, "-c", OUTSIDE, server.getsockname()[1]
        with start(*words, stdin=terminal) as run, server.accept()[0] as client:
            for fd in (client.fileno(), keyboard):
                run.stdout.readline()
                time.sleep(0.2)  # it is the wait itself, in which a minute could be skipped
                os.write(fd, b"\n")
                ready, waited_s = run.stdout.readline().split()
                assert ready == "1"
                assert float(waited_s) < 60
            assert run.wait(PATIENCE_S) == 0
    os.close(keyboard)
    os.close(terminal)


def test_without_fast_a_wait_takes_its_real_time():
    with start("--clock", "sleeps", "sh", "-c", "echo; read x; sleep 0.2; echo") as run:
        run.stdout.readline()
        began = time.monotonic()
        run.stdin.close()
        run.stdout.readline()
        assert time.monotonic() - began >= 0.2


@pytest.mark.parametrize("wait", ["time.sleep(600)", "select.select([], [], [], 600)"])
def test_ctrl_z_and_ctrl_c_work_in_a_wait(wait):
    program = f"import select, time; print(flush=True); {wait}"
    with start("--clock", "sleeps", sys.executable, "-c", program, process_group=0) as run:
        run.stdout.readline()
        child = Path(f"/proc/{run.pid}/task/{run.pid}/children").read_text().strip()

        def is_waiting():
            number, *_ = Path(f"/proc/{child}/syscall").read_text().split()
            calls = "clock_nanosleep", "pselect6", "restart_syscall"  # a stopped sleep goes on so
            return number in [str(machine_abi().numbers[name]) for name in calls]

        wait_for(is_waiting)
        run.send_signal(signal.SIGTSTP)
        assert os.WIFSTOPPED(os.waitpid(run.pid, os.WUNTRACED)[1])
        run.send_signal(signal.SIGCONT)
        wait_for(is_waiting)
        run.send_signal(signal.SIGINT)
        assert "KeyboardInterrupt" in run.stderr.read()
    assert run.returncode == -signal.SIGINT


def test_a_process_that_is_killed_in_mid_call_leaves_the_run_on_the_rigs_clock():
    program = """if True:
        import mmap, os, time
        for turn in range(100):
            reading = mmap.mmap(-1, 1)
            if not (child := os.fork()):
                while True: reading[0] = time.monotonic() > 0
            while not reading[0]: os.sched_yield()
            sum(range(50 * turn))
            os.kill(child, 9); os.wait()
    """
    done = chiprig("run", "--fast", sys.executable, "-Sc", program)
    assert (done.returncode, done.stderr) == (0, "")


def test_a_program_that_starts_as_under_glibc_2_31_reads_the_rigs_clock():
    unheard = refusing(machine_abi().numbers["set_tid_address"])  # which only libpthread called
    script = "began=$(date +%s); sleep 86400; echo $(($(date +%s) - began))"
    assert chiprig("run", "--fast", "sh", "-c", script, preexec_fn=unheard).stdout == "86400\n"


def test_fast_needs_the_sleeps_clock():
    done = chiprig("run", "--fast", "--clock", "manual", "true")
    assert done.returncode == 1
    assert "--fast contradicts --clock manual" in done.stderr


def test_where_the_vdso_cannot_be_written_the_run_says_so_and_is_in_real_time():
    # As with proc_mem.force_override=never, under which a write to a read-only page is EIO.
    forbidding = (
        "import os; from chiprig.emulator.cli.main import main\n"
        "def pwrite(*_): raise OSError(5, os.strerror(5))\n"
        "os.pwrite = pwrite; main()"
    )
    script = "chiprig step 0ms; sleep 0.03; chiprig step 0ms".replace("chiprig", CHIPRIG)
    command = [sys.executable, "-c", forbidding, "run", "--fast", "sh", "-c", script]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    (line,) = done.stderr.splitlines()
    assert "forbids writing" in line and "realtime clock" in line
    before, after = map(int, done.stdout.split())
    assert after - before > 30_000_000


@pytest.mark.waits
def test_under_a_debugger_sleeps_and_locks_keep_the_rigs_clock_and_select_falls_back():
    program = (
        "import select, sys, threading, time\n"
        "event = threading.Event(); threading.Timer(600, event.set).start(); time.sleep(300)\n"
        "assert not event.wait(100) and event.wait(3600)\n"
        "print(time.monotonic(), file=sys.stderr)\n"
        "began = time.monotonic(); select.select([], [], [], 0.1)\n"
        "assert time.monotonic() - began >= 0.1"
    )
    strace = need("strace"), "-fo", "/dev/null"
    done = chiprig("run", "--fast", *strace, sys.executable, "-c", program)
    now_s, complaint = done.stderr.splitlines()
    assert (done.returncode, float(now_s)) == (0, pytest.approx(1600, abs=1))
    assert "ptrace" in complaint and "follows the wall clock" in complaint


@pytest.mark.waits
def test_a_fast_run_skips_nothing_beside_a_sockets_own_time_out():
    program = """if True:
        import socket, struct, threading, time
        threading.Thread(target=time.sleep, args=[3600], daemon=True).start()
        near, far = socket.socketpair()
        near.setsockopt(socket.SOL_SOCKET, socket.SO_RCVTIMEO, struct.pack("ll", 0, 200_000))
        try: near.recv(1)
        except BlockingIOError: print(time.monotonic() - 1000)
    """
    assert float(chiprig("run", "--fast", sys.executable, "-c", program).stdout) < 3600


def test_a_parent_that_is_held_in_vfork_is_at_rest(tmp_path):
    source = "#include <unistd.h>\nint main() { if (!vfork()) _exit(sleep(3600)); }"
    build = [need("gcc"), "-xc", "-", "-o", tmp_path / "program"]
    subprocess.run(build, input=source, text=True, check=True)
    with start("--fast", tmp_path / "program") as run:
        assert run.wait(PATIENCE_S) == 0


def test_a_leak_checker_can_stop_a_thread_that_is_in_a_wait(tmp_path):
    source = (
        "#include <poll.h>\n#include <pthread.h>\n#include <unistd.h>\n"
        "void *tick(void *unused) { for (;;) poll(0, 0, 600000); }\n"
        "int main() { pthread_t t; pthread_create(&t, 0, tick, 0); return usleep(1000); }"
    )
    build = [need("gcc"), "-fsanitize=leak", "-xc", "-", "-o", tmp_path / "program"]
    subprocess.run(build, input=source, text=True, check=True)
    done = chiprig("run", "--clock", "sleeps", tmp_path / "program")
    assert (done.returncode, "Sanitizer" in done.stderr) == (0, False)


@pytest.mark.waits
@pytest.mark.parametrize(
    "program",
    [
        "threading.Thread(target=spin, daemon=True).start()\nfor _ in range(20): time.sleep(0.01)",
        "signal.signal(signal.SIGALRM, lambda *_: os._exit(0)); signal.alarm(1); spin()",
    ],
    ids=["beside", "alone"],
)
def test_a_thread_that_never_rests_holds_up_time_for_a_while_only(program):
    spin = "def spin():\n    while True: pass\n"
    words = sys.executable, "-c", f"import os, signal, threading, time\n{spin}{program}"
    assert chiprig("run", "--fast", *words).returncode == 0
