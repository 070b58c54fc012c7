"""Hosts: the Linux boards that a rig can be plugged into, and which pin of one goes where.

The Pis are as Raspberry Pi OS has them on Linux 6.12. Pin functions are from the BCM2711's and the
RP1's peripherals datasheets.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from chiprig.protocols.errors import ChiprigError, quote, suggest
from chiprig.protocols.linux.spidev import BUFSIZ

Layout = Mapping[str, Any]  # what `Rig.layout` returns, so that a server's rig fits too

MAX_BUFSIZ = 1 << 19  # a message must fit in one request of the line protocol
# Linux's ARCH_DMA_MINALIGN. In spidev's buffer, each transfer takes a multiple of it.
_X86_DMA_ALIGNMENT, _ARM64_DMA_ALIGNMENT = 8, 128


class Identity(NamedTuple):
    """What a board's device tree says of it."""

    model: str
    compatible: tuple[str, ...]
    revision: int
    gpio_compatible: str


class Host(NamedTuple):
    name: str
    identity: Identity | None = None  # only a Pi has one
    profile: str = "generic"
    label: str = "chiprig"  # the gpiochip's
    gpios: int = 0  # with 0, as many as the rig has
    sysfs_base: int = 0  # the first one's number in /sys/class/gpio
    aliases: tuple[str, ...] = ()  # the gpiochip's other names in /dev
    pwm: tuple[tuple[int, ...], ...] = ()  # each channel's GPIOs, the usual one first
    spi_word_bits: range = range(1, 33)
    spi_lsb_first: bool = True
    spi_alignment: int = _X86_DMA_ALIGNMENT


GENERIC = Host("generic")
_PI_4 = Host(
    "raspberry-pi-4",
    Identity(
        "Raspberry Pi 4 Model B Rev 1.4",
        ("raspberrypi,4-model-b", "brcm,bcm2711"),
        0xC03114,
        "brcm,bcm2711-gpio",
    ),
    profile="bcm2835",
    label="pinctrl-bcm2711",
    gpios=58,
    sysfs_base=512,
    pwm=((18, 12), (19, 13)),
    spi_word_bits=range(8, 9),
    spi_lsb_first=False,
    spi_alignment=_ARM64_DMA_ALIGNMENT,
)
_PI_5 = Host(
    "raspberry-pi-5",
    Identity(
        "Raspberry Pi 5 Model B Rev 1.0",
        ("raspberrypi,5-model-b", "brcm,bcm2712"),
        0xC04170,
        "raspberrypi,rp1-gpio",
    ),
    profile="designware",
    label="pinctrl-rp1",
    gpios=54,
    sysfs_base=569,
    aliases=("gpiochip4",),  # its name until 2024, which a udev rule keeps
    pwm=((12,), (13,), (18, 14), (19, 15)),
    spi_word_bits=range(4, 33),
    spi_lsb_first=False,
    spi_alignment=_ARM64_DMA_ALIGNMENT,
)
HOSTS = {host.name: host for host in (GENERIC, _PI_4, _PI_5)}

HEADER_GPIOS = 28
LAST_PULLED_UP = 8  # at reset. The rest of the header is pulled down
_I2C_GPIOS = {0: {"sda": 0, "scl": 1}, 1: {"sda": 2, "scl": 3}}
_SPI_0, _SPI_1 = {"miso": 9, "mosi": 10, "sck": 11}, {"miso": 19, "mosi": 20, "sck": 21}
_SPI_GPIOS = {
    "0.0": _SPI_0 | {"cs": 8},
    "0.1": _SPI_0 | {"cs": 7},
    "1.0": _SPI_1 | {"cs": 18},
    "1.1": _SPI_1 | {"cs": 17},
    "1.2": _SPI_1 | {"cs": 16},
}


class HostPin(NamedTuple):
    paths: tuple[str, ...] = ()  # more than one for a wire that several chip selects share
    drivable: bool = True
    released: str | None = None  # on a pin that goes both ways: the value that lets go of it
    controller: str = ""  # the bus whose own pin it is, such as "spi:0.0"

    @property
    def is_select(self) -> bool:
        """Linux's SPI driver holds these as GPIOs."""
        return bool(self.controller) and self.paths[0].endswith(".cs")


def find_host(name: str) -> Host:
    if name not in HOSTS:
        raise ChiprigError(f"no board {quote(name)}; {suggest(name, HOSTS)}")
    return HOSTS[name]


def host_of(layout: Layout) -> Host:
    return find_host(layout.get("host", {}).get("board", GENERIC.name))


