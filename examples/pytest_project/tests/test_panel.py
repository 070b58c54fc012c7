import pytest
from panel_driver import Panel


def test_lights_both_leds(patched_rig):
    Panel().light(16.5)
    assert patched_rig["backlight.leda1_ma"] == pytest.approx(16.5)
    assert patched_rig["backlight.leda2_ma"] == pytest.approx(16.5)


def test_waits_until_vcom_is_stored(patched_rig):
    Panel().store_vcom(100)
    assert patched_rig["pmic.ivr"] == 100


def test_gives_up_on_a_slow_chip(patched_rig):
    patched_rig["pmic.nv_write_s"] = "200ms"
    with pytest.raises(TimeoutError):
        Panel().store_vcom(100)
