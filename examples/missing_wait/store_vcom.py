"""Store a VCOM setting in the ISL78419's EEPROM, and read it back. It has a bug."""

from smbus2 import SMBus

PMIC, IVR, SETTING = 0x28, 0x00, 0x35

with SMBus(1) as bus:
    bus.write_byte_data(PMIC, IVR, SETTING)
    assert bus.read_byte_data(PMIC, IVR) == SETTING
print("stored")
