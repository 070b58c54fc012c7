"""Every system call, as calls.txt has decided it."""

import ctypes
import errno
import fcntl
import os
import select
import struct
import sys
from contextlib import closing
from pathlib import Path

import pytest
from inside import buffer, fails, libc, locally, refusing, run_with, sh, wire
from ports.vdev.every_call import AT_FDCWD, I2C_SLAVE, attempt, read_table

from chiprig.emulator.ports.vdev.devices.tree import Tree
from chiprig.emulator.ports.vdev.seccomp.calls import FILE_TRAPS, file_handlers
from chiprig.emulator.ports.vdev.seccomp.descriptors import Descriptors
from chiprig.emulator.ports.vdev.seccomp.machine import machine_abi
from chiprig.emulator.ports.vdev.seccomp.tracer import Tracer
from chiprig.protocols.linux.syscall_numbers import NUMBERS
from chiprig.protocols.linux.syscalls import build_filter, traps
from support import chiprig

ROWS, OTHERS = read_table()
CHIP = "/sys/class/pwm/pwmchip0"
TARGETS = ["/dev/i2c-1", f"{CHIP}/pwm0/enable", f"{CHIP}/pwm0", f"{CHIP}/absent"]

apart = run_with("--adapter generic")  # a run of its own, for tests that leave its files changed


def export():
    sh(f"cd {CHIP}; test -d pwm0 || echo 0 > export; echo 1000000 > pwm0/period")


def trapped():
    with closing(Tree()) as tree:
        return set(
            file_handlers(
                machine_abi(), tree, Descriptors(tree), Tracer(machine_abi(), bytes), print
            )
        )


def test_every_system_call_is_decided_once():
    assert sorted([*{row.name for row in ROWS}, *OTHERS]) == sorted(NUMBERS)


def test_just_the_calls_that_the_table_marks_are_trapped():
    marked = {row.name for row in ROWS if row.trapped}
    assert trapped() == marked | {"getcwd", "io_submit", "ptrace", "rt_sigaction"}


def test_the_calls_that_ordinary_programs_make_most_are_spared_where_they_can_be():
    abi = machine_abi()
    program = build_filter(abi, trapped(), FILE_TRAPS)
    for name, *arguments in [
        ("mmap", 0, 4096, 3, 0x22, 0, 0),  # memory
        ("mmap", 0, 4096, 5, 0x812, 3, 0),  # a library
        ("fcntl", 3, fcntl.F_SETFD, 1, 0, 0, 0),
        ("fcntl", 3, fcntl.F_GETFL, 0, 0, 0, 0),
        ("ioctl", 1, 0x5401, 0, 0, 0, 0),  # isatty
        ("epoll_ctl", 3, 3, 4, 0, 0, 0),  # a change
        ("rt_sigaction", 2, 0, 4096, 8, 0, 0),  # a look
    ]:
        assert not traps(program, abi, abi.numbers[name], arguments), name


@apart
@pytest.mark.parametrize("way", ["whole", "from_cwd", "from_fd", "by_link", "by_proc"])
def test_each_call_acts_as_the_table_says_however_the_file_is_named(inside, tmp_path, way):
    export()
    numbers, wrong, previous = machine_abi().numbers, [], tmp_path / "previous"
    previous.mkdir()
    for target in TARGETS[:3]:
        (previous / Path(target).name).write_text("mine")
    before = {path: path.stat() for path in (previous, *previous.iterdir())}
    for column, target in enumerate(map(Path, TARGETS)):
        os.chdir(previous)
        folder, mode = os.open(target.parent, os.O_RDONLY), target.exists() and target.stat()[0]
        (link := tmp_path / f"link{column}").symlink_to(target.parent)
        start, name = {
            "whole": (AT_FDCWD, target),
            "from_cwd": (AT_FDCWD, target.name),
            "from_fd": (folder, target.name),
            "by_link": (AT_FDCWD, link / target.name),
            "by_proc": (AT_FDCWD, f"/proc/self/fd/{folder}/{target.name}"),
        }[way]
        if way == "from_cwd":
            os.chdir(target.parent)
        for row in ROWS:
            applies = {"whole": True, "from_fd": "at" in row.arguments}.get(way, row.takes_path)
            if applies and column < len(row.ours) and row.name in numbers:
                result = attempt(numbers[row.name], row, str(target), tmp_path, start, name)
                # It is not trapped, so its errno depends on what the kernel finds there.
                if result != row.ours[column] and (row.name, result) != ("connect", "ECONNREFUSED"):
                    wrong.append((row.title, str(target), result))
                if "chmod" in row.name and mode:
                    target.chmod(mode)
    assert wrong == []
    for path, status in before.items():
        assert (path.stat().st_ctime_ns, path.stat().st_size) == (
            status.st_ctime_ns,
            status.st_size,
        )
    assert sh(f"ls {CHIP}; cat {CHIP}/pwm0/enable").split() == "export npwm pwm0 unexport 1".split()  # noqa: SIM905


