import ctypes
import errno
import os
import select
import struct
import subprocess
import time
from datetime import timedelta

import gpiod
from gpiod.line import Clock, Direction, Edge, Value
from inside import buffer, fails, ioctl, locally, run_with, tool

from support import PATIENCE_S, need, wait_for

CHIP = "/dev/gpiochip0"
BACKLIGHT_EN, PMIC_EN, RESET, WALL_EN = 0, 1, 3, 4
RISING, FALLING = gpiod.EdgeEvent.Type.RISING_EDGE, gpiod.EdgeEvent.Type.FALLING_EDGE
V1_HANDLE, V1_EVENT, V1_SET, V1_CONFIG = 0xC16CB403, 0xC030B404, 0xC040B409, 0xC054B40A


def request(line, events=None, **settings):
    config = {line: gpiod.LineSettings(**settings)}
    return gpiod.request_lines(CHIP, config, consumer="test", event_buffer_size=events)


def watch(line, **settings):
    return request(line, **{"direction": Direction.INPUT, "edge_detection": Edge.BOTH} | settings)


def edges(held, count):
    found = []
    while len(found) < count:
        assert held.wait_edge_events(PATIENCE_S)
        found += held.read_edge_events()
    return found


def v1_handle(offsets, flags):
    lines = struct.pack(f"{len(offsets)}I", *offsets)
    data = buffer(struct.pack("256sI64s32sIi", lines, flags, b"", b"", len(offsets), 0))
    ioctl(os.open(CHIP, os.O_RDWR), V1_HANDLE, data)
    return int.from_bytes(data.raw[-4:], "little")


def test_the_gpiod_tools_find_read_and_set_lines(inside):
    assert tool("gpiodetect") == "gpiochip0 [chiprig] (5 lines)"
    assert tool("gpiofind pmic.reset") == "gpiochip0 3"
    assert tool("gpioget gpiochip0 1 3") == "1 1"
    tool("gpioset gpiochip0 0=0 1=1")
    assert (inside["backlight.en"], inside["pmic.en"]) == (0, 1)  # though gpioset has ended
    tool("gpioset --active-low gpiochip0 0=0")
    assert inside["backlight.en"] == 1
    with request(PMIC_EN, direction=Direction.OUTPUT, active_low=True):
        assert '"pmic.en" "test" output active-low [used]' in " ".join(tool("gpioinfo").split())


