"""For tests that run inside `chiprig run`: see ports/vdev/conftest.py."""

import ctypes
import os
import struct
import subprocess
from contextlib import contextmanager
from pathlib import Path

import pytest

from support import need

libc = ctypes.CDLL(None, use_errno=True)


def run_with(*options):
    """Run the test once for each of these sets of `chiprig run`'s options."""
    return pytest.mark.parametrize("inside", options, indirect=True)


locally = run_with("")


def sh(script, shell="sh"):
    """The output of a script that must succeed."""
    done = subprocess.run([shell, "-ec", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def tool(line):
    need(line.split()[0])
    return sh(line)


@contextmanager
def fails(code):
    with pytest.raises(OSError) as caught:
        yield
    assert caught.value.errno == code


@contextmanager
def wire(expected):
    """The probes see exactly this during the block."""
    log = Path(os.environ["PROBE_LOG"])
    log.write_text("")
    yield
    seen = log.read_text().strip()
    assert seen == expected


def ioctl(fd, request, argument):
    """With no checks of Python's own: `argument` is an address or number, or a ctypes object."""
    passed = ctypes.c_ulong(argument) if isinstance(argument, int) else ctypes.byref(argument)
    result = libc.ioctl(fd, ctypes.c_ulong(request), passed)
    if result < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return result


def refusing(number):
    """A `preexec_fn`, after which this system call gives EPERM and reaches no supervisor."""

    def install():
        steps = [(0x20, 0, 0, 0), (0x15, 0, 1, number), (6, 0, 0, 0x50001), (6, 0, 0, 0x7FFF0000)]
        code = buffer(b"".join(struct.pack("<HBBI", *step) for step in steps))
        program = struct.pack("<H6xQ", len(steps), ctypes.addressof(code))
        assert libc.prctl(38, 1, 0, 0, 0) == libc.prctl(22, 2, program) == 0

    return install


def buffer(data):
    return ctypes.create_string_buffer(bytes(data), len(data))
