"""A wait may be counted long by as much as the machine is slow, so upper bounds here are either
of waits that are counted exactly, or measured on the wall clock around the wait."""

import asyncio
import os
import runpy
import select
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import gpiod
import pytest
from gpiod.line import Direction, Edge
from inside import libc, run_with, sh, tool
from smbus2 import SMBus

from support import PATIENCE_S, ROOT

MS = 1_000_000
EXAMPLES = ROOT / "examples/missing_wait"
pytestmark = run_with("--clock sleeps", "--clock sleeps --connect")


def spin(seconds):
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        pass


def test_the_missing_wait_fails_20_runs_of_20_and_its_twin_passes_20(inside):
    for _ in range(20):
        inside.reset()
        with pytest.raises(OSError, match="No such device or address"):
            runpy.run_path(str(EXAMPLES / "store_vcom.py"))
        inside.reset()
        runpy.run_path(str(EXAMPLES / "store_vcom_fixed.py"))


def test_slow_code_is_no_wait(inside):
    bus = SMBus(1)
    bus.write_byte_data(0x28, 0, 0x35)
    spin(0.03)
    subprocess.run([sys.executable, "-c", "import json"], check=True)
    with pytest.raises(OSError, match="No such device or address"):
        bus.read_byte_data(0x28, 0)


def test_a_sleep_for_a_stated_time_counts_exactly(inside):
    spin(0.005)
    libc.usleep(3000)
    assert inside.now_ns == 3 * MS
    select.select([], [], [], 0.002)
    libc.poll(None, 0, 4)
    sh("sleep 0.011")
    assert inside.now_ns == 20 * MS


def idle_pipe():
    return os.pipe()[0]


def poll_for(poller, timeout):
    poller.register(idle_pipe(), select.POLLIN)
    poller.poll(timeout)


WAITS = {
    "time.sleep": lambda: time.sleep(0.02),
    "select": lambda: select.select([idle_pipe()], [], [], 0.02),
    "poll": lambda: poll_for(select.poll(), 20),
    "epoll": lambda: poll_for(select.epoll(), 0.02),
    "futex": lambda: threading.Event().wait(0.02),
    "sigtimedwait": lambda: signal.sigtimedwait([signal.SIGUSR1], 0.02),
}


@pytest.mark.parametrize("kind", WAITS)
def test_a_wait_until_a_deadline_counts_from_the_last_use_of_a_device(inside, kind):
    spin(0.02)
    began = time.monotonic_ns()
    SMBus(1)
    WAITS[kind]()
    assert 20 * MS <= inside.now_ns <= time.monotonic_ns() - began


def test_a_deadline_is_not_counted_short_when_slow_code_ate_into_it(inside):
    async def wait():
        asyncio.get_running_loop().call_later(0.001, spin, 0.01)
        await asyncio.sleep(0.25)

    SMBus(1)
    asyncio.run(wait())
    assert inside.now_ns >= 250 * MS


def test_a_time_out_that_does_not_expire_counts_for_nothing(inside):
    with subprocess.Popen(["echo"], stdout=subprocess.PIPE) as child:
        assert select.select([child.stdout], [], [], PATIENCE_S)[0]
    with subprocess.Popen(["sleep", "1000"]) as child:
        child.kill()
    assert inside.now_ns == 0


def test_overlapping_sleeps_count_once(inside):
    began = time.monotonic_ns()
    sh("for i in 1 2 3 4 5 6 7 8; do sleep 0.1 & done; wait")
    assert 100 * MS <= inside.now_ns <= time.monotonic_ns() - began


def test_a_sleep_counts_whole_when_a_longer_one_has_just_ended(inside):
    with subprocess.Popen(["sleep", "0.3"]):
        spin(0.25)
        SMBus(1)
    tool("i2cset -y 1 0x28 0 0x35")
    time.sleep(0.025)
    assert SMBus(1).read_byte_data(0x28, 0) == 0x35


@pytest.mark.skipif(not Path("/proc/self/schedstat").exists(), reason="CPU time can't be seen")
def test_a_time_out_does_not_count_when_slow_code_runs_on_past_it(inside):
    ready, write_end = os.pipe()
    os.write(write_end, b"!")
    select.select([ready], [], [], 1)
    spin(1.1)
    assert inside.now_ns == 0


def test_a_sleep_that_signals_keep_cutting_short_counts_whole(inside):
    signal.signal(signal.SIGALRM, lambda *_: None)
    SMBus(1)
    signal.setitimer(signal.ITIMER_REAL, 0.002, 0.002)
    time.sleep(0.02)
    signal.setitimer(signal.ITIMER_REAL, 0)
    assert inside.now_ns >= 20 * MS


@pytest.mark.parametrize("blocking", [False, True])
def test_time_moves_while_the_program_waits_for_an_edge(inside, blocking):
    inside["pmic.vin_v"] = 2.3
    settings = gpiod.LineSettings(direction=Direction.INPUT, edge_detection=Edge.RISING)
    with gpiod.request_lines("/dev/gpiochip0", {"pmic.reset": settings}) as held:
        inside["pmic.vin_v"] = 3.3
        assert blocking or held.wait_edge_events(PATIENCE_S)
        assert held.read_edge_events()
    assert 12.17 * MS <= inside.now_ns < PATIENCE_S * 1000 * MS