def test_gpiomon_sees_the_pmic_assert_reset(inside):
    words = [need("gpiomon"), "--num-events=1", "--falling-edge", "--format=%o %e", "0", "3"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as monitor:
        wait_for(lambda: gpiod.Chip(CHIP).get_line_info(RESET).used)
        inside["pmic.vin_v"] = 2.3
        assert monitor.stdout.read() == "3 0\n"


def test_gpiod_drives_a_pin_which_keeps_its_level_when_released(inside):
    with request("backlight.en", direction=Direction.OUTPUT, output_value=Value.ACTIVE) as held:
        assert inside["backlight.en"] == 1
        held.set_value("backlight.en", Value.INACTIVE)
        assert held.get_value("backlight.en") == Value.INACTIVE
    assert inside["backlight.en"] == 0
    info = gpiod.Chip(CHIP).get_line_info(BACKLIGHT_EN)
    assert (info.used, info.consumer, info.direction) == (False, None, Direction.OUTPUT)


def test_a_line_drives_an_analog_pin_of_every_chip_in_a_chain(inside):
    with request(WALL_EN, direction=Direction.OUTPUT) as held:
        assert (inside["wall.1.en_uvlo_v"], held.get_value(WALL_EN)) == (0, Value.INACTIVE)
        held.set_value(WALL_EN, Value.ACTIVE)
        assert (inside["wall.1.en_uvlo_v"], held.get_value(WALL_EN)) == (3.3, Value.ACTIVE)


def test_a_line_is_busy_until_the_last_copy_of_its_descriptor_is_closed(inside):
    held = request(PMIC_EN)
    copy = os.dup(held.fd)
    held.release()
    with fails(errno.EBUSY):
        request((BACKLIGHT_EN, PMIC_EN), direction=Direction.OUTPUT)
    assert inside["backlight.en"] == 1
    os.close(copy)
    for _ in range(100):
        request(PMIC_EN).release()


def test_a_held_line_can_be_set_up_again(inside):
    with request(PMIC_EN, direction=Direction.INPUT) as held:
        with fails(errno.EPERM):
            held.set_value(PMIC_EN, Value.INACTIVE)
        held.reconfigure_lines({PMIC_EN: gpiod.LineSettings(direction=Direction.OUTPUT)})
        assert inside["pmic.en"] == 0
    fd = v1_handle([BACKLIGHT_EN], 1)
    with fails(errno.EPERM):
        ioctl(fd, V1_SET, buffer(bytes(64)))
    ioctl(fd, V1_CONFIG, buffer(struct.pack("I80x", 2)))
    assert inside["backlight.en"] == 0
    ioctl(fd, V1_SET, buffer(b"\1" + bytes(63)))
    assert inside["backlight.en"] == 1


def test_edges_come_in_order_with_their_numbers_and_polarity(inside):
    with watch(RESET, active_low=True) as held:
        assert not held.wait_edge_events(0)
        inside["pmic.vin_v"] = 2.3
        (first,) = edges(held, 1)
        inside["pmic.vin_v"] = 3.3
        inside.step("20ms")
        (second,) = edges(held, 1)
    assert (first.event_type, first.line_offset, first.line_seqno) == (RISING, RESET, 1)
    assert (second.event_type, second.global_seqno) == (FALLING, 2)


@locally
def test_edges_inside_one_step_have_their_exact_times(inside):
    with watch(RESET) as held:
        inside["pmic.vin_v"] = 2.3
        inside["pmic.vin_v"] = 3.3
        inside.step("1s")
        fell, rose = edges(held, 2)
    assert rose.timestamp_ns - fell.timestamp_ns == 12_170_000  # 121.7 kΩ × 100 nF


@run_with("--clock realtime")
def test_in_real_time_an_edge_comes_by_itself_stamped_on_the_chosen_clock(inside):
    for clock, now in ((Clock.MONOTONIC, time.monotonic_ns), (Clock.REALTIME, time.time_ns)):
        with watch(RESET, edge_detection=Edge.RISING, event_clock=clock) as held:
            began = now()
            inside["pmic.vin_v"] = 2.3
            inside["pmic.vin_v"] = 3.3
            (rose,) = held.read_edge_events()
            assert rose.event_type == RISING
            assert began < rose.timestamp_ns < now()


@locally
def test_debouncing_hides_a_short_pulse(inside):
    with watch(PMIC_EN, debounce_period=timedelta(milliseconds=5)) as held:
        assert gpiod.Chip(CHIP).get_line_info(PMIC_EN).debounce_period.microseconds == 5000
        for level in (0, 1, 0):
            inside["pmic.en"] = level
            inside.step("4ms")
        assert held.get_value(PMIC_EN) == Value.ACTIVE
        assert not held.wait_edge_events(0)
        inside.step("1ms")
        assert held.get_value(PMIC_EN) == Value.INACTIVE
        assert [edge.event_type for edge in edges(held, 1)] == [FALLING]


@locally
def test_a_full_queue_keeps_the_newest_edges_in_v2_and_the_oldest_in_v1(inside):
    data = buffer(struct.pack("III32si", BACKLIGHT_EN, 1, 3, b"", 0))
    ioctl(os.open(CHIP, os.O_RDWR), V1_EVENT, data)
    v1 = int.from_bytes(data.raw[-4:], "little")
    with watch(PMIC_EN, events=4) as held:
        for number in range(19):
            inside.update({"pmic.en": number % 2, "backlight.en": number % 2})
        held.get_value(PMIC_EN)
        assert [edge.line_seqno for edge in edges(held, 4)] == [16, 17, 18, 19]
    with fails(errno.EINVAL):
        os.read(v1, 15)
    assert [kind for _, kind in struct.iter_unpack("QI4x", os.read(v1, 1000))] == [2, 1] * 8
    assert not select.select([v1], [], [], 0)[0]


@locally
def test_a_watcher_is_told_of_requests_changes_and_releases(inside):
    chip = gpiod.Chip(CHIP)
    chip.watch_line_info(PMIC_EN)
    with fails(errno.EBUSY):
        chip.watch_line_info(PMIC_EN)
    with request(PMIC_EN) as held:
        held.reconfigure_lines({PMIC_EN: gpiod.LineSettings(direction=Direction.INPUT)})
    told = [chip.read_info_event().event_type.name for _ in range(3)]
    assert told == ["LINE_REQUESTED", "LINE_CONFIG_CHANGED", "LINE_RELEASED"]
    chip.unwatch_line_info(PMIC_EN)
    request(PMIC_EN).release()
    assert not chip.wait_info_event(0)


@locally
def test_bad_requests_get_the_kernels_errno_and_take_no_line(inside):
    chip = os.open(CHIP, os.O_RDWR)
    for code, attempt in [
        (errno.EINVAL, lambda: v1_handle([0, 5], 2)),
        (errno.EINVAL, lambda: v1_handle([], 2)),
        (errno.EINVAL, lambda: v1_handle([0], 3)),  # input and output
        (errno.EINVAL, lambda: v1_handle([0], 1 | 8)),  # an open-drain input
        (errno.EBUSY, lambda: v1_handle([0, 0], 2)),
        (errno.EIO, lambda: v1_handle([0, RESET], 2)),  # the chip drives that pin
        (errno.EINVAL, lambda: ioctl(chip, 0xB4FF, 0)),
        (errno.EFAULT, lambda: ioctl(chip, V1_HANDLE, 8)),
        (errno.EBUSY, lambda: ioctl(chip, 0xC004B40C, ctypes.c_uint32(0))),  # it isn't watched
    ]:
        with fails(code):
            attempt()
    assert inside["backlight.en"] == 1
    assert not gpiod.Chip(CHIP).get_line_info(0).used


def test_lgpios_first_claim_waits_until_its_new_thread_is_asleep(inside, driver):
    assert subprocess.run([driver, "lgpio"]).returncode == 0