@locally
def test_each_part_of_every_vector_call_is_a_transfer(inside):
    fd = os.open("/dev/i2c-1", os.O_RDWR)
    fcntl.ioctl(fd, I2C_SLAVE, 0x40)
    for offset in (-1, 0, 77):
        parts = [bytearray(1), bytearray(2)]
        with wire("W 01 P W 02 03 P R .. P R .. .. P"):
            assert (
                os.pwritev(fd, [b"\1", b"", b"\2\3"], offset) == os.preadv(fd, parts, offset) == 3
            )
        assert parts == [b"\x02", b"\x02\xa1"]


@locally
@pytest.mark.parametrize("node", ["/dev/spidev1.2", "/dev/gpiochip0"])
def test_spidev_and_gpiochip_take_no_offset(inside, node):
    fd = os.open(node, os.O_RDWR)
    for move in (lambda: os.pwrite(fd, b"a", 0), lambda: os.preadv(fd, [bytearray(512)], 0)):
        with wire(""), fails(errno.ESPIPE):
            move()


@locally
def test_a_descriptor_has_the_mode_and_the_readiness_of_its_device(inside):
    for mode in (os.O_RDONLY, os.O_WRONLY, os.O_RDWR):
        assert fcntl.fcntl(os.open("/dev/i2c-1", mode), fcntl.F_GETFL) & os.O_ACCMODE == mode
    bus, chip = (os.open(node, os.O_RDWR) for node in ("/dev/i2c-1", "/dev/gpiochip0"))
    assert select.select([bus, chip], [bus], [], 0) == ([bus], [bus], [])
    select.epoll().register(chip, select.EPOLLIN)
    located = os.open("/dev/i2c-1", os.O_PATH)
    with fails(errno.EBADF):
        fcntl.ioctl(located, I2C_SLAVE, 0x40)
    assert os.fstat(located).st_rdev == os.makedev(89, 1)


@locally
def test_asynchronous_io_is_refused_for_a_node_alone(inside, tmp_path):
    numbers, context = machine_abi().numbers, ctypes.c_ulong()
    if libc.syscall(numbers["io_setup"], 1, ctypes.byref(context)):
        pytest.skip("this kernel has no asynchronous I/O")
    data, results = buffer(b"\1"), []
    for path in ("/dev/i2c-1", tmp_path / "file"):
        fd = os.open(path, os.O_RDWR | os.O_CREAT)
        request = buffer(struct.pack("<16xHhIQQ24x", 1, 0, fd, ctypes.addressof(data), 1))
        requests = ctypes.byref(ctypes.c_void_p(ctypes.addressof(request)))
        results.append(libc.syscall(numbers["io_submit"], context, ctypes.c_long(1), requests))
    assert (results, ctypes.get_errno()) == ([-1, 1], errno.EINVAL)


@apart
def test_an_attribute_takes_a_vector_as_one_value_and_keeps_it_when_truncated(inside):
    export()
    fd = os.open(f"{CHIP}/pwm0/period", os.O_RDWR)
    assert os.writev(fd, [b"200", b"0000\n"]) == 8
    assert os.read(fd, 99) == b""  # it has moved on
    os.ftruncate(fd, 0)
    os.truncate(f"{CHIP}/pwm0/period", 3)
    assert os.pread(fd, 99, 0) == b"2000000\n"
    assert os.pwritev(fd, [b"30", b"00000"], 0) == 7
    assert (os.pread(fd, 99, 0), os.lseek(fd, 0, os.SEEK_CUR)) == (b"3000000\n", 8)


@apart
def test_a_set_up_script_can_set_modes_owners_and_times(inside):
    fd = os.open("/dev/spidev0.0", os.O_RDWR)
    sh("chmod 660 /dev/spidev0.0; chown 12:34 /dev/spidev0.0; chgrp 56 /dev/spidev0.0")
    sh(f"touch -d @86400 /dev/spidev0.0; chmod -R g+w {CHIP}")
    assert sh("stat -c '%A %u:%g %Y' /dev/spidev0.0") == "crw-rw---- 12:56 86400"
    assert os.fstat(fd) == Path("/dev/spidev0.0").stat()
    assert sh(f"stat -c %a {CHIP}/export {CHIP}/npwm").split() == ["664", "464"]
    with fails(errno.ENOENT):
        Path("/dev/i2c-7").chmod(0o666)


def test_offsets_move_where_descriptors_cannot_be_borrowed():
    as_in_docker = refusing(machine_abi().numbers["pidfd_getfd"])
    read_back = "import os; os.write(0, b'1000000'); print(os.read(0, 9), os.pread(0, 7, 0))"
    script = f"""ls /dev | grep -x -e i2c-1 -e null; cd {CHIP}; echo 0 > export
        {sys.executable} -Sc "{read_back}" <> pwm0/period"""
    done = chiprig("run", "sh", "-ec", script, preexec_fn=as_in_docker)
    assert done.stdout.split() == ["i2c-1", "null", "b'\\n'", "b'1000000'"]
