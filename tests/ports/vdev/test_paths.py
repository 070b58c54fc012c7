import errno
import os
import stat
from pathlib import Path

import pytest
from inside import fails, libc, locally, sh

from support import missing

pytestmark = locally

NODES = ["gpiochip0", "i2c-1", "i2c-300", "spidev0.0", "spidev1.2"]


def test_a_node_is_a_character_device_to_every_kind_of_stat(inside):
    for status in (os.stat("/dev/i2c-300"), os.fstat(os.open("/dev/i2c-300", os.O_RDWR))):  # noqa: PTH116
        assert (stat.filemode(status.st_mode), status.st_rdev) == (
            "crw-rw-rw-",
            os.makedev(89, 300),
        )
    assert sh("stat -c '%F %t:%T' /dev/spidev1.2") == "character special file 99:1"  # by statx
    assert sh("test -c /dev/gpiochip0 -a -w /dev/gpiochip0; ls -l /dev/i2c-1 2>&1").count("\n") == 0
    assert not os.access("/dev/i2c-1", os.X_OK)


def test_dev_lists_the_rigs_nodes_among_the_machines(inside):
    names = {entry.name for entry in Path("/dev").iterdir()}
    assert names >= {*NODES, "null", "zero"}
    assert sh("cd /dev; echo gpiochip* i2c-* spidev*; head -c1 zero | wc -c").split() == [
        *NODES,
        "1",
    ]
    dev = os.open("/dev", os.O_RDONLY)
    assert stat.S_ISCHR(os.fstat(os.open("null", os.O_RDWR, dir_fd=dev)).st_mode)
    assert stat.S_ISCHR(os.fstat(os.open("i2c-1", os.O_RDWR, dir_fd=dev)).st_mode)


def test_a_node_is_found_by_any_path_that_leads_to_it(inside, tmp_path):
    (tmp_path / "sensor").symlink_to("/dev/i2c-1")
    (tmp_path / "folder").symlink_to("/dev")
    os.chdir(tmp_path)
    for path in ("sensor", "folder/i2c-1", "//dev/./i2c-1", "/etc/../dev/i2c-1"):
        assert os.fstat(os.open(path, os.O_RDWR)).st_rdev == os.makedev(89, 1)
    assert Path("sensor").is_symlink()
    assert os.path.realpath("/sys/dev/char/254:0/subsystem", strict=True) == "/sys/bus/gpio"


def test_what_the_rig_lacks_does_not_exist_and_cannot_be_made(inside):
    for path in ("i2c-0", "i2c/1", "spidev0.1", "gpiochip1", "../sys/class/pwm/pwmchip1/export"):
        with fails(errno.ENOENT):
            os.open(f"/dev/{path}", os.O_RDWR | os.O_CREAT)
        assert not Path(f"/dev/{path}").exists()


def test_a_real_node_under_another_name_does_not_exist_either(inside, tmp_path):
    try:
        os.mknod(tmp_path / "real", stat.S_IFCHR | 0o666, os.makedev(89, 0xFFFFF))  # no such bus
    except PermissionError:
        pytest.skip("only root can make a node")
    (tmp_path / "alias").symlink_to("real")
    for name in ("real", "alias"):
        with fails(errno.ENOENT):
            os.open(tmp_path / name, os.O_RDWR)


def test_bad_opens_get_the_kernels_errno(inside, tmp_path):
    (tmp_path / "loop").symlink_to("loop")
    for path, flags, code in [
        ("/dev/i2c-1/", os.O_RDWR, errno.ENOTDIR),
        ("/dev/i2c-1/x", os.O_RDWR, errno.ENOTDIR),
        ("/dev/i2c-1", os.O_DIRECTORY, errno.ENOTDIR),
        ("/dev/i2c-1", os.O_CREAT | os.O_EXCL, errno.EEXIST),
        ("/sys/class/pwm", os.O_WRONLY, errno.EISDIR),
        ("/dev/" + "x" * 5000, os.O_RDONLY, errno.ENAMETOOLONG),
        (tmp_path / "loop", os.O_RDONLY, errno.ELOOP),
    ]:
        with fails(code):
            os.open(path, flags)
    assert libc.open(8, 0) == libc.stat(b"/dev/i2c-1", 8) == -1


def test_close_on_exec_is_as_the_program_asked(inside):
    assert os.get_inheritable(libc.open(b"/dev/i2c-1", os.O_RDWR))
    assert not os.get_inheritable(libc.open(b"/dev/i2c-1", os.O_RDWR | os.O_CLOEXEC))


def test_the_machines_own_files_are_left_alone(inside, tmp_path):
    os.chdir(tmp_path)
    assert sh("mkdir -p dev; echo 1 > dev/i2c-1; cat dev/i2c-1 | cat /dev/stdin") == "1"


def test_a_child_keeps_the_virtual_directory_that_it_was_born_in(inside, tmp_path):
    if not Path(f"/proc/self/task/{os.getpid()}/children").exists():
        missing("this kernel does not list a process's children")
    os.chdir("/sys/class/pwm/pwmchip0")
    wake, wake_up = os.pipe()
    if not os.fork():
        os.read(wake, 1)
        os._exit(Path("npwm").exists())
    with fails(errno.ENOENT):
        os.chdir("/no/such/folder")
    assert Path.cwd() == Path("/sys/class/pwm/pwmchip0")
    os.chdir(tmp_path)
    assert (Path.cwd(), Path("npwm").exists()) == (tmp_path, False)
    os.write(wake_up, b"!")
    assert os.waitstatus_to_exitcode(os.wait()[1]) == 1
