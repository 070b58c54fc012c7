import pytest

from chiprig.emulator import Rig
from chiprig.emulator.rig.hosts import HOSTS, check_fit, gpio_pins, host_hints, pwm_pins
from chiprig.protocols.errors import ChiprigError
from support import chiprig

PI_4 = HOSTS["raspberry-pi-4"]
ON_A_PI = '[host]\nboard = "raspberry-pi-4"\n'
DEVICES = """
[devices]
light = { chip = "bd1606", i2c = 1 }
panel = { chip = "isl97675" }
wall = { chip = "lt3745-1", spi = "0.0", count = 169 }
"""


@pytest.fixture
def layout(tmp_path):
    def layout(text):
        (tmp_path / "rig.toml").write_text(text + DEVICES)
        return Rig.load(tmp_path / "rig.toml").layout()

    return layout


@pytest.mark.parametrize(
    ("text", "error"),
    [
        (
            '[host]\nboard = "raspberry-pi4"',
            'no board "raspberry-pi4"; did you mean',
        ),
        ("[host]\nboard = 4", "host.board"),
        ("[host]\nbufsiz = 4", "bufsiz"),
        ("[host]\nspidev_bufsiz = 0", "give 1 to 524288"),
        (ON_A_PI + '[gpio]\nlines = { 28 = "light.en" }', "raspberry-pi-4 has no line 28"),
        (ON_A_PI + f"[pwm]\nchannels = {['panel.pwm'] * 3}", "has 2 PWM channels, not 3"),
    ],
)
def test_what_a_board_lacks_is_refused_by_name(layout, text, error):
    with pytest.raises(ChiprigError, match=error):
        layout(text)


def test_a_rig_is_checked_against_a_board_that_is_not_its_own(layout):
    check_fit(PI_4, layout('[gpio]\nlines = { 27 = "light.en" }'))
    with pytest.raises(ChiprigError, match=r"no line 40 on its header, for light\.en"):
        check_fit(PI_4, layout('[gpio]\nlines = { 40 = "light.en" }'))


def test_a_boards_own_pins_give_way_to_the_rig_files(layout):
    lines = '{ 23 = "i2c:1.sda", 3 = "light.en", 8 = "spi:0.0.cs" }'
    given = layout(ON_A_PI + f"spidev_bufsiz = 8192\n[gpio]\nlines = {lines}")
    pins = gpio_pins(PI_4, given)
    assert [pins[line].paths for line in (2, 3, 23)] == [(), ("light.en",), ("i2c:1.sda",)]
    assert not pins[8].is_select
    assert host_hints(given) == [
        "line 3 goes to light.en, but raspberry-pi-4 needs it for i2c:1.scl"
    ]


def test_a_pwm_channel_and_its_gpio_are_one_pin(layout):
    assert gpio_pins(PI_4, layout('[pwm]\nchannels = ["panel.pwm"]'))[18].paths == ("panel.pwm",)
    by_line = layout('[gpio]\nlines = { 12 = "light.en", 13 = "panel.pwm" }')
    assert pwm_pins(PI_4, by_line) == [None, "panel.pwm"]


def test_check_gives_a_hint_for_a_chain_too_long_for_one_message(layout, tmp_path):
    assert not host_hints(layout("[host]\nspidev_bufsiz = 4104"))
    on_a_pi = "".join(host_hints(layout(ON_A_PI + "spidev_bufsiz = 4104")))
    assert "4099 bytes, or 4224 with each transfer rounded up to 128, and spidev takes" in on_a_pi
    layout("")  # 169 frames of 194 bits are 4099 bytes
    done = chiprig("check", tmp_path / "rig.toml")
    assert done.returncode == 0
    assert "has 4099 bytes, and spidev takes 4096" in done.stderr
    assert "spidev.bufsiz=8192" in done.stderr