def bufsiz_of(layout: Layout) -> int:
    return int(layout.get("host", {}).get("spidev_bufsiz", BUFSIZ))


def check_gpio(host: Host, number: int, path: str) -> None:
    if host.identity and number >= HEADER_GPIOS:
        raise ChiprigError(
            f"{host.name} has no line {number} on its header, for {path}: "
            f"give a BCM number, 0 to {HEADER_GPIOS - 1}"
        )


def check_pwm(host: Host, channels: int) -> None:
    if host.identity and channels > len(host.pwm):
        raise ChiprigError(f"{host.name} has {len(host.pwm)} PWM channels, not {channels}")


def check_fit(host: Host, layout: Layout) -> None:
    for number, line in enumerate(layout["gpio"]):
        if line["path"]:
            check_gpio(host, number, line["path"])
    check_pwm(host, len(layout["pwm"]))


def gpio_pins(host: Host, layout: Layout) -> list[HostPin]:
    """By GPIO number. The rig file's lines come first, and the board's own pins fill the gaps."""
    pins = [HostPin()] * (host.gpios or len(layout["gpio"]))
    for number, line in enumerate(layout["gpio"]):
        if line["path"]:
            pins[number] = HostPin((line["path"],), line["drivable"], line.get("released"))
    placed = {line["path"] for line in layout["gpio"]}
    for number, bus, path in _bus_pins(host, layout):
        # A select that is wired elsewhere leaves the controller's own held, and going nowhere.
        if (path not in placed or path.endswith(".cs")) and (
            not pins[number].paths or pins[number].controller
        ):
            paths = (*pins[number].paths, path)
            pins[number] = HostPin(paths, not path.endswith(".miso"), controller=bus)
    for (usual, *_), path in zip(host.pwm, layout["pwm"], strict=False):
        if path not in placed and not pins[usual].paths:
            pins[usual] = HostPin((path,))
    return pins


def pwm_pins(host: Host, layout: Layout) -> list[str | None]:
    """By channel. One that `[pwm]` leaves out goes wherever its GPIO does, if that takes PWM."""
    given: list[str | None] = list(layout["pwm"])
    takers = {at: line["path"] for at, line in enumerate(layout["gpio"]) if line.get("pwm")}
    for gpios in host.pwm[len(given) :]:
        given.append(next((takers[number] for number in gpios if number in takers), None))
    return given


def host_hints(layout: Layout) -> list[str]:
    """What would get in a driver's way on the host."""
    host, lines, hints = host_of(layout), layout["gpio"], []
    placed = {line["path"] for line in lines}
    for number, _, path in _bus_pins(host, layout):
        if path not in placed and number < len(lines) and (other := lines[number]["path"]):
            hints.append(f"line {number} goes to {other}, but {host.name} needs it for {path}")
    for bus in layout["spi"]:
        what, frame = f"a frame for the chain on spi {bus['bus']}", bus.get("frame_bytes", 0)
        if hint := bufsiz_hint(what, [frame], host.spi_alignment, bufsiz_of(layout)):
            hints.append(hint)
    return hints


def bufsiz_hint(what: str, lengths: Sequence[int], alignment: int, bufsiz: int) -> str | None:
    """None if transfers of these lengths fit in spidev's buffer."""
    room = sum(length + -length % alignment for length in lengths)
    if room <= bufsiz:
        return None
    size, enough = sum(lengths), 1 << (room - 1).bit_length()
    padding = f", or {room} with each transfer rounded up to {alignment}" if size <= bufsiz else ""
    problem = f"{what} has {size} bytes{padding}, and spidev takes {bufsiz} in one message"
    if enough > MAX_BUFSIZ:
        return f"{problem}; send it in parts"
    return (
        f"{problem}; give [host] spidev_bufsiz = {enough}, "
        f"and boot the real board with spidev.bufsiz={enough}"
    )


def _bus_pins(host: Host, layout: Layout) -> Iterator[tuple[int, str, str]]:
    """Each GPIO that the board has for a wire of the rig's buses, with the bus and the wire."""
    if not host.identity:
        return
    i2c = {each["bus"] for each in layout["i2c"] if "via" not in each}
    spi = {each["bus"] for each in layout["spi"]}
    buses = {f"i2c:{bus}": wires for bus, wires in _I2C_GPIOS.items() if bus in i2c}
    buses |= {f"spi:{bus}": wires for bus, wires in _SPI_GPIOS.items() if bus in spi}
    for bus, wires in buses.items():
        for wire, number in wires.items():
            yield number, bus, f"{bus}.{wire}"
