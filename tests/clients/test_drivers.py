"""The drivers, which are also the proof that a correct driver gets no error and no warning."""

from functools import partial

import pytest
from pytest import approx

from chiprig.clients import Bd1606, ChiprigError, Isl78419, Lt3745, SMBus
from support import rules


@pytest.fixture
def rig(rig):
    yield rig
    assert not rules(rig, "error", "warning")


def test_bd1606(rig):
    driver = Bd1606(SMBus(1, rig))
    driver.set_current("a", 16.5)
    driver.set_current("c", 0.6)
    driver.turn_on("a1", "a2", "c2")
    driver.turn_off("a1")
    assert (driver.lit(), driver.current("a"), rig["backlight.ledacnt"]) == (
        ["a2", "c2"],
        16.5,
        0x20,
    )
    assert [rig[f"backlight.led{led}_ma"] for led in ("a1", "a2", "c2")] == [0, 16.5, 0.5]
    for call in (partial(driver.set_current, "a", 33), partial(driver.turn_on, "a1", "d1")):
        with pytest.raises(ChiprigError):
            call()
    assert driver.lit() == ["a2", "c2"]


@pytest.mark.parametrize("bit_order", ["figure-19", "msb-first"])
def test_isl78419(rig, bit_order):
    rig["pmic.bit_order"] = bit_order
    driver = Isl78419(SMBus(1, rig), bit_order=bit_order)
    driver.store(77)
    for setting in range(256):
        driver.set_wiper(setting)
    assert (driver.wiper(), driver.stored(), rig["pmic.vcom_v"]) == (255, 77, approx(4))
    for _ in range(30):
        driver.store(77)
    assert (rig["pmic.wr"], rig["pmic.ivr"], rig["pmic.nv_wear"]) == (77, 77, 1)


def test_isl78419_says_when_the_ivr_did_not_take(rig):
    rig["pmic.von_ratio"] = 1
    with pytest.raises(OSError, match="the IVR is 128, not 77"):
        Isl78419(SMBus(1, rig)).store(77)
    rig.reset()


def test_lt3745_sends_the_worked_frames():
    sent = []
    driver = Lt3745(lambda data: sent.append(data.hex()) or data)
    driver.set_grayscale([0xFFF] + [0] * 15)
    driver.set_dot_correction([0x20] + [0] * 14 + [0x3F])
    assert sent == [
        "00000000000000000000000000000000000000000000003ffe",
        "03f00000000000000000000000000000000000000000002003",
    ]


def test_lt3745(rig):
    driver = Lt3745(partial(rig.spi, "0.0"), count=2)
    driver.set_dot_correction(range(32))
    driver.set_grayscale([2048] * 32)
    assert rig["wall.1.led15_ma"] == approx(49.876 * 63 / 64 / 2, abs=0.001)
    rig["wall.1.led2_fault"] = "open"
    near, far = driver.status()
    assert (near.dc, far.dc) == (tuple(range(16)), tuple(range(16, 32)))
    assert (any(near.flags), far.flags.index(True), far.overtemperature) == (False, 2, False)
    for levels in ([0] * 16, [4096] * 32):
        with pytest.raises(ChiprigError):
            driver.set_grayscale(levels)
