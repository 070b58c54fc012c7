import os
import subprocess
from contextlib import closing

import pytest

from chiprig.emulator.ports.mcu import shared_core
from chiprig.emulator.ports.mcu.shared_core import SharedCore

pytestmark = pytest.mark.skipif(
    len(getattr(os, "sched_getaffinity", lambda pid: ())(0)) < 2, reason="needs Linux and two cores"
)


@pytest.fixture
def other():
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE) as process:
        yield process


def test_both_keep_to_one_core_until_it_is_closed(other):
    allowed = os.sched_getaffinity(0)
    with closing(SharedCore(other.pid)) as core:
        core.woke()
        (ours,) = os.sched_getaffinity(0)
        assert os.sched_getaffinity(other.pid) == {ours} < allowed
    assert os.sched_getaffinity(0) == allowed


@pytest.mark.parametrize(("stay_ns", "free"), [(-1, True), (10**15, False)])
def test_linux_may_choose_again_after_a_while(other, monkeypatch, stay_ns, free):
    monkeypatch.setattr(shared_core, "_STAY_NS", stay_ns)
    with closing(SharedCore(other.pid)) as core:
        core.woke()
        core.will_wait()
        assert (len(os.sched_getaffinity(0)) > 1) == free


def test_a_simulator_that_has_ended_is_no_error(other):
    allowed = os.sched_getaffinity(0)
    other.communicate()
    with closing(SharedCore(other.pid)) as core:
        core.woke()
    assert os.sched_getaffinity(0) == allowed
