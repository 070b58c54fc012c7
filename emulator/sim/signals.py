"""Declared signals: the one place that knows a signal's name, unit, range, default and meaning.

A chip declares them in its class body, and each becomes a plain attribute of its instances:

    vin_v: float = number(3.6, "Supply voltage", low=0, high=20)
    led_ma: list[float] = output("LED current", each=("led1_ma", "led2_ma"))

With `each`, one declaration stands for several signals, and the attribute holds a list.
"""

import copy
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, Literal

from chiprig.protocols.errors import ChiprigError, quote, suggest
from chiprig.protocols.quantity import PLAIN, Unit, format_quantity, parse_quantity, unit_of

Value = int | float | str
Span = tuple[float, float]
Order = Literal["big", "little"]

HIGH_V = 1.5  # a pin that is wired to a voltage reads 1 from here up, by default
LEVEL_WORDS = {"low": 0, "high": 1, "false": 0, "true": 1}
_LEVELS = LEVEL_WORDS | {"0": 0, "1": 1}


class Role(StrEnum):
    INPUT = "input"
    COMPONENT = "component"
    REGISTER = "register"
    OUTPUT = "output"


class Kind(StrEnum):
    LEVEL = "level"
    INTEGER = "integer"
    NUMBER = "number"
    CHOICE = "choice"


class Corner(StrEnum):
    """Which of its datasheet's columns a figure takes."""

    TYPICAL = "typical"
    MIN = "min"
    MAX = "max"
    RANDOM = "random"  # anywhere from the one to the other, by the rig's seed


@dataclass(frozen=True, eq=False)
class Signal:
    role: Role
    kind: Kind
    meaning: str
    default: Value
    low: float | None = None
    high: float | None = None
    choices: tuple[str, ...] = ()  # on a number: words that may stand in its place
    operating: Span | None = None
    absolute: Span | None = None
    off_below: float | None = None
    limits: Span | None = None  # of a figure that differs from one part to the next
    source: str = ""
    assumed: bool = False
    high_v: float = 0.0
    most_v: float | None = None
    logic_high: str = ""
    address: int | None = None
    stride: int = 1  # from one address of `each` to the next
    order: Order | None = None  # of the bytes of a register that has several
    spread: bool = False
    bytewise: bool = False
    read_only: bool = False
    enables: Mapping[str, int] = field(default_factory=dict)
    latches_bits: int = 0
    fields: Mapping[str, tuple[int, int]] = field(default_factory=dict)
    explain: Callable[[int], str] | None = None
    full_scale: float | None = None
    shared: bool = False
    fixed: bool = False
    outside: str = ""  # on a pin that goes both ways: what the board does to it by default
    takes_levels: bool = False  # a choice for which 0 and 1 stand for "low" and "high"
    each: tuple[str, ...] = ()
    # Filled in by `expand`.
    name: str = ""
    attribute: str = ""
    index: int | None = None
    unit: Unit = PLAIN

    @property
    def settable(self) -> bool:
        return self.role in (Role.INPUT, Role.COMPONENT)

    @property
    def size(self) -> int:
        """How many bytes a register takes."""
        return (int(self.high or 1).bit_length() + 7) // 8

    @property
    def addresses(self) -> range:
        """Those that a register is at."""
        if self.address is None:
            return range(0)
        return range(self.address, self.address + (self.size if self.spread else 1))

    @property
    def corners(self) -> dict[str, Value]:
        """A figure's value in each of its datasheet's columns; nothing for any other signal."""
        if not self.limits:
            return {}
        return {
            Corner.MIN: self.limits[0],
            Corner.TYPICAL: self.default,
            Corner.MAX: self.limits[1],
        }

    def expand(self, attribute: str) -> list["Signal"]:
        """The signals that this declaration stands for, once it has an attribute."""
        names = enumerate(self.each) if self.each else [(None, attribute)]
        signals = []
        for index, name in names:
            signal = copy.copy(self)  # `replace` is slow, and there are hundreds at each start-up
            unit, address = self._unit(name), self._address(index or 0)
            vars(signal).update(
                name=name, attribute=attribute, index=index, unit=unit, address=address
            )
            signals.append(signal)
        return signals

    def _address(self, index: int) -> int | None:
        return None if self.address is None else self.address + index * self.stride

    def _unit(self, name: str) -> Unit:
        return unit_of(name) if self.kind is Kind.NUMBER else PLAIN

    def parse(self, value: object) -> Value:
        """What the caller's value means for this signal, or an error that says what it takes."""
        word = value.strip().lower() if isinstance(value, str) else None
        if word in self.choices:
            return self.choices[self.choices.index(word)]
        if self.takes_levels and (level := _level(value)) is not None:
            return self.parse("high" if level else "low")
        if word and word in self.corners:
            return self.corners[word]
        if self.kind is Kind.CHOICE:
            raise ChiprigError(f"{quote(value)} is unknown; {suggest(word or '', self.choices)}")
        if self.kind is Kind.LEVEL:
            if (level := _level(value)) is not None:
                return level
            raise ChiprigError(f"a logic level is 0 or 1, not {quote(value)}")
        number = parse_quantity(value, self.unit)
        if self.clamp(number) != number:
            raise ChiprigError(f"{quote(value)} is out of range: give {self.allowed}")
        if self.kind is Kind.NUMBER:
            return number
        if not number.is_integer():
            raise ChiprigError(f"{quote(value)} is not a whole number")
        return int(number)

    def clamp(self, number: float) -> float:
        if self.low is not None and number < self.low:
            return self.low
        return self.high if self.high is not None and number > self.high else number

    @property
    def allowed(self) -> str:
        """The values that it takes, in words."""
        if self.low is None or self.high is None:
            return ", ".join(self.choices)
        return " or ".join([self.format_span((self.low, self.high)), *self.choices])

    def format(self, value: Value) -> str:
        if isinstance(value, str):
            return value
        if self.address is not None:
            return f"0x{value:0{2 * self.size if self.order else 2}x}"
        return format_quantity(value, self.unit) if self.kind is Kind.NUMBER else str(value)

    def format_span(self, span: Span) -> str:
        if self.kind is Kind.INTEGER:
            return " to ".join(f"{end:.0f}" for end in span)
        return " to ".join(format_quantity(end, self.unit) for end in span)

    def to_json(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "role": self.role,
            "kind": self.kind,
            "unit": self.unit.symbol,
            "meaning": self.meaning,
            "default": self.default if self.settable else None,
            "low": self.low,
            "high": self.high,
            "choices": list(self.choices),
            "assumed": self.assumed,
            "address": self.address,
            "fields": {name: list(bits) for name, bits in self.fields.items()},
            "full_scale": self.full_scale,
            "shared": self.shared,
        }


