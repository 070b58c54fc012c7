"""What every kind of capture is read as: named channels, and the instants at which they change."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from chiprig.protocols.errors import ChiprigError, quote
from chiprig.protocols.quantity import HERTZ, parse_quantity

PS_PER_NS = 1000
PS_PER_SECOND = 10**12
MAX_CHANNELS = 100_000  # a simulator dumps every net of a design

# A level is 0, 1 or one of these.
FLOATING = 2
UNKNOWN = 3


class Sample(NamedTuple):
    time_ps: int
    levels: tuple[int, ...]


class Capture:
    def __init__(self) -> None:
        self.channels: list[str] = []  # those that hold logic levels
        self.analog: list[str] = []  # the others
        self.sample_ps: float | None = None  # the time between samples, if the file says it
        self.drawn = False  # by chiprig, from whole transfers, and not measured
        self.ends_in_mid_line = False  # known once it has been read to its end
        self.lacks_its_end = False  # likewise: it has no closing row, and its kind of file has one

    def samples(self, channels: Sequence[int]) -> Iterator[Sample]:
        """These channels at the start, at each change, and at the end. Each call starts afresh."""
        raise NotImplementedError


def parse_sample_ps(rate: str) -> float:
    """The time between samples, from a rate such as `24 MHz`."""
    try:
        rate_hz = parse_quantity(rate.replace(",", "."), HERTZ)
    except ChiprigError:
        rate_hz = 0
    if not 1 <= rate_hz <= PS_PER_SECOND:
        raise ChiprigError(f'{quote(rate)} is not a sample rate, such as "24MHz"')
    return PS_PER_SECOND / rate_hz
