"""A driver for the ROHM BD1606MVV: six LEDs in three pairs, each pair with one current."""

from chiprig.clients.registers import RegisterBus
from chiprig.protocols.errors import ChiprigError, quote

ADDRESS = 0x66
PAIRS = ("a", "b", "c")  # registers 0 to 2
LEDS = ("a1", "a2", "b1", "b2", "c1", "c2")  # bits 0 to 5 of LEDPWRCNT
LEDPWRCNT = 0x03
STEP_MA, MOST_MA = 0.5, 32


class Bd1606:
    def __init__(self, bus: RegisterBus, address: int = ADDRESS) -> None:
        self._bus = bus
        self._address = address

    def set_current(self, pair: str, milliamps: float) -> None:
        """Set pair "a", "b" or "c" to the nearest 0.5 mA. It is undefined until this is done."""
        if not STEP_MA <= milliamps <= MOST_MA:
            raise ChiprigError(f"the current is {STEP_MA} to {MOST_MA} mA, not {milliamps}")
        code = round(milliamps / STEP_MA) - 1
        self._bus.write_byte_data(self._address, _position(pair, PAIRS), code)

    def current(self, pair: str) -> float:
        """The pair's setting, in milliamps."""
        return (self._bus.read_byte_data(self._address, _position(pair, PAIRS)) + 1) * STEP_MA

    def turn_on(self, *leds: str) -> None:
        """Turn on LEDs from "a1" to "c2", and leave the others as they are."""
        mask = _mask(leds)
        self._bus.write_byte_data(self._address, LEDPWRCNT, self._power() | mask)

    def turn_off(self, *leds: str) -> None:
        mask = _mask(leds)
        self._bus.write_byte_data(self._address, LEDPWRCNT, self._power() & ~mask)

    def lit(self) -> list[str]:
        """The LEDs that are turned on."""
        bits = self._power()
        return [led for bit, led in enumerate(LEDS) if bits >> bit & 1]

    def _power(self) -> int:
        return self._bus.read_byte_data(self._address, LEDPWRCNT)


def _position(name: str, names: tuple[str, ...]) -> int:
    if name not in names:
        raise ChiprigError(f"{quote(name)} is not one of {', '.join(names)}")
    return names.index(name)


def _mask(leds: tuple[str, ...]) -> int:
    return sum({1 << _position(led, LEDS) for led in leds})