def _level(value: object) -> int | None:
    if isinstance(value, str):
        return _LEVELS.get(value.strip().lower())
    return int(value) if isinstance(value, (int, float)) and value in (0, 1) else None


def pin(
    default: int,
    meaning: str,
    *,
    high_v: float = HIGH_V,
    most_v: float | None = None,
    shared: bool = False,
    each: Iterable[str] = (),
    latches_bits: int = 0,
    source: str = "",
) -> Any:
    """A logic input. Wired to a voltage, it reads 1 from `high_v` up; over `most_v` is an error.

    In a chain, a `shared` signal is the whole chain's and not each chip's. On a shift register,
    the pin whose rising edge takes a frame says how many bits a chip it `latches_bits`.
    """
    return Signal(
        Role.INPUT,
        Kind.LEVEL,
        meaning,
        default,
        0,
        1,
        high_v=high_v,
        most_v=most_v,
        shared=shared,
        each=tuple(each),
        latches_bits=latches_bits,
        source=source,
    )


def number(
    default: float | str,
    meaning: str,
    *,
    low: float,
    high: float,
    each: Iterable[str] = (),
    component: bool = False,
    assumed: bool = False,
    words: Iterable[str] = (),
    operating: Span | None = None,
    absolute: Span | None = None,
    off_below: float | None = None,
    limits: Span | None = None,
    source: str = "",
    logic_high: str = "",
    fixed: bool = False,
) -> Any:
    """An analog input, or a component's value, in the unit that its name ends in.

    Values outside `low` to `high` are refused; `words` are taken as they are. Outside `operating`
    (unless it is a supply that is off: under `off_below`) is a warning, and outside `absolute` an
    error, each citing `source`. Driven by a logic 1, it takes the value of the signal that
    `logic_high` names. `assumed` marks a default that the datasheet does not give. Only a rig file
    can give a `fixed` one. `limits` are the datasheet's minimum and maximum of one of the chip's
    own figures, from which a rig's corner picks.
    """
    return Signal(
        Role.COMPONENT if component else Role.INPUT,
        Kind.NUMBER,
        meaning,
        default if isinstance(default, str) else float(default),
        float(low),
        float(high),
        choices=tuple(words),
        operating=operating,
        absolute=absolute,
        off_below=off_below,
        limits=limits and (float(limits[0]), float(limits[1])),
        source=source,
        assumed=assumed,
        logic_high=logic_high,
        fixed=fixed,
        each=tuple(each),
    )


