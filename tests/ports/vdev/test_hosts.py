"""A Raspberry Pi as a program sees it. Other people's Pi libraries are in tests/libraries."""

import ctypes
import errno
import os
import resource
import shutil
import struct
import sys
from pathlib import Path

import gpiod
import pytest
import smbus2
from gpiod.line import Bias, Direction, Value
from inside import buffer, fails, ioctl, run_with, sh

from support import chiprig, need

RIG = Path(__file__).with_name("pi.toml")
PI_4, PI_5 = f"--rig {RIG}", f"--rig {RIG} --board raspberry-pi-5"
CHIP, PWM = "/dev/gpiochip0", "/sys/class/pwm/pwmchip0"
WR_LSB_FIRST, WR_BITS_PER_WORD = 0x40016B02, 0x40016B03


def request(line, **settings):
    return gpiod.request_lines(CHIP, {line: gpiod.LineSettings(**settings)})


def output(line, level):
    return request(line, direction=Direction.OUTPUT, output_value=Value(level))


def reads(line, **settings):
    with request(line, direction=Direction.INPUT, **settings) as held:
        return held.get_value(line).value


def drive_pwm(channel):
    sh(f"cd {PWM}; echo {channel} >export; cd pwm{channel}; echo 1000000 >period")
    sh(f"cd {PWM}/pwm{channel}; echo 250000 >duty_cycle; echo 1 >enable")


@run_with(PI_4)
def test_a_pi_4_says_what_it_is(inside):
    tree = Path("/proc/device-tree")
    assert (tree / "model").read_bytes() == b"Raspberry Pi 4 Model B Rev 1.4\0"
    assert (tree / "compatible").read_bytes() == b"raspberrypi,4-model-b\0brcm,bcm2711\0"
    assert (tree / "system/linux,revision").read_bytes() == b"\x00\xc0\x31\x14"
    assert tree.resolve() == Path("/sys/firmware/devicetree/base")
    cpuinfo = Path("/proc/cpuinfo").read_text()
    assert "\nRevision\t: c03114\n" in cpuinfo
    assert cpuinfo.startswith("processor")
    with gpiod.Chip(CHIP) as chip:
        assert (chip.get_info().label, chip.get_info().num_lines) == ("pinctrl-bcm2711", 58)
        assert chip.line_offset_from_id("GPIO17") == 17
    assert not Path("/dev/gpiochip4").exists()
    assert sh(f"cat {PWM}/npwm /sys/class/gpio/gpiochip512/ngpio").split() == ["2", "58"]
    with fails(errno.EREMOTEIO):
        smbus2.SMBus(1).read_byte(0x11)


@run_with(f"{PI_4} --adapter generic")
def test_an_adapter_that_is_named_beats_the_boards(inside):
    with fails(errno.ENXIO):
        smbus2.SMBus(1).read_byte(0x11)


@run_with(PI_5)
def test_a_pi_5_says_what_it_is(inside):
    assert Path("/proc/device-tree/system/linux,revision").read_bytes() == b"\x00\xc0\x41\x70"
    with gpiod.Chip("/dev/gpiochip4") as chip:
        assert (chip.get_info().label, chip.get_info().num_lines) == ("pinctrl-rp1", 54)
    assert sh("cat /sys/class/i2c-dev/i2c-1/name") == "Synopsys DesignWare I2C adapter"
    drive_pwm(0)
    assert inside["panel.pwm_duty"] != 0.25
    drive_pwm(2)  # GPIO 18's
    assert inside["panel.pwm_duty"] == 0.25


@run_with(PI_4)
def test_lines_go_by_number_and_unwired_ones_are_harmless(inside):
    output(17, 0).release()
    assert inside["backlight.en"] == 0
    assert [reads(4), reads(23)] == [1, 0]
    assert [reads(4, bias=Bias.PULL_DOWN), reads(23, bias=Bias.PULL_UP)] == [0, 1]
    with output(24, 1) as held:
        assert held.get_value(24) == Value.ACTIVE
    drive_pwm(0)
    assert inside["panel.pwm_duty"] == 0.25


