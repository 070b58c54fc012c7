import ctypes
import errno
import os
import struct
import subprocess

import pytest
from inside import buffer, fails, ioctl, locally, sh, tool, wire

from chiprig.clients import Lt3745
from support import missing, need

WR_MODE32, RD_MODE32, WR_BITS, WR_SPEED = 0x40046B05, 0x80046B05, 0x40016B03, 0x40046B04


def SpiDev(*address):
    try:
        import spidev
    except ImportError:
        missing("spidev is not installed; building it takes a C compiler")
    return spidev.SpiDev(*address)


def open_mirror(mode=0):
    spi = SpiDev(1, 2)
    ioctl(spi.fileno(), WR_MODE32, ctypes.c_uint32(mode))
    spi.bits_per_word = 8
    return spi


def message(spi, *transfers):
    """Each transfer is its bytes and any other fields. Returns what each received."""
    kept, table = [], b""
    for data, fields in transfers:
        tx, rx = buffer(data), buffer(bytes(len(data)))
        kept.append((tx, rx))
        usual = {"tx": ctypes.addressof(tx), "rx": ctypes.addressof(rx), "length": len(data)}
        usual |= dict.fromkeys(("speed", "delay", "bits", "cs_change", "wires"), 0)
        table += struct.pack("QQIIHBBB3x", *(usual | fields).values())
    total = ioctl(spi.fileno(), 0x40006B00 | len(table) << 16, buffer(table))
    assert total == sum(len(data) for data, _ in transfers)
    return [rx.raw.hex() for _, rx in kept]


def test_spidev_lights_the_wall_and_reads_its_status(inside):
    wall = Lt3745(SpiDev(0, 0).xfer3, count=2)
    wall.set_dot_correction(list(range(32)))
    wall.set_grayscale([4095] + [0] * 31)
    assert list(wall.status()[1].dc) == list(range(16, 32))
    assert inside["wall.0.gs0"] == 4095
    assert not inside.findings


def test_spi_tools_set_the_mode_and_pipe_bytes(inside):
    open_mirror().close()
    tool("spi-config -d /dev/spidev1.2 -m 3")
    assert "mode=3, lsb=0, bits=8, speed=1000000" in tool("spi-config -d /dev/spidev1.2 -q")
    with wire("[ 0102/16/3/1000000 ] [ 0304/16/3/1000000 ]"):
        words = [need("spi-pipe"), "-d", "/dev/spidev1.2", "-b", "2", "-n", "2"]
        assert subprocess.check_output(words, input=b"\1\2\3\4") == b"\xfe\xfd\xfc\xfb"


def test_a_shell_can_redirect_to_and_from_the_node(inside):
    open_mirror().close()
    with wire("[ 4142/16/0/1000000 ] [ 00/8/0/1000000 ]"):
        script = "printf AB | cat > /dev/spidev1.2; dd bs=1 count=1 < /dev/spidev1.2 | od -An -tx1"
        assert sh(script) == "ff"


def test_mode_stays_with_the_device_and_speed_only_until_its_last_close(inside):
    spi, other = open_mirror(), SpiDev(1, 2)
    spi.mode, spi.max_speed_hz = 1, 250_000
    spi.close()
    with wire("[ 01/8/1/250000 ]"):
        other.writebytes([1])
    other.close()
    assert (SpiDev(1, 2).mode, SpiDev(1, 2).max_speed_hz) == (1, 1_000_000)


@pytest.mark.parametrize(
    ("mode", "bits", "memory", "seen", "received"),
    [
        (0x08, 8, "01 f0", "800f/16", "fe0f"),
        (0, 16, "34 12", "1234/16", "cbed"),
        (0, 12, "bc fa 23 01", "abc123/24", "4305dc0e"),
        (0, 9, "01 01", "8080/9", "fe00"),
        (0x08, 3, "01 06", "8c/6", "0601"),
        (0, 32, "78 56 34 12", "12345678/32", "87a9cbed"),
    ],
)
def test_words_go_out_by_their_size_and_bit_order(inside, mode, bits, memory, seen, received):
    spi = open_mirror(mode)
    with wire(f"[ {seen}/0/1000000 ]"):
        assert message(spi, (bytes.fromhex(memory), {"bits": bits})) == [received]