def figure(
    least: float | None, typical: float, most: float | None, meaning: str, each: Iterable[str] = ()
) -> Any:
    """A row of an electrical table. Where the table leaves a limit blank, that end is typical."""
    low, high = typical if least is None else least, typical if most is None else most
    return number(
        typical, meaning, low=low, high=high, limits=(low, high), component=True, each=each
    )


def integer(
    default: int,
    meaning: str,
    *,
    low: int,
    high: int,
    each: Iterable[str] = (),
    fixed: bool = False,
) -> Any:
    """An input that counts something."""
    return Signal(
        Role.INPUT, Kind.INTEGER, meaning, default, low, high, each=tuple(each), fixed=fixed
    )


def choice(default: str, meaning: str, *, of: Iterable[str], each: Iterable[str] = ()) -> Any:
    """An input that is one of a few lower-case words, such as the members of a `StrEnum`."""
    return Signal(Role.INPUT, Kind.CHOICE, meaning, default, choices=tuple(of), each=tuple(each))


def output(
    meaning: str,
    *,
    of: type[float] | type[bool] | Iterable[str] = float,
    each: Iterable[str] = (),
    full_scale: float | None = None,
    operating: Span | None = None,
    absolute: Span | None = None,
    source: str = "",
) -> Any:
    """Something that the chip computes: a `float`, an `int`, a logic level (`bool`) or a word.

    An LED's current has a `full_scale`, at which a dashboard shows it at its brightest. The
    ratings are as for `number`.
    """
    kinds: dict[object, Kind] = {float: Kind.NUMBER, int: Kind.INTEGER, bool: Kind.LEVEL}
    kind = kinds.get(of, Kind.CHOICE) if isinstance(of, type) else Kind.CHOICE
    choices = tuple(of) if kind is Kind.CHOICE and isinstance(of, Iterable) else ()
    default: Value = choices[0] if choices else 0.0 if kind is Kind.NUMBER else 0
    return Signal(
        Role.OUTPUT,
        kind,
        meaning,
        default,
        choices=choices,
        full_scale=full_scale,
        operating=operating,
        absolute=absolute,
        source=source,
        each=tuple(each),
    )


def register(
    meaning: str,
    *,
    bits: int = 8,
    address: int | None = None,
    default: int = 0,
    read_only: bool = False,
    fields: Mapping[str, tuple[int, int]] | None = None,
    explain: Callable[[int], str] | None = None,
    each: Iterable[str] = (),
    stride: int | None = None,
    order: Order | None = None,
    spread: bool = False,
    bytewise: bool = False,
    enables: Mapping[str, int] | None = None,
) -> Any:
    """State that a driver reads over the bus, and unless it is `read_only` writes.

    `fields` maps a name to its highest and lowest bit; `explain` puts a value into words. One of
    several bytes has an `order`. They are all at its address, or if `spread` at one address each.
    A write takes effect at its last byte, unless it is `spread` or `bytewise`. One that switches
    outputs on `enables` the registers that set their levels, each by a mask of its own bits.
    """
    adjacent = (bits + 7) // 8 if spread else 1
    return Signal(
        Role.REGISTER,
        Kind.INTEGER,
        meaning,
        default,
        0,
        (1 << bits) - 1,
        address=address,
        stride=adjacent if stride is None else stride,
        order=order,
        spread=spread,
        bytewise=bytewise,
        read_only=read_only,
        enables=enables or {},
        fields=fields or {},
        explain=explain,
        each=tuple(each),
    )
