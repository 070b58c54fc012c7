"""The driver under test. It opens /dev/i2c-1 as it would on a board, and has no word of chiprig."""

from smbus2 import SMBus

ADDRESS = 0x66
LEDACNT, LEDPWRCNT = 0x00, 0x03
LEDA1, LEDA2 = 0x01, 0x02


def light(milliamps):
    with SMBus(1) as bus:
        bus.write_byte_data(ADDRESS, LEDACNT, round(milliamps / 0.5) - 1)
        bus.write_byte_data(ADDRESS, LEDPWRCNT, LEDA1 | LEDA2)


def darken():
    with SMBus(1) as bus:
        bus.write_byte_data(ADDRESS, LEDPWRCNT, 0)