def test_a_message_is_under_one_select_with_each_transfers_own_speed_and_delay(inside):
    spi = open_mirror()
    with wire("[ 01/8/0/1000 00/8/0/1000000 ]"):
        got = message(spi, (b"\1", {"speed": 1000, "delay": 500, "rx": 0}), (b"\2", {"tx": 0}))
    assert got == ["00", "ff"]
    assert inside.now_ns == 8_000_000 + 500_000 + 8_000


def test_cs_change_pulses_in_mid_message_and_holds_at_its_end(inside):
    spi = open_mirror()
    with wire("[ 01/8/0/1000000 ] [ 02/8/0/1000000"):
        message(spi, (b"\1", {"cs_change": 1}), (b"\2", {"cs_change": 1}))
    with wire("03/8/0/1000000 ]"):
        message(spi, (b"\3", {}))


def test_cs_high_inverts_chip_select_and_no_cs_leaves_it(inside):
    with wire("[ ] 01/8/0/1000000 [ ] 02/8/0/1000000"):
        message(open_mirror(0x04), (b"\1", {}))
        message(open_mirror(0x40), (b"\2", {}))


def test_a_message_has_4096_bytes_each_way(inside):
    spi, half = open_mirror(), bytes(2048)
    assert sh("cat /sys/module/spidev/parameters/bufsiz") == "4096"
    message(spi, (half, {}), (half, {}))
    message(spi, (half * 2, {"rx": 0}), (half * 2, {"tx": 0}))
    with wire(""):
        with fails(errno.EMSGSIZE):
            message(spi, (half, {"rx": 0}), (half + b"\0", {"rx": 0}))
        with fails(errno.EMSGSIZE):
            os.read(spi.fileno(), 4097)


@locally
def test_bad_arguments_get_the_kernels_errno_and_change_nothing(inside):
    spi = open_mirror(3)
    fd, good = spi.fileno(), (b"\1", {})
    for code, attempt in [
        (errno.EINVAL, lambda: ioctl(fd, WR_MODE32, ctypes.c_uint32(0x10))),  # three-wire
        (errno.EINVAL, lambda: ioctl(fd, WR_BITS, ctypes.c_uint8(33))),
        (errno.EINVAL, lambda: ioctl(fd, WR_SPEED, ctypes.c_uint32(0))),
        (errno.EINVAL, lambda: ioctl(fd, 0x401F6B00, buffer(bytes(31)))),
        (errno.EINVAL, lambda: message(spi, good, (b"\1\2\3", {"bits": 16}))),
        (errno.EINVAL, lambda: message(spi, good, (b"\1", {"wires": 2}))),
        (errno.ENOTTY, lambda: ioctl(fd, 0x6B09, 0)),
        (errno.EFAULT, lambda: ioctl(fd, RD_MODE32, 8)),
        (errno.EFAULT, lambda: message(spi, good, (b"\1", {"tx": 8}))),
    ]:
        with wire(""), fails(code):
            attempt()
    assert (SpiDev(1, 2).mode, SpiDev(1, 2).bits_per_word) == (3, 8)


@pytest.mark.parametrize(("kind", "code"), [("timeout", errno.ETIMEDOUT), ("cut", errno.EIO)])
def test_an_injected_fault_ends_the_message_and_lets_go_of_chip_select(inside, kind, code):
    spi = open_mirror()
    inside.inject(kind, spi="1.2", byte=1)
    with wire("[ 0102/8/0/1000000 ]"), fails(code):
        message(spi, (b"\1\2", {}), (b"\3", {"cs_change": 1}))