@run_with(PI_4)
def test_the_buses_are_on_a_pis_own_pins(inside):
    with output(3, 0):
        assert (inside["i2c:1.scl"], inside["i2c:1.sda"], reads(2)) == (0, 1, 1)
    assert reads(3) == 1
    with output(10, 1):
        assert inside["spi:0.0.mosi"] == inside["spi:0.1.mosi"] == 1
    with gpiod.Chip(CHIP) as chip:
        assert [chip.get_line_info(line).consumer for line in (8, 7)] == ["spi0 CS0", "spi0 CS1"]
    with fails(errno.EBUSY):
        output(8, 1)


@run_with(PI_4)
def test_spi_has_the_rigs_bufsiz_and_the_pis_limits(inside):
    fd = os.open("/dev/spidev0.1", os.O_RDWR)
    assert sh("cat /sys/module/spidev/parameters/bufsiz") == "8200"
    assert os.write(fd, bytes(8200)) == 8200
    with fails(errno.EMSGSIZE):
        os.write(fd, bytes(8201))
    for setting, value in (WR_LSB_FIRST, 1), (WR_BITS_PER_WORD, 16):
        with fails(errno.EINVAL):
            ioctl(fd, setting, buffer([value]))


@run_with(PI_4, PI_5)
def test_each_transfer_takes_128_bytes_of_spidevs_8200(inside):
    fd, byte = os.open("/dev/spidev0.1", os.O_RDWR), buffer(b"\0")

    def send(count):
        table = struct.pack("Q8xI12x", ctypes.addressof(byte), 1) * count
        return ioctl(fd, 0x40006B00 | len(table) << 16, buffer(table))

    assert send(64) == 64
    with fails(errno.EMSGSIZE):
        send(65)


def test_what_cannot_work_is_explained_at_the_time(tmp_path):
    qemu = shutil.copy(need("dash"), tmp_path / "qemu-aarch64-static")
    script = f"""
        ! test -e /dev/mem && ! true </dev/mem && ! true </dev/gpiomem || exit 3
        dd if=/dev/zero of=/dev/spidev0.1 bs=9000 count=1
        echo 17 >/sys/class/gpio/export; echo 520 >/sys/class/gpio/export
        echo 514 >/sys/class/gpio/export
        {qemu} -c 'true </dev/i2c-1'
    """
    done = chiprig("run", "--rig", RIG, "sh", "-c", script, env={"PROBE_LOG": "/dev/null"})
    assert done.returncode == 0, done.stderr
    for advice in (
        "opened /dev/mem to map a SoC's registers",
        "opened /dev/gpiomem to map a SoC's registers, which a rig does not have. Use rpi-lgpio",
        "has 9000 bytes, and spidev takes 8200 in one message; give [host] spidev_bufsiz = 16384",
        "Line 17 is 529",
        'add 8 = "spi:0.0.cs" to [gpio] lines',
        "line 2 is i2c:1.sda",
        "qemu-aarch64-static answers I²C, SPI and GPIO ioctls itself",
    ):
        assert advice in done.stderr


@pytest.mark.skipif(Path("/proc/device-tree").exists(), reason="this machine would answer")
def test_a_program_that_asks_for_a_pi_is_told_how_to_get_one():
    done = chiprig("run", "cat", "/proc/device-tree/system/linux,revision")
    assert done.returncode == 1
    assert "give --board, or [host] board" in done.stderr


def test_a_full_disk_is_named():
    done = chiprig("run", "true", preexec_fn=_no_room)
    assert done.returncode == 1
    assert "/chiprig-vdev-" in done.stderr


def _no_room():
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))


def test_a_sweep_takes_a_board(tmp_path):
    program = (
        "import smbus2; assert 'Pi 5' in open('/proc/device-tree/model').read()\n"
        "try: smbus2.SMBus(1).read_byte(0x11)\n"
        "except OSError as error: assert error.errno in (6, 121)"
    )
    skips = [f"--skip={each}" for each in ("seed=*", "corner=*", "again", "unplug=*", "*@*")]
    done = chiprig("sweep", "--board", "raspberry-pi-5", *skips, sys.executable, "-c", program)
    assert done.returncode == 1
    assert "--board raspberry-pi-5 --case adapter=bcm2708" in done.stdout


def test_an_output_on_a_line_that_a_chip_drives_is_explained():
    settings = "gpiod.LineSettings(direction=gpiod.line.Direction.OUTPUT)"
    program = f"import gpiod; gpiod.request_lines('{CHIP}', {{3: {settings}}})"
    done = chiprig("run", "--", sys.executable, "-c", program)
    assert "line 3 can only be an input, since the rig drives pmic.reset" in done.stderr
