"""Store a VCOM setting in the ISL78419's EEPROM, and read it back."""

import time

from smbus2 import SMBus

PMIC, IVR, SETTING = 0x28, 0x00, 0x35

with SMBus(1) as bus:
    bus.write_byte_data(PMIC, IVR, SETTING)
    time.sleep(0.025)  # tWP: the chip answers nothing until its write cycle ends
    assert bus.read_byte_data(PMIC, IVR) == SETTING
print("stored")
